"""The IMAX panel. Its keys are MOD, left, up and SET; its pages PA, DP, EEOP and our Fn."""

from mbox.compat import const
from mbox.io.display import Display
from mbox.io.panel import BACK, DOWN, NOTHING, OPEN, SHIFT, STORE, UP
from mbox.motion.supervisor import STOPPED
from mbox.registers.bank import DIALECT, DIALECT_DN, DN, FN_SAVED

TYPE_CHECKING = False
if TYPE_CHECKING:
    from mbox.protocol.imax.dialect import ImaxDialect

_STORE = const(0x0F)
_SAVE = const(2)
_RING_STEPS = const(6)  # the outer segments, a to f


class ImaxMenus:
    def __init__(self, dialect: "ImaxDialect") -> None:
        self.pages: tuple[tuple[bytes, int, int, int], ...] = (
            (b"PA    ", DIALECT, 2, 0x100),
            (b"dP    ", DN, 2, 0x100),
            (b"  EEOP", DIALECT, 0, 0),
            (b"Fn    ", FN_SAVED, 3, 0x200),
        )
        # The original has no key to count down. Here the up key does that when held.
        choosing = (BACK, SHIFT, UP, OPEN, NOTHING, NOTHING, DOWN, NOTHING)
        editing = (BACK, SHIFT, UP, STORE, NOTHING, NOTHING, DOWN, NOTHING)
        self.actions = bytes(choosing + editing)
        self._dialect = dialect
        self._step = 0

    def show_status(self, display: Display, lit: bool) -> None:
        error = self._dialect.monitor.error()
        if error:
            display.text(b"Err   ", 0)
            display.number(error, 10, 1)
        elif self._dialect.controller.supervisor.state == STOPPED:
            display.text(b" StoP ", 0)
        else:
            self._step = (self._step + 1) % _RING_STEPS
            for digit in range(len(display.segments)):
                display.segments[digit] = 1 << self._step

    def read(self, bank: int, address: int) -> int:
        registers = self._dialect.registers
        if bank == DN:
            return (registers.get(DIALECT_DN, address) ^ 0x8000) - 0x8000
        return registers.get(bank, address)

    def write(self, bank: int, address: int, value: int) -> int:
        return self._dialect.registers.set(bank, address, value)

    def command(self, page: int) -> None:
        self._dialect.registers.set(DIALECT, _STORE, _SAVE)
