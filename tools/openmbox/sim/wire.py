"""A CAN cable: one frame at a time, lowest identifier first, each taking its real time."""

from collections import deque
from collections.abc import Callable

import can

from openmbox.sim.clock import VirtualClock


def frame_bits(length: int) -> int:
    """An 11-bit data frame and the gap after it, with worst-case bit stuffing."""
    return 55 + 10 * length


class WireNode:
    """A station. By default it sends from a queue, and repeats a frame until it is acknowledged."""

    def __init__(self, wire: "CanWire") -> None:
        self.wire = wire
        self.bitrate = wire.bitrate
        self.plugged = True  # false: it neither hears nor is heard
        self.queue: deque[can.Message] = deque()
        wire.nodes.append(self)

    def transmit(self, can_id: int, data: bytes) -> None:
        self.queue.append(can.Message(arbitration_id=can_id, data=data, is_extended_id=False))
        self.wire.wake()

    def offer(self) -> can.Message | None:
        """The frame that this node would send now. Call `wire.wake()` when there is a new one."""
        return self.queue[0] if self.queue else None

    def began(self, frame: can.Message) -> None:
        """The offered frame won arbitration and is on the wire."""

    def finished(self, frame: can.Message, acknowledged: bool) -> None:
        if acknowledged and self.queue and self.queue[0] is frame:
            self.queue.popleft()

    def listening(self) -> bool:
        """Whether this node receives and acknowledges frames."""
        return True

    def received(self, frame: can.Message) -> None:
        """Another node's frame has ended."""


class CanWire:
    def __init__(self, clock: VirtualClock, bitrate: int = 500_000) -> None:
        self.clock = clock
        self.bitrate = bitrate
        self.nodes: list[WireNode] = []
        self.taps: list[Callable[[can.Message], None]] = []  # each sees every acknowledged frame
        self.busy_us = 0.0
        self._busy = False

    def wake(self) -> None:
        if not self._busy:
            self._busy = True
            self.clock.call_later(0, self._arbitrate)

    def _arbitrate(self) -> None:
        offers = [(frame, node) for node in self.nodes if (frame := node.offer()) is not None]
        if not offers:
            self._busy = False
            return
        # An unplugged node is alone on its stub of cable, so it never holds up the others.
        frame, sender = min(offers, key=lambda offer: (not offer[1].plugged, offer[0].arbitration_id))
        duration_us = frame_bits(frame.dlc) * 1e6 / sender.bitrate
        sender.began(frame)
        self.clock.call_later(duration_us, lambda: self._deliver(frame, sender, duration_us))

    def _deliver(self, frame: can.Message, sender: WireNode, duration_us: float) -> None:
        hearers = [
            node
            for node in self.nodes
            if sender.plugged
            and node.plugged
            and node is not sender
            and node.bitrate == sender.bitrate
            and node.listening()
        ]
        sender.finished(frame, bool(hearers))
        if hearers:
            self.busy_us += duration_us
            frame.timestamp = self.clock.time_us / 1e6
            for tap in self.taps:
                tap(frame)
            for node in hearers:
                node.received(frame)
        self._arbitrate()
