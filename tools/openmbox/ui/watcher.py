"""Reads the box for all open pages, and not at all while there are none."""

import itertools
import threading
import time
from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

from openmbox.client.base import Client
from openmbox.client.status import Limits, Status
from openmbox.errors import OpenmboxError

SAMPLE_S = 0.04

_SAMPLES_PER_STATUS = 3
_LIMITS_S = 2.0
_STALE_S = 1.0
_SAMPLES_KEPT = 50


class Sample(NamedTuple):
    time_s: float
    positions: list[tuple[int, int]]
    """Commanded and actual."""
    fifo_depth: int


@dataclass(frozen=True)
class Reading:
    status: Status
    limits: Limits


class Watcher:
    def __init__(self, client: Client) -> None:
        self.reading: Reading | None = None
        self.problem = ""
        self.wanted = False
        self._client = client
        self._samples: deque[Sample] = deque(maxlen=_SAMPLES_KEPT)
        self._status_at = self._limits_at = -float("inf")
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    @property
    def fresh(self) -> bool:
        return not self.problem and time.monotonic() - self._status_at < _STALE_S

    def samples_after(self, time_s: float) -> list[Sample]:
        return [sample for sample in self._samples.copy() if sample.time_s > time_s]

    def close(self) -> None:
        self._closing.set()
        self._thread.join()

    def _serve(self) -> None:
        for turn in itertools.count():
            if self._closing.wait(SAMPLE_S - time.monotonic() % SAMPLE_S):
                return
            try:
                if self.wanted:
                    self._sample(full=turn % _SAMPLES_PER_STATUS == 0 or not self.fresh)
            except OpenmboxError as error:
                self.problem = str(error)

    def _sample(self, full: bool) -> None:
        if full or not self.reading:
            status = self._read_status()
            positions = [(axis.command, axis.position) for axis in status.axes]
        else:
            status = self.reading.status
            positions = self._client.positions(status.identity)
        self._samples.append(Sample(time.monotonic(), positions, status.fifo_depth))

    def _read_status(self) -> Status:
        status = self._client.status()
        now = time.monotonic()
        old = self.reading
        if old and old.status.identity == status.identity and now - self._limits_at < _LIMITS_S:
            limits = old.limits
        else:
            limits, self._limits_at = self._client.limits(), now
        self.reading, self._status_at, self.problem = Reading(status, limits), now, ""
        return status
