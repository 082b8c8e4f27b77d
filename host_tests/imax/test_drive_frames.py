"""The 33cc frames: manual sections 2.2.2.13 to 2.2.2.15, and 5.11."""

import pytest

from host_tests.datagrams import PLAYING, READY, differences, words
from host_tests.imax.datagrams import (
    play,
    read_drive,
    report,
    status_of,
    stream,
    write_dpf,
    write_drive,
    write_pa,
)

SPEED_GAIN = 0x087  # and its integral time after it


def ask(rig, request, for_ms=200):
    first = len(rig.network.sent)
    rig.post(request)
    rig.run(for_ms)
    return [sent.payload for sent in rig.network.sent[first:] if sent.payload[0] == 0x33]


def reports(rig):
    return [sent for sent in rig.network.sent if sent.unasked]


def test_2101_reads_a_run_of_parameters_from_the_drive_with_that_id(homed):
    rig = homed("axis2_node=9")
    request = bytes.fromhex("33cc 0000 2101 0009 ffff ffff 00f3 0002 00000000")
    assert ask(rig, request) == [bytes.fromhex("33cc 0000 2102 0009 0000 0000 00f3 0002 01f4 0009")]


def test_the_address_has_16_bits_as_in_the_manuals_pa508(homed):
    rig = homed()
    asked = []
    drive = rig.plant.drives[0]
    drive._read = lambda bank, address, real=drive._read: asked.append((bank, address)) or real(bank, address)
    (reply,) = ask(rig, read_drive(1, 508))
    assert ("Fn", 0x01FC) in asked
    assert (status_of(reply), words(reply)) == ((0x2105, 0), [2])  # an HS drive has no such parameter
    assert (rig.get("state"), rig.get("warning")) == (READY, 0)


def test_2201_tunes_a_drive_without_saving(homed):
    rig = homed()
    request = bytes.fromhex("33cc 0000 2201 0003 ffff ffff 0087 0002 01f4 03e8")
    assert ask(rig, request) == [bytes.fromhex("33cc 0000 2202 0003 0000 0000 0087 0002 01f4 03e8")]
    drive = rig.plant.drives[2]
    assert (drive.fn[SPEED_GAIN], drive.fn[SPEED_GAIN + 1], drive.saves) == (500, 1000, 0)


def test_what_could_enable_move_or_detach_a_drive_is_refused(homed):
    rig = homed()
    before = dict(rig.plant.drives[0].fn)
    forbidden = (0x000, 0x003, 0x007, 0x010, 0x011, 0x012, 0x0AC, 0x0E3, 0x0F3, 0x0F4, 0x0F5, 0x0F7)
    refusals = [(write_drive(1, address, 0), 4) for address in forbidden] + [
        (write_drive(1, SPEED_GAIN, 1, 1, 1), 4),
        (write_drive(1, SPEED_GAIN, 1, 1)[:-1], 1),
        (read_drive(1, 0, 7), 1),
        (read_drive(1, 0, 0), 1),
        (read_drive(4, 0), 2),
        (read_drive(1, 0xFFFF, 2), 2),
    ]
    for request, reason in refusals:
        (reply,) = ask(rig, request, 20)
        assert (reply[5], words(reply)) == (5, [reason]), request.hex()
    rig.send(play(500, 5000))
    assert words(ask(rig, write_drive(1, SPEED_GAIN, 1))[0]) == [4]
    assert rig.plant.drives[0].fn == before


def test_reads_during_a_ride_leave_every_setpoint_on_time(homed):
    rig = homed()
    stream(rig, lambda time_ms: 20 * time_ms, 1000)
    rig.run(100)
    first = len(rig.plant.drives[0].commands)
    answers = [words(ask(rig, read_drive(1, 0xF3, 5))[0])[:2] for _ in range(4)]
    assert answers == [[500, 1]] * 4
    times_us = [command.time_us for command in list(rig.plant.drives[0].commands)[first:]]
    assert differences(times_us) == pytest.approx([4000] * 199, abs=50)
    assert rig.get("state") == PLAYING


def test_a_second_request_meanwhile_is_busy_and_the_first_goes_to_its_own_sender(homed):
    rig = homed()
    rig.post(read_drive(2, 0xF4), ("127.0.0.1", 50001))
    ask(rig, read_drive(3, 0xF4))
    answers = [(sent.peer[1], sent.payload[5], words(sent.payload)) for sent in rig.network.sent]
    assert answers == [(50000, 5, [6]), (50001, 2, [2])]


def test_no_reply_is_sent_if_none_is_wanted(homed):
    rig = homed()
    assert ask(rig, write_drive(1, SPEED_GAIN, 77, reply=0)) == []
    assert rig.plant.drives[0].fn[SPEED_GAIN] == 77


def test_a_write_to_a_silent_drive_fails_and_never_arrives_later(unhomed):
    rig = unhomed()
    drive = rig.plant.drives[0]
    drive.silent = True
    rig.run(200)
    (reply,) = ask(rig, write_drive(1, SPEED_GAIN, 77), 1100)
    assert (status_of(reply), words(reply)) == ((0x2205, 1), [7])
    drive.silent = False
    rig.home()
    assert drive.fn[SPEED_GAIN] != 77


def test_3101_has_the_id_the_axes_and_the_ports(homed, io):
    rig = homed()
    io.inputs = 0x802
    rig.send(play(100, [1000, -1000, 0x12345], port=0x401))
    rig.run(1500)
    rig.send(write_pa(0x1E, 50, 1))
    rig.run(60)
    assert reports(rig)[0].payload == bytes.fromhex(
        "33cc 0000 3101 0fc9 0003 000003e8 fffffc18 00012345 0014 0014 0014 0000 0000 0000 0000 0401 0802"
    )


@pytest.mark.parametrize(("host", "peer"), [(1, ("192.168.15.101", 8410)), (2, ("10.1.2.3", 40_000))])
def test_sections_5_1_and_5_11_reports_go_to_either_host_at_the_interval(homed, host, peer):
    rig = homed("PA15=0")
    rig.send(write_pa(0x25, 10, 1, 2, 3, 40_000))
    rig.send(write_pa(0x1E, 50, 0))
    rig.run(200)
    assert reports(rig) == []
    rig.send(write_pa(0x1F, host))
    rig.run(1020)
    assert [sent.peer for sent in reports(rig)] == [peer] * 20


def test_section_5_11_with_no_interval_there_is_one_report_at_an_alarm(homed):
    rig = homed("PA1F=1")
    rig.send(write_dpf(1, 3))
    rig.run(200)
    rig.plant.drives[1].alarm(2510)
    rig.run(1000)
    (sent,) = reports(rig)
    assert (report(sent.payload).error, report(sent.payload).drive_faults) == (11, (0, 2510, 0))
