"""The datagram layout that both dialects share. Everything is big-endian."""

import struct
from collections.abc import Sequence
from dataclasses import dataclass

from openmbox.errors import OpenmboxError

BOX_PORT = 7408
HOST_PORT = 8410

CONFIRM_CODE = 0x55AA
DRIVE_CONFIRM_CODE = 0x33CC  # IMAX only

REPORT = 0x1001
READ = 0x1101
WRITE = 0x1201
PLAY_ABSOLUTE = 0x1301
PLAY_RELATIVE = 0x1401

# The low byte of a function code: 1 in a request, the outcome in a reply.
REQUEST = 1
DONE = 2

POSITION_LIMIT = 1 << 29

_HEADER = struct.Struct(">6H")
_EVERY_BOX = 0xFFFF
_PERIOD_STEPS_PER_MS = 8


def pack_words(words: Sequence[int]) -> bytes:
    return struct.pack(f">{len(words)}H", *words)


def unpack_words(content: bytes) -> list[int]:
    return list(struct.unpack_from(f">{len(content) // 2}H", content))


@dataclass(frozen=True)
class Packet:
    function: int
    channel: int
    body: bytes
    confirm_code: int = CONFIRM_CODE

    @property
    def outcome(self) -> int:
        return self.function & 0xFF

    def encode(self, pass_code: int) -> bytes:
        header = (self.confirm_code, pass_code, self.function, self.channel, _EVERY_BOX, _EVERY_BOX)
        return _HEADER.pack(*header) + self.body

    def answers(self, request: "Packet") -> bool:
        """A reply repeats its request's first four bytes: address and count, or a frame's line."""
        return (
            self.function >> 8 == request.function >> 8
            and self.outcome != REQUEST
            and self.body[:4] == request.body[:4]
            # Only a read's channel can be trusted: an original MBOX answers a write on another one.
            and (self.function != READ + 1 or self.channel == request.channel)
        )


def read_request(channel: int, address: int, count: int) -> Packet:
    # The vendor's own tool pads a read to the length of its reply.
    return Packet(READ, channel, pack_words([address, count, *[0] * count]))


@dataclass(frozen=True)
class Outputs:
    """The effect outputs that travel with a frame. `ext_dout=None` leaves those as they are."""

    dout: int = 0
    dac1: int = 0
    dac2: int = 0
    ext_dout: int | None = None

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            lowest = -32768 if name.startswith("dac") else 0
            if value is not None and not lowest <= value <= 0xFFFF:
                raise OpenmboxError(f"{name} takes {lowest}..65535, not {value}")

    @property
    def names_on(self) -> list[str]:
        return [name for name, value in vars(self).items() if value]


OUTPUTS_OFF = Outputs()


@dataclass(frozen=True)
class Vibration:
    """A sine laid over one axis's motion, with its peak in pulses. IMAX only."""

    period_ms: float
    amplitude: int

    @property
    def words(self) -> tuple[int, int]:
        if not (0 <= self.period_ms * _PERIOD_STEPS_PER_MS <= 0xFFFF and 0 <= self.amplitude <= 0xFFFF):
            raise OpenmboxError("a vibration's period takes 0..8191 ms, and its amplitude 0..65535 pulses")
        return round(self.period_ms * _PERIOD_STEPS_PER_MS), self.amplitude


@dataclass(frozen=True)
class Frame:
    """Targets in pulses, from axis 1 on, to be reached in `time_ms`.

    With `absolute`, `time_ms` is the time in the film, and the box subtracts the previous frame's.
    """

    positions: Sequence[int]
    time_ms: int
    outputs: Outputs = OUTPUTS_OFF
    absolute: bool = False
    vibration: Sequence[Vibration] = ()

    def packet(self, channel: int, line: int, tail: bytes) -> Packet:
        if not all(-POSITION_LIMIT <= position <= POSITION_LIMIT for position in self.positions):
            raise OpenmboxError(f"a target must be within +-{POSITION_LIMIT} pulses: {list(self.positions)}")
        try:
            body = struct.pack(f">Ii{len(self.positions)}i", line, self.time_ms, *self.positions)
        except struct.error:
            raise OpenmboxError("a frame's time and targets must be whole numbers of 32 bits") from None
        return Packet(PLAY_ABSOLUTE if self.absolute else PLAY_RELATIVE, channel, body + tail)


def decode(datagram: bytes) -> Packet | None:
    """None for anything that is not this protocol; other vendors use the same port."""
    if len(datagram) < _HEADER.size:
        return None
    confirm_code, _, function, channel, _, _ = _HEADER.unpack_from(datagram)
    if confirm_code not in (CONFIRM_CODE, DRIVE_CONFIRM_CODE):
        return None
    return Packet(function, channel, datagram[_HEADER.size :], confirm_code)
