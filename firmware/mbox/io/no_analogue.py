"""Stands in for the analogue inputs on a board that has none."""

from mbox.compat import const
from mbox.faults import BAD_SETTINGS
from mbox.part import Part

TYPE_CHECKING = False
if TYPE_CHECKING:
    from mbox.controller import Controller

_MODE = const(0x1D1)


class NoAnalogue(Part):
    """Asking for analogue control is a fault."""

    def __init__(self, controller: "Controller") -> None:
        self.problem = ""
        self._controller = controller

    def configure(self) -> None:
        self.problem = "analogue control is on, but the board file has no [adc]" if self.fault() else ""
        if self.problem:
            self._controller.supervisor.trip(BAD_SETTINGS)

    def fault(self) -> int:
        return BAD_SETTINGS if self._controller.registers.values[_MODE] else 0
