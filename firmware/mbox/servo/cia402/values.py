"""The values in mbox.servo.cia402.jobs that depend on the settings or on the moment."""

from mbox.compat import const
from mbox.servo.cia402 import jobs

TYPE_CHECKING = False
if TYPE_CHECKING:
    from mbox.servo.cia402.master import Cia402Drives

_CREEP_DIVISOR = const(4)
_LIMIT_SWITCH_METHODS = (1, 2, 17, 18)  # in pairs: negative, positive


def cob_id(index: int, node: int) -> int:
    """The predefined identifier of the PDO whose communication parameters are at `index`."""
    return (0x200 if index < 0x1800 else 0x180) + 0x100 * (index & 3) + node


class Values:
    def __init__(self, drives: "Cia402Drives") -> None:
        self.high = 0
        self._drives = drives
        self._period, self._exponent = drives.settings.period_us, -6
        while self._period % 10 == 0 and self._exponent < -3:
            self._period //= 10
            self._exponent += 1
        self.period_fits = self._period <= 0xFF

    def low(self, name: int, axis: int, index: int) -> int:
        """Returns the low half of a value, and sets `high` if that depends on it too."""
        drives = self._drives
        settings = drives.settings
        if name == jobs.WATCH_TIME:
            self.high = drives.link.own_node
            return drives.watch.time_ms
        if name == jobs.COB_ID:
            return cob_id(index, settings.node[axis])
        if name == jobs.CONTROLWORD:
            return drives.link.control[axis]
        if name == jobs.CYCLIC_MODE:
            return settings.cia402_mode
        if name == jobs.TARGET_ENTRY:
            self.high = 0x607A if settings.cia402_mode == 8 else 0x60C1
            return 0x0020 if settings.cia402_mode == 8 else 0x0120
        if name == jobs.SLOT_COUNT:
            return drives.rota.slots
        if name == jobs.OWN_SLOT:
            return axis % drives.rota.slots + 1
        if name == jobs.PERIOD_US:
            return settings.period_us
        if name == jobs.PERIOD_VALUE:
            return self._period
        if name == jobs.PERIOD_EXPONENT:
            return self._exponent & 0xFF
        if name == jobs.METHOD:
            method = drives.search.method
            if settings.reversed_axes >> axis & 1 and method in _LIMIT_SWITCH_METHODS:
                method += 1 if method & 1 else -1  # down is this motor's other direction
            return method & 0xFF
        rpm = settings.acceleration_rpm_per_s[axis] if name == jobs.ACCELERATION else drives.search.rpm
        pulses = rpm * 166 + rpm * 2 // 3  # 10000 / 60, without a large product
        drives.scaling.scale(axis, pulses // _CREEP_DIVISOR if name == jobs.CREEP_SPEED else pulses)
        self.high = drives.scaling.scaled[2 * axis + 1]
        return drives.scaling.scaled[2 * axis]
