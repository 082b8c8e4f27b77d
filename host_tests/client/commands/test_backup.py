import io
import tomllib

import pytest

# As the first release wrote it. Every later release must restore this text.
FORMAT_1 = """\
# Settings of a motion-platform controller, for `openmbox restore`.
format = 1
dialect = "mbox"
product = "MBOX"
version = "213"
taken = 2026-12-20T01:30:00Z

[parameters]
Fn012 = 1000 # playback_speed [0.001]
Fn081 = -17 # dout1_source
Fn08F = 32769 # dout_safe
"""
START = 'format = 1\ndialect = "mbox"\n[parameters]\n'


@pytest.fixture
def restore(run, box, tmp_path, monkeypatch):
    def restore_text(text, *arguments, answer="", encoding="utf-8", options=box.options):
        (tmp_path / "box.toml").write_text(text, encoding)
        monkeypatch.setattr("sys.stdin", io.StringIO(answer))
        return run("restore", tmp_path / "box.toml", *arguments, *options)

    return restore_text


def test_a_backup_holds_settings_only(run, box, tmp_path):
    box.fn[0x70], box.fn[0xC8], box.fn[0x90] = 2510, 12, -2 & 0xFFFF
    assert run("backup", tmp_path / "box.toml", *box.options).code == 0
    document = tomllib.loads((tmp_path / "box.toml").read_text())
    parameters = document["parameters"]
    assert (document["format"], parameters["Fn012"], parameters["Fn090"]) == (1, 1200, -2)
    assert not {"Fn070", "Fn0C8", "Fn080", "Fn180", "Fn1FD", "Fn1FE", "Fn1FF", "Cn0"} & parameters.keys()
    assert box.writes == []


def test_a_failed_backup_costs_no_older_one(run, box, tmp_path):
    (file := tmp_path / "box.toml").write_text("older")
    assert "--force" in run("backup", file, *box.options).err
    box.fn[0x90] = 1
    assert "hides the wired-stop setting" in run("backup", file, "--force", *box.options).err
    assert file.read_text() == "older"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_format_1_is_restored_and_saved(restore, box, encoding):
    outcome = restore(FORMAT_1, answer="y\n", encoding=encoding)
    assert outcome.code == 0
    assert "Fn012 playback_speed: 1200 -> 1000" in outcome.out
    assert box.writes == [(1, 0x12, 1000), (1, 0x81, 0xFFEF), (1, 0x8F, 0x8001)]


@pytest.mark.parametrize(
    ("arguments", "answer", "code"), [((), "n\n", 1), ((), "", 1), (["--dry-run"], "y", 0)]
)
def test_nothing_is_written_without_a_yes(restore, box, arguments, answer, code):
    assert restore(FORMAT_1, *arguments, answer=answer).code == code
    assert box.writes == []


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (FORMAT_1 + "Fn0C7 = 301", "takes 1..300"),
        (FORMAT_1 + "Fn0C7 = true", "whole number"),
        (FORMAT_1 + "playback_speed = 1", "given twice"),
        (FORMAT_1 + "Fn0C7 = ", "line 12|end of document"),
        *(
            (FORMAT_1 + f"{key} = 1", "not a setting")
            for key in ("Cn0", "Dn3E", "Fn1FE", "Fn080", "Fn070", "Fn090")
        ),
        (FORMAT_1 + "Fn001 = 1", "not a setting"),
        (FORMAT_1.replace("format = 1", "format = 2"), "needs a newer openmbox"),
        ("Fn013 = 50\n" + FORMAT_1, "go under"),
        ("", "not a backup"),
    ],
    ids=lambda value: value[-16:],
)
def test_one_bad_line_stops_everything(restore, box, text, message):
    outcome = restore(text, "--yes")
    assert (outcome.code, outcome.err.count("\n"), box.writes) == (1, 1, [])
    assert any(part in outcome.err for part in message.split("|"))


def test_disarming_a_wired_stop_is_spelt_out(restore, box):
    box.fn[0x90] = -3 & 0xFFFF
    assert "DISARMS the wired stop on input 3" in restore(START + "Fn090 = 0", "--yes").out


def test_a_stop_in_force_is_never_ended(restore, box):
    box.fn[0x90] = 1
    assert restore(START + "Fn090 = 0\nFn012 = 1000", "--yes").code == 0
    assert "would end the stop" in restore(START + "Fn090 = -1", "--yes").err
    assert box.writes == [(1, 0x12, 1000)]


def test_a_moving_platform_is_left_alone(restore, box):
    box.dn[0] = 500
    assert "moving" in restore(FORMAT_1, "--yes").err
    assert box.writes == []


def test_a_value_that_does_not_stick_is_reported(restore, box):
    box.tamper = lambda request, reply: (box.fn.__setitem__(0x12, 1200), [reply])[1]
    assert "incomplete: Fn012 reads back 1200, not 1000" in restore(FORMAT_1, "--yes").err


def test_extensions_are_kept_from_an_original(restore, box):
    assert "1 settings are left out" in restore(START + "Fn012 = 1100\nFn185 = 100", "--yes").out
    assert box.writes == [(1, 0x12, 1100)]


def test_moving_from_an_original_to_our_board(run, restore, box, simulator, tmp_path):
    box.fn[0x12], box.fn[0x23], box.fn[0x90], box.fn[0xC0] = 1000, 77, -2 & 0xFFFF, 1500
    run("backup", tmp_path / "old.toml", *box.options)
    state = ("--state-dir", str(tmp_path / "state"))
    board = simulator(*state)
    options = ("--port", board.port)
    assert run("restore", tmp_path / "old.toml", "--yes", *options).code == 0

    refused = restore(START + "Fn013 = 55\nFn061 = 125\nFn181 = 1000", "--yes", options=options)
    assert "nothing was changed" in refused.err
    # 750 Hz needs the faster bus first; going back needs the slower rate first.
    for bus in ("Fn061 = 1000\nFn181 = 750", "Fn061 = 500\nFn181 = 0"):
        assert restore(START + bus, "--yes", options=options).code == 0
    guarded = restore(START + "pass_code = 77\npark_after = 50", "--yes", options=options)
    assert (guarded.code, guarded.out.count("caution")) == (0, 2)
    board.stop()

    board = simulator(*state, wait_for="")
    names = ("Fn012", "Fn013", "Fn023", "Fn061", "Fn090", "Fn0C0")
    lines = run("get", *names, "--port", board.port, "--pass-code", 77).out.splitlines()
    assert [int(line.split()[3]) for line in lines] == [1000, 100, 77, 500, -2, 1500]
