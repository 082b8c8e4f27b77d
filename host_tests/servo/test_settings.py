"""The parameters of homing and of CanReg, through the whole controller."""

import pytest

from host_tests.datagrams import FAULT, function_of, play, read
from host_tests.register_coverage import exercises
from openmbox.sim.hs_variant import VARIANTS


def failed(rig):
    rig.run_until(lambda: rig.get("state") == FAULT)
    return rig


@exercises("Fn0C2", "Fn18F")
@pytest.mark.parametrize(("travel_mm", "lead_mm"), [(10, 4), (20, 4), (10, 2)])
def test_the_search_ends_after_the_homing_travel_in_motor_turns(make_rig, travel_mm, lead_mm):
    rig = failed(make_rig("axis_count=1", f"Fn18F={travel_mm}", f"Fn0C2={10 * lead_mm}", start_mm=100))
    allowed = 1.2 * travel_mm / lead_mm * 10_000 + 10_000  # a fifth more, and the origin offset
    assert rig.get("fault") == 4005
    assert 200_000 - rig.heights()[0] == pytest.approx(allowed, abs=2000)


@exercises("Fn0C7")
def test_a_stall_is_the_stop_only_at_the_homing_load(make_rig):
    def weak(percent):
        rig = make_rig("axis_count=1", f"Fn0C7={percent}")
        rig.plant.cylinders[0].weight_permille = 2000  # leaves 100 % of the peak 300 % to press down with
        return rig

    assert weak(90).home().heights() == pytest.approx([10_000], abs=500)
    assert failed(weak(110)).get("fault") == 4005


@exercises("Fn18E", "Dn84")
def test_a_drive_without_mode_4_is_named_and_works_in_mode_6(make_rig):
    rig = failed(make_rig("axis_count=1", variant=VARIANTS["mode-6-only"]))
    assert (rig.get("fault"), rig.get("Dn83"), rig.get("Dn84")) == (4002, 1, 0x003)
    rig = make_rig("axis_count=1", "Fn18E=1", variant=VARIANTS["mode-6-only"]).home()
    rig.send(play(200, 20_000))
    rig.run(400)
    assert rig.heights() == pytest.approx([30_000], abs=5)


@exercises("Fn182")
def test_a_saved_dialect_is_spoken_after_a_restart(make_rig):
    rig = make_rig("axis_count=1").home()
    on_imax_channel = read(0x10, 0x80)
    rig.set("Fn182=1", save=True)
    assert function_of(rig.send(on_imax_channel)[0]) == 0x1103
    rig.power_cycle()
    assert function_of(rig.send(on_imax_channel)[0]) == 0x1102
