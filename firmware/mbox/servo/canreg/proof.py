"""A slow move in speed mode that proves a drive's position feedback, and shows its word order."""

from mbox.compat import const, ints
from mbox.settings import MAX_AXES

TYPE_CHECKING = False
if TYPE_CHECKING:
    from mbox.servo.canreg.master import CanRegDrives

_RPM = const(30)
_LEG_PULSES = const(600)
_REST_US = const(60_000)
_NOISE_PULSES = const(50)

# Signed lengths, tried until one is free. An axis may stand on either hard stop, with its speed loop
# wound up against it, and then the first leg away only unwinds the loop.
_LEGS = (1, -1, -2, -1, 4, 1)


class Proof:
    """Call `steer` with each new position of an axis in `pending`, until that mask is 0."""

    def __init__(self, drives: "CanRegDrives") -> None:
        self.pending = 0
        self._drives = drives
        self._proven = 0
        self._leg = ints(MAX_AXES)
        self._rest_us = ints(MAX_AXES)
        self._start = ints(2 * MAX_AXES, "H")

    def start(self, axis: int) -> None:
        self.pending |= 1 << axis
        self._proven &= ~(1 << axis)
        self._begin(axis, 0)

    def steer(self, axis: int, elapsed_us: int) -> bool:
        """Set the axis's speed; false if the feedback is wrong, or the axis goes neither way."""
        drives = self._drives
        ramps = drives.ramps
        leg = self._leg[axis]
        length = _LEGS[leg]
        if abs(ramps.travelled[axis]) < abs(length) * _LEG_PULSES:
            ramps.approach(axis, _RPM if length > 0 else -_RPM, elapsed_us)
            return True
        if ramps.rpm[axis]:
            ramps.approach(axis, 0, elapsed_us)
            return True
        self._rest_us[axis] += elapsed_us
        if self._rest_us[axis] < _REST_US:
            return True
        bit = 1 << axis
        if not self._proven & bit and not self._judge(axis):
            return False
        # A rotary axis does not go on to home, so it takes the second leg as its way back.
        if self._proven & bit and not (leg == 0 and drives.settings.rotary_axes & bit):
            self.pending &= ~bit
        elif leg + 1 < len(_LEGS):
            self._begin(axis, leg + 1)
        else:
            return False
        return True

    def _begin(self, axis: int, leg: int) -> None:
        words = self._drives.health.words
        self._leg[axis] = leg
        self._rest_us[axis] = self._drives.ramps.travelled[axis] = 0
        self._start[2 * axis] = words[2 * axis]
        self._start[2 * axis + 1] = words[2 * axis + 1]

    def _judge(self, axis: int) -> bool:
        """Whether the leg was followed or merely blocked. If followed, its start becomes the zero.

        In the wrong order a move reads 65536 times too long, so only one order can fit.
        """
        drives = self._drives
        health = drives.health
        expected = drives.ramps.travelled[axis]
        blocked = False
        for order in range(2):
            high = 2 * axis + order
            low = high ^ 1
            drives.tracking.set_zero(axis, self._start[high], self._start[low])
            drives.tracking.measure(axis, health.words[high], health.words[low])
            moved = drives.tracking.position[axis] * (1 if expected > 0 else -1)
            if abs(expected) // 2 <= moved <= abs(expected) * 3 // 2:
                self._proven |= 1 << axis
                health.low_word_first = health.low_word_first & ~(1 << axis) | order << axis
                return True
            blocked = blocked or -_NOISE_PULSES < moved < abs(expected) // 2
        return blocked
