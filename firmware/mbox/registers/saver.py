"""Decides when the parameters go to flash: only at standstill, since a write stalls the CPU."""

from mbox import faults
from mbox.compat import const
from mbox.part import Part

TYPE_CHECKING = False
if TYPE_CHECKING:
    from mbox.controller import Controller

_LOOK_EVERY_US = const(20_000)
_HISTORY = const(0x070)
_HISTORY_LENGTH = const(8)

# A host that saves in a loop must not wear the flash out: a burst, then one save every ten seconds.
_BURST_SAVES = const(100)
_SAVE_COST_US = const(10_000_000)


class Saver(Part):
    def __init__(self, controller: "Controller") -> None:
        self._controller = controller
        self._registers = controller.registers
        self._supervisor = controller.supervisor
        self.defaults_wanted = False
        self._failed = False
        self._booted_on_defaults = bool(self._registers.store_problem)
        self._debt_us = 0

    def chore(self, elapsed_us: int) -> int:
        if self._debt_us > 0:
            self._debt_us -= elapsed_us
        if self._registers.save_pending or self.defaults_wanted:
            self.save_if_still()
        return _LOOK_EVERY_US

    def fault(self) -> int:
        # After a lost store, the axes in force are the defaults: restored ones need the restart first.
        registers = self._registers
        stale = self._booted_on_defaults and registers.restart_needed
        return faults.STORE_UNREADABLE if registers.store_problem or self._failed or stale else 0

    def record_fault(self, code: int) -> None:
        registers = self._registers
        for age in range(1, _HISTORY_LENGTH):
            place = _HISTORY + _HISTORY_LENGTH - age
            registers.record(place, registers.values[place - 1])
        registers.record(_HISTORY, code)
        if code != faults.STORE_UNREADABLE:
            registers.save_pending = True

    def retry(self) -> None:
        if self._failed:
            self._registers.save_pending = True

    def save_if_still(self) -> bool:
        """False if a save was tried and failed."""
        if self._debt_us >= (_BURST_SAVES - 1) * _SAVE_COST_US or not self._supervisor.standstill():
            return True
        return self.save()

    def save(self) -> bool:
        registers = self._registers
        if self.defaults_wanted:
            self.defaults_wanted = False
            registers.restore_defaults()
        if registers.store_problem:
            registers.save_pending = False  # only a factory reset may replace an unreadable store
        if not registers.save_pending:
            return True
        self._debt_us = min(self._debt_us + _SAVE_COST_US, _BURST_SAVES * _SAVE_COST_US)
        self._controller.begin_stall()
        try:
            registers.save()
            self._failed = False
        except OSError:
            self._failed = True
            self._supervisor.trip(faults.STORE_UNREADABLE)
        finally:
            self._controller.end_stall()
        return not self._failed
