"""One socket of the W5500 model: its registers, its two rings, ARP and sending."""

from collections.abc import Callable
from ipaddress import IPv4Address
from typing import TYPE_CHECKING

from openmbox.sim.chips.lan import Datagram
from openmbox.sim.chips.spi_device import ChipMisuse

if TYPE_CHECKING:
    from openmbox.sim.chips.w5500 import W5500Model

REGISTERS, TX_MEMORY, RX_MEMORY = 1, 2, 3
MR, CR, IR, SR, PORT, DIPR, DPORT = 0x00, 0x01, 0x02, 0x03, 0x04, 0x0C, 0x10
RXBUF_SIZE, TXBUF_SIZE, TX_FSR, TX_WR, RX_RD, IMR = 0x1E, 0x1F, 0x20, 0x24, 0x28, 0x2C
WRITABLE = {
    MR,
    *range(PORT, 0x14),
    0x15,
    0x16,
    RXBUF_SIZE,
    TXBUF_SIZE,
    TX_WR,
    TX_WR + 1,
    RX_RD,
    RX_RD + 1,
    IMR,
}
OPEN, CLOSE, SEND, RECV = 0x01, 0x10, 0x20, 0x40
SENDOK, TIMEOUT, RECEIVED = 0x10, 0x08, 0x04
FRAME_OVERHEAD_BYTES = 66
BYTE_US = 0.08


def _read_ring(ring: bytearray, pointer: int, count: int) -> bytes:
    start = pointer % len(ring)
    piece = bytes(ring[start : start + count])
    return piece if len(piece) == count else piece + _read_ring(ring, 0, count - len(piece))


def _write_ring(ring: bytearray, pointer: int, data: bytes) -> None:
    start = pointer % len(ring)
    fits = min(len(data), len(ring) - start)
    ring[start : start + fits] = data[:fits]
    ring[: len(data) - fits] = data[fits:]


class SocketModel:
    def __init__(self, chip: "W5500Model") -> None:
        self.chip = chip
        self.registers = bytearray(0x30)
        self.registers[RXBUF_SIZE] = self.registers[TXBUF_SIZE] = 2
        self.registers[IMR] = 0xFF
        self.flags = 0
        self.rx_ring = self.tx_ring = bytearray(2048)
        # The pointers in force. What the host writes counts only from the next SEND or RECV.
        self.tx_read = self.tx_write = self.rx_read = self.rx_write = 0
        self._closings = 0
        self.close()

    def close(self) -> None:
        self.port: int | None = None
        self.sending = self.resolving = False
        self._peer: tuple[str, bytes] | None = None  # the one address whose MAC is remembered
        self._closings += 1

    def store(self, datagram: Datagram) -> bool:
        ip, port = datagram.source
        size = len(datagram.payload).to_bytes(2, "big")
        record = IPv4Address(ip).packed + port.to_bytes(2, "big") + size + datagram.payload
        if self._deaf() or self._unread() + len(record) > len(self.rx_ring):
            return False
        _write_ring(self.rx_ring, self.rx_write, record)
        self.rx_write = (self.rx_write + len(record)) & 0xFFFF
        self._raise(RECEIVED)
        return True

    def read(self, area: int, offset: int, count: int) -> bytes:
        if area != REGISTERS:
            return _read_ring(self.tx_ring if area == TX_MEMORY else self.rx_ring, offset, count)
        if offset + count > len(self.registers):
            raise ChipMisuse(f"no socket register {offset + count - 1:#x}")
        view = self.registers.copy()
        view[IR] = self.flags
        if self.chip.options.reserved_mask_bits_stay_set:
            view[IMR] |= 0xE0
        view[SR] = 0 if self.port is None else 0x22
        free = len(self.tx_ring) - self._unsent()
        words = (free, self.tx_read, self.tx_write, self._unread(), self.rx_read, self.rx_write)
        view[TX_FSR:IMR] = b"".join(word.to_bytes(2, "big") for word in words)
        return bytes(view[offset : offset + count])

    def write(self, area: int, offset: int, data: bytes) -> None:
        if area == RX_MEMORY:
            raise ChipMisuse("a write to receive memory")
        if area == TX_MEMORY:
            start = (offset - self.tx_read) % len(self.tx_ring)
            if self._unsent() and (start < self._unsent() or start + len(data) > len(self.tx_ring)):
                raise ChipMisuse("a write over data that has not been sent")
            _write_ring(self.tx_ring, offset, data)
            return
        for address, value in enumerate(data, offset):
            if address == CR:
                self._command(value)
            elif address == IR:
                self.flags &= ~value
            elif address not in WRITABLE:
                raise ChipMisuse(f"socket register {address:#x} is read-only or reserved")
            elif self.sending and DIPR <= address < DPORT + 2:
                raise ChipMisuse("the destination changed during a SEND")
            else:
                self.registers[address] = value

    def _word(self, address: int) -> int:
        return int.from_bytes(self.registers[address : address + 2], "big")

    def _unread(self) -> int:
        return (self.rx_write - self.rx_read) & 0xFFFF

    def _unsent(self) -> int:
        return (self.tx_write - self.tx_read) & 0xFFFF

    def _deaf(self) -> bool:
        return self.resolving and self.chip.options.deaf_during_arp != "nothing"

    def _raise(self, flag: int) -> None:
        self.flags |= flag & self.registers[IMR]

    def _later(self, delay_us: float, action: Callable[[], None]) -> None:
        closings = self._closings

        def unless_closed() -> None:
            if closings == self._closings:
                action()
                self.chip.update_interrupt()

        self.chip.clock.call_later(delay_us, unless_closed)

    def _command(self, command: int) -> None:
        if self.chip.commands_hang:
            self.registers[CR] = command
        elif command == OPEN:
            self._open()
        elif command == CLOSE:
            self.close()
        elif command not in (SEND, RECV):
            raise ChipMisuse(f"command {command:#04x} is not modelled")
        elif self.port is None:
            return  # a driver cannot know at once that the chip has reset
        elif command == SEND:
            self._send()
        elif not self._deaf():
            if (self._word(RX_RD) - self.rx_read) & 0xFFFF > self._unread():
                raise ChipMisuse("Sn_RX_RD was moved past Sn_RX_WR")
            self.rx_read = self._word(RX_RD)

    def _open(self) -> None:
        self.close()
        if self.registers[MR] == 0:
            return
        if self.registers[MR] != 0x02:
            raise ChipMisuse("only plain UDP is modelled")
        for address in (RXBUF_SIZE, TXBUF_SIZE):
            sizes = [socket.registers[address] for socket in self.chip.sockets]
            if sum(sizes) > 16 or self.registers[address] not in (1, 2, 4, 8, 16):
                raise ChipMisuse(f"buffer sizes {sizes} do not fit")
        self.rx_ring = bytearray(1024 * self.registers[RXBUF_SIZE])
        self.tx_ring = bytearray(1024 * self.registers[TXBUF_SIZE])
        first = self.chip.options.first_pointer
        self.tx_read = self.tx_write = self.rx_read = self.rx_write = first
        self.registers[TX_WR : TX_WR + 2] = self.registers[RX_RD : RX_RD + 2] = first.to_bytes(2, "big")
        self.port = self._word(PORT)

    def _send(self) -> None:
        if self.sending:
            if self.chip.stuck_at is None:  # otherwise the driver was misled
                raise ChipMisuse("SEND before the last one ended")
            return
        self.tx_write = self._word(TX_WR)
        ip = str(IPv4Address(bytes(self.registers[DIPR : DIPR + 4])))
        if not 0 < self._unsent() <= len(self.tx_ring) or self._word(DPORT) == 0:
            raise ChipMisuse(f"SEND of {self._unsent()} bytes to {ip}:{self._word(DPORT)}")
        payload = _read_ring(self.tx_ring, self.tx_read, self._unsent())
        source = (str(self.chip.ip()), self._word(PORT))
        datagram = Datagram(payload, source, (ip, self._word(DPORT)), self.chip.clock.time_us)
        for tap in self.chip.lan.send_taps:
            tap(datagram)
        self.sending = True
        if self.chip.sends_hang:
            return
        if self.chip.is_broadcast(ip):
            self._transmit(datagram, None)
        elif self._peer and self._peer[0] == ip:
            self._transmit(datagram, self._peer[1])
        else:
            self._peer = None
            self.resolving = True
            self._ask_arp(datagram, self.chip.arp_schedule()[1])

    def _ask_arp(self, datagram: Datagram, tries_left: int) -> None:
        if tries_left == 0:
            self.sending = self.resolving = False
            if not self.chip.options.keeps_payload_after_timeout:
                self.tx_read = self.tx_write
            self._raise(TIMEOUT)
            return
        interval_us = self.chip.arp_schedule()[0]
        host = self.chip.lan.answers_arp(self.chip.next_hop(datagram.destination[0]))
        if host and self.chip.link_up and host.arp_delay_us < interval_us * tries_left:
            mac = host.mac
            self._later(host.arp_delay_us, lambda: self._transmit(datagram, mac))
        else:
            self._later(interval_us, lambda: self._ask_arp(datagram, tries_left - 1))

    def _transmit(self, datagram: Datagram, mac: bytes | None) -> None:
        self.resolving = False
        self._peer = None if mac is None else (datagram.destination[0], mac)

        def finish() -> None:
            self.sending = False
            self.tx_read = self.tx_write
            self._raise(SENDOK)
            self.chip.transmit(datagram, mac)

        self._later((FRAME_OVERHEAD_BYTES + len(datagram.payload)) * BYTE_US, finish)
