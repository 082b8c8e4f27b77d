import pytest

from host_tests.datagrams import (
    CLEAR_FAULT,
    FAULT,
    HALTED,
    HOME,
    HOMING,
    READY,
    RELEASE,
    STOP,
    STOPPED,
    WAITING,
    axis_of,
    differences,
    function_of,
    moving_ms,
    play,
    read,
    stream,
    words,
    write,
)
from host_tests.register_coverage import exercises

TILT = [30000, 60000, 90000, 10000, 20000, 40000]


def tilted(rig):
    rig.send(play(400, TILT))
    rig.run(1100)
    return rig


def rising(rig):
    """At 1000 pulses a tick, with more queued."""
    rig.send(play(1000, 250000))
    rig.run(300)
    return rig


def set_inputs(rig, bits):
    rig.registers.dn[0x5F] = bits
    rig.run(8)


def assert_stands(rig, duration_ms=1500):
    rig.run(200)
    heights = rig.heights()
    stream(rig, lambda time_ms: 100 * time_ms, 500)
    rig.run(duration_ms)
    assert rig.heights() == pytest.approx(heights, abs=5)


@exercises("Fn00D", "Fn1A0..1AB")
def test_homing_ends_at_the_origin(make_rig):
    assert make_rig(quick=False).home().heights() == pytest.approx([50000] * 6, abs=500)
    offsets = [f"axis{n}_origin_offset={10 * n}" for n in range(1, 13)]
    rig = make_rig("axis_count=12", "Fn00D=-1", *offsets).home()
    rig.run(200)
    assert rig.heights() == pytest.approx([1000 * n for n in range(1, 13)], abs=20)


@exercises("Fn00C", "Dn3F")
def test_the_rise_keeps_to_the_homing_speed(make_rig):
    rig = make_rig("Fn00C=300")
    rig.run_until(lambda: rig.get("Dn3F") == 100)
    log = rig.record()
    rig.home()
    assert max(differences(axis_of(log))) == pytest.approx(200, abs=45)
    assert rig.get("Dn3F") == 0


@exercises("Fn00B")
@pytest.mark.parametrize(("tolerance", "state"), [(1000, FAULT), (5000, READY)])
def test_an_axis_that_sticks_short_of_the_origin(make_rig, tolerance, state):
    rig = make_rig(f"Fn00B={tolerance}")
    rig.run_until(lambda: rig.get("Dn3F") == 100)
    rig.run_until(lambda: rig.heights()[2] > 7000)
    rig.plant.cylinders[2].jam()
    rig.run(3500)
    assert rig.get("state") == state


@exercises("Dn3A")
def test_it_waits_for_the_drives(make_rig):
    rig = make_rig()
    rig.plant.drives[4].silent = True
    heights = rig.heights()
    rig.run(3000)
    assert [rig.get(name) for name in ("state", "fault", "warning", "fault_axis")] == [WAITING, 0, 1401, 5]
    assert rig.heights() == heights
    rig.plant.drives[4].silent = False
    rig.home()


@exercises("Fn090", "Dn41")
def test_hold_brakes_at_the_limit_and_empties_the_fifo(rig):
    rising(rig).send(play(1000, 300000))
    log = rig.record()
    rig.run(8)
    rig.send(STOP)
    rig.run(100)
    speeds = [speed for speed in differences(axis_of(log)) if speed < 990]
    assert differences(speeds[:6]) == [-160] * 5
    assert (rig.get("state"), rig.get("Dn4B"), rig.get("Dn41")) == (STOPPED, 0, 0b1011)
    assert function_of(rig.send(play(10, 5))[0]) == 0x1402
    assert_stands(rig)


def test_a_stop_and_release_within_one_tick_still_stops(rig):
    rising(rig)
    rig.post(STOP)
    rig.post(RELEASE)
    rig.run(1500)
    assert rig.setpoint()[0] < 85000


@exercises("Fn091", "Fn017")
@pytest.mark.parametrize(("method", "height"), [(0, 0), (2, 60000), (-1, 30000), (-2, 60000), (-3, 90000)])
def test_stop_poses_are_reached_in_fn017(make_rig, method, height):
    rig = tilted(make_rig(f"Fn091={method}", "Fn017=15").home())
    log = rig.record()
    rig.send(STOP)
    rig.run(1700)
    assert rig.setpoint() == (height,) * 6
    assert moving_ms(log, axis=3) == pytest.approx(1500, abs=40)


@pytest.mark.parametrize(("before", "with_the_stop", "height"), [(0, 1, TILT[0]), (1, 0, 0)])
def test_a_method_written_with_the_stop_is_the_one_used(make_rig, before, with_the_stop, height):
    rig = tilted(make_rig(f"Fn091={before}").home())
    rig.send(write(0, 0x90, 1, with_the_stop))
    rig.run(1200)
    assert rig.setpoint()[0] == height


def test_a_stop_between_plan_and_commit_brakes_that_very_tick(rig):
    log = rising(rig).record()
    rig.run(8)
    sent = rig.setpoint()
    while rig.setpoint() == sent:
        rig.controller.clock.idle(rig.controller.step())
    ticks = len(log)
    rig.controller.supervisor.set_commanded_stop(True)
    rig.run(20)
    assert differences(axis_of(log))[ticks - 2 : ticks + 1] == [1000, 840, 680]


def test_an_origin_written_during_homing_waits_for_the_next(make_rig):
    rig = make_rig("Fn00D=300", start_mm=20)
    rig.run_until(lambda: rig.get("state") == HOMING)
    rig.set("Fn00D=100")
    rig.home().send(play(500, -100_000))
    rig.run(700)
    assert (rig.heights(), rig.get("fault")) == (pytest.approx([5000] * 6, abs=20), 0)


def test_a_factory_reset_leaves_a_pressed_wired_stop_in_force(rig):
    rig.send(write(1, 0x90, -1))
    set_inputs(tilted(rig), 1)
    rig.run(300)
    rig.send(write(0, 0x1FE, 1))
    rig.send(HOME)
    assert_stands(rig)


def test_a_reset_sent_during_a_halt_is_not_obeyed_on_resume(rig):
    rig.controller.halt(4202)
    rig.post(write(2, 0, 1))
    rig.controller.resume()
    assert_stands(rig)
    assert rig.get("fault") == 4202


def test_release_waits_for_a_new_frame_and_joins_it_over_fn018(make_rig):
    rig = tilted(make_rig("Fn018=8").home())
    rig.send(STOP)
    rig.send(play(10, 0))
    rig.send(RELEASE)
    rig.run(1000)
    assert list(rig.setpoint()) == TILT
    log = rig.record()
    rig.send(play(100, 50000))
    rig.run(1000)
    assert moving_ms(log) == pytest.approx(800, abs=25)
    assert rig.setpoint() == (50000,) * 6


@pytest.mark.parametrize("channel", [0, 1])
def test_a_wired_stop_outlasts_a_hosts_stop_release_and_reset(rig, channel):
    rig.send(write(channel, 0x90, -3))
    for datagram in (STOP, RELEASE, write(1, 0x90, 1), RELEASE):
        rig.send(datagram)
    assert rig.get("Fn090") == -3
    set_inputs(tilted(rig), 0b011)
    assert rig.get("state") != STOPPED
    set_inputs(rig, 0b100)
    for datagram in (RELEASE, HOME, write(2, 0, 1)):
        rig.send(datagram)
    assert_stands(rig)
    assert rig.get("Dn41") >> 4 & 1
    set_inputs(rig, 0)
    rig.run(500)
    assert (rig.get("state"), list(rig.setpoint())) == (READY, TILT)
    rig.send(write(1, 0x90, 0))
    set_inputs(rig, 0b100)
    assert rig.get("state") == READY


def test_homing_waits_for_a_wired_stop_and_is_broken_off_by_one(make_rig):
    rig = make_rig("Fn090=-1", start_mm=100)
    rig.registers.dn[0x5F] = 1
    assert_stands(rig)
    assert rig.heights() == pytest.approx([200000] * 6, abs=5)
    set_inputs(rig, 0)
    rig.run_until(lambda: rig.heights()[0] < 150000)
    set_inputs(rig, 1)
    assert_stands(rig)
    set_inputs(rig, 0)
    assert rig.home().heights() == pytest.approx([10000] * 6, abs=500)


def test_a_saved_stop_does_not_outlive_a_restart(rig):
    rig.send(write(1, 0x90, 1))
    rig.power_cycle()
    assert rig.home().get("Fn090") == 0


@exercises("Cn0", "Dn40")
def test_homing_again_brakes_first_and_clears_a_commanded_stop(rig):
    rising(rig).send(STOP)
    rig.send(write(2, 0, 2))
    assert (rig.get("state"), rig.get("Dn40")) == (STOPPED, 2)
    rig.send(HOME)
    rig.run(100)
    assert (rig.get("state"), rig.get("Fn090")) == (HOMING, 0)
    rig.run_until(lambda: max(rig.heights()) < 100)
    assert rig.home().heights() == pytest.approx([10000] * 6, abs=500)


@exercises("Dn38", "Dn39", "Dn3B", "Dn83")
def test_a_silent_drive_is_latched_until_it_answers_and_a_reset_comes(rig):
    rising(rig).plant.drives[2].silent = True
    assert rig.run_until(lambda: rig.get("fault")) <= 200
    assert [rig.get(name) for name in ("Dn38", "Dn3B", "fault_axis")] == [1401, 1401, 3]
    rig.send(CLEAR_FAULT)
    rig.run(700)
    rig.plant.drives[2].silent = False
    rig.send(HOME)
    assert_stands(rig, 3000)
    assert [rig.get(name) for name in ("state", "Dn38", "Dn39", "Dn3B")] == [FAULT, 0, 1401, 1401]
    rig.send(CLEAR_FAULT)
    assert rig.home().get("fault") == 0


@exercises("Fn00A")
@pytest.mark.parametrize("method", [0, 1])
def test_a_fault_brakes_and_then_holds_or_lets_go(make_rig, method):
    rig = rising(make_rig("Fn00A=0").home())
    rig.set(f"Fn00A={method}")
    log = rig.record()
    rig.plant.drives[5].alarm(2510)
    rig.run(500)
    assert (rig.get("state"), rig.get("fault_axis")) == (FAULT, 6)
    assert min(differences(differences(axis_of(log)))) == -160
    assert [cylinder.powered for cylinder in rig.plant.cylinders[:5]] == [bool(method)] * 5


@exercises("Fn187", "Fn188")
@pytest.mark.parametrize(("limit", "lag_ms", "late_ms"), [(110, 0, 44), (500, 0, 200), (110, 300, 344)])
def test_a_jam_is_a_following_error(make_rig, limit, lag_ms, late_ms):
    rig = make_rig(f"following_error_limit={limit}", f"following_lag={lag_ms}").home()
    rising(rig).plant.cylinders[1].jam()
    assert rig.run_until(lambda: rig.get("fault")) == pytest.approx(late_ms + 25, abs=45)
    assert (rig.get("fault"), rig.get("fault_axis")) == (2645, 2)
    height = rig.heights()[1]
    rig.run(200)
    rig.plant.cylinders[1].jam(False)
    rig.run(300)
    assert rig.heights()[1] == pytest.approx(height, abs=1500)


def test_a_reset_without_homing_holds_and_joins_the_next_frame(rig):
    rising(rig).plant.cylinders[1].jam()
    rig.run(500)
    rig.plant.cylinders[1].jam(False)
    rig.run(100)
    heights = rig.heights()
    rig.send(CLEAR_FAULT)
    assert rig.home().heights() == pytest.approx(heights, abs=50)
    log = rig.record()
    rig.send(play(10, 50000))
    rig.run(1200)
    assert moving_ms(log) == pytest.approx(1000, abs=25)
    assert rig.heights() == pytest.approx([60000] * 6, abs=20)


def test_a_restarted_drive_is_a_fault_and_homes_after_the_reset(rig):
    tilted(rig).plant.drives[0].restart()
    assert_stands(rig)
    assert rig.get("state") == FAULT
    rig.send(CLEAR_FAULT)
    assert rig.home().heights() == pytest.approx([10000] * 6, abs=500)


@exercises("Fn070..077")
def test_history_keeps_the_last_eight_first_causes_over_a_restart(rig):
    for code in range(2501, 2510):
        rig.controller.supervisor.trip(code)
        rig.controller.supervisor.trip(9999)
        rig.send(CLEAR_FAULT)
        rig.home()
    rig.power_cycle()
    assert words(rig.send(read(1, 0x70, 8))[0]) == list(range(2509, 2501, -1))


def test_halt_brakes_and_resume_does_not_jump(rig):
    log = rising(rig).record()
    rig.controller.halt()
    assert rig.get("state") == HALTED
    assert min(differences(differences(axis_of(log)))) == -160
    rig.clock.advance(30e6)
    heights = rig.heights()
    rig.controller.resume()
    assert rig.home().heights() == pytest.approx(heights, abs=20)
    assert heights[0] > 80000


@exercises("Dn00..35", "DnA0..D5", "Fn180", "Dn81")
def test_feedback_of_twelve_axes(make_rig):
    rig = make_rig("axis_count=12").home()
    for axis, cylinder in enumerate(rig.plant.cylinders):
        cylinder.weight_permille = 100 + 20 * axis
    targets = [30000 * n for n in range(1, 11)] + [0, 0]
    rig.send(play(3000, targets[:10]))
    rig.run(2500)
    groups = [words(rig.send(read(0, start, 27))[0]) for start in (0x00, 0x1B, 0xA0, 0xBB)]
    assert [speed for group in groups for speed in group[:3]] == pytest.approx(
        [t / 500 for t in targets], abs=8
    )
    rig.run(3000)
    assert rig.get("active_axes") == 12
    for axis, target in enumerate(targets):
        group, member = words(rig.send(read(0, (0x00, 0x1B, 0xA0, 0xBB)[axis // 3], 27))[0]), axis % 3
        assert group[3 + member] == 100 + 20 * axis
        assert rig.get(f"axis{axis + 1}_position") == pytest.approx(target, abs=2)
        assert group[12 + 2 * member] | group[13 + 2 * member] << 16 == target
        assert group[18 + member] & 0b10
        assert group[24 + member] == 0
    rig.plant.drives[7].alarm(2510)
    rig.run(1500)
    assert rig.get("axis8_drive_fault") == 2510


@exercises("Fn18C", "Fn18D", "Fn190..19B")
def test_nodes_reversed_and_rotary_axes(make_rig):
    nodes = [f"axis{n}_node={40 - n}" for n in range(1, 13)]
    rig = make_rig(
        "axis_count=12", "reversed_axes=0b0110", "rotary_axes=0b1100", "Fn0C0=100", "Fn091=0", *nodes
    )
    assert [drive.node for drive in rig.plant.drives] == list(range(39, 27, -1))
    assert [cylinder.direction for cylinder in rig.plant.cylinders[:4]] == [1, -1, -1, 1]
    rig.home().send(play(2000, [50000, 50000, -300000, 300000, 0, 0]))
    rig.run(2200)
    assert rig.heights()[:4] == pytest.approx([30000, 30000, -290000, 310000], abs=50)
    rig.send(STOP)
    rig.run(1200)
    assert rig.setpoint()[:4] == (0, 0, -300000, 300000)


def test_two_axes_on_one_node_never_move(make_rig):
    rig = make_rig("axis2_node=1")
    rig.send(CLEAR_FAULT)
    assert_stands(rig)
    assert rig.get("fault") == 2600
