"""Between our 10000 pulses a turn and a drive's own counts, which wrap at 32 bits.

Each target is worked out afresh from its setpoint, so nothing drifts. A count is stored as two
16-bit halves, low first. Sums of counts may overflow: only their low 32 bits are ever used, and
those are the same in viper and in Python.
"""

from mbox.compat import Ints, const, ints, micropython, ptr16, ptr32
from mbox.servo.tracking import Tracking
from mbox.settings import MAX_AXES, Settings

FEWEST_COUNTS = const(100)
_TURN = const(10000)
_MOST_TURNS = const(26000)  # with _FARTHEST, keeps a wild count a small integer
_FARTHEST = const(0x2080_0000)

# Runs of Scaling._state.
_COUNTS = const(0)  # for one turn
_WHOLE = const(12)  # counts for one pulse
_PART = const(24)  # and ten-thousandths of a count
_SHIFT = const(36)  # that brings _COUNTS below 2^17
_SIGN = const(48)
_ERROR = const(60)  # position less setpoint, as last measured
_LARGEST = const(72)  # the most pulses whose counts fit 31 bits


class Scaling:
    def __init__(self, settings: Settings, tracking: Tracking, setpoint: Ints) -> None:
        self.target = ints(2 * MAX_AXES, "H")
        self.scaled = ints(2 * MAX_AXES, "H")
        self._actual = ints(2 * MAX_AXES, "H")
        self._zero = ints(2 * MAX_AXES, "H")
        self._pulses = ints(MAX_AXES)
        self._tracking = tracking
        self._position = tracking.position
        self._setpoint = setpoint
        self._state = state = ints(7 * MAX_AXES)
        for axis in range(settings.axis_count):
            state[_COUNTS + axis] = counts = max(FEWEST_COUNTS, settings.counts_per_turn[axis])
            state[_WHOLE + axis], state[_PART + axis] = divmod(counts, _TURN)
            while counts >> state[_SHIFT + axis] >= 1 << 17:
                state[_SHIFT + axis] += 1
            state[_SIGN + axis] = tracking.upward(axis, 1)
            state[_LARGEST + axis] = min(_FARTHEST, 0x7FFFFFFF * _TURN // counts)

    def scale(self, axis: int, pulses: int) -> None:
        """Put a speed or an acceleration into `scaled`. One too large for 31 bits is cut to fit."""
        self._pulses[axis] = min(pulses, self._state[_LARGEST + axis])
        self._scale(self._pulses, axis, axis + 1)

    @micropython.viper
    def _scale(self, pulses: ptr32, axis: int, end: int) -> object:
        state = ptr32(self._state)
        scaled = ptr16(self.scaled)
        while axis < end:
            value = pulses[axis]
            counts = value * state[_WHOLE + axis]
            part = state[_PART + axis]
            if part:
                turns = value // _TURN
                counts += turns * part + ((value - turns * _TURN) * part + _TURN // 2) // _TURN
            scaled[2 * axis] = counts & 0xFFFF
            scaled[2 * axis + 1] = (counts >> 16) & 0xFFFF
            axis += 1

    @micropython.viper
    def pulses(self, axis: int, high: int, low: int) -> int:
        """A signed 32-bit number of counts in pulses."""
        state = ptr32(self._state)
        sign = 1
        if high & 0x8000:
            sign = -1
            high = (0x10000 - high) if high > 0x8000 else 0x7FFF
        counts = (high << 16) + sign * low
        per_turn = state[_COUNTS + axis]
        turns = counts // per_turn
        rest = (counts - turns * per_turn) >> state[_SHIFT + axis]
        per_turn >>= state[_SHIFT + axis]
        if turns > _MOST_TURNS:
            turns = _MOST_TURNS
        return sign * (turns * _TURN + (rest * _TURN + (per_turn >> 1)) // per_turn)

    @micropython.viper
    def aim(self, axis_count: int, axes: int) -> bool:
        """Turn the setpoints of the axes in a mask into targets. True if any has changed."""
        self._scale(self._setpoint, 0, axis_count)
        state = ptr32(self._state)
        scaled = ptr16(self.scaled)
        zero = ptr16(self._zero)
        target = ptr16(self.target)
        changes = 0
        for axis in range(axis_count):
            if (axes >> axis) & 1:
                at = 2 * axis
                counts = (scaled[at + 1] << 16 | scaled[at]) * state[_SIGN + axis]
                counts += zero[at + 1] << 16 | zero[at]
                changes |= counts ^ (target[at + 1] << 16 | target[at])
                target[at] = counts & 0xFFFF
                target[at + 1] = (counts >> 16) & 0xFFFF
        return (changes | changes >> 16) & 0xFFFF != 0

    @micropython.viper
    def measure(self, axis: int, high: int, low: int, aimed: int) -> object:
        """Give Tracking the position of a count, and return whether that strays from the setpoint.

        A count stands for many positions. The one taken is nearest to the last, moved on by as much as
        the setpoint if the axis is `aimed`.
        """
        state = ptr32(self._state)
        at = 2 * axis
        actual = ptr16(self._actual)
        actual[at] = low
        actual[at + 1] = high
        setpoint = ptr32(self._setpoint)[axis]
        position = setpoint + state[_ERROR + axis] if aimed else ptr32(self._position)[axis]
        ptr32(self._pulses)[axis] = position
        self._scale(self._pulses, axis, axis + 1)
        scaled = ptr16(self.scaled)
        zero = ptr16(self._zero)
        gap = ((high << 16 | low) - (zero[at + 1] << 16 | zero[at])) * state[_SIGN + axis]
        gap -= scaled[at + 1] << 16 | scaled[at]
        position += int(self.pulses(axis, (gap >> 16) & 0xFFFF, gap & 0xFFFF))
        if position > _FARTHEST or position < -_FARTHEST:
            position = _FARTHEST
        state[_ERROR + axis] = position - setpoint if aimed else 0
        position *= state[_SIGN + axis]
        return self._tracking.measure(axis, (position >> 16) & 0xFFFF, position & 0xFFFF)

    def stay(self, axis: int) -> None:
        """Make the count last measured the target."""
        self.target[2 * axis] = self._actual[2 * axis]
        self.target[2 * axis + 1] = self._actual[2 * axis + 1]

    def set_position(self, axis: int, position: int) -> None:
        """Move the zero, so that the count last measured is `position`."""
        self._position[axis] = self._pulses[axis] = position
        self._scale(self._pulses, axis, axis + 1)
        at = 2 * axis
        sign = self._state[_SIGN + axis]
        low = self._actual[at] - sign * self.scaled[at]
        self._zero[at] = low & 0xFFFF
        self._zero[at + 1] = (self._actual[at + 1] - sign * self.scaled[at + 1] + (low >> 16)) & 0xFFFF
