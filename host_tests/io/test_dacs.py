"""Manual 5.3.2 and 5.12 to 5.16."""

import pytest

from host_tests.datagrams import CLEAR_FAULT, differences, play
from host_tests.register_coverage import exercises


def send_levels(rig, first, second, time_ms=10):
    rig.send(play(time_ms, 0, effects=(0, first & 0xFFFF, second & 0xFFFF)))
    rig.run(4)


@exercises("Fn078..079", "Fn07C..07F", "Dn94..95")
def test_source_and_mask_over_full_scale_plus_zero_within_0_to_10_volts(io_rig, io):
    rig = io_rig()
    for settings, words, millivolts in [
        ((), (5000, 10000), [5000, 10000]),
        ((), (-1, 32767), [0, 10000]),
        (("Fn078=1000", "Fn079=32767"), (250, 16384), [2500, 5000]),
        (("Fn07C=-100", "Fn07D=1000"), (250, -1639), [2400, 499]),
        (("Fn07C=0", "Fn07D=0", "Fn07E=0x0100", "Fn07F=0x4000"), (0x7FFF, -1), [2560, 5000]),
    ]:
        rig.set(*settings)
        send_levels(rig, *words)
        assert io.dac_mv == [rig.get("Dn94"), rig.get("Dn95")] == millivolts


@exercises("Fn07A..07B", "Dn60..63")
def test_sources_62_and_63_follow_the_frame_now_playing(io_rig, io):
    rig = io_rig("Fn07A=98", "Fn07B=99").home()
    send_levels(rig, 1000, 2000, time_ms=300)
    send_levels(rig, 3000, 4000, time_ms=300)
    rig.run(150)
    assert io.dac_mv == [1000, 2000]
    assert [rig.get(f"Dn6{digit}") for digit in range(4)] == [3000, 4000, 1000, 2000]
    rig.run(250)
    assert io.dac_mv == [3000, 4000]


def test_any_status_word_can_be_watched_with_no_host_reading_it(io_rig, io):
    rig = io_rig("Fn07A=0", "Fn078=1000").home()
    rig.send(play(2000, 100_000))  # 300 rpm
    rig.run(500)
    assert io.dac_mv[0] == pytest.approx(3000, abs=100)


def test_manual_and_sawtooth_modes(io_rig, io):
    rig = io_rig("Fn07A=256", "Fn078=1234", "Fn07B=-1")
    levels = []
    for _ in range(110):
        rig.run(20)
        levels.append(io.dac_mv[1])
    assert io.dac_mv[0] == 1234
    assert sorted(differences(levels)) == [-9800] * 2 + [200] * 107


@exercises("Fn011", "Cn2..3")
def test_control_words_always_work_and_frames_overwrite_them_only_with_fn_011(io_rig, io):
    rig = io_rig("Fn011=0")
    rig.set("Cn2=1500", "Cn3=2500")
    send_levels(rig, 7000, 8000)
    assert io.dac_mv == [1500, 2500]
    rig.set("Fn011=1")
    send_levels(rig, 7000, 8000)
    assert io.dac_mv == [7000, 8000]


def test_a_fault_zeroes_an_effect_until_it_is_set_again_but_not_a_watched_word(io_rig, io):
    rig = io_rig("Fn07B=0x3B").home()
    send_levels(rig, 7000, 0)
    rig.plant.drives[0].alarm(2510)
    rig.run_until(lambda: rig.get("fault"))
    rig.run(30)
    assert io.dac_mv == [0, 2510]
    rig.send(CLEAR_FAULT)
    rig.home().run(30)
    assert io.dac_mv == [0, 0]
    rig.set("Fn07B=256")
    send_levels(rig, 7000, 0)
    assert io.dac_mv == [7000, 10000]
    rig.controller.halt()
    assert io.dac_mv == [0, 0]
