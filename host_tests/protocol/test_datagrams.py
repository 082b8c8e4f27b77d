import struct

import pytest

from host_tests.datagrams import STOP, function_of, header, play, read, words, write
from host_tests.register_coverage import exercises


@pytest.fixture
def box(make_rig):
    """Answers like any other, and spares the time of homing."""
    return make_rig()


@pytest.mark.parametrize(
    "datagram",
    [
        b"",
        STOP[:11],
        b"\x55\xab" + STOP[2:],
        write(0, 0x90, 1, pass_code=1),
        header(0x1501, 0) + STOP[12:],
        header(0x1202, 0) + STOP[12:],
        header(0x1001, 0) + STOP[12:],
    ],
)
def test_foreign_datagrams_have_no_reply_and_no_effect(box, datagram):
    assert box.send(datagram) == []
    assert box.get("Fn090") == 0


@exercises("Fn022", "Fn023")
@pytest.mark.parametrize(
    ("accept", "reply", "acts", "answers"),
    [
        (0xFFFF, 0xFFFF, True, True),
        (0x0510, 0x0510, True, True),
        (0x05FF, 0xFF10, True, True),
        (0xFFFF, 0x0000, True, False),
        (0xFFFF, 0x0511, True, False),
        (0x0FC9, 0xFFFF, False, False),
        (0x06FF, 0xFFFF, False, False),
        (0xFF11, 0x0510, False, False),
        (0x0000, 0xFFFF, False, False),
    ],
)
def test_row_and_column_addressing(make_rig, accept, reply, acts, answers):
    box = make_rig("Fn022=5", "Fn023=16")
    replies = box.send(write(0, 0x13, 77, accept=accept, reply=reply))
    assert (box.get("Fn013") == 77) == acts
    assert [answer[8:12] for answer in replies] == [bytes(4)] * answers


def test_who_zero_matches_no_box_even_at_address_zero(make_rig):
    assert make_rig("Fn022=0", "Fn023=0").send(read(1, 0x12, accept=0)) == []


@exercises("Fn034", "Fn035", "Fn18B")
def test_reply_port(box):
    def reply_port(source_port):
        box.send(read(1, 0x12), sender=("127.0.0.9", source_port))
        address, port = box.network.sent[-1].peer
        assert address == "127.0.0.9"
        return port

    box.set("Fn034=9000", "Fn035=9001")
    assert (reply_port(9000), reply_port(8410), reply_port(60000)) == (9001, 8410, 60000)
    box.set("reply_to_host_port=1")
    assert reply_port(60000) == 9001


def test_factory_values_are_the_manuals(make_rig):
    box = make_rig(quick=False)
    assert words(box.send(read(1, 0x0A, 4))[0]) == [1, 500, 100, 500]
    assert words(box.send(read(1, 0x10, 9))[0]) == [1, 1, 1200, 100, 10, 30, 10, 10, 10]
    assert words(box.send(read(1, 0x1C, 10))[0]) == [1, 100, 50, 50, 192, 168, 15, 201, 7408, 7408]
    assert words(box.send(read(1, 0x30, 6))[0]) == [192, 168, 15, 101, 8410, 8410]
    assert words(box.send(read(1, 0x81, 12))[0]) == [-n & 0xFFFF for n in range(1, 13)]


@pytest.mark.parametrize(
    ("request_", "reason"),
    [
        (read(0, 0, 0), 1),
        (read(1, 0, 257), 1),
        (read(0, 0xFF, 2), 2),
        (read(1, 0x1FF, 2), 2),
        (read(2, 0), 2),
        (write(0, 0x12, 1000, 100)[:-1], 1),
        (write(0, 0x12), 1),
        (write(3, 0, 0), 2),
        (write(2, 8, 0), 2),
        (write(0, 0x200, 0), 2),
        (write(0, 0x12, 1000, 9), 3),
        (write(1, 0x12, -2), 3),
        (write(0, 0x6F, 5, 5), 4),
        (write(1, 0x1FF, 5), 4),
    ],
)
def test_refusals_give_address_count_and_reason_and_change_nothing(box, request_, reason):
    before = box.registers.values[:]
    assert box.send(request_) == [
        request_[:5] + b"\x03" + request_[6:8] + bytes(4) + request_[12:16] + bytes([0, reason])
    ]
    assert box.registers.values == before


def test_a_header_alone_is_refused_without_leaking_the_last_request(box):
    box.send(read(1, 0x12))
    assert box.send(header(0x1101, 1)) == [header(0x1103, 1, 0, 0) + struct.pack(">3H", 0, 0, 1)]


def test_largest_read_and_undefined_registers(box):
    assert box.send(write(0, 0x130, 0xBEEF) + b"extra")[0][12:] == bytes.fromhex("0130 0001 beef")
    assert words(box.send(read(1, 0x100, 256))[0])[0x30] == 0xBEEF
    assert words(box.send(read(0, 0xF0, 16))[0]) == [0] * 16


@pytest.mark.parametrize(("axes", "needed"), [(3, 38), (6, 50), (10, 66)])
@pytest.mark.parametrize("function", [0x1301, 0x1401])
def test_play_lengths(box, axes, needed, function):
    frame = play(10, [7] * axes, function, effects=(1, 2, 3, 4))
    assert len(frame) == needed + 2

    def echo(outcome, content):
        return (content[:5] + bytes([outcome]) + content[6:8] + bytes(4) + content[12:]).ljust(
            needed + 2, b"\0"
        )

    assert box.send(frame[: needed - 1]) == [echo(4, frame[: needed - 1])]
    assert box.get("axis1_target") == 0
    assert box.send(frame[:needed]) == [echo(2, frame[:needed])]
    assert box.send(frame + b"ignored") == [echo(2, frame)]


def test_unknown_channel_and_far_targets_are_malformed(box):
    frame = play(10, 0)
    assert function_of(box.send(frame[:7] + b"\x03" + frame[8:])[0]) == 0x1404
    for target, code in [(2**29, 0x1402), (-(2**29), 0x1402), (2**29 + 1, 0x1404), (-(2**31), 0x1404)]:
        assert function_of(box.send(play(10, [0, 0, target]))[0]) == code
    assert box.get("axis3_target") == -(2**29)


@exercises("Dn6A..75", "DnD6..E1", "Dn8F", "Dn96")
def test_frames_are_shown_low_word_first_but_not_played_while_homing(box):
    box.send(play(0x01020304, [0x12345, -2, *range(3, 11)], 0x1301))
    assert words(box.send(read(0, 0x6A, 12))[0]) == [0x2345, 1, 0xFFFE, 0xFFFF, 3, 0, 4, 0, 5, 0, 6, 0]
    assert words(box.send(read(0, 0xD6, 12))[0]) == [7, 0, 8, 0, 9, 0, 10, 0, 0, 0, 0, 0]
    assert (box.get("frames_received"), box.get("play_time")) == (1, 0x01020304)
    box.home().run(1500)
    assert box.setpoint() == (0,) * 6


@exercises("Dn48", "Dn49", "Dn4A", "Dn4B", "Dn44")
def test_a_full_fifo_refuses_and_changes_nothing(rig):
    rig.send(play(2000, 1, 0x1301))
    rig.run(8)
    codes = [
        function_of(rig.send(play(2000 + 10 * n, n, 0x1301, effects=(n, 0, 0)))[0]) for n in range(1, 131)
    ]
    assert codes == [0x1302] * 128 + [0x1303] * 2
    assert [rig.get(name) for name in ("Dn48", "Dn49", "Dn4A", "Dn4B")] == [1, 1, 128, 128]
    assert rig.get("Dn44") == pytest.approx(3280 - 60, abs=30)
    assert (rig.get("axis1_target"), rig.get("dout_newest"), rig.get("play_time")) == (128, 128, 3280)
    rig.run(3500)
    assert (rig.get("Dn49"), rig.get("Dn4B"), rig.get("Dn44"), rig.setpoint()[0]) == (1, 0, 0, 128)


def reports(rig, duration_ms):
    first = len(rig.network.sent)
    rig.run(duration_ms)
    return rig.network.sent[first:]


@exercises("Fn030..033", "Fn040", "Fn041", "Fn042", "Fn043")
def test_reports(rig):
    assert reports(rig, 100) == []
    rig.set("Fn030=127", "Fn031=0", "Fn032=1", "Fn033=2", "Fn041=-50", "Fn042=0x3E", "Fn043=2", "Fn040=1")
    sent = reports(rig, 1020)
    assert len(sent) in (20, 21)
    assert {report.peer for report in sent} == {("127.0.1.2", 8410)}
    assert sent[-1].payload == bytes.fromhex("55aa 0000 1001 0000 0000 0000 003e 0002 0002 0000")
    rig.set("Fn041=1", "Fn042=0xFF")
    assert [report.payload[12:] for report in reports(rig, 2100)] == [bytes.fromhex("00ff 0001 0000")] * 2


def test_fault_reports_start_with_the_fault(rig):
    rig.set("Fn040=2", "Fn042=0x3B", "Fn043=1")
    assert reports(rig, 3500) == []
    rig.plant.drives[0].silent = True
    assert [words(report.payload) for report in reports(rig, 250)] == [[1401]]


def test_a_flood_starves_neither_ticks_nor_reports(rig):
    rig.set("Fn041=-100", "Fn040=1")
    log = rig.record()
    for _ in range(10_000):
        rig.post(read(0, 0x3E, reply=0))
    sent = reports(rig, 1000)
    assert len(log) >= 249
    assert len(sent) >= 9
    assert (rig.get("missed_ticks"), rig.get("fault")) == (0, 0)
