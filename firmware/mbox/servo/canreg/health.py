"""What the replies mean: feedback, and the first cause when something is wrong."""

from mbox import faults
from mbox.compat import const, ints
from mbox.servo.canreg import jobs
from mbox.servo.canreg.jobs import READ_POSITION, READ_STATUS
from mbox.servo.canreg.link import ANSWERED, REFUSED, REPORTED, Link
from mbox.servo.drives import ANSWER_REFUSED, APP_STATUS, DRIVE_FAULT, DRIVE_STATUS, LOAD_PERMILLE, SPEED_RPM
from mbox.settings import MAX_AXES

TYPE_CHECKING = False
if TYPE_CHECKING:
    from mbox.servo.canreg.master import CanRegDrives

_CAN_CONTROL = const(3)
# Dn 5B.
_ENABLED = const(1 << 1)
_ALARMS = const(1 << 3 | 1 << 5 | 1 << 6 | 1 << 7)


class Health:
    """A symptom stops its axis at once, but becomes the fault only after the drive has been asked why.

    An alarm or a restart often shows first as following error, or as a refused setpoint.
    The attributes are masks over the axes.
    """

    def __init__(self, drives: "CanRegDrives", link: Link) -> None:
        self.failed = 0  # held in speed mode at zero, until `forget_failures`
        self.referenced = 0
        self.low_word_first = 0
        self.objected = False  # some drive replied to 5A
        self.watching = False  # for following error
        self.words = ints(2 * MAX_AXES, "H")  # Dn 1D and 1E of each axis
        self._drives = drives
        self._link = link
        self._known = self._asked = self._marked = self._powered = self._seen_enabled = 0
        self._suspect = -1
        self._verdict = self._detail = 0

    def forget_failures(self) -> None:
        self.failed = self._marked = self._seen_enabled = self._powered = 0
        self._suspect = -1

    def alarm(self, axis: int) -> int:
        """The code of the drive's alarm, or 0."""
        feedback = self._drives.feedback
        return feedback[DRIVE_FAULT + axis] or (
            faults.DRIVE_ALARM if feedback[DRIVE_STATUS + axis] & _ALARMS else 0
        )

    def missing(self) -> int:
        """The drives that have answered before, and do not now."""
        return self._drives.poller.silent & self._known

    def suspect(self, axis: int, code: int, detail: int = 0) -> None:
        """While the drive is being asked, each later finding explains the earlier and replaces it."""
        if not self.failed >> axis & 1:
            self._hold(axis)
            if self._suspect < 0:
                self._suspect = axis
                self._drives.poller.attend(axis)
        if self._suspect == axis:
            self._verdict = code
            self._detail = detail

    def miss(self, axis: int, whole_bus: bool) -> None:
        drives = self._drives
        if not self._known >> axis & 1:
            drives.warning = faults.DRIVE_SILENT
            drives.warning_axis = axis + 1
            return
        self._conclude()
        drives.latch(faults.DRIVE_SILENT, axis)
        # A setpoint heard after a long gap would be a leap.
        for other in range(drives.settings.axis_count):
            if (whole_bus or other == axis) and not self.failed >> other & 1:
                self._hold(other)

    def hear(self, outcome: int) -> None:
        """Act on what Link.receive returned."""
        axis = outcome >> 8 & 0xFF
        job = outcome & 0xFF
        if outcome & ANSWERED:
            if job == READ_POSITION:
                self._position(axis)
            elif job == READ_STATUS:
                self._status(axis, self._link.first)
            elif job == jobs.FOREIGN:
                self._drives.poller.pass_back(self._link.first)
            elif job > READ_POSITION:
                self._reading(axis, job, self._link.first)
            elif job != jobs.GO:
                self._other(axis, job, self._link.first)
        elif outcome & REFUSED:
            self._refused(axis, job)
        if outcome >= REPORTED:
            self._reported(self._link.reporter)
        if self._suspect >= 0 and not self._drives.poller.owing >> self._suspect & 1:
            self._conclude()

    def _reported(self, node: int) -> None:
        """The body of a fault report is unknown, so ask. Not every time: a drive may keep repeating it."""
        drives = self._drives
        for axis in range(drives.settings.axis_count):
            if drives.settings.node[axis] == node and (self._known & ~self._asked & ~self.failed) >> axis & 1:
                self._asked |= 1 << axis
                drives.poller.order(axis, jobs.DIAGNOSE)
                if self._suspect < 0:
                    drives.poller.attend(axis)

    def _conclude(self) -> None:
        if self._suspect >= 0:
            self._drives.latch(self._verdict, self._suspect, self._detail)
            self._suspect = -1

    def _hold(self, axis: int) -> None:
        """Speed mode drops the position error, so a jammed axis does not leap when it comes free."""
        drives = self._drives
        self.failed |= 1 << axis
        drives.ramps.halt(axis)
        drives.poller.rpm[axis] = 0
        drives.poller.order(axis, jobs.STAND | jobs.DIAGNOSE, jobs.CLEAR)

    def _lost(self, axis: int, code: int) -> None:
        """After an alarm or a restart, the drive's count can no longer be trusted."""
        self.referenced &= ~(1 << axis)
        if not self._drives.poller.will(axis, jobs.CLEAR):
            self.suspect(axis, code)

    def _position(self, axis: int) -> None:
        drives = self._drives
        tracking = drives.tracking
        link = self._link
        if self.low_word_first >> axis & 1:
            astray = tracking.measure(axis, link.second, link.first)
        else:
            astray = tracking.measure(axis, link.first, link.second)
        if self.referenced >> axis & 1:
            drives.feedback[axis] = tracking.position[axis]
        if self.watching:
            if astray:
                self.suspect(axis, faults.FOLLOWING_ERROR)
        elif drives.moving and not self.failed >> axis & 1:
            self.words[2 * axis] = link.first
            self.words[2 * axis + 1] = link.second
            drives.steer(axis)

    def _reading(self, axis: int, job: int, word: int) -> None:
        drives = self._drives
        self._asked &= ~(1 << axis)
        if job == jobs.READ_APP_STATUS:
            drives.feedback[APP_STATUS + axis] = word
        else:
            run = SPEED_RPM if job == jobs.READ_SPEED else LOAD_PERMILLE
            drives.feedback[run + axis] = drives.tracking.upward(axis, (word ^ 0x8000) - 0x8000)

    def _status(self, axis: int, status: int) -> None:
        self._drives.feedback[DRIVE_STATUS + axis] = status
        bit = 1 << axis
        if status & _ALARMS:
            self._lost(axis, faults.DRIVE_ALARM)
        elif status & _ENABLED:
            self._seen_enabled |= bit & self._powered
        elif self._seen_enabled & bit:
            self._seen_enabled &= ~bit
            self._lost(axis, faults.DRIVE_ALARM if self._marked & bit else faults.DRIVE_RESTARTED)

    def _other(self, axis: int, job: int, value: int) -> None:
        drives = self._drives
        bit = 1 << axis
        self._known |= bit
        if drives.warning == faults.DRIVE_SILENT and not drives.poller.silent:
            drives.warning = drives.warning_axis = 0
        if job == jobs.READ_CODE:
            drives.feedback[DRIVE_FAULT + axis] = value
            if value:
                self._lost(axis, value)
        elif job == jobs.READ_MARK and value != jobs.MARK:
            self.referenced &= ~bit
            if self._marked & bit:
                self._marked &= ~bit
                self._seen_enabled &= ~bit
                self.suspect(axis, faults.DRIVE_RESTARTED)
        elif job == jobs.READ_CONTROL and value != _CAN_CONTROL:
            self.suspect(axis, faults.DRIVE_REFUSED)
        elif job == jobs.WRITE_MARK:
            self._marked |= bit
        elif job == jobs.ENABLE:
            self._powered |= bit
        elif job == jobs.DISABLE:
            self._powered &= ~bit
            self._seen_enabled &= ~bit

    def _refused(self, axis: int, job: int) -> None:
        drives = self._drives
        if job == jobs.TRY_QUIET:
            self.objected = True
        elif job == jobs.FOREIGN:
            drives.poller.pass_back(ANSWER_REFUSED)
        elif jobs.REQUIRED >> job & 1:
            if not self.failed >> axis & 1:
                self.suspect(axis, faults.DRIVE_REFUSED, jobs.REQUESTS[3 * job + 1])
        elif job != jobs.PRESET:
            if job == jobs.READ_MARK or job == jobs.WRITE_MARK:
                self.referenced &= ~(1 << axis)  # a restart could have gone unseen
                job = jobs.READ_MARK
            drives.poller.rota.avoid(axis, job)
            if not drives.warning:
                drives.warning = faults.DRIVE_REFUSED
                drives.warning_axis = axis + 1
