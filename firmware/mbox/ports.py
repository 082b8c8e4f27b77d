"""What the controller needs from the world outside. For the type checker only: never on a board.

Every method returns at once and allocates nothing, except `open` and those of Storage.
A result typed `object` means nothing: it lets the method be viper.
"""

from typing import Protocol

from mbox.can_queue import CanQueue


class Clock(Protocol):
    def now_us(self) -> int:
        """Microseconds, wrapping at 2^30."""

    def idle(self, duration_us: int) -> object:
        """Wait this long at most; return early when a port has work."""


class Network(Protocol):
    """UDP. A peer is six bytes: the address, then the port, high byte first."""

    request: bytearray  # at least 528 bytes; a longer datagram is cut to fit
    reply: bytearray  # at least 528 bytes; `send` and `announce` take their payload from here
    sender: bytearray  # the peer that sent `request`
    mac: bytes
    status: int  # Dn 52: bit 0 link up, 1 100 Mbit/s, 2 full duplex, 3 the chip answers
    resets: int  # recoveries of the chip, modulo 65536
    dropped: int  # datagrams that could not be sent, modulo 65536

    def open(self, address: bytes, subnet_bits: int, receive_port: int, send_port: int) -> None: ...

    def pending(self) -> bool:
        """Whether `receive` may have something. Called on every pass of the loop, so nearly free."""

    def receive(self) -> int:
        """Move the oldest datagram into `request` and return its length, or -1."""

    def send(self, length: int, peer: bytearray) -> object:
        """Send a reply. `reply` is free again on return."""

    def announce(self, length: int, peer: bytearray) -> object:
        """Send an unasked datagram. A dead peer must not hold up `send`."""

    def service(self, elapsed_us: int) -> object:
        """Housekeeping, about once a tick, in the loop's spare time."""


class CanPort(Protocol):
    """CAN with 11-bit identifiers. Frames leave and arrive in order."""

    outbox: CanQueue
    inbox: CanQueue
    fault: int  # 0, or the code from mbox.faults of a cause that is present or not yet cleared
    transmit_errors: int
    receive_errors: int
    overflows: int  # received frames lost, modulo 65536
    aborted: int  # frames given up as stale, modulo 65536

    def open(self, bitrate_kbps: int) -> None:
        """Raises ValueError, with the reason, for a rate that the hardware cannot make."""

    def supports(self, bitrate_kbps: int) -> bool: ...

    def start_tick(self) -> object:
        """Give up what is left of the last tick, release the outbox and start sending it."""

    def pending(self) -> bool:
        """Whether `pump` has work. Called on every pass of the loop, so nearly free."""

    def pump(self) -> object:
        """Move received frames to the inbox, and released frames to the wire.

        Whoever releases a frame between ticks calls it, whatever `pending` says.
        """

    def service(self, elapsed_us: int) -> object:
        """Housekeeping, about once a tick, in the loop's spare time."""

    def clear_fault(self) -> None:
        """Set `fault` to 0 if its cause has gone."""


class Storage(Protocol):
    """One file that is replaced whole or not at all. Both methods may raise OSError."""

    def read(self) -> bytes | None:
        """None if nothing was ever saved."""

    def replace(self, content: bytes) -> None: ...
