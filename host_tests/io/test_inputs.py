"""Manual 5.18 to 5.20."""

import pytest

from host_tests.datagrams import CLEAR_FAULT, FAULT, READY, RELEASE, STOPPED, play, read
from host_tests.register_coverage import exercises
from openmbox.sim.core_io import CoreIo

BAD_SETTINGS, IO_CHIP = 2600, 4104


def test_the_captured_input_read(io_rig, io):
    io.inputs = 1
    rig = io_rig()
    rig.run(5)
    assert rig.send(bytes.fromhex("55aa 0000 1101 0000 ffff ffff 005e 0002 00000000")) == [
        bytes.fromhex("55aa 0000 1102 0000 0000 0000 005e 0002 0001 0001")
    ]


@exercises("Fn09D", "Dn5E..5F")
def test_logical_inputs_are_the_physical_ones_xor_fn_09d(io_rig, io):
    rig = io_rig("Fn09D=0x0F")
    for bit in range(16):
        io.inputs = 1 << bit
        rig.run(20)
        assert (rig.get("Dn5E"), rig.get("Dn5F")) == (1 << bit, 1 << bit ^ 0x0F)


@exercises("din_debounce")
def test_each_input_is_debounced_on_its_own(io_rig, io):
    rig = io_rig("din_debounce=40")
    rig.run(10)
    seen = []
    for time_ms in range(0, 200, 4):
        io.inputs = 0b10 | (time_ms % 40 < 32)  # input 1 chatters, and is never steady for 40 ms
        rig.run(4)
        seen.append(rig.get("Dn5E"))
    assert set(seen) == {0, 0b10}
    assert seen.index(0b10) * 4 == pytest.approx(40, abs=4)


@pytest.mark.parametrize("rate_hz", [125, 250])
@pytest.mark.parametrize("phase_ms", [0.1, 1.9, 3.7, 6.5])
def test_braking_starts_within_10_ms_of_the_debounced_edge(io_rig, io, rate_hz, phase_ms):
    rig = io_rig("Fn090=-3", f"control_rate={rate_hz}", "axis_count=1").home()
    rig.send(play(2000, 400_000))
    rig.run(200 + phase_ms)
    commands = rig.plant.drives[0].commands
    cruising = commands[-1][1] - commands[-2][1]
    debounced_us = rig.clock.time_us + 10_000
    first = len(commands)
    io.inputs = 0b100
    rig.run(100)
    steps = [(commands[at][0], commands[at][1] - commands[at - 1][1]) for at in range(first, len(commands))]
    braking_us = next(time_us for time_us, step in steps if step < 0.9 * cruising)
    assert braking_us - debounced_us <= 10_000
    assert (steps[-1][1], rig.get("state")) == (0, STOPPED)


@pytest.mark.parametrize(("inputs", "invert"), [(0b10, 0), (0, 0b10)])
def test_nothing_moves_under_a_stop_that_is_on_at_power_up(io_rig, io, inputs, invert):
    io.inputs = inputs
    rig = io_rig("Fn090=-2", f"Fn09D={invert}", "din_debounce=1000")
    heights = rig.heights()
    rig.send(RELEASE)
    rig.run(1500)
    assert (rig.heights(), rig.get("state")) == (heights, STOPPED)
    io.inputs ^= 0b10
    rig.home()


def test_a_stop_pressed_during_a_halt_counts_at_once(io_rig, io):
    rig = io_rig("Fn090=-1", "din_debounce=1000").home()
    rig.controller.halt()
    io.inputs = 1
    rig.controller.resume()
    rig.run(10)
    assert rig.get("state") == STOPPED


def test_a_stop_on_an_input_that_the_board_lacks_is_a_fault(make_rig):
    rig = make_rig("Fn090=-4", add_parts=CoreIo(input_count=4).add_parts).home()
    rig.set("Fn090=-5", save=True)
    rig.power_cycle()
    rig.send(CLEAR_FAULT)
    rig.run(600)
    assert (rig.get("state"), rig.get("fault")) == (FAULT, BAD_SETTINGS)
    rig.set("Fn090=0", save=True)
    rig.send(CLEAR_FAULT)
    rig.home()


def test_a_dead_input_chip_is_a_fault_but_one_bad_read_is_not(io_rig, io):
    io.inputs = 0b101
    rig = io_rig().home()
    io.inputs = -1
    rig.run(4)
    io.inputs = 0b101
    rig.run(20)
    assert rig.get("state") == READY
    io.inputs = -1
    rig.run(13)
    assert (rig.get("fault"), rig.get("Dn5E")) == (IO_CHIP, 0b101)
    rig.send(CLEAR_FAULT)
    rig.run(600)
    assert rig.get("state") == FAULT
    io.inputs = 0
    rig.run(20)
    assert rig.send(read(0, 0x3E))[0][-1] == FAULT
    rig.send(CLEAR_FAULT)
    rig.home()


def test_a_chip_that_is_dead_at_power_up_faults_before_the_first_tick(io_rig, io):
    io.inputs = -1
    rig = io_rig()
    rig.run(4.5)
    assert rig.get("fault") == IO_CHIP
