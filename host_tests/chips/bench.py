"""Each driver joined to its chip model, under a loop that calls it as the controller does."""

from mbox.can_queue import DATA_AT, LENGTH_AT
from mbox.chips.mcp2515 import MCP2515
from mbox.chips.w5500 import W5500, mac_from_id
from openmbox.sim.chips.lan import Lan
from openmbox.sim.chips.mcp2515 import Mcp2515Model
from openmbox.sim.chips.w5500 import W5500Model
from openmbox.sim.clock import VirtualClock
from openmbox.sim.wire import CanWire, WireNode

BOX = ("192.168.15.201", 7408)
HOST_IP = "192.168.15.101"


def peer(ip, port):
    return bytearray(int(part) for part in ip.split(".")) + port.to_bytes(2, "big")


class Bench:
    """It is also the driver's SPI bus. Transfers take time, so the world moves on during them."""

    def __init__(self, clock, model, byte_us, tick_us):
        self.clock = clock
        self.model = model
        self.byte_us = byte_us
        self.call_us = 15
        self.tick_us = tick_us
        self.bytewise = False
        self.interrupt_stuck_at = None
        self.before_call = None
        self.most_calls_in_a_step = 0
        self._next_tick_us = 0
        self._service_due = False

    def cs(self, level):
        self.model.deselect() if level else self.model.select()

    def interrupt(self):
        return self.model.interrupt_level if self.interrupt_stuck_at is None else self.interrupt_stuck_at

    def write(self, data):
        self.write_readinto(data, bytearray(len(data)))

    def write_readinto(self, data, answer):
        if self.before_call:
            self.before_call(bytes(data))
        self.clock.advance(self.call_us)
        if self.bytewise:
            for index, byte in enumerate(bytes(data)):
                answer[index] = self.model.xfer(byte)
                self.clock.advance(self.byte_us)
        else:
            answer[:] = self.model.exchange(bytes(data))
            self.clock.advance(self.byte_us * len(data))

    def run(self, duration_us):
        end_us = self.clock.time_us + duration_us
        while self.clock.time_us < end_us:
            calls = self.model.selections
            if self.clock.time_us >= self._next_tick_us:
                self._next_tick_us = max(self._next_tick_us + self.tick_us, self.clock.time_us)
                self._service_due = True
                self.tick()
            elif self.driver.pending() and not (self._service_due and self.takes_turns):
                self.work()
                self.clock.advance(20)
            elif self._service_due:
                self._service_due = False
                self.driver.service(self.tick_us)
            else:
                self.clock.advance_to(min(end_us, self._next_tick_us, self.clock.next_event_us()))
            self.most_calls_in_a_step = max(self.most_calls_in_a_step, self.model.selections - calls)

    def stall(self, duration_us):
        self.clock.advance(duration_us)
        self._next_tick_us = self.clock.time_us


class NetworkBench(Bench):
    """An echo server, which also sends a report to `report_to` at every tick."""

    takes_turns = True

    def __init__(self, options=None, send_port=BOX[1], subnet_bits=24, reset_wired=True):
        clock = VirtualClock()
        self.lan = Lan(clock)
        super().__init__(clock, W5500Model(clock, self.lan, options), byte_us=0.4, tick_us=4000)
        self.host = self.lan.host(HOST_IP, subnet_bits)
        self.requests = []
        self.report_to = None
        reset = self.model.set_reset if reset_wired else lambda level: None
        self.driver = W5500(self, self.cs, reset, self.interrupt, mac_from_id(b"bench"))
        self.driver.open(peer(*BOX)[:4], subnet_bits, BOX[1], send_port)

    def boot(self):
        self.run(300_000)
        assert (self.driver.status, self.driver.problem) == (15, "")
        return self

    def tick(self):
        if self.report_to:
            self.driver.reply[:6] = b"report"
            self.driver.announce(6, peer(*self.report_to))

    def work(self):
        length = self.driver.receive()
        if length >= 0:
            self.requests.append(bytes(self.driver.request[:length]))
            self.driver.reply[:length] = self.requests[-1]
            self.driver.send(length, bytearray(self.driver.sender))

    def ask(self, payload=b"ping", host=None, to=BOX, port=8410, wait_us=10_000):
        """The payloads that come back to the host within the wait."""
        host = host or self.host
        host.received.clear()
        host.send(payload, to, port)
        self.run(wait_us)
        return [datagram.payload for datagram in host.received]

    def stream(self, payloads, gap_us, host=None):
        for index, payload in enumerate(payloads):
            self.clock.call_later(index * gap_us, lambda data=payload: (host or self.host).send(data, BOX))


class Listener(WireNode):
    """A drive that only acknowledges, and sends what a test gives it."""

    def __init__(self, wire):
        super().__init__(wire)
        self.heard = []

    def received(self, frame):
        self.heard.append(frame)


class CanBench(Bench):
    """Sends `frames_per_tick` frames with falling identifiers. Their data is the tick's number."""

    takes_turns = False

    def __init__(self, bitrate_kbps=500, crystal_hz=16_000_000, tick_us=4000, options=None, **filters):
        clock = VirtualClock()
        self.wire = CanWire(clock, bitrate_kbps * 1000)
        super().__init__(clock, Mcp2515Model(self.wire, crystal_hz, options), byte_us=1.2, tick_us=tick_us)
        self.drive = Listener(self.wire)
        self.frames_per_tick = 0
        self.tick_times_us = []
        self.inbox = []
        self.reads_inbox = True
        self.driver = MCP2515(self, self.cs, self.interrupt, crystal_hz)
        self.driver.open(bitrate_kbps, **filters)

    def boot(self):
        self.run(20 * self.tick_us)
        self.run(self._next_tick_us - self.clock.time_us)  # tests count their time from a tick
        assert (self.driver.fault, self.driver.problem) == (0, "")
        return self

    def stage(self, can_id, number):
        outbox = self.driver.outbox
        at = outbox.claim(can_id, 8)
        outbox.slots[at : at + 8] = number.to_bytes(8, "big")

    def tick(self):
        for index in range(self.frames_per_tick):
            self.stage(0x220 - index, len(self.tick_times_us))
        self.tick_times_us.append(self.clock.time_us)
        self.driver.start_tick()

    def work(self):
        self.driver.pump()
        if self.reads_inbox:
            self.read_inbox()

    def read_inbox(self):
        inbox = self.driver.inbox
        while (slot := inbox.take()) >= 0:
            data = inbox.slots[slot + DATA_AT : slot + DATA_AT + inbox.slots[slot + LENGTH_AT]]
            self.inbox.append((inbox.can_id(slot), bytes(data)))

    def heard(self):
        """What the drive heard, as (tick, place in the tick)."""
        return [
            (int.from_bytes(frame.data, "big"), 0x220 - frame.arbitration_id) for frame in self.drive.heard
        ]

    def play(self, frames_per_tick, ticks):
        """Returns what a perfect bus would have carried."""
        self.frames_per_tick = frames_per_tick
        first = len(self.tick_times_us)
        self.run(ticks * self.tick_us)
        self.frames_per_tick = 0
        last = len(self.tick_times_us)
        self.run(self.tick_us)
        return [(tick, place) for tick in range(first, last) for place in range(frames_per_tick)]

    def oldest_frame_us(self):
        """The longest time from a frame's tick to its end on the wire."""
        ticks = [tick for tick, _ in self.heard()]
        return max(
            frame.timestamp * 1e6 - self.tick_times_us[tick]
            for frame, tick in zip(self.drive.heard, ticks, strict=True)
        )
