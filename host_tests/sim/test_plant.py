"""The simulated cylinder against physics, and the simulated drive against the protocol."""

import math
import random

import pytest

from openmbox.sim.clock import VirtualClock
from openmbox.sim.cylinder import Cylinder
from openmbox.sim.plant import DriveVariant, Plant
from openmbox.sim.wire import WireNode


def test_a_small_step_is_followed_with_a_first_order_lag():
    clock = VirtualClock()
    cylinder = Cylinder(clock, 1000)
    cylinder.hold()
    cylinder.move_to(2000, 1e12)
    clock.advance(8000)
    assert cylinder.position == pytest.approx(2000 - 1000 / math.e, abs=1)


def test_a_large_step_goes_at_top_speed_as_far_as_the_stop():
    clock = VirtualClock()
    cylinder = Cylinder(clock)
    cylinder.hold()
    cylinder.move_to(900_000, 1e12)
    clock.advance(1e6)
    assert cylinder.position == pytest.approx(600_000, abs=1)  # 3600 rpm
    clock.advance(1e6)
    assert (cylinder.position, cylinder.speed, cylinder.load_permille) == (800_000, 0, 3000)


def test_reading_a_cylinder_often_does_not_change_its_path():
    clock, generator = VirtualClock(), random.Random(3)
    watched, lazy = Cylinder(clock, 400_000), Cylinder(clock, 400_000)
    watched.hold()
    lazy.hold()
    for _ in range(100):
        goal, speed = generator.uniform(390_000, 410_000), generator.uniform(1e4, 6e5)
        watched.move_to(goal, speed)
        lazy.move_to(goal, speed)
        for _ in range(generator.randrange(1, 300)):
            clock.advance(100)
            position = watched.position
        assert lazy.position == pytest.approx(position, abs=1)


class Host(WireNode):
    def __init__(self, **switches):
        self.plant = Plant(VirtualClock(), axes=1, variant=DriveVariant(**switches))
        self.drive = self.plant.drives[0]
        super().__init__(self.plant.wire)

    def received(self, frame):
        self.heard.append(f"{frame.arbitration_id:03x}: {frame.data.hex()}")

    def ask(self, *requests):
        for request in requests:
            self.heard = []
            self.transmit(0x101, bytes.fromhex(request))
            self.wire.clock.advance(2000)
        return self.heard


@pytest.mark.parametrize(
    ("switches", "request_", "replies"),
    [
        ({}, "00 0d 001d", ["700: 010e001d56781234"]),
        ({}, "00 0d 001d 00000000", ["700: 010e001d56781234"]),
        ({"low_word_first": False, "reply_priority": 1}, "00 0d 001d", ["300: 010e001d12345678"]),
        ({"padded": True}, "00 14 0000", ["700: 0115000000030000"]),
        ({}, "00 0d 001d 00", ["700: 010f001d0001"]),
        ({}, "00 24 01ff 0001", ["700: 012601ff0002"]),
        ({}, "00 24 0010 0002", ["700: 012600100003"]),
        ({}, "00 3c 0064 0000c350", ["700: 013e00640003"]),  # not enabled
        ({}, "00 5a 0064 0000c350", []),
        ({"quiet_position": "refused"}, "00 5a 0064 0000c350", ["700: 0100005a"]),
    ],
)
def test_the_drive_answers_and_refuses(switches, request_, replies):
    host = Host(**switches)
    host.drive.set_encoder(0x12345678)
    assert host.ask(request_) == replies
    assert not host.drive.commands


@pytest.mark.parametrize(("mode", "takes_ms"), [(4, 100), (6, 300)])
def test_the_argument_is_a_time_or_a_speed(mode, takes_ms):
    host = Host()
    host.drive.set_encoder(45_000)
    host.ask(f"00 24 0003 000{mode}", "00 24 0010 0001", "00 3c 0064 0000c350")
    (command,) = host.drive.commands
    assert command.position == 15_000
    host.wire.clock.advance_to(command.time_us + takes_ms * 500)
    assert host.drive.cylinder.reference == pytest.approx(12_500)


def test_a_restart_loses_torque_and_unsaved_values():
    host = Host()
    host.ask("00 1e 0003 0002", "00 24 0010 0001")
    assert host.drive.cylinder.powered
    host.drive.restart(boot_ms=3)
    assert host.ask("00 14 0003") == []
    host.wire.clock.advance(5000)
    assert host.ask("00 14 0003") == ["700: 011500030002"]
    assert not host.drive.cylinder.powered
