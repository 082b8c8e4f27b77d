"""Whose turn it is on the bus: jobs first, then polls. It repeats what goes unanswered."""

from mbox.compat import const, ints, micropython
from mbox.servo.canreg import jobs
from mbox.servo.canreg.jobs import GO, READ_CODE, READ_POSITION, REQUESTS, TRY_QUIET
from mbox.servo.canreg.link import FRAME_BITS, Link
from mbox.settings import MAX_AXES

TYPE_CHECKING = False
if TYPE_CHECKING:
    from mbox.servo.canreg.master import CanRegDrives

_TRIES = const(3)
_TURNAROUND_US = const(500)  # allowed for a drive and our own loop, in each exchange
_PATIENCE_US = const(5000)  # on top of the time on the wire, before a request is repeated
_STAGING_US = const(600)  # `tick` runs this long before its frames leave
_LONGEST_ROUND_US = const(40_000)
_STANDSTILL_ARGUMENT = const(20)  # gentle both as ms and as rpm
_TICK_MASK = const(0xFFFF)

# Every other round reads the positions. The rounds between take these in turn.
_RARE = (jobs.READ_APP_STATUS, READ_CODE, jobs.READ_MARK)
_POLLS = bytes(
    job
    for rare in _RARE
    for job in (jobs.READ_STATUS, jobs.READ_LOAD, jobs.READ_STATUS, jobs.READ_SPEED, jobs.READ_STATUS, rare)
)
_HOMING_POLLS = bytes(
    job
    for rare in _RARE
    for job in (jobs.READ_LOAD, jobs.READ_STATUS, jobs.READ_LOAD, jobs.READ_SPEED, jobs.READ_STATUS, rare)
)
_ROUNDS = const(36)

# Values of Poller.pace.
RESTING = const(0)
HURRYING = const(1)  # as many exchanges as fit, for configuration and homing
STREAMING = const(2)  # setpoints go out by 5A, and polls follow them
RELAYING = const(3)  # each setpoint is a request of its own


@micropython.viper
def _lowest_bit(mask: int) -> int:
    bit = 0
    while not (mask >> bit) & 1:
        bit += 1
    return bit


class Poller:
    """Reports to `drives.health`, and sends nothing until it is first given a job."""

    def __init__(self, drives: "CanRegDrives", link: Link) -> None:
        settings = drives.settings
        self.pace = RESTING
        self.ticks = 0
        self.rpm = ints(MAX_AXES)  # for the job SPEED, in the motor's sense
        self.lacking = ints(MAX_AXES)  # the jobs that each drive has refused
        self.owing = 0  # the axes whose jobs are not all answered
        self.silent = 0
        self._drives = drives
        self._link = link
        self._todo = ints(MAX_AXES)
        self._count = settings.axis_count
        self._started = False
        self._turn = self._round = 0
        self._axis = 0
        self._job = -1  # the request that is out
        self._ordered = False  # it is a job, not a poll
        self._ticks_left = self._misses = self._exchanges_left = 0
        self._relay_axis = self._relay_run = 0
        self._relayed_at = ints(MAX_AXES)
        self._relayed = ints(MAX_AXES)

        period_us = settings.period_us
        frame_us = FRAME_BITS * 1000 // settings.bitrate_kbps
        exchange_us = 2 * frame_us + _TURNAROUND_US
        stream_us = self._count * frame_us
        self._patience_ticks = -(-(stream_us + exchange_us + _PATIENCE_US) // period_us)
        most = max(1, min(12, (period_us - _STAGING_US) // exchange_us))
        needed = -(-self._count * period_us // _LONGEST_ROUND_US)
        beside_stream = max(1, (period_us - _STAGING_US - stream_us) // exchange_us)
        self._exchanges = bytes((min(needed, most), most, min(needed, beside_stream), most))  # by pace

    def order(self, axis: int, job_mask: int, keep: int = -1) -> None:
        """Add jobs. Of those not yet sent, only the ones in the mask `keep` remain."""
        self._todo[axis] = self._todo[axis] & keep | job_mask
        self.owing |= 1 << axis
        self._started = True

    def attend(self, axis: int) -> None:
        """Give this axis the bus until its jobs are done."""
        self._turn = axis

    def will(self, axis: int, job_mask: int) -> bool:
        return self._todo[axis] & job_mask != 0

    def collect(self) -> None:
        """Hand on the reply, if it has come."""
        outcome = self._link.receive()
        if not outcome:
            return
        axis = self._axis
        job = self._job
        self._job = -1
        self._misses = 0
        if self.silent:
            self.silent &= ~(1 << axis)
        if self.owing and not self._todo[axis]:
            self.owing &= ~(1 << axis)
        self._drives.health.hear(axis, job, outcome)

    def tick(self) -> None:
        """After the setpoints are staged."""
        self.ticks = (self.ticks + 1) & _TICK_MASK
        self._exchanges_left = self._exchanges[self.pace]
        if self._job >= 0:
            self._ticks_left -= 1
            if self._ticks_left > 0 or self._repeat():
                return
        if self._started:
            self._ask()

    def ask_more(self) -> bool:
        """Between ticks: stage another request if this tick has room for it."""
        if self._job >= 0 or self._exchanges_left <= 0 or not self._started:
            return False
        self._ask()
        self._ticks_left += 1  # the next tick may be moments away
        return True

    def _repeat(self) -> bool:
        """The reply is overdue. Ask again, or give up and return false."""
        axis = self._axis
        job = self._job
        bit = 1 << axis
        if job != TRY_QUIET and not self.silent & bit:
            self._misses += 1
            if self._misses < _TRIES:
                self._send(axis, job)
                return True
        self._job = -1
        self._link.forget()
        if job == TRY_QUIET:
            if not self._todo[axis]:
                self.owing &= ~bit
            return False
        if self._ordered:
            self._todo[axis] |= 1 << job
        self.silent |= bit
        # With no reply since another drive fell silent, it is the cable.
        self._drives.health.miss(axis, self._misses > _TRIES)
        self._misses = min(self._misses, _TRIES)
        return False

    def _ask(self) -> None:
        axis = self._turn
        todo = self._todo[axis]
        self._ordered = False
        if not todo or self.silent >> axis & 1:
            if self.pace == RELAYING and self._relay():
                return
            axis += 1
            if axis >= self._count:
                axis = 0
                self._round = (self._round + 1) % _ROUNDS
            self._turn = axis
            # Waiting for a dead drive must not hold up the others while they brake.
            if self.silent >> axis & 1 and self.pace >= STREAMING and self._round % 6:
                return
            todo = self._todo[axis]
        if todo:
            job = _lowest_bit(todo)
            self._todo[axis] = todo & ~(1 << job)
            self._ordered = True
        elif self._round & 1:
            job = (_HOMING_POLLS if self.pace == HURRYING else _POLLS)[self._round >> 1]
            if self.lacking[axis] >> job & 1:
                job = READ_POSITION if self.lacking[axis] >> READ_CODE & 1 else READ_CODE
        else:
            job = READ_POSITION
        self._send(axis, job)

    def _relay(self) -> bool:
        """Send the next axis its setpoint by 3C. Every third exchange is left for a poll."""
        self._relay_run = (self._relay_run + 1) % 3
        if not self._relay_run:
            return False
        for _ in range(self._count):
            axis = self._relay_axis = (self._relay_axis + 1) % self._count
            if not self._drives.health.failed >> axis & 1 and self._relayed_at[axis] != self.ticks:
                self._send(axis, GO)
                return True
        return False

    def _position_argument(self, axis: int) -> int:
        """The coming interval between two relayed setpoints is taken to be like the last."""
        setpoint = self._drives.setpoint[axis]
        ticks = (self.ticks - self._relayed_at[axis]) & _TICK_MASK
        pulses = abs(setpoint - self._relayed[axis])
        self._relayed_at[axis] = self.ticks
        self._relayed[axis] = setpoint
        if self.pace != RELAYING:
            return _STANDSTILL_ARGUMENT
        return self._link.argument(pulses, max(1, min(ticks, 200)))

    def _send(self, axis: int, job: int) -> None:
        drives = self._drives
        value = REQUESTS[3 * job + 2]
        if job < READ_POSITION:
            if job == jobs.SPEED:
                value = self.rpm[axis]
            elif job == jobs.POSITION_MODE and drives.settings.canreg_speed_argument:
                value = 6
            elif job == GO or job == TRY_QUIET or job == jobs.PRESET:
                value = self._position_argument(axis)
        drives.bits_sent += self._link.request(axis, REQUESTS[3 * job], REQUESTS[3 * job + 1], value)
        self._axis = axis
        self._job = job
        self._ticks_left = self._patience_ticks
        self._exchanges_left -= 1
