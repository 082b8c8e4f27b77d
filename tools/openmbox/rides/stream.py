"""Sends frames on time while it watches the box, and leaves the outputs off."""

import threading
import time
from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from typing import Self

from openmbox.client.base import Client
from openmbox.client.errors import NoReplyError, NotReadyError
from openmbox.client.link import Exchange
from openmbox.client.packets import OUTPUTS_OFF, Frame, Outputs
from openmbox.client.status import Status
from openmbox.errors import OpenmboxError

FRAME_MS = 10

_WATCH_S = 0.1
# A shorter delay is made up for. After a longer one the ride goes on from where it was, since a
# burst of frames would overflow the box; after a very long one, nobody expects the platform to move.
_MADE_UP_S = 0.25
_GIVEN_UP_S = 3.0
_MOST_UNANSWERED = 25


class Stream:
    def __init__(self, client: Client, highest_axis: int) -> None:
        self._client = client
        self._size = min(size for size in client.frame_sizes if size >= highest_axis)
        self._due = 0.0  # by perf_counter, since Windows' monotonic clock may step by 16 ms
        self._wall_offset_s = time.time() - time.perf_counter()
        self._unanswered: deque[Exchange] = deque()
        self._pose: Sequence[int] = ()
        self._outputs = OUTPUTS_OFF
        self._outputs_used = False
        self._failure: OpenmboxError | None = None
        self._closing = threading.Event()
        self._watcher = threading.Thread(target=self._watch, daemon=True)

    def __enter__(self) -> Self:
        self._client.require_plain_frames()
        self._due = time.perf_counter()
        self._watcher.start()
        return self

    def __exit__(self, _kind: object, failure: BaseException | None, _traceback: object) -> None:
        self._closing.set()
        try:
            if self._outputs_used:
                # By register, since after a failure a frame might move the platform.
                self._client.outputs_off()
        except NoReplyError as error:
            raise NoReplyError(f"{failure or error}; effect outputs may still be on") from error
        finally:
            self._watcher.join()

    def send(self, pose: Sequence[int], outputs: Outputs, duration_ms: int = FRAME_MS) -> None:
        """Wait for the frame's turn, and send it. Turns are counted from the start, so none drifts."""
        self._wait_for_turn()
        if outputs is not self._outputs:
            if outputs.ext_dout is None and self._outputs.ext_dout:
                outputs = replace(outputs, ext_dout=0)
            self._outputs = outputs
            self._outputs_used |= bool(outputs.names_on)
        self._pose = pose
        # A frame can be wider than the box, which ignores the axes that it lacks.
        positions = [*pose[: self._size], *[0] * (self._size - len(pose))]
        self._unanswered.append(self._client.send(Frame(positions, duration_ms, outputs)))
        self._due += duration_ms / 1000
        while self._unanswered and (
            self._client.taken(self._unanswered[0]) or len(self._unanswered) > _MOST_UNANSWERED
        ):
            self._unanswered.popleft()

    def rest(self) -> None:
        """Repeat the last pose with the outputs off, in case a datagram was lost, and wait for its end."""
        if self._pose:
            self.send(self._pose, OUTPUTS_OFF)
            self._wait_for_turn()
        for exchange in self._unanswered:
            self._client.taken(exchange)

    def has_arrived(self, status: Status) -> bool:
        """Whether the setpoints are at the last frame's targets. An original's cannot be relied on."""
        return not status.identity.is_openmbox or status.is_at(self._pose[: self._size])

    def look(self) -> Status:
        status = self._client.status()
        if status.obstacle:
            raise NotReadyError(f"the ride ended early: {status.obstacle}")
        return status

    def _wait_for_turn(self) -> None:
        while (early_s := self._due - time.perf_counter()) > 0 and not self._failure:
            time.sleep(min(early_s, _WATCH_S))
        if self._failure:
            raise self._failure
        # Only the wall clock is sure to run on while a laptop sleeps.
        offset_before_s, self._wall_offset_s = self._wall_offset_s, time.time() - time.perf_counter()
        stalled_s = max(-early_s, self._wall_offset_s - offset_before_s)
        if stalled_s > _GIVEN_UP_S:
            raise OpenmboxError(f"the ride ended early: this computer stalled for {stalled_s:.1f} s")
        if -early_s > _MADE_UP_S:
            self._due -= early_s

    def _watch(self) -> None:
        try:
            while not self._closing.wait(_WATCH_S):
                self.look()
        except OpenmboxError as error:
            self._failure = error
