"""Homing, rise, travel and limits: manual sections 5.2 to 5.10."""

import pytest

from host_tests.datagrams import FAULT, READY, WAITING, axis_of, differences
from host_tests.imax.datagrams import HOME, play, write_dpf, write_pa

PULSES_A_TICK_PER_RPM = 10_000 / 60 / 250


def home_with_sensors(rig, io, sensors):
    """`sensors` maps an input number to a test of the heights. Returns the heights at each tick."""
    trace = []

    def finished():
        trace.append(rig.heights())
        io.inputs = sum(1 << number - 1 for number, is_on in sensors.items() if is_on(trace[-1]))
        return rig.get("state") in (READY, FAULT)

    rig.run_until(finished)
    return trace


def test_section_5_5_a_rise_of_10_mm_on_a_5_mm_screw_is_two_turns(homed):
    rig = homed("PA40=100", "PA41=50")
    rig.run(100)
    assert rig.heights() == pytest.approx([20_000] * 3, abs=30)


def test_section_5_5_with_pa40_0_each_axis_has_its_own_rise_from_pa43_on(homed):
    rig = homed("PA02=7", "PA40=0", "PA43=100", "PA44=50", "PA45=0", "PA48=25", "Fn1A6=70")
    rig.run(100)
    assert rig.heights() == pytest.approx([20_000, 10_000, 500, 20_000, 20_000, 5000, 7000], abs=30)


def test_the_rise_is_made_at_the_lowest_safe_speed(unhomed):
    rig = unhomed("PA70=300", "PA71=150", "PA72=300")
    log = rig.record()
    rig.home()
    rising = differences([height for height in axis_of(log) if -9000 < height < -1000])
    assert rising == pytest.approx([150 * PULSES_A_TICK_PER_RPM] * len(rising), abs=1)
    assert len(rising) > 50


def test_section_5_4_each_axis_has_its_own_homing_torque(unhomed):
    rig = unhomed("PA02=12", "PA30=35", "PA35=47", "PA3A=60")
    assert (
        list(rig.controller.settings.homing_load_permille)
        == [350, 500, 500, 500, 500, 470] + [500] * 4 + [600] * 2
    )


def test_sections_5_2_and_5_7_the_rotary_axis_stays_at_homing_and_has_no_limit(unhomed):
    rig = unhomed("PA02=4", "PA03=4", "PA42=200")
    start = rig.heights()[3]
    rig.home().send(play(1000, [-90_000, 90_000, 0, -90_000]))
    rig.run(1200)
    # A stroke of 20 mm is 40000 pulses from the stop, and half a turn stays clear at the bottom.
    assert rig.heights() == pytest.approx([5000, 40_000, 10_000, start - 90_000], abs=60)


def test_section_5_8_axes_1_and_3_home_by_input_and_the_others_by_torque(unhomed, io):
    rig = unhomed("PA02=4", "PA0C=0", "PA3C=5", "PAC2=3", "Fn00C=100", "PA40=10", "PA93=0")
    trace = home_with_sensors(rig, io, {1: lambda at: at[0] < 6000, 3: lambda at: at[2] < 4000})
    assert rig.get("state") == READY
    assert rig.heights() == pytest.approx([6000, 2000, 4000, 2000], abs=500)
    assert [min(heights) < 50 for heights in zip(*trace, strict=True)] == [False, True, False, True]


def test_method_2_searches_upwards(unhomed, io):
    rig = unhomed("PA02=1", "PA0C=3", "PAC0=12", "PAC6=2", "Fn00C=100", "PA93=0")
    home_with_sensors(rig, io, {12: lambda at: at[0] > 15_000})
    assert (rig.get("state"), rig.heights()) == (READY, pytest.approx([15_000], abs=500))


def test_method_3_with_pacf_30_and_pa41_50_first_goes_up_0_6_turns(unhomed, io):
    rig = unhomed("PA02=1", "PA0C=3", "PAC6=3", "PACF=30", "PA41=50", "Fn00C=100", "PA93=0")
    trace = home_with_sensors(rig, io, {1: lambda at: at[0] < 12_000})
    assert max(trace)[0] == pytest.approx(10_000 + 6000, abs=900)
    assert (rig.get("state"), rig.heights()) == (READY, pytest.approx([12_000], abs=500))


@pytest.mark.parametrize(("method", "bound", "end"), [(1, "PACD=30", 4000), (2, "PACE=30", 16_000)])
def test_a_search_gives_up_after_0_6_turns_with_pacd_or_pace_30(unhomed, io, method, bound, end):
    rig = unhomed("PA02=1", "PA0C=3", f"PAC6={method}", bound, "Fn00C=100")
    home_with_sensors(rig, io, {})
    rig.run(200)
    assert (rig.get("fault"), rig.heights()) == (4005, pytest.approx([end], abs=900))


def test_homing_waits_for_the_start_delay(unhomed):
    rig = unhomed("PA3D=900")
    assert rig.run_until(lambda: rig.get("state") != WAITING) == pytest.approx(900, abs=12)


@pytest.mark.parametrize("mode", [11, 12])
def test_the_effects_and_test_modes_switch_outputs_and_never_move(unhomed, io, mode):
    rig = unhomed(f"PA00={mode}")
    rig.run(500)
    for request, outputs in (
        (HOME, 0),
        (play(100, 5000, port=3), 3),
        (write_dpf(1, 4), 4),
        (write_pa(0x9E, 8), 8),
    ):
        rig.send(request)
        rig.run(300)
        assert io.outputs == outputs
    assert rig.heights() == [10_000] * 3


def test_section_5_10_the_two_factors_multiply_to_the_top_speed(homed):
    rig = homed("PA02=4", "PAA0=5", "PAB0=600", "PAA1=5", "PAB1=400", "PA82=1500", "PAA3=300", "PAB3=6")
    for axis, (rpm, rpm_per_ms) in enumerate([(3000, 60), (2000, 60), (1500, 60), (1800, 6)]):
        rig.send(play(10, list(rig.setpoint())))
        rig.run(20)
        log = rig.record()
        rig.send(play(10, [150_000 * (other <= axis) for other in range(4)]))
        rig.run(1100)
        speeds = differences(axis_of(log, axis))
        assert max(speeds) == pytest.approx(rpm * PULSES_A_TICK_PER_RPM, abs=1)
        assert max(map(abs, differences(speeds))) == pytest.approx(
            4 * rpm_per_ms * PULSES_A_TICK_PER_RPM, abs=1
        )


def test_section_5_2_pa07_limits_every_axis(homed):
    rig = homed("PA07=900", "PA80=2000")
    log = rig.record()
    rig.send(play(10, 0))
    rig.send(play(10, 50_000))
    rig.run(600)
    assert max(differences(axis_of(log))) == 900 * PULSES_A_TICK_PER_RPM
