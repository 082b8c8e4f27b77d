"""Plays a ride on a box: check, lead in, stream, lead out."""

import enum
import itertools
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from openmbox.client.base import Client
from openmbox.client.errors import NotReadyError
from openmbox.client.packets import OUTPUTS_OFF
from openmbox.client.status import Limits, State, Status
from openmbox.errors import OpenmboxError
from openmbox.rides.check import Inspection, pulses_per_unit
from openmbox.rides.ride import Ride, RideError
from openmbox.rides.stream import FRAME_MS, Stream
from openmbox.rides.track import Glide, RideTrack, Track

_RAMP_FRAMES = 40  # to start or stop in the middle of a motion
_PROGRESS_FRAMES = 10
_RESTING_PULSES_PER_S = 10000  # 5 mm/s on the usual cylinder
_QUIET_WAIT_S = 1.5  # longer than a box stays "playing" after its last frame
_SETTLE_WAIT_S = 5.0
_POLL_S = 0.03


class Phase(enum.StrEnum):
    CHECKING = "checking"
    LEADING_IN = "leading in"
    PLAYING = "playing"
    LEADING_OUT = "leading out"
    STOPPING = "stopping"


@dataclass(frozen=True)
class Progress:
    phase: Phase
    elapsed_s: float
    duration_s: float
    """Of this phase; 0 while checking."""


class Player:
    """Plays one ride, once. `run` blocks; `stop` may be called from any thread or a signal handler.

    `on_progress` is called in `run`'s thread, about ten times a second, and must return quickly.
    With `lead_out`, the platform ends where it began. `lead_s` slows the lead-in and lead-out down.
    """

    def __init__(
        self,
        client: Client,
        ride: Ride,
        *,
        on_progress: Callable[[Progress], None] = lambda _: None,
        lead_out: bool = True,
        lead_s: float = 0.0,
    ) -> None:
        if not 0 <= lead_s <= 3600:
            raise RideError("a lead-in takes from 0 to 3600 s")
        self._client = client
        self._ride = ride
        self._on_progress = on_progress
        self._lead_out = lead_out
        self._lead_ms = lead_s * 1000
        self._stopping = False  # a plain flag: a signal handler must not wait for a lock
        self._unused = threading.Lock()

    def stop(self) -> None:
        """Slow to rest along the ride's own path, within 0.4 s, and stay there."""
        self._stopping = True

    def run(self) -> bool:
        """True if the ride played to its end, False after `stop`. Either way the outputs are off.

        Raises RideError for a bad ride, before anything moves; NotReadyError if the box is not
        ready, or stops or faults on the way; NoReplyError if it goes silent.
        """
        if not self._unused.acquire(blocking=False):
            raise OpenmboxError("a player runs once; make a new one")
        client, ride = self._client, self._ride
        self._require_ready(client.status())
        limits = client.limits()
        inspection = Inspection(ride, limits)
        if max(ride.axes) > max(client.frame_sizes):
            raise RideError(f"{client.dialect} frames carry {max(client.frame_sizes)} axes at most")
        self._on_progress(Progress(Phase.CHECKING, 0, 0))
        for _ in inspection.points():
            if self._stopping:
                return False
        client.require_outputs(sorted(inspection.outputs_used))
        status = self._wait_until_quiet()
        with Stream(client, max(ride.axes)) as stream:
            finished = self._perform(stream, inspection, status, limits)
            self._wait_until_settled(stream)
        return finished

    def _perform(self, stream: Stream, inspection: Inspection, status: Status, limits: Limits) -> bool:
        ride = self._ride
        start = status.pose
        scales = pulses_per_unit(ride, limits)
        # The points are checked again as they are played, since the file may have changed.
        points = Inspection(ride, limits).points()
        track = RideTrack(points, inspection.summary.duration_s * 1000, ride.axes, scales, start)
        first_pose, _ = track.at(0)
        if status.pose_is_certain:
            self._follow(stream, Phase.LEADING_IN, Glide(start, first_pose, limits, self._lead_ms))
        elif not self._stopping:
            # The start is in doubt: leave the way to the box, in the longest time that it grants.
            self._on_progress(Progress(Phase.LEADING_IN, 0, limits.longest_frame_ms / 1000))
            stream.send(first_pose, OUTPUTS_OFF, limits.longest_frame_ms)
        ramp_in, ramp_out = (
            _is_moving(speeds, scales) for speeds in (inspection.first_speeds, inspection.last_speeds)
        )
        self._follow(stream, Phase.PLAYING, track, ramp_in=ramp_in, ramp_out=ramp_out)
        if self._lead_out and not self._stopping:
            last_pose, _ = track.at(track.duration_ms)
            self._follow(stream, Phase.LEADING_OUT, Glide(last_pose, start, limits, self._lead_ms))
        return not self._stopping

    def _follow(
        self, stream: Stream, phase: Phase, track: Track, *, ramp_in: bool = False, ramp_out: bool = False
    ) -> None:
        """Stream a track. Ramps slow the track's clock, so the platform never leaves the checked path."""
        time_ms = 0.0
        pace = 0 if ramp_in else _RAMP_FRAMES  # the clock's speed, in steps of 1 / _RAMP_FRAMES
        if self._stopping:
            return
        for frames in itertools.count():
            if frames % _PROGRESS_FRAMES == 0:
                self._report(phase, time_ms, track)
            pose, outputs = track.at(time_ms)
            stream.send(pose, OUTPUTS_OFF if self._stopping else outputs)
            if time_ms >= track.duration_ms or (self._stopping and pace == 0):
                self._report(phase, time_ms, track)
                return
            braking_ms = FRAME_MS * pace**2 / (2 * _RAMP_FRAMES)
            previous_pace = pace
            if self._stopping:
                pace = max(pace - 1, 0)
            elif ramp_out and track.duration_ms - time_ms <= braking_ms:
                pace = max(pace - 1, 1)
            else:
                pace = min(pace + 1, _RAMP_FRAMES)
            time_ms = min(time_ms + FRAME_MS * (pace + previous_pace) / (2 * _RAMP_FRAMES), track.duration_ms)

    def _report(self, phase: Phase, time_ms: float, track: Track) -> None:
        shown = Phase.STOPPING if self._stopping else phase
        self._on_progress(Progress(shown, time_ms / 1000, track.duration_ms / 1000))

    @staticmethod
    def _require_ready(status: Status) -> None:
        if status.obstacle:
            raise NotReadyError(f"cannot start: {status.obstacle}")

    def _wait_until_quiet(self) -> Status:
        deadline = time.monotonic() + _QUIET_WAIT_S
        while True:
            status = self._client.status()
            self._require_ready(status)
            if status.state is not State.PLAYING and not status.moving:
                return status
            if time.monotonic() > deadline:
                raise NotReadyError("cannot start: the platform is moving, or another program is playing")
            time.sleep(_POLL_S)

    def _wait_until_settled(self, stream: Stream) -> None:
        stream.rest()
        deadline = time.monotonic() + _SETTLE_WAIT_S
        while True:
            status = stream.look()
            if not status.moving and status.fifo_depth <= 0 and stream.has_arrived(status):
                return
            if time.monotonic() > deadline:
                break
            time.sleep(_POLL_S)
        if status.identity.is_openmbox:
            raise NotReadyError("the platform did not follow: another host or the analogue inputs control it")


def _is_moving(speeds: Sequence[float], scales: Sequence[float]) -> bool:
    return any(
        abs(speed * scale) > _RESTING_PULSES_PER_S for speed, scale in zip(speeds, scales, strict=True)
    )
