"""The steps from power-up to following. Each does its jobs, may wait, and then checks every drive."""

from mbox import faults
from mbox.compat import const
from mbox.servo.cia402 import jobs, states
from mbox.servo.drives import APP_STATUS, DRIVE_STATUS, FOLLOWING, HOMING, OFF, STANDING

TYPE_CHECKING = False
if TYPE_CHECKING:
    from mbox.servo.cia402.master import Cia402Drives

# Dn 3F shows those of homing.
_RELEASING = const(1)  # bit 4 of the controlword must be clear before the mode changes
_HOLDING = const(2)
_PREPARING = const(3)
_SEARCHING = const(4)
_SETTLING = const(5)
_ENGAGING = const(6)
_RUNNING = const(7)
_BRAKING = const(8)
_CONFIGURING = const(9)
_STARTING = const(10)
_ENABLING = const(11)

CONNECT = (_RELEASING, _HOLDING, _CONFIGURING, _STARTING, _ENABLING, _SETTLING, _ENGAGING, _RUNNING)
HOME = (_RELEASING, _HOLDING, _PREPARING, _SEARCHING, _SETTLING, _ENGAGING, _RUNNING)
STOP = (_RELEASING, _HOLDING, _BRAKING)
PAUSE = (_RELEASING, _HOLDING)

_REACTION_US = const(20_000)  # for a drive to act on a controlword
_SETTLE_US = const(60_000)
_QUICK_STOP_PATIENCE_US = const(600_000)
_PATIENCE_US = const(3_000_000)


class Steps:
    def __init__(self, drives: "Cia402Drives") -> None:
        self.plan: tuple[int, ...] = ()
        self._drives = drives
        self._place = self._wait_us = self._late_us = 0

    def run(self, plan: "tuple[int, ...]") -> None:
        """Give up the present plan. Every axis stays on its last target."""
        drives = self._drives
        drives.client.cancel(jobs.OF_STEPS)
        drives.health.aimed = drives.search.pending = 0
        self.plan = plan
        self._place = 0
        if plan:
            self._begin(plan[0])

    def tick(self) -> None:
        drives = self._drives
        health = drives.health
        step = self.plan[self._place]
        if step == _SEARCHING:
            drives.search.ticks += 1
        stopping = self.plan is STOP or self.plan is PAUSE
        axes = drives.axes & ~drives.client.silent if stopping else drives.axes
        if (health.failed and not stopping) or drives.client.owing(jobs.OF_STEPS | 1 << jobs.WATCH) & axes:
            return
        if self._wait_us > 0:
            self._wait_us -= drives.settings.period_us
            health.unlocated = health.unheard = drives.axes
        if drives.search.pending:
            drives.search.started = self._wait_us <= 0
            return
        if (health.unlocated | health.unheard) & axes & ~health.failed:
            return
        for axis in range(drives.settings.axis_count):
            if axes >> axis & 1 and not self._arrived(step, axis):
                self._await(step, axis)
                return
        self._place += 1
        if self._place == len(self.plan):
            self._finish(min(drives.phase, STANDING) if stopping else FOLLOWING)
        elif step == _ENABLING and health.referenced != drives.axes:
            self._finish(STANDING)
        else:
            self._begin(self.plan[self._place])

    def _finish(self, phase: int) -> None:
        drives = self._drives
        if self.plan is CONNECT:
            drives.health.trust()
        if phase == STANDING:
            drives.health.command(states.KEEP)
        self.plan = ()
        drives.enter(phase)

    def _begin(self, step: int) -> None:
        drives = self._drives
        health = drives.health
        drives.homing_step = step if drives.phase == HOMING else 0
        self._wait_us = self._late_us = 0
        homing_axes = drives.axes & ~drives.settings.rotary_axes
        if step == _RELEASING:
            if drives.phase != OFF:
                health.command(states.KEEP, states.HALT if self.plan is STOP else 0)
            self._wait_us = _REACTION_US
        elif step == _HOLDING:
            drives.order(1 << jobs.HOLD, ~(health.failed & health.muted))  # those may still have bit 4 on
        elif step == _CONFIGURING:
            self._configure()
        elif step == _STARTING:
            drives.streaming = True
            drives.order(1 << jobs.START)
            self._wait_us = _REACTION_US
        elif step == _ENABLING:
            health.operational = drives.axes
            health.command(states.ENABLE)
        elif step == _PREPARING:
            drives.order(1 << jobs.PREPARE_HOMING, homing_axes)
        elif step == _SEARCHING:
            drives.search.start(homing_axes)
            health.command(states.KEEP, states.RUN, homing_axes)
            self._wait_us = _SETTLE_US
        elif step == _SETTLING:
            health.command(states.KEEP)
            self._wait_us = _SETTLE_US
        elif step == _ENGAGING:
            self._engage(homing_axes)
        elif step == _RUNNING and drives.settings.cia402_mode == 7:
            health.command(states.KEEP, states.RUN)

    def _configure(self) -> None:
        drives = self._drives
        health = drives.health
        axes = drives.axes & ~health.trusted
        if axes:
            # A drive that is not set up yet would object to the length of the SYNC.
            drives.streaming = False
            health.operational = 0
            drives.order(jobs.CONFIGURE & ~(0 if drives.rota.slots else 1 << jobs.MAP_TPDO), axes)

    def _engage(self, homing_axes: int) -> None:
        drives = self._drives
        if drives.phase == HOMING:
            for axis in range(drives.settings.axis_count):
                position = -drives.origin_pulses[axis] if homing_axes >> axis & 1 else 0
                drives.scaling.set_position(axis, position)
                drives.feedback[axis] = position
            drives.health.referenced = drives.axes
        drives.tracking.start_here(drives.settings.axis_count)
        drives.health.aimed = drives.axes
        drives.order(1 << jobs.ENGAGE)

    def _arrived(self, step: int, axis: int) -> bool:
        drives = self._drives
        status = drives.feedback[DRIVE_STATUS + axis]
        if step == _HOLDING or step == _ENGAGING:
            mode = jobs.HOMING_MODE if step == _HOLDING else drives.settings.cia402_mode
            return drives.feedback[APP_STATUS + axis] == mode or drives.health.failed >> axis & 1 != 0
        if step == _RUNNING:
            return drives.settings.cia402_mode == 8 or status & states.INTERPOLATING != 0
        enabled = states.state_of(status) == states.ENABLED
        if step == _BRAKING:
            return not enabled or status & states.AT_REST != 0
        return enabled or (step != _ENABLING and step != _SETTLING)

    def _await(self, step: int, axis: int) -> None:
        drives = self._drives
        changing_mode = step == _HOLDING or step == _ENGAGING
        if self._late_us <= _PATIENCE_US:
            self._late_us += drives.settings.period_us
            if changing_mode:
                drives.client.order(axis, 1 << jobs.READ_MODE)
            elif step == _ENABLING and self._late_us > _QUICK_STOP_PATIENCE_US:
                drives.health.command(states.ENABLE_AFRESH)
        elif step == _BRAKING:
            drives.latch(faults.HOMING_FAILED, axis, 0x6040)
            drives.health.command(states.QUICK_STOP)
        else:
            drives.health.refused(axis, 0x6061 if changing_mode else 0x6040)
