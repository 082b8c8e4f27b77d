"""Between platform positions and a drive's 32-bit counter: direction, origin and following error.

A count is held as two 16-bit halves. It may wrap anywhere, and would not fit a small integer.
"""

from mbox.compat import Ints, const, ints, micropython, ptr16, ptr32
from mbox.settings import MAX_AXES, Settings

_FARTHEST_HIGH = const(0x2100)  # a little beyond the largest position, 2^29
_LARGEST_STEP = const(0xFFFF)

# Runs of Tracking._state.
_ZERO_HIGH = const(0)
_ZERO_LOW = const(12)
_SIGN = const(24)
_PREVIOUS = const(36)
_SLACK = const(48)  # the setpoint's travel over about the last `following_lag_ms`
_PERIOD_US = const(60)


class Tracking:
    def __init__(self, settings: Settings, setpoint: Ints) -> None:
        self.position = ints(MAX_AXES)  # as last measured: pulses up from the zero
        self.target = ints(3 * MAX_AXES, "H")  # for each axis: the count's high and low half, and its step
        self._settings = settings
        self._setpoint = setpoint
        self._state = ints(_PERIOD_US + 1)
        for axis in range(MAX_AXES):
            self._state[_SIGN + axis] = -1 if settings.reversed_axes >> axis & 1 else 1
        self._state[_PERIOD_US] = settings.period_us
        self._kit = (self._state, setpoint, self.target, settings)

    def upward(self, axis: int, value: int) -> int:
        """A speed or a load in the motor's sense as the platform's, or the reverse."""
        return value * self._state[_SIGN + axis]

    def set_zero(self, axis: int, high: int, low: int) -> None:
        self._state[_ZERO_HIGH + axis] = high
        self._state[_ZERO_LOW + axis] = low

    def redefine(self, axis: int, position: int) -> None:
        """Move the zero, so that the place last measured is `position`."""
        state = self._state
        shift = self.upward(axis, self.position[axis] - position)
        low = state[_ZERO_LOW + axis] + (shift & 0xFFFF)
        self.set_zero(axis, (state[_ZERO_HIGH + axis] + (shift >> 16) + (low >> 16)) & 0xFFFF, low & 0xFFFF)
        self.position[axis] = position

    @micropython.viper
    def measure(self, axis: int, high: int, low: int) -> bool:
        """Store a count as `position`; a wild one is cut to a small integer.

        True if that is further from the setpoint than the limit and the allowed lag together.
        """
        state = ptr32(self._state)
        high = ((high - state[_ZERO_HIGH + axis] + 0x8000) & 0xFFFF) - 0x8000
        if high > _FARTHEST_HIGH or high < -_FARTHEST_HIGH:
            high = _FARTHEST_HIGH
        position = ((high << 16) + low - state[_ZERO_LOW + axis]) * state[_SIGN + axis]
        ptr32(self.position)[axis] = position
        allowed = int(self._settings.following_error_pulses) + state[_SLACK + axis]
        error = position - state[_PREVIOUS + axis]
        return error > allowed or error + allowed < 0

    def start_here(self, axis_count: int) -> None:
        """Put each setpoint where its axis was last measured, at rest."""
        for axis in range(axis_count):
            self._setpoint[axis] = self._state[_PREVIOUS + axis] = self.position[axis]
            self._state[_SLACK + axis] = 0
        self.advance(axis_count)

    @micropython.viper
    def advance(self, axis_count: int) -> object:
        """Once a tick: turn the setpoints into `target`."""
        numbers, setpoint_words, target_halves, settings = self._kit
        state = ptr32(numbers)
        setpoints = ptr32(setpoint_words)
        target = ptr16(target_halves)
        period_us = state[_PERIOD_US]
        decay = (period_us << 10) // (int(settings.following_lag_ms) * 1000 + period_us)
        for axis in range(axis_count):
            setpoint = setpoints[axis]
            step = setpoint - state[_PREVIOUS + axis]
            state[_PREVIOUS + axis] = setpoint
            if step < 0:
                step = 0 - step
            if step > _LARGEST_STEP:
                step = _LARGEST_STEP
            slack = state[_SLACK + axis]
            state[_SLACK + axis] = slack + step - ((slack * decay + 1023) >> 10)
            offset = setpoint * state[_SIGN + axis]
            low = state[_ZERO_LOW + axis] + (offset & 0xFFFF)
            target[3 * axis] = (state[_ZERO_HIGH + axis] + (offset >> 16) + (low >> 16)) & 0xFFFF
            target[3 * axis + 1] = low & 0xFFFF
            target[3 * axis + 2] = step
