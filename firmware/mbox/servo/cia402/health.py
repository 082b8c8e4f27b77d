"""What the drives say: feedback, the controlword that answers it, and the first cause of a failure."""

from mbox import faults
from mbox.compat import const, ints
from mbox.servo.cia402 import jobs, states
from mbox.servo.cia402.states import DISABLED, ENABLED, FAULTED, state_of
from mbox.servo.drives import (
    APP_STATUS,
    CONNECTING,
    DRIVE_FAULT,
    DRIVE_STATUS,
    LOAD_PERMILLE,
    SPEED_RPM,
    STANDING,
)
from mbox.settings import MAX_AXES

TYPE_CHECKING = False
if TYPE_CHECKING:
    from mbox.servo.cia402.master import Cia402Drives

_BOOT_UP = const(0)
_OPERATIONAL = const(5)
_GENERIC_ERROR = const(0x1000)
_FIRST_DISTINCT_ERROR = const(0x1100)  # our own fault codes are all below it
_FIRST_BUS_ERROR = const(0x8100)
_HEARTBEAT_LOST = const(0x8130)
_LAST_BUS_ERROR = const(0x82FF)


def _fault_code(error: int) -> int:
    if error == _HEARTBEAT_LOST:
        return faults.DRIVE_SILENT
    return error if error >= _FIRST_DISTINCT_ERROR else _GENERIC_ERROR


class Health:
    """A symptom stops its axis at once, but becomes the fault only after the drive has been asked why.

    The attributes are masks over the axes.
    """

    def __init__(self, drives: "Cia402Drives") -> None:
        self.known = 0  # have answered at some time
        self.trusted = 0  # set up and enabled by us, and not seen to restart, trip or switch off since
        self.operational = 0
        self.referenced = 0
        self.aimed = 0  # their targets come from the setpoints
        self.failed = 0
        self.muted = drives.axes  # sent no RPDO until we know where they are, and in what state
        self.unlocated = self.unheard = drives.axes  # a fresh position, or statusword, is wanted
        self._drives = drives
        self._feedback = drives.feedback
        self._goal = states.KEEP
        self._bits = self._bits_axes = self._forgiven = 0
        self._verdict = ints(MAX_AXES)
        self._detail = ints(MAX_AXES)
        self._never_told = drives.axes

    def forget_failures(self) -> None:
        self.failed = self._forgiven = 0
        for axis in range(MAX_AXES):
            self._verdict[axis] = 0

    def trust(self) -> None:
        """All are set up and enabled, so their earlier complaints about the bus no longer hold."""
        self.trusted = self._drives.axes
        for axis in range(MAX_AXES):
            if _FIRST_BUS_ERROR <= self._feedback[DRIVE_FAULT + axis] <= _LAST_BUS_ERROR:
                self.emergency(axis, 0)

    def state(self, axis: int) -> int:
        return state_of(self._feedback[DRIVE_STATUS + axis])

    def alarm(self, axis: int) -> int:
        """The fault code for the drive's alarm, or 0."""
        if self.state(axis) != FAULTED:
            return 0
        error = self._feedback[DRIVE_FAULT + axis]
        return _fault_code(error) if error else faults.DRIVE_ALARM

    def command(self, goal: bytes, bits: int = 0, axes: int = -1) -> None:
        """Lead every drive to a goal of `states`. Those among `axes` that are enabled also get `bits`."""
        self._goal = goal
        self._bits = bits
        self._bits_axes = axes
        for axis in range(self._drives.settings.axis_count):
            if not self.muted >> axis & 1:
                self._answer(axis, self.state(axis))

    def suspect(self, axis: int, code: int, detail: int = 0) -> None:
        if not self.failed >> axis & 1:
            self._hold(axis)
            self._verdict[axis] = code
            self._detail[axis] = detail
            self._drives.client.order(axis, 1 << jobs.DIAGNOSE)

    def refused(self, axis: int, index: int) -> None:
        self.suspect(axis, faults.DRIVE_REFUSED, index)
        if index == 0x6041:  # so it cannot be asked why
            self.conclude(axis)

    def warn_of_refusal(self, axis: int) -> None:
        self._warn(faults.DRIVE_REFUSED, axis)

    def conclude(self, axis: int) -> None:
        code = self._verdict[axis]
        if not code:
            return
        self._verdict[axis] = 0
        drives = self._drives
        bit = 1 << axis
        detail = self._detail[axis]
        error = self._feedback[DRIVE_FAULT + axis]
        tripped = code == faults.DRIVE_ALARM or (
            code == faults.FOLLOWING_ERROR and self.state(axis) != ENABLED
        )
        if tripped and error:
            code = _fault_code(error)
            detail = error
        if code == faults.DRIVE_SILENT and drives.phase == CONNECTING and not self._forgiven & bit:
            # The drive tripped only because the controller was away.
            self._forgiven |= bit
            self.failed &= ~bit
            drives.client.order(axis, 1 << jobs.RESET)
        else:
            drives.latch(code, axis, detail)

    def miss(self, axis: int) -> None:
        if not self.known >> axis & 1:
            self._warn(faults.DRIVE_SILENT, axis)
            return
        # Two silent drives are taken for the cable, and then no axis may be sent further.
        cable = self._drives.client.silent & self.known != 1 << axis
        for other in range(self._drives.settings.axis_count):
            self.conclude(other)
            if other == axis or (cable and not self.failed >> other & 1):
                self._hold(other)
        self._drives.latch(faults.DRIVE_SILENT, axis)

    def heartbeat(self, axis: int, state: int) -> None:
        drives = self._drives
        if state == _BOOT_UP:
            self._feedback[DRIVE_FAULT + axis] = 0
            self._restarted(axis)
        elif state != _OPERATIONAL and drives.phase >= STANDING:
            self.suspect(axis, faults.DRIVE_ALARM)

    def emergency(self, axis: int, error: int) -> None:
        """By itself only a warning: the statusword says whether the drive has tripped."""
        drives = self._drives
        if error:
            self._warn(_fault_code(error), axis)
            drives.client.order(axis, 1 << jobs.READ_STATUS)
        elif drives.warning_axis == axis + 1 and drives.warning != faults.DRIVE_REFUSED:
            drives.warning = drives.warning_axis = 0
        self._feedback[DRIVE_FAULT + axis] = error

    def read(self, axis: int, index: int, high: int, low: int) -> None:
        drives = self._drives
        feedback = self._feedback
        if not self.known >> axis & 1:
            self.known |= 1 << axis
            if drives.warning == faults.DRIVE_SILENT and drives.warning_axis == axis + 1:
                drives.warning = drives.warning_axis = 0
        if index == 0x6064:
            self.position(axis, high, low)
        elif index == 0x6041:
            self.status(axis, low)
        elif index == 0x606C:
            rpm = (drives.scaling.pulses(axis, high, low) * 3 + 250) // 500
            feedback[SPEED_RPM + axis] = drives.tracking.upward(axis, max(-0x7FFF, min(0x7FFF, rpm)))
        elif index == 0x6077:
            feedback[LOAD_PERMILLE + axis] = drives.tracking.upward(axis, (low ^ 0x8000) - 0x8000)
        elif index == 0x6061:
            feedback[APP_STATUS + axis] = low & 0xFF
        elif index == 0x603F:
            if low and self.state(axis) != ENABLED:
                feedback[DRIVE_FAULT + axis] = low
        elif index == 0x1017:
            if low != jobs.HEARTBEAT_MS and drives.phase >= STANDING:
                self._restarted(axis)
        elif not low >> (jobs.HOMING_MODE - 1) & low >> (drives.settings.cia402_mode - 1) & 1:
            self.refused(axis, index)  # 6502, the supported modes

    def position(self, axis: int, high: int, low: int) -> None:
        drives = self._drives
        bit = 1 << axis
        aimed = self.aimed & bit
        strays = drives.scaling.measure(axis, high, low, aimed)
        position = drives.tracking.position[axis]
        if self.unlocated:
            self.unlocated &= ~bit
        if self.referenced & bit:
            self._feedback[axis] = position
        if aimed:
            if strays:
                self.suspect(axis, faults.FOLLOWING_ERROR)
            return
        # In a cyclic mode, a target that kept following the position would let the load creep down.
        if self.muted & bit or self._feedback[APP_STATUS + axis] == jobs.HOMING_MODE:
            drives.scaling.stay(axis)
        if drives.search.pending & bit:
            drives.search.follow(axis, position)

    def status(self, axis: int, status: int) -> None:
        feedback = self._feedback
        bit = 1 << axis
        drives = self._drives
        unsettled = self.unheard | self.muted | self.failed | drives.search.pending
        if status == feedback[DRIVE_STATUS + axis] and self.operational & ~unsettled & bit:
            return
        state = state_of(status)
        if state < states.QUICK_STOPPED <= self.state(axis):
            self.emergency(axis, 0)  # it has recovered
        feedback[DRIVE_STATUS + axis] = status
        self.unheard &= ~bit
        if state == FAULTED or state <= DISABLED:
            self.trusted &= ~bit
            self.referenced &= ~bit
        if state == FAULTED:
            self.muted |= bit  # an RPDO would undo the controlwords of a reset
            if not drives.client.owing(1 << jobs.RESET) & bit:
                self.suspect(axis, faults.DRIVE_ALARM)
        elif state != ENABLED and drives.phase >= STANDING and not self.failed & bit:
            self.suspect(axis, faults.DRIVE_ALARM)
        elif not self.unlocated & bit:
            self.muted &= ~bit
            self._answer(axis, state)
            if drives.search.pending & bit:
                drives.search.check(axis, status)

    def _answer(self, axis: int, state: int) -> None:
        bit = 1 << axis
        word = self._goal[state]
        if (
            state == ENABLED
            and self._bits_axes & bit
            and not (self.failed & bit and self._bits == states.RUN)
        ):
            word |= self._bits
        control = self._drives.link.control
        if word != control[axis] or self._never_told & bit:
            control[axis] = word
            self._never_told &= ~bit
            if not self.operational & bit:
                self._drives.client.order(axis, 1 << jobs.CONTROL)

    def _hold(self, axis: int) -> None:
        """Leave the drive on its last target, and then give it its own position: it never catches up."""
        bit = 1 << axis
        self.failed |= bit
        self.muted |= bit
        self.unlocated |= bit
        self.aimed &= ~bit
        self.operational &= ~bit

    def _restarted(self, axis: int) -> None:
        drives = self._drives
        bit = 1 << axis
        self._hold(axis)
        self.trusted &= ~bit
        self.referenced &= ~bit
        self._verdict[axis] = drives.link.tpdo_id[axis] = 0
        if drives.phase >= STANDING:
            drives.latch(faults.DRIVE_RESTARTED, axis)
        elif drives.phase == CONNECTING and not drives.fault:
            drives.connect()

    def _warn(self, code: int, axis: int) -> None:
        if not self._drives.warning:
            self._drives.warning = code
            self._drives.warning_axis = axis + 1
