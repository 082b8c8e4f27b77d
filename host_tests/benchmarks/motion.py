"""Motion quality on the virtual clock: datagrams go in, and the setpoints that a drive hears come out.

The ride is a 1 Hz sine of amplitude 50000 pulses, on a box with one axis and default settings otherwise.
Playback times all axes together, so more of them would change only the cost of the run.
"""

import math
import random
from bisect import bisect_left
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import pairwise
from typing import NamedTuple

from host_tests.datagrams import differences, play
from openmbox.sim.rig import QUICK_HOMING, CoreRig

AMPLITUDE_PULSES = 50_000
CYCLE_MS = 1000
WINDOWS_TIMER_MS = 15.6
LITERAL = "playback_style=1"

_ORIGIN_PULSES = 10_000
_TICK_MS = 4
_MOST_STEP = 500 * _TICK_MS  # 3000 rpm
_MOST_CHANGE_OF_STEP = 10 * _TICK_MS**2  # and that in 50 ms
_SETTLING_MS = 3000
_PHASES_MS = (0, 1, 2, 3)  # of the stream against the tick
_FUNCTIONS = (0x1301, 0x1401)
_NORMAL_WITHIN_MS = 5


def ideal(time_ms):
    return AMPLITUDE_PULSES * (1 - math.cos(math.tau * time_ms / CYCLE_MS))


def windows_timer(due_ms):
    """A frame leaves at the timer's first beat after it is due."""
    return math.ceil(due_ms / WINDOWS_TIMER_MS) * WINDOWS_TIMER_MS


class Playback:
    """`leaves` turns a frame's time on the curve into the time when it is sent, or None if it is lost.

    The box's clock runs `box_rate` times as fast as the sender's. `times_ms` are on the sender's.
    """

    def __init__(
        self, seconds, *settings, leaves=windows_timer, frame_ms=20, function=0x1401, box_rate=1, phase_ms=0
    ):
        self.times_ms, self.positions = [], []
        with CoreRig(*QUICK_HOMING, "axis_count=1", *settings, start_mm=1) as rig:
            rig.home().run(100)
            start_ms = rig.clock.time_us / 1000 + phase_ms

            def hear(command):
                self.times_ms.append((command.time_us / 1000 - start_ms) / box_rate)
                self.positions.append(command.position - _ORIGIN_PULSES)

            rig.plant.drives[0].command_taps.append(hear)
            for due_ms in range(0, seconds * 1000 + 200, frame_ms):
                if (sent_ms := leaves(due_ms)) is not None:
                    stamp_ms = due_ms + frame_ms if function == 0x1301 else frame_ms
                    frame = play(stamp_ms, [round(ideal(due_ms))] * 3, function)
                    rig.post(frame, at_ms=start_ms + sent_ms * box_rate)
            rig.run(seconds * 1000 * box_rate + phase_ms)
            assert not rig.get("fault")
        self.end_ms = seconds * 1000

    def between(self, first_ms, last_ms):
        span = slice(bisect_left(self.times_ms, first_ms), bisect_left(self.times_ms, last_ms))
        return list(zip(self.times_ms[span], self.positions[span], strict=True))

    def delay_ms(self, first_ms, last_ms):
        """The shift of the ideal curve that fits best: for a sine, over whole half cycles, its phase."""
        along = across = 0
        for time_ms, position in self.between(first_ms, last_ms):
            angle = math.tau * time_ms / CYCLE_MS
            along += (AMPLITUDE_PULSES - position) * math.cos(angle)
            across += (AMPLITUDE_PULSES - position) * math.sin(angle)
        return math.atan2(across, along) / math.tau * CYCLE_MS

    def delays_ms(self, step_ms=100):
        """The delay over the half cycle that ends at each time."""
        ends_ms = range(CYCLE_MS // 2, self.end_ms + 1, step_ms)
        return {end_ms: self.delay_ms(end_ms - CYCLE_MS // 2, end_ms) for end_ms in ends_ms}

    def quality(self):
        """RMS error of each tick's velocity over RMS velocity, and the delay, from the third second on."""
        delay_ms = self.delay_ms(_SETTLING_MS, self.end_ms)
        error = power = 0
        for (before_ms, before), (after_ms, after) in pairwise(self.between(_SETTLING_MS, self.end_ms)):
            wanted = ideal(after_ms - delay_ms) - ideal(before_ms - delay_ms)
            error += (after - before - wanted) ** 2
            power += wanted**2
        return math.sqrt(error / power), delay_ms

    def limits_broken(self):
        """Setpoints that exceed the speed or acceleration limit, or the range of the curve."""
        steps = differences(self.positions)
        return (
            sum(abs(step) > _MOST_STEP for step in steps)
            + sum(abs(change) > _MOST_CHANGE_OF_STEP for change in differences(steps))
            + sum(not 0 <= position <= 2 * AMPLITUDE_PULSES for position in self.positions)
        )


class Quality(NamedTuple):
    error: float
    least_delay_ms: float
    delay_ms: float
    limits_broken: int


def worst_quality(seconds, *settings, phases_ms=_PHASES_MS, **options):
    """Over the phases of the stream against the tick, which move the delay by up to a tick."""
    runs = [Playback(seconds, *settings, phase_ms=phase_ms, **options) for phase_ms in phases_ms]
    errors, delays_ms = zip(*(run.quality() for run in runs), strict=True)
    return Quality(max(errors), min(delays_ms), max(delays_ms), sum(run.limits_broken() for run in runs))


def steady_sender(seconds, **options):
    return worst_quality(seconds, leaves=lambda due_ms: due_ms, frame_ms=10, **options)


def recovery(run, normal, since_ms):
    """Seconds from `since_ms` until the delay stays normal, and the limits broken.

    Normal is within 5 ms of the delays that an undisturbed stream has at any phase. A half cycle counts
    at its end, so this errs long by up to 0.5 s.
    """
    least_ms, most_ms = normal.least_delay_ms - _NORMAL_WITHIN_MS, normal.delay_ms + _NORMAL_WITHIN_MS
    late = [end_ms for end_ms, delay_ms in run.delays_ms().items() if not least_ms <= delay_ms <= most_ms]
    return max(0, max(late, default=0) - since_ms) / 1000, run.limits_broken()


def after_loss(normal, lossy_s=10, **options):
    """One frame in fifty is lost, chosen at random. The time counts from the last of them."""
    frames_ms = range(_SETTLING_MS, _SETTLING_MS + lossy_s * 1000, 20)
    lost = set(random.Random(1).sample(frames_ms, len(frames_ms) // 50))
    run = Playback(lossy_s + 8, leaves=lambda due: None if due in lost else windows_timer(due), **options)
    return recovery(run, normal, max(lost))


def after_stall(normal, stall_ms=3150, **options):
    """The frames of 200 ms arrive together at their end, from which the time counts."""
    burst_ms = stall_ms + 200

    def leaves(due_ms):
        return windows_timer(burst_ms if stall_ms <= due_ms < burst_ms else due_ms)

    return recovery(Playback(9, leaves=leaves, **options), normal, burst_ms)


def with_wrong_clock(normal, seconds=30, **options):
    """The sender's clock is 0.5 % fast, and then slow, throughout. The time counts from the first frame."""
    return [recovery(Playback(seconds, box_rate=rate, **options), normal, 0) for rate in (0.995, 1.005)]


def spread_ms(seconds=600, boxes=8):
    """The most by which the delays of the boxes differ in any half cycle, the first included.

    Their clocks lie evenly from -100 to +100 ppm and their ticks evenly out of phase. They share nothing but
    the stream, so each runs in a process of its own.
    """
    with ProcessPoolExecutor() as pool:
        delays = list(pool.map(partial(_delays_of_box, seconds, boxes), range(boxes)))
    return max(max(each) - min(each) for each in zip(*delays, strict=True))


def _delays_of_box(seconds, boxes, box):
    rate = 1 + 100e-6 * (2 * box / (boxes - 1) - 1)
    run = Playback(seconds, box_rate=rate, phase_ms=_TICK_MS * box / boxes)
    return list(run.delays_ms(CYCLE_MS // 2).values())


def measure():
    """Each figure is the worst of its runs. Recovery is tried with absolute and with relative time."""
    smooth, literal, steady = worst_quality(13), worst_quality(13, LITERAL), steady_sender(13)
    recoveries = {"loss": [], "stall": [], "clock": []}
    for function in _FUNCTIONS:
        recoveries["loss"].append(after_loss(smooth, function=function))
        for stall_ms in (3150, 3400):  # at top speed, and across the turn
            recoveries["stall"].append(after_stall(smooth, stall_ms, function=function))
        recoveries["clock"] += with_wrong_clock(smooth, function=function)
    broken = smooth.limits_broken + literal.limits_broken + steady.limits_broken
    broken += sum(run[1] for runs in recoveries.values() for run in runs)
    return {
        "velocity_error": round(smooth.error, 3),
        "delay_ms": round(smooth.delay_ms, 1),
        "literal_velocity_error": round(literal.error, 3),
        "literal_delay_ms": round(literal.delay_ms, 1),
        "steady_100hz_delay_ms": round(steady.delay_ms, 1),
        **{f"recovery_s_{name}": max(runs)[0] for name, runs in recoveries.items()},
        "limits_broken": broken,
        "eight_box_spread_ms": round(spread_ms(), 1),
    }


def plot(path):
    """One cycle's velocity. Each playback is moved back by its own delay."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7.2, 3), dpi=100, layout="constrained")
    axes = figure.subplots()
    for label, settings, colour in (("literal", (LITERAL,), "#e69f00"), ("smooth", (), "#0072b2")):
        run = Playback(6, *settings)
        _, delay_ms = run.quality()
        times_ms, positions = zip(*run.between(4000 + delay_ms, 5000 + delay_ms + _TICK_MS), strict=True)
        axes.plot(
            [time_ms - 4000 - delay_ms + _TICK_MS / 2 for time_ms in times_ms[:-1]],
            [step / _TICK_MS for step in differences(positions)],
            label=f"{label} playback",
            color=colour,
            linewidth=1 if settings else 2,
        )
    velocity = [ideal(time_ms + 0.5) - ideal(time_ms - 0.5) for time_ms in range(CYCLE_MS)]
    axes.plot(velocity, "k--", linewidth=0.8, label="ideal curve")
    axes.set(xlabel="time (ms)", ylabel="velocity (pulses per ms)", xlim=(0, CYCLE_MS))
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False)
    figure.savefig(path)
