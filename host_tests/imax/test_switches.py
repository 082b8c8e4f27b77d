"""Inputs, outputs, analogue control and the panel: manual chapter 3, and sections 5.6 and 5.12.

A bit of `io.inputs` is a closed switch.
"""

import pytest

from host_tests.datagrams import HOMING, PLAYING, READY, STOPPED, axis_of, differences, words
from host_tests.imax.datagrams import (
    RELEASE,
    RESET,
    STOP,
    play,
    read_dp,
    read_pa,
    status_of,
    stream,
    write_dpf,
    write_pa,
)
from host_tests.io.people import Hand
from openmbox.sim.core_io import CoreIo

X01, X02, X03, X12 = 1, 2, 4, 0x800
MOD, LEFT, UP, SET = 1, 2, 4, 8
JOGGING = ("PA90=2", "PA96=3", "PA97=4", "PA70=300", "PA71=300", "PA72=300")


@pytest.fixture
def switch(io):
    def set_inputs(rig, closed, for_ms):
        io.inputs = closed
        rig.run(for_ms)
        return rig.get("state"), rig.setpoint()[0]

    return set_inputs


def test_section_5_6_example_1_a_stop_button_holds_until_the_host_resets(homed, switch):
    rig = homed("PA04=1", "PA90=1", "PA91=2", "PA92=1")
    stream(rig, lambda time_ms: 20 * time_ms, 1500)
    rig.run(500)
    held = switch(rig, X01, 100)
    assert held == (STOPPED, pytest.approx(10_000, abs=600))
    rig.send(RESET)  # while the button is down
    rig.run(200)
    assert switch(rig, 0, 300) == held
    rig.send(RELEASE)
    rig.run(500)
    assert status_of(rig.send(play(10, 0))[0]) == (0x1404, 0)
    rig.send(RESET)
    assert switch(rig, 0, 100)[0] == HOMING
    assert rig.home().setpoint() == (0, 0, 0)


def test_section_5_6_example_2_the_ride_runs_while_either_belt_is_fastened(homed, switch):
    rig = homed("PA04=1", "PA90=1", "PA91=1", "PA92=3")
    stream(rig, lambda _: 20_000, 4200)
    assert switch(rig, 0, 1100) == switch(rig, X01, 100) == switch(rig, X02, 100) == (PLAYING, 20_000)
    assert switch(rig, X01 | X02, 1200) == (STOPPED, 0)
    assert switch(rig, X01, 1200) == (PLAYING, 20_000)


def test_mode_0_holds_and_then_resumes_no_faster_than_pa94(homed, switch):
    rig = homed("PA90=1", "PA91=0", "PA92=5", "PA94=120")
    stream(rig, lambda time_ms: 0 if time_ms < 300 else 30_000, 3500)
    assert switch(rig, X01 | X03, 500) == (STOPPED, 0)
    log = rig.record()
    assert switch(rig, X03, 2500) == (PLAYING, 30_000)
    assert max(differences(axis_of(log))) == pytest.approx(120 * 10_000 / 60 / 250, abs=2)


def test_the_stop_needs_its_enable_bit_and_a_mask(homed, switch):
    assert switch(homed("PA90=10", "PA92=1"), X01, 50)[0] == READY
    assert switch(homed("PA90=1", "PA92=0"), X01, 50)[0] == READY


def test_with_pa04_0_an_open_switch_is_active_so_a_cut_wire_stops(unhomed, switch):
    rig = unhomed("PA04=0", "PA90=1", f"PA92={X12}")
    assert switch(rig, 0, 600)[0] == STOPPED
    assert (rig.heights(), words(rig.send(read_dp(0x5E))[0])) == ([10_000] * 3, [0xFFF])
    switch(rig, X12, 20)
    rig.home()


def test_a_pulse_shorter_than_the_filter_is_ignored(homed, switch):
    rig = homed("PA90=1", "PA91=2", "PA92=1", "PA93=50")
    switch(rig, X01, 40)
    assert switch(rig, 0, 100)[0] == READY
    assert switch(rig, X01, 60)[0] == STOPPED


def test_a_stop_on_an_input_that_the_board_lacks_is_a_fault(make_rig):
    rig = make_rig("dialect=1", "PA90=1", f"PA92={X12}", add_parts=CoreIo(input_count=8).add_parts)
    rig.run(300)
    assert rig.get("fault") == 2600


@pytest.mark.parametrize("by_host", [False, True])
def test_the_return_input_goes_to_the_origin_until_a_stop_that_holds_joins_in(homed, switch, by_host):
    rig = homed("PA90=9", "PA92=1", "PA98=8")
    stream(rig, lambda _: 20_000, 5000)
    rig.run(1100)
    assert switch(rig, 8, 1100) == (STOPPED, 0)
    assert switch(rig, 0, 1100) == (PLAYING, 20_000)
    switch(rig, 8, 500)
    if by_host:
        rig.send(STOP)
    assert switch(rig, 8 | (not by_host), 700) == (STOPPED, pytest.approx(10_000, abs=1000))


def test_jogging_moves_at_the_safe_speed_for_as_long_as_all_its_inputs_are_held(homed, switch):
    rig = homed(*JOGGING, "PA0D=200")
    stream(rig, lambda _: 0, 600)
    assert switch(rig, X01, 100) == (PLAYING, 0)
    switch(rig, X01 | X02, 600)
    released = switch(rig, 0, 50)
    assert released == (READY, pytest.approx(30_000, abs=800))  # 300 rpm is 50 pulses a millisecond
    assert switch(rig, 0, 500) == switch(rig, X01 | X02 | X03, 100) == released
    assert switch(rig, X03, 300)[1] == pytest.approx(15_000, abs=1500)
    assert switch(rig, X03, 500) == (READY, 0)


def test_jogging_ends_at_the_stroke_and_leaves_a_rotary_axis_alone(homed, switch):
    rig = homed(*JOGGING, "PA42=100", "PA03=3")
    switch(rig, X01 | X02, 500)
    assert rig.setpoint() == (10_000, 10_000, 0)


def test_a_jog_switch_that_stays_on_moves_nothing_after_power_up_or_a_stop(homed, io, switch):
    io.inputs = X01 | X02
    rig = homed(*JOGGING)
    assert switch(rig, X01 | X02, 200) == (READY, 0)
    switch(rig, 0, 50)
    switch(rig, X01 | X02, 100)
    rig.send(STOP)
    _, stopped_at = switch(rig, X01 | X02, 100)
    rig.send(RELEASE)
    assert switch(rig, X01 | X02, 300) == (READY, stopped_at)


def test_section_5_12_masked_frames_leave_the_outputs_to_dpf1(homed, io):
    rig = homed("PA9F=0x900")
    assert io.outputs == 0x900
    steps = [
        (play(10, 0, port=0x001), 0x001),
        (write_pa(0x9D, 1), 0x001),
        (play(10, 0, port=0x002), 0x001),
        (write_dpf(1, 0x804), 0x804),
        (play(10, 0, port=0x008), 0x804),
        (write_pa(0x05, 1), 0x7FB),
    ]
    for request, outputs in steps:
        rig.send(request)
        rig.run(30)
        assert io.outputs == outputs


def test_analogue_control_has_the_ratio_of_pa61_and_pa62(homed, io):
    rig = homed("PA61=3", "PA62=4")
    io.adc.volts[:3] = [1, 2, 0]
    rig.send(write_pa(0x60, 1))
    rig.run(1500)
    assert rig.setpoint() == pytest.approx((15_000, 30_000, 0), abs=60)  # of 20000 pulses a volt


def test_another_imax_box_follows_the_analogue_broadcast_with_the_same_outputs(homed, io):
    leader = homed("PA60=2", "PA9F=0x21")
    io.adc.volts[0] = 1
    leader.run(1500)
    follower = homed()
    follower.send(leader.network.sent[-1].payload)
    follower.run(1200)
    assert (follower.setpoint(), io.outputs) == (leader.setpoint(), 0x21)


def test_section_3_1_the_panel_sets_a_pa_and_eeop_saves_it(homed, io):
    rig = homed()
    hand = Hand(rig.run, io.panel)
    hand.press(MOD, *[UP] * 5, LEFT, *[UP] * 5)
    assert "PA  55" in hand.watch()
    hand.press(SET, UP, UP, UP)
    hand.hold(UP)
    hand.press(SET, MOD)
    assert (words(rig.send(read_pa(0x55))[0]), rig.storage.read()) == ([2], None)
    hand.press(MOD, MOD)
    assert hand.watch(80) <= {"  EEOP", "  EE0P"}
    hand.hold(SET)
    rig.power_cycle()
    assert words(rig.send(read_pa(0x55))[0]) == [2]


def test_section_3_1_the_panel_runs_round_shows_a_dp_live_and_names_the_err(homed, io):
    rig = homed()
    hand = Hand(rig.run, io.panel)
    patterns = set()
    for _ in range(30):
        rig.run(40)
        patterns.add(io.panel.segments)
    assert len(patterns) == 6
    hand.press(MOD, MOD, *[UP] * 6, SET)
    rig.send(play(100, -1234))
    rig.run(500)
    assert io.panel.text == "- 1234"
    hand.press(MOD, MOD, MOD, MOD)
    rig.plant.drives[1].alarm()
    rig.run(400)
    assert io.panel.text == "Err 11"
