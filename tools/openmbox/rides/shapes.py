"""Rides that are computed: one pose, and a sine."""

import math
from collections.abc import Iterable, Iterator, Mapping

from openmbox.client.packets import OUTPUTS_OFF
from openmbox.client.status import AXIS_LETTERS
from openmbox.rides.ride import LONGEST_RIDE_MS, Point, RideError, Unit

_STEP_MS = 10
_HIGHEST_FREQUENCY_HZ = 10  # ten points to a cycle
_FADE_MS = 1000


def ease(share: float) -> float:
    """From 0 to 1 with no speed and no acceleration at either end: the minimum-jerk curve."""
    return share**3 * (10 - 15 * share + 6 * share**2)


def _sorted_axes(axes: Iterable[int]) -> tuple[int, ...]:
    numbers = tuple(sorted(set(axes)))
    if not numbers or numbers[0] < 1 or numbers[-1] > len(AXIS_LETTERS):
        raise RideError(f"name at least one axis, from 1 to {len(AXIS_LETTERS)}")
    return numbers


class Pose:
    """A ride of one point, by axis number. The player's lead-in is the move."""

    name = "the move"

    def __init__(self, positions: Mapping[int, float], unit: Unit = Unit.PULSE) -> None:
        self.axes = _sorted_axes(positions)
        self.units = (Unit(unit),) * len(self.axes)
        self._positions = [positions[number] for number in self.axes]

    def points(self) -> Iterator[Point]:
        yield Point(0, self._positions, OUTPUTS_OFF)


class Sine:
    """A sine about `centre` that fades in and out. Each axis lags the one before by `phase_deg`."""

    name = "the sine"

    def __init__(
        self,
        axes: Iterable[int],
        *,
        centre: float,
        amplitude: float,
        frequency_hz: float,
        duration_s: float,
        phase_deg: float = 0.0,
        unit: Unit = Unit.PULSE,
    ) -> None:
        if not 0 < frequency_hz <= _HIGHEST_FREQUENCY_HZ:
            raise RideError(f"the frequency must be above 0 and at most {_HIGHEST_FREQUENCY_HZ} Hz")
        if not 2 * _STEP_MS <= duration_s * 1000 <= LONGEST_RIDE_MS:
            raise RideError("the duration must be from 0.02 s to 24 hours")
        if not math.isfinite(centre + amplitude + phase_deg):
            raise RideError("the centre, amplitude and phase must be finite")
        self.axes = _sorted_axes(axes)
        self.units = (Unit(unit),) * len(self.axes)
        self._centre, self._amplitude, self._frequency_hz = centre, amplitude, frequency_hz
        self._lags = [math.radians(phase_deg) * index for index in range(len(self.axes))]
        self._duration_ms = round(duration_s * 1000 / _STEP_MS) * _STEP_MS

    def points(self) -> Iterator[Point]:
        fade_ms = min(_FADE_MS, self._duration_ms / 2)
        for time_ms in range(0, self._duration_ms + 1, _STEP_MS):
            size = self._amplitude * ease(min(time_ms, self._duration_ms - time_ms, fade_ms) / fade_ms)
            angle = math.tau * self._frequency_hz * time_ms / 1000
            yield Point(
                time_ms, [self._centre + size * math.sin(angle - lag) for lag in self._lags], OUTPUTS_OFF
            )
