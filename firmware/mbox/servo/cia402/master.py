"""The CANopen master: the drive interface, and what each tick reads and sends."""

from mbox import faults
from mbox.compat import const
from mbox.servo.cia402 import jobs, states, steps
from mbox.servo.cia402.client import Client
from mbox.servo.cia402.health import Health
from mbox.servo.cia402.link import HEARTBEAT, REPLY, REPORT, Link
from mbox.servo.cia402.rota import EXCHANGE_BITS, SETPOINT_BITS, SHORT_BITS, Rota
from mbox.servo.cia402.scaling import FEWEST_COUNTS, Scaling
from mbox.servo.cia402.search import Search
from mbox.servo.cia402.watch import Watch
from mbox.servo.drives import CONNECTING, FOLLOWING, HOMING, OFF, POSITION, STANDING, Drives
from mbox.servo.tracking import Tracking
from mbox.settings import Settings

TYPE_CHECKING = False
if TYPE_CHECKING:
    from mbox.ports import CanPort

_HIGHEST_NODE = const(127)
# With more counts in a turn, 32 bits wrap so soon that an axis could go round unseen.
_MOST_COUNTS_KEPT = const(1 << 24)


class Cia402Drives(Drives):
    punctual = True  # for SYNC

    def __init__(self, can: "CanPort", settings: Settings) -> None:
        super().__init__(can, settings)
        self.axes = (1 << settings.axis_count) - 1
        self.streaming = False  # RPDOs and SYNC go out
        self.tracking = Tracking(settings, self.setpoint)
        self.scaling = Scaling(settings, self.tracking, self.setpoint)
        self.link = Link(can.outbox, can.inbox, settings, self.scaling.target)
        self.client = Client(self)
        self.rota = Rota(self)
        self.watch = Watch(self)
        self.health = Health(self)
        self.search = Search(self)
        self._steps = steps.Steps(self)
        self._count = settings.axis_count
        self._started = False

        self._bad_axis = -1
        self._bad_object = 0 if self.client.values.period_fits else 0x60C2
        self._forgetful = 0
        for axis in range(self._count):
            counts = settings.counts_per_turn[axis]
            self._forgetful |= (counts > _MOST_COUNTS_KEPT) << axis
            if settings.node[axis] > _HIGHEST_NODE or not FEWEST_COUNTS <= counts < 1 << 30:
                self._bad_axis = axis
                self._bad_object = 0

    @staticmethod
    def bits_per_tick(axis_count: int) -> int:
        return (axis_count + 1) * SETPOINT_BITS + 3 * SHORT_BITS + EXCHANGE_BITS

    def connect(self) -> None:
        self.fault = self.fault_axis = self.fault_detail = self.warning = self.warning_axis = 0
        if self._refuse_settings():
            self._stand(states.KEEP)
            return
        self._started = True
        self.health.forget_failures()
        self.health.referenced &= ~self._forgetful
        self.search.rpm = self.settings.homing_speed_rpm
        self.enter(CONNECTING)
        self.watch.rest(False)
        self._steps.run(steps.CONNECT)

    def start_homing(self) -> None:
        ready = (self.phase == STANDING or self.phase == FOLLOWING) and not self.health.failed
        if ready and not self._refuse_settings():
            self.search.method = self.settings.cia402_homing_method
            self.search.rpm = self.settings.homing_speed_rpm
            self._home(steps.HOME)

    def stop_homing(self) -> None:
        if self._steps.plan is steps.HOME:
            self._home(steps.STOP)

    def disable(self) -> None:
        self._stand(states.DISABLE)

    def clear_alarms(self) -> None:
        for axis in range(self._count):
            if self.health.alarm(axis):
                self.client.order(axis, 1 << jobs.RESET)

    def cause(self) -> int:
        if self.client.silent & self.health.known:
            return faults.DRIVE_SILENT
        for axis in range(self._count):
            if self.health.alarm(axis):
                return self.health.alarm(axis)
        return self._settings_fault()

    def pause(self) -> None:
        if not self._started:
            return
        self.watch.rest(True)
        if self.phase == HOMING:
            self.stop_homing()
        else:
            if self.phase == CONNECTING:
                self._stand(states.KEEP)
            self.enter(min(self.phase, STANDING))
            self._steps.run(steps.PAUSE)

    def tick(self) -> None:
        if not self._started:
            return
        inbox = self.can.inbox
        if inbox.tail != inbox.released:
            self._collect()
        if self._steps.plan:
            self._sequence()
        health = self.health
        link = self.link
        moving = self.moving
        if health.aimed:
            self.tracking.advance(self._count)
            moving |= self.scaling.aim(self._count, health.aimed)
        if self.streaming:
            link.stream(self._count, health.muted, self.rota.next_counter())
        # These follow the SYNC, whose time in the tick must not vary.
        self.watch.tick(moving)
        self.rota.tick()
        self.bits_sent += link.bits
        link.bits = 0

    def listen(self) -> None:
        if self._started and self._collect():
            outbox = self.can.outbox
            if outbox.head == outbox.released and self.rota.ask():
                outbox.release()

    def enter(self, phase: int) -> None:
        self.phase = phase
        self.moving = phase == HOMING
        self.homing_step = 0

    def order(self, job_mask: int, axes: int = -1) -> None:
        for axis in range(self._count):
            if axes >> axis & 1:
                self.client.order(axis, job_mask)

    def do_without_reports(self) -> None:
        """One drive cannot report in turn. The SYNC is the same for all, so all are set up again."""
        if self.rota.slots:
            self.rota.slots = self.health.trusted = 0
            self._steps.run(steps.CONNECT)

    def _settings_fault(self) -> int:
        if self._bad_object or self._bad_axis >= 0:
            return faults.BAD_SETTINGS
        return 0 if self.settings.cia402_homing_method else faults.HOMING_NOT_CHOSEN

    def _refuse_settings(self) -> bool:
        code = self._settings_fault()
        if code:
            self.latch(code, self._bad_axis, self._bad_object)
        return code != 0

    def _home(self, plan: "tuple[int, ...]") -> None:
        self.health.referenced = 0
        for axis in range(self._count):
            self.feedback[POSITION + axis] = 0
        self.enter(HOMING)
        self._steps.run(plan)

    def _stand(self, goal: bytes) -> None:
        self._steps.run(())
        self.enter(OFF)
        self.health.command(goal)

    def _sequence(self) -> None:
        if self.health.failed:
            self.stop_homing()
        if self.fault and self.phase == CONNECTING:
            self._stand(states.KEEP)
        else:
            self._steps.tick()

    def _collect(self) -> bool:
        """Read the inbox. True if it held an SDO reply."""
        link = self.link
        words = link.words
        health = self.health
        replied = False
        while found := link.receive():
            axis = found & 0xF
            kind = found >> 4
            if kind == REPORT:
                # After an outage, the first report of a drive may be an old one.
                if not health.failed >> axis & 1:
                    self.rota.reported |= 1 << axis
                    health.position(axis, words[2], words[1])
                    health.status(axis, words[0])
            elif kind == REPLY:
                self.client.hear(axis)
                replied = True
            elif kind == HEARTBEAT:
                health.heartbeat(axis, words[0] & 0x7F)
            else:
                health.emergency(axis, words[0])
        return replied
