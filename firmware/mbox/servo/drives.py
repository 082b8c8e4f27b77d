"""The one interface to the servo drives, whatever protocol they speak."""

from mbox.compat import Ints, const, ints
from mbox.settings import MAX_AXES, Settings

TYPE_CHECKING = False
if TYPE_CHECKING:
    from mbox.ports import CanPort

# Values of Drives.phase.
OFF = const(0)  # before `connect`, and after `disable`
CONNECTING = const(1)  # waiting for the drives, configuring and enabling them; nothing moves
STANDING = const(2)  # enabled and still, with no reference
HOMING = const(3)
FOLLOWING = const(4)  # `setpoint` goes to the drives each tick

# Offsets of the per-axis runs in Drives.feedback.
POSITION = const(0)  # pulses from the origin, positive up; 0 until there is a reference
SPEED_RPM = const(12)
LOAD_PERMILLE = const(24)
DRIVE_STATUS = const(36)
APP_STATUS = const(48)
DRIVE_FAULT = const(60)

# Values of Drives.answer, beside the 0..65535 that a drive gave.
ANSWER_PENDING = const(-1)
ANSWER_REFUSED = const(-2)
ANSWER_NONE = const(-3)


class Drives:
    """Commands only record a wish. `tick` and `listen` do the work, and alone touch the bus.

    On entering FOLLOWING the drives write where they stand into `setpoint`; from then on the caller
    writes it before each `tick`. After a fault the healthy axes keep following, so that the limiter
    can brake them, and the failed one is held where it is. A fault in any other phase stops all axes.
    """

    TUNABLE: "tuple[int, ...]" = ()  # the only drive parameters that a host may write

    punctual = False  # the last frame of a tick must be as punctual as the first

    def __init__(self, can: "CanPort", settings: Settings) -> None:
        self.can = can
        self.settings = settings
        self.phase = OFF
        self.setpoint: Ints = ints(MAX_AXES)
        self.feedback: Ints = ints(6 * MAX_AXES)
        self.origin_pulses = settings.origin_pulses[:]
        self.inputs = 0  # the logical inputs, for homing by input
        self.homing_step = 0  # Dn 3F
        self.moving = False  # a move of the drives' own (homing, or a stop of it) is under way
        self.needs_ticks = False  # the drives would take a stall for the controller's death
        self.fault = 0  # the first cause; kept until `connect`
        self.fault_axis = 0  # from 1; 0 if no one axis is to blame
        self.fault_detail = 0  # the register or object concerned, if any
        self.answer = ANSWER_NONE  # to `ask`
        self.warning = 0
        self.warning_axis = 0
        self.bits_sent = 0  # bus bits caused in both directions, worst-case stuffing; the reader zeroes it

    @staticmethod
    def bits_per_tick(axis_count: int) -> int:
        """The worst-case bus traffic of one tick, which bounds the control rate."""
        raise NotImplementedError

    def connect(self) -> None:
        """From standstill: forget the fault, then configure and enable every drive.

        Ends in FOLLOWING if the reference from an earlier homing is certain to hold, else in STANDING.
        Drives that have never answered are waited for, with a warning and no fault.
        """
        raise NotImplementedError

    def start_homing(self) -> None:
        """From STANDING, or FOLLOWING at rest. Ends in FOLLOWING at the reference, below the origin."""
        raise NotImplementedError

    def stop_homing(self) -> None:
        """Brake and go to STANDING."""
        raise NotImplementedError

    def disable(self) -> None:
        """Take the torque off every drive that still answers, and go to OFF. Polling goes on."""
        raise NotImplementedError

    def clear_alarms(self) -> None:
        """Ask the drives to clear their alarms, without enabling any."""
        raise NotImplementedError

    def cause(self) -> int:
        """The fault whose cause is present now (a drive silent or in alarm), or 0."""
        raise NotImplementedError

    def pause(self) -> None:
        """At standstill: the loop will stop for a long time, a few ticks from now. `connect` resumes."""
        raise NotImplementedError

    def ask(self, axis: int, address: int, value: int = -1) -> None:
        """Read a drive parameter for a host, or write `value` to it unsaved; see `answer`.

        It replaces an unfinished access, is sent once at most, and causes no fault or warning.
        """
        self.answer = ANSWER_REFUSED

    def tick(self) -> None:
        """Read the inbox, check the drives, and stage this tick's frames in the outbox."""
        raise NotImplementedError

    def listen(self) -> None:
        """Between ticks, when the inbox holds a frame: read it, and perhaps release another request."""

    def latch(self, code: int, axis: int, detail: int = 0) -> None:
        """For implementations: record a fault, unless there is one already. `axis` counts from 0."""
        if not self.fault:
            self.fault = code
            self.fault_axis = axis + 1
            self.fault_detail = detail
