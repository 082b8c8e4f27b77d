"""Whose turn it is on the bus: jobs first, then polls. It repeats what goes unanswered."""

from mbox.compat import const, ints
from mbox.servo.canreg import jobs
from mbox.servo.canreg.jobs import FOREIGN, GO, REQUESTS, TRY_QUIET
from mbox.servo.canreg.link import FRAME_BITS, Link
from mbox.servo.canreg.rota import HOMING_ROUNDS, ROUND, TURN, USUAL_ROUNDS, Rota
from mbox.servo.drives import ANSWER_NONE, ANSWER_PENDING
from mbox.settings import MAX_AXES

TYPE_CHECKING = False
if TYPE_CHECKING:
    from mbox.servo.canreg.master import CanRegDrives

_TRIES = const(3)
_TURNAROUND_US = const(500)  # allowed for a drive and our own loop, in each exchange
_PATIENCE_US = const(5000)  # on top of the time on the wire, before a request is repeated
_STAGING_US = const(600)  # of each tick, left out of the time for exchanges
_LONGEST_ROUND_US = const(40_000)
_STANDSTILL_ARGUMENT = const(20)  # gentle both as ms and as rpm
_TICK_MASK = const(0xFFFF)
_READ_FN = const(0x14)
_WRITE_FN_UNSAVED = const(0x24)

# Values of Poller.pace.
RESTING = const(0)
HURRYING = const(1)  # as many exchanges as fit, for configuration and homing
STREAMING = const(2)  # setpoints go out by 5A, and polls follow them
RELAYING = const(3)  # each setpoint is a request of its own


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
        self.rota = Rota(settings.axis_count)
        # Nothing but one poll a tick, for which the master has a short cut. Only `tick` sets it.
        self.routine = False
        self.owing = 0  # the axes whose jobs are not all answered
        self.silent = 0
        self._drives = drives
        self._link = link
        self._todo = ints(MAX_AXES)
        self._count = settings.axis_count
        self._started = False
        self._ordered = False  # the request that is out is a job, not a poll
        self._misses = self._exchanges_left = self._aborted = 0
        self._foreign_axis = -1  # of a host's access that is not yet sent
        self._foreign_address = self._foreign_value = 0
        self._poll_due = False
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
        self.routine = False

    def attend(self, axis: int) -> None:
        """Give this axis the bus until its jobs are done."""
        self.rota.state[TURN] = axis

    def pass_on(self, axis: int, address: int, value: int) -> None:
        """A host's access. It takes the place of a poll, but never of two in a row."""
        self._drives.answer = ANSWER_PENDING if self._started else ANSWER_NONE
        self._foreign_axis = axis if self._started else -1
        self._foreign_address = address
        self._foreign_value = value
        self.routine = False

    def pass_back(self, answer: int) -> None:
        if self._foreign_axis < 0:  # else a newer access has replaced this one
            self._drives.answer = self._foreign_value if answer >= 0 and self._foreign_value >= 0 else answer

    def will(self, axis: int, job_mask: int) -> bool:
        return self._todo[axis] & job_mask != 0

    def answered(self, axis: int) -> None:
        self._misses = 0
        self._ordered = False
        self.silent &= ~(1 << axis)
        if not self._todo[axis]:
            self.owing &= ~(1 << axis)

    def tick(self) -> None:
        """After the setpoints are staged."""
        link = self._link
        self.ticks = (self.ticks + 1) & _TICK_MASK
        self._exchanges_left = self._exchanges[self.pace]
        drives = self._drives
        doubt = self._misses or drives.can.fault
        # A flash write must not put off the verdict: the drives would then be sent on after a long gap.
        drives.needs_ticks = doubt != 0 and link.awaited >= 0 and link.ticks_waited >= 0 and not self.silent
        self.routine = (
            self.pace == STREAMING
            and self._exchanges_left == 1
            and not (self.owing or self.silent or doubt or drives.answer == ANSWER_PENDING)
        )
        if link.awaited >= 0:
            link.ticks_waited += 1
            if link.ticks_waited < self._patience_ticks or self._repeat():
                return
        if self._started:
            self._ask()

    def ask_more(self) -> bool:
        """Between ticks: stage another request if this tick has room for it."""
        if self._exchanges_left <= 0 or self._link.awaited >= 0 or not self._started:
            return False
        self._ask()
        self._link.ticks_waited = -1  # the next tick may be moments away
        return True

    def _repeat(self) -> bool:
        """The reply is overdue. Ask again, or give up and return false."""
        link = self._link
        axis = link.awaited >> 8
        job = link.awaited & 0xFF
        self.routine = False
        link.awaited = -1
        if job == FOREIGN:
            self.pass_back(ANSWER_NONE)
            return False
        if job == TRY_QUIET:
            self.answered(axis)
            return False
        if not self.silent >> axis & 1:
            can = self._drives.can
            # If nobody even acknowledged the repeat, every drive is falling behind its setpoint.
            # Fewer frames than a tick has are given up when the loop is merely late.
            cut_off = self._misses and (can.fault or (can.aborted - self._aborted) & 0xFFFF > self._count)
            self._aborted = can.aborted
            self._misses += _TRIES if cut_off else 1
            if self._misses < _TRIES:
                self._send(axis, job)
                return True
        if self._ordered:
            self._todo[axis] |= 1 << job
        self.silent |= 1 << axis
        # With no reply since another drive fell silent, it is the cable.
        self._drives.health.miss(axis, self._misses > _TRIES)
        self._misses = min(self._misses, _TRIES)
        return False

    def _ask(self) -> None:
        rota = self.rota
        axis = rota.state[TURN]
        self._ordered = False
        todo = self._todo[axis]
        failed = self._drives.health.failed
        # Drives cut off while homing still run. So all get their zero speed before one gets its other jobs.
        gives_way = failed & (failed - 1) and todo & jobs.STAND == jobs.STAND ^ 1 << jobs.SPEED
        if not todo or gives_way or self.silent >> axis & 1:
            if self.pace == RELAYING and self._relay():
                return
            if self._foreign_axis >= 0 and not self._poll_due:
                self._send_foreign()
                return
            self._poll_due = False
            poll = rota.advance(HOMING_ROUNDS if self.pace == HURRYING else USUAL_ROUNDS)
            axis = poll >> 8
            # Waiting for a dead drive must not hold up the others while they brake.
            if self.silent >> axis & 1 and self.pace >= STREAMING and rota.state[ROUND] % 6:
                return
            if not self._todo[axis]:
                self._exchanges_left -= 1
                self._drives.bits_sent += self._link.request(poll, 0)
                return
        job = _lowest_bit(self._todo[axis])
        self._todo[axis] &= ~(1 << job)
        self._ordered = True
        self._send(axis, job)

    def _send_foreign(self) -> None:
        REQUESTS[3 * FOREIGN] = _READ_FN if self._foreign_value < 0 else _WRITE_FN_UNSAVED
        REQUESTS[3 * FOREIGN + 1] = self._foreign_address
        REQUESTS[3 * FOREIGN + 2] = max(0, self._foreign_value)
        self._send(self._foreign_axis, FOREIGN)
        self._foreign_axis = -1
        self._poll_due = True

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
        if job == jobs.SPEED:
            value = self.rpm[axis]
        elif job == jobs.POSITION_MODE and drives.settings.canreg_speed_argument:
            value = 6
        elif job == GO or job == TRY_QUIET or job == jobs.PRESET:
            value = self._position_argument(axis)
        drives.bits_sent += self._link.request(axis << 8 | job, value)
        self._exchanges_left -= 1
