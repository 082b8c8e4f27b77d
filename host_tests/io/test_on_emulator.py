"""Every part at once, on real MicroPython. The loop holds the heap locked, so an allocation would halt it."""

import math

import pytest

from host_tests.benchmarks.speed import FullBoard
from host_tests.datagrams import PLAYING, STOPPED, function_of, play
from host_tests.io.people import MODE, SET, UP, RigMaster

SETTINGS = ("Fn00C=1000", "Fn00D=20", "Fn069=192", "Fn090=-8", "Fn07B=6", "Fn018=1", "Fn10C=30000")


def test_a_stream_plays_with_every_part_in_use():
    rig = FullBoard(*SETTINGS, start_mm=0.2).home()
    terminals = rig.peripherals
    terminals.set_inputs(0b101)
    for channel, volts in enumerate([0.05, 0.1, 0.15, 0.2, 0.25]):
        terminals.set_volts(channel, volts)

    rig.run(20)
    rig.host.received.clear()  # polls sent during the boot are answered late
    play_stream(rig)
    assert [function_of(datagram.payload) for datagram in rig.host.received] == [0x1402] * 151
    assert (rig.state(), terminals.outputs, rig.get("Dn5F")) == (PLAYING, 0xA96096, 0b101)
    assert terminals.dac_volts == pytest.approx([7.5, 2.0], abs=0.02)  # the second watches axis 1
    assert rig.get("run_seconds") == 1
    # Dn 01 of a motor that stopped 0.3 s ago. It is polled every 288 ms, and drawn every 250.
    rig.run_until(lambda: terminals.panel.text in ("       0", "       1"), timeout_ms=240)

    rig.set("analogue_control=2")
    rig.run(250)
    assert rig.heights() == pytest.approx([3000, 4000, 5000, 6000, 7000, 2000], abs=150)
    assert function_of(rig.host.received[-1].payload) == 0x1401
    terminals.set_volts(5, 10)  # 30 million pulses: the largest products
    rig.run(45)
    terminals.set_inputs(0x80)
    rig.run(20)
    assert (rig.state(), rig.get("fault"), rig.get("missed_ticks")) == (STOPPED, 0, 0)

    assert rig.halt_for_free_heap() >= 40_000
    assert "halted by Ctrl-C" in rig.printed()
    assert (terminals.outputs, terminals.panel.text) == (0, "   HALt ")


def play_stream(rig):
    """A second and a half at 100 Hz, while a hand opens a status word and a master reads and writes."""
    start_ms, panel = rig.clock.time_us / 1000, rig.peripherals.panel
    for index in range(151):
        target = round(1000 * (1 - math.cos(math.pi * min(index / 40, 3))))
        rig.post(play(10, target, effects=(index, 50 * index, 0, 0xA00 | index)), start_ms + 10 * index)
    for at_ms, keys in ((0, MODE), (80, 0), (160, UP), (240, 0), (320, SET), (1500, 0)):
        rig.clock.call_at(1000 * (start_ms + at_ms), lambda keys=keys: setattr(panel, "keys", keys))
    master = RigMaster.on_line(rig)
    assert master.read_input_registers(0x10, count=125).registers[0x70] == 0x4F4D
    assert not master.write_registers(0x3110, list(range(112))).isError()
    assert master.read_holding_registers(0x17F).registers == [111]
    assert master.write_register(0x013, 9).exception_code == 3
    rig.run(start_ms + 1560 - rig.clock.time_us / 1000)
