"""The SDO client. One request is out on the whole bus at a time, so replies never come in a burst."""

from mbox.compat import const, ints, micropython, ptr32
from mbox.servo.cia402 import jobs
from mbox.servo.cia402.jobs import EXPECTED, MAP_RPDO, MAP_TPDO, NMT, OF_PDO, READ, ROW, ROWS
from mbox.servo.cia402.values import Values, cob_id
from mbox.settings import MAX_AXES

TYPE_CHECKING = False
if TYPE_CHECKING:
    from mbox.servo.cia402.master import Cia402Drives

_REQUEST = const(0x600)
_WRITTEN = const(0x60)
_ABORT = const(0x80)
_EXPEDITED = const(0x42)
_ONE_BYTE = const(0x4F)
_TWO_BYTES = const(0x4B)

_REPEAT_US = const(16_000)
_SILENT_US = const(40_000)
_SILENT_IN_SET_UP_US = const(140_000)  # these writes can take a drive a while
_LAST_PDO = const(3)


class Client:
    """Axes take turns, a whole job each. What it reads, and what goes wrong, goes to `drives.health`."""

    def __init__(self, drives: "Cia402Drives") -> None:
        self.values = Values(drives)
        self.waiting = 0  # the axes with jobs not yet begun
        self.silent = 0
        self.job = -1  # the one under way
        self.asking = False  # a request is out
        self._drives = drives
        self._link = drives.link
        self._count = drives.settings.axis_count
        self._period_us = drives.settings.period_us
        self._todo = ints(MAX_AXES)
        self._axis = self._row = self._pdo = self._first_refused = 0
        self._kind = self._index = self._sub = self._low = 0
        self._unanswered_us = self._repeat_at_us = 0

    def order(self, axis: int, job_mask: int) -> None:
        self._todo[axis] |= job_mask
        self.waiting |= 1 << axis

    def cancel(self, job_mask: int) -> None:
        for axis in range(self._count):
            self._todo[axis] &= ~job_mask
            if not self._todo[axis]:
                self.waiting &= ~(1 << axis)
        if self.job >= 0 and job_mask >> self.job & 1:
            self.job = -1
            self.asking = False

    @micropython.viper
    def owing(self, job_mask: int) -> int:
        """The axes that have not finished all of these jobs."""
        todo = ptr32(self._todo)
        job = int(self.job)
        axes = 0
        if job >= 0 and (job_mask >> job) & 1:
            axes = 1 << int(self._axis)
        for axis in range(int(self._count)):
            if todo[axis] & job_mask:
                axes |= 1 << axis
        return axes

    def wait(self) -> None:
        """Once a tick while `asking`: repeat the request, or give up."""
        self._unanswered_us += self._period_us
        if self._unanswered_us < self._repeat_at_us:
            return
        axis = self._axis
        limit_us = _SILENT_IN_SET_UP_US if jobs.CONFIGURE >> self.job & 1 else _SILENT_US
        if self._unanswered_us < limit_us and not self.silent >> axis & 1:
            self._send()
        else:
            self.silent |= 1 << axis
            self._put_back()
            self._drives.health.miss(axis)

    def ask(self) -> None:
        """Stage the next request. Only when not `asking`, and there is a `job` or some axis is `waiting`."""
        if self.job < 0:
            self._begin()
        rows = ROWS[self.job]
        row = self._row
        self._kind = kind = rows[row]
        low = rows[row + 4]
        if kind == NMT:
            self._link.send(0, 2, self._drives.settings.node[self._axis] << 8 | low, 0, 0, 0)
            self._row += ROW
            return
        self._index = rows[row + 1] + (self._pdo if kind & OF_PDO else 0)
        self._sub = rows[row + 2]
        self.values.high = rows[row + 3]
        self._low = low if low >= 0 else self.values.low(low, self._axis, self._index)
        self._unanswered_us = 0
        self.asking = True
        self._send()

    def hear(self, axis: int) -> None:
        """An SDO reply is in the link's words."""
        words = self._link.words
        index = self._index
        command = words[0] & 0xFF
        if not (self.asking and axis == self._axis and words[0] >> 8 == index & 0xFF):
            return
        reading = self._kind & 0xFF == READ
        if words[1] != self._sub << 8 | index >> 8 or (
            command != _ABORT and reading == (command == _WRITTEN)
        ):
            return
        self.asking = False
        if self.silent >> axis & 1:
            # This reply may have waited in the drive since before the silence.
            self.silent &= ~(1 << axis)
            self._put_back()
        elif command == _WRITTEN or (reading and command & 0xE2 == _EXPEDITED and self._take(command)):
            self._next_row()
        else:
            self._refused()

    def _begin(self) -> None:
        axis = (self._axis + 1) % self._count
        while not self._todo[axis]:
            axis = (axis + 1) % self._count
        todo = self._todo[axis]
        job = jobs.READ_POSITION if todo & 0xFFFF == 0 else 0
        while not todo >> job & 1:
            job += 1
        self._todo[axis] = todo ^ 1 << job
        if todo == 1 << job:
            self.waiting &= ~(1 << axis)
        self._axis = axis
        self.job = job
        self._row = self._first_refused = 0
        self._pdo = (self._link.tpdo_id[axis] - 0x180) >> 8 & 3 if job == jobs.REALIGN else 0

    def _send(self) -> None:
        command = self._kind & 0xFF
        index = self._index
        self._repeat_at_us = self._unanswered_us + _REPEAT_US
        self._link.send(
            _REQUEST + self._drives.settings.node[self._axis],
            8,
            (index & 0xFF) << 8 | command,
            self._sub << 8 | index >> 8,
            0 if command == READ else self._low,
            0 if command == READ else self.values.high,
        )

    def _put_back(self) -> None:
        self.order(self._axis, 1 << self.job)
        self.job = -1
        self.asking = False

    def _take(self, command: int) -> bool:
        """Hand on a value that was read. False if it will not do."""
        words = self._link.words
        low = words[2] & 0xFF if command == _ONE_BYTE else words[2]
        high = 0 if command == _ONE_BYTE or command == _TWO_BYTES else words[3]
        if self._kind & EXPECTED:
            return low == self._low and high == self.values.high
        self._drives.health.read(self._axis, self._index, high, low)
        return True

    def _next_row(self) -> None:
        job = self.job
        self._row += ROW
        if job < 0 or self._row < len(ROWS[job]):
            return
        self.job = -1
        axis = self._axis
        if job == MAP_RPDO or job == MAP_TPDO:
            can_ids = self._link.rpdo_id if job == MAP_RPDO else self._link.tpdo_id
            can_ids[axis] = cob_id(self._index, self._drives.settings.node[axis])
        elif job == jobs.DIAGNOSE:
            self._drives.health.conclude(axis)

    def _refused(self) -> None:
        job = self.job
        drives = self._drives
        if self._kind & (jobs.OPTIONAL | jobs.WARNED):
            if self._kind & jobs.WARNED:
                drives.health.warn_of_refusal(self._axis)
            self._next_row()
            return
        self._first_refused = self._first_refused or self._index
        if self._kind & OF_PDO and self._pdo < _LAST_PDO:
            self._pdo += 1
            self._row = 0
            return
        self.job = -1
        if job == MAP_TPDO or job == jobs.COUNT_SYNCS:
            drives.do_without_reports()
        else:
            drives.health.refused(self._axis, self._first_refused)
