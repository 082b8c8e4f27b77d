"""How fast the timeline plays.

Its one input is the slack: the motion still in hand when a frame arrives. The least slack of the
last second is what the sender's jitter did not need, so smooth playback sheds it.
"""

from mbox.compat import Ints, const, ints, micropython, ptr32
from mbox.settings import Settings

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any as object  # the only name that viper accepts for "anything"

_HALF_WINDOW_US = const(500_000)
_LARGEST_CUSHION_US = const(60_000)  # a longer gap is a stall, not jitter to be ready for
_SETTLE_MS = const(250)
_SMOOTH_SLOWEST = const(-100)  # permille away from nominal
_AUTO_SLOWEST = const(-500)
_AUTO_FASTEST = const(1000)
_FILTER_SHIFT = const(10)

# A pacer is an array of these.
SPEED_PERMILLE = const(0)
_STREAMING = const(1)
_NEWEST_US = const(2)  # the three slacks: the newest, and the least of this half window and the last
_LEAST_US = const(3)
_LEAST_BEFORE_US = const(4)
_WINDOW_US = const(5)
_MARGIN_US = const(6)
_DURATION_MS = const(7)
_FILTERED = const(8)
_WORDS = const(9)


def new_pacer() -> Ints:
    return ints(_WORDS)


def restart(pacer: Ints) -> None:
    """A new stream, or a lone move: nominal speed until a frame follows on."""
    for word in range(_STREAMING, _WORDS):
        pacer[word] = 0


@micropython.viper
def arrived(pacer: ptr32, slack_us: int, duration_ms: int, margin_us: int) -> object:
    """A frame followed on from the last. `margin_us` is the least slack to aim for."""
    pacer[_STREAMING] = 1
    pacer[_NEWEST_US] = slack_us
    pacer[_DURATION_MS] = duration_ms
    pacer[_MARGIN_US] = margin_us
    if pacer[_WINDOW_US] >= _HALF_WINDOW_US:
        pacer[_WINDOW_US] = 0
        pacer[_LEAST_BEFORE_US] = pacer[_LEAST_US]
        pacer[_LEAST_US] = slack_us
    elif slack_us < pacer[_LEAST_US]:
        pacer[_LEAST_US] = slack_us


@micropython.viper
def advance_us(numbers: object, period_us: int, settings: object) -> int:
    """The time to play in this tick."""
    pacer = ptr32(numbers)
    most = int(settings.speed_permille) - 1000
    extra = 0
    if most < 0:
        extra = int(_automatic_extra(numbers, settings))
    elif settings.literal_playback:
        extra = most
    elif pacer[_STREAMING]:
        spare_us = pacer[_NEWEST_US] - _LARGEST_CUSHION_US
        least_us = pacer[_LEAST_US] if pacer[_LEAST_US] < pacer[_LEAST_BEFORE_US] else pacer[_LEAST_BEFORE_US]
        extra = ((least_us if least_us > spare_us else spare_us) - pacer[_MARGIN_US]) // _SETTLE_MS
        extra = most if extra > most else _SMOOTH_SLOWEST if extra < _SMOOTH_SLOWEST else extra
    pacer[SPEED_PERMILLE] = 1000 + extra
    gained_us = period_us * extra // 1000
    if pacer[_STREAMING]:
        # What has been shed no longer counts, so the regulation cannot overshoot between frames.
        for slack in range(_NEWEST_US, _WINDOW_US):
            if pacer[slack] - gained_us > 0 - _LARGEST_CUSHION_US:
                pacer[slack] -= gained_us
        if pacer[_WINDOW_US] < _HALF_WINDOW_US:
            pacer[_WINDOW_US] += period_us
    return period_us + gained_us


def _automatic_extra(pacer: Ints, settings: Settings) -> int:
    if not pacer[_STREAMING]:
        return 0
    error_ms = pacer[_NEWEST_US] // 1000 - settings.auto_backlog_ms
    wanted = error_ms * settings.auto_gain_percent * 10 // max(settings.auto_backlog_ms, pacer[_DURATION_MS])
    wanted = max(_AUTO_SLOWEST, min(wanted, _AUTO_FASTEST)) << _FILTER_SHIFT
    period = settings.period_us // 100  # both in 0.1 ms
    pacer[_FILTERED] += (wanted - pacer[_FILTERED]) * period // (settings.auto_filter_ms * 10 + period)
    return (pacer[_FILTERED] + (1 << _FILTER_SHIFT - 1)) >> _FILTER_SHIFT
