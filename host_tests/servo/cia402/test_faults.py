import random

import pytest

from host_tests.datagrams import CLEAR_FAULT, FAULT, HOMING, READY, differences, play
from host_tests.servo.cia402.platforms import (
    ORIGIN,
    TOP_STEP,
    await_fault,
    fault_of,
    largest_step,
    move,
    powered,
    reset,
)
from openmbox.sim.wire import WireNode


def at_full_speed(rig):
    move(rig.home(), [600_000] * 10, 1200, 200)
    assert rig.plant.cylinders[0].speed > 400_000
    return rig


def stall(rig, duration_ms):
    """The loop stands, as for a flash write, while the drives live on."""
    rig.controller.begin_stall()
    rig.clock.advance(duration_ms * 1000)
    rig.controller.end_stall()


@pytest.mark.parametrize(
    ("axes", "kbps", "variant"),
    [(6, 500, "default"), (6, 500, "no-sync-counter"), (12, 125, "default"), (12, 125, "no-sync-counter")],
)
def test_a_silent_drive_is_1401_within_200_ms(cia402, axes, kbps, variant):
    rig = cia402(axes=axes, kbps=kbps, variant=variant).home()
    for axis in (0, axes // 2, axes - 1):
        rig.run(20 * axis)
        rig.plant.drives[axis].silent = True
        assert await_fault(rig) <= 200
        assert fault_of(rig) == (1401, axis + 1, 0)
        rig.plant.drives[axis].silent = False
        rig.run(500)
        assert HOMING not in reset(rig)


@pytest.mark.parametrize("variant", ["default", "no-sync-counter"])
def test_the_other_axes_brake_at_the_limit_when_one_drive_falls_silent(cia402, variant):
    rig = at_full_speed(cia402(axes=3, variant=variant))
    rig.plant.drives[1].silent = True
    rig.run(300)
    for drive in rig.plant.drives[::2]:
        steps = differences([command.position for command in drive.commands])
        assert (drive.state, steps[-1]) == ("OPERATION ENABLED", 0)
        assert max(map(abs, differences(steps))) <= 162  # 3000 rpm in 50 ms, and rounding


@pytest.mark.parametrize("outage_ms", [10, 18, 30, 200])
@pytest.mark.parametrize(("variant", "mode"), [("default", 7), ("no-sync-counter", 8), ("bare", 8)])
@pytest.mark.parametrize("whole_cable", [False, True])
def test_no_outage_ends_in_a_leap(cia402, outage_ms, variant, mode, whole_cable):
    rig = at_full_speed(cia402(f"cia402_mode={mode}", variant=variant))
    station = rig.can.node if whole_cable else rig.plant.drives[1]
    station.plugged = False
    rig.run(outage_ms)
    station.plugged = True
    rig.plant.wire.wake()
    rig.run(250)
    # At most the setpoints of the drives' heartbeat time, 26 ms, are ever missed.
    assert max(map(largest_step, rig.plant.drives)) <= 7 * TOP_STEP
    if outage_ms >= 30:
        assert rig.get("fault") == 1401
        assert max(map(largest_step, rig.plant.drives)) <= TOP_STEP
        assert [cylinder.speed for cylinder in rig.plant.cylinders] == pytest.approx([0, 0], abs=10)
    elif outage_ms <= 14:
        assert rig.get("fault") == 0


def test_after_an_outage_the_platform_is_held_and_resumes_where_it_stands(cia402):
    rig = at_full_speed(cia402())
    rig.can.node.plugged = False
    rig.run(400)
    rig.can.node.plugged = True
    rig.run(200)
    heights = rig.heights()
    for cylinder in rig.plant.cylinders:
        cylinder.sink_speed = 1e6
    assert HOMING not in reset(rig)
    rig.run(100)
    assert rig.heights() == pytest.approx(heights, abs=1)
    assert rig.get("axis1_position") == pytest.approx(heights[0] - ORIGIN, abs=1)


@pytest.mark.parametrize("variant", ["default", "no-sync-counter"])
@pytest.mark.parametrize(("boot_ms", "code"), [(0, 4001), (500, 1401)])
def test_a_restarted_drive_loses_the_reference(cia402, variant, boot_ms, code):
    rig = at_full_speed(cia402(variant=variant))
    rig.plant.drives[1].restart(boot_ms)
    rig.run(700)
    assert fault_of(rig)[:2] == (code, 2)
    assert powered(rig) == [True, False]
    assert HOMING in reset(rig)
    assert rig.heights() == pytest.approx([ORIGIN] * 2, abs=500)


@pytest.mark.parametrize("disabled", [False, True])
def test_a_restart_is_found_although_its_boot_up_was_lost(cia402, disabled):
    rig = cia402(f"fault_stop_method={int(not disabled)}").home()
    drive = rig.plant.drives[0]
    if disabled:
        rig.controller.supervisor.trip(4301)
        rig.run(200)
        assert powered(rig) == [False, False]
    drive.restart()
    rig.clock.advance(0)
    drive.queue.clear()
    rig.run(200)
    assert disabled or fault_of(rig)[:2] == (4001, 1)
    assert HOMING in reset(rig)


def test_a_load_that_sank_without_torque_is_taken_up_where_it_is(cia402):
    rig = cia402("fault_stop_method=0").home()
    move(rig, 50_000, 200)
    rig.plant.cylinders[0].sink_speed = 40_000
    rig.controller.supervisor.trip(4301)
    rig.run(400)
    since_us = rig.clock.time_us
    assert HOMING not in reset(rig)
    rig.run(100)
    assert rig.heights()[0] < ORIGIN + 40_000
    assert rig.get("axis1_position") == pytest.approx(rig.heights()[0] - ORIGIN, abs=1)
    assert largest_step(rig.plant.drives[0], since_us) <= 1


@pytest.mark.parametrize(
    ("error", "changes", "fault"),
    [
        (0x2310, {}, (0x2310, 2, 0x2310)),
        (0xFF42, {"missing": (0x603F,)}, (0xFF42, 2, 0xFF42)),
        (0x3220, {"sends_emergencies": False}, (0x3220, 2, 0x3220)),
        (0x3220, {"sends_emergencies": False, "missing": (0x603F,)}, (4003, 2, 0)),
        (4101, {}, (0x1000, 2, 4101)),  # 1005h, which would read as our own bus-off
    ],
)
def test_an_alarm_reaches_the_history_and_the_other_axes_brake(cia402, error, changes, fault):
    rig = at_full_speed(cia402(odd_one=changes))
    rig.plant.drives[1].alarm(error)
    assert await_fault(rig) <= 30
    rig.run(200)
    assert fault_of(rig) == fault
    assert rig.get("fault_history_1") == rig.get("fault_now") == fault[0]
    assert (powered(rig), rig.plant.cylinders[0].speed) == ([True, False], pytest.approx(0, abs=1))
    assert largest_step(rig.plant.drives[0]) <= TOP_STEP


def test_only_a_reset_clears_an_alarm_and_only_once_its_cause_has_gone(cia402):
    rig = cia402().home()
    drive = rig.plant.drives[0]
    drive.stuck_alarm = True
    drive.alarm(0x4210)
    rig.run(100)
    rig.send(CLEAR_FAULT)
    rig.run(600)
    drive.stuck_alarm = False
    rig.run(300)
    assert (rig.get("state"), rig.get("axis1_drive_fault"), drive.state) == (FAULT, 0x4210, "FAULT")
    assert HOMING in reset(rig)
    assert (rig.get("axis1_drive_fault"), rig.get("warning")) == (0, 0)


def test_an_alarm_from_before_the_start_is_reported_and_left_alone(cia402):
    rig = cia402()
    rig.run(0.5)
    rig.plant.drives[1].alarm(0x7305)
    rig.run(500)
    assert (fault_of(rig), powered(rig)) == ((0x7305, 2, 0x7305), [False, False])


def test_an_emergency_without_a_trip_is_a_warning(cia402):
    rig = cia402().home()
    rig.plant.drives[1].emergency(0x4310)
    rig.run(50)
    assert (rig.get("state"), rig.get("warning"), rig.get("fault_axis")) == (READY, 0x4310, 2)
    rig.plant.drives[1].emergency(0)
    rig.run(50)
    assert rig.get("warning") == 0


@pytest.mark.parametrize("counts", [10_000, 2**30 - 1])
def test_a_jammed_axis_does_not_leap_when_it_comes_free(cia402, counts):
    rig = at_full_speed(cia402(f"axis2_counts_per_turn={counts}", counts=[10_000, counts]))
    rig.plant.cylinders[1].jam()
    assert await_fault(rig) < 200
    rig.run(100)
    height = rig.heights()[1]
    rig.plant.cylinders[1].jam(False)
    rig.run(100)
    assert fault_of(rig) == (2645, 2, 0)
    if counts == 10_000:
        assert rig.heights()[1] == pytest.approx(height, abs=1)
    assert (HOMING in reset(rig)) == (counts > 1 << 24)


@pytest.mark.parametrize(("state", "limit_ms"), [("playing", 30), ("homing", 30), ("ready", 3010)])
def test_the_drives_stop_and_hold_when_the_controller_dies(cia402, state, limit_ms):
    rig = cia402(start_mm=20)
    if state == "homing":
        rig.run_until(lambda: rig.heights()[0] < 39_000)
    elif state == "playing":
        at_full_speed(rig)
    else:
        rig.home().run(300)
    rig.clock.advance(limit_ms * 1000)
    assert [drive.state for drive in rig.plant.drives] == ["QUICK STOP ACTIVE"] * 2
    rig.clock.advance(100_000)
    assert [cylinder.speed for cylinder in rig.plant.cylinders] == pytest.approx([0, 0], abs=10)
    assert powered(rig) == [True, True]


@pytest.mark.parametrize("variant", ["default", "bare"])
@pytest.mark.parametrize("away_ms", [0, 500])
def test_a_controller_that_restarts_in_mid_move_comes_up_by_itself(cia402, variant, away_ms):
    rig = at_full_speed(cia402("cia402_mode=7", variant=variant))
    rig.close()
    rig.clock.advance(away_ms * 1000)
    rig.power_cycle()
    torque = []
    rig.run_until(lambda: torque.extend(powered(rig)) or rig.controller.supervisor.state in (READY, FAULT))
    assert (rig.get("fault"), rig.get("warning")) == (0, 4002 if variant == "bare" else 0)
    assert all(torque) or variant == "bare"


def test_a_drive_that_cannot_resume_from_a_quick_stop_is_started_afresh(cia402):
    rig = at_full_speed(cia402(odd_one={"resumes_from_quick_stop": False}))
    stall(rig, 100)
    await_fault(rig)
    rig.run(200)
    assert fault_of(rig)[::2] == (1401, 0x8130)
    assert HOMING in reset(rig)


@pytest.mark.parametrize("variant", ["default", "bare", "slow"])
def test_a_flash_write_at_the_first_moment_of_standstill_does_no_harm(cia402, variant):
    rig = cia402(axes=3, variant=variant).home()
    move(rig, 100_000, 400, 200)
    rig.set("quick_stop=1")
    rig.run_until(rig.controller.supervisor.standstill, 400)
    stall(rig, 2500)
    rig.set("quick_stop=0")
    move(rig, 0, 100, 1400)
    assert rig.get("fault") == 0
    assert rig.heights() == pytest.approx([ORIGIN] * 3, abs=1)


@pytest.mark.parametrize(("variant", "mode"), [("default", 7), ("bare", 8), ("slow", 8)])
def test_a_halt_of_any_length_holds_the_platform_and_resumes_without_a_jump(cia402, variant, mode):
    rig = at_full_speed(cia402(f"cia402_mode={mode}", axes=6, variant=variant))
    rig.controller.halt()
    heights = rig.heights()
    rig.clock.advance(60e6)
    assert [drive.state for drive in rig.plant.drives] == ["OPERATION ENABLED"] * 6
    rig.controller.resume()
    rig.run_until(lambda: rig.get("state") in (READY, HOMING, FAULT))
    assert rig.get("state") == READY
    assert rig.heights() == pytest.approx(heights, abs=1)


@pytest.mark.parametrize("seed", range(2))
def test_garbage_on_the_bus_never_crashes_the_master_or_moves_a_healthy_axis_too_fast(cia402, seed):
    rig = cia402().home()
    rig.post(play(1000, 200_000))
    chance = random.Random(seed)
    rogue = WireNode(rig.plant.wire)
    for _ in range(500):
        can_id = chance.choice([0x082, 0x182, 0x282, 0x582, 0x702, 0x100, 0x7FE])
        rogue.transmit(can_id, chance.randbytes(chance.randrange(9)))
        rig.run(1)
    assert rig.get("state") == FAULT
    assert largest_step(rig.plant.drives[0]) <= TOP_STEP
