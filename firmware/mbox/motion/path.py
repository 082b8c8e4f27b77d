"""The commanded position over time: a straight segment, plus an offset that fades away.

The offset is how a far target is joined: the segment jumps there at once, and the offset makes up
the difference, so the position itself never jumps.
"""

from mbox.compat import Ints, const, ints, micropython, ptr32, run_of
from mbox.motion.frame import NO_TARGET
from mbox.settings import Settings

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any as object  # the only name that viper accepts for "anything"

_WHOLE = const(1 << 29)  # fractions have 29 bits

# Runs of Path.state, each with a word for every axis, and then single words.
_POSITION = const(0)
END = const(12)
FLOOR = const(24)  # the travel limits
CEILING = const(36)
OFFSET = const(48)
_START = const(60)
_ON_SEGMENT = const(72)
_FULL_OFFSET = const(84)
_ZERO = const(96)
_JOINED_FROM = const(108)
AXIS_COUNT = const(120)
PERIOD_US = const(121)
_FADE_LEFT_US = const(122)
_FADE_US = const(123)


class Path:
    def __init__(self, settings: Settings) -> None:
        self.state = state = ints(_FADE_US + 1)
        state[AXIS_COUNT] = settings.axis_count
        state[PERIOD_US] = settings.period_us
        self.position = run_of(state, _POSITION)
        self.floor = run_of(state, FLOOR)
        self.ceiling = run_of(state, CEILING)
        self.offset = run_of(state, OFFSET)

    def rest_at(self, position: Ints) -> None:
        state = self.state
        for axis in range(state[AXIS_COUNT]):
            state[_POSITION + axis] = state[_ON_SEGMENT + axis] = position[axis]
            state[_START + axis] = state[END + axis] = position[axis]
            state[OFFSET + axis] = 0
        state[_FADE_LEFT_US] = 0

    def cut(self) -> None:
        """End the segment where it is now."""
        _blend(self.state, END, _ON_SEGMENT, _ON_SEGMENT, 0)

    def exceeds(self, pulses_per_tick: Ints, duration_us: int) -> bool:
        """Whether the segment is too long for its time at these speeds."""
        state = self.state
        ticks = max(duration_us // state[PERIOD_US], 1)
        for axis in range(state[AXIS_COUNT]):
            half = abs((state[END + axis] >> 1) - (state[_START + axis] >> 1))  # the whole may need 31 bits
            if half // ticks > pulses_per_tick[axis] >> 1:
                return True
        return False

    @micropython.viper
    def join(self, duration_us: int) -> object:
        """Reach the segment's end, and whatever follows it, gently over this time instead."""
        state = ptr32(self.state)
        for axis in range(state[AXIS_COUNT]):
            end = state[END + axis]
            state[_START + axis] = end
            state[_ON_SEGMENT + axis] = end
            state[_JOINED_FROM + axis] = here = state[_POSITION + axis]
            state[_FULL_OFFSET + axis] = here - end
        state[_FADE_US] = duration_us
        state[_FADE_LEFT_US] = duration_us


@micropython.viper
def head_for(state: ptr32, targets: ptr32) -> object:
    """Begin a segment at the end of the last one."""
    for axis in range(state[AXIS_COUNT]):
        state[_START + axis] = state[END + axis]
        target = targets[axis]
        if target != int(NO_TARGET):
            if target < state[FLOOR + axis]:
                target = state[FLOOR + axis]
            elif target > state[CEILING + axis]:
                target = state[CEILING + axis]
            state[END + axis] = target


@micropython.viper
def move_to(numbers: object, elapsed_us: int, duration_us: int) -> bool:
    """Once a tick. True if the offset faded in this one."""
    state = ptr32(numbers)
    _blend(numbers, _ON_SEGMENT, _START, END, _fraction(elapsed_us, duration_us))
    fading = state[_FADE_LEFT_US] != 0
    if fading:
        _fade(numbers)
    for axis in range(state[AXIS_COUNT]):
        wanted = state[_ON_SEGMENT + axis]
        offset = state[OFFSET + axis]
        if offset:
            # A join stays between where it began and where the frames are.
            room = state[_JOINED_FROM + axis] - wanted
            if room ^ offset >= 0:
                wanted += room if (room < offset if offset > 0 else room > offset) else offset
        before = state[_POSITION + axis]
        # An axis outside its travel (after homing, or under a new limit) may come back, never go further.
        if wanted > before:
            limit = state[CEILING + axis]
            if wanted > limit:
                wanted = limit if limit > before else before
        else:
            limit = state[FLOOR + axis]
            if wanted < limit:
                wanted = limit if limit < before else before
        state[_POSITION + axis] = wanted
    return fading


def _fade(state: Ints) -> None:
    """By 3x^2 - 2x^3, which starts and ends at zero speed. No product here passes 30 bits."""
    state[_FADE_LEFT_US] = left_us = max(state[_FADE_LEFT_US] - state[PERIOD_US], 0)
    fraction = _fraction(left_us, state[_FADE_US])
    high, low = fraction >> 15, fraction & 0x7FFF
    square = (high * high << 1) + (high * low >> 13)
    cube = ((square >> 15) * high << 1) + (((square >> 15) * low >> 14) + ((square & 0x7FFF) * high >> 14))
    _blend(state, OFFSET, _ZERO, _FULL_OFFSET, min(square + 2 * (square - cube), _WHOLE))


@micropython.viper
def _fraction(part: int, whole: int) -> int:
    """part / whole by long division, as there is no 64-bit product."""
    if part >= whole:
        return _WHOLE
    if whole < 0x10000:
        return (part << 15) // whole << 14 | ((part << 15) % whole << 14) // whole
    fraction = 0
    for _ in range(29):
        part <<= 1
        fraction <<= 1
        if part >= whole:
            part -= whole
            fraction |= 1
    return fraction


@micropython.viper
def _blend(state: ptr32, out: int, start: int, end: int, fraction: int) -> object:
    """Between two runs of the state, into a third."""
    high = fraction >> 15
    low = fraction & 0x7FFF
    for axis in range(state[AXIS_COUNT]):
        first = state[start + axis]
        distance = state[end + axis] - first
        size = distance if distance >= 0 else 0 - distance
        upper = size >> 15
        lower = size & 0x7FFF
        # size x fraction in 15-bit halves, so that no product passes 31 bits.
        size = (upper * high << 1) + ((upper * low + lower * high + (lower * low >> 15) + 0x2000) >> 14)
        state[out + axis] = first + size if distance >= 0 else first - size
