"""The last word on every setpoint: bounded speed and acceleration, and always able to stop in time.

Speeds are whole pulses a tick, so the bounds hold exactly on what the drives receive. Each bound
slows all axes by one factor, so that the platform keeps its attitude.
"""

from mbox.compat import Ints, const, ints, micropython, ptr32
from mbox.settings import MAX_AXES, Settings

_LONGEST_RAMP_TICKS = const(2047)
_FACTOR_BITS = const(14)


class Limiter:
    def __init__(self, settings: Settings, position: Ints) -> None:
        self._settings = settings
        self._axis_count = settings.axis_count
        self.position = position
        self.speed = ints(MAX_AXES)
        self.max_speed = ints(MAX_AXES)
        self.max_speed_change = ints(MAX_AXES)
        self.braking_ms = 0  # from full speed, on the slowest axis
        self.moving = False
        self.limiting = False
        self._last_target = ints(MAX_AXES)
        self._lowest = ints(MAX_AXES)
        self._highest = ints(MAX_AXES)
        self._wanted = ints(MAX_AXES)
        self._room = ints(MAX_AXES)
        self._cap = ints(MAX_AXES)

    def configure(self) -> None:
        """Take over the limits. Only at rest: a gentler ramp could not stop a move that is under way."""
        settings = self._settings
        rate_hz = settings.rate_hz
        self.braking_ms = 0
        for axis in range(self._axis_count):
            # 500 / 3 pulses a second for each rpm.
            speed = max(settings.speed_limit_rpm[axis] * 500 // (3 * rate_hz), 1)
            change = settings.acceleration_rpm_per_s[axis] * 500 // (3 * rate_hz * rate_hz)
            change = max(min(change, speed), speed // _LONGEST_RAMP_TICKS + 1)
            self.max_speed[axis] = speed
            self.max_speed_change[axis] = change
            self.braking_ms = max(self.braking_ms, speed * 1000 // (change * rate_hz) + 1)

    def rest(self) -> None:
        """Stand at `position`, which the drives may just have set."""
        for axis in range(self._axis_count):
            self.speed[axis] = 0
            self._last_target[axis] = self._lowest[axis] = self._highest[axis] = self.position[axis]
        self.moving = self.limiting = False

    def follow(self, target: Ints, lowest: Ints, highest: Ints) -> None:
        """One tick towards a moving target, able to stop between it and the bounds of where it is going."""
        lagging = self._find_lag()
        if lagging:
            self._cap_to_stop()
            _scale(self._wanted, self._cap, self._axis_count)
        self._add_target_speed(target, lowest, highest)
        self._cap_to_stop()
        slowed = _scale(self._wanted, self._cap, self._axis_count)
        self.limiting = bool(self._accelerate() | slowed | lagging)

    def brake(self) -> None:
        for axis in range(self._axis_count):
            self._wanted[axis] = 0
        self._accelerate()
        self.limiting = False

    def _accelerate(self) -> int:
        _add(self._wanted, self.speed, -1, self._axis_count)
        slowed = _scale(self._wanted, self.max_speed_change, self._axis_count)
        _add(self._wanted, self.speed, 1, self._axis_count)
        if slowed:
            # Sharing one factor may leave an axis braking too gently for its own bound.
            self._find_room()
            self._cap_to_stop()
            self._brake_to_cap()
        self.moving = self._move() != 0
        return slowed

    @micropython.viper
    def _find_lag(self) -> int:
        position = ptr32(self.position)
        last_target = ptr32(self._last_target)
        wanted = ptr32(self._wanted)
        room = ptr32(self._room)
        lagging = 0
        for axis in range(int(self._axis_count)):
            lag = last_target[axis] - position[axis]
            wanted[axis] = lag
            room[axis] = lag if lag >= 0 else 0 - lag
            if lag:
                lagging = 1
        return lagging

    @micropython.viper
    def _add_target_speed(self, target: ptr32, lowest: ptr32, highest: ptr32) -> object:
        last_target = ptr32(self._last_target)
        low = ptr32(self._lowest)
        high = ptr32(self._highest)
        wanted = ptr32(self._wanted)
        for axis in range(int(self._axis_count)):
            now = target[axis]
            wanted[axis] = wanted[axis] + now - last_target[axis]
            last_target[axis] = now
            low[axis] = lowest[axis] if lowest[axis] < now else now
            high[axis] = highest[axis] if highest[axis] > now else now
        self._find_room()

    @micropython.viper
    def _find_room(self) -> object:
        """The distance to the bound in the direction of each wanted speed."""
        position = ptr32(self.position)
        low = ptr32(self._lowest)
        high = ptr32(self._highest)
        wanted = ptr32(self._wanted)
        room = ptr32(self._room)
        for axis in range(int(self._axis_count)):
            distance = high[axis] - position[axis] if wanted[axis] >= 0 else position[axis] - low[axis]
            room[axis] = distance if distance > 0 else 0

    @micropython.viper
    def _cap_to_stop(self) -> object:
        """The highest speed, up to the wanted one, from which each axis stops within its room."""
        wanted = ptr32(self._wanted)
        rooms = ptr32(self._room)
        cap = ptr32(self._cap)
        max_speed = ptr32(self.max_speed)
        max_change = ptr32(self.max_speed_change)
        for axis in range(int(self._axis_count)):
            speed = wanted[axis] if wanted[axis] >= 0 else 0 - wanted[axis]
            if speed > max_speed[axis]:
                speed = max_speed[axis]
            change = max_change[axis]
            room = rooms[axis]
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
            cap[axis] = speed

    @micropython.viper
    def _brake_to_cap(self) -> object:
        wanted = ptr32(self._wanted)
        cap = ptr32(self._cap)
        speed = ptr32(self.speed)
        max_change = ptr32(self.max_speed_change)
        for axis in range(int(self._axis_count)):
            sign = 1 if wanted[axis] >= 0 else -1
            slowest = speed[axis] * sign - max_change[axis]
            wanted[axis] = sign * (cap[axis] if cap[axis] > slowest else slowest)

    @micropython.viper
    def _move(self) -> int:
        position = ptr32(self.position)
        speed = ptr32(self.speed)
        wanted = ptr32(self._wanted)
        moving = 0
        for axis in range(int(self._axis_count)):
            speed[axis] = wanted[axis]
            position[axis] = position[axis] + wanted[axis]
            moving |= wanted[axis]
        return moving


@micropython.viper
def _add(values: ptr32, others: ptr32, sign: int, count: int) -> object:
    for axis in range(count):
        values[axis] = values[axis] + sign * others[axis]


@micropython.viper
def _scale(values: ptr32, caps: ptr32, count: int) -> int:
    """Shrink all values by the one factor that brings each within its cap. Returns 1 if any shrank."""
    shift = -1
    for axis in range(count):
        size = values[axis] if values[axis] >= 0 else 0 - values[axis]
        if size > caps[axis]:
            if shift < 0:
                shift = 0
            # An axis with no room left just stands, and does not hold the others back.
            while caps[axis] > 0 and size >> shift > 2 * caps[axis]:
                shift += 1
    if shift < 0:
        return 0
    factor = 1 << _FACTOR_BITS
    for axis in range(count):
        size = (values[axis] if values[axis] >= 0 else 0 - values[axis]) >> shift
        if size > caps[axis] and caps[axis] > 0:
            needed = ((caps[axis] << _FACTOR_BITS) + size - 1) // size
            if needed < factor:
                factor = needed
    for axis in range(count):
        size = (values[axis] if values[axis] >= 0 else 0 - values[axis]) >> shift
        if caps[axis] > 0:
            size = (size * factor + (1 << _FACTOR_BITS - 1)) >> _FACTOR_BITS
        if size > caps[axis]:
            size = caps[axis]
        values[axis] = size if values[axis] >= 0 else 0 - size
    return 1
