"""Plays frames in time: gives each its duration, queues or replaces it, and moves along the path."""

from mbox.compat import Ints, const, ints
from mbox.motion.fifo import CAPACITY, Fifo
from mbox.motion.frame import KIND, TIME_MS
from mbox.motion.horizon import Horizon
from mbox.motion.pacer import Pacer
from mbox.motion.path import Path
from mbox.settings import Settings

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from mbox.motion.limiter import Limiter

# Bits of a frame's kind.
_JOG = const(1)
_SEEK = const(2)  # rewind or fast-forward
_MAY_JOIN = const(4)  # it starts a stream, so it may be far away

_LONGEST_FRAME_MS = const(1_000_000)  # in microseconds it still fits a small integer
_LONGEST_BACKLOG_MS = const(32_767)
_STREAM_GAP_US = const(100_000)  # after this long at rest, a frame starts a new stream
_MARGIN_US = const(4000)
_SHORT_FRAME_MS = const(40)
_LONGEST_BRAKING_MARGIN_MS = const(25)
_TRUST_US = const(100_000)  # the next short frame is no longer expected after this silence


class Timeline:
    def __init__(
        self, settings: Settings, limiter: "Limiter", frame_words: int, on_begin: "Callable[[Ints], None]"
    ) -> None:
        self._settings = settings
        self._limiter = limiter
        self._on_begin = on_begin
        self.fifo = Fifo(settings.axis_count, frame_words)
        self.path = Path(settings)
        self.horizon = Horizon(settings, self.path, self.fifo, limiter.max_speed_change)
        self.pacer = Pacer(settings)
        self.playing = ints(frame_words)
        self.join_next = False  # the next frame is joined gently, however near it is
        self.busy = False
        self._newest_kind = 0
        self._elapsed_us = self._duration_us = 0
        self._rested_us = _STREAM_GAP_US
        self._trust_left_us = 0
        self.survey_due = False

    def clear(self) -> None:
        """Forget every frame. `rest_at` must follow before the next tick."""
        self.fifo.clear()
        self.pacer.restart()
        self.busy = False
        self._newest_kind = self._elapsed_us = self._duration_us = self._trust_left_us = 0
        self._rested_us = _STREAM_GAP_US

    def rest_at(self, position: Ints) -> None:
        self.path.rest_at(position)
        self._elapsed_us = self._duration_us = 0
        self.survey_due = True

    def travel(self, targets: Ints, duration_ms: int, eased: bool) -> None:
        """From rest, make a move of the controller's own, at nominal speed."""
        self.path.head_for(targets)
        duration_us = max(1, min(duration_ms, _LONGEST_FRAME_MS)) * 1000
        if eased:
            self.path.join(duration_us)
        else:
            self._elapsed_us, self._duration_us = 0, duration_us
        self.playing[KIND] = -1
        self.busy = self.survey_due = True

    def backlog_us(self) -> int:
        left_us = min(self._duration_us - self._elapsed_us, _LONGEST_BACKLOG_MS * 1000)
        return left_us + min(self.fifo.queued_ms, _LONGEST_BACKLOG_MS) * 1000

    def accept(self, frame: Ints) -> bool:
        """False if the FIFO is full, and then nothing has changed."""
        settings, fifo = self._settings, self.fifo
        before = self._newest_kind
        replaces = not settings.fifo_enabled or (before & (_JOG | _SEEK) and not settings.literal_playback)
        if fifo.count == CAPACITY and not replaces:
            return False
        kind = self._classify(frame)
        if self._rested_us >= _STREAM_GAP_US or before & _SEEK or (before & _JOG and kind != _JOG):
            kind |= _MAY_JOIN
        if replaces:
            if fifo.count:
                kind |= before & _MAY_JOIN
            self._drop_newest()
        self._pace(frame, kind == 0 and settings.fifo_enabled)
        frame[KIND] = self._newest_kind = kind
        fifo.push(frame)
        self._rested_us = 0
        self.busy = self.survey_due = True
        return True

    def tick(self) -> None:
        period_us = self._settings.period_us
        if self._trust_left_us > 0:
            self._trust_left_us -= period_us
            self.survey_due |= self._trust_left_us <= 0
        if self._elapsed_us < self._duration_us or self.fifo.count:
            self._advance()
        elif self._rested_us < _STREAM_GAP_US:
            self._rested_us += period_us
        if self.busy:
            fading = self.path.fade_left_us != 0
            self.path.move_to(self._elapsed_us, self._duration_us)
            self.survey_due |= fading
            self.busy = self._elapsed_us < self._duration_us or self.path.fade_left_us != 0
        if self.survey_due:
            self.survey_due = False
            self.horizon.survey(self._limiter.braking_ms, self._trust_left_us > 0)

    def _classify(self, frame: Ints) -> int:
        """Turn the frame's time into its duration, and return its kind."""
        settings = self._settings
        time_ms = frame[TIME_MS]
        if time_ms == 0:
            frame[TIME_MS] = settings.jog_ms
            return _JOG
        if time_ms < 0:
            frame[TIME_MS] = settings.rewind_ms
            return _SEEK
        if time_ms > settings.fast_forward_above_ms > 0:
            frame[TIME_MS] = settings.fast_forward_ms
            return _SEEK
        if time_ms > _LONGEST_FRAME_MS:
            frame[TIME_MS] = _LONGEST_FRAME_MS
        return 0

    def _drop_newest(self) -> None:
        fifo = self.fifo
        if fifo.count and self._settings.fifo_enabled:
            fifo.drop_newest()
        else:
            fifo.clear()
            self.path.cut()
            self._elapsed_us = self._duration_us = 0

    def _pace(self, frame: Ints, follows_on: bool) -> None:
        duration_ms = frame[TIME_MS]
        short = follows_on and duration_ms <= _SHORT_FRAME_MS
        self.horizon.learn(frame, duration_ms * 1000 if short else 0, _MARGIN_US)
        self._trust_left_us = _TRUST_US if short else 0
        if follows_on:
            # Nothing is trusted after a long frame, so its successor must be in hand before braking is due.
            braking_ms = 0 if short else min(self._limiter.braking_ms >> 1, _LONGEST_BRAKING_MARGIN_MS)
            self.pacer.arrived(self.backlog_us(), duration_ms, _MARGIN_US + braking_ms * 1000)
        else:
            self.pacer.restart()

    def _advance(self) -> None:
        fifo = self.fifo
        own_move = self.playing[KIND] < 0 and not fifo.count
        elapsed_us = self._elapsed_us + (self._settings.period_us if own_move else self.pacer.advance_us())
        while elapsed_us >= self._duration_us and fifo.count:
            elapsed_us -= self._duration_us
            self._begin()
        if elapsed_us >= self._duration_us:
            elapsed_us = self._duration_us
            self._trust_left_us = 0
            self.survey_due = True
        self._elapsed_us = elapsed_us

    def _begin(self) -> None:
        frame, path = self.playing, self.path
        self.fifo.pop(frame)
        self._duration_us = duration_us = frame[TIME_MS] * 1000
        path.head_for(frame)
        if self.join_next or (frame[KIND] & _MAY_JOIN and path.exceeds(self._limiter.max_speed, duration_us)):
            self.join_next = False
            path.join(max(self._settings.join_ms * 1000, duration_us))
        self.survey_due = True
        self._on_begin(frame)
