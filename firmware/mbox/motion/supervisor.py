"""The one state machine that decides who may move the platform.

WAITING  at start, after a reset and after a halt; until the drives are enabled
HOMING   from WAITING, or on request; until every axis is at the origin
READY    homed and holding; a frame makes it PLAYING, and silence READY again
STOPPED  while a quick stop is commanded or wired; then READY, or WAITING if not homed
FAULT    from any state; left only by a reset, once the cause has gone
HALTED   the loop is ending; left by `resume`

Every change of course brakes to rest first, so each new move starts from standstill.
"""

from mbox import faults
from mbox.compat import Ints, const, ints
from mbox.motion.limiter import Limiter
from mbox.motion.poses import set_travel, stop_pose
from mbox.motion.timeline import Timeline
from mbox.servo import drives as servo
from mbox.settings import MAX_AXES, STOP_AND_HOLD, STOP_AT_ORIGIN, Settings

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Protocol

    class Observer(Protocol):
        frame_began: Callable[[Ints], object]

        def fault_cause(self) -> int: ...
        def fault_latched(self, code: int) -> None: ...

    class Shaper(Protocol):
        """Between the timeline and the limiter, while playing. Its arrays stay within the travel."""

        position: Ints
        lowest: Ints
        highest: Ints

        def rest_at(self, position: Ints) -> None: ...
        def shape(self, timeline: Timeline) -> bool:
            """Once a tick. True while it has motion of its own left."""


WAITING = const(0)
HOMING = const(1)
READY = const(2)
PLAYING = const(3)
STOPPED = const(4)
FAULT = const(5)
HALTED = const(6)

RISING_STEP = const(100)  # Dn 3F, after the drives' own steps

_RESET_PATIENCE_US = const(500_000)  # for the drives to clear their alarms
_SETTLE_PATIENCE_US = const(3_000_000)
_STILL_STREAM_MS = const(1000)
_TICKS_MASK = const(0x1FFFFFFF)
_MOST_TICKS = const(4_000_000)  # longer than any timeout, and short enough for small integers


class Supervisor:
    def __init__(
        self, settings: Settings, drives: servo.Drives, observer: "Observer", frame_words: int
    ) -> None:
        self.drives = drives
        self.limiter = Limiter(settings, drives.setpoint)
        self.timeline = Timeline(settings, self.limiter, frame_words, observer.frame_began)
        self.state = WAITING
        self.homed = self.parked = self.commanded_stop = self.wired_stop = False
        self.fault = self.fault_axis = self.fault_detail = 0
        self.local_source = False  # frames come from the box's own inputs, not from a host
        self.start_delay_ms = 0  # before the first homing
        self.shaper: Shaper | None = None
        self._settings = settings
        self._observer = observer
        self._pose = ints(MAX_AXES)
        self.origin_pulses = drives.origin_pulses  # as they were when homing began
        self._connect_due = self._limits_due = True
        self._following = self._braking = self._home_due = self._pose_due = self._rising = False
        self._played = self._followed = False
        self._state_us = self._reset_left_us = 0
        self._ticks = self._moved_at = self._frame_at = 0  # ticks count only while ready or playing
        timeline = self.timeline
        horizon = timeline.horizon
        self._accept = timeline.accept
        self._bus = (drives, drives.can, drives.tick)
        self._motion = (
            timeline.tick,
            self.limiter.follow,
            timeline.path.position,
            horizon.lowest,
            horizon.highest,
        )
        self._home_after_reset = False

    def configure(self) -> None:
        set_travel(self.timeline, self._settings, self.origin_pulses)
        if not self.timeline.busy():
            self.timeline.rest_at(self.timeline.path.position)
        self._limits_due = True

    def play(self, frame: Ints, local: bool = False) -> bool:
        """Offer a frame. False only if the FIFO is full; in a state that does not play it is dropped."""
        if not READY <= self.state <= PLAYING or local != self.local_source:
            return True
        if self.parked:
            moving = self._pose_due or self.timeline.busy()
            self.interrupt()
            self.timeline.join_next = moving
        if not self._accept(frame):
            return False
        if self.state != PLAYING:
            self.state = PLAYING
            self.parked = False
            self._played = True
            self._moved_at = self._ticks
        self._frame_at = self._ticks
        return True

    def interrupt(self) -> None:
        """Drop all queued motion and brake. The next frame is joined gently."""
        self.timeline.clear()
        self.timeline.join_next = self._braking = True
        self._pose_due = self._rising = False

    def park(self) -> None:
        """Go gently to the origin without homing, if ready or playing."""
        if READY <= self.state <= PLAYING:
            self._enter(READY)
            self.parked = self._pose_due = True

    def set_commanded_stop(self, active: bool) -> None:
        self._set_stop(active, self.wired_stop)

    def set_wired_stop(self, active: bool) -> None:
        if active != self.wired_stop:
            self._set_stop(self.commanded_stop, active)

    def request(self, reset: bool, home: bool) -> None:
        """Clear a fault, home again, or both. A request that cannot be met now is not kept for later."""
        home = home and not self.wired_stop
        if self.state == FAULT:
            if reset:
                self.drives.clear_alarms()
                self._reset_left_us = _RESET_PATIENCE_US
                self._home_after_reset = home
        elif home and READY <= self.state <= STOPPED:
            self._home_due = True
            self._enter(WAITING)

    def trip(self, code: int, axis: int = 0, detail: int = 0) -> None:
        """Latch a fault. Only the first cause is kept."""
        if not self.fault:
            self.fault, self.fault_axis, self.fault_detail = code, axis, detail
            self._reset_left_us = 0
            self._home_due = False
            self._enter(HALTED if self.state == HALTED else FAULT)
            self._observer.fault_latched(code)

    def halt(self) -> None:
        self._enter(HALTED)

    def resume(self) -> None:
        self._connect_due = True
        self._enter(FAULT if self.fault else self._unfaulted_state())

    def at_rest(self) -> bool:
        return not (self._braking or self.limiter.moving or self.drives.moving)

    def standstill(self) -> bool:
        """Whether the loop may stall: nothing moves and nothing is about to."""
        if self.drives.needs_ticks:
            return False
        if self.state == PLAYING:
            return self._ms_since(self._moved_at) >= _STILL_STREAM_MS
        return self.at_rest() and not (self.state == HOMING or self.timeline.busy() or self._pose_due)

    def homing_step(self) -> int:
        return RISING_STEP if self._rising else self.drives.homing_step

    def plan(self) -> None:
        """The first half of a tick: work out the setpoints."""
        if (self.drives.phase == servo.FOLLOWING) != self._following:
            self._follow_drives()
        if self._limits_due and not self.limiter.moving:
            self._limits_due = False
            self.limiter.configure()
        if self._braking:
            self._brake()
        elif READY <= self.state <= PLAYING:
            self._play()
        else:
            self._wait_or_recover()

    def commit(self) -> None:
        """The second half: hand them to the drives. A stop that came in between still acts on this tick."""
        drives, can, tick_drives = self._bus
        if self._followed and self._braking:
            self.limiter.retract()
            self.limiter.brake()
        self._followed = False
        tick_drives()
        if can.fault:
            self.trip(can.fault)
        elif drives.fault and not (self.fault or self._connect_due):
            self.trip(drives.fault, drives.fault_axis, drives.fault_detail)

    def _enter(self, state: int) -> None:
        self.interrupt()
        self.state = state
        self.parked = self._played = False
        self._state_us = 0

    def _unfaulted_state(self) -> int:
        if self.commanded_stop or self.wired_stop:
            return STOPPED
        running = self.homed and self._following and not (self._connect_due or self._home_due)
        return READY if running else WAITING

    def _set_stop(self, commanded: bool, wired: bool) -> None:
        changed = (commanded or wired) != (self.commanded_stop or self.wired_stop)
        self.commanded_stop, self.wired_stop = commanded, wired
        if changed and self.state < FAULT:
            was_running = READY <= self.state <= PLAYING
            self._home_due = False
            self._enter(self._unfaulted_state())
            self._pose_due = was_running

    def _follow_drives(self) -> None:
        self._following = self.drives.phase == servo.FOLLOWING
        self._rest()

    def _rest(self) -> None:
        self.limiter.rest()
        self.timeline.rest_at(self.limiter.position)
        if self.shaper:
            self.shaper.rest_at(self.limiter.position)

    def _brake(self) -> None:
        drives = self.drives
        self._state_us += self._settings.period_us
        self._moved_at = self._ticks
        if drives.phase == servo.HOMING:
            drives.stop_homing()
        elif self.limiter.moving:
            self.limiter.brake()
        elif not drives.moving:
            self._braking = False
            self._rest()
            if self._pose_due:
                self._pose_due = False
                if self.parked or self._settings.stop_pose != STOP_AND_HOLD:
                    self._go_to_pose()
            elif self.fault and not self._settings.hold_on_fault and drives.phase != servo.OFF:
                drives.disable()
            self._state_us = 0

    def _go_to_pose(self) -> None:
        settings = self._settings
        stop_pose(
            self._pose, self.limiter.position, STOP_AT_ORIGIN if self.parked else settings.stop_pose, settings
        )
        duration_ms = settings.park_ms if self.parked else settings.stop_ms
        self.timeline.travel(self._pose, duration_ms - self._state_us // 1000, True)

    def _follow_timeline(self) -> bool:
        """True while there is motion left."""
        tick_timeline, follow, position, lowest, highest = self._motion
        active = tick_timeline()
        shaper = self.shaper
        if shaper and READY <= self.state <= PLAYING:
            active |= shaper.shape(self.timeline)
            position, lowest, highest = shaper.position, shaper.lowest, shaper.highest
        self._followed = True
        return follow(position, lowest, highest) or active

    def _play(self) -> None:
        active = self._follow_timeline()
        ticks = self._ticks = (self._ticks + 1) & _TICKS_MASK
        if self.limiter.moving:
            self._moved_at = ticks
        if self._played and not active:
            settings = self._settings
            silent_ms = self._ms_since(self._frame_at)
            if silent_ms >= settings.play_timeout_ms:
                self.state = READY
            if silent_ms >= settings.park_after_ms > 0:
                self.park()

    def _ms_since(self, ticks: int) -> int:
        return min((self._ticks - ticks) & _TICKS_MASK, _MOST_TICKS) * 250 // self._settings.rate_hz * 4

    def _wait_or_recover(self) -> None:
        if self.state == FAULT:
            self._await_reset()
        elif self._connect_due and self.state != HALTED:
            self._connect_due = False
            self.drives.connect()
        elif self.state == STOPPED and self._following:
            self._follow_timeline()
        elif self.state == WAITING:
            self._await_drives()
        elif self.state == HOMING and self._following:
            self._rise()

    def _await_reset(self) -> None:
        if self._reset_left_us > 0:
            self._reset_left_us -= self._settings.period_us
            if not self._observer.fault_cause():
                self.fault = self.fault_axis = self.fault_detail = 0
                self.resume()
                self._home_due = self._home_after_reset and self.state == WAITING

    def _await_drives(self) -> None:
        drives = self.drives
        if self.start_delay_ms > 0:
            self.start_delay_ms -= self._settings.period_us // 1000
        elif drives.phase == servo.STANDING or (self._following and self._home_due):
            for axis in range(MAX_AXES):
                self.origin_pulses[axis] = self._settings.origin_pulses[axis]
            self.configure()
            self.homed = self._home_due = self._following = False
            self.state = HOMING
            drives.start_homing()
        elif self._following:
            self.state = READY if self.homed else HOMING

    def _rise(self) -> None:
        settings, position = self._settings, self.limiter.position
        if not self._rising:
            self._rising = True
            farthest = 0
            for axis in range(settings.axis_count):
                self._pose[axis] = 0
                farthest = max(farthest, min(abs(position[axis]), 1 << 27))
            # One rpm is a sixth of a pulse a millisecond.
            self.timeline.travel(self._pose, farthest * 6 // settings.rise_speed_rpm + 1, False)
        if self._follow_timeline():
            return
        self._state_us += settings.period_us
        for axis in range(settings.axis_count):
            error = self.drives.feedback[servo.POSITION + axis] - position[axis]
            if abs(error) > settings.homing_tolerance_pulses:
                if self._state_us > _SETTLE_PATIENCE_US:
                    self.trip(faults.HOMING_FAILED, axis + 1)
                return
        self.homed = True
        self.timeline.clear()
        self._rest()
        self.timeline.join_next = self._rising = False
        self.state = READY
