"""The MCP2515 driver in service: timing, order, filters and overflow."""

import itertools
import random

import can
import pytest

from host_tests.chips.bench import CanBench
from mbox.chips.mcp2515 import MCP2515
from mbox.chips.mcp2515_timing import bit_timing
from openmbox.sim.chips.mcp2515 import Mcp2515Options
from openmbox.sim.wire import frame_bits


@pytest.mark.parametrize(
    ("crystal_mhz", "bitrate_kbps", "cnf1_to_3"),
    [
        (8, 125, "01 b5 01"),  # 16 quanta, sampled at 87.5 %
        (8, 500, "00 91 01"),  # 8 quanta, 75 %
        (12, 250, "01 a3 01"),  # 12 quanta, 83 %
        (12, 1000, "00 88 01"),  # 6 quanta, 67 %
        (16, 500, "00 b5 01"),
        (16, 1000, "00 91 01"),
        (20, 500, "00 bf 02"),  # 20 quanta, 85 %
        (20, 1000, "00 9a 01"),  # 10 quanta, 80 %
    ],
)
def test_bit_timing_matches_values_worked_from_the_data_sheet(crystal_mhz, bitrate_kbps, cnf1_to_3):
    assert bit_timing(crystal_mhz * 1_000_000, bitrate_kbps)[::-1].hex(" ") == cnf1_to_3


@pytest.mark.parametrize("crystal_mhz", [8, 10, 12, 16, 20, 25])
def test_every_supported_rate_is_legal_and_exact_on_the_chip(crystal_mhz):
    driver = CanBench(crystal_hz=crystal_mhz * 1_000_000).driver
    rates = [rate for rate in range(1, 1001) if driver.supports(rate)]
    assert {125, 250, 500} <= set(rates)
    for rate in rates:
        assert CanBench(rate, crystal_mhz * 1_000_000).boot().model.bitrate == rate * 1000


@pytest.mark.parametrize(("crystal_hz", "bitrate_kbps"), [(8_000_000, 1000), (16_000_000, 333), (16, 500)])
def test_field_report_an_illegal_pair_is_refused_by_name(crystal_hz, bitrate_kbps):
    bench = CanBench()
    driver = MCP2515(bench, bench.cs, bench.interrupt, crystal_hz)
    assert not driver.supports(bitrate_kbps)
    with pytest.raises(ValueError, match=f"{crystal_hz} Hz crystal cannot make {bitrate_kbps} kbit/s"):
        driver.open(bitrate_kbps)


def test_field_report_a_crystal_other_than_the_setting_is_suggested():
    bench = CanBench()
    bench.model.crystal_hz = 8_000_000
    bench.boot().play(7, 30)
    assert bench.heard() == []
    assert "crystal" in bench.driver.problem


@pytest.mark.parametrize("call_us", [1, 15, 100])
@pytest.mark.parametrize("count", [1, 2, 3, 4, 7, 8, 12, 13, 14, 26])
def test_field_report_frames_leave_in_order(count, call_us):
    bench = CanBench(1000, tick_us=12_000).boot()
    bench.call_us = call_us
    expected = bench.play(count, 5)
    assert bench.heard() == expected
    assert bench.driver.aborted == 0


def test_frames_leave_in_order_while_others_win_arbitration():
    bench = CanBench(tick_us=8000).boot()
    noise = random.Random(9)
    for _ in range(300):
        bench.clock.call_later(noise.uniform(0, 400_000), lambda: bench.drive.transmit(0x081, bytes(8)))
    expected = bench.play(14, 50)
    assert bench.heard() == expected
    assert len(bench.inbox) == 300


@pytest.mark.parametrize(("bitrate_kbps", "rate_hz"), [(500, 400), (1000, 500)])
def test_six_axes_and_a_poll_go_back_to_back_at_the_top_rate(bitrate_kbps, rate_hz):
    bench = CanBench(bitrate_kbps, tick_us=1_000_000 // rate_hz).boot()
    bench.call_us = 7
    bench.wire.taps.append(
        lambda frame: frame.arbitration_id == 0x21A and bench.drive.transmit(0x700, bytes(8))
    )
    calls = bench.model.selections
    expected = bench.play(7, 100)
    assert bench.heard() == expected
    assert len(bench.inbox) == len(expected) // 7
    ends_us = [frame.timestamp * 1e6 for frame in bench.drive.heard[:7]]
    gaps_us = [later - earlier for earlier, later in itertools.pairwise(ends_us)]
    assert gaps_us == pytest.approx([frame_bits(8) * 1000 / bitrate_kbps] * 6)
    assert bench.model.selections - calls <= 100 * 22.5


@pytest.mark.parametrize("delay_us", [0, 300, 1500, 2500])
def test_a_frame_released_between_ticks_follows_the_others(delay_us):
    bench = CanBench().boot()
    bench.frames_per_tick = 7
    bench.run(1 + delay_us)
    bench.stage(0x220 - 7, len(bench.tick_times_us) - 1)
    bench.driver.outbox.release()
    bench.driver.pump()
    bench.run(3500 - delay_us)
    assert [place for _, place in bench.heard()] == list(range(8))


def test_a_staged_frame_waits_for_its_tick():
    bench = CanBench().boot()
    bench.run(100)
    bench.stage(0x220, 0)
    bench.run(3000)
    assert bench.heard() == []
    bench.run(1500)
    assert bench.heard() == [(0, 0)]


@pytest.mark.parametrize("call_us", [5, 15, 25, 35, 50])
def test_field_report_a_burst_arrives_in_order_and_nothing_vanishes(call_us):
    bench = CanBench(1000).boot()
    bench.call_us = call_us
    noise = random.Random(call_us)
    sent = [
        (0x181 + number % 6, bytes((number,)) + noise.randbytes(noise.randrange(3, 8)))
        for number in range(250)
    ]
    for frame in sent:
        bench.drive.transmit(*frame)
    bench.run(50_000)
    assert bench.inbox == sorted(bench.inbox, key=sent.index)
    assert len(bench.inbox) + bench.model.lost_frames == len(sent)
    assert bool(bench.driver.overflows) == bool(bench.model.lost_frames)
    assert call_us > 15 or bench.inbox == sent
    assert bench.driver.fault == 0


@pytest.mark.parametrize("flag", [0x40, 0x80])
def test_an_overflow_of_the_chip_is_counted(flag):
    bench = CanBench(options=Mcp2515Options(rollover_overflow_flag=flag)).boot()
    for number in range(3):
        bench.drive.transmit(0x700, bytes((number,)))
    bench.stall(2000)
    bench.run(4000)
    assert bench.inbox == [(0x700, b"\0"), (0x700, b"\1")]
    assert (bench.driver.overflows, bench.driver.fault) == (1, 0)


def test_field_report_an_inbox_that_nobody_reads_keeps_its_size_and_counts_the_loss():
    bench = CanBench().boot()
    bench.reads_inbox = False
    for number in range(100):
        bench.drive.transmit(0x700, bytes((number,)) * 8)
    bench.run(40_000)
    bench.read_inbox()
    assert [data[0] for _, data in bench.inbox] == list(range(31))
    assert bench.driver.overflows == 69


def test_by_default_only_standard_data_frames_arrive():
    bench = CanBench().boot()
    bench.drive.queue.append(can.Message(arbitration_id=0x700 << 18, data=b"x", is_extended_id=True))
    bench.drive.queue.append(can.Message(arbitration_id=0x701, is_remote_frame=True, is_extended_id=False))
    wanted = [(0x000, b"\1\2"), (0x080, b""), (0x181, b"123456"), (0x581, b"12345678"), (0x7FF, b"\xff")]
    for frame in wanted:
        bench.drive.transmit(*frame)
    bench.run(4000)
    assert bench.inbox == wanted


def test_a_filter_passes_replies_of_any_priority_and_spares_the_rest_an_interrupt():
    bench = CanBench(id_mask=0x1FF, id_match=0x100).boot()
    for can_id in (0x100, 0x601, 0x300, 0x101, 0x500, 0x200, 0x700):
        bench.drive.transmit(can_id, b"\1\x0e")
    reads = []
    bench.before_call = lambda frame: frame[0] & 0xF0 == 0x90 and reads.append(frame)
    bench.run(4000)
    assert [can_id for can_id, _ in bench.inbox] == [0x100, 0x300, 0x500, 0x700]
    assert len(reads) == 4
