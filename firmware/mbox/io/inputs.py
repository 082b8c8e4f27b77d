"""The digital inputs: debounced into Dn 5E, and inverted into Dn 5F, where the wired stop looks."""

from mbox import faults
from mbox.compat import const, ints, micropython, ptr16
from mbox.part import Part

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from mbox.controller import Controller

_INVERT = const(0x09D)
_DEBOUNCE_MS = const(0x1D0)
_PHYSICAL = const(0x5E)
_LOGICAL = const(0x5F)
_MOST_INPUTS = const(16)
_BAD_READS = const(3)  # in a row; fewer are taken for noise
_UNKNOWN = const(-1)
_UNSETTLED = const(-2)


class Inputs(Part):
    """`read` gives a bit for each input that is on, or -1 if the chip does not answer."""

    def __init__(self, controller: "Controller", read: "Callable[[], int]", count: int) -> None:
        self.controller = controller
        self.problem = ""
        self._read = read
        self._fitted = (1 << count) - 1
        self._dn = controller.registers.dn
        self._steady_ticks = ints(_MOST_INPUTS, "H")
        self._physical = _UNKNOWN
        self._settled = _UNSETTLED  # the reading that Dn shows, while it needs no more work
        self._bad_reads = self._invert = self._debounce_ticks = self._missing = 0

    def configure(self) -> None:
        fn = self.controller.registers.values
        self.apply(fn[_INVERT], fn[_DEBOUNCE_MS], self.controller.commands.stop_inputs)

    def apply(self, invert: int, debounce_ms: int, needed: int) -> None:
        """For `configure`. It is a fault if the board lacks an input of the mask `needed`."""
        period_us = self.controller.settings.period_us
        self._invert = invert & 0xFFFF
        self._debounce_ticks = (debounce_ms * 1000 + period_us - 1) // period_us
        self._settled = _UNSETTLED
        self._missing = needed & ~self._fitted
        self._report()

    def sense(self) -> None:
        raw = self._read()
        if raw == self._settled:
            return
        self._settled = _UNSETTLED
        if raw < 0:
            self._read_failed()
            return
        if self._bad_reads:
            self._bad_reads = 0
            self._report()
        physical = self._debounce(raw & self._fitted)
        self._dn[_PHYSICAL] = physical
        self._dn[_LOGICAL] = physical ^ self._invert
        if physical == raw & self._fitted:
            self._settled = raw

    def make_safe(self) -> None:
        self._physical = _UNKNOWN  # nothing is read during a halt
        self._settled = _UNSETTLED

    def fault(self) -> int:
        if self._bad_reads >= _BAD_READS:
            return faults.IO_CHIP
        return faults.BAD_SETTINGS if self._missing else 0

    @micropython.viper
    def _debounce(self, raw: int) -> int:
        physical = int(self._physical)
        if physical == _UNKNOWN:
            physical = raw  # the first reading counts at once, so that nothing starts under a stop
        steady_ticks = ptr16(self._steady_ticks)
        enough = int(self._debounce_ticks)
        for index in range(_MOST_INPUTS):
            ticks = steady_ticks[index] + 1 if (raw ^ physical) >> index & 1 else 0
            if ticks != 0 and ticks >= enough:
                physical ^= 1 << index
                ticks = 0
            steady_ticks[index] = ticks
        self._physical = physical
        return physical

    def _read_failed(self) -> None:
        if self._bad_reads < _BAD_READS:
            self._bad_reads = _BAD_READS if self._physical == _UNKNOWN else self._bad_reads + 1
            self._report()

    def _report(self) -> None:
        code = self.fault()
        self.problem = ""
        if code == faults.IO_CHIP:
            self.problem = "the 74HC165 does not answer; check its supply, its buffer and MOSI on SER"
        elif code:
            self.problem = "a setting names an input that this board lacks"
        if code:
            self.controller.supervisor.trip(code)
