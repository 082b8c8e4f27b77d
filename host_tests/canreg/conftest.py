from collections import deque
from copy import copy

import can
import pytest

from openmbox.sim.clock import VirtualClock
from openmbox.sim.plant import DriveVariant, Plant
from openmbox.sim.wire import WireNode


class Adapter(can.BusABC):
    """A CAN adapter with uncoupled motors behind it. Waiting for a frame moves the virtual clock."""

    def __init__(self, variant, axes):
        super().__init__(channel=None)
        self.clock = VirtualClock()
        self.plant = Plant(self.clock, axes, variant=variant, rotary_axes=0xFFF)
        self.drive = self.plant.drives[0]
        self.drive.cylinder.weight_permille = 200  # friction, so that the load differs from the speed
        self.arrivals = deque()
        self.node = WireNode(self.plant.wire)
        self.node.received = lambda frame: self.arrivals.append(copy(frame))

    def now(self):
        return self.clock.time_us / 1e6

    def send(self, msg, timeout=None):
        self.node.transmit(msg.arbitration_id, msg.data)

    def recv(self, timeout=None):
        end_us = self.clock.time_us + timeout * 1e6 + 1
        while not self.arrivals and self.clock.time_us < end_us:
            self.clock.advance_to(min(end_us, self.clock.next_event_us()))
        return self.arrivals.popleft() if self.arrivals else None


@pytest.fixture
def make_adapter():
    adapters = []

    def make(variant=None, axes=1):
        adapters.append(Adapter(variant or DriveVariant(), axes))
        return adapters[-1]

    yield make
    for adapter in adapters:
        adapter.shutdown()
