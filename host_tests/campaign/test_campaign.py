"""The quick part of the soak. `python -m host_tests.campaign --seed N` replays a run that fails."""

import re
from pathlib import Path

import pytest

from host_tests.campaign.__main__ import main, run_seed
from host_tests.campaign.fuzz import FUZZERS
from host_tests.campaign.long_ride import long_ride
from host_tests.campaign.scenario import Scenario
from host_tests.campaign.trial import Trial
from host_tests.datagrams import CLEAR_FAULT, STOP, STOPPED, play
from mbox import faults
from openmbox.sim.setup import SIMULATED_HOMING

# Each fault twice, and each state in both dialects on both drive protocols.
QUICK_SEEDS = range(32)


def test_480_seeds_hold_every_combination():
    scenarios = map(Scenario.of, range(123, 603))
    assert (
        len({(each.fault, each.state, each.dialect, each.protocol) for each in scenarios}) == 15 * 8 * 2 * 2
    )


@pytest.mark.parametrize("seed", QUICK_SEEDS)
def test_a_seeded_fault(seed):
    assert run_seed(seed).findings == {}


@pytest.mark.parametrize(("dialect", "protocol"), [("mbox", "canreg"), ("imax", "cia402")])
def test_a_flood_starves_neither_the_tick_nor_the_wired_stop(dialect, protocol):
    trial = Trial(Scenario(1, "flood", "playing", dialect, protocol, axes=6, duration_ms=300))
    arrivals = []
    trial.rig.lan.arrival_taps.append(arrivals.append)
    assert trial.run().findings == {}
    assert len(arrivals) + trial.rig.w5500.overflows > 3000


@pytest.mark.parametrize(("fault", "code"), [("CAN unplugged", 1401), ("CAN bus-off", 4101)])
def test_after_30_ms_without_a_cable_no_drive_catches_up(fault, code):
    outcome = Trial(Scenario(1, fault, "playing", "mbox", "canreg", duration_ms=30)).run()
    assert (outcome.findings, outcome.reported, outcome.catch_up_pulses) == ({}, code, 0)


def test_a_jam_in_the_search_is_a_fault_unless_it_ends_before_the_nudge():
    """Then it has become the reference, as the troubleshooting page warns."""
    jam = ("jam", "homing", "mbox", "canreg")
    outcomes = [Trial(Scenario(1, *jam, duration_ms=duration_ms)).run() for duration_ms in (900, 300)]
    assert [(each.findings, each.reported, each.false_reference) for each in outcomes] == [
        ({}, 2645, False),
        ({}, 0, True),
    ]


@pytest.mark.parametrize("protocol", [(), ("drive_protocol=1", SIMULATED_HOMING)], ids=["canreg", "cia402"])
def test_a_reset_under_a_stop_leaves_a_failed_axis_where_it_stands(make_rig, protocol):
    rig = make_rig("axis_count=2", *protocol).home()
    rig.plant.cylinders[1].jam()
    rig.send(play(200, 40_000))
    rig.run(500)
    rig.plant.cylinders[1].jam(False)
    assert rig.get("fault") == 2645
    stood = rig.heights()
    rig.send(STOP)
    rig.send(CLEAR_FAULT)
    rig.run(1000)
    assert (rig.get("state"), rig.heights()) == (STOPPED, pytest.approx(stood, abs=5))


def test_saving_a_fault_does_not_put_off_holding_the_axes():
    """The bus goes off as a move begins, so the platform is at rest and free to save within three ticks."""
    assert run_seed(590).findings == {}


def test_a_ride_across_the_tick_wrap_keeps_its_memory_flat():
    assert long_ride(seconds=5) == {}


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("parser", FUZZERS)
def test_fuzzing(parser, seed):
    FUZZERS[parser](seed)


def test_a_seed_replays_exactly(capsys):
    stories = [(main(["--seed", "16"]), capsys.readouterr().out) for _ in range(2)]
    assert stories[0] == stories[1]
    assert stories[0][0] == 0 and "drive alarm begins" in stories[0][1]


def test_the_troubleshooting_page_lists_every_fault_code():
    page = (Path(__file__).parents[2] / "docs" / "troubleshooting.md").read_text(encoding="utf-8")
    codes = sorted(code for name, code in vars(faults).items() if name.isupper())
    assert list(map(int, re.findall(r"^\| (\d+) \|", page, re.MULTILINE))) == codes
