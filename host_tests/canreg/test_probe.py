import json
from types import SimpleNamespace

import pytest
from typer.testing import CliRunner

from openmbox.canreg.probe import probe
from openmbox.canreg.session import Session
from openmbox.cli import drives as commands
from openmbox.cli.main import build_app
from openmbox.errors import OpenmboxError
from openmbox.sim.hs_variant import VARIANTS, DriveVariant

LAYOUTS = {
    "C9": ["Dn1D"],
    "CA": ["position low", "position high", "speed"],
    "CB": ["speed", "load", "status"],
    "CC": ["status", "position high", "position low"],
    "CD": ["load", "speed", "fault"],
}


def run(adapter, node=1):
    session = Session(adapter, node, adapter.now)
    return probe(session), session


def writes(session):
    return [frame for frame in session.frames if not frame.is_rx and frame.data[1] >= 0x1E]


@pytest.mark.parametrize("name", VARIANTS)
def test_the_probe_names_each_switch_of_the_drive_and_leaves_it_as_it_was(make_adapter, name):
    variant = VARIANTS[name]
    adapter = make_adapter(variant)
    speeds = []
    adapter.plant.wire.taps.append(lambda _: speeds.append(abs(adapter.drive.cylinder.speed)))
    found, _ = run(adapter)

    assert found.error is None
    assert found.word_order == ("low-first" if variant.low_word_first else "high-first")
    assert found.pulses_per_turn == 10000
    units = {4: variant.mode_4_argument, 6: "rpm"}
    assert found.position_argument == {
        mode: unit if mode in variant.position_modes else "refused" for mode, unit in units.items()
    }
    assert found.settings == {"Fn18E": int(name in ("mode-6-only", "mode-4-takes-rpm"))}
    assert found.quiet_position == variant.quiet_position
    assert (found.reply_priority, found.padded_replies) == (variant.reply_priority, variant.padded)
    assert found.reply_ms == pytest.approx(0.45 + variant.reply_delay_us / 1000, abs=0.1)
    assert {name for name, value in found.registers.items() if value is None} == variant.refused - {"Dn1C"}
    layout = LAYOUTS[variant.report_layout]
    if not variant.low_word_first:
        layout = ["position high", "position low", "speed"]
    assert found.reports == {variant.report_layout: layout}
    assert found.reports_switch_off == ("Fn0F7" not in variant.refused)
    watchdog = ("refused", None, None) if "Fn0E3" in variant.refused else ("alarms", 1301, 290)
    assert (found.watchdog, found.watchdog_alarm, found.watchdog_stop_ms) == pytest.approx(watchdog, abs=20)
    assert bool(found.warnings) == (name == "bare" or name.startswith("5a"))

    drive = adapter.drive
    assert (drive.fn, drive.saves, drive.fault_code) == (drive.saved, 0, 0)
    assert not drive.cylinder.powered
    assert max(speeds) <= 66_700  # 400 rpm, as the command warns


def test_a_drive_that_no_setting_suits(make_adapter):
    found, _ = run(make_adapter(DriveVariant(position_modes=(4,), mode_4_argument="rpm")))
    assert found.settings == {}
    assert "no position mode" in found.warnings[0]


@pytest.mark.parametrize(
    ("prepare", "reason"),
    [
        (lambda drive: drive.fn.update({0: 1}), "Fn 000"),
        (lambda drive: drive.fn.update({0x10: 1}), "holding a load"),
        (lambda drive: drive.alarm(2510), "overload"),
        (lambda drive: drive.unplug(), "does not answer"),
        (lambda drive: drive.transmit(0x102, bytes.fromhex("000d001d")), "another controller"),
    ],
)
def test_nothing_is_written_to_a_drive_that_is_not_idle_and_alone(make_adapter, prepare, reason):
    adapter = make_adapter()
    prepare(adapter.drive)
    found, session = run(adapter)
    assert reason in found.error
    assert not writes(session)


def test_a_platform_is_refused(make_adapter):
    found, session = run(make_adapter(axes=3))
    assert "drive 2 is on this bus too" in found.error
    assert not writes(session)


def test_bad_feedback_gets_no_position_command(make_adapter):
    adapter = make_adapter()
    adapter.drive.count_at = lambda position: -round(position)
    found, session = run(adapter)
    assert "either word order" in found.error
    assert not [frame for frame in writes(session) if frame.data[1] >= 0x3C]
    assert not adapter.drive.cylinder.powered


@pytest.mark.parametrize("after_s", [1.3, 2.5, 4.3, 8])
def test_an_interrupt_leaves_the_drive_disabled(make_adapter, after_s):
    adapter = make_adapter()
    session = Session(adapter, 1, adapter.now)
    adapter.clock.call_later(after_s * 1e6, session.interrupt)
    assert probe(session).error == "interrupted"
    assert adapter.now() < after_s + 0.4
    assert adapter.drive.fn == adapter.drive.saved


def test_a_drive_lost_while_it_turns_is_reported_and_stops_itself(make_adapter):
    adapter = make_adapter()
    adapter.clock.call_later(1.3e6, adapter.drive.unplug)
    found, _ = run(adapter)
    assert "does not answer" in found.error
    assert "may still be enabled" in found.error
    adapter.clock.advance(2e6)
    assert adapter.drive.cylinder.speed == 0


@pytest.fixture
def command(make_adapter, monkeypatch, tmp_path):
    adapter = make_adapter(VARIANTS["mode-6-only"])
    monkeypatch.setattr(commands.can, "Bus", lambda *_, **__: adapter)
    monkeypatch.setattr(commands, "time", SimpleNamespace(monotonic=adapter.now))
    monkeypatch.chdir(tmp_path)

    def invoke(*arguments, answer=""):
        return CliRunner().invoke(build_app(), ["probe", "--can-interface", "virtual", *arguments], answer)

    invoke.adapter = adapter
    return invoke


def test_the_command_asks_prints_the_setting_and_saves_a_log_that_decodes(command, tmp_path):
    assert "openmbox set Fn18E=1 --save" in command(answer="y\n").stdout
    assert json.loads((tmp_path / "probe.json").read_text())["position_argument"] == {
        "4": "refused",
        "6": "rpm",
    }
    decoded = CliRunner().invoke(build_app(), ["decode", "probe.log"]).stdout
    assert "drive 1: refuses to write Fn 003 (bus mode): out of range" in decoded
    assert "meaning unknown" not in decoded
    assert "exists" in str(command("--yes").exception)
    assert json.loads(command("--yes", "--force", "--json").stdout)["settings"] == {"Fn18E": 1}


@pytest.mark.parametrize("answer", ["n\n", "\n", ""])
def test_without_a_yes_nothing_is_sent(command, tmp_path, answer):
    assert command(answer=answer).exit_code != 0
    assert command.adapter.now() == 0
    assert not list(tmp_path.iterdir())


def test_a_failed_probe_still_saves_its_log(command, tmp_path):
    error = command("--yes", "--node", "9").exception
    assert isinstance(error, OpenmboxError)
    assert "drive 9 does not answer" in str(error)
    assert "109#00140000" in (tmp_path / "probe.log").read_text()
