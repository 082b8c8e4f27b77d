"""A blocking conversation with one drive, with every frame kept."""

import struct
import time
from collections.abc import Callable

import can

from openmbox.canreg.decode import REASONS, is_canreg, is_request
from openmbox.errors import OpenmboxError

_REPLY_S = 0.15
_TRIES = 3
_MOST_FRAMES = 100_000


class Refused(OpenmboxError):
    """The drive answered with an error."""


class Session:
    """`now` is a clock in seconds that keeps pace with the timeouts of `bus.recv`."""

    def __init__(self, bus: can.BusABC, node: int, now: Callable[[], float] = time.monotonic) -> None:
        self.node = node
        self.now = now
        self.frames: list[can.Message] = []  # both directions, stamped in seconds from the start
        self._bus = bus
        self._start_s = now()
        self._interrupted = False

    def interrupt(self) -> None:
        """From a signal handler: make the present wait raise, once."""
        self._interrupted = True

    def read_dn(self, address: int) -> int:
        return self._read(0x0A, address, ">4xh")[0]

    def read_fn(self, address: int) -> int:
        return self._read(0x14, address, ">4xh")[0]

    def read_position_words(self) -> tuple[int, ...]:
        return self._read(0x0D, 0x1D, ">4xHH")

    def write_fn(self, address: int, value: int) -> None:
        """Unsaved."""
        self.ask(0x24, struct.pack(">Hh", address, value))

    def set_speed(self, rpm: int) -> None:
        self.ask(0x28, struct.pack(">Hh", 0, rpm))

    def go_to(self, count: int, argument: int) -> None:
        self.ask(0x3C, position_body(count, argument))

    def ask(self, function: int, body: bytes) -> can.Message:
        """Send a request that is harmless to repeat, and return its OK."""
        what = f"function {function:02X}" + (f" on register {body[:2].hex()}" if function != 0x3C else "")
        for _ in range(_TRIES):
            reply = self.try_once(self.node, function, body, _REPLY_S)
            if reply is None:
                continue
            if reply.data[1] == function + 1:
                return reply
            reason = REASONS.get(int.from_bytes(reply.data[4:6])) if reply.data[1] else "unknown function"
            raise Refused(f"drive {self.node} refused {what}: {reason or 'no reason given'}")
        raise OpenmboxError(
            f"drive {self.node} does not answer {what}; check node, bit rate, cable and power"
        )

    def try_once(self, node: int, function: int, body: bytes, wait_s: float) -> can.Message | None:
        """Send a request, and return its OK or its error, if one comes."""
        request = can.Message(
            self.now() - self._start_s, 0x100 + node, False, data=bytes([0, function]) + body, is_rx=False
        )
        try:
            self._bus.send(request, _REPLY_S)
        except (can.CanError, OSError) as error:
            raise OpenmboxError(f"the CAN adapter cannot send: {error}") from error
        self.frames.append(request)
        end_s = self.now() + wait_s
        while (frame := self._receive(end_s)) is not None:
            if is_canreg(frame) and frame.arbitration_id & 0x1FF == 0x100 and frame.data[0] == node:
                # A late reply to an earlier request must not pass for this one's.
                about_ours = function >= 0x3C or frame.data[2:4] == body[:2]
                if (
                    frame.data[1] == 0
                    or function == 0x5A
                    or (about_ours and 0 < frame.data[1] - function < 3)
                ):
                    return frame
        return None

    def wait(self, seconds: float) -> None:
        end_s = self.now() + seconds
        while self._receive(end_s) is not None:
            pass

    def _read(self, function: int, address: int, layout: str) -> tuple[int, ...]:
        reply = self.ask(function, struct.pack(">H", address))
        if len(reply.data) < struct.calcsize(layout):
            raise OpenmboxError(f"drive {self.node} sent a reply that is too short: {reply.data.hex()}")
        return struct.unpack_from(layout, reply.data)

    def _receive(self, end_s: float) -> can.Message | None:
        while (left_s := end_s - self.now()) > 0:
            if self._interrupted:
                self._interrupted = False
                raise OpenmboxError("interrupted")
            try:
                frame = self._bus.recv(min(left_s, 0.05))
            except (can.CanError, OSError) as error:
                raise OpenmboxError(f"the CAN adapter cannot receive: {error}") from error
            if frame is None or not frame.is_rx:
                continue
            if len(self.frames) >= _MOST_FRAMES:
                raise OpenmboxError(f"the bus is flooded: more than {_MOST_FRAMES} frames")
            frame.timestamp = self.now() - self._start_s
            self.frames.append(frame)
            if is_request(frame):
                raise OpenmboxError("another controller is on this bus; unplug it first")
            return frame
        return None


def position_body(count: int, argument: int) -> bytes:
    return struct.pack(">HI", argument, count & 0xFFFFFFFF)
