"""The I/O parts that differ from the MBOX's: the inputs needed, the analogue ratio and the menus."""

from mbox.compat import const
from mbox.io.inputs import Inputs
from mbox.io.kit import Kit

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from mbox.io.analogue import Adc, Analogue
    from mbox.io.panel import Menus
    from mbox.protocol.imax.dialect import ImaxDialect

_INVERT = const(0x09D)
_DEBOUNCE_MS = const(0x1D0)


class _ImaxInputs(Inputs):
    dialect: "ImaxDialect"

    def configure(self) -> None:
        values, dialect = self.controller.registers.values, self.dialect
        needed = self.controller.commands.stop_inputs | dialect.switches.needed | dialect.loader.homing_inputs
        self.apply(values[_INVERT], values[_DEBOUNCE_MS], needed)


class ImaxKit(Kit):
    def __init__(self, dialect: "ImaxDialect") -> None:
        super().__init__(dialect.controller)
        self._dialect = dialect

    def make_inputs(self, read: "Callable[[], int]", count: int) -> Inputs:
        inputs = _ImaxInputs(self.controller, read, count)
        inputs.dialect = self._dialect
        return inputs

    def make_analogue(self, adc: "Adc") -> "Analogue":
        from mbox.protocol.imax.analogue import ImaxAnalogue

        return ImaxAnalogue(self.controller, adc)

    def make_menus(self) -> "Menus":
        from mbox.protocol.imax.menus import ImaxMenus

        return ImaxMenus(self._dialect)
