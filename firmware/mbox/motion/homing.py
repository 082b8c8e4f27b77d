"""The search for each axis's reference, for drives that take a speed and report position and load."""

from mbox.compat import const, ints
from mbox.settings import HOME_ON_STOP, HOME_OUT_THEN_DOWN, HOME_UP_TO_INPUT, MAX_AXES, Settings

_RPM_US_PER_PULSE = const(6000)
_PULSES_PER_RPM_S = const(167)
_LONGEST_RAMP_US = const(80_000)  # keeps the product with the acceleration a small integer

_STALL_US = const(40_000)
_START_US = const(60_000)  # on top, for a drive to get going under a heavy load
_GIVE_UP_US = const(1_500_000)  # no progress, and no sign of a stop either
_BACKWARDS_PULSES = const(2000)

_BACKING_OFF = const(0)
_TURNING = const(1)
_SEARCHING = const(2)
_ARRIVING = const(3)


class SpeedRamps:
    """The commanded speed of each axis, positive up, and the distance that it adds up to."""

    def __init__(self, settings: Settings) -> None:
        self.rpm = ints(MAX_AXES)
        self.travelled = ints(MAX_AXES)  # pulses; the user zeroes it
        self._settings = settings
        self._milli_rpm = ints(MAX_AXES)
        self._remainder = ints(MAX_AXES)

    def integrate(self, axis: int, elapsed_us: int) -> None:
        distance = self.rpm[axis] * elapsed_us + self._remainder[axis]
        self.travelled[axis] += distance // _RPM_US_PER_PULSE
        self._remainder[axis] = distance % _RPM_US_PER_PULSE

    def approach(self, axis: int, rpm: int, elapsed_us: int) -> None:
        """Go towards `rpm`, within the speed and acceleration limits."""
        settings = self._settings
        limit = settings.speed_limit_rpm[axis]
        most = settings.acceleration_rpm_per_s[axis] * (min(elapsed_us, _LONGEST_RAMP_US) // 100) // 10
        speed = self._milli_rpm[axis]
        speed += max(-most, min(most, max(-limit, min(limit, rpm)) * 1000 - speed))
        self._milli_rpm[axis] = speed
        self.rpm[axis] = speed // 1000 if speed > 0 else -(-speed // 1000)

    def halt(self, axis: int) -> None:
        """No ramp: for an axis that stands already, or has failed."""
        self.rpm[axis] = self._milli_rpm[axis] = 0


class Homing:
    """Call `steer` with each new position of an axis in `pending`, until that mask is 0.

    Each axis then rests on its reference. Every search is bounded in distance and in time.
    """

    def __init__(self, settings: Settings, ramps: SpeedRamps) -> None:
        self.pending = 0
        self._settings = settings
        self._ramps = ramps
        self._stage = bytearray(MAX_AXES)
        self._rpm = ints(MAX_AXES)
        self._start = ints(MAX_AXES)
        self._anchor = ints(MAX_AXES)  # where progress was last seen
        self._anchor_travelled = ints(MAX_AXES)
        self._still_us = ints(MAX_AXES)

    def start(self, axis: int, position: int) -> None:
        method = self._settings.homing_method[axis]
        self.pending |= 1 << axis
        if method == HOME_OUT_THEN_DOWN:
            self._begin(axis, position, _BACKING_OFF, 1)
        else:
            self._begin(axis, position, _SEARCHING, 1 if method == HOME_UP_TO_INPUT else -1)

    def steer(self, axis: int, position: int, at_stop: bool, inputs: int, elapsed_us: int) -> bool:
        """Set the axis's speed; false if the search has failed.

        `at_stop` is the drive's own evidence: the homing load, or its limit switch.
        """
        stage = self._stage[axis]
        if stage == _TURNING or stage == _ARRIVING:
            self._ramps.approach(axis, 0, elapsed_us)
            if self._ramps.rpm[axis] == 0:
                if stage == _TURNING:
                    self._begin(axis, position, _SEARCHING, -1)
                else:
                    self.pending &= ~(1 << axis)
            return True

        settings = self._settings
        by_input = settings.homing_method[axis] != HOME_ON_STOP
        stopped = self._stalled(axis, position, elapsed_us) and at_stop
        if stopped:
            self._ramps.halt(axis)
        if stage == _BACKING_OFF:
            if stopped or position >= self._start[axis] + settings.homing_back_off_pulses:
                self._stage[axis] = _TURNING
        elif inputs & settings.homing_input[axis] if by_input else stopped:
            self._stage[axis] = _ARRIVING
        elif stopped:
            return False
        if self._stage[axis] != stage:
            self._ramps.approach(axis, 0, elapsed_us)
            return True
        self._ramps.approach(axis, self._rpm[axis], elapsed_us)
        return self._within_bounds(axis, position)

    def _begin(self, axis: int, position: int, stage: int, direction: int) -> None:
        settings = self._settings
        self._stage[axis] = stage
        self._rpm[axis] = direction * min(settings.homing_speed_rpm, settings.speed_limit_rpm[axis])
        self._start[axis] = self._anchor[axis] = position
        self._ramps.travelled[axis] = self._anchor_travelled[axis] = 0
        self._still_us[axis] = -_START_US

    def _stalled(self, axis: int, position: int, elapsed_us: int) -> bool:
        """Whether the axis was told to go the whole tolerance, and went less than a quarter of it."""
        rpm = self._rpm[axis]
        travelled = self._ramps.travelled[axis]
        window = min(self._settings.homing_tolerance_pulses, abs(rpm) * _PULSES_PER_RPM_S // 5)
        progress = position - self._anchor[axis]
        if (progress if rpm > 0 else -progress) > window // 4:
            self._anchor[axis] = position
            self._anchor_travelled[axis] = travelled
            self._still_us[axis] = 0
            return False
        self._still_us[axis] += elapsed_us
        return self._still_us[axis] >= _STALL_US and abs(travelled - self._anchor_travelled[axis]) >= window

    def _within_bounds(self, axis: int, position: int) -> bool:
        settings = self._settings
        rpm = self._rpm[axis]
        if self._stage[axis] == _BACKING_OFF:
            limit = settings.homing_back_off_pulses
        else:
            limit = settings.homing_travel_up_pulses if rpm > 0 else settings.homing_travel_pulses
        progress = position - self._start[axis]
        return (
            -_BACKWARDS_PULSES < (progress if rpm > 0 else -progress) <= limit
            and self._still_us[axis] < _GIVE_UP_US
            and abs(self._ramps.travelled[axis]) // 2 - abs(rpm) * _PULSES_PER_RPM_S < limit
        )
