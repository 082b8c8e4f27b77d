"""The last word on every setpoint: bounded speed and acceleration, and always able to stop in time.

Speeds are whole pulses a tick, so the bounds hold exactly on what the drives receive. Each bound
slows all axes by one factor, so that the platform keeps its attitude.
"""

from mbox.compat import Ints, const, ints, micropython, ptr32, run_of
from mbox.settings import Settings

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any as object  # the only name that viper accepts for "anything"

_LONGEST_RAMP_TICKS = const(2047)
_FACTOR_BITS = const(14)

# Runs of Limiter._state, each with a word for every axis, and then a single word.
_POSITION = const(0)
_SPEED = const(12)
_MAX_SPEED = const(24)
_MAX_CHANGE = const(36)
_LAST_TARGET = const(48)
_LOWEST = const(60)  # between these, each axis must be able to stop
_HIGHEST = const(72)
_WANTED = const(84)  # the speed, as the bounds shape it
_CAP = const(96)
_CHANGE = const(108)
_SPEED_BEFORE = const(120)
_AXIS_COUNT = const(132)


class Limiter:
    def __init__(self, settings: Settings, position: Ints) -> None:
        self._settings = settings
        self._state = state = ints(_AXIS_COUNT + 1)
        state[_AXIS_COUNT] = settings.axis_count
        self.position = position
        self.max_speed = run_of(state, _MAX_SPEED)
        self.max_speed_change = run_of(state, _MAX_CHANGE)
        self.braking_ms = 0  # from full speed, on the slowest axis
        self.moving = self.limiting = False

    def configure(self) -> None:
        """Take over the limits. Only at rest: a gentler ramp could not stop a move that is under way."""
        settings = self._settings
        rate_hz = settings.rate_hz
        self.braking_ms = 0
        for axis in range(settings.axis_count):
            # 500 / 3 pulses a second for each rpm.
            speed = max(settings.speed_limit_rpm[axis] * 500 // (3 * rate_hz), 1)
            change = settings.acceleration_rpm_per_s[axis] * 500 // (3 * rate_hz * rate_hz)
            change = max(min(change, speed), speed // _LONGEST_RAMP_TICKS + 1)
            self.max_speed[axis] = speed
            self.max_speed_change[axis] = change
            self.braking_ms = max(self.braking_ms, speed * 1000 // (change * rate_hz) + 1)

    def rest(self) -> None:
        """Stand at `position`, which the drives may just have set."""
        state = self._state
        for axis in range(state[_AXIS_COUNT]):
            state[_SPEED + axis] = 0
            state[_POSITION + axis] = state[_LAST_TARGET + axis] = self.position[axis]
            state[_LOWEST + axis] = state[_HIGHEST + axis] = self.position[axis]
        self.moving = self.limiting = False

    @micropython.viper
    def follow(self, target: ptr32, lowest: ptr32, highest: ptr32) -> bool:
        """One tick towards a moving target, able to stop between it and the bounds of where it is going.

        True while it moves or lags.
        """
        numbers = self._state
        state = ptr32(numbers)
        lagging = 0
        for axis in range(state[_AXIS_COUNT]):
            last = state[_LAST_TARGET + axis]
            state[_LOWEST + axis] = last
            state[_HIGHEST + axis] = last
            state[_WANTED + axis] = last = last - state[_POSITION + axis]
            lagging |= last
        if lagging:
            _cap_to_stop(numbers)
            _scale(numbers, _WANTED, _CAP)
        for axis in range(state[_AXIS_COUNT]):
            now = target[axis]
            state[_WANTED + axis] += now - state[_LAST_TARGET + axis]
            state[_LAST_TARGET + axis] = now
            state[_LOWEST + axis] = lowest[axis] if lowest[axis] < now else now
            state[_HIGHEST + axis] = highest[axis] if highest[axis] > now else now
        if _cap_to_stop(numbers):
            lagging = int(_scale(numbers, _WANTED, _CAP))
        return bool(self._accelerate(numbers, lagging != 0))

    def retract(self) -> None:
        """Take back the last `follow`, whose setpoints have not been sent. `brake` must come next."""
        state = self._state
        for axis in range(state[_AXIS_COUNT]):
            state[_POSITION + axis] -= state[_SPEED + axis]
            state[_SPEED + axis] = state[_SPEED_BEFORE + axis]

    def brake(self) -> None:
        state = self._state
        for axis in range(state[_AXIS_COUNT]):
            state[_WANTED + axis] = 0
        self._accelerate(state, False)
        self.limiting = False

    @micropython.viper
    def _accelerate(self, numbers: object, limiting: bool) -> bool:
        state = ptr32(numbers)
        sudden = False
        for axis in range(state[_AXIS_COUNT]):
            state[_CHANGE + axis] = change = state[_WANTED + axis] - state[_SPEED + axis]
            if (change if change >= 0 else 0 - change) > state[_MAX_CHANGE + axis]:
                sudden = True
        if sudden:
            limiting = True
            _soften(numbers)
        position = ptr32(self.position)
        moving = 0
        for axis in range(state[_AXIS_COUNT]):
            state[_SPEED_BEFORE + axis] = state[_SPEED + axis]
            state[_SPEED + axis] = change = state[_WANTED + axis]
            moving |= change
            state[_POSITION + axis] = change = state[_POSITION + axis] + change
            position[axis] = change
        self.moving = moving != 0
        self.limiting = limiting
        return moving != 0 or limiting


@micropython.viper
def _soften(numbers: object) -> object:
    """Bring the change of speed within its bound."""
    state = ptr32(numbers)
    _scale(numbers, _CHANGE, _MAX_CHANGE)
    for axis in range(state[_AXIS_COUNT]):
        state[_WANTED + axis] = state[_SPEED + axis] + state[_CHANGE + axis]
    # Sharing one factor may leave an axis braking too gently for its own room.
    _cap_to_stop(numbers)
    for axis in range(state[_AXIS_COUNT]):
        sign = 1 if state[_WANTED + axis] >= 0 else -1
        slowest = state[_SPEED + axis] * sign - state[_MAX_CHANGE + axis]
        state[_WANTED + axis] = sign * (state[_CAP + axis] if state[_CAP + axis] > slowest else slowest)


@micropython.viper
def _cap_to_stop(state: ptr32) -> bool:
    """The highest speed, up to the wanted one, from which each axis stops in time. True if any is lower."""
    capped = False
    for axis in range(state[_AXIS_COUNT]):
        speed = state[_WANTED + axis]
        room = state[_HIGHEST + axis] - state[_POSITION + axis]
        if speed < 0:
            speed = 0 - speed
            room = state[_POSITION + axis] - state[_LOWEST + axis]
        if room < 0:
            room = 0
        if speed > state[_MAX_SPEED + axis]:
            speed = state[_MAX_SPEED + axis]
            capped = True
        change = state[_MAX_CHANGE + axis]
        ticks = speed // change if speed > change else 0
        # Braking covers speed + (speed - change) + ... over ticks + 1 terms.
        if (ticks + 1) * speed - change * (ticks * (ticks + 1) >> 1) > room:
            most = ticks
            ticks = 0
            while ticks < most:
                trial = (ticks + most + 1) >> 1
                if change * (trial * (trial + 1) >> 1) <= room:
                    ticks = trial
                else:
                    most = trial - 1
            speed = (room + change * (ticks * (ticks + 1) >> 1)) // (ticks + 1)
            capped = True
        state[_CAP + axis] = speed
    return capped


@micropython.viper
def _scale(state: ptr32, values: int, caps: int) -> int:
    """Shrink a run by the one factor that brings each value within its cap. Returns 1.

    An axis whose cap is zero just stands, and does not hold the others back.
    """
    shift = 0
    for axis in range(state[_AXIS_COUNT]):
        size = state[values + axis]
        cap = state[caps + axis]
        while cap > 0 and (size if size >= 0 else 0 - size) >> shift > 2 * cap:
            shift += 1
    factor = 1 << _FACTOR_BITS
    for axis in range(state[_AXIS_COUNT]):
        size = state[values + axis]
        size = (size if size >= 0 else 0 - size) >> shift
        cap = state[caps + axis]
        if cap > 0 and size * factor > cap << _FACTOR_BITS:
            factor = ((cap << _FACTOR_BITS) + size - 1) // size
    for axis in range(state[_AXIS_COUNT]):
        value = state[values + axis]
        size = state[caps + axis]
        if size:
            cap = size
            size = ((value if value >= 0 else 0 - value) >> shift) * factor + (1 << _FACTOR_BITS - 1)
            size = size >> _FACTOR_BITS if size >> _FACTOR_BITS < cap else cap
        state[values + axis] = size if value >= 0 else 0 - size
    return 1
