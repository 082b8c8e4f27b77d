"""Moves the axes slowly to where the sliders stand."""

import math
import time
from collections.abc import Sequence

from openmbox.client.base import Client
from openmbox.client.errors import NotReadyError
from openmbox.client.packets import OUTPUTS_OFF
from openmbox.client.status import AxisLimits, State
from openmbox.errors import OpenmboxError
from openmbox.rides.stream import FRAME_MS, Stream

IDLE_S = 30

_SPEED_MM_S = 20
_RAMP_S = 0.2
_BLIND_REACH_MM = 20  # from the start, where the box knows no end of travel
# A mistyped scale in the box's settings must not make a jog fast. The usual cylinder has 2000 or 4000.
_MOST_PULSES_PER_MM = 4000
_FRAME_S = FRAME_MS / 1000
_LINGER_FRAMES = 30  # so that the pauses in a drag do not each end the stream
_SETTLE_S = 2.0
_LOOK_S = 0.05


class _Axis:
    """In pulses and seconds."""

    def __init__(self, start: int, limits: AxisLimits, pulses_per_mm: float) -> None:
        reach = round(_BLIND_REACH_MM * pulses_per_mm)
        # Without a stroke the box's lower limit is the hard stop itself, so stay above the origin.
        self.lowest = start - reach if limits.lowest is None else min(start, max(limits.lowest, 0))
        self.highest = start + reach if limits.highest is None else max(start, limits.highest)
        self.start = self.target = start
        self.position = float(start)
        self.speed = 0.0
        self._top_speed = min(_SPEED_MM_S * pulses_per_mm, limits.speed / 2)
        self._speed_step = min(self._top_speed / _RAMP_S, limits.acceleration / 2) * _FRAME_S

    @property
    def resting(self) -> bool:
        return self.speed == 0 and round(self.position) == self.target

    def advance(self, braking: bool) -> None:
        distance = 0.0 if braking or round(self.position) == self.target else self.target - self.position
        step = self._speed_step
        # The highest speed from which whole steps of braking still end on the target.
        stoppable = step * (math.sqrt(0.25 + 2 * abs(distance) / (step * _FRAME_S)) - 0.5)
        wanted = math.copysign(min(self._top_speed, stoppable, abs(distance) / _FRAME_S), distance)
        self.speed = min(max(wanted, self.speed - step), self.speed + step)
        self.position = min(max(self.position + self.speed * _FRAME_S, self.lowest), self.highest)


class Jog:
    """One arming. It sends frames only while a slider asks for motion."""

    def __init__(self, client: Client) -> None:
        status, limits = client.status(), client.limits()
        if status.obstacle:
            raise NotReadyError(f"cannot arm: {status.obstacle}")
        if status.moving or status.state is State.PLAYING:
            raise NotReadyError("cannot arm: the platform is moving, or another program is playing")
        if not status.has_setpoints:
            raise NotReadyError("cannot arm: this box does not tell its setpoints, so a jog might jump")
        if not status.pose_is_certain:
            raise NotReadyError("cannot arm: the platform is not at its last target; run `openmbox move 0`")
        client.require_plain_frames()
        scale = min(limits.pulses_per_mm, _MOST_PULSES_PER_MM)
        axes = [_Axis(start, axis, scale) for start, axis in zip(status.pose, limits.axes, strict=False)]
        self._axes = axes[: max(client.frame_sizes)]
        self._client = client
        self._active_at = time.monotonic()
        self._stopping = False

    def describe(self) -> dict[str, object]:
        sliders = [{"lowest": a.lowest, "highest": a.highest, "start": a.start} for a in self._axes]
        idle_left_s = max(math.ceil(self._active_at + IDLE_S - time.monotonic()), 0)
        return {"kind": "jog", "sliders": sliders, "idle_left_s": idle_left_s}

    def aim(self, targets: Sequence[int]) -> None:
        if len(targets) != len(self._axes) or not all(
            type(target) is int and axis.lowest <= target <= axis.highest
            for axis, target in zip(self._axes, targets, strict=True)
        ):
            raise OpenmboxError("a jog takes one target for each slider, within its range")
        for axis, target in zip(self._axes, targets, strict=True):
            axis.target = target
        self._active_at = time.monotonic()

    def stop(self) -> None:
        self._stopping = True

    def run(self) -> str:
        """Returns, or raises, the reason why it disarmed."""
        settled_by = 0.0
        while not self._stopping:
            status = self._client.status()
            if status.obstacle:
                raise NotReadyError(status.obstacle)
            if not status.is_at(self._pose()):
                if time.monotonic() > settled_by:
                    raise NotReadyError("something else moved the platform")
            elif not all(axis.resting for axis in self._axes):
                self._move()
                settled_by = time.monotonic() + _SETTLE_S
            elif time.monotonic() - self._active_at > IDLE_S:
                return f"no slider was moved for {IDLE_S} s"
            time.sleep(_LOOK_S)
        return ""

    def _pose(self) -> list[int]:
        return [round(axis.position) for axis in self._axes]

    def _move(self) -> None:
        with Stream(self._client, len(self._axes)) as stream:
            still_frames = 0
            while still_frames < _LINGER_FRAMES:
                for axis in self._axes:
                    axis.advance(braking=self._stopping)
                stream.send(self._pose(), OUTPUTS_OFF)
                if any(axis.speed for axis in self._axes):
                    still_frames, self._active_at = 0, time.monotonic()
                elif self._stopping:
                    break
                else:
                    still_frames += 1
            stream.rest()
