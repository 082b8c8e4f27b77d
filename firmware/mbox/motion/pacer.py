"""How fast the timeline plays.

Its one input is the slack: the motion still in hand when a frame arrives. The least slack of the
last second is what the sender's jitter did not need, so smooth playback sheds it.
"""

from mbox.compat import const
from mbox.settings import Settings

_HALF_WINDOW_US = const(500_000)
_LARGEST_CUSHION_US = const(60_000)  # a longer gap is a stall, not jitter to be ready for
_SETTLE_MS = const(250)
_SMOOTH_SLOWEST = const(-100)  # permille away from nominal
_AUTO_SLOWEST = const(-500)
_AUTO_FASTEST = const(1000)
_FILTER_SHIFT = const(10)


class Pacer:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self.speed_permille = 0
        self.restart()

    def restart(self) -> None:
        """A new stream, or a lone move: nominal speed until a frame follows on."""
        self._streaming = False
        self._newest_us = self._least_us = self._least_before_us = 0
        self._window_us = self._margin_us = self._duration_ms = self._filtered = 0

    def arrived(self, slack_us: int, duration_ms: int, margin_us: int) -> None:
        """A frame followed on from the last. `margin_us` is the least slack to aim for."""
        self._streaming = True
        self._newest_us = slack_us
        self._duration_ms = duration_ms
        self._margin_us = margin_us
        if self._window_us >= _HALF_WINDOW_US:
            self._window_us = 0
            self._least_before_us = self._least_us
            self._least_us = slack_us
        elif slack_us < self._least_us:
            self._least_us = slack_us

    def advance_us(self) -> int:
        """The time to play in this tick."""
        settings = self._settings
        period_us = settings.period_us
        automatic = settings.speed_permille < 1000
        if settings.literal_playback and not automatic:
            extra = settings.speed_permille - 1000
        elif self._streaming:
            extra = self._automatic_extra() if automatic else self._smooth_extra()
        else:
            extra = 0
        self.speed_permille = 1000 + extra
        gained_us = period_us * extra // 1000
        if self._streaming:
            # What has been shed no longer counts, so the regulation cannot overshoot between frames.
            self._newest_us = max(self._newest_us - gained_us, -_LARGEST_CUSHION_US)
            self._least_us = max(self._least_us - gained_us, -_LARGEST_CUSHION_US)
            self._least_before_us = max(self._least_before_us - gained_us, -_LARGEST_CUSHION_US)
            if self._window_us < _HALF_WINDOW_US:
                self._window_us += period_us
        return period_us + gained_us

    def _smooth_extra(self) -> int:
        spare_us = max(min(self._least_us, self._least_before_us), self._newest_us - _LARGEST_CUSHION_US)
        extra = (spare_us - self._margin_us) // _SETTLE_MS
        return max(_SMOOTH_SLOWEST, min(extra, self._settings.speed_permille - 1000))

    def _automatic_extra(self) -> int:
        settings = self._settings
        error_ms = self._newest_us // 1000 - settings.auto_backlog_ms
        wanted = (
            error_ms * settings.auto_gain_percent * 10 // max(settings.auto_backlog_ms, self._duration_ms)
        )
        wanted = max(_AUTO_SLOWEST, min(wanted, _AUTO_FASTEST)) << _FILTER_SHIFT
        period = settings.period_us // 100  # both in 0.1 ms
        self._filtered += (wanted - self._filtered) * period // (settings.auto_filter_ms * 10 + period)
        return (self._filtered + (1 << _FILTER_SHIFT - 1)) >> _FILTER_SHIFT
