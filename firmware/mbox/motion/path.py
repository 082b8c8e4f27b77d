"""The commanded position over time: a straight segment, plus an offset that fades away.

The offset is how a far target is joined: the segment jumps there at once, and the offset makes up
the difference, so the position itself never jumps.
"""

from mbox.compat import Ints, const, ints, micropython, ptr32
from mbox.motion.frame import NO_TARGET
from mbox.settings import MAX_AXES, Settings

_WHOLE = const(1 << 29)  # fractions have 29 bits


class Path:
    def __init__(self, settings: Settings) -> None:
        self._axis_count = settings.axis_count
        self._period_us = settings.period_us
        self.position = ints(MAX_AXES)
        self.end = ints(MAX_AXES)
        self.floor = ints(MAX_AXES)  # the travel limits
        self.ceiling = ints(MAX_AXES)
        self.offset = ints(MAX_AXES)
        self.fade_left_us = 0
        self._fade_us = 0
        self._start = ints(MAX_AXES)
        self._on_segment = ints(MAX_AXES)
        self._full_offset = ints(MAX_AXES)
        self._zero = ints(MAX_AXES)

    def rest_at(self, position: Ints) -> None:
        for axis in range(self._axis_count):
            self.position[axis] = self._on_segment[axis] = position[axis]
            self._start[axis] = self.end[axis] = position[axis]
            self.offset[axis] = 0
        self.fade_left_us = 0

    @micropython.viper
    def cut(self) -> object:
        """End the segment where it is now."""
        end = ptr32(self.end)
        on_segment = ptr32(self._on_segment)
        for axis in range(int(self._axis_count)):
            end[axis] = on_segment[axis]

    @micropython.viper
    def head_for(self, targets: ptr32) -> object:
        """Begin a segment at the end of the last one."""
        start = ptr32(self._start)
        end = ptr32(self.end)
        floor = ptr32(self.floor)
        ceiling = ptr32(self.ceiling)
        absent = int(NO_TARGET)
        for axis in range(int(self._axis_count)):
            start[axis] = end[axis]
            target = targets[axis]
            if target != absent:
                if target < floor[axis]:
                    target = floor[axis]
                elif target > ceiling[axis]:
                    target = ceiling[axis]
                end[axis] = target

    def exceeds(self, pulses_per_tick: Ints, duration_us: int) -> bool:
        """Whether the segment is too long for its time at these speeds."""
        ticks = max(duration_us // self._period_us, 1)
        for axis in range(self._axis_count):
            half = abs((self.end[axis] >> 1) - (self._start[axis] >> 1))  # the whole may need 31 bits
            if half // ticks > pulses_per_tick[axis] >> 1:
                return True
        return False

    @micropython.viper
    def join(self, duration_us: int) -> object:
        """Reach the segment's end, and whatever follows it, gently over this time instead."""
        start = ptr32(self._start)
        end = ptr32(self.end)
        on_segment = ptr32(self._on_segment)
        position = ptr32(self.position)
        full_offset = ptr32(self._full_offset)
        for axis in range(int(self._axis_count)):
            start[axis] = end[axis]
            on_segment[axis] = end[axis]
            full_offset[axis] = position[axis] - end[axis]
        self._fade_us = self.fade_left_us = duration_us

    def move_to(self, elapsed_us: int, duration_us: int) -> None:
        """Once a tick."""
        _blend(self._on_segment, self._start, self.end, _fraction(elapsed_us, duration_us), self._axis_count)
        if self.fade_left_us:
            self.fade_left_us = max(self.fade_left_us - self._period_us, 0)
            weight = _eased(_fraction(self.fade_left_us, self._fade_us))
            _blend(self.offset, self._zero, self._full_offset, weight, self._axis_count)
        self._place()

    @micropython.viper
    def _place(self) -> object:
        position = ptr32(self.position)
        on_segment = ptr32(self._on_segment)
        offset = ptr32(self.offset)
        floor = ptr32(self.floor)
        ceiling = ptr32(self.ceiling)
        for axis in range(int(self._axis_count)):
            wanted = on_segment[axis] + offset[axis]
            before = position[axis]
            # An axis outside its travel (after homing, or under a new limit) may come back, never go further.
            if wanted > ceiling[axis] and wanted > before:
                wanted = ceiling[axis] if ceiling[axis] > before else before
            elif wanted < floor[axis] and wanted < before:
                wanted = floor[axis] if floor[axis] < before else before
            position[axis] = wanted


@micropython.viper
def _fraction(part: int, whole: int) -> int:
    """part / whole by long division, as there is no 64-bit product."""
    if part >= whole:
        return _WHOLE
    fraction = 0
    for _ in range(29):
        part <<= 1
        fraction <<= 1
        if part >= whole:
            part -= whole
            fraction |= 1
    return fraction


@micropython.viper
def _eased(fraction: int) -> int:
    """3x^2 - 2x^3: it starts and ends at zero speed."""
    high = fraction >> 15
    low = fraction & 0x7FFF
    square = (high * high << 1) + (high * low >> 13)
    cube = ((square >> 15) * high << 1) + (((square >> 15) * low + (square & 0x7FFF) * high) >> 14)
    eased = 3 * square - 2 * cube
    return eased if eased < _WHOLE else _WHOLE


@micropython.viper
def _blend(out: ptr32, start: ptr32, end: ptr32, fraction: int, count: int) -> object:
    high = fraction >> 15
    low = fraction & 0x7FFF
    for axis in range(count):
        distance = end[axis] - start[axis]
        size = distance if distance >= 0 else 0 - distance
        upper = size >> 15
        lower = size & 0x7FFF
        # size x fraction in 15-bit halves, so that no product passes 31 bits.
        middle = upper * low + lower * high + (lower * low >> 15)
        part = (upper * high << 1) + ((middle + 0x2000) >> 14)
        out[axis] = start[axis] + part if distance >= 0 else start[axis] - part
