"""The MCP2515 driver against a broken bus, and a chip that is missing, miswired or misbehaving."""

import pytest

from host_tests.chips.bench import CanBench
from mbox import faults

BREAKAGES = [("absent", True, False), ("stuck_at", 0x00, None), ("stuck_at", 0xFF, None)]
FRESH_US = 4000 + 400  # a tick, and the one attempt that is on the wire when it ends


def assert_plays(bench):
    bench.drive.heard.clear()
    expected = bench.play(7, 5)
    assert bench.heard() == expected


def assert_recovers(bench, fault):
    bench.frames_per_tick = 0
    bench.run(200_000)
    assert bench.driver.fault == fault
    bench.driver.clear_fault()
    assert (bench.driver.fault, bench.driver.problem) == (0, "")
    assert_plays(bench)


@pytest.mark.parametrize("phase_us", range(0, 4000, 450))
def test_field_report_with_nobody_acknowledging_stale_frames_are_given_up(phase_us):
    bench = CanBench().boot()
    bench.model.plugged = False
    bench.frames_per_tick = 7
    first_tick = len(bench.tick_times_us)
    bench.run(100_000 + phase_us)
    assert (bench.driver.fault, bench.driver.transmit_errors) == (0, 128)
    assert bench.driver.problem.startswith("MCP2515 gets no acknowledgement")
    bench.model.plugged = True
    bench.play(7, 25)
    assert bench.oldest_frame_us() < FRESH_US
    assert bench.heard() == sorted(bench.heard())
    staged = 7 * (bench.heard()[-1][0] + 1 - first_tick)
    assert bench.driver.aborted == staged - len(bench.heard())
    assert_recovers(bench, 0)


def test_an_empty_tick_leaves_nothing_to_send_after_the_loop_has_ended():
    bench = CanBench().boot()
    bench.model.plugged = False
    bench.frames_per_tick = 7
    bench.run(10_000)
    bench.driver.start_tick()
    bench.stall(10_000)
    bench.model.plugged = True
    bench.stall(10_000)
    assert bench.heard() == []


def test_an_overfull_tick_loses_its_end_and_never_its_order():
    bench = CanBench(tick_us=2000).boot()
    expected = bench.play(10, 20)
    bench.run(2000)
    heard = bench.heard()
    assert heard == sorted(heard)
    assert all(place == 0 or (tick, place - 1) in heard for tick, place in heard)
    assert {(tick, place) for tick, place in expected if place < 5} <= set(heard)
    assert bench.driver.aborted == len(expected) - len(heard) > 0


@pytest.mark.parametrize("stall_us", [0, 10_000], ids=["seen", "over before the loop looks"])
def test_bus_off_is_latched(stall_us):
    bench = CanBench().boot()
    bench.model.go_bus_off()
    bench.stall(stall_us)
    bench.run(1000)
    assert "bus-off" in bench.driver.problem
    last_tick = bench.play(7, 5)[-7:]  # the healthy axes must still be braked
    assert bench.heard()[-7:] == last_tick
    assert_recovers(bench, faults.CAN_BUS_OFF)


def test_bus_off_cannot_be_cleared_while_it_lasts_and_leaves_no_stale_frame():
    bench = CanBench().boot()
    bench.frames_per_tick = 7
    bench.run(500)
    bench.model.go_bus_off(100_000)
    bench.run(50_000)
    bench.driver.clear_fault()
    assert (bench.driver.fault, bench.driver.transmit_errors) == (faults.CAN_BUS_OFF, 255)
    bench.run(100_000)
    assert bench.oldest_frame_us() < FRESH_US
    assert_recovers(bench, faults.CAN_BUS_OFF)


@pytest.mark.parametrize(("switch", "broken", "mended"), BREAKAGES)
def test_a_silent_chip_is_named_and_retried(switch, broken, mended):
    bench = CanBench()
    setattr(bench.model, switch, broken)
    bench.frames_per_tick = 7
    bench.run(300_000)
    bench.driver.clear_fault()
    assert bench.driver.problem.startswith("MCP2515 does not answer: check")
    setattr(bench.model, switch, mended)
    assert_recovers(bench, faults.CAN_CHIP)


@pytest.mark.parametrize("phase_us", range(0, 4000, 190))
@pytest.mark.parametrize("level", [0x00, 0xFF, None], ids=["low", "high", "reset"])
def test_a_chip_lost_in_mid_tick_garbles_no_frame_in_either_direction(level, phase_us):
    bench = CanBench().boot()
    bench.wire.taps.append(
        lambda frame: frame.arbitration_id == 0x21C and bench.drive.transmit(0x100, b"reply")
    )
    bench.frames_per_tick = 7
    if level is None:
        bench.clock.call_later(4000 + phase_us, bench.model.spontaneous_reset)
    else:
        bench.clock.call_later(4000 + phase_us, lambda: setattr(bench.model, "stuck_at", level))
    bench.run(4000 + phase_us + 8100)
    assert bench.driver.fault == faults.CAN_CHIP
    bench.model.stuck_at = None
    bench.run(60_000)
    assert set(bench.inbox) == {(0x100, b"reply")}
    assert bench.heard() == sorted(set(bench.heard()))
    assert bench.oldest_frame_us() < FRESH_US
    assert_recovers(bench, faults.CAN_CHIP)


def test_a_frame_read_through_stuck_spi_is_not_believed():
    bench = CanBench().boot()
    bench.before_call = lambda frame: frame[0] == 0x90 and setattr(bench.model, "stuck_at", 0x00)
    bench.drive.transmit(0x700, b"position")
    bench.run(1000)
    assert (bench.inbox, bench.driver.fault) == ([], faults.CAN_CHIP)


def test_an_idle_chip_that_resets_is_noticed():
    bench = CanBench().boot()
    bench.model.spontaneous_reset()
    assert_recovers(bench, faults.CAN_CHIP)


def test_a_dead_transceiver_is_named():
    bench = CanBench()
    bench.model.bus_dominant = True
    bench.run(300_000)
    assert "transceiver" in bench.driver.problem
    bench.model.bus_dominant = False
    bench.run(200_000)
    assert_recovers(bench, faults.CAN_CHIP)


@pytest.mark.parametrize("level", [0, 1])
def test_a_broken_interrupt_wire_is_named_and_the_bus_stays_up(level):
    bench = CanBench().boot()
    bench.interrupt_stuck_at = level
    bench.drive.transmit(0x700, b"first")
    bench.run(70_000)
    assert "INT" in bench.driver.problem
    assert_plays(bench)
    bench.drive.transmit(0x700, b"second")
    bench.run(8000)
    assert bench.inbox == [(0x700, b"first"), (0x700, b"second")]
    assert bench.driver.fault == 0
