"""Manual 5.3.1, 5.17 and 5.21."""

from itertools import groupby

import pytest

from host_tests.datagrams import CLEAR_FAULT, READY, STOP, play, write
from host_tests.register_coverage import exercises
from mbox.io.kit import Devices


def send_words(rig, main, extension=None, time_ms=10):
    rig.send(play(time_ms, 0, effects=(main, 0, 0) if extension is None else (main, 0, 0, extension)))
    rig.run(4)


def banks(io):
    return io.outputs & 0xFFF, io.outputs >> 12


def test_by_default_each_output_shows_its_own_bit_of_the_newest_frame(io_rig, io):
    rig = io_rig()
    for bit in range(12):
        send_words(rig, 1 << bit | 0xF000, 0x800 >> bit)
        assert banks(io) == (1 << bit, 0x800 >> bit)
    send_words(rig, 0x123)
    assert banks(io) == (0x123, 1), "a frame without ext dout leaves that bank alone"


@exercises("Fn081..08C", "Fn0A1..0AC")
def test_each_output_takes_any_source(io_rig, io):
    rig = io_rig()
    for first, shift in ((0x081, 0), (0x0A1, 12)):
        for output in range(12):
            rig.send(write(0, 0x081, *[0] * 12))
            rig.send(write(0, 0x0A1, *[0] * 12))
            for source, word, on in ((1, 0, 1), (0, 0xFFFF, 0), (-16, 0x8000, 1), (-16, 0x7FFF, 0)):
                rig.send(write(0, first + output, source))
                send_words(rig, word, word)
                assert io.outputs == on << output + shift


@exercises("Dn64..65", "Dn90..91")
def test_the_playing_word_waits_for_its_frame(io_rig, io):
    rig = io_rig("Fn082=-17", "Fn083=-32", "Fn0A2=-17").home()
    send_words(rig, 0, 0, time_ms=300)
    send_words(rig, 0x8001, 1, time_ms=300)
    rig.run(150)
    assert banks(io) == (0b001, 0b01)
    assert [rig.get(name) for name in ("Dn64", "Dn65", "Dn90", "Dn91")] == [0x8001, 0, 1, 0]
    rig.run(250)
    assert banks(io) == (0b111, 0b11)
    assert [rig.get("Dn65"), rig.get("Dn91")] == [0x8001, 1]


@exercises("Fn08D", "Fn0AD", "Dn66..67", "Dn92..93")
def test_inversion_as_in_the_manuals_example(io_rig, io):
    rig = io_rig("Fn08D=9", "Fn0AD=0x801")
    send_words(rig, 0b0011, 0b0001)
    assert banks(io) == (0b1010, 0x800)
    assert [rig.get(name) for name in ("Dn66", "Dn67", "Dn92", "Dn93")] == [0b0011, 0b1010, 1, 0x800]


@exercises("Fn080", "Fn0A0")
def test_test_modes_override_the_sources_until_a_restart(io_rig, io):
    rig = io_rig()
    send_words(rig, 0x555, 0x555)
    rig.set("Fn080=1", "Fn0A0=0", save=True)
    rig.run(8)
    assert banks(io) == (0xFFF, 0)
    rig.set("Fn080=0", "Fn0A0=2", save=True)
    seen = []
    for _ in range(200):
        rig.run(10)
        seen.append(banks(io))
    assert set(seen) == {(0, 0), (0, 0xFFF)}
    assert [len(list(run)) for _, run in groupby(seen)][1:3] == pytest.approx([50, 50], abs=6)
    rig.power_cycle()
    send_words(rig, 0x555, 0x555)
    assert banks(io) == (0x555, 0x555)


@exercises("Fn08E", "Fn0AE")
def test_initial_values_last_until_a_host_sets_that_word(io_rig, io):
    rig = io_rig("Fn08E=0x0F3", "Fn0AE=0xA00", "Fn081=0", "Fn082=-18", "Fn08C=1")
    rig.run(8)
    assert banks(io) == (0x8F2, 0xA00), "forced outputs need no host"
    send_words(rig, 0)
    assert banks(io) == (0x802, 0xA00), "no frame plays before homing ends, so output 2 still waits"


@exercises("Fn08F", "Fn0AF")
def test_a_fault_sets_the_safe_values_and_a_reset_brings_no_old_effect_back(io_rig, io):
    rig = io_rig("Fn08F=0x00C", "Fn0AF=0x300", "Fn08D=1", "Fn08C=1", "Fn0A0=1").home()
    send_words(rig, 0x0F0)
    assert banks(io) == (0x8F1, 0xFFF)
    rig.plant.drives[2].alarm(2510)
    rig.run_until(lambda: rig.get("fault"))
    rig.run(20)
    assert banks(io) == (0x00D, 0x300)
    send_words(rig, 0x0F0)
    assert banks(io) == (0x00D, 0x300)
    rig.set("Fn0A0=-1")
    rig.send(CLEAR_FAULT)
    rig.run_until(lambda: rig.get("state") == READY)
    assert banks(io) == (0x80D, 0x300)
    send_words(rig, 0x0F0)
    assert banks(io) == (0x8F1, 0x300)


def test_parking_and_a_halt_set_the_safe_values_but_a_quick_stop_does_not(io_rig, io):
    rig = io_rig("Fn08F=2", "park_after=5").home()
    send_words(rig, 1)
    rig.run(400)
    assert io.outputs == 1
    rig.run(200)
    assert io.outputs == 2
    rig.set("Cn1=4")
    rig.run(8)
    assert io.outputs == 4, "a control word works while parked"
    send_words(rig, 1)
    rig.send(STOP)
    rig.run(20)
    assert io.outputs == 1
    rig.controller.halt()
    assert io.outputs == 2


@exercises("Fn010", "Cn1", "Cn4")
def test_control_words_always_work_and_frames_overwrite_them_only_with_fn_010(io_rig, io):
    rig = io_rig("Fn082=-18")
    rig.send(bytes.fromhex("55aa 0000 1201 0002 ffff ffff 0001 0001 0fff"))  # as captured
    rig.set("Cn4=0x0A5")
    rig.run(4)
    assert banks(io) == (0xFFF, 0x0A5)
    rig.set("Fn010=0")
    send_words(rig, 0, 0)
    assert banks(io) == (0xFFF, 0x0A5)
    rig.set("Fn010=1", "Fn082=-2")
    send_words(rig, 1, 2)
    assert banks(io) == (1, 2)


@exercises("Cn5..7", "Fn051..052")
def test_reserved_words_and_the_ethernet_lamp_settings_are_kept_and_do_nothing(io_rig, io):
    rig = io_rig()
    rig.send(write(2, 5, 0xFFF, 0xFFE, 0xFFD))
    rig.set("Fn051=0", "Fn052=15", save=True)
    rig.run(8)
    assert (io.outputs, io.dac_mv) == (0, [0, 0])
    assert [rig.get(f"Cn{number}") for number in (5, 6, 7)] == [0xFFF, 0xFFE, 0xFFD]
    rig.power_cycle()
    assert [rig.get("Fn051"), rig.get("Fn052")] == [0, 15]


def test_a_board_without_io_shows_the_logic_and_counts_run_time(make_rig):
    rig = make_rig("Fn08D=1", add_parts=lambda box: box.dialect.io_kit().install(Devices())).home()
    rig.send(play(1500, 0, effects=(6, 2500, 0)))
    rig.run(1400)
    assert [rig.get(name) for name in ("Dn67", "Dn94", "Dn5F", "run_seconds", "fault")] == [7, 2500, 0, 1, 0]
