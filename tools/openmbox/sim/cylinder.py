"""An electric cylinder under a servo loop. It is solved in closed form when read, so it has no time step."""

import math

from openmbox.sim.clock import VirtualClock

PULSES_PER_MM = 2000
PULSES_PER_TURN = 10000
STROKE_PULSES = 400 * PULSES_PER_MM
PEAK_LOAD_PERMILLE = 3000
_PERMILLE_PER_PULSE = 2.5  # how hard the loop pushes for each pulse that it is held back
_WIND_UP_PULSES = PEAK_LOAD_PERMILLE / _PERMILLE_PER_PULSE


def pulses_per_s(rpm: float) -> float:
    return rpm * PULSES_PER_TURN / 60


class Cylinder:
    """Positions are pulses above the lower hard stop, and speeds are pulses a second, positive up.

    A drive moves the reference. The rod follows it with a first-order lag, within its top speed.
    """

    def __init__(
        self, clock: VirtualClock, position: float = 0, *, reverse: bool = False, rotary: bool = False
    ) -> None:
        self.clock = clock
        self.direction = -1 if reverse else 1  # which way the motor turns to go up
        self.rotary = rotary  # no hard stops
        self.lag_s = 0.008
        self.top_speed = pulses_per_s(3600)
        self.weight_permille = 0 if rotary else 200
        self.sink_speed = 0.0  # without torque; 0 is a motor with a brake
        self.limit_switch: float | None = None  # at or below it, the drive goes no further down
        self._position = self._reference = self._goal = float(position)
        self._rate = 0.0  # of the reference, until it reaches the goal
        self._speed = 0.0
        self._powered = self._jammed = self._blocked = False
        self._time_us = clock.time_us

    @property
    def position(self) -> float:
        self._catch_up()
        return self._position

    @property
    def speed(self) -> float:
        self._catch_up()
        return self._speed

    @property
    def reference(self) -> float:
        self._catch_up()
        return self._reference

    @property
    def powered(self) -> bool:
        return self._powered

    @property
    def on_limit_switch(self) -> bool:
        return self.limit_switch is not None and self.position <= self.limit_switch

    @property
    def load_permille(self) -> float:
        """Motor torque against its rating, positive up."""
        self._catch_up()
        if not self._powered:
            return 0
        load = self.weight_permille + 100 * self._speed / self.top_speed
        if self._blocked and (self._jammed or not self.on_limit_switch):
            load += (self._reference - self._position) * _PERMILLE_PER_PULSE
        return max(-PEAK_LOAD_PERMILLE, min(PEAK_LOAD_PERMILLE, load))

    def jam(self, jammed: bool = True) -> None:
        self._catch_up()
        self._jammed = jammed

    def hold(self) -> None:
        """Apply torque and stay here."""
        self._catch_up()
        self._powered = True
        self._reference = self._goal = self._position
        self._rate = 0

    def release(self) -> None:
        """Take the torque off."""
        self._catch_up()
        self._powered = False

    def move_to(self, goal: float, speed: float) -> None:
        """Run the reference to `goal` at this unsigned speed."""
        self._catch_up()
        self._goal = goal
        self._rate = math.copysign(speed, goal - self._reference)

    def run(self, speed: float) -> None:
        """Keep this speed. Held back, the loop winds up as far as its peak torque."""
        self._catch_up()
        self._goal = math.copysign(math.inf, speed)
        self._rate = speed

    def _catch_up(self) -> None:
        seconds = (self.clock.time_us - self._time_us) / 1e6
        if seconds <= 0:
            return
        self._time_us = self.clock.time_us
        if not self._powered:
            self._settle(self._position - self.sink_speed * seconds, -self.sink_speed)
            return
        ramp_s = (self._goal - self._reference) / self._rate if self._rate else math.inf
        if ramp_s < seconds:
            self._follow(ramp_s)
            self._reference, self._rate = self._goal, 0
            seconds -= ramp_s
        self._follow(seconds)
        if self._blocked and math.isinf(self._goal):
            held_back = self._reference - self._position
            self._reference = self._position + max(-_WIND_UP_PULSES, min(_WIND_UP_PULSES, held_back))

    def _follow(self, seconds: float) -> None:
        """Advance while the reference keeps one rate."""
        rate, lag_s, top = self._rate, self.lag_s, self.top_speed
        error = self._reference - self._position
        self._reference += rate * seconds
        if self._blocked and error * rate < 0:  # it leaves the stop only once the reference is back
            waiting_s = min(seconds, -error / rate)
            error += rate * waiting_s
            seconds -= waiting_s
        if abs(error) > top * lag_s:  # flat out, until the error is back in the linear range
            speed = math.copysign(top, error)
            closing = speed - rate
            flat_out_s = min(seconds, (error - speed * lag_s) / closing) if closing * error > 0 else seconds
            error -= closing * flat_out_s
            seconds -= flat_out_s
        reach = top * seconds
        linear = rate * lag_s + (error - rate * lag_s) * math.exp(-seconds / lag_s)
        unmoved = error + rate * seconds
        error = max(unmoved - reach, min(unmoved + reach, linear))
        self._settle(self._reference - error, max(-top, min(top, error / lag_s)))

    def _settle(self, position: float, speed: float) -> None:
        """Move to `position`, unless something is in the way."""
        if self._jammed:
            reached = self._position
        elif self.rotary:
            reached = position
        else:
            floor = 0.0
            if self.limit_switch is not None and self._powered:
                floor = min(self.limit_switch, self._position)
            reached = max(floor, min(float(STROKE_PULSES), position))
        self._blocked = abs(reached - position) > 1e-6 or (
            self._blocked and abs(reached - self._position) < 1e-6
        )
        self._position = reached
        self._speed = 0 if self._blocked else speed
