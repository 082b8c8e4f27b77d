"""The models refuse what the real parts would, and show the traps that the drivers must avoid."""

import pytest

from host_tests.chips.bench import BOX, CanBench, NetworkBench
from openmbox.sim.chips.spi_device import ChipMisuse
from openmbox.sim.chips.w5500 import W5500Options


def spi(model, *frames):
    for frame in frames:
        model.select()
        answer = model.exchange(bytes.fromhex(frame))
        model.deselect()
    return answer


def test_the_mcp2515_sends_the_highest_buffer_first():
    bench = CanBench().boot()
    spi(bench.model, "40 2000 0000 00", "42 2020 0000 00", "44 2040 0000 00", "87")
    bench.stall(1000)
    assert [frame.arbitration_id for frame in bench.drive.heard] == [0x102, 0x101, 0x100]


def test_an_unacknowledged_mcp2515_stays_error_passive_and_sends_on_reconnection():
    bench = CanBench().boot()
    bench.model.plugged = False
    spi(bench.model, "40 2000 0000 00", "81")
    bench.stall(50_000)
    assert spi(bench.model, "03 1c 00")[2] == 128
    assert spi(bench.model, "03 2d 00")[2] == 0x15
    bench.model.plugged = True
    bench.stall(1000)
    assert len(bench.drive.heard) == 1


@pytest.mark.parametrize(
    ("frames", "reason"),
    [
        (["02 2a 01"], "configuration mode"),
        (["81", "40 20"], "in use"),
        (["02 30 08"], "erratum 5"),
        (["05 31 01 01"], "BIT MODIFY"),
        (["c0", "02 28 808000", "02 0f 00"], "illegal bit timing"),
    ],
)
def test_the_mcp2515_refuses_misuse(frames, reason):
    with pytest.raises(ChipMisuse, match=reason):
        spi(CanBench().boot().model, *frames)


def open_socket(options=None):
    """Socket 0 on port 7408, addressed to port 8410 of 192.168.15.77."""
    bench = NetworkBench(options)
    bench.stall(30_000)
    spi(bench.model, "0005 04 ffffff00 020000000001 c0a80fc9", "0004 0c 1cf0", "0000 0c 02 01")
    spi(bench.model, "000c 0c c0a80f4d 20da")
    return bench


def test_the_w5500_stores_a_datagram_behind_its_header():
    bench = open_socket()
    bench.host.send(b"abc", BOX)
    assert spi(bench.model, "0026 08 0000")[3:] == b"\0\x0b"
    assert spi(bench.model, "ffc0 18" + "00" * 11)[3:].hex() == "c0a80f65" + "20da" + "0003" + "616263"


@pytest.mark.parametrize(("keeps", "expected"), [(False, b"b"), (True, b"ab")])
def test_a_send_to_a_dead_host_takes_1800_ms_and_may_leave_its_payload(keeps, expected):
    bench = open_socket(W5500Options(keeps_payload_after_timeout=keeps))
    spi(bench.model, "ffc0 14 6162", "0024 0c ffc1", "0001 0c 20")
    bench.stall(1_799_000)
    assert spi(bench.model, "0002 08 00")[3] == 0
    bench.stall(2000)
    assert spi(bench.model, "0002 08 00")[3] == 0x08
    host = bench.lan.host("192.168.15.77")
    spi(bench.model, "0024 0c ffc2", "0001 0c 20")
    bench.stall(1000)
    assert [datagram.payload for datagram in host.received] == [expected]


@pytest.mark.parametrize(
    ("frames", "reason"),
    [
        (["0017 04 07d0"], "read-only"),  # where the W5100 has its retry time
        (["0024 0c ffc1", "0001 0c 20", "0001 0c 20"], "before the last one ended"),
        (["0024 0c ffc1", "0001 0c 20", "ffc0 14 00"], "not been sent"),
        (["0028 0c ffc1", "0001 0c 40"], "past Sn_RX_WR"),
        (["001e 0c 04", "0001 0c 01"], "do not fit"),
    ],
)
def test_the_w5500_refuses_misuse(frames, reason):
    with pytest.raises(ChipMisuse, match=reason):
        spi(open_socket().model, *frames)
