"""A stretch of motion as the player samples it: a pose for any time, going forwards."""

import math
from collections.abc import Iterator, Sequence
from typing import Protocol

from openmbox.client.packets import OUTPUTS_OFF, Outputs
from openmbox.client.status import Limits
from openmbox.rides.ride import Point
from openmbox.rides.shapes import ease

# The peaks of `ease`, for a distance of 1 in a time of 1.
_PEAK_SPEED = 1.875
_PEAK_ACCELERATION = 5.7735
# 50 mm/s and 250 mm/s2 on the usual cylinder, or half of the box's limits if that is less.
_GENTLE_PULSES_PER_S = 100_000
_GENTLE_PULSES_PER_S2 = 500_000


class Track(Protocol):
    duration_ms: float

    def at(self, time_ms: float) -> tuple[list[int], Outputs]:
        """Pulses for every axis of the box, and the outputs."""


class Glide:
    """From rest to rest, all axes together. `least_ms` can only make it slower."""

    def __init__(self, start: Sequence[int], end: Sequence[int], limits: Limits, least_ms: float = 0) -> None:
        self._ways = [(here, there - here) for here, there in zip(start, end, strict=True)]
        self.duration_ms = least_ms
        for (_, distance), axis in zip(self._ways, limits.axes, strict=True):
            speed = min(_GENTLE_PULSES_PER_S, axis.speed / 2)
            acceleration = min(_GENTLE_PULSES_PER_S2, axis.acceleration / 2)
            for_speed_s = _PEAK_SPEED * abs(distance) / speed
            for_ramp_s = math.sqrt(_PEAK_ACCELERATION * abs(distance) / acceleration)
            self.duration_ms = max(self.duration_ms, 1000 * for_speed_s, 1000 * for_ramp_s)

    def at(self, time_ms: float) -> tuple[list[int], Outputs]:
        share = ease(time_ms / self.duration_ms) if time_ms < self.duration_ms else 1
        return [round(here + share * distance) for here, distance in self._ways], OUTPUTS_OFF


class RideTrack:
    """Straight lines between a ride's points. Axes that the ride lacks stay at `pose`."""

    def __init__(
        self,
        points: Iterator[Point],
        duration_ms: float,
        axes: Sequence[int],
        scales: Sequence[float],
        pose: Sequence[int],
    ) -> None:
        self.duration_ms = duration_ms
        self._points = points
        self._places = [(number - 1, scale) for number, scale in zip(axes, scales, strict=True)]
        self._pose = list(pose)
        self._before = self._after = next(points)

    def at(self, time_ms: float) -> tuple[list[int], Outputs]:
        while self._after.time_ms <= time_ms:
            self._before, self._after = self._after, next(self._points, self._after)
            if self._before is self._after:
                break
        before, after = self._before, self._after
        share = (time_ms - before.time_ms) / ((after.time_ms - before.time_ms) or math.inf)
        pose = self._pose.copy()
        for (index, scale), here, there in zip(self._places, before.positions, after.positions, strict=True):
            pose[index] = round((here + share * (there - here)) * scale)
        return pose, before.outputs
