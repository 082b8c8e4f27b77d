"""Each check of the campaign fails when the firmware is broken in the way that it guards against."""

import pytest

from host_tests.campaign.long_ride import long_ride
from host_tests.campaign.scenario import Scenario
from host_tests.campaign.trial import Trial
from mbox.motion.supervisor import Supervisor
from mbox.protocol.mbox import MboxDialect
from mbox.registers.bank import Registers
from mbox.servo.canreg.health import Health


def findings_with(monkeypatch, fault, owner, method, replacement):
    """`replacement(real, rig, self, ...)` stands in for the method."""
    trial = Trial(Scenario(1, fault, "playing", "mbox", "canreg", duration_ms=500, speed_rpm=1200))
    real = getattr(owner, method)
    monkeypatch.setattr(owner, method, lambda *arguments: replacement(real, trial.rig, *arguments))
    return trial.run().findings


@pytest.mark.parametrize(
    ("check", "setting", "value"),
    [
        ("speed", "speed_limit_rpm", 1250),
        ("acceleration", "acceleration_rpm_per_s", 66_000),
        ("travel", "stroke_pulses", 60_500),
        ("reference", "origin_pulses", 10_300),
        ("hold", "park_after_ms", 100),
    ],
)
def test_a_wrong_limit_is_found(monkeypatch, check, setting, value):
    def configure(real, rig, supervisor):
        settings = supervisor.drives.settings
        settings.park_ms = 300
        if isinstance(getattr(settings, setting), int):
            setattr(settings, setting, value)
        else:
            getattr(settings, setting)[0] = getattr(settings, setting)[1] = value
        real(supervisor)

    assert check in findings_with(monkeypatch, "host dies", Supervisor, "configure", configure)


def ignore(real, rig, *arguments):
    pass


def forget_to_save(real, rig, registers):
    registers.save_pending = False


def reset_on_any_command(real, rig, supervisor, reset, home):
    real(supervisor, True, home)


def let_the_last_cause_win(real, rig, supervisor, code, *where):
    real(supervisor, 2645, *where)


def dawdle_in_a_flood(real, rig, dialect, length):
    if rig.w5500.overflows or length == 60:
        rig.clock.advance(9000)
    return real(dialect, length)


@pytest.mark.parametrize(
    ("check", "fault", "owner", "method", "replacement"),
    [
        ("jump", "drive silent", Health, "miss", ignore),
        ("latch", "CAN unplugged", Supervisor, "request", reset_on_any_command),
        ("cause", "drive alarm", Supervisor, "trip", let_the_last_cause_win),
        ("recovery", "drive alarm", Supervisor, "request", ignore),
        ("parameters", "power cut in a save", Registers, "save", forget_to_save),
        ("stop", "flood", Supervisor, "set_wired_stop", ignore),
        ("tick", "flood", MboxDialect, "handle", dawdle_in_a_flood),
    ],
)
def test_a_missing_safeguard_is_found(monkeypatch, check, fault, owner, method, replacement):
    assert check in findings_with(monkeypatch, fault, owner, method, replacement)


@pytest.mark.parametrize(
    ("start", "grow"),
    [([], lambda leak: [*leak, 0]), (0, lambda total: total + 2**23)],
    ids=["list", "counter"],
)
def test_a_leak_is_found(monkeypatch, start, grow):
    real = Supervisor.play

    def play(supervisor, *arguments):
        supervisor.leak = grow(getattr(supervisor, "leak", start))
        return real(supervisor, *arguments)

    monkeypatch.setattr(Supervisor, "play", play)
    assert list(long_ride(seconds=2)) == ["memory"]
