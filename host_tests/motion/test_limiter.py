"""The timeline and the limiter alone, so that many more ticks and far wider values can be tried."""

import random
from fractions import Fraction

import pytest

from mbox.compat import ints
from mbox.motion.frame import FRAME_WORDS, NO_TARGET, TIME_MS
from mbox.motion.limiter import Limiter
from mbox.motion.path import Path, head_for, move_to
from mbox.motion.timeline import Timeline
from mbox.registers.bank import Registers
from mbox.registers.loader import Loader
from mbox.settings import Settings
from openmbox.sim.memory import MemoryStorage

FAR = 2**29


def make_settings(rate_hz=250):
    settings = Settings()
    Loader(Registers(MemoryStorage()), settings).load_playback()
    settings.axis_count, settings.rate_hz, settings.period_us = 3, rate_hz, 1_000_000 // rate_hz
    return settings


class Motion:
    """Checks the bounds on every tick."""

    def __init__(self, rng, ceiling):
        self.settings = settings = make_settings(rng.choice([50, 125, 250, 500, 1000]))
        self.limits = []
        for axis in range(3):
            rpm = settings.speed_limit_rpm[axis] = rng.choice([300, 3000, 6000])
            ramp = settings.acceleration_rpm_per_s[axis] = rng.choice([6000, 60000, 600000])
            self.limits.append((rpm * 10000 / 60 / settings.rate_hz, ramp * 10000 / 60 / settings.rate_hz**2))
        self.position = ints(12)
        self.limiter = Limiter(settings, self.position)
        self.limiter.configure()
        self.timeline = Timeline(settings, self.limiter, FRAME_WORDS, lambda frame: None)
        self.ceiling = ceiling
        for axis in range(3):
            self.timeline.path.floor[axis], self.timeline.path.ceiling[axis] = -ceiling, ceiling
        self.speeds = [0, 0, 0]

    def play(self, time_ms, targets):
        frame = ints(FRAME_WORDS)
        frame[TIME_MS] = time_ms
        for axis, target in enumerate(targets):
            frame[axis] = target
        self.timeline.accept(frame)

    def tick(self, brake=False):
        before, timeline = self.position[:3], self.timeline
        if brake:
            self.limiter.brake()
        else:
            timeline.tick()
            self.limiter.follow(timeline.path.position, timeline.horizon.lowest, timeline.horizon.highest)
        for axis, (top_speed, top_change) in enumerate(self.limits):
            speed = self.position[axis] - before[axis]
            assert abs(speed) <= top_speed
            assert abs(speed - self.speeds[axis]) <= top_change
            assert abs(self.position[axis]) <= self.ceiling
            self.speeds[axis] = speed


@pytest.mark.parametrize("seed", range(24))
def test_no_frames_break_a_bound(seed):
    rng = random.Random(seed)
    motion = Motion(rng, rng.choice([3000, 60000, FAR]))
    motion.settings.literal_playback = seed % 3 == 0
    motion.settings.fifo_enabled = seed % 5 != 0
    motion.settings.speed_permille = rng.choice([0, 1000, 1200, 10000])
    targets = [0, 0, 0]
    for _ in range(60):
        strides = [rng.randint(-(size := rng.choice([3, 3000, 30000, FAR])), size) for _ in range(3)]
        time_ms = rng.choice([-1, 0, 1, 10, 10, 20, 40, 100, 5000])
        for _ in range(rng.randint(1, 12)):
            targets = [max(-FAR, min(FAR, a + b)) for a, b in zip(targets, strides, strict=True)]
            motion.play(time_ms, [NO_TARGET if rng.random() < 0.03 else target for target in targets])
            for _ in range(rng.randint(0, 5)):
                motion.tick()
        if rng.random() < 0.2:
            targets = [0, 0, 0]
            motion.timeline.clear()
            while motion.limiter.moving:
                motion.tick(brake=True)
            motion.limiter.rest()
            motion.timeline.rest_at(motion.position)


@pytest.mark.parametrize("seed", range(16))
def test_a_resting_target_is_reached_exactly_and_never_passed(seed):
    rng = random.Random(seed)
    motion = Motion(rng, FAR)
    motion.settings.join_ms = 100
    for _ in range(4):
        start = motion.position[:3]
        targets = [position + rng.randint(-(size := rng.choice([2, 500, 20000])), size) for position in start]
        motion.play(rng.choice([0, 1, 10, 60, 300]), targets)
        for _ in range(motion.settings.rate_hz * 3 // 2):
            motion.tick()
            for axis, target in enumerate(targets):
                assert min(start[axis], target) <= motion.position[axis] <= max(start[axis], target)
        assert list(motion.position[:3]) == targets


def test_interpolation_is_within_two_pulses_over_the_whole_range():
    rng = random.Random(1)
    path = Path(make_settings())
    for axis in range(3):
        path.floor[axis], path.ceiling[axis] = -FAR, FAR
    for _ in range(2000):
        start, end = ([rng.choice([-FAR, FAR, rng.randint(-FAR, FAR)]) for _ in range(3)] for _ in range(2))
        duration_us = rng.choice([1000, 10**9, rng.randint(1, 10**9)])
        elapsed_us = rng.choice([0, duration_us, duration_us - 1, rng.randint(0, duration_us)])
        path.rest_at(start)
        head_for(path.state, end)
        move_to(path.state, elapsed_us, duration_us)
        for axis in range(3):
            exact = start[axis] + (end[axis] - start[axis]) * Fraction(elapsed_us, duration_us)
            assert abs(path.position[axis] - exact) <= 2.5
