"""Run time, load-weighted run time, and the run-time limit. Time counts while the state is playing."""

from mbox import faults
from mbox.compat import const, ints
from mbox.motion.supervisor import PLAYING
from mbox.part import Part
from mbox.servo.drives import LOAD_PERMILLE

TYPE_CHECKING = False
if TYPE_CHECKING:
    from mbox.controller import Controller

_DAYS = const(0x0C8)
_SECONDS = const(0x0CB)
_LIMIT_DAYS = const(0x0CF)
_LOADED_TIME = const(0x0D0)
_CARRY_AT = b"\x00\x18\x3c\x3c"  # by place, from the days on
_MOST_DAYS = const(30000)
_MOST_SECONDS = const(0x3FFFFFFF)
_AXES = const(6)
_SECOND_US = const(1_000_000)
_LONGEST_STEP_MS = const(1000)
_SAMPLE_US = const(200_000)
_SAVE_AFTER_S = const(600)  # of run time; docs/io.md has the flash arithmetic


class Counters(Part):
    def __init__(self, controller: "Controller") -> None:
        self._registers = controller.registers
        self._supervisor = controller.supervisor
        self._axis_count = min(controller.settings.axis_count, _AXES)
        self._loaded_us = ints(_AXES)  # a millisecond at 0.1 % load is a microsecond
        self._run_us = self._unsaved_s = self._axis = 0

    def configure(self) -> None:
        if self.fault():
            self._supervisor.trip(faults.RUN_TIME_LIMIT)

    def fault(self) -> int:
        fn = self._registers.values
        return faults.RUN_TIME_LIMIT if fn[_DAYS] >= fn[_LIMIT_DAYS] > 0 else 0

    def make_safe(self) -> None:
        if self._unsaved_s:
            self._unsaved_s = 0
            self._registers.save_pending = True

    def sample(self, elapsed_us: int) -> int:
        if self._supervisor.state == PLAYING:
            self._run_us += elapsed_us
            elapsed_ms = min((elapsed_us + 500) // 1000, _LONGEST_STEP_MS)
            feedback, loaded_us = self._supervisor.drives.feedback, self._loaded_us
            for axis in range(self._axis_count):
                loaded_us[axis] += abs(feedback[LOAD_PERMILLE + axis]) * elapsed_ms
        return _SAMPLE_US

    def carry(self, elapsed_us: int) -> int:
        """Move whole seconds into the registers, a little at a time."""
        if self._run_us >= _SECOND_US:
            self._run_us -= _SECOND_US
            self._count_second()
        elif self._unsaved_s >= _SAVE_AFTER_S and self._supervisor.standstill():
            self.make_safe()
        else:
            self._axis = (self._axis + 1) % self._axis_count
            self._count_load(self._axis)
        return _SAMPLE_US

    def _count_second(self) -> None:
        registers = self._registers
        self._unsaved_s += 1
        place = _SECONDS
        while place > _DAYS and registers.values[place] + 1 >= _CARRY_AT[place - _DAYS]:
            registers.record(place, 0)
            place -= 1
        registers.record(place, min(registers.values[place] + 1, _MOST_DAYS))
        if place == _DAYS:
            self.configure()

    def _count_load(self, axis: int) -> None:
        seconds = self._loaded_us[axis] // _SECOND_US
        if seconds:
            self._loaded_us[axis] %= _SECOND_US
            registers, place = self._registers, _LOADED_TIME + 2 * axis
            total = registers.values[place + 1] << 16 | registers.values[place] & 0xFFFF
            total += min(seconds, _MOST_SECONDS - total)
            registers.record(place, total)
            registers.record(place + 1, total >> 16)
