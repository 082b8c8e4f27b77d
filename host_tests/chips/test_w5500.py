"""The W5500 driver in service, under every answer to the data sheet's open questions."""

import itertools
import random

import pytest

from host_tests.chips.bench import BOX, HOST_IP, NetworkBench, peer
from mbox.chips.w5500 import mac_from_id
from openmbox.sim.chips.w5500 import W5500Options

ANSWERS = [
    W5500Options(*answers)
    for answers in itertools.product((False, True), ("nothing", "socket"), ("lowest", "highest", "all"))
]


@pytest.fixture(params=ANSWERS, ids=lambda options: "-".join(map(str, list(vars(options).values())[:3])))
def bench(request):
    return NetworkBench(request.param).boot()


def numbered(count, length=50):
    return [number.to_bytes(2, "big") * (length // 2) for number in range(count)]


def payloads(host):
    return [datagram.payload for datagram in host.received]


def test_unicast_and_both_broadcasts_get_one_reply_from_the_box_port(bench):
    for ip in (BOX[0], "192.168.15.255", "255.255.255.255"):
        assert bench.ask(ip.encode(), to=(ip, BOX[1]), port=50123) == [ip.encode()]
        reply = bench.host.received[0]
        assert (reply.source, reply.destination) == (BOX, (HOST_IP, 50123))
    assert bench.ask(to=("192.168.15.202", BOX[1])) == bench.ask(to=(BOX[0], 7409)) == []


def test_replies_leave_from_the_send_port():
    bench = NetworkBench(send_port=7000).boot()
    assert bench.ask() == [b"ping"]
    assert bench.host.received[0].source == (BOX[0], 7000)
    assert bench.ask(to=(BOX[0], 7000)) == []


@pytest.mark.parametrize("hears_directed", [False, True])
def test_a_host_on_another_subnet_gets_its_reply(hears_directed):
    bench = NetworkBench(W5500Options(hears_foreign_directed_broadcast=hears_directed)).boot()
    laptop = bench.lan.host("169.254.88.22", 16)
    assert bench.ask(host=laptop, to=("255.255.255.255", BOX[1]), wait_us=1000) == [b"ping"]
    assert bench.ask(host=laptop, to=("169.254.255.255", BOX[1])) == [b"ping"] * hears_directed


def test_the_reserved_bits_of_the_interrupt_mask_may_keep_their_reset_value():
    bench = NetworkBench(W5500Options(reserved_mask_bits_stay_set=True)).boot()
    assert bench.ask() == bench.ask() == [b"ping"]


def test_a_wider_subnet_is_answered_by_unicast():
    bench = NetworkBench(subnet_bits=20).boot()
    near, far = bench.lan.host("192.168.0.9", 20), bench.lan.host("192.168.16.9", 16)
    assert bench.ask(host=near) == bench.ask(host=far) == [b"ping"]
    assert near.received[0].destination[0] == near.ip
    assert far.received[0].destination[0] == "255.255.255.255"


def test_every_length_comes_back_whole_and_long_datagrams_are_cut():
    bench = NetworkBench().boot()
    noise = random.Random(1)
    for length in [*range(1, 530), 1472]:  # 150 KB, so both rings and both pointers wrap
        payload = noise.randbytes(length)
        assert bench.ask(payload, wait_us=1500) == [payload[:528]]
    assert bench.ask(b"") == []
    assert bench.requests[-1] == b""
    assert bench.ask() == [b"ping"]


def test_a_burst_during_the_first_arp_is_answered_in_order(bench):
    bench.host.arp_delay_us = 5000
    for number in range(10):
        bench.host.send(b"x" * (number + 1), BOX, 9000 + number)
    bench.run(80_000)
    assert [(len(reply.payload), reply.destination[1]) for reply in bench.host.received] == [
        (number + 1, 9000 + number) for number in range(10)
    ]


@pytest.mark.parametrize("length", [50, 528])
def test_replies_beyond_the_backlog_are_counted_and_spoil_nothing(length):
    bench = NetworkBench().boot()
    bench.host.arp_delay_us = 25_000
    sent = numbered(20, length)
    bench.stream(sent, 1000)
    bench.run(100_000)
    assert 0 < bench.driver.dropped < 20
    assert payloads(bench.host) == sent[: 20 - bench.driver.dropped]


def test_field_report_a_dead_report_host_delays_no_reply(bench):
    bench.ask()
    bench.host.received.clear()
    bench.report_to = ("192.168.15.77", 8410)
    bench.stream(numbered(130), 10_000)
    started_us = bench.clock.time_us
    bench.run(1_300_000)
    assert payloads(bench.host) == numbered(130)
    assert max(reply.time_us - started_us - 10_000 * n for n, reply in enumerate(bench.host.received)) < 400
    assert bench.driver.resets == 0 < bench.driver.dropped

    revived = bench.lan.host("192.168.15.77")
    bench.run(1_300_000)
    assert set(payloads(revived)) == {b"report"}  # none has an old payload joined to it


def test_a_chip_that_is_deaf_during_arp_still_hears_most_requests():
    bench = NetworkBench(W5500Options(deaf_during_arp="chip")).boot()
    bench.report_to = ("192.168.15.77", 8410)
    bench.stream(numbered(300), 10_000)
    bench.run(3_000_000)
    assert 300 - 4 * 10 <= len(bench.host.received) < 300  # 90 ms of ARP, at most once in 0.9 s


def test_a_report_host_that_wakes_up_is_answered_at_once(bench):
    bench.host.alive = False
    bench.report_to = (HOST_IP, 8410)
    bench.run(70_000)
    bench.host.alive = True
    assert bench.ask(wait_us=1500) == [b"ping"]


def test_a_dead_asker_and_a_closed_port_delay_nobody(bench):
    ghost, gone = bench.lan.host("192.168.15.5"), bench.lan.host("192.168.15.6")
    ghost.alive = False
    gone.closed_ports.add(8410)
    bench.ask()
    for _ in range(15):
        ghost.send(b"lost", BOX)
        gone.send(b"closed", BOX)
        assert bench.ask(wait_us=1500) == [b"ping"]
        bench.run(10_000)
    bench.run(200_000)
    ghost.alive = True
    assert bench.ask(host=ghost) == [b"ping"]
    assert (bench.driver.dropped, bench.driver.resets) == (15, 0)


def test_more_hosts_than_sockets_are_all_answered(bench):
    hosts = [bench.lan.host(f"192.168.15.{10 + number}") for number in range(9)]
    for host in hosts * 2:
        assert bench.ask(host.ip.encode(), host=host) == [host.ip.encode()]


@pytest.mark.parametrize("ip", ["192.168.15.255", "255.255.255.255"])
def test_announce_carries_broadcasts(ip):
    bench = NetworkBench().boot()
    other = bench.lan.host("192.168.15.202")
    bench.report_to = (ip, 7408)
    bench.run(40_000)
    assert payloads(bench.host) == payloads(other) == [b"report"] * 10


def test_a_replaced_pc_with_the_same_address_is_found_again():
    bench = NetworkBench().boot()
    bench.ask()
    replacement = bench.lan.host(HOST_IP)
    answered = [bench.ask(host=replacement, wait_us=500_000) == [b"ping"] for _ in range(24)]
    assert not answered[0]
    assert all(answered[21:])


def test_what_arrives_during_a_flash_write_is_kept(bench):
    bench.stream(numbered(40), 10_000)
    bench.stall(400_000)
    bench.run(100_000)
    assert payloads(bench.host) == numbered(40)


def test_field_report_a_flood_loses_datagrams_but_never_framing():
    bench = NetworkBench().boot()
    bench.ask()
    bench.requests.clear()
    bench.bytewise = True  # datagrams land between the bytes of a pointer
    noise = random.Random(5)
    sent = [number.to_bytes(2, "big") + noise.randbytes(noise.randrange(120)) for number in range(3000)]
    bench.stream(sent, 100)
    bench.run(350_000)
    assert 500 < len(bench.requests) == len(sent) - bench.model.overflows < len(sent)
    assert bench.requests == [
        sent[number] for number in sorted({int.from_bytes(r[:2]) for r in bench.requests})
    ]
    assert bench.driver.resets == 0


@pytest.mark.parametrize("after_byte", range(3, 9))
def test_a_datagram_that_lands_between_the_bytes_of_a_pointer_spoils_nothing(after_byte):
    bench = NetworkBench(W5500Options(first_pointer=0)).boot()
    bench.ask(b"12345678")  # the pointers stand at 0x0010
    bench.bytewise = True
    early, late = b"e" * 200, b"l" * 100  # Sn_RX_WR goes to 0x00E0, then 0x014C

    def send_during_the_read(_):
        bench.before_call = None
        delay_us = bench.call_us + (after_byte + 0.5) * bench.byte_us
        bench.clock.call_later(delay_us, lambda: bench.host.send(late, BOX))

    bench.before_call = send_during_the_read
    assert bench.ask(early) == [early, late]


def test_no_datagram_is_left_unnoticed_whenever_it_arrives():
    bench = NetworkBench().boot()
    bench.ask()
    bench.bytewise = True
    for gap_us in range(0, 300, 1):
        bench.requests.clear()
        bench.stream([b"first", b"second"], gap_us * 0.6)
        bench.run(1500)
        assert bench.requests == [b"first", b"second"]


def test_field_report_a_datagram_and_its_reply_take_ten_spi_calls_and_idling_almost_none():
    bench = NetworkBench().boot()
    bench.ask()
    before = bench.model.selections
    bench.run(1_000_000)
    idle_calls = bench.model.selections - before
    bench.stream(numbered(100), 10_000)
    bench.run(1_000_000)
    assert idle_calls <= 40
    assert bench.model.selections - before - 2 * idle_calls <= 100 * 10


def test_unsendable_datagrams_are_counted():
    bench = NetworkBench().boot()
    for length, port in ((0, 8410), (529, 8410), (4, 0)):
        bench.driver.send(length, peer(HOST_IP, port))
    bench.run(10_000)
    assert (bench.driver.dropped, bench.host.received) == (3, [])


def test_mac_addresses_are_local_unicast_and_differ_between_boards():
    ids = [bytes((0xE6, 0x61, 0x41, 0x04, 0x03, 0x2B, high, low)) for high in range(16) for low in range(256)]
    ids += [bytes((first, 1, 2, 3, 4, 5)) for first in range(256)]
    macs = {mac_from_id(unique_id) for unique_id in ids}
    assert len(macs) == len(ids)
    assert all(len(mac) == 6 and mac[0] & 3 == 2 for mac in macs)
