"""Our heartbeat, and how long the drives may go without it before they stop.

In motion that is three beats, so that no drive takes up a setpoint that has run far ahead. At rest it
is long enough for a flash write, and when the loop is to end the drives do not watch at all.
"""

from mbox.compat import const
from mbox.servo.cia402 import jobs

TYPE_CHECKING = False
if TYPE_CHECKING:
    from mbox.servo.cia402.master import Cia402Drives

_HEARTBEAT = const(0x700)
_OPERATIONAL = const(5)
_BEAT_US = const(8000)
_RESTING_MS = const(3000)
_STILL_US = const(100_000)


class Watch:
    def __init__(self, drives: "Cia402Drives") -> None:
        self.time_ms = _RESTING_MS
        self._resting_ms = _RESTING_MS
        self._drives = drives
        self._link = drives.link
        period_us = drives.settings.period_us
        self._beat_ticks = max(1, _BEAT_US // period_us)
        self._moving_ms = 3 * self._beat_ticks * period_us // 1000 + 2
        self._still_ticks = _STILL_US // period_us
        self._until_beat = self._until_rest = 0

    def rest(self, paused: bool) -> None:
        self._resting_ms = 0 if paused else _RESTING_MS
        self._until_rest = 0
        self._set(self._resting_ms)

    def tick(self, moving: bool) -> None:
        self._until_beat -= 1
        if self._until_beat <= 0:
            self._until_beat = self._beat_ticks
            self._link.send(_HEARTBEAT + self._link.own_node, 1, _OPERATIONAL, 0, 0, 0)
        if moving:
            if not self._until_rest:
                self._set(self._moving_ms)
            self._until_rest = self._still_ticks
        elif self._until_rest:
            self._until_rest -= 1
            if not self._until_rest:
                self._set(self._resting_ms)
        elif self._drives.needs_ticks:
            drives = self._drives
            unsettled = drives.client.owing(1 << jobs.WATCH | 1 << jobs.HOLD) & drives.health.known
            drives.needs_ticks = unsettled & ~drives.client.silent != 0

    def _set(self, time_ms: int) -> None:
        self.time_ms = time_ms
        self._drives.needs_ticks = True
        self._drives.order(1 << jobs.WATCH)
