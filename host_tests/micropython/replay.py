"""Runs the controller against a script, on MicroPython or CPython, and digests what it does each tick.

The script is a run of records: kind (0 tick ends, 1 CAN frame, 2 datagram), length, content.
"""

from mbox.can_queue import DATA_AT, ID_AT, LENGTH_AT, CanQueue
from mbox.compat import copy_bytes, ints, micropython, ticks_add
from mbox.controller import Controller
from mbox.registers.bank import FN, Registers

TICK, FRAME, DATAGRAM = 0, 1, 2
PRIME = 4194301


class Script:
    """Also the clock and the storage."""

    def __init__(self, records, tick_count):
        self.records = records
        self.at = self.ticks = self.digest = 0
        self.digests = ints(tick_count)
        self.time_us = 0x3FFFFFFF - 500_000

    def now_us(self):
        return self.time_us

    def idle(self, duration_us):
        self.time_us = ticks_add(self.time_us, duration_us)

    def read(self):
        return None

    def next_is(self, kind):
        return self.records[self.at] == kind

    def take(self, into, into_at, skip=0):
        length = self.records[self.at + 1]
        copy_bytes(into, into_at, self.records, self.at + 2 + skip, length - skip)
        self.at += 2 + length
        return length

    def absorb(self, content, start, end):
        digest = self.digest
        for index in range(start, end):
            digest = (digest * 251 + content[index]) % PRIME
        self.digest = digest


class Port:
    def __init__(self, script):
        self.script = script

    def open(self, *settings):
        pass

    def service(self, elapsed_us):
        pass


class Network(Port):
    mac = b"\x02\x00\x00\x00\x00\x01"
    status = 15
    resets = dropped = 0

    def __init__(self, script):
        super().__init__(script)
        self.request = bytearray(528)
        self.reply = bytearray(528)
        self.sender = bytearray(b"\x7f\x00\x00\x01\xc3\x50")

    def pending(self):
        return self.script.next_is(DATAGRAM)

    def receive(self):
        return self.script.take(self.request, 0)

    def send(self, length, peer):
        self.script.absorb(self.reply, 0, length)

    announce = send


class Can(Port):
    fault = transmit_errors = receive_errors = overflows = aborted = 0

    def __init__(self, script):
        super().__init__(script)
        self.outbox = CanQueue()
        self.inbox = CanQueue()

    def supports(self, bitrate_kbps):
        return True

    def pending(self):
        return False

    def clear_fault(self):
        pass

    pump = clear_fault

    def start_tick(self):
        script, outbox = self.script, self.outbox
        outbox.release()
        while outbox.tail != outbox.released:
            slot = outbox.take()
            script.absorb(outbox.slots, slot + ID_AT, slot + DATA_AT + outbox.slots[slot + LENGTH_AT])
        script.at += 2
        while script.next_is(FRAME):
            records, at = script.records, script.at
            data_at = self.inbox.claim(records[at + 2] << 8 | records[at + 3], records[at + 1] - 2)
            script.take(self.inbox.slots, data_at, 2)
            self.inbox.release()
        script.digests[script.ticks] = script.digest
        script.ticks += 1


def play(script, parameters, can=None):
    registers = Registers(script)
    for address, value in parameters:
        assert registers.set(FN, address, value) == 0
    controller = Controller(script, Network(script), can or Can(script), registers)
    timeline = controller.supervisor.timeline
    watched = (timeline.path.position, timeline.horizon.lowest, timeline.horizon.highest)
    seen = 0
    micropython.heap_lock()
    try:
        while script.ticks < len(script.digests):
            controller.step_or_idle()
            if script.ticks != seen:
                # The limiter would hide a wrong target that is far away.
                seen = script.ticks
                for values in watched:
                    script.digest = (script.digest * 3 + values[0] % 65521 + values[2] % 65521) % PRIME
    finally:
        micropython.heap_unlock()
    return controller
