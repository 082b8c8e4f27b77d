"""The command line against a stand-in for an original box."""

import importlib.metadata
import json

import pytest
from PIL import Image

from host_tests.client.original_box import free_port


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("get playbak_speed", "did you mean playback_speed"),
        ("get Cn0", "written but not read"),
        ("get speed_limit", "only on openmbox"),
        ("set Fn013=50 Fn012=10001", "takes -1..10000"),
        ("set Fn013=50 Fn185=100", "only on openmbox"),
        ("set Fn013=50 Cn1=1 --save", "cannot be saved"),
        ("set Dn00=1", "read-only"),
        ("status --dialect other", "the dialect is mbox"),
        ("status --pass-code secret", "pass code is a number"),
        ("status --pass-code 70000", "0..65535"),
        ("monitor --interval 0", "--interval takes"),
        ("move 1mm 2000", "same unit"),
        ("move x=1 2", "every position or of none"),
        ("move x=1 x=2", "each axis once"),
        ("move q=1", "each axis once"),
        ("move nan", "not a length"),
        ("move -30mm", "goes down to -30 mm"),
        ("move a=5", "the box has 6 axes"),
        ("sine --frequency 5 --amplitude 50mm", "beyond the box's limit"),
        ("sine --seconds nan", "the duration"),
        ("play", "either a ride file or --sample"),
        ("play missing.csv", "not a file"),
        ("restore missing.toml", "missing.toml is not a file"),
        ("backup missing/box.toml", "cannot write missing/box.toml: No such file"),
        ("record missing/out.csv", "openmbox: missing/out.csv: No such file"),
        ("record out.csv --rate 1000", "--rate takes 1..200"),
    ],
)
def test_bad_input_is_one_line_and_changes_nothing(run, box, arguments, message):
    outcome = run(*arguments.split(), *box.options)
    assert outcome.code == 1
    assert message in outcome.err.splitlines()[-1]
    assert (box.writes, box.frames) == ([], [])


@pytest.mark.parametrize("command", ["status", "scan", "stop"])
def test_no_box(run, command):
    port = free_port()
    outcome = run(command, "--port", port, "--reply-port", free_port())
    assert (outcome.code, outcome.out, outcome.err.count("\n")) == (1, "", 1)
    assert f"127.0.0.1:{port}" in outcome.err
    assert "--host" in outcome.err
    assert ("NOT confirmed" in outcome.err) == (command == "stop")


def test_an_option_before_the_command_is_explained(run):
    outcome = run("--host", "127.0.0.1", "status")
    assert (outcome.code, outcome.err.count("\n")) == (2, 1)
    assert "options follow the command" in outcome.err


def test_the_version_is_the_packages(run):
    assert run("--version") == (0, f"openmbox {importlib.metadata.version('openmbox')}\n", "")


def test_get_and_set(run, box):
    assert "(not saved)" in run("set", "Fn012=1000", *box.options).out
    assert "next restart" in run("set", "ip_d=0x10", "--save", *box.options).out
    assert box.writes == [(0, 0x12, 1000), (1, 0x23, 16)]
    assert run("get", "Fn013", *box.options).out == "Fn013 jog_time = 100 [ms]\n"
    assert json.loads(run("get", "ip_d", "fn12", "--json", *box.options).out) == {"Fn023": 16, "Fn012": 1000}


def test_status_monitor_and_scan(run, box):
    box.put_wide(0x21, -70000)
    box.dn[0x5F], box.dn[0x3B] = 0b101, 2510
    text = run("status", *box.options).out
    assert all(part in text for part in ("-70000", "inputs   1 3", "2510", "overload"))
    lines = run("monitor", "--count", 2, "--interval", 0.02, "--json", *box.options).out.splitlines()
    assert [json.loads(line)["axes"][3]["position"] for line in lines] == [-70000, -70000]
    assert run("scan", *box.options).out == f"127.0.0.1:{box.port}  MBOX 213, 6 axes, fault\n"


def test_stop_goes_first_and_warns_of_an_originals_wired_stop(run, box):
    assert "wired stop" in run("stop", *box.options).err
    assert box.requests[0][4:6].hex() == "1201"


def test_a_fault_that_stays_is_a_failure(run, box):
    box.dn[0x3B] = 2510
    assert "the fault remains: 2510" in run("clear-fault", *box.options).err
    assert "cannot home" in run("home", *box.options).err
    assert box.writes == [(2, 0, 3)]


def test_dry_run(run, box, tmp_path):
    (file := tmp_path / "ride.csv").write_text("time_s,x_mm,z_pulse\n0,0,100\n0.5,30,0\n2,15,0\n")
    summary = json.loads(run("play", file, "--dry-run", "--json").out)
    assert (summary["frames"], summary["duration_s"], summary["limits_checked"]) == (3, 2, False)
    assert [(a["axis"], a["lowest"], a["highest"], a["peak_speed"]) for a in summary["axes"]] == [
        ("x", 0, 30, 60),
        ("z", 0, 100, 200),
    ]
    box.fn[0xC0] = 200
    assert "line 3: axis x goes up to 30 mm" in run("play", file, "--dry-run", *box.options).err
    box.fn[0xC0] = 400
    assert "within the box's" in run("play", "--sample", "--dry-run", *box.options).out
    assert box.frames == []


def test_record_then_plot(run, box, tmp_path):
    box.put_wide(0x0C, 1000)
    box.put_wide(0x06, 900)
    file = tmp_path / "run.csv"
    assert run("record", file, "--seconds", 0.1, *box.options).code == 0
    header, first, *_ = recorded = file.read_text().splitlines()
    assert header.startswith("time_ms,x_command_pulse,x_actual_pulse,y_command_pulse")
    assert first == "0.0,1000,900" + ",0" * 10
    assert len(recorded) <= 7
    assert "--force" in run("record", file, *box.options).err

    file.write_text("\n".join([*recorded, "500,0,0,40,-30" + ",0" * 8]))
    errors = json.loads(run("plot", file, "--json").out)["largest_error_pulses"]
    assert errors == {"x": 100, "y": 70, "z": 0, "u": 0, "v": 0, "w": 0}
    with Image.open(tmp_path / "run.png") as picture:
        assert picture.format == "PNG"

    file.write_text(f"{header}\n0,1")
    assert "line 2: expected 13 cells" in run("plot", file).err
    assert "ends in .png" in run("plot", file, file).err
