"""The W5500 driver against a chip that is missing, miswired or misbehaving."""

import pytest

from host_tests.chips.bench import BOX, HOST_IP, NetworkBench
from openmbox.sim.chips.w5500 import W5500Options

BREAKAGES = [("absent", True, False), ("stuck_at", 0x00, None), ("stuck_at", 0xFF, None)]


def assert_recovers(bench):
    bench.run(1_200_000)
    assert (bench.driver.status, bench.driver.problem) == (15, "")
    assert bench.ask() == [b"ping"]


@pytest.mark.parametrize("from_boot", [True, False])
@pytest.mark.parametrize(("switch", "broken", "mended"), BREAKAGES)
def test_a_silent_chip_is_named_and_retried(switch, broken, mended, from_boot):
    bench = NetworkBench() if from_boot else NetworkBench().boot()
    setattr(bench.model, switch, broken)
    bench.report_to = (HOST_IP, 9000)
    bench.run(1_500_000)
    assert bench.driver.status == 0
    assert bench.driver.problem.startswith("W5500 does not answer: check")
    assert bench.driver.resets == (not from_boot)
    bench.report_to = None
    setattr(bench.model, switch, mended)
    assert_recovers(bench)


@pytest.mark.parametrize("level", [0x00, 0xFF])
@pytest.mark.parametrize("good_calls", range(10))
def test_spi_that_sticks_during_a_receive_yields_no_false_datagram(level, good_calls):
    bench = NetworkBench().boot()
    bench.ask()
    last_good = bench.model.selections + good_calls

    def stick(_):
        bench.model.stuck_at = level if bench.model.selections > last_good else None

    bench.before_call = stick
    bench.stream([b"ping"] * 3, 1000)
    bench.run(300_000)
    assert set(bench.requests) == {b"ping"}
    assert bench.driver.status == 0


def test_a_chip_that_resets_itself_is_set_up_again_through_its_pin():
    bench = NetworkBench().boot()
    bench.ask()
    pulses = bench.model.hard_resets
    bench.model.spontaneous_reset()
    assert_recovers(bench)
    assert (bench.driver.resets, bench.model.hard_resets) == (1, pulses + 1)
    assert bench.most_calls_in_a_step <= 12


def test_a_module_with_a_slow_reset_supervisor_and_a_slow_link_comes_up():
    bench = NetworkBench(W5500Options(wake_us=560_000, link_up_us=3_000_000))
    bench.run(1_000_000)
    assert (bench.driver.status, bench.driver.problem) == (8, "")
    bench.run(1_500_000)
    assert_recovers(bench)
    assert bench.model.hard_resets == 1


@pytest.mark.parametrize("goes_to", ["lowest", "highest", "all"])
def test_a_restart_without_a_reset_wire_in_mid_stream_answers_once_each(goes_to):
    bench = NetworkBench(W5500Options(shared_port_goes_to=goes_to), reset_wired=False).boot()
    bench.stream([bytes((number,)) for number in range(200)], 2000)
    bench.run(20_000)
    bench.driver.open(bytes((192, 168, 15, 201)), 24, BOX[1], BOX[1])
    bench.run(500_000)
    assert bench.requests == sorted(set(bench.requests))
    assert bench.requests[-50:] == [bytes((number,)) for number in range(150, 200)]


def test_the_link_shows_in_the_status_and_its_loss_resets_nothing():
    bench = NetworkBench().boot()
    bench.report_to = (HOST_IP, 9000)
    bench.lan.plugged = False
    bench.run(1_000_000)
    assert (bench.driver.status, bench.driver.problem) == (8, "")
    bench.report_to = None
    bench.lan.plugged = True
    assert_recovers(bench)
    assert bench.driver.resets == 0


def test_field_report_one_send_that_never_ends_costs_only_a_reopen():
    bench = NetworkBench().boot()
    for _ in range(2):
        bench.model.sends_hang = True
        assert bench.ask() == []
        bench.model.sends_hang = False
        bench.run(400_000)
        assert bench.ask() == [b"ping"]
    assert (bench.driver.dropped, bench.driver.resets) == (2, 0)


def test_field_report_the_retry_settings_reach_the_registers_of_a_w5500():
    bench = NetworkBench().boot()
    interval_us, attempts = bench.model.arp_schedule()
    assert interval_us * attempts <= 100_000  # the chip's own default is 1.8 s


def test_field_report_sends_that_hang_until_a_reset_get_one():
    bench = NetworkBench().boot()
    bench.model.sends_hang = True
    bench.stream([b"ping"] * 100, 10_000)
    bench.run(1_100_000)
    assert_recovers(bench)
    assert bench.driver.resets == 1


@pytest.mark.parametrize("length", [0xFFFF, 1473, 200])
def test_field_report_a_nonsense_header_is_skipped(length):
    bench = NetworkBench().boot()
    bench.ask()
    socket = bench.model.sockets[0]
    at = (socket.rx_write + 6) % len(socket.rx_ring)
    bench.host.send(b"spoilt", BOX)
    socket.rx_ring[at : at + 2] = length.to_bytes(2, "big")
    bench.run(1000)
    assert bench.ask(b"next") == [b"next"]
    assert (bench.requests, bench.driver.resets) == ([b"ping", b"next"], 0)


def test_field_report_commands_that_never_finish_are_reported_and_retried():
    bench = NetworkBench()
    bench.before_call = lambda _: setattr(bench.model, "commands_hang", True)
    bench.run(1_000_000)
    assert bench.driver.status == 0
    assert bench.driver.problem.startswith("W5500 does not finish its commands")
    bench.before_call = None
    assert_recovers(bench)


@pytest.mark.parametrize("level", [0, 1])
def test_a_broken_interrupt_wire_is_named_and_the_network_stays_up(level):
    bench = NetworkBench().boot()
    bench.interrupt_stuck_at = level
    assert bench.ask(wait_us=150_000) == [b"ping"]
    assert "INTn" in bench.driver.problem
    for _ in range(10):
        assert bench.ask(wait_us=9000) == [b"ping"]
    assert not bench.driver.pending()
    assert "INTn" in bench.driver.problem
    bench.interrupt_stuck_at = None
    bench.ask()
    assert_recovers(bench)
