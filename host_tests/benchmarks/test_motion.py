"""Short forms of the motion benchmark, against its targets."""

import math

import pytest

from host_tests.benchmarks import motion


@pytest.fixture(scope="module")
def smooth():
    return motion.worst_quality(5)


def test_smooth_playback_follows_the_curve_from_a_windows_timer(smooth):
    error, _, delay_ms, broken = smooth
    assert (error <= 0.06, 20 < delay_ms <= 45, broken) == (True, True, 0), smooth


def test_literal_playback_steps_as_the_manuals_model_does(smooth):
    error, _, delay_ms, broken = motion.worst_quality(5, motion.LITERAL, phases_ms=(1,))
    assert 3 * smooth.error < error <= 0.42  # the limiter rounds the steps off
    assert (delay_ms, broken) == (pytest.approx(28, abs=2), 0)


def test_a_steady_sender_is_followed_closely():
    _, _, delay_ms, broken = motion.steady_sender(5, phases_ms=(1,))
    assert (10 <= delay_ms <= 20, broken) == (True, 0), delay_ms


def test_the_delay_returns_to_normal_within_3_s(smooth):
    stall = motion.after_stall(smooth)
    runs = [stall, motion.after_loss(smooth, 2), *motion.with_wrong_clock(smooth, 6, function=0x1301)]
    assert stall[0] > 0
    assert all(seconds <= 3 and broken == 0 for seconds, broken in runs), runs


def test_boxes_with_different_clocks_stay_together():
    assert 0 < motion.spread_ms(seconds=5, boxes=2) <= 10


def test_the_measures_find_a_known_delay_ripple_and_leap():
    run = motion.Playback(4)
    ripple = 0.1 * motion.AMPLITUDE_PULSES / 10  # at ten times the frequency: a tenth of the velocity
    run.positions = [motion.ideal(t - 33) + ripple * math.sin(math.tau * t / 100) for t in run.times_ms]
    assert run.quality() == pytest.approx((0.1, 33), rel=0.01)
    assert motion.recovery(run, motion.Quality(0, 20, 23, 0), since_ms=1000)[0] == 3
    run.positions = [0, 0, 200, 200]
    assert run.limits_broken() == 2


def test_the_plot_is_a_small_png(tmp_path):
    motion.plot(tmp_path / "motion.png")
    content = (tmp_path / "motion.png").read_bytes()
    assert content.startswith(b"\x89PNG") and 10_000 < len(content) < 100_000
