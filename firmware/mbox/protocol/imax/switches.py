"""What the inputs do: stop or seat belts, return to the origin, and jogging.

Each function has a mask, and acts while all of its inputs are active.
"""

from mbox.compat import const, ints
from mbox.motion.supervisor import PLAYING, READY, STOPPED
from mbox.settings import MAX_AXES, STOP_AND_HOLD, STOP_AT_ORIGIN

TYPE_CHECKING = False
if TYPE_CHECKING:
    from mbox.controller import Controller

_PA = const(0x200)  # bank.DIALECT_PLACE, as a constant that the compiler folds
_FUNCTIONS = const(_PA + 0x90)
_STOP_MODE = const(_PA + 0x91)
_FN_STOP_POSE = const(0x091)
_STOP_BIT = const(1)
_JOG_BIT = const(2)
_RETURN_BIT = const(8)
_TO_ORIGIN = const(1)  # PA 91
_HOLD_UNTIL_RESET = const(2)

_NEVER = const(1 << 16)  # a mask that no inputs satisfy
_LONGEST_JOG_PULSES_PER_RPM = const(160_000)  # the timeline's longest move


class Switches:
    def __init__(self, controller: "Controller") -> None:
        self.latched = False  # the stop of PA 91 = 2, which only a reset ends
        self.jogging = False
        self.needed = 0  # a mask of the inputs in use
        self._supervisor = controller.supervisor
        self._settings = controller.settings
        self._values = controller.registers.values
        self._stop = self._return = self._up = self._down = _NEVER
        self._pressed = 0
        self._jog_due = self._holding = False
        self._pose = ints(MAX_AXES)

    def configure(self) -> None:
        self._stop = self._mask(_STOP_BIT, 0x92)
        self._up = self._mask(_JOG_BIT, 0x96)
        self._down = self._mask(_JOG_BIT, 0x97)
        self._return = self._mask(_RETURN_BIT, 0x98)
        self.needed = (self._stop | self._up | self._down | self._return) & ~_NEVER

    def stopped(self, inputs: int, by_fn: bool) -> bool:
        """Once a tick. `by_fn` is the wired stop of Fn 090. Of several stops, one that holds prevails."""
        supervisor, mode = self._supervisor, self._values[_STOP_MODE]
        stop = inputs & self._stop == self._stop
        if stop and mode == _HOLD_UNTIL_RESET:
            self.latched = True
        ours = stop or self.latched or inputs & self._return == self._return
        pose = self._values[_FN_STOP_POSE]
        if self.latched or (stop and mode != _TO_ORIGIN):
            pose = STOP_AND_HOLD
        elif ours and not (by_fn or supervisor.commanded_stop):
            pose = STOP_AT_ORIGIN
        self._settings.stop_pose = pose
        holding = pose == STOP_AND_HOLD and supervisor.state == STOPPED
        if holding and not self._holding and (ours or by_fn or supervisor.commanded_stop):
            supervisor.interrupt()
        self._holding = holding
        direction = (inputs & self._up == self._up) - (inputs & self._down == self._down)
        if direction != self._pressed or self.jogging:
            self._jog(direction)
        return ours or by_fn

    def _mask(self, enabling_bit: int, address: int) -> int:
        return (self._values[_FUNCTIONS] & enabling_bit and self._values[_PA + address]) or _NEVER

    def _jog(self, direction: int) -> None:
        """Only a new press starts a jog, so a stuck switch moves nothing after a start, stop or fault."""
        supervisor = self._supervisor
        if supervisor.state != READY or supervisor.parked:
            self.jogging = False
        if direction != self._pressed:
            self._pressed = direction
            if self.jogging:
                supervisor.interrupt()
            able = READY <= supervisor.state <= PLAYING and not supervisor.local_source
            self.jogging = self._jog_due = direction != 0 and able
            if self.jogging:
                # Parking ends the stream and its silence timer. The move to the origin is then called off.
                supervisor.park()
                supervisor.interrupt()
                supervisor.parked = False
        elif self.jogging and self._jog_due and supervisor.at_rest():
            self._jog_due = False
            self._set_off(direction)

    def _set_off(self, direction: int) -> None:
        settings, timeline = self._settings, self._supervisor.timeline
        rpm = settings.rise_speed_rpm
        most = rpm * _LONGEST_JOG_PULSES_PER_RPM
        farthest = 0
        for axis in range(settings.axis_count):
            position = timeline.path.position[axis]
            room = timeline.path.ceiling[axis] - max(position, 0) if direction > 0 else position
            distance = 0 if settings.rotary_axes >> axis & 1 else max(0, min(room, most))
            self._pose[axis] = position + direction * distance
            farthest = max(farthest, distance)
        # One rpm is a sixth of a pulse a millisecond.
        timeline.travel(self._pose, (farthest // rpm + 1) * 6, False)
