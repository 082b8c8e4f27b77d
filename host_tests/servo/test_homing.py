"""The feedback proof, and the search for the reference."""

import itertools

import pytest

from host_tests.servo.bench import ORIGIN
from mbox import settings as methods
from mbox.servo import drives as api


def heard_no_position(bench):
    return not bench.requests(0x3C) and not bench.requests(0x5A)


@pytest.mark.parametrize("start_mm", [0, 400])
def test_an_axis_may_start_on_either_hard_stop(make_bench, start_mm):
    bench = make_bench(axes=1, rate_hz=100, start_mm=start_mm, homing_speed_rpm=1000).home()
    assert bench.positions == pytest.approx([0], abs=1)


@pytest.mark.parametrize(("start_mm", "rpm"), [(0, "ff9c"), (400, "0064")])
def test_the_proof_frees_a_speed_loop_wound_up_against_a_stop(make_bench, start_mm, rpm):
    bench = make_bench(axes=1, start_mm=start_mm)
    for request in ("002400030002", "002400100001", "00280000" + rpm):
        bench.port.node.transmit(0x101, bytes.fromhex(request))
        bench.clock.advance(100_000)
    assert abs(bench.plant.cylinders[0].load_permille) > 2500
    bench.connect().drives.start_homing()
    bench.until(lambda: bench.drives.homing_step == 3, 2500)
    assert bench.fault() == (0, 0)


@pytest.mark.parametrize(
    "feedback",
    [
        lambda position: 7,
        lambda position: -position,
        lambda position: 4 * position,
        lambda position: position / 4,
    ],
    ids=["frozen", "backwards", "too large", "too small"],
)
def test_bad_feedback_never_earns_a_position_command(make_bench, feedback):
    bench = make_bench(axes=2, start_mm=50)
    bench.plant.drives[1].count_at = lambda position: round(feedback(position))
    bench.connect().try_homing()
    assert (bench.fault(), bench.drives.phase) == ((4004, 2), api.STANDING)
    assert heard_no_position(bench)
    assert bench.positions == pytest.approx([100_000] * 2, abs=2000)


def test_a_limit_switch_is_the_reference(make_bench):
    bench = make_bench(axes=2, start_mm=3)
    bench.plant.cylinders[1].limit_switch = 4000
    bench.home().rise().rest()
    assert bench.positions == pytest.approx([10_000, 14_000], abs=1)


def test_a_heavy_slow_axis_does_not_mistake_its_load_for_the_stop(make_bench):
    bench = make_bench(axes=1, start_mm=4)
    bench.plant.cylinders[0].weight_permille = 900
    bench.plant.cylinders[0].lag_s = 0.04
    bench.home()
    assert bench.positions == pytest.approx([0], abs=10)


def test_the_stop_is_pressed_only_briefly(make_bench):
    bench = make_bench(start_mm=2).connect()
    bench.drives.start_homing()
    bench.until(lambda: bench.positions[0] == 0)
    assert bench.until(lambda: bench.plant.drives[0].speed_commands[-1].rpm == 0) <= 100


def test_a_rotary_axis_goes_there_and_back_and_is_zero_where_it_stood(make_bench):
    bench = make_bench(axes=2, rotary_axes=0b10)
    places = []
    bench.each_tick = lambda: places.append(bench.positions[1] - 2000)
    bench.home()
    assert 300 < max(places) < 1000
    assert abs(places[-1]) < 100
    assert list(bench.drives.setpoint[:2]) == pytest.approx([-ORIGIN, places[-1]], abs=1)


@pytest.mark.parametrize(
    ("method", "sensor", "reference"),
    [
        (methods.HOME_DOWN_TO_INPUT, (0, 6000), 6000),
        (methods.HOME_UP_TO_INPUT, (14_000, 800_000), 14_000),
        (methods.HOME_OUT_THEN_DOWN, (0, 12_000), 12_000),
    ],
)
def test_homing_by_input(make_bench, method, sensor, reference):
    bench = make_bench(axes=1, start_mm=5, homing_method=method, homing_input=4, homing_back_off_pulses=4000)

    def sense():
        bench.drives.inputs = 3 | 4 * (sensor[0] <= bench.positions[0] <= sensor[1])

    bench.each_tick = sense
    bench.home()
    assert bench.positions[0] == pytest.approx(reference, abs=400)
    assert bench.drives.setpoint[0] == -ORIGIN


def test_a_hard_stop_before_the_input_is_a_failure(make_bench):
    bench = (
        make_bench(axes=1, homing_method=methods.HOME_DOWN_TO_INPUT, homing_input=1).connect().try_homing()
    )
    assert bench.fault() == (4005, 1)
    assert bench.now_ms < 1000


def test_the_search_is_bounded_in_distance(make_bench):
    bench = make_bench(axes=2, start_mm=100, homing_travel_pulses=5000).connect().try_homing()
    assert (bench.drives.fault, bench.drives.phase, bench.drives.moving) == (4005, api.STANDING, False)
    bench.run(200)
    assert bench.positions == pytest.approx([195_000] * 2, abs=1000)
    assert heard_no_position(bench)


def test_a_stall_without_load_ends_in_time(make_bench):
    bench = make_bench(axes=1, switches={"refused": frozenset({"Dn02"})}).connect().try_homing()
    assert bench.fault() == (4005, 1)
    assert bench.now_ms < 2500


def test_speeds_keep_to_the_limits_when_homing_starts_and_is_stopped(make_bench):
    limits = {"speed_limit_rpm": 500, "acceleration_rpm_per_s": 2000}
    bench = make_bench(axes=2, start_mm=200, homing_speed_rpm=1000, **limits).connect()
    bench.drives.start_homing()
    bench.run(800)
    bench.drives.stop_homing()
    assert 240 < bench.until(lambda: not bench.drives.moving) < 320  # 500 rpm at 2000 rpm/s
    assert (bench.drives.phase, bench.drives.fault) == (api.STANDING, 0)
    commands = list(bench.plant.drives[1].speed_commands)
    assert (min(command.rpm for command in commands), commands[-1].rpm) == (-500, 0)
    for earlier, later in itertools.combinations(commands, 2):
        assert abs(later.rpm - earlier.rpm) <= 2000 * (later.time_us - earlier.time_us + 4000) / 1e6 + 1


@pytest.mark.parametrize("step", range(1, 9))
def test_homing_can_be_stopped_at_any_step_and_done_again(make_bench, step):
    bench = make_bench("keeps-target", axes=2).connect()
    bench.drives.start_homing()
    bench.until(lambda: bench.drives.homing_step == step)
    bench.tick()
    bench.drives.stop_homing()
    bench.until(lambda: not bench.drives.moving, 100)
    bench.clock.advance(50_000)
    stood = bench.positions
    bench.clock.advance(5_000_000)
    assert bench.positions == pytest.approx(stood, abs=2)
    assert bench.try_homing().drives.phase == api.FOLLOWING
    assert bench.positions == pytest.approx([0, 0], abs=1)


def test_a_drive_that_loses_the_controller_while_homing_stops_itself(make_bench):
    bench = make_bench(axes=1, start_mm=100).connect()
    bench.drives.start_homing()
    bench.until(lambda: bench.positions[0] < 199_000)
    bench.clock.advance(10_000_000)
    assert bench.positions[0] > 190_000
