"""Chooses the dialect, the drive protocol and the control rate. Only what is chosen is imported."""

from mbox.compat import const
from mbox.protocol.dialect import Dialect
from mbox.registers.bank import Registers
from mbox.servo.drives import Drives
from mbox.settings import Settings
from mbox.timing import LOWEST_RATE_HZ, rate_fits

TYPE_CHECKING = False
if TYPE_CHECKING:
    from mbox.ports import CanPort

_AUTOMATIC_RATES_HZ = (500, 400, 250, 200, 125, 100)
_DIALECT = const(0x182)
_DRIVE_PROTOCOL = const(0x183)


def make_dialect(registers: Registers, settings: Settings) -> Dialect:
    if registers.values[_DIALECT]:
        from mbox.protocol.imax import ImaxDialect

        return ImaxDialect(registers, settings)
    from mbox.protocol.mbox import MboxDialect

    return MboxDialect(registers, settings)


def drives_class(registers: Registers) -> "type[Drives]":
    if registers.values[_DRIVE_PROTOCOL]:
        from mbox.servo.cia402 import Cia402Drives

        return Cia402Drives
    from mbox.servo.canreg import CanRegDrives

    return CanRegDrives


def _automatic_rate_hz(board_rate_hz: int, axis_count: int, bits_per_tick: int, bitrate_kbps: int) -> int:
    """A board's default is for up to six axes; more take proportionally longer."""
    highest_hz = board_rate_hz * 6 // max(axis_count, 6)
    for rate_hz in _AUTOMATIC_RATES_HZ:
        if rate_hz <= highest_hz and rate_fits(rate_hz, bits_per_tick, bitrate_kbps):
            return rate_hz
    return LOWEST_RATE_HZ


def open_bus(can: "CanPort", settings: Settings, bits_per_tick: int, board_rate_hz: int) -> str:
    """Settle the control rate and open the bus. Returns what is wrong with the settings, or ""."""
    problem = ""
    if not rate_fits(settings.rate_hz, bits_per_tick, settings.bitrate_kbps):
        problem = "%d kbit/s cannot carry %d axes at %d Hz (the lowest rate is 50)" % (
            settings.bitrate_kbps,
            settings.axis_count,
            settings.rate_hz or 50,
        )
        settings.rate_hz = 0
    if not settings.rate_hz:
        settings.rate_hz = _automatic_rate_hz(
            board_rate_hz, settings.axis_count, bits_per_tick, settings.bitrate_kbps
        )
    settings.period_us = 1_000_000 // settings.rate_hz
    if len({settings.node[axis] for axis in range(settings.axis_count)}) < settings.axis_count:
        problem = "two axes have the same CAN node"
    try:
        can.open(settings.bitrate_kbps)
    except ValueError as error:
        problem = str(error)
    return problem
