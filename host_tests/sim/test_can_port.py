import can
import pytest

from openmbox.sim.can_port import BusPort, virtual_port
from openmbox.sim.clock import VirtualClock
from openmbox.sim.wire import CanWire, WireNode


@pytest.fixture
def adapter():
    """A port, and the bus at its far end."""
    channel = object()
    with can.Bus(channel, "virtual") as near, can.Bus(channel, "virtual") as far:
        yield BusPort(near), far


def test_staged_frames_leave_only_with_the_tick(adapter):
    port, far = adapter
    port.outbox.slots[port.outbox.claim(0x105, 2) + 1] = 0x5A
    port.pump()
    assert far.recv(0) is None
    port.start_tick()
    frame = far.recv(0)
    assert (frame.arbitration_id, frame.is_extended_id, frame.data) == (0x105, False, b"\0\x5a")


def test_foreign_frames_are_dropped_and_overflow_is_counted(adapter):
    port, far = adapter
    far.send(can.Message(arbitration_id=0x700, is_extended_id=True))
    for number in range(40):
        far.send(can.Message(arbitration_id=0x700 + number, is_extended_id=False))
    while port.pending():
        port.pump()
    assert (port.inbox.can_id(port.inbox.take()), port.overflows) == (0x700, 9)


def test_adapter_errors_become_a_fault(adapter):
    port, far = adapter
    far.send(can.Message(arbitration_id=0x40, is_error_frame=True))
    port.pump()
    assert port.fault == 4101
    port.clear_fault()
    port.bus.shutdown()
    port.outbox.claim(0x101, 8)
    port.start_tick()
    assert (port.fault, port.aborted, port.pending()) == (4102, 1, False)


def test_the_wire_paces_frames_and_stale_ones_are_given_up():
    clock = VirtualClock()
    wire, seen = CanWire(clock), []
    WireNode(wire)
    wire.taps.append(lambda frame: seen.append((frame.arbitration_id, clock.time_us)))
    port = virtual_port(wire)
    for can_id in range(1, 6):
        port.outbox.claim(can_id, 8)
    port.start_tick()
    clock.advance(600)
    port.start_tick()
    clock.advance(2000)
    port.close()
    assert seen == [(1, 270), (2, 540), (3, 810)]
    assert port.aborted == 2
