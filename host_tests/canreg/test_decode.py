import json
import random

import can
import pytest
from typer.testing import CliRunner

from openmbox.canreg.decode import WordOrder, decode_log, describe
from openmbox.cli.main import build_app
from openmbox.errors import OpenmboxError


def frame(text, time_s=0.0):
    can_id, data = text.split(":")
    return can.Message(time_s, int(can_id, 16), False, data=bytes.fromhex(data))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("101: 00 24 0010 0001", "to drive 1: write Fn 010 (enable) = 1"),
        ("101: 00 1e 0003 0006 0000", "to drive 1: save Fn 003 (bus mode) = 6: position with speed"),
        ("101: 00 28 0000 ff38", "to drive 1: write Cn 00 (speed command) = -200 rpm"),
        ("101: 00 3c 0064 0000c350", "to drive 1: go to 50000, argument 100"),
        ("10c: 00 5a 0004 ffffffff", "to drive 12: go to -1, argument 4, no reply wanted"),
        ("001: 00 66 0010 0000", "to group 1: write Fn 010 (enable) = 0"),
        ("101: 00 0d 001d", "to drive 1: read Dn 1D (actual position) and the next"),
        (
            "700: 01 0e 001d 0001 0000",
            "drive 1: Dn 1D (actual position) = 1 (low-first) or 65536 (high-first)",
        ),
        ("100: 02 0b 005b 0803", "drive 2: Dn 5B (drive status) = ready, enabled, travel inhibited"),
        ("700: 02 0b 0036 09ce", "drive 2: Dn 36 (fault code) = 2510: drive alarm, overload"),
        ("700: 01 25 0010 0001", "drive 1: done"),
        ("700: 01 26 01ff 0002", "drive 1: refuses to write Fn 1FF: no such register"),
        ("700: 01 00", "drive 1: unknown function"),
        ("603: 00 c9 0000 0064", "drive 3 reports Dn 00 (speed) = 100 rpm"),
        ("603: 00 cb 0001 ffff 0003", "drive 3 reports 1, -1, 3 (layout CB)"),
        ("603: 00 d2", "drive 3 reports a fault"),
        ("101: 00 3c 0064", "function 3C, cut short"),
        ("701: 05", "not CanReg"),
    ],
)
def test_frames_in_plain_words(text, words):
    assert describe(frame(text)) == words


def test_a_known_word_order_gives_one_signed_position():
    assert describe(frame("700: 01 0e 001d ffff fffe"), WordOrder.HIGH_FIRST).endswith("= -2")


def test_every_function_and_length_has_a_description():
    generator = random.Random(0)
    for can_id in (0x001, 0x101, 0x601, 0x700):
        for function in range(256):
            for length in range(9):
                data = (bytes([1, function]) + generator.randbytes(6))[:length]
                assert describe(can.Message(0, can_id, False, data=data))


@pytest.mark.parametrize("suffix", [".log", ".asc", ".blf", ".csv", ".trc"])
def test_the_command_reads_each_format(tmp_path, suffix):
    path = tmp_path / f"bus{suffix}"
    with can.Logger(path) as logger:
        logger.on_message_received(frame("101: 00 0a 0000", 1.7e9))
        logger.on_message_received(frame("700: 01 0b 0000 00c8", 1.7e9 + 0.25))
    lines = json.loads(CliRunner().invoke(build_app(), ["decode", str(path), "--json"]).stdout)
    assert len(lines) == 2
    text = "drive 1: Dn 00 (speed) = 200 rpm"
    assert lines[1] == {"time_s": 0.25, "can_id": 0x700, "data": "010b000000c8", "text": text}


@pytest.mark.parametrize(
    ("name", "content", "reason"),
    [
        ("a.log", None, "is not a file"),
        ("a.log", b"", "no CAN frames"),
        ("a.log", b"(0.0) can0 101#000a0000\nnonsense\n", "after frame 1"),
        ("a.blf", b"nonsense", "cannot read"),
        ("a.docx", b"nonsense", "cannot read"),
    ],
)
def test_a_bad_log_is_one_clear_error(tmp_path, name, content, reason):
    if content is not None:
        (tmp_path / name).write_bytes(content)
    with pytest.raises(OpenmboxError, match=reason):
        list(decode_log(tmp_path / name))
