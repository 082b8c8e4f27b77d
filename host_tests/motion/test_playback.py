import math

import pytest

from host_tests.datagrams import (
    HOME,
    PLAYING,
    READY,
    axis_of,
    differences,
    moving_ms,
    play,
    stream,
)
from host_tests.register_coverage import exercises


def recorded(rig, *datagrams, run_ms):
    log = rig.record()
    rig.run(8)
    for datagram in datagrams:
        rig.send(datagram)
    rig.run(run_ms)
    return log


def sine(time_ms):
    return 30000 * (1 - math.cos(2 * math.pi * time_ms / 1000))


def test_a_lone_move_starts_at_once_and_takes_its_stated_time(rig):
    log = recorded(rig, play(1000, [50000, 40000, 30000, 20000, 10000, -3000]), run_ms=1200)
    assert axis_of(log)[4] > 0
    assert moving_ms(log) == pytest.approx(1000, abs=8)
    assert set(differences(axis_of(log))[6:245]) == {200}
    assert max(axis_of(log)) == 50000
    assert rig.heights() == pytest.approx([60000, 50000, 40000, 30000, 20000, 7000], abs=5)


def test_a_long_slow_move_is_even(make_rig):
    rig = make_rig("Fn015=0").home()
    log = recorded(rig, play(400_000, 700_000), run_ms=1000)
    assert set(differences(axis_of(log))[5:]) == {7}


@exercises("Fn013", "Fn014", "Fn015", "Fn016")
@pytest.mark.parametrize("function", [0x1301, 0x1401])
@pytest.mark.parametrize(("time_ms", "duration_ms"), [(0, 300), (-5, 500), (1200, 1200), (1201, 700)])
def test_jog_rewind_and_fast_forward(make_rig, function, time_ms, duration_ms):
    rig = make_rig("Fn013=300", "Fn014=5", "Fn015=12", "Fn016=7").home()
    log = recorded(rig, play(time_ms, 20000, function), run_ms=1400)
    assert moving_ms(log) == pytest.approx(duration_ms, abs=8)


def test_absolute_time_counts_from_the_last_frame_across_its_wrap_and_from_zero_after_a_reset(rig):
    for first_ms in (2**31 - 100, 2**32 - 100):
        recorded(rig, play(first_ms, 0, 0x1301), run_ms=1200)
        log = recorded(rig, play(first_ms + 400, 20000, 0x1301), run_ms=600)
        assert moving_ms(log) == pytest.approx(400, abs=8)
    rig.send(HOME)
    rig.run(50)
    log = recorded(rig.home(), play(600, 20000, 0x1301), run_ms=800)
    assert moving_ms(log) == pytest.approx(600, abs=8)


def test_a_jog_is_replaced_from_where_it_has_got_to(make_rig):
    rig = make_rig("Fn013=1000").home()
    log = recorded(rig, play(0, 40000), run_ms=250)
    rig.send(play(200, [0, 0, 0]))
    rig.run(220)
    assert max(axis_of(log)) == pytest.approx(10000, abs=400)
    assert rig.setpoint()[0] == 0
    assert rig.setpoint()[3] == pytest.approx(10000, abs=400)


def test_a_host_with_a_constant_time_field_never_builds_a_backlog(rig):
    for step in range(300):
        rig.send(play(5000, 100 * step, 0x1301))
        rig.run(10)
        assert rig.get("Dn4B") == 0
    rig.run(110)
    assert rig.setpoint()[0] == 29900


@exercises("Fn01C")
def test_the_fifo_plays_every_frame_or_only_the_newest(make_rig):
    for enabled, highest in [(1, 30000), (0, 5000)]:
        rig = make_rig(f"Fn01C={enabled}").home()
        rig.post(play(300, 30000))
        log = recorded(rig, play(300, 5000), run_ms=800)
        assert (max(axis_of(log)), rig.setpoint()[0]) == (pytest.approx(highest, abs=400), 5000)


@exercises("Fn184", "Dn45")
def test_literal_playback_steps_as_the_original_does(make_rig):
    rig = make_rig("playback_style=1").home()
    assert rig.get("Dn45") == 0
    log = rig.record()
    stream(rig, lambda time_ms: 10 * time_ms + 1200, 2400, frame_ms=120)
    rig.run(2400)
    steps = differences(axis_of(log))
    assert steps.count(0) / len(steps) == pytest.approx(1 / 6, abs=0.02)
    assert (max(steps), rig.get("Dn45")) == (48, 1200)


@pytest.mark.parametrize("frame_ms", [10, 20, 100])
def test_smooth_playback_keeps_a_steady_speed(rig, frame_ms):
    log = rig.record()
    stream(rig, lambda time_ms: 150 * time_ms, 4000, frame_ms)
    rig.run(4000)
    steps = differences(axis_of(log))[500:]
    assert 590 <= min(steps) <= max(steps) <= 610


@pytest.mark.parametrize(("speed", "duration_ms"), [(1000, 2000), (1200, 1667), (2000, 1000)])
def test_backlog_is_shed_no_faster_than_fn012(make_rig, speed, duration_ms):
    rig = make_rig(f"Fn012={speed}").home()
    log = rig.record()
    for step in range(1, 101):
        rig.post(play(20, 1000 * step))
    rig.run(2200)
    assert duration_ms - 8 <= moving_ms(log) <= duration_ms + 150
    assert max(differences(axis_of(log))[12:]) <= 200 * speed // 1000 + 1
    assert max(axis_of(log)) == 100000


@exercises("Fn012", "Fn01D")
@pytest.mark.parametrize("style", [0, 1])
@pytest.mark.parametrize("backlog_ms", [80, 300])
def test_automatic_speed_holds_the_backlog(make_rig, style, backlog_ms):
    rig = make_rig("Fn012=0", f"Fn01D={backlog_ms}", f"playback_style={style}").home()
    stream(rig, sine, 4000)
    rig.run(3900)
    assert rig.get("Dn44") == pytest.approx(backlog_ms, abs=15)
    assert rig.get("Dn45") == pytest.approx(1000, abs=25)


@exercises("Fn01E", "Fn01F")
@pytest.mark.parametrize(("gain", "filter_ms", "factor"), [(10, 0, 900), (40, 0, 600), (40, 100, 747)])
def test_automatic_speed_gain_and_filter(make_rig, gain, filter_ms, factor):
    rig = make_rig("Fn012=-1", "Fn01D=30000", f"Fn01E={gain}", f"Fn01F={filter_ms}").home()
    stream(rig, sine, 200)
    rig.run(110)
    assert rig.get("Dn45") == pytest.approx(factor, abs=12)


@exercises("Fn018")
def test_a_stream_that_starts_far_away_is_joined(make_rig):
    rig = make_rig("Fn018=20").home()
    log = rig.record()
    stream(rig, lambda time_ms: 200000 + 10 * time_ms, 3000)
    rig.run(1000)
    assert rig.setpoint()[0] == pytest.approx(110000, abs=2000)
    rig.run(1100)
    assert rig.setpoint()[0] == pytest.approx(221000, abs=300)
    assert max(differences(axis_of(log))) <= 1.5 * 400 + 45


def test_a_join_never_goes_beyond_its_start_and_the_frames(rig):
    recorded(rig, play(2000, 500000), run_ms=2300)
    log = recorded(rig, play(0, 0), run_ms=20)
    rig.send(play(0, 500000))
    rig.run(2500)
    assert max(axis_of(log)) == rig.setpoint()[0] == 500000


def test_a_stroke_lowered_in_a_move_and_raised_again_leaves_no_old_target(rig):
    recorded(rig, play(2000, 400000), run_ms=100)
    rig.set("Fn0C0=500")
    rig.run(2200)
    rig.set("Fn0C0=0")
    assert set(axis_of(recorded(rig, play(500, 100000), run_ms=700))) == {100000}


def test_a_film_that_starts_in_the_middle_is_joined(rig):
    log = rig.record()
    for step in range(150):
        rig.send(play(600_000 + 10 * step, 150000, 0x1301))
        rig.run(9.7)
    assert moving_ms(log) == pytest.approx(1000, abs=50)
    assert max(differences(axis_of(log))) <= 1.5 * 600 + 5


@exercises("Fn185", "Fn186")
@pytest.mark.parametrize(("rpm", "ramp_ms"), [(4500, 25), (600, 200)])
def test_a_jump_in_a_stream_is_limited_on_all_axes_alike(make_rig, rpm, ramp_ms):
    rig = make_rig(f"speed_limit={rpm}", f"ramp_time={ramp_ms}").home()
    targets = [200000, 100000, 50000, 0, -4000, 200000]
    log = recorded(rig, play(10, 0), play(10, 0), play(10, targets), run_ms=2300)
    speeds = differences(axis_of(log))
    assert max(speeds) == rpm * 10000 // 60 // 250
    assert max(map(abs, differences(speeds))) == 500000 * 1000 // ramp_ms // 250**2
    assert min(speeds) == 0
    assert list(rig.setpoint()) == targets
    for _, setpoints in log:
        assert list(setpoints) == pytest.approx(
            [setpoints[0] * target / 200000 for target in targets], abs=60
        )


def test_a_stream_that_stops_dead_overruns_only_when_fast_and_then_by_less_than_a_frame(make_rig):
    for pulses_per_ms, overrun in [(100, 0), (400, 4000)]:
        rig = make_rig().home()
        log = rig.record()
        stream(rig, lambda time_ms, speed=pulses_per_ms: speed * time_ms, 1500)
        rig.run(1800)
        assert 0 <= max(axis_of(log)) - 1500 * pulses_per_ms <= overrun
        assert rig.setpoint()[0] == 1500 * pulses_per_ms


def test_new_limits_wait_for_standstill(rig):
    log = recorded(rig, play(1000, 200000), run_ms=200)
    rig.set("speed_limit=60")
    rig.run(900)
    assert rig.setpoint()[0] == 200000
    log = recorded(rig, play(1000, 0), run_ms=1000)
    assert min(differences(axis_of(log))) == -40


@exercises("Fn0C0", "Fn0C1")
def test_travel_with_a_stroke(make_rig):
    rig = make_rig("Fn0C0=500", "Fn0C1=1000").home()
    log = rig.record()
    stream(rig, lambda time_ms: 70000 * math.sin(2 * math.pi * time_ms / 1000), 2000)
    rig.run(2100)
    assert (min(axis_of(log)), max(axis_of(log))) == (0, 50000)


def test_travel_without_a_stroke_keeps_off_the_hard_stop(rig):
    recorded(rig, play(500, -1_000_000), run_ms=600)
    assert rig.heights() == pytest.approx([5000] * 6, abs=5)


def test_a_stroke_set_under_a_raised_platform_moves_nothing_by_itself(rig):
    recorded(rig, play(500, 100000), run_ms=600)
    rig.set("Fn0C0=100")
    rig.run(500)
    assert rig.setpoint()[0] == 100000
    log = recorded(rig, play(500, 150000), run_ms=600)
    assert (max(axis_of(log)), rig.setpoint()[0]) == (100000, 20000)


@exercises("Fn053", "Dn3E")
def test_when_frames_stop_the_platform_holds(make_rig):
    rig = make_rig("Fn053=200").home()
    recorded(rig, play(100, 9000), run_ms=750)
    assert rig.get("state") == PLAYING
    rig.run(100)
    assert rig.get("state") == READY
    rig.run(3000)
    assert rig.setpoint() == (9000,) * 6


@exercises("Fn189", "Fn18A")
def test_parking_after_silence(make_rig):
    rig = make_rig("park_after=10", "park_time=5").home()
    recorded(rig, play(200, 40000), run_ms=950)
    assert rig.setpoint()[0] == 40000
    log = recorded(rig, run_ms=800)
    assert moving_ms(log) == pytest.approx(500, abs=20)
    assert (rig.setpoint(), rig.get("status_word") >> 7) == ((0,) * 6, 1)


def test_a_frame_takes_over_from_parking_where_it_is(make_rig):
    rig = make_rig("park_after=5", "park_time=20").home()
    recorded(rig, play(200, 40000), run_ms=1500)
    log = recorded(rig, play(10, 30000), run_ms=1020)
    assert min(axis_of(log)) > 19000
    assert max(axis_of(log)) == 30000
    assert max(differences(axis_of(log))) < 80
