"""How far each axis is known to be going, so that the limiter can brake before it gets there.

A fast stream of short frames needs more room to brake than its cushion holds. There the horizon
trusts a steady movement to go on, by the missing distance and by one frame at most.
"""

from mbox.compat import Ints, const, ints, micropython, ptr32
from mbox.motion.fifo import CAPACITY, Fifo
from mbox.motion.frame import NO_TARGET
from mbox.motion.path import Path
from mbox.settings import MAX_AXES, Settings

_MOST_FRAMES = const(16)
_LONGEST_STRIDE = const(40_000)  # keeps the products below inside 31 bits
_FASTEST = const(20_000)


class Horizon:
    def __init__(self, settings: Settings, path: Path, fifo: Fifo, max_speed_change: Ints) -> None:
        self._axis_count = settings.axis_count
        self._period_us = settings.period_us
        self._path = path
        self._fifo = fifo
        self._max_speed_change = max_speed_change
        self.lowest = ints(MAX_AXES)
        self.highest = ints(MAX_AXES)
        self._newest = ints(MAX_AXES)
        self._stride = ints(MAX_AXES)
        self._trusted = ints(MAX_AXES)

    @micropython.viper
    def learn(self, frame: ptr32, duration_us: int, margin_us: int) -> object:
        """Note the newest frame. A duration of 0 means that nothing is to be trusted after it."""
        newest = ptr32(self._newest)
        strides = ptr32(self._stride)
        trusted = ptr32(self._trusted)
        max_change = ptr32(self._max_speed_change)
        period_us = int(self._period_us)
        absent = int(NO_TARGET)
        for axis in range(int(self._axis_count)):
            stride = 0
            if frame[axis] != absent:
                stride = frame[axis] - newest[axis] if duration_us else 0
                newest[axis] = frame[axis]
            sign = 1 if stride >= 0 else -1
            # The smaller of the last two strides, so that a step is never taken for a movement.
            steady = strides[axis] * sign if strides[axis] * sign < stride * sign else stride * sign
            strides[axis] = stride
            missing = 0
            if steady > 0 and steady <= _LONGEST_STRIDE:
                speed = steady * period_us // duration_us
                if speed > max_change[axis] and speed <= _FASTEST:
                    braking = speed * (speed - max_change[axis]) // (2 * max_change[axis])
                    missing = braking - steady * margin_us // duration_us
            trusted[axis] = 0 if missing <= 0 else sign * (missing if missing < steady else steady)

    @micropython.viper
    def survey(self, window_ms: int, trusting: bool) -> object:
        """Span the end of the present segment and the queued frames that begin within the window."""
        lowest = ptr32(self.lowest)
        highest = ptr32(self.highest)
        end = ptr32(self._path.end)
        fifo = self._fifo
        words = ptr32(fifo.words)
        axis_count = int(self._axis_count)
        absent = int(NO_TARGET)
        for axis in range(axis_count):
            lowest[axis] = end[axis]
            highest[axis] = end[axis]
        frames = int(fifo.count)
        if frames > _MOST_FRAMES:
            frames = _MOST_FRAMES
        index = int(fifo.read_index)
        while frames > 0 and window_ms > 0:
            at = (index & (int(CAPACITY) - 1)) * int(fifo.slot_words)
            for axis in range(axis_count):
                target = words[at + axis]
                if target < lowest[axis]:
                    lowest[axis] = target
                elif target > highest[axis] and target != absent:
                    highest[axis] = target
            window_ms -= words[at + axis_count]
            frames -= 1
            index += 1
        self._widen(trusting and window_ms > 0)

    @micropython.viper
    def _widen(self, trusting: bool) -> object:
        """Add the trusted distance and the fading offset, and keep to the travel."""
        lowest = ptr32(self.lowest)
        highest = ptr32(self.highest)
        trusted = ptr32(self._trusted)
        path = self._path
        offset = ptr32(path.offset)
        floor = ptr32(path.floor)
        ceiling = ptr32(path.ceiling)
        for axis in range(int(self._axis_count)):
            beyond = trusted[axis] if trusting else 0
            low = lowest[axis] + (beyond if beyond < 0 else 0) + (offset[axis] if offset[axis] < 0 else 0)
            high = highest[axis] + (beyond if beyond > 0 else 0) + (offset[axis] if offset[axis] > 0 else 0)
            lowest[axis] = low if low > floor[axis] else floor[axis]
            highest[axis] = high if high < ceiling[axis] else ceiling[axis]
