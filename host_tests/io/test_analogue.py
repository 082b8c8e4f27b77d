"""Manual 1.7, 1.8 and 5.24."""

import math
import random
import struct

import pytest

from host_tests.datagrams import CLEAR_FAULT, FAULT, axis_of, differences, moving_ms, play, write
from host_tests.register_coverage import exercises
from mbox.io.kit import Devices

PULSES_PER_VOLT = 20_000
COUNT_PULSES = 49  # at the default scale


def broadcasts(rig):
    return [sent for sent in rig.network.sent if sent.unasked]


@exercises("Dn56..5B")
def test_the_readings_show_but_move_nothing_by_default(io_rig, io):
    io.adc.volts = [0, 2, 4, 6, 8, 10]
    rig = io_rig().home()
    rig.run(200)
    assert [rig.get(f"adc{number}") for number in range(1, 7)] == [0, 819, 1638, 2457, 3276, 4095]
    assert rig.setpoint() == (0,) * 6


@exercises("analogue_control", "Fn101..10C")
def test_each_axis_has_its_own_zero_and_scale(io_rig, io):
    zeros, scales = [41, 82, 123, 164, 205, 246], [100, 150, 250, 300, 350, 30000]
    io.adc.volts = [2, 4, 6, 8, 10, 0.5]  # the last is below its zero
    settings = [f"analogue{axis + 1}_zero={zeros[axis]}" for axis in range(6)]
    settings += [f"analogue{axis + 1}_scale={scales[axis]}" for axis in range(6)]
    rig = io_rig("analogue_control=1", *settings).home()
    rig.run(1800)
    wanted = [max(io.adc.volts[axis] - zeros[axis] / 409.5, 0) * scales[axis] * 100 for axis in range(6)]
    assert rig.setpoint() == pytest.approx(wanted, abs=1)
    io.adc.volts[5] = 0.8
    rig.run(2000)
    assert rig.setpoint()[5] == pytest.approx((328 - 2 - 246) / 409.5 * 3_000_000, abs=1000)


@pytest.mark.parametrize("volts", [0.2, 8])
@pytest.mark.parametrize("how", ["setting", "homing", "new scale"])
def test_entering_glides_over_the_join_time(io_rig, io, volts, how):
    io.adc.volts = [volts] * 6
    settings = {
        "setting": [],
        "homing": ["analogue_control=1"],
        "new scale": ["analogue_control=1", "Fn107=1"],
    }
    rig = io_rig("axis_count=1", *settings[how]).home()
    if how == "new scale":
        rig.run(1200)
    log = rig.record()
    rig.set("analogue_control=1", "Fn107=200")
    rig.run(1300)
    distance = volts * PULSES_PER_VOLT
    assert axis_of(log)[-1] == pytest.approx(distance, abs=COUNT_PULSES)
    assert moving_ms(log) == pytest.approx(1000, abs=40)
    assert max(differences(axis_of(log))) <= 1.6 * distance / 250


def test_host_frames_move_nothing_until_the_mode_ends_and_then_are_joined(io_rig, io):
    io.adc.volts[0] = 1
    rig = io_rig("analogue_control=1").home()
    rig.run(1200)
    rig.send(play(10, 21_000, effects=(5, 0, 0)))
    rig.run(100)
    assert (rig.setpoint()[0], io.outputs) == (pytest.approx(20_000, abs=COUNT_PULSES), 5)
    rig.set("analogue_control=0")
    log = rig.record()
    rig.send(play(10, 25_000))
    rig.run(1200)
    assert (axis_of(log)[-1], moving_ms(log)) == (25_000, pytest.approx(1000, abs=40))


@exercises("Fn0FF")
def test_the_filter_has_its_time_constant(io_rig, io):
    rig = io_rig("analogue_control=1", "Fn0FF=500").home()
    rig.run(1100)
    io.adc.volts[0] = 5
    rig.run(510)
    assert rig.get("axis1_target") == pytest.approx(100_000 * (1 - 1 / math.e), rel=0.04)


@exercises("Fn100")
def test_frames_keep_the_period_and_carry_the_time_that_really_passed(io_rig):
    rig = io_rig("analogue_control=2", "axis_count=1").home()
    for period_ms in (10, 20, 250):
        rig.set(f"Fn100={period_ms}")
        rig.run(300)
        rig.network.sent.clear()
        rig.run(1000)
        sent = broadcasts(rig)
        assert len(sent) == pytest.approx(1000 / period_ms, abs=1)
        times_ms = [int.from_bytes(frame.payload[16:20]) for frame in sent[1:]]
        assert times_ms == pytest.approx(differences([frame.time_us / 1000 for frame in sent]), abs=0.5)


def test_a_second_box_follows_the_broadcast_and_the_first_does_not(io_rig, io, make_rig):
    io.adc.volts = [0.3, 1, 2, 3, 4, 5]
    leader = io_rig("pass_code=77", "Fn081=1", "Fn07A=256", "Fn078=1234").home()
    follower = make_rig("pass_code=77", "ip_d=202").home()
    leader.set("analogue_control=2")
    log, gaps = follower.record(), []
    for step in range(100):
        io.adc.volts[5] = 5 + math.sin(step / 10)
        leader.network.sent.clear()
        leader.run(20)
        for sent in broadcasts(leader):
            assert sent.peer == ("255.255.255.255", 7408)
            assert struct.unpack(">6H", sent.payload[:12]) == (0x55AA, 77, 0x1401, 1, 0xFFFF, 0)
            assert follower.send(sent.payload) == []
            leader.post(sent.payload[:20] + bytes(24) + b"\x0f\xff" * 4)  # an echo, made conspicuous
        follower.run(leader.clock.time_us / 1000 - follower.clock.time_us / 1000)
        gaps += [
            abs(ours - theirs) for ours, theirs in zip(leader.setpoint(), follower.setpoint(), strict=True)
        ]
    assert (
        follower.setpoint()[:5] == leader.setpoint()[:5] == pytest.approx([6000, 2e4, 4e4, 6e4, 8e4], abs=49)
    )
    assert max(gaps) < 8000, "40 ms at the join's top speed"
    assert max(differences(axis_of(log))) < 80, "the follower glides even a short way"
    assert (io.outputs, follower.get("dout_newest"), follower.get("dac1_newest")) == (1, 1, 1234)
    assert leader.send(write(0, 0x90, 1, pass_code=77))
    leader.network.sent.clear()
    leader.run(100)
    assert not broadcasts(leader)


def test_noise_leaves_the_platform_still_enough_to_save(io_rig, io):
    rig = io_rig("analogue_control=1", "axis_count=1").home()
    noise = random.Random(1)
    for step in range(200):
        io.adc.volts[0] = 3 + noise.uniform(-0.003, 0.003)
        rig.run(20)
        if step == 10:
            rig.set("Fn013=50", save=True)
            assert rig.storage.writes == 0
    assert rig.storage.writes == 1


def test_a_dead_adc_stops_analogue_control_where_it_is_and_nothing_else(io_rig, io):
    io.adc.volts = [5] * 6
    io.adc.alive = False
    rig = io_rig().home()
    io.adc.alive = True
    rig.run(200)
    rig.set("analogue_control=1")
    rig.run(1200)
    before = rig.setpoint()
    io.adc.alive = False
    rig.run(50)
    rig.send(CLEAR_FAULT)
    rig.run(600)
    assert (rig.get("state"), rig.get("fault"), rig.setpoint()) == (FAULT, 4104, before)
    io.adc.alive = True
    rig.send(CLEAR_FAULT)
    rig.run_until(lambda: not rig.get("fault"), 600)


def test_analogue_control_on_a_board_without_an_adc_is_a_fault(make_rig):
    rig = make_rig(add_parts=lambda box: box.dialect.io_kit().install(Devices()))
    rig.set("analogue_control=1")
    assert rig.get("fault") == 2600
