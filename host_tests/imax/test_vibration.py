"""Vibration and smoothing. The default limits are 2000 pulses a tick, and 160 of change in that."""

import cmath
import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from host_tests.datagrams import READY, axis_of, differences
from host_tests.imax.datagrams import IMAX_SETTINGS, STOP, play, stream, vibrate, write_pa
from openmbox.sim.rig import QUICK_HOMING, CoreRig

RATE_HZ = 250


def amplitude_at(samples, frequency_hz):
    turn = -2j * math.pi * frequency_hz / RATE_HZ
    return 2 * abs(sum(value * cmath.exp(turn * tick) for tick, value in enumerate(samples))) / len(samples)


def one_second(rig, settle_ms=500):
    rig.run(settle_ms)
    log = rig.record()
    rig.run(1010)
    return log[:RATE_HZ]


def assert_within_limits(positions):
    speeds = differences(positions)
    assert max(map(abs, speeds)) <= 2000
    assert max(map(abs, differences(speeds))) <= 160


@pytest.mark.parametrize("function", [0x1801, 0x1901])
def test_each_axis_has_its_own_period_in_eighths_of_a_ms_and_amplitude_in_pulses(homed, function):
    rig = homed()
    rig.send(vibrate(2000, [0, 0, 0], [(800, 1000), (320, 150), (4000, 0)], function))
    log = one_second(rig)
    for axis, (frequency_hz, amplitude) in enumerate([(10, 1000), (25, 150), (2, 0)]):
        samples = axis_of(log, axis)
        assert amplitude_at(samples, frequency_hz) == pytest.approx(amplitude, abs=2)
        assert max(samples) == pytest.approx(amplitude, rel=0.05)
    rig.run(1000)
    assert (rig.setpoint(), rig.get("state")) == ((0, 0, 0), READY)


@pytest.mark.parametrize("period", [1, 31, 33, 64, 65, 100])
def test_a_period_under_four_ticks_is_played_at_four_and_does_not_alias(homed, period):
    rig = homed("PA02=1")
    rig.send(vibrate(2000, [0], (period, 30)))
    samples = axis_of(one_second(rig, 200))[:248]
    assert samples[4:] == samples[:-4]
    assert amplitude_at(samples, RATE_HZ / 4) == pytest.approx(30, abs=1)
    assert sum(samples) == 0


@pytest.mark.parametrize(("period", "frequency_hz"), [(400, 20), (8000, 1)])
def test_too_large_an_amplitude_shrinks_to_half_of_the_limits_and_stays_a_sine(homed, period, frequency_hz):
    rig = homed("PA02=1")
    rig.send(play(500, [100_000]))
    rig.run(700)
    rig.send(vibrate(3000, [100_000], (period, 65535)))
    samples = [position - 100_000 for position in axis_of(one_second(rig, 1900))]
    radians = 2 * math.pi * frequency_hz / RATE_HZ
    most = min(1000 / radians, 80 / radians**2)
    assert 0.85 * most < max(samples) <= most
    assert amplitude_at(samples, frequency_hz) == pytest.approx(max(samples), rel=0.02)


@pytest.mark.parametrize("pulses_per_ms", [100, 480])
def test_a_vibration_does_not_hold_the_main_motion_back(homed, pulses_per_ms):
    logs = []
    for shake in ((0, 0), (800, 65535)):
        rig = homed("PA02=1")
        stream(rig, lambda time_ms: pulses_per_ms * time_ms**2 / (time_ms + 20), 700, shakes=shake)
        logs.append(rig.record())
        rig.run(1400)
    plain, shaken = (axis_of(log) for log in logs)
    assert_within_limits(shaken)
    most = 80 / (2 * math.pi * 10 / RATE_HZ) ** 2
    assert 100 < max(abs(a - b) for a, b in zip(plain, shaken, strict=False)) <= 1.5 * most
    assert shaken[-1] == plain[-1]


def test_a_vibration_shrinks_near_the_end_of_the_travel(homed):
    rig = homed("PA02=1", "PA42=100")
    rig.send(play(100, [9700]))
    rig.send(vibrate(2000, [9700], (800, 1000)))
    samples = axis_of(one_second(rig))
    assert (min(samples), max(samples)) == pytest.approx((9400, 10_000), abs=3)
    assert max(samples) <= 10_000


def test_frames_shorter_than_a_tick_vibrate_and_the_amplitude_scale_applies(homed):
    rig = homed("PA02=1", "PA55=5")
    stream(rig, lambda _: 0, 1600, frame_ms=2, shakes=(800, 600))
    assert amplitude_at(axis_of(one_second(rig)), 10) == pytest.approx(300, abs=2)


def test_a_stop_ends_the_vibration(homed):
    rig = homed()
    stream(rig, lambda _: 0, 1000, shakes=(800, 1000))
    rig.run(410)
    rig.send(STOP)
    rig.run(30)
    log = rig.record()
    rig.run(200)
    assert len(set(axis_of(log))) == 1


def test_smoothing_is_a_first_order_lag_that_arrives_exactly(homed):
    rig = homed("PA02=1", "PA4D=200")
    log = rig.record()
    rig.send(play(20, [5000]))
    rig.run(210)
    assert rig.setpoint()[0] == pytest.approx(5000 * (1 - 1 / math.e), rel=0.03)
    rig.run(1200)
    assert rig.setpoint() == (5000,) == (max(axis_of(log)),)


def test_switching_smoothing_off_in_mid_move_does_not_jerk(homed):
    rig = homed("PA02=1", "PA4D=500")
    rig.send(play(1500, [75_000]))
    rig.run(700)
    log = rig.record()
    rig.send(write_pa(0x4D, 0))
    rig.run(2100)
    assert max(differences(axis_of(log))) <= 1.4 * 200
    assert rig.setpoint() == (75_000,)


words = st.sampled_from([0, 1, 128, 65535]) | st.integers(0, 65535)
frames = st.tuples(st.integers(0, 200), st.integers(-20_000, 60_000), st.tuples(words, words))


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.lists(frames, min_size=1, max_size=8), st.sampled_from([0, 30]))
def test_any_vibration_keeps_to_the_speed_acceleration_and_travel(moves, smoothing_ms):
    with CoreRig(*QUICK_HOMING, *IMAX_SETTINGS, "PA02=2", "PA42=250", f"PA4D={smoothing_ms}") as rig:
        log = rig.home().record()
        for time_ms, target, shake in moves:
            rig.send(vibrate(time_ms, [target, 20_000], [shake, shake[::-1]]))
            rig.run(time_ms)
        rig.run_until(lambda: rig.get("state") == READY)
        assert rig.setpoint() == (max(-5000, min(moves[-1][1], 40_000)), 20_000)
    for axis in range(2):
        assert_within_limits(axis_of(log, axis))
        assert -5000 <= min(axis_of(log, axis)) <= max(axis_of(log, axis)) <= 40_000
