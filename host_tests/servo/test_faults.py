"""Faults, judged from the plant's side."""

import itertools

import pytest

from mbox.servo import drives as api

VARIANTS = ["default", "bare", "5a-refused", "mode-6-only", "keeps-target", "slow-replies"]


def fail_silently(drive):
    drive.silent = True


CAUSES = {
    "silent": (fail_silently, 1401),
    "unplugged": (lambda drive: drive.unplug(), 1401),
    "alarm": (lambda drive: drive.alarm(2530), 2530),
    "restart": (lambda drive: drive.restart(), 4001),
    "slow restart": (lambda drive: drive.restart(boot_ms=300), 1401),
    "jam": (lambda drive: drive.cylinder.jam(), 2645),
}


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize("cause", CAUSES)
def test_in_motion_the_cause_is_named_and_the_other_axes_keep_following(make_bench, variant, cause):
    inject, code = CAUSES[cause]
    if (variant, cause) == ("bare", "restart"):
        code = 2645  # with neither status word nor mark, only its count gives it away
    bench = make_bench(variant, axes=3).home().rise(300, 60)
    drive = bench.plant.drives[1]
    inject(drive)
    assert bench.wait_for_fault() < 200
    assert (bench.fault(), bench.drives.phase) == ((code, 2), api.FOLLOWING)
    bench.run(60)
    stood, heard = drive.cylinder.position, len(drive.commands)
    drive.silent = False
    drive.plug()
    drive.cylinder.jam(False)
    bench.rest(500)
    assert len(drive.commands) == heard
    assert drive.cylinder.position == pytest.approx(stood, abs=20)
    assert bench.positions[0] == pytest.approx(bench.drives.setpoint[0] + 50_000, abs=1)
    assert bench.fault() == (code, 2)


@pytest.mark.parametrize("cause", ["silent", "alarm", "restart"])
@pytest.mark.parametrize("step", [2, 3, 5, 6])
def test_a_fault_while_homing_stops_every_axis(make_bench, step, cause):
    inject, code = CAUSES[cause]
    bench = make_bench(axes=3, start_mm=2).connect()
    bench.drives.start_homing()
    bench.until(lambda: bench.drives.homing_step == step)
    bench.tick()
    inject(bench.plant.drives[1])
    assert bench.until(lambda: not bench.drives.moving) < 200
    assert (bench.fault(), bench.drives.phase) == ((code, 2), api.STANDING)
    assert [bench.plant.drives[axis].speed_commands[-1].rpm for axis in (0, 2)] == [0, 0]
    bench.drives.start_homing()
    assert bench.drives.phase == api.STANDING


@pytest.mark.parametrize("outage_ms", [40, 70, 110, 300])
@pytest.mark.parametrize("axes", [3, 6, 12])
def test_drives_cut_off_while_homing_are_all_stopped_before_anything_else(make_bench, axes, outage_ms):
    bench = make_bench(axes=axes, rate_hz=125, start_mm=100).connect()
    bench.drives.start_homing()
    bench.until(lambda: bench.drives.homing_step == 3)
    bench.run(200)
    drives = bench.plant.drives
    assert all(drive.speed_commands[-1].rpm for drive in drives)
    for drive in drives:
        drive.unplug()
    bench.run(outage_ms)
    bench.wait_for_fault()
    for drive in drives:
        drive.plug()
    # A round of the drives takes 40 ms at most, and a request that is still out waits 16.
    assert bench.until(lambda: not any(drive.speed_commands[-1].rpm for drive in drives)) <= 56


@pytest.mark.parametrize("cause", ["silent", "alarm", "restart"])
def test_a_fault_at_rest_is_seen_within_200_ms(make_bench, cause):
    inject, code = CAUSES[cause]
    bench = make_bench(switches={"reports_faults": False}).home()
    bench.run(50)
    inject(bench.plant.drives[4])
    assert bench.wait_for_fault() < 200
    assert bench.fault() == (code, 5)


def test_an_alarm_without_a_code(make_bench):
    bench = make_bench(axes=1, switches={"refused": frozenset({"Dn36"})}).connect()
    bench.plant.drives[0].alarm(2510)
    bench.wait_for_fault()
    assert (bench.fault(), bench.drives.cause()) == ((4003, 1), 4003)


def test_the_first_cause_wins(make_bench):
    bench = make_bench(axes=3).home()
    bench.plant.drives[2].alarm(2200)
    bench.run(40)
    bench.plant.drives[0].unplug()
    bench.run(200)
    assert bench.fault() == (2200, 3)


@pytest.mark.parametrize("variant", ["default", "5a-ignored"])
def test_single_losses_are_tolerated(make_bench, variant):
    bench = make_bench(variant, axes=3)
    deliver, count = bench.port.node.received, itertools.count()
    bench.port.node.received = lambda frame: next(count) % 7 and deliver(frame)
    bench.home().rise(100, 500).rest()
    assert bench.fault() == (0, 0)
    assert bench.positions == pytest.approx([50_000] * 3, abs=1)


@pytest.mark.parametrize("whole_bus", [False, True])
def test_an_outage_is_either_short_or_a_fault(make_bench, whole_bus):
    """What a drive hears after a gap is at most 48 ms of travel ahead of it, or else nothing."""
    bench = make_bench().home()
    node = bench.port.node if whole_bus else bench.plant.drives[3]
    outcomes = set()
    for outage_ms in range(4, 100, 4):
        bench.rise(50, 28)
        for drive in bench.plant.drives:
            drive.commands.clear()
        bench.run(8)
        node.plugged = False
        bench.run(outage_ms)
        node.plugged = True
        bench.plant.wire.wake()
        bench.run(40)
        for drive in bench.plant.drives:
            steps = [b.position - a.position for a, b in itertools.pairwise(drive.commands)]
            assert max(steps) <= 50 * 48
        outcomes.add(bench.drives.fault)
        assert bench.drives.fault == 1401 or outage_ms < 48
        if bench.drives.fault:
            assert bench.rest(60).connect().drives.phase == api.FOLLOWING
    assert outcomes == {0, 1401}


def test_lag_at_top_speed_and_a_hard_stop_from_it_are_no_fault(make_bench):
    bench = make_bench(axes=2)
    bench.plant.cylinders[0].lag_s = 0.045
    bench.home().rise(500, 600).rest(400)
    assert bench.fault() == (0, 0)


@pytest.mark.parametrize("variant", ["default", "keeps-target", "5a-refused"])
def test_after_a_jam_following_resumes_from_where_each_axis_stands(make_bench, variant):
    bench = make_bench(variant, axes=2).home().rise()
    bench.plant.cylinders[0].jam()
    bench.wait_for_fault()
    bench.rest().plant.cylinders[0].jam(False)
    stood = bench.positions
    assert bench.drives.cause() == 0
    bench.connect().run(100)
    assert (bench.drives.phase, bench.drives.fault) == (api.FOLLOWING, 0)
    assert bench.positions == pytest.approx(stood, abs=1)
    assert [setpoint + 50_000 for setpoint in bench.drives.setpoint[:2]] == pytest.approx(stood, abs=1)


def test_clearing_an_alarm_enables_nothing_and_the_reference_is_gone(make_bench):
    bench = make_bench("keeps-target", axes=2).home().rise().rest()
    bench.plant.drives[0].alarm(2510)
    bench.run(50)
    assert bench.drives.cause() == 2510
    assert (bench.connect().fault(), bench.drives.phase) == ((2510, 1), api.OFF)
    bench.drives.clear_alarms()
    bench.until(lambda: not bench.drives.cause(), 100)
    assert [cylinder.powered for cylinder in bench.plant.cylinders] == [False, True]
    assert (bench.connect().fault(), bench.drives.phase) == ((0, 0), api.STANDING)
    assert bench.positions == pytest.approx([10_000] * 2, abs=1)


@pytest.mark.parametrize("variant", ["default", "keeps-target", "bare"])
def test_a_restart_while_we_were_not_looking_loses_the_reference(make_bench, variant):
    bench = make_bench(variant, axes=2).home()
    bench.drives.pause()
    bench.run(20)
    bench.plant.drives[1].restart(boot_ms=100)
    bench.clock.advance(1_000_000)
    assert (bench.connect().fault(), bench.drives.phase) == ((0, 0), api.STANDING)
    assert list(bench.drives.feedback[:2]) == [0, 0]


def test_disable_takes_the_torque_off_and_keeps_polling(make_bench):
    bench = make_bench(axes=2).home().rise().rest()
    bench.plant.cylinders[0].sink_speed = 10_000
    bench.drives.disable()
    bench.run(1200)
    assert not any(cylinder.powered for cylinder in bench.plant.cylinders)
    assert (bench.drives.phase, bench.drives.fault) == (api.OFF, 0)
    assert list(bench.drives.feedback[:2]) == [-50_000, -40_000]
    assert bench.connect().drives.phase == api.FOLLOWING
    assert list(bench.drives.setpoint[:2]) == [-50_000, -40_000]


@pytest.mark.parametrize("variant", ["default", "watchdog-saved", "reports-stay-on"])
def test_a_flash_stall_and_a_pause_leave_the_platform_where_it_is(make_bench, variant):
    bench = make_bench(variant, axes=2).home().rise().rest()
    for cylinder in bench.plant.cylinders:
        cylinder.sink_speed = 100_000
    bench.clock.advance(400_000)
    bench.run(100)
    bench.drives.pause()
    bench.run(20)
    bench.clock.advance(60_000_000)
    bench.connect().run(100)
    assert (bench.drives.phase, bench.drives.fault) == (api.FOLLOWING, 0)
    assert bench.positions == pytest.approx([10_000] * 2, abs=1)
