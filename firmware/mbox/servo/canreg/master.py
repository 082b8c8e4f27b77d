"""The CanReg master: the steps from power-up to following, and what each tick sends."""

from mbox import faults
from mbox.compat import const, ints
from mbox.motion.homing import Homing, SpeedRamps
from mbox.servo.canreg import jobs
from mbox.servo.canreg.health import Health
from mbox.servo.canreg.link import ANSWERED, FRAME_BITS, REFUSED, Link
from mbox.servo.canreg.poller import HURRYING, RELAYING, RESTING, STREAMING, Poller
from mbox.servo.canreg.proof import Proof
from mbox.servo.canreg.rota import USUAL_ROUNDS
from mbox.servo.drives import (
    CONNECTING,
    DRIVE_STATUS,
    FOLLOWING,
    HOMING,
    LOAD_PERMILLE,
    OFF,
    POSITION,
    STANDING,
    Drives,
)
from mbox.servo.tracking import Tracking
from mbox.settings import MAX_AXES, Settings

TYPE_CHECKING = False
if TYPE_CHECKING:
    from mbox.ports import CanPort

# Steps. Each sends its jobs, waits, and reads every position afresh. Dn 3F shows those of homing.
_ARMING = const(1)
_PROVING = const(2)
_SEARCHING = const(3)
_SETTLING = const(4)
_ENGAGING = const(5)
_TRYING_QUIET = const(6)
_TRYING_ANSWERED = const(7)
_RETURNING = const(8)
_BRAKING = const(9)
_STOPPING = const(10)
_CONFIGURING = const(11)
_ENABLING = const(12)

_SETTLE_US = const(80_000)
_NUDGE_PULSES = const(24)
_POLL_EVERY_OTHER_TICK_HZ = const(400)  # still as often as at 200 Hz
_POLL_BITS = const(95)
_TRAVEL_INHIBITED = const(1 << 11)  # of Dn 5B


class CanRegDrives(Drives):
    # The filter, gains and following-error alarm that the MBOX manual suggests tuning.
    TUNABLE = (0x056, 0x05C, 0x087, 0x088, 0x0DA, 0x151, 0x152)

    def __init__(self, can: "CanPort", settings: Settings) -> None:
        super().__init__(can, settings)
        self.tracking = Tracking(settings, self.setpoint)
        self.ramps = SpeedRamps(settings)
        self._link = Link(can.outbox, can.inbox, settings, self.tracking.target)
        self.poller = Poller(self, self._link)
        self.health = Health(self, self._link)
        self._proof = Proof(self)
        self._homing = Homing(settings, self.ramps)
        self._count = settings.axis_count
        self._all = (1 << settings.axis_count) - 1
        self._step = self._wait_ticks = 0
        self._quiet = False  # the drives take 5A
        self._steered_at = ints(MAX_AXES)
        self._alternates = settings.rate_hz >= _POLL_EVERY_OTHER_TICK_HZ
        self._poll_due = True
        # Bound once, for the routine tick: looking a method up costs more than most of them take.
        link, poller, health = self._link, self.poller, self.health
        self._routine = (
            link,
            poller,
            health,
            self.tracking.advance,
            link.stream,
            link.request,
            poller.rota.advance,
        )
        self._hearing = (poller, health.hear, link.receive)

    @staticmethod
    def bits_per_tick(axis_count: int) -> int:
        return (axis_count + 1) * FRAME_BITS + _POLL_BITS

    def connect(self) -> None:
        self.fault = self.fault_axis = self.fault_detail = self.warning = self.warning_axis = 0
        self.health.forget_failures()
        self._stand(jobs.CONFIGURE)
        self._enter(CONNECTING)
        self._begin(_CONFIGURING)

    def start_homing(self) -> None:
        if (self.phase == STANDING or self.phase == FOLLOWING) and not self.health.failed:
            self._drop_reference()
            self._enter(HOMING)
            self._begin(_ARMING, jobs.ARM)

    def stop_homing(self) -> None:
        if self.phase == HOMING and self._step < _BRAKING:
            self._drop_reference()
            self.health.watching = False
            self._begin(_BRAKING)

    def disable(self) -> None:
        self._stand(1 << jobs.DISABLE | jobs.STAND)
        self._enter(OFF)

    def clear_alarms(self) -> None:
        for axis in range(self._count):
            if self.health.alarm(axis):
                self.poller.order(axis, jobs.CLEAR | jobs.DIAGNOSE)

    def cause(self) -> int:
        if self.health.missing():
            return faults.DRIVE_SILENT
        for axis in range(self._count):
            if self.health.alarm(axis):
                return self.health.alarm(axis)
        return 0

    def pause(self) -> None:
        """Only homing arms the drives' watchdog. At any other time they hold still without us."""
        self.stop_homing()

    def ask(self, axis: int, address: int, value: int = -1) -> None:
        self.poller.pass_on(axis, address, value)

    def tick(self) -> None:
        link, poller, health, advance, stream, request, next_poll = self._routine
        awaited = link.awaited >= 0
        if awaited:
            self._collect()
            awaited = link.awaited >= 0
        count = self._count
        if poller.routine and not awaited:
            advance(count)
            bits = stream(count, health.failed)
            if self._alternates:
                self._poll_due = not self._poll_due
            self.bits_sent += bits + request(next_poll(USUAL_ROUNDS), 0) if self._poll_due else bits
            return
        if self._step:
            self._sequence()
        if poller.pace >= STREAMING:
            advance(count)
            if self._quiet:
                self.bits_sent += stream(count, health.failed)
        poller.tick()

    def listen(self) -> None:
        poller, hear, receive = self._hearing
        if poller.routine:
            hear(receive())
            return
        self._collect()
        outbox = self.can.outbox
        if outbox.head == outbox.released and self.poller.ask_more():
            outbox.release()

    def steer(self, axis: int) -> None:
        """While homing, for Health: this axis has a new position, so decide its speed."""
        poller = self.poller
        ramps = self.ramps
        elapsed_us = min((poller.ticks - self._steered_at[axis]) & 0xFFFF, 0xFFF) * self.settings.period_us
        if not elapsed_us:
            return
        self._steered_at[axis] = poller.ticks
        ramps.integrate(axis, elapsed_us)
        if self._step == _PROVING and self._proof.pending >> axis & 1:
            if not self._proof.steer(axis, elapsed_us):
                self.health.suspect(axis, faults.FEEDBACK_UNPROVEN)
        elif self._step == _SEARCHING and self._homing.pending >> axis & 1:
            at_stop = (
                abs(self.feedback[LOAD_PERMILLE + axis]) >= self.settings.homing_load_permille[axis]
                or self.feedback[DRIVE_STATUS + axis] & _TRAVEL_INHIBITED != 0
            )
            if not self._homing.steer(axis, self.tracking.position[axis], at_stop, self.inputs, elapsed_us):
                self.health.suspect(axis, faults.HOMING_FAILED)
        elif ramps.rpm[axis]:
            ramps.approach(axis, 0, elapsed_us)
        rpm = self.tracking.upward(axis, ramps.rpm[axis])
        if rpm != poller.rpm[axis]:
            poller.rpm[axis] = rpm
            poller.order(axis, 1 << jobs.SPEED)

    def _collect(self) -> None:
        outcome = self._link.receive()
        if outcome & (ANSWERED | REFUSED):
            self.poller.answered(outcome >> 8 & 0xFF)
        if outcome:
            self.health.hear(outcome)

    def _enter(self, phase: int) -> None:
        self.phase = phase
        self.moving = phase == HOMING
        self.health.watching = phase == FOLLOWING
        self._step = self.homing_step = 0
        if phase == FOLLOWING:
            self.poller.pace = STREAMING if self._quiet else RELAYING
        else:
            self.poller.pace = HURRYING if phase == CONNECTING or phase == HOMING else RESTING

    def _begin(self, step: int, job_mask: int = 0, wait_us: int = 0) -> None:
        self._step = step
        self.homing_step = step if self.phase == HOMING else 0
        self._wait_ticks = wait_us // self.settings.period_us
        if job_mask:
            self._order(job_mask)

    def _order(self, job_mask: int) -> None:
        for axis in range(self._count):
            self.poller.order(axis, job_mask)

    def _stand(self, job_mask: int) -> None:
        """Put these jobs, at speed zero, in place of any that could move an axis."""
        for axis in range(self._count):
            self.ramps.halt(axis)
            self.poller.rpm[axis] = 0
            self.poller.order(axis, job_mask, jobs.CLEAR | jobs.DIAGNOSE)

    def _drop_reference(self) -> None:
        self.health.referenced = 0
        for axis in range(self._count):
            self.feedback[POSITION + axis] = 0

    def _unfinished(self, step: int) -> int:
        """The axes that this step is still waiting for."""
        if step == _PROVING and self._proof.pending:
            return self._proof.pending
        if step == _SEARCHING and self._homing.pending:
            return self._homing.pending
        return self.poller.owing & ~(self.poller.silent & self.health.failed)

    def _sequence(self) -> None:
        if self.health.failed:
            self.stop_homing()
        step = self._step
        if self.health.failed and self.phase == CONNECTING:
            if self.fault:
                self._stand(jobs.STAND)
                self._enter(OFF)
        elif step == _BRAKING:
            if not any(self.ramps.rpm):
                self._stand(jobs.STAND)
                self._begin(_STOPPING)
        elif self._unfinished(step):
            return
        elif self._wait_ticks >= 0:
            if self._wait_ticks == 0:
                self._order(1 << jobs.READ_POSITION)
            self._wait_ticks -= 1
        elif step < _ENGAGING:
            self._after_speed_step(step)
        elif step < _BRAKING:
            self._after_position_step(step)
        elif step == _CONFIGURING:
            self._begin(_ENABLING, jobs.POWER, _SETTLE_US)
        elif step == _ENABLING and self.health.referenced == self._all:
            self._engage()
        else:
            self._drop_reference()
            self._enter(STANDING)

    def _after_speed_step(self, step: int) -> None:
        tracking = self.tracking
        self._homing.pending = 0
        for axis in range(self._count):
            homes = not self.settings.rotary_axes >> axis & 1
            if step == _ARMING:
                self._proof.start(axis)
            elif step == _PROVING and homes:
                self._homing.start(axis, tracking.position[axis])
            elif step == _SETTLING:
                if homes:
                    tracking.redefine(axis, -self.origin_pulses[axis])
                self.feedback[POSITION + axis] = tracking.position[axis]
        if step == _SETTLING:
            self.health.referenced = self._all
            self._engage()
        elif step == _SEARCHING:
            self._begin(_SETTLING, jobs.STAND, _SETTLE_US)
        else:
            self._begin(step + 1)

    def _engage(self) -> None:
        self.tracking.start_here(self._count)
        self.health.watching = True
        self._begin(_ENGAGING, jobs.ENGAGE)

    def _after_position_step(self, step: int) -> None:
        """A nudge by 5A, the same by 3C, and back: which of them do the drives follow?"""
        if step == _RETURNING or self.phase == CONNECTING:
            self._enter(FOLLOWING)
        elif step == _ENGAGING:
            self.health.objected = False
            self._nudge(_NUDGE_PULSES)
            self._begin(_TRYING_QUIET, 1 << jobs.TRY_QUIET, _SETTLE_US)
        elif step == _TRYING_QUIET:
            self._quiet = self._first_behind() < 0 and not self.health.objected
            self._begin(_TRYING_ANSWERED, 1 << jobs.GO, 0 if self._quiet else _SETTLE_US)
        elif self._first_behind() >= 0:
            self.health.suspect(self._first_behind(), faults.FOLLOWING_ERROR)
        else:
            self._nudge(-_NUDGE_PULSES)
            self._begin(_RETURNING, 1 << jobs.GO, _SETTLE_US)

    def _nudge(self, pulses: int) -> None:
        for axis in range(self._count):
            self.setpoint[axis] += pulses
        self.tracking.advance(self._count)

    def _first_behind(self) -> int:
        """The first axis that has gone less than half of the nudge, or -1."""
        for axis in range(self._count):
            if self.tracking.position[axis] < self.setpoint[axis] - _NUDGE_PULSES // 2:
                return axis
        return -1
