"""The frame parser, against frames that are not the awaited reply."""

import random

import pytest

from host_tests.servo.bench import make_settings
from mbox.can_queue import CanQueue
from mbox.compat import ints
from mbox.servo.canreg.jobs import READ_POSITION
from mbox.servo.canreg.link import ANSWERED, REFUSED, Link


def put(inbox, can_id, data):
    at = inbox.claim(can_id, len(data))
    inbox.slots[at : at + len(data)] = data
    inbox.release()


@pytest.mark.parametrize(
    ("can_id", "data", "outcome"),
    [
        (0x700, "020e001d12345678", ANSWERED),
        (0x100, "020e001d12345678", ANSWERED),
        (0x700, "020f001d0002", REFUSED),
        (0x700, "0200", REFUSED),
        (0x700, "010e001d12345678", 0),  # another drive
        (0x701, "020e001d12345678", 0),  # for another host
        (0x600, "020e001d12345678", 0),
        (0x700, "020e001b12345678", 0),  # another register
        (0x700, "020b001d1234", 0),
        (0x700, "020e001d1234", 0),  # cut short
        (0x700, "02", 0),
    ],
)
def test_only_the_awaited_reply_counts_and_only_once(can_id, data, outcome):
    inbox = CanQueue()
    link = Link(CanQueue(), inbox, make_settings(), ints(36, "H"))
    exchange = 1 << 8 | READ_POSITION
    link.request(exchange, 0)
    put(inbox, can_id, bytes.fromhex(data))
    assert link.receive() == (outcome and outcome | exchange)
    assert (link.first, link.second) == ((0x1234, 0x5678) if outcome == ANSWERED else (0, 0))
    put(inbox, can_id, bytes.fromhex(data))
    assert link.receive() == 0


def test_stray_frames_move_nothing(make_bench):
    bench = make_bench(axes=3).home().rise().rest()
    generator = random.Random(1)

    def babble():
        for _ in range(4):
            head = bytes([generator.randrange(5), generator.choice([0, 0x0B, 0x0E, 0x25, 0xC9, 0xD2])])
            data = (head + generator.randbytes(6))[: generator.randrange(9)]
            put(bench.port.inbox, generator.choice([0x700, 0x601, 0x602, generator.randrange(0x800)]), data)

    bench.each_tick = babble
    bench.run(2000)
    assert bench.positions == pytest.approx([10_000] * 3, abs=1)
    for drive in bench.plant.drives:
        drive.collisions = 0  # a forged reply lets the next request out early


@pytest.mark.parametrize(("cause", "fault"), [("alarm", (2510, 1)), ("silence", (1401, 3))])
def test_a_drive_that_keeps_reporting_a_fault_hides_nothing(make_bench, cause, fault):
    bench = make_bench(axes=3).home()
    bench.each_tick = lambda: put(bench.port.inbox, 0x601, b"\0\xd2")
    bench.run(100)
    if cause == "alarm":
        bench.plant.drives[0].alarm(2510)
    else:
        bench.plant.drives[2].silent = True
    assert bench.wait_for_fault() < 200
    assert bench.fault() == fault
