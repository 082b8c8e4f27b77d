"""The firmware's network and storage ports, in memory."""

from collections import deque
from dataclasses import dataclass
from ipaddress import IPv4Address

from openmbox.sim.clock import VirtualClock

Peer = tuple[str, int]

LARGEST_DATAGRAM = 528
_RECEIVE_COST_US = 100  # without a cost, a flood would stop simulated time
_ALL_WELL = 0b1111


def pack_peer(peer: Peer) -> bytes:
    return IPv4Address(peer[0]).packed + peer[1].to_bytes(2, "big")


def unpack_peer(peer: bytes | bytearray) -> Peer:
    return str(IPv4Address(bytes(peer[:4]))), int.from_bytes(peer[4:6], "big")


@dataclass(frozen=True)
class Sent:
    time_us: float
    peer: Peer
    payload: bytes
    unasked: bool


class MemoryNetwork:
    """Implements mbox.ports.Network. Datagrams come from `waiting` and go to `deliver`."""

    def __init__(self, clock: VirtualClock | None) -> None:
        self.clock = clock
        self.request = bytearray(LARGEST_DATAGRAM)
        self.reply = bytearray(LARGEST_DATAGRAM)
        self.sender = bytearray(6)
        self.mac = bytes.fromhex("024f4d000001")
        self.status = _ALL_WELL
        self.resets = self.dropped = 0
        self.waiting: deque[tuple[bytes, Peer]] = deque()
        self.sent: list[Sent] = []

    def open(self, address: bytes, subnet_bits: int, receive_port: int, send_port: int) -> None:
        """There is nothing to bind."""

    def pending(self) -> bool:
        return bool(self.waiting)

    def receive(self) -> int:
        if not self.waiting:
            return -1
        payload, peer = self.waiting.popleft()
        payload = payload[:LARGEST_DATAGRAM]
        self.request[: len(payload)] = payload
        self.sender[:] = pack_peer(peer)
        if self.clock:
            self.clock.advance(_RECEIVE_COST_US)
        return len(payload)

    def send(self, length: int, peer: bytearray) -> None:
        self.deliver(bytes(self.reply[:length]), unpack_peer(peer), unasked=False)

    def announce(self, length: int, peer: bytearray) -> None:
        self.deliver(bytes(self.reply[:length]), unpack_peer(peer), unasked=True)

    def service(self, elapsed_us: int) -> None:
        """There is no chip to look after."""

    def deliver(self, payload: bytes, peer: Peer, unasked: bool) -> None:
        self.sent.append(Sent(self.clock.time_us if self.clock else 0, peer, payload, unasked))


class MemoryStorage:
    """Implements mbox.ports.Storage."""

    def __init__(self, content: bytes | None = None) -> None:
        self.content = content
        self.writes = 0

    def read(self) -> bytes | None:
        return self.content

    def replace(self, content: bytes) -> None:
        self.content = content
        self.writes += 1
