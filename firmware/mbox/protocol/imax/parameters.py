"""The PA bank: the parameters that are an Fn seen in a second place, and those that act when written."""

import sys

from mbox.compat import ON_MICROPYTHON, Ints, const, micropython, ptr16
from mbox.registers.bank import DIALECT_PLACE, NOT_WRITABLE, OUT_OF_RANGE, STORE_FAILED, Registers

TYPE_CHECKING = False
if TYPE_CHECKING:
    from mbox.protocol.imax.dialect import ImaxDialect

_PA = const(0x200)  # DIALECT_PLACE, as a constant that the compiler folds
_MODE = const(_PA + 0x00)
_AXIS_COUNT = const(_PA + 0x02)
_HOME = const(_PA + 0x08)
_HOMING_KIND = const(_PA + 0x0C)
_STORE = const(_PA + 0x0F)
_CAN_RATE = const(_PA + 0x5F)
_MANUAL_EFFECTS = const(_PA + 0x9E)
_RESTORE_DEFAULTS = const(1)
_SAVE = const(2)

_FN_BITRATE = const(0x061)
_FN_AXIS_COUNT = const(0x180)
_FN_RATE = const(0x181)

# PA address, Fn address, and the Fn value that each PA value stands for; with none they are equal.
# Where a PA has two rows, it reads as the later.
SHARED: "tuple[tuple[int, int, tuple[int, ...]], ...]" = (
    (0x02, 0x180, ()),
    (0x04, 0x09D, (0xFFF, 0)),
    (0x05, 0x08D, (0, 0xFFF)),
    (0x07, 0x185, ()),
    (0x10, 0x020, ()),
    (0x11, 0x021, ()),
    (0x12, 0x022, ()),
    (0x13, 0x023, ()),
    (0x14, 0x024, ()),
    (0x14, 0x025, ()),
    (0x20, 0x030, ()),
    (0x21, 0x031, ()),
    (0x22, 0x032, ()),
    (0x23, 0x033, ()),
    (0x24, 0x034, ()),
    (0x24, 0x035, ()),
    (0x41, 0x0C2, ()),
    (0x5F, 0x061, (1000, 500, 250)),
    (0x60, 0x1D1, ()),
    (0x93, 0x1D0, ()),
    (0x9D, 0x010, (1, 0)),
    (0x9F, 0x08E, ()),
)
