"""Smooths the timeline's path and lays a sine vibration over it, before the limiter.

A vibration gets at most half of an axis's speed and acceleration, and only the speed and travel that
the path leaves. So it is the vibration that gives way, not the ride.
"""

from mbox.compat import Ints, const, ints, micropython, ptr32
from mbox.motion.fifo import READ_AT
from mbox.motion.frame import FRAME_WORDS, KIND
from mbox.motion.limiter import Limiter
from mbox.motion.timeline import Timeline
from mbox.settings import MAX_AXES, Settings

_CYCLE = const(1 << 22)  # of phase
_QUARTER = const(1 << 20)  # also the longest step: with under four ticks a cycle, the size would beat
_PERIOD_UNIT_US = const(125)
_LINGER_US = const(50_000)  # a late frame does not interrupt the vibration


class Shaper:
    """A frame has one more word for each axis: period in 0.125 ms << 16 | peak amplitude in pulses."""

    def __init__(self, settings: Settings, limiter: Limiter, timeline: Timeline) -> None:
        self.position = ints(MAX_AXES)
        self.lowest = ints(MAX_AXES)
        self.highest = ints(MAX_AXES)
        self.smoothing_ms = 0
        self._axis_count = settings.axis_count
        self._period_us = settings.period_us
        self._limiter = limiter
        self._timeline = timeline
        self._cycle_per_unit = _CYCLE // _PERIOD_UNIT_US * settings.period_us
        self._smoothed = ints(MAX_AXES)
        self._speed = ints(MAX_AXES)
        self._amplitude = ints(MAX_AXES)
        self._phase = ints(MAX_AXES)
        self._step = ints(MAX_AXES)
        self._smoothing_us = self._linger_us = self._read_at = self._moving = self._vibrating = 0

    def rest_at(self, position: Ints) -> None:
        for axis in range(self._axis_count):
            self._smoothed[axis] = position[axis]
            self._amplitude[axis] = 0
        self._read_at = self._timeline.fifo.words[READ_AT]
        self._linger_us = self._moving = self._vibrating = 0

    def shape(self, timeline: Timeline) -> bool:
        # A frame shorter than a tick shows only in the FIFO's index.
        if timeline.busy() or timeline.fifo.words[READ_AT] != self._read_at:
            self._read_at = timeline.fifo.words[READ_AT]
            self._linger_us = _LINGER_US if timeline.playing[KIND] >= 0 else 0
        elif self._linger_us > 0:
            self._linger_us -= self._period_us
        # Shortened all at once in mid-move, the filter would let go of its whole lag.
        least_us = self._smoothing_us - (self._period_us >> 2) if self._moving else 0
        self._smoothing_us = max(self.smoothing_ms * 1000, least_us)
        ticks = self._smoothing_us // self._period_us + 1
        horizon = timeline.horizon
        self._moving = self._smooth(timeline.path.position, horizon.lowest, horizon.highest, ticks)
        if self._vibrating or self._linger_us > 0:
            self._vibrating = self._size(timeline.playing, self._linger_us > 0)
            if self._vibrating:
                self._vibrate()
        return self._moving | self._vibrating != 0

    @micropython.viper
    def _smooth(self, path: ptr32, path_lowest: ptr32, path_highest: ptr32, ticks: int) -> int:
        """A first-order filter that rounds towards the path, and so arrives exactly."""
        smoothed = ptr32(self._smoothed)
        speed = ptr32(self._speed)
        position = ptr32(self.position)
        lowest = ptr32(self.lowest)
        highest = ptr32(self.highest)
        moving = 0
        for axis in range(int(self._axis_count)):
            now = path[axis]
            lowest[axis] = now if now < path_lowest[axis] else path_lowest[axis]
            highest[axis] = now if now > path_highest[axis] else path_highest[axis]
            gap = now - smoothed[axis]
            size = gap if gap >= 0 else 0 - gap
            if ticks > 1:
                size = (size + ticks - 1) // ticks
                now = smoothed[axis] + (size if gap >= 0 else 0 - size)
            smoothed[axis] = now
            position[axis] = now
            speed[axis] = size
            moving |= gap
        return 1 if moving else 0

    @micropython.viper
    def _size(self, frame: ptr32, wanted: bool) -> int:
        """Move each amplitude towards what is asked and fits. Returns 1 if any is or was above zero."""
        amplitudes = ptr32(self._amplitude)
        steps = ptr32(self._step)
        speed = ptr32(self._speed)
        max_speed = ptr32(self._limiter.max_speed)
        max_change = ptr32(self._limiter.max_speed_change)
        cycle_per_unit = int(self._cycle_per_unit)
        first = int(FRAME_WORDS)
        vibrating = 0
        for axis in range(int(self._axis_count)):
            amplitude = amplitudes[axis]
            period = frame[first + axis] >> 16 & 0xFFFF
            goal = frame[first + axis] & 0xFFFF if wanted and period != 0 else 0
            if goal:
                step = cycle_per_unit // period
                if step > _QUARTER:
                    step = _QUARTER
                ticks = _CYCLE // step
                peak_speed = max_change[axis] * ticks * 5 >> 6  # 5 / 32 is just under 1 / 2 pi
                spare = max_speed[axis] - speed[axis]
                if spare > max_speed[axis] >> 1:
                    spare = max_speed[axis] >> 1
                if peak_speed > spare:
                    peak_speed = spare if spare > 0 else 0
                most = peak_speed * ticks * 5 >> 5
                if amplitude <= most:  # until then, the old period stays
                    steps[axis] = step
                if goal > most:
                    goal = most
            slew = (max_change[axis] >> 2) + (amplitude * (steps[axis] >> 8) >> 14) + 1
            if goal > amplitude + slew:
                goal = amplitude + slew
            elif goal < amplitude - slew:
                goal = amplitude - slew
            amplitudes[axis] = goal
            vibrating |= goal | amplitude
        return 1 if vibrating else 0

    @micropython.viper
    def _vibrate(self) -> object:
        amplitudes = ptr32(self._amplitude)
        phases = ptr32(self._phase)
        steps = ptr32(self._step)
        position = ptr32(self.position)
        lowest = ptr32(self.lowest)
        highest = ptr32(self.highest)
        floor = ptr32(self._timeline.path.floor)
        ceiling = ptr32(self._timeline.path.ceiling)
        for axis in range(int(self._axis_count)):
            amplitude = amplitudes[axis]
            phase = (phases[axis] + steps[axis]) & (_CYCLE - 1) if amplitude else 0
            phases[axis] = phase
            now = position[axis]
            if amplitude > now - floor[axis]:
                amplitude = now - floor[axis]
            if amplitude > ceiling[axis] - now:
                amplitude = ceiling[axis] - now
            if amplitude <= 0:
                continue
            # A fifth-order sine over a quarter cycle, with 15 bits after the point.
            angle = phase & (_QUARTER - 1)
            angle = (_QUARTER - angle if phase & _QUARTER else angle) >> 5
            square = angle * angle >> 15
            sine = angle * (51468 - (square * (21024 - (square * 2320 >> 15)) >> 15)) >> 15
            offset = (amplitude * sine + 0x4000) >> 15
            position[axis] = now - offset if phase & 2 * _QUARTER else now + offset
            bound = (lowest[axis] if lowest[axis] < now else now) - amplitude
            lowest[axis] = bound if bound > floor[axis] else floor[axis]
            bound = (highest[axis] if highest[axis] > now else now) + amplitude
            highest[axis] = bound if bound < ceiling[axis] else ceiling[axis]
