"""Measure a ride, and hold it to a box's limits."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from openmbox.client.packets import POSITION_LIMIT
from openmbox.client.status import AXIS_LETTERS, AxisLimits, Limits
from openmbox.rides.ride import Point, Ride, RideError, Unit

# Rounding in a file must not refuse a ride that was made to touch a limit.
_TRAVEL_SLACK_PULSES = 0.5
_RATE_SLACK = 1.001
_NO_LIMITS = AxisLimits(None, None, math.inf, math.inf)


@dataclass
class AxisSummary:
    """In the ride's own unit, and seconds."""

    axis: str
    unit: Unit
    lowest: float = math.inf
    highest: float = -math.inf
    peak_speed: float = 0.0
    peak_acceleration: float = 0.0


@dataclass
class Summary:
    axes: list[AxisSummary]
    frames: int = 0
    duration_s: float = 0.0
    uses_outputs: bool = False


def pulses_per_unit(ride: Ride, limits: Limits) -> list[float]:
    return [limits.pulses_per_mm if unit is Unit.MM else 1 for unit in ride.units]


class Inspection:
    """One pass over a ride. `points` hands on each point only after it has been checked."""

    def __init__(self, ride: Ride, limits: Limits | None) -> None:
        self._ride = ride
        self._limits = [_NO_LIMITS] * len(ride.axes)
        self._scales: list[float] = [1] * len(ride.axes)
        letters = [AXIS_LETTERS[number - 1] for number in ride.axes]
        self.summary = Summary([AxisSummary(*pair) for pair in zip(letters, ride.units, strict=True)])
        self.first_speeds = self.last_speeds = [0.0] * len(ride.axes)
        self.outputs_used: set[str] = set()
        if limits:
            if max(ride.axes) > len(limits.axes):
                raise RideError(
                    f"{ride.name} moves axis {max(ride.axes)} ({AXIS_LETTERS[max(ride.axes) - 1]}), "
                    f"but the box has {len(limits.axes)} axes"
                )
            self._limits = [limits.axes[number - 1] for number in ride.axes]
            self._scales = pulses_per_unit(ride, limits)

    def points(self) -> Iterator[Point]:
        summary = self.summary
        previous: Point | None = None
        speeds = [0.0] * len(summary.axes)
        step_s = math.inf  # no acceleration is known before the second step
        for point in self._ride.points():
            previous_step_s = step_s
            if previous:
                step_s = (point.time_ms - previous.time_ms) / 1000
            around_s = (step_s + previous_step_s) / 2
            before = (previous or point).positions
            for index, axis in enumerate(summary.axes):
                position = point.positions[index]
                speed = (position - before[index]) / step_s
                acceleration = abs(speed - speeds[index]) / around_s
                speeds[index] = speed
                # Only a new extreme can be the first to break a limit.
                if not (
                    axis.lowest <= position <= axis.highest
                    and abs(speed) <= axis.peak_speed
                    and acceleration <= axis.peak_acceleration
                ):
                    self._take_extreme(point, index, abs(speed), acceleration)
            summary.frames += 1
            if summary.frames == 2:
                self.first_speeds, self.last_speeds = speeds.copy(), speeds
            if not previous or point.outputs is not previous.outputs:
                self.outputs_used.update(point.outputs.names_on)
                summary.uses_outputs = bool(self.outputs_used)
            summary.duration_s = point.time_ms / 1000
            previous = point
            yield point
        if not previous:
            raise RideError(f"{self._ride.name} is empty")

    def _take_extreme(self, point: Point, index: int, speed: float, acceleration: float) -> None:
        axis, limits, scale = self.summary.axes[index], self._limits[index], self._scales[index]
        position = point.positions[index]
        lowest = -POSITION_LIMIT if limits.lowest is None else limits.lowest
        highest = POSITION_LIMIT if limits.highest is None else limits.highest
        if not position * scale >= lowest - _TRAVEL_SLACK_PULSES:
            raise self._breach(point, axis, "goes down to", position, lowest / scale, "")
        if position * scale > highest + _TRAVEL_SLACK_PULSES:
            raise self._breach(point, axis, "goes up to", position, highest / scale, "")
        if speed * scale > limits.speed * _RATE_SLACK:
            raise self._breach(point, axis, "moves at", speed, limits.speed / scale, "/s")
        if acceleration * scale > limits.acceleration * _RATE_SLACK:
            raise self._breach(
                point, axis, "accelerates at", acceleration, limits.acceleration / scale, "/s2"
            )
        axis.lowest, axis.highest = min(axis.lowest, position), max(axis.highest, position)
        axis.peak_speed = max(axis.peak_speed, speed)
        axis.peak_acceleration = max(axis.peak_acceleration, acceleration)

    def _breach(
        self, point: Point, axis: AxisSummary, verb: str, value: float, limit: float, per: str
    ) -> RideError:
        place = f"{self._ride.name}, line {point.line}" if point.line else self._ride.name
        unit = f"{axis.unit}{per}"
        return RideError(
            f"{place}: axis {axis.axis} {verb} {round(value, 3):.10g} {unit}, "
            f"beyond the box's limit of {round(limit, 3):.10g} {unit}"
        )


def check_ride(ride: Ride, limits: Limits | None = None) -> Summary:
    """Read a whole ride. Raises RideError at the first point that is broken or beyond `limits`."""
    inspection = Inspection(ride, limits)
    for _ in inspection.points():
        pass
    return inspection.summary
