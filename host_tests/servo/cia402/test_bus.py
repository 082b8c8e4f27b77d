"""The traffic on the cable, through the real MCP2515 driver, and on the emulated board."""

from itertools import pairwise
from math import pi, sin

import pytest

from host_tests.datagrams import differences, stream
from host_tests.servo.cia402.platforms import ORIGIN, SETTINGS, SYNC, make_plant, move, tap
from openmbox.sim.board_rig import BoardRig
from openmbox.sim.chip_rig import ChipRig
from openmbox.sim.cia402_drive import Cia402Variant

SIX_AT_1_MBIT = (*SETTINGS, "can_bitrate=1000", "control_rate=250")


def is_setpoint(frame):
    return 0x200 < frame.arbitration_id < 0x280


def is_report(frame):
    return 0x180 < frame.arbitration_id < 0x200


def ticks_of(frames, wanted):
    """The identifiers of the wanted frames between each SYNC and the next."""
    syncs = [index for index, frame in enumerate(frames) if frame.arbitration_id == SYNC]
    return [
        [frame.arbitration_id for frame in frames[start:end] if wanted(frame)]
        for start, end in pairwise(syncs)
    ]


def test_each_sync_follows_all_six_setpoints_and_one_drive_answers_it():
    rig = ChipRig("w5500-evb-pico", *SIX_AT_1_MBIT, plant=make_plant(6, kbps=1000)).home()
    frames = tap(rig)
    move(rig, 50_000, 300)
    setpoints = ticks_of(frames, is_setpoint)
    assert len(setpoints) > 130
    assert {tuple(ids) for ids in setpoints} == {(0x201, 0x202, 0x203, 0x204, 0x205, 0x206)}
    assert {len(ids) for ids in ticks_of(frames, is_report)} == {1}
    assert rig.mcp2515.lost_frames == 0


def test_heartbeats_stay_apart_although_the_drives_clocks_differ(cia402):
    # Neighbours differ by 0.16 %, so left alone their heartbeats would meet well within this run.
    rig = cia402("control_rate=100", axes=4, variant=Cia402Variant(clock_error=0.2)).home()
    rig.run(1500)
    frames = tap(rig)
    rig.run(25_000)
    beats = [frame for frame in frames if 0x701 <= frame.arbitration_id <= 0x704]
    assert {frame.data[0] for frame in beats} == {5}
    assert min(differences([frame.timestamp for frame in beats])) > 0.02


def test_a_drive_that_missed_syncs_is_put_back_in_its_turn(cia402):
    rig = cia402(axes=4).home()
    rig.plant.drives[1].unplug()
    rig.run(8)
    rig.plant.drives[1].plug()
    frames = tap(rig)
    rig.run(1500)
    reports = [len(ids) for ids in ticks_of(frames, is_report)]
    assert (max(reports[:12]), set(reports[-24:]), rig.get("fault")) == (2, {1}, 0)


@pytest.mark.parametrize("variant", ["default", "no-sync-counter"])
def test_the_bus_load_shown_is_the_load_on_the_cable(cia402, variant):
    rig = cia402(axes=3, variant=variant).home()
    rig.run(1000)
    before_us = rig.plant.wire.busy_us
    rig.run(1000)
    assert rig.get("bus_load") == pytest.approx((rig.plant.wire.busy_us - before_us) / 1000, rel=0.03)
    assert rig.get("can_aborted") == 0


def test_six_axes_hold_250_hz_on_the_emulated_rp2040():
    """The loop runs with the heap locked, so any allocation would halt it."""
    counts = [10_000, 131_072, 8_388_608, 2**30 - 1, 4096, 36_000]
    settings = [f"axis{axis}_counts_per_turn={count}" for axis, count in enumerate(counts, 1)]
    plant = make_plant(6, counts=counts, kbps=1000, reversed_axes=10, start_mm=0.2)
    rig = BoardRig("w5500-evb-pico", *SIX_AT_1_MBIT, "reversed_axes=10", *settings, plant=plant)
    rig.run_until(lambda: "halted" in rig.printed() or min(rig.heights()) > ORIGIN - 10, 4500, 20)
    rig.run(40)
    assert "halted" not in rig.printed()

    lost_at_start = rig.mcp2515.lost_frames
    frames = tap(rig)
    stream(rig, lambda time_ms: 21_000 * sin(time_ms / 500 * pi / 2) ** 2, 500, frame_ms=20)
    rig.run(500)
    intervals_us = differences([frame.timestamp * 1e6 for frame in frames if frame.arbitration_id == SYNC])
    print(
        f"{len(intervals_us) + 1} SYNCs in 500 ms, {min(intervals_us):.0f}..{max(intervals_us):.0f} us apart"
    )
    assert len(intervals_us) >= 124
    assert {len(ids) for ids in ticks_of(frames, is_setpoint)} == {6}
    assert rig.mcp2515.lost_frames == lost_at_start
    rig.run(150)
    assert rig.heights() == pytest.approx([ORIGIN + 21_000] * 6, abs=3)
    assert [rig.get(f"axis{axis}_position") for axis in range(1, 7)] == pytest.approx([21_000] * 6, abs=9)

    plant.drives[2].alarm(0xFF42)
    plant.drives[4].silent = True
    rig.run(450)  # with the flash write of the fault history
    assert (rig.get("fault_history_1"), rig.get("fault_axis"), rig.get("store_status")) == (0xFF42, 3, 0)
    assert plant.drives[0].state == "OPERATION ENABLED"
    assert "halted" not in rig.printed()
    assert [text for drive in plant.drives for text in drive.violations] == []
    # The strictest drive whose manual we read gives up on a SYNC that is half a millisecond late.
    assert intervals_us == pytest.approx([4000] * len(intervals_us), abs=400)
