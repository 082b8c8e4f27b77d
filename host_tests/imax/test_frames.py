"""Play frames and their replies: manual sections 2.2.2.5 to 2.2.2.12."""

import pytest

from host_tests.datagrams import PLAYING, READY, axis_of, differences, moving_ms, words
from host_tests.imax.datagrams import (
    RELEASE,
    RESET,
    STOP,
    play,
    play_reply,
    read_dp,
    status_of,
    stream,
    vibrate,
    write_pa,
)


def three(target):
    return [target] * 3


def test_the_manuals_1301_frame_has_a_short_port_and_its_reply_a_long_one(homed, io):
    rig = homed()
    rig.send(play(100, [1000, 2000, 3000]))
    io.inputs = 0x801
    rig.run(400)
    head = "55aa 0000 1301 0000 ffff ffff 00000007 00000064"
    (reply,) = rig.send(bytes.fromhex(head + "00000064 ffffff9c ffffffff 0005 0badf00d"))
    assert reply == bytes.fromhex(
        "55aa 0000 1302 0000 0000 0000 00000007 00000064 000003e8 000007d0 00000bb8 00000801 0badf00d"
    )
    rig.run(300)
    assert rig.setpoint() == (100, -100, -1)
    assert io.outputs == 5


@pytest.mark.parametrize("port_bytes", [2, 4])
@pytest.mark.parametrize("function", [0x1301, 0x1401, 0x1801, 0x1901])
def test_each_play_function_takes_both_port_widths(homed, io, function, port_bytes):
    rig = homed()
    tail = bytes.fromhex("0320 0000 0640 0000 0960 0000" if function > 0x1500 else "01020304")
    frame = play(200, [4000, 5000, 6000], function, line=9, port=0xA05, tail=tail, port_bytes=port_bytes)
    log = rig.record()
    (reply,) = rig.send(frame)
    rig.run(400)
    assert status_of(reply) == (function + 1, 0)
    assert play_reply(reply, 3)._replace(positions=()) == (9, 200, (), 0, tail)
    assert rig.setpoint() == (4000, 5000, 6000)
    assert moving_ms(log) == pytest.approx(200, abs=8)
    assert io.outputs == 0xA05


@pytest.mark.parametrize("axes", [1, 2, 4, 6, 7, 12])
def test_one_to_twelve_axes_play_and_report_where_they_are(homed, axes):
    rig = homed(f"PA02={axes}")
    targets = [1000 * (axis + 1) for axis in range(axes)]
    rig.send(play(200, targets))
    rig.run(600)
    assert rig.heights() == pytest.approx([10_000 + target for target in targets], abs=30)
    (reply,) = rig.send(play(200, [0] * axes))
    assert play_reply(reply, axes).positions == tuple(targets)


def test_channel_1_is_one_axis_only_on_a_box_of_one_axis(homed):
    frame = play(100, [3000], channel=1)
    single, triple = homed("PA02=1"), homed()
    assert status_of(single.send(frame)[0]) == (0x1402, 1)
    assert status_of(triple.send(frame)[0]) == (0x1405, 0)
    single.run(200)
    triple.run(200)
    assert (single.setpoint(), triple.setpoint()) == ((3000,), (0, 0, 0))


@pytest.mark.parametrize("axes", [1, 2, 10])
@pytest.mark.parametrize("port_bytes", [2, 4])
def test_channel_2_holds_as_many_axes_as_its_length(homed, axes, port_bytes):
    rig = homed()
    rig.send(play(50, [700] * axes, channel=2, port=3, port_bytes=port_bytes))
    rig.run(100)
    assert rig.setpoint() == tuple(700 * (axis < axes) for axis in range(3))
    rig.send(vibrate(50, [900] * axes, (0, 0), channel=2, port=3, port_bytes=port_bytes))
    rig.run(100)
    assert rig.setpoint() == tuple(900 * (axis < axes) for axis in range(3))


def test_a_malformed_frame_is_answered_x5_and_changes_nothing(homed, io):
    rig = homed()
    good = play(100, three(5000), port=1, port_bytes=2)
    shaking = vibrate(100, three(5000), (800, 100), port=1, port_bytes=2)
    bad = [frame[:length] for frame in (good, shaking) for length in range(12, len(frame))]
    bad += [play(100, three(5000), channel=25), play(100, [0, 0, 2**29 + 1], port=1)]
    for frame in bad:
        (reply,) = rig.send(frame)
        assert status_of(reply) == (frame[4] << 8 | 5, 0), frame.hex()
    rig.run(200)
    assert (rig.setpoint(), io.outputs, rig.get("state")) == ((0, 0, 0), 0, READY)


def test_other_protocols_and_replies_get_no_answer(homed):
    rig = homed()
    good = play(100, three(5000))
    strangers = [
        b"\x33\xcc" + good[2:],
        good[:5] + b"\x02" + good[6:],
        good[:4] + b"\x21" + good[5:],
        good[:11],
    ]
    strangers.append(play(100, three(5000), accept=0x0F01))
    assert [rig.send(payload) for payload in strangers] == [[]] * 5
    assert rig.get("state") == READY


def test_a_stop_is_x4_and_a_fault_x3_with_its_err_in_the_channel(homed):
    rig = homed()
    frame = play(100, 5000)
    rig.send(STOP)
    assert status_of(rig.send(frame)[0]) == (0x1404, 0)
    rig.send(RELEASE)
    rig.plant.drives[2].alarm()
    rig.run(300)
    assert status_of(rig.send(frame)[0]) == (0x1403, 12)
    rig.run(300)
    assert rig.setpoint() == (0, 0, 0)


def test_a_full_fifo_refuses_the_frame_with_err_21_which_shows_until_a_reset(homed):
    rig = homed()
    statuses = [status_of(rig.send(play(2000, three(index)))[0]) for index in range(140)]
    assert statuses[0] == (0x1402, 0)
    assert statuses[-1] == (0x1403, 21)
    assert words(rig.send(read_dp(0x81))[0]) == [21]
    assert rig.get("state") == PLAYING
    rig.send(RESET)
    assert words(rig.send(read_dp(0x81))[0]) == [0]


def test_section_5_1_with_replies_off_frames_still_play(homed):
    rig = homed()
    assert rig.send(write_pa(0x15, 0)) == []
    assert rig.send(play(100, three(2000))) == rig.send(read_dp(0)) == []
    rig.run(200)
    assert rig.setpoint() == (2000, 2000, 2000)
    assert status_of(rig.send(STOP)[0]) == (0x1202, 0x10)


def test_section_5_9_with_an_offset_of_6_axis_1_takes_the_seventh_target(homed):
    rig = homed("PA95=6")
    targets = list(range(100, 1300, 100))
    shakes = [(800, 500)] * 7 + [(0, 0)] * 5
    log = rig.record()
    rig.send(vibrate(400, targets, shakes))
    rig.run(800)
    assert rig.setpoint() == (700, 800, 900)
    assert [min(differences(axis_of(log, axis))) < 0 for axis in range(3)] == [True, False, False]
    (reply,) = rig.send(play(100, targets))
    assert play_reply(reply, 12).positions == (0,) * 6 + (700, 800, 900) + (0,) * 3
    rig.send(play(100, 0))  # too few targets to reach this box
    rig.run(400)
    assert rig.setpoint() == (700, 800, 900)


def test_the_amplitude_scale_shrinks_targets_and_a_change_is_joined_gently(homed):
    rig = homed("PA55=3")
    stream(rig, lambda _: 100_000, 3500)
    rig.run(1500)
    assert rig.setpoint() == (30_000,) * 3
    log = rig.record()
    rig.send(write_pa(0x55, 0))
    rig.run(1500)
    assert rig.setpoint() == (100_000,) * 3
    assert moving_ms(log) == pytest.approx(1000, abs=30)


def test_with_a_5000_line_encoder_a_turn_is_20000_host_pulses(homed):
    rig = homed("PA54=0")
    rig.send(play(200, three(20_000)))
    rig.run(600)
    assert rig.heights() == pytest.approx(three(20_000), abs=30)
    assert play_reply(rig.send(play(200, three(20_000)))[0], 3).positions == (20_000,) * 3
    assert words(rig.send(read_dp(0x06, 2))[0]) == [20_000, 0]


@pytest.mark.parametrize(("settings", "duration_ms"), [(("PA0A=1",), 300), (("PA0A=0", "Fn013=40"), 40)])
def test_section_5_2_pa09_times_frames_without_a_time_only_if_enabled(homed, settings, duration_ms):
    rig = homed("PA09=100", "Fn012=1000", *settings)
    log = rig.record()
    for target in (1000, 2000, 3000):
        rig.post(play(0, three(target)))
    rig.run(600)
    assert rig.setpoint() == (3000,) * 3
    assert moving_ms(log) == pytest.approx(duration_ms, rel=0.12)


def test_the_automatic_interval_plays_an_untimed_stream_at_a_steady_speed(homed):
    rig = homed("PA0A=1", "PA09=0")
    start_ms = rig.clock.time_us / 1000
    for index in range(100):
        rig.post(play(0, three(1000 * index), 0x1301), at_ms=start_ms + 25 * index)
    rig.run(1500)
    log = rig.record()
    rig.run(900)
    assert differences(axis_of(log)) == pytest.approx([160] * (len(log) - 1), rel=0.1)
    assert 99_000 - rig.setpoint()[0] < 1000 * 7


@pytest.mark.parametrize(("limit_ms", "duration_ms"), [(0, 4000), (500, 500)])
def test_a_long_frame_takes_its_time_unless_pa0b_limits_it(homed, limit_ms, duration_ms):
    rig = homed(f"PA0B={limit_ms}")
    log = rig.record()
    rig.send(play(4000, three(40_000)))
    rig.run(duration_ms + 100)
    assert moving_ms(log) == pytest.approx(duration_ms, abs=8)


def test_a_stream_that_skips_ahead_is_not_held_up_by_the_long_step(homed):
    rig = homed()
    for time_ms, target in ((10, 0), (20_010, 3000), (20_110, 4000)):
        rig.send(play(time_ms, three(target), 0x1301))
    rig.run(200)
    assert rig.setpoint() == (4000,) * 3


@pytest.mark.parametrize(("return_after", "error"), [(0, 17), (20_000, 0)])
def test_a_first_time_far_from_zero_is_joined_in_a_second_and_is_err_17(homed, return_after, error):
    rig = homed(f"PA0D={return_after}")
    log = rig.record()
    rig.send(play(3_600_000, three(20_000), 0x1301))
    rig.run(1200)
    assert moving_ms(log) == pytest.approx(1000, abs=8)
    assert words(rig.send(read_dp(0x81))[0]) == [error]


def test_fast_forward_sheds_a_backlog_at_up_to_double_speed(homed):
    durations_ms = []
    for enabled in (0, 1):
        rig = homed(f"PA06={enabled}", "Fn012=1000")
        log = rig.record()
        for index in range(1, 21):
            rig.post(play(50, three(1000 * index)))
        rig.run(1300)
        assert rig.setpoint() == (20_000,) * 3
        durations_ms.append(moving_ms(log))
    assert durations_ms[0] >= 990
    assert 500 <= durations_ms[1] <= 800


@pytest.mark.parametrize(("settings", "silence_ms"), [(["PA0D=600"], 600), (["PA0D=1", "PA4C=300"], 1300)])
def test_after_the_silence_of_pa0d_the_platform_returns_to_the_origin(homed, settings, silence_ms):
    rig = homed("Fn18A=5", *settings)
    rig.send(play(100, three(20_000)))
    rig.run(silence_ms - 30)
    assert rig.setpoint() == (20_000,) * 3
    rig.run(150)
    assert rig.setpoint()[0] < 20_000
    rig.run(500)
    assert rig.setpoint() == (0, 0, 0)
