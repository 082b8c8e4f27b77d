"""A W5500 with UDP sockets, as its SPI port and its cable see it."""

from dataclasses import dataclass
from ipaddress import IPv4Address
from typing import Literal

from openmbox.sim.chips.lan import BROADCAST, Datagram, Lan
from openmbox.sim.chips.spi_device import ChipMisuse, SpiDevice
from openmbox.sim.chips.w5500_socket import SocketModel
from openmbox.sim.clock import VirtualClock

MR, GAR, SUBR, SHAR, SIPR = 0x00, 0x01, 0x05, 0x09, 0x0F
IR, IMR, SIR, SIMR, RTR, RCR = 0x15, 0x16, 0x17, 0x18, 0x19, 0x1B
PHYCFGR, VERSIONR = 0x2E, 0x39
PORT_UNREACHABLE = 0x40
SHORTEST_RESET_US = 500
LARGEST_PAYLOAD = 1472


@dataclass(frozen=True)
class W5500Options:
    """The first five are questions that the data sheet leaves open."""

    keeps_payload_after_timeout: bool = False
    deaf_during_arp: Literal["nothing", "socket", "chip"] = "nothing"
    shared_port_goes_to: Literal["lowest", "highest", "all"] = "lowest"
    hears_foreign_directed_broadcast: bool = False
    reserved_mask_bits_stay_set: bool = False
    wake_us: float = 1000  # from RSTn rising until SPI works; 560000 behind a reset supervisor
    link_up_us: float = 20_000  # a real link takes 1 to 3 s, which most tests need not sit through
    first_pointer: int = 0xFFC0  # where OPEN leaves the buffer pointers


class W5500Model(SpiDevice):
    def __init__(self, clock: VirtualClock, lan: Lan, options: W5500Options | None = None) -> None:
        super().__init__()
        self.clock = clock
        self.lan = lan
        self.options = options or W5500Options()
        self.overflows = 0  # datagrams that found the buffer full
        self.hard_resets = 0
        self._reset_since_us: float | None = None
        self._awake_at_us = 0.0
        self._header = bytearray(3)
        self.sockets: list[SocketModel] = []
        lan.to_device = self._receive
        self.spontaneous_reset()

    def spontaneous_reset(self) -> None:
        """Lose every setting, as after a dip in the supply. It also ends the two hangs below."""
        self.sends_hang = False  # SEND ends with neither SENDOK nor TIMEOUT
        self.commands_hang = False  # Sn_CR never clears
        self._link_at_us = self.clock.time_us + self.options.link_up_us
        self._clear_registers()

    def set_reset(self, level: int) -> None:
        now_us = self.clock.time_us
        if not level and self._reset_since_us is None:
            self._reset_since_us = now_us
            self._clear_registers()
        elif level and self._reset_since_us is not None:
            held_us, self._reset_since_us = now_us - self._reset_since_us, None
            self._awake_at_us = now_us + self.options.wake_us
            # A shorter pulse, such as the glitch while a pin is set up, is not sure to cure anything.
            if held_us >= SHORTEST_RESET_US:
                self.hard_resets += 1
                self.spontaneous_reset()

    @property
    def link_up(self) -> bool:
        return self.lan.plugged and self._awake() and self.clock.time_us >= self._link_at_us

    def ip(self, register: int = SIPR) -> IPv4Address:
        return IPv4Address(bytes(self.common[register : register + 4]))

    def is_broadcast(self, ip: str) -> bool:
        return ip == BROADCAST or int(IPv4Address(ip)) == int(self.ip()) | int(self.ip(SUBR)) ^ 0xFFFFFFFF

    def next_hop(self, ip: str) -> str:
        foreign = (int(IPv4Address(ip)) ^ int(self.ip())) & int(self.ip(SUBR))
        return str(self.ip(GAR)) if foreign else ip

    def arp_schedule(self) -> tuple[int, int]:
        """Microseconds between ARP requests, and how many are made."""
        return 100 * int.from_bytes(self.common[RTR : RTR + 2], "big"), self.common[RCR] + 1

    def transmit(self, datagram: Datagram, mac: bytes | None) -> None:
        own_mac = self.common[SHAR : SHAR + 6]
        if own_mac[0] & 1 or not any(own_mac):
            raise ChipMisuse(f"{own_mac.hex(':')} cannot be the source of a frame")
        if self.link_up and not self.lan.deliver(datagram, mac):
            self.common[IR] |= PORT_UNREACHABLE

    def update_interrupt(self) -> None:
        self._drive_interrupt(bool(self._flagged() & self.common[SIMR] or self.common[IR] & self.common[IMR]))

    def _flagged(self) -> int:
        return sum(1 << number for number, socket in enumerate(self.sockets) if socket.flags)

    def _awake(self) -> bool:
        return not self.absent and self._reset_since_us is None and self.clock.time_us >= self._awake_at_us

    def _clear_registers(self) -> None:
        self.common = bytearray(VERSIONR + 1)
        self.common[RTR : RCR + 1] = b"\x07\xd0\x08"
        self.common[VERSIONR] = 0x04
        for socket in self.sockets:
            socket.close()
        self.sockets = [SocketModel(self) for _ in range(8)]
        self.update_interrupt()

    def _receive(self, datagram: Datagram) -> None:
        ip, port = datagram.destination
        sender = self.lan.hosts[datagram.source[0]]
        foreign_broadcast = self.options.hears_foreign_directed_broadcast and ip == sender.broadcast_ip
        if not self.link_up or len(datagram.payload) > LARGEST_PAYLOAD:
            return
        if not (ip == str(self.ip()) or self.is_broadcast(ip) or foreign_broadcast):
            return
        if self.options.deaf_during_arp == "chip" and any(socket.resolving for socket in self.sockets):
            return
        bound = [socket for socket in self.sockets if socket.port == port]
        chosen = {"lowest": bound[:1], "highest": bound[-1:], "all": bound}[self.options.shared_port_goes_to]
        stored = [socket.store(datagram) for socket in chosen]
        if any(stored):
            for tap in self.lan.arrival_taps:
                tap(datagram)
            self.update_interrupt()
        elif stored:
            self.overflows += 1

    def _shift(self, data: bytes) -> bytes:
        header_bytes = min(len(data), max(0, 3 - self._position))
        self._header[self._position : self._position + header_bytes] = data[:header_bytes]
        offset = int.from_bytes(self._header[:2], "big") + self._position + header_bytes - 3
        self._position += len(data)
        body = data[header_bytes:]
        if not body or not self._awake():
            return bytes(len(data))
        block, writing, fixed_length = self._header[2] >> 3, self._header[2] & 4, self._header[2] & 3
        if fixed_length or (block and block % 4 == 0):
            raise ChipMisuse(f"control byte {self._header[2]:#04x} is reserved or needs CS tied low")
        if writing:
            self._write(block, offset, body)
            return bytes(len(data))
        return bytes(header_bytes) + self._read(block, offset, len(body))

    def _end_selection(self) -> None:
        self.update_interrupt()

    def _read(self, block: int, offset: int, count: int) -> bytes:
        if block:
            return self.sockets[block // 4].read(block % 4, offset, count)
        if offset + count > len(self.common):
            raise ChipMisuse(f"no common register {offset + count - 1:#x}")
        self.common[SIR] = self._flagged()
        self.common[PHYCFGR] = 0xBF if self.link_up else 0xB8
        return bytes(self.common[offset : offset + count])

    def _write(self, block: int, offset: int, data: bytes) -> None:
        if block:
            self.sockets[block // 4].write(block % 4, offset, data)
            return
        for address, value in enumerate(data, offset):
            if address == MR and value & 0x80:
                self._clear_registers()
            elif address == IR:
                self.common[IR] &= ~value
            elif address == SIR or address > RCR:
                raise ChipMisuse(f"common register {address:#x} is read-only or not modelled")
            else:
                self.common[address] = value
