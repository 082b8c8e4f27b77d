"""What the W5500 and MCP2515 drivers share: SPI transfers, and an INT wire that may be broken.

Their fast paths keep objects in one tuple and numbers in one array, and call module functions. On
MicroPython an attribute costs as much as eight tuple items, and a method of a large class far more.
"""

from mbox.compat import Ints, const

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, TypeAlias

    Bus: TypeAlias = tuple[Any, Any, Any]  # the CS pin, then the bus's `write` and `write_readinto`

# Values of the first item in a driver's state.
DOWN = const(0)
INTERRUPTING = const(1)
POLLING = const(2)


def transmit(bus: "tuple[Any, ...]", frame: bytes) -> None:
    """`bus` begins with the CS pin and the SPI bus's `write`."""
    cs = bus[0]
    cs(0)
    bus[1](frame)
    cs(1)


class InterruptLine:
    """Moves `state[0]` between INTERRUPTING and POLLING, as the pin proves sound or stuck."""

    def __init__(self, pin: "Any", state: Ints) -> None:
        self.pin = pin
        self._state = state
        self._stuck_level = 0

    def judge(self, level_before: int, raised: int) -> bool:
        """Compare the pin with flags read just now, after `level_before` was. True if the verdict changed.

        Only the driver clears flags, so the pin cannot rightly be low before none or high after some.
        """
        state = self._state
        before = state[0]
        level = self.pin() if raised else level_before
        if level == (1 if raised else 0):
            self._stuck_level = level
            state[0] = POLLING
        elif level != self._stuck_level:
            state[0] = INTERRUPTING
        return state[0] != before
