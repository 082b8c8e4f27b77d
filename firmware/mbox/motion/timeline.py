"""Plays frames in time: gives each its duration, queues or replaces it, and moves along the path."""

from mbox.compat import Ints, const, ints, micropython, ptr32
from mbox.motion import pacer
from mbox.motion.fifo import CAPACITY, COUNT, QUEUED_MS, Fifo, transfer
from mbox.motion.frame import KIND, TIME_MS
from mbox.motion.horizon import MARGIN_US, Horizon, learn, survey
from mbox.motion.path import Path, head_for, move_to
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
_STREAM_GAP_US = const(200_000)  # after this long at rest, a frame starts a new stream
_SHORT_FRAME_MS = const(40)
_LONGEST_BRAKING_MARGIN_MS = const(25)
_TRUST_US = const(100_000)  # the next short frame is no longer expected after this silence

# Words of Timeline._state.
_ELAPSED_US = const(0)
_DURATION_US = const(1)
_TRUST_LEFT_US = const(2)
_NEWEST_KIND = const(3)
_OWN_MOVE = const(4)
_BUSY = const(5)
_RESTED_US = const(6)
_SURVEY_DUE = const(7)
_PERIOD_US = const(8)


class Timeline:
    def __init__(
        self, settings: Settings, limiter: "Limiter", frame_words: int, on_begin: "Callable[[Ints], object]"
    ) -> None:
        self.fifo = Fifo(settings.axis_count, frame_words)
        self.path = Path(settings)
        self.horizon = Horizon()
        self.pace = pacer.new_pacer()
        self.playing = ints(frame_words)
        self.join_next = False  # the next frame is joined gently, however near it is
        self._state = state = ints(_PERIOD_US + 1)
        self._on_begin = on_begin
        self._kit = (
            state,
            self.fifo.words,
            self.path.state,
            self.horizon.state,
            self.pace,
            settings,
            limiter,
        )
        state[_PERIOD_US] = settings.period_us
        self.clear()

    def busy(self) -> bool:
        return self._state[_BUSY] != 0

    def clear(self) -> None:
        """Forget every frame. `rest_at` must follow before the next tick."""
        self.fifo.clear()
        pacer.restart(self.pace)
        state = self._state
        for word in range(_RESTED_US):
            state[word] = 0
        state[_RESTED_US] = _STREAM_GAP_US

    def rest_at(self, position: Ints) -> None:
        self.path.rest_at(position)
        self._state[_ELAPSED_US] = self._state[_DURATION_US] = 0
        self.look_again()

    def look_again(self) -> None:
        """The travel has changed."""
        self._state[_SURVEY_DUE] = 1

    def travel(self, targets: Ints, duration_ms: int, eased: bool) -> None:
        """From rest, make a move of the controller's own, at nominal speed."""
        state = self._state
        head_for(self.path.state, targets)
        duration_us = max(1, min(duration_ms, _LONGEST_FRAME_MS)) * 1000
        if eased:
            self.path.join(duration_us)
        else:
            state[_ELAPSED_US], state[_DURATION_US] = 0, duration_us
        self.playing[KIND] = -1
        state[_OWN_MOVE] = state[_BUSY] = state[_SURVEY_DUE] = 1

    def backlog_us(self) -> int:
        state = self._state
        left_us, queued_ms = state[_DURATION_US] - state[_ELAPSED_US], self._kit[1][QUEUED_MS]
        if left_us > _LONGEST_BACKLOG_MS * 1000 or queued_ms > _LONGEST_BACKLOG_MS:
            return _LONGEST_BACKLOG_MS * 1000
        return left_us + queued_ms * 1000

    def accept(self, frame: Ints) -> bool:
        """False if the FIFO is full, and then nothing has changed."""
        state, fifo, path, horizon, pace, settings, limiter = self._kit
        before, queues = state[_NEWEST_KIND], settings.fifo_enabled
        replaces = not queues or (before & (_JOG | _SEEK) and not settings.literal_playback)
        if fifo[COUNT] == CAPACITY and not replaces:
            return False
        duration_ms, kind = frame[TIME_MS], 0
        if not 0 < duration_ms <= settings.fast_forward_above_ms:
            kind = _classify(frame, settings)
            duration_ms = frame[TIME_MS]
        if state[_RESTED_US] >= _STREAM_GAP_US or before & _SEEK or (before & _JOG and kind != _JOG):
            kind |= _MAY_JOIN
        if replaces:
            kind |= before & _MAY_JOIN if fifo[COUNT] else 0
            self._drop_newest(queues)
        trusted_us, margin_us = 0, MARGIN_US
        if kind or not queues:
            pacer.restart(pace)
        else:
            if duration_ms <= _SHORT_FRAME_MS:
                trusted_us = duration_ms * 1000
            else:
                # Nothing is trusted after a long frame, so the next must be in hand before braking is due.
                margin_us += min(limiter.braking_ms >> 1, _LONGEST_BRAKING_MARGIN_MS) * 1000
            pacer.arrived(pace, self.backlog_us(), duration_ms, margin_us)
        learn(horizon, path, frame, limiter.max_speed_change, trusted_us)
        frame[KIND] = state[_NEWEST_KIND] = kind
        transfer(fifo, frame, 1)
        state[_TRUST_LEFT_US] = trusted_us and _TRUST_US
        state[_RESTED_US] = state[_OWN_MOVE] = 0
        state[_BUSY] = state[_SURVEY_DUE] = 1
        return True

    @micropython.viper
    def tick(self) -> bool:
        """True if the path was under way."""
        numbers, words, path, horizon, pace, settings, limiter = self._kit
        state = ptr32(numbers)
        fifo = ptr32(words)
        period_us = state[_PERIOD_US]
        elapsed_us = state[_ELAPSED_US]
        if state[_TRUST_LEFT_US] > 0:
            state[_TRUST_LEFT_US] -= period_us
            if state[_TRUST_LEFT_US] <= 0:
                state[_SURVEY_DUE] = 1
        if elapsed_us < state[_DURATION_US] or fifo[COUNT] != 0:
            elapsed_us += period_us if state[_OWN_MOVE] else int(pacer.advance_us(pace, period_us, settings))
            while elapsed_us >= state[_DURATION_US]:
                state[_SURVEY_DUE] = 1
                if fifo[COUNT] == 0:
                    elapsed_us = state[_DURATION_US]
                    state[_TRUST_LEFT_US] = 0
                    break
                elapsed_us -= state[_DURATION_US]
                state[_DURATION_US] = int(self._begin())
            state[_ELAPSED_US] = elapsed_us
        elif state[_RESTED_US] < _STREAM_GAP_US:
            state[_RESTED_US] += period_us
        busy = state[_BUSY] != 0
        if busy and move_to(path, elapsed_us, state[_DURATION_US]):
            state[_SURVEY_DUE] = 1
        elif elapsed_us >= state[_DURATION_US]:
            state[_BUSY] = 0
        if state[_SURVEY_DUE]:
            state[_SURVEY_DUE] = 0
            survey(horizon, path, words, limiter.braking_ms, state[_TRUST_LEFT_US])
        return busy

    def _drop_newest(self, queues: bool) -> None:
        fifo = self.fifo
        if fifo.words[COUNT] and queues:
            fifo.drop_newest()
        else:
            fifo.clear()
            self.path.cut()
            self._state[_ELAPSED_US] = self._state[_DURATION_US] = 0

    def _begin(self) -> int:
        """Start on the oldest frame, and return its duration in microseconds."""
        _, fifo, path, _, _, settings, limiter = self._kit
        frame = self.playing
        transfer(fifo, frame, -1)
        duration_us = frame[TIME_MS] * 1000
        head_for(path, frame)
        if self.join_next or (frame[KIND] & _MAY_JOIN and self.path.exceeds(limiter.max_speed, duration_us)):
            self.join_next = False
            self.path.join(max(settings.join_ms * 1000, duration_us))
        self._on_begin(frame)
        return duration_us


def _classify(frame: Ints, settings: Settings) -> int:
    """Turn the frame's time into its duration, and return its kind."""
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
    frame[TIME_MS] = min(time_ms, _LONGEST_FRAME_MS)
    return 0
