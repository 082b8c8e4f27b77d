"""Judges the platform by what its drives hear and its rods do. It never looks into the controller."""

from collections import deque
from functools import partial
from itertools import pairwise

from host_tests.campaign.scenario import HOMING_RPM, ORIGIN_PULSES, STROKE_PULSES

_SAMPLE_MS = 8
_NEAR_PULSES = 60  # the test nudge of homing, and rounding
_CATCH_UP_MS = 300
_FOLLOWING_ERROR_PULSES = 10_000  # Fn 187
_FOLLOWING_LAG_MS = 60  # Fn 188
_SPEED_MARGIN = 1.08  # CanReg's mode 6 runs a sixteenth fast, and the rod feels each tick


def pulses_per_ms(rpm):
    return rpm / 6


class Witness:
    """`findings` has the first breach of each check, by the check's name."""

    def __init__(self, plant, scenario):
        self.findings = {}
        self.track = deque(maxlen=2000)  # (time in ms, heights)
        self.false_bottom = [0.0] * scenario.axes  # where else an axis may believe its hard stop to be
        self.top_speed = self._speed_limit = pulses_per_ms(scenario.speed_rpm)
        self.gap_ms = 0  # how long a drive may miss its setpoints, and still be sent on
        self.catch_up_pulses = 0.0  # the most that a drive had to make up by itself
        self.moved_ms = 0.0  # when a setpoint last differed from the one before
        self._plant = plant
        self._period_ms = scenario.period_ms
        self._jam_unseen_ms = _FOLLOWING_LAG_MS + 2 * scenario.poll_round_ms  # every other poll is a position
        self._most_change = pulses_per_ms(3000) / scenario.ramp_ms * scenario.period_ms**2 + 2  # of a step
        self._heard = [deque(maxlen=3) for _ in plant.drives]
        self._excused_until_ms = [0.0] * scenario.axes
        self._freed_at = {}
        for axis, drive in enumerate(plant.drives):
            drive.command_taps.append(partial(self._hear, axis))
        self._sample()

    @property
    def now_ms(self):
        return self._plant.clock.time_us / 1000

    def demand(self, holds, check, text):
        if not holds:
            self.findings.setdefault(check, f"at {self.now_ms:.1f} ms: {text}")

    def allow_only_homing(self, only):
        self.top_speed = pulses_per_ms(HOMING_RPM) * 1.5 if only else self._speed_limit

    def comes_free(self, axis):
        cylinder = self._plant.cylinders[axis]
        behind = abs(cylinder.reference - cylinder.position) if cylinder.powered else 0
        most = _FOLLOWING_ERROR_PULSES + self._speed_limit * self._jam_unseen_ms
        self.demand(behind <= most, "jump", f"axis {axis + 1} comes free {behind:.0f} pulses behind")
        self._freed_at[axis] = cylinder.position
        self._catches_up(axis, behind)

    def demand_still(self, since_ms, check):
        samples = [heights for time_ms, heights in self.track if time_ms >= since_ms]
        assert len(samples) > 5, "too short a watch"
        for axis, heights in enumerate(zip(*samples, strict=True)):
            moved = max(heights) - min(heights)
            text = f"axis {axis + 1} moved {moved:.0f} pulses since {since_ms:.0f} ms"
            self.demand(moved <= _NEAR_PULSES, check, text)

    def _catches_up(self, axis, pulses):
        if pulses > _NEAR_PULSES:
            self.catch_up_pulses = max(self.catch_up_pulses, pulses)
            self._excused_until_ms[axis] = self.now_ms + _CATCH_UP_MS

    def _sample(self):
        heights = [cylinder.position for cylinder in self._plant.cylinders]
        if self.track:
            then_ms, before = self.track[-1]
            for axis, height in enumerate(heights):
                speed = abs(height - before[axis]) / (self.now_ms - then_ms)
                if speed > self.top_speed * _SPEED_MARGIN and self.now_ms > self._excused_until_ms[axis]:
                    self.demand(False, "jump", f"rod {axis + 1} ran at {speed * 6:.0f} rpm")
        self.track.append((self.now_ms, heights))
        self._plant.clock.call_later(_SAMPLE_MS * 1000, self._sample)

    def _hear(self, axis, command):
        cylinder, heard, position = self._plant.cylinders[axis], self._heard[axis], command.position
        if not cylinder.powered:  # should it go there once it has torque, the samples of its rod will show
            heard.clear()
            return
        rod = cylinder.position
        last_ms, last = heard[-1] if heard else (-1e9, rod)
        ticks = max(1, round((self.now_ms - last_ms) / self._period_ms))
        self._check_travel(axis, position, last, rod)
        if abs(position - last) > 1:
            self.moved_ms = self.now_ms
        if ticks > 1 or abs(position - rod) <= _NEAR_PULSES < abs(position - last):
            heard.clear()
        heard.append((self.now_ms, position))
        if abs(position - rod) <= _NEAR_PULSES:
            return
        if (
            ticks > 1
            and axis in self._freed_at
            and (position - self._freed_at.pop(axis)) * (last - position) > 0
        ):
            return  # the jam ended just as it was noticed: the axis is held somewhere on its way
        step = abs(position - last)
        text = f"axis {axis + 1} was sent {step:.0f} pulses on, {self.now_ms - last_ms:.1f} ms after the last"
        self.demand(step <= self._speed_limit * ticks * self._period_ms + 1, "speed", text)
        if ticks > 1 and step > self._most_change:  # more than a first step from rest
            self.demand((ticks - 1) * self._period_ms <= self.gap_ms, "jump" if self.gap_ms else "tick", text)
            self._catches_up(axis, step)
        if len(heard) == 3:
            first, second = (after[1] - before[1] for before, after in pairwise(heard))
            text = f"the step of axis {axis + 1} went from {first:.0f} to {second:.0f} pulses"
            self.demand(abs(second - first) <= self._most_change, "acceleration", text)

    def _check_travel(self, axis, position, last, rod):
        """Below the origin, as after homing, an axis may only rise."""
        origin = self.false_bottom[axis] + ORIGIN_PULSES
        lowest = min(ORIGIN_PULSES, last, rod) - _NEAR_PULSES
        inside = lowest <= position <= origin + STROKE_PULSES + _NEAR_PULSES
        self.demand(inside, "travel", f"axis {axis + 1} was sent to {position:.0f}")
