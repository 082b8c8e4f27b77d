import pytest

from host_tests.datagrams import FAULT, HOME, HOMING, READY, RELEASE, STOP, STOPPED, WAITING
from host_tests.register_coverage import exercises
from host_tests.servo.cia402.platforms import (
    ORIGIN,
    await_fault,
    fault_of,
    move,
    powered,
    reset,
    sdo_writes,
    tap,
)
from openmbox.sim.cia402_drive import CIA402_VARIANTS, Cia402Variant


def near(*heights):
    return pytest.approx(list(heights), abs=1)


@pytest.mark.parametrize("variant", CIA402_VARIANTS)
@pytest.mark.parametrize("mode", [7, 8])
def test_each_kind_of_drive_follows_in_the_modes_it_has_and_names_the_object_otherwise(cia402, variant, mode):
    rig = cia402(f"cia402_mode={mode}", variant=variant)
    if mode not in CIA402_VARIANTS[variant].modes:
        await_fault(rig)
        assert fault_of(rig) == (4002, rig.get("fault_axis"), 0x6502)
        assert (powered(rig), rig.heights()) == ([False, False], [2000, 2000])
        return
    rig.home()
    move(rig, [30_000, 12_345, 0], 200, 700)
    assert rig.heights() == near(ORIGIN + 30_000, ORIGIN + 12_345)
    assert [rig.get("axis1_position"), rig.get("axis2_position")] == [30_000, 12_345]
    assert [drive.mode for drive in rig.plant.drives] == [mode, mode]
    assert rig.get("fault") == 0
    assert rig.get("warning") == (4002 if variant == "bare" else 0)


@exercises("Fn183", "Fn1B0..1C9")
def test_twelve_axes_each_with_its_own_counts_per_turn(cia402):
    counts = [100, 4096, 9999, 10_001, 36_000, 65_536, 131_072, 1_000_000, 1 << 20, 1 << 23, 10**9, 2**30 - 1]
    settings = [f"axis{axis}_counts_per_turn={count}" for axis, count in enumerate(counts, 1)]
    rig = cia402(*settings, "cia402_mode=7", axes=12, counts=counts).home()
    move(rig, [123_400] * 10, 500)
    assert rig.heights() == near(*[ORIGIN + 123_400] * 10, ORIGIN, ORIGIN)


def test_nothing_is_sent_until_a_homing_method_is_chosen(cia402):
    rig = cia402("cia402_homing_method=0")
    frames = tap(rig)
    rig.run(300)
    rig.set("play_control=3")
    rig.run(600)
    assert (rig.get("state"), rig.get("fault")) == (FAULT, 4006)
    assert {frame.arbitration_id for frame in frames} == {0x701, 0x702}  # the drives' boot-ups
    rig.set("cia402_homing_method=35")
    reset(rig)
    assert rig.heights() == pytest.approx([2000 + ORIGIN] * 2, abs=500)


@pytest.mark.parametrize(
    ("setting", "fault"),
    [
        ("axis2_node=128", (2600, 2, 0)),
        ("axis1_counts_per_turn=99", (2600, 1, 0)),
        ("control_rate=300", (2600, 0, 0x60C2)),
    ],
)
def test_settings_that_canopen_cannot_meet(cia402, setting, fault):
    rig = cia402(setting)
    await_fault(rig, 20)
    assert fault_of(rig) == fault


@pytest.mark.parametrize(
    ("changes", "index"),
    [
        ({"missing": (0x1016,)}, 0x1016),
        ({"missing": (0x60C2,)}, 0x60C2),
        ({"missing": (0x6099,)}, 0x6099),
        ({"missing": (0x6064,)}, 0x6064),
        ({"missing": (0x6041,)}, 0x6041),
        ({"missing": (0x1402,), "fixed_map": True}, 0x1600),
        ({"modes": (7, 8)}, 0x6502),
        ({"modes": (7, 8), "missing": (0x6502,)}, 0x6060),
    ],
)
def test_an_abort_names_the_axis_and_the_object(cia402, changes, index):
    rig = cia402(odd_one=changes)
    await_fault(rig)
    rig.run(300)
    assert fault_of(rig) == (4002, 2, index)
    assert rig.heights() == [2000, 2000]


def test_a_homing_method_that_the_drive_lacks(cia402):
    rig = cia402("cia402_homing_method=-3")
    frames = tap(rig)
    await_fault(rig)
    assert (rig.get("fault"), rig.get("fault_detail")) == (4002, 0x6098)
    assert sdo_writes(frames, 0x6098)[0][1] == 0xFD


def test_what_a_drive_is_set_to(cia402):
    rig = cia402("axis1_node=127", "axis2_node=5", "control_rate=400", nodes=[127, 5]).home()
    rig.run(200)
    value = rig.plant.drives[1].value
    assert [value(0x1600, sub) for sub in range(3)] == [2, 0x60400010, 0x607A0020]
    assert [value(0x1A00, sub) for sub in range(3)] == [2, 0x60410010, 0x60640020]
    assert [value(0x1800 + number, 1) >> 31 for number in range(4)] == [0, 1, 1, 1]
    assert (value(0x1006), value(0x60C2, 1), value(0x60C2, 2)) == (2500, 25, -4)
    assert (value(0x6099, 1), value(0x6099, 2)) == (100_000, 25_000)  # 600 rpm, and a quarter of it
    assert value(0x1016, 1) == 126 << 16 | 3000


def test_one_drive_without_a_sync_counter_puts_all_on_polling(cia402):
    rig = cia402(axes=3, odd_one={"sync_counter": False}).home()
    frames = tap(rig)
    move(rig, 5000, 100)
    assert {frame.dlc for frame in frames if frame.arbitration_id == 0x080} == {0}
    assert not [frame for frame in frames if 0x180 <= frame.arbitration_id < 0x200]
    assert [rig.get(f"axis{axis}_position") for axis in (1, 2, 3)] == [5000] * 3


def test_a_drive_that_is_switched_on_late_is_waited_for(cia402):
    rig = cia402()
    rig.plant.drives[1].restart(boot_ms=800)
    rig.run(700)
    assert (rig.get("state"), rig.get("warning"), rig.get("fault_axis")) == (WAITING, 1401, 2)
    assert powered(rig) == [False, False]
    assert (rig.home().get("warning"), rig.get("fault")) == (0, 0)


def test_reversed_and_rotary_axes(cia402):
    rig = cia402("reversed_axes=5", "rotary_axes=6", axes=3, reversed_axes=5, rotary_axes=6).home()
    move(rig, [60_000, -60_000, 60_000], 600, 400)
    speeds = [rig.get(f"axis{axis}_speed") for axis in (1, 2, 3)]
    assert speeds == pytest.approx([600, -600, 600], rel=0.1)
    assert rig.get("axis1_load") > 200  # it bears the weight
    rig.run(450)
    assert rig.heights() == near(ORIGIN + 60_000, 2000 - 60_000, 2000 + 60_000)


def test_homing_again_searches_again(cia402):
    rig = cia402().home()
    move(rig, 20_000, 100)
    rig.plant.cylinders[0].limit_switch = 4000
    rig.send(HOME)
    rig.run_until(lambda: rig.get("state") == HOMING)
    rig.home().run(100)
    assert rig.heights() == near(ORIGIN + 4000, ORIGIN)


def test_a_stop_ends_the_search_at_once_and_holds(cia402):
    rig = cia402(start_mm=30)
    rig.run_until(lambda: rig.heights()[0] < 50_000)
    rig.send(STOP)
    rig.run(400)
    assert (rig.get("state"), powered(rig)) == (STOPPED, [True, True])
    assert rig.heights() == pytest.approx([50_000] * 2, abs=1500)
    rig.send(RELEASE)
    assert rig.home().get("state") == READY


def test_a_search_that_is_stuck_stops_every_axis(cia402):
    rig = cia402(start_mm=200)
    rig.plant.cylinders[1].jam()
    await_fault(rig)
    rig.run(200)
    rig.plant.cylinders[1].jam(False)
    heights = rig.heights()
    rig.run(200)
    assert fault_of(rig) == (4005, 2, 0x6098)
    assert rig.heights() == near(*heights)


def test_a_search_goes_no_further_than_the_homing_travel(cia402):
    rig = cia402("homing_travel=10", start_mm=100)
    await_fault(rig)
    rig.run(200)
    assert (rig.get("fault"), rig.get("fault_detail")) == (4005, 0x6098)
    assert rig.heights() == pytest.approx([200_000 - 34_000] * 2, abs=3000)  # 12 mm and the origin offset


def test_a_search_that_goes_up_is_stopped(cia402):
    rig = cia402("cia402_homing_method=18")
    await_fault(rig)
    rig.run(200)
    assert (rig.get("fault"), rig.get("fault_detail")) == (4005, 0x6098)
    assert max(rig.heights()) < 56_000


def test_a_drive_that_takes_the_homing_speed_in_another_unit_is_stopped(cia402):
    rig = cia402("Fn00C=100", start_mm=100, variant=Cia402Variant(speed_unit=10))
    await_fault(rig)
    rig.run(200)
    assert (rig.get("fault"), rig.get("fault_detail")) == (4005, 0x6099)
    assert min(rig.heights()) > 190_000
