"""A drive finds its reference by itself. This sees that it does so within the distance and speed allowed."""

from mbox import faults
from mbox.compat import const, ints
from mbox.servo.cia402.states import HOMED, HOMING_ERROR
from mbox.settings import MAX_AXES

TYPE_CHECKING = False
if TYPE_CHECKING:
    from mbox.servo.cia402.master import Cia402Drives

_PROGRESS_PULSES = const(100)
_MOST_RISE_PULSES = const(50_000)  # enough to leave a switch; the reference is at the bottom
_GIVE_UP_MS = const(2000)  # without progress
_SAMPLING_MS = const(10)  # how much later than another one position may have been taken


class Search:
    def __init__(self, drives: "Cia402Drives") -> None:
        self.pending = self.ticks = 0
        self.started = False  # until then, a statusword may still tell of an earlier search
        self.method = self.rpm = 0  # as they were when homing began
        self._drives = drives
        self._fast = 0
        self._travelled = ints(MAX_AXES)
        self._risen = ints(MAX_AXES)
        self._moved_at = ints(MAX_AXES)

    def start(self, axes: int) -> None:
        self.pending = axes
        self.started = False
        self.ticks = self._fast = 0
        for axis in range(self._drives.settings.axis_count):
            self._travelled[axis] = self._risen[axis] = self._moved_at[axis] = 0
            self._drives.scaling.set_position(axis, 0)

    def check(self, axis: int, status: int) -> None:
        if not self.started:
            return
        still_ms = (self.ticks - self._moved_at[axis]) * self._drives.settings.period_us // 1000
        if status & HOMING_ERROR or still_ms > _GIVE_UP_MS:
            self._fail(axis, 0x6098)
        elif status & HOMED == HOMED:
            self.pending &= ~(1 << axis)

    def follow(self, axis: int, moved: int) -> None:
        """`moved` counts from where progress was last seen."""
        distance = abs(moved)
        if distance < _PROGRESS_PULSES:
            return
        drives = self._drives
        drives.scaling.set_position(axis, 0)
        elapsed_ms = (
            self.ticks + 1 - self._moved_at[axis]
        ) * drives.settings.period_us // 1000 + _SAMPLING_MS
        self._moved_at[axis] = self.ticks
        bit = 1 << axis
        # Twice the speed; one rpm is a sixth of a pulse a millisecond.
        if distance <= self.rpm * elapsed_ms // 3 + _PROGRESS_PULSES:
            self._fast &= ~bit
            self._travelled[axis] += distance
            self._risen[axis] += moved
            if (
                self._travelled[axis] > drives.settings.homing_travel_pulses
                or self._risen[axis] > _MOST_RISE_PULSES
            ):
                self._fail(axis, 0x6098)
        elif self._fast & bit:
            self._fail(axis, 0x6099)  # the drive takes speeds in some other unit
        else:
            self._fast |= bit  # once is the drive setting its count at the reference

    def _fail(self, axis: int, index: int) -> None:
        self.pending &= ~(1 << axis)
        health = self._drives.health
        health.suspect(axis, faults.HOMING_FAILED, index)
        health.muted &= ~(1 << axis)  # it takes no targets in this mode, and must hear the stop at once
