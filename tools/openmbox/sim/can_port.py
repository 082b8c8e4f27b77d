"""The firmware's CAN port on python-can: a real adapter, or a `virtual` bus joined to a simulated cable."""

import contextlib

import can

from mbox import faults
from mbox.can_queue import DATA_AT, LENGTH_AT, CanQueue
from openmbox.sim.wire import CanWire, WireNode

_BUS_OFF_CLASS = 0x40  # in the identifier of a SocketCAN error frame
_ADAPTER_ERRORS = (can.CanError, OSError)


class BusPort:
    """Implements mbox.ports.CanPort. The bus is already open at its bit rate; its errors become `fault`."""

    def __init__(self, bus: can.BusABC) -> None:
        self.bus = bus
        self.outbox = CanQueue()
        self.inbox = CanQueue()
        self.fault = 0
        self.transmit_errors = self.receive_errors = self.overflows = self.aborted = 0
        self._arrival: can.Message | None = None

    def open(self, bitrate_kbps: int) -> None:
        if not self.supports(bitrate_kbps):
            raise ValueError(f"CAN runs at 1 to 1000 kbit/s, not {bitrate_kbps}")

    def supports(self, bitrate_kbps: int) -> bool:
        return 1 <= bitrate_kbps <= 1000

    def start_tick(self) -> None:
        self._count_aborted(self.outbox.drop_released())
        self.outbox.release()
        self._send_released()

    def pending(self) -> bool:
        if self._arrival is None:
            self._arrival = self._receive()
        return self._arrival is not None or self.outbox.tail != self.outbox.released

    def pump(self) -> None:
        self._send_released()
        for _ in range(16):  # a flooded bus must not hold up the loop
            frame, self._arrival = self._arrival or self._receive(), None
            if frame is None:
                return
            self._accept(frame)

    def service(self, elapsed_us: int) -> None:
        """An adapter looks after itself."""

    def clear_fault(self) -> None:
        """A cause that is still there shows again with the next frame."""
        self.fault = 0

    def close(self) -> None:
        self.bus.shutdown()

    def _count_aborted(self, count: int) -> None:
        self.aborted = (self.aborted + count) & 0xFFFF

    def _send_released(self) -> None:
        slots = self.outbox.slots
        while (slot := self.outbox.take()) >= 0:
            data = slots[slot + DATA_AT : slot + DATA_AT + slots[slot + LENGTH_AT]]
            try:
                self._send(
                    can.Message(arbitration_id=self.outbox.can_id(slot), data=data, is_extended_id=False)
                )
            except _ADAPTER_ERRORS:
                self.fault = self.fault or faults.CAN_CHIP
                self.transmit_errors = min(255, self.transmit_errors + 1)
                self._count_aborted(1 + self.outbox.drop_released())
                with contextlib.suppress(NotImplementedError, *_ADAPTER_ERRORS):
                    self.bus.flush_tx_buffer()  # stale setpoints must not leave when the bus recovers

    def _send(self, frame: can.Message) -> None:
        # Some serial adapters take a timeout of zero as leave to write part of a frame.
        self.bus.send(frame, timeout=0.002)

    def _receive(self) -> can.Message | None:
        try:
            return self.bus.recv(0)
        except _ADAPTER_ERRORS:
            self.fault = self.fault or faults.CAN_CHIP
            return None

    def _accept(self, frame: can.Message) -> None:
        if frame.is_error_frame:
            self.receive_errors = min(255, self.receive_errors + 1)
            if frame.arbitration_id & _BUS_OFF_CLASS:
                self.fault = self.fault or faults.CAN_BUS_OFF
        elif frame.is_rx and not (frame.is_extended_id or frame.is_remote_frame or len(frame.data) > 8):
            data_at = self.inbox.claim(frame.arbitration_id, len(frame.data))
            if data_at < 0:
                self.overflows = (self.overflows + 1) & 0xFFFF
            else:
                self.inbox.slots[data_at : data_at + len(frame.data)] = frame.data
                self.inbox.release()


class _Bridge(WireNode):
    """The far end of the virtual bus: the controller's transceiver on the cable."""

    def __init__(self, wire: CanWire, bus: can.BusABC) -> None:
        super().__init__(wire)
        self.bus = bus
        self.unread = 0
        self._on_wire: can.Message | None = None

    def collect(self) -> None:
        if (frame := self.bus.recv(0)) is not None:
            self.queue.append(frame)
            self.wire.wake()

    def abort(self) -> int:
        """Drop what is waiting and return how much. A frame on the wire ends, but is not repeated."""
        count = sum(frame is not self._on_wire for frame in self.queue)
        self.queue.clear()
        return count

    def began(self, frame: can.Message) -> None:
        self._on_wire = frame

    def received(self, frame: can.Message) -> None:
        self.bus.send(frame)
        self.unread += 1


class VirtualPort(BusPort):
    """`node` is its station on the cable: set `node.plugged` to unplug the controller."""

    def __init__(self, wire: CanWire) -> None:
        channel = object()
        super().__init__(can.Bus(channel, "virtual", ignore_config=True))  # type: ignore[arg-type]
        self.node = _Bridge(wire, can.Bus(channel, "virtual", ignore_config=True))  # type: ignore[arg-type]

    def open(self, bitrate_kbps: int) -> None:
        super().open(bitrate_kbps)
        self.node.bitrate = bitrate_kbps * 1000

    def start_tick(self) -> None:
        if self.node.queue:
            self._count_aborted(self.node.abort())
        super().start_tick()

    def pending(self) -> bool:
        return self.node.unread > 0 or self.outbox.tail != self.outbox.released

    def close(self) -> None:
        """Leave the cable, which another port may then join."""
        if self.node in self.node.wire.nodes:
            self.node.wire.nodes.remove(self.node)
        self.node.bus.shutdown()
        super().close()

    def _send(self, frame: can.Message) -> None:
        super()._send(frame)
        self.node.collect()

    def _receive(self) -> can.Message | None:
        if not self.node.unread:
            return None
        self.node.unread -= 1
        return super()._receive()


def virtual_port(wire: CanWire) -> VirtualPort:
    """Join the controller to a simulated cable, through a python-can `virtual` bus of its own."""
    return VirtualPort(wire)
