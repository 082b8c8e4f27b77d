"""CanReg frames in and out of the CAN queues.

Every drive replies under the same identifier, and two replies begun together would destroy each
other. So one request is out at a time, and the setpoints of a tick ask for no reply.
An exchange is a number: axis << 8 | job.
"""

from mbox.can_queue import CanQueue
from mbox.compat import Ints, const, micropython, ptr8, ptr16, ptr32
from mbox.servo.canreg.jobs import REQUESTS
from mbox.settings import Settings

ANSWERED = const(1 << 16)
REFUSED = const(2 << 16)
REPORTED = const(4 << 16)  # a fault report came, from the node in `reporter`
FRAME_BITS = const(135)  # eight bytes, with worst-case stuffing

# The slot layout of mbox.can_queue, as constants that viper can inline.
_SLOT_BYTES = const(16)
_ID_AT = const(1)
_LENGTH_AT = const(5)
_DATA_AT = const(6)

_TO_DRIVE = const(0x100)
_TO_HOST = const(0x100)  # without the priority bits
_READ_TWO = const(0x0D)
_FIRST_WRITE = const(0x1E)
_POSITION = const(0x3C)
_QUIET_POSITION = const(0x5A)
_FAULT_REPORT = const(0xD2)

_SLOWEST_RPM = const(30)  # mode 6: a drive that is behind must still arrive
_FASTEST_RPM = const(6000)


class Link:
    def __init__(self, outbox: CanQueue, inbox: CanQueue, settings: Settings, target: Ints) -> None:
        self.first = self.second = 0  # the values in the last reply
        self.reporter = 0
        self.awaited = -1  # the exchange whose request is out, or -1
        self.ticks_waited = 0  # for the user to count; each request zeroes it
        self._in = (inbox, inbox.slots, inbox.mask)
        self._expected = 0  # node << 22 | function << 14 | the low bits of the address
        self._period_us = settings.period_us
        # Step to rpm, times 1024, and a sixteenth faster so that a lost frame is made up. 0 in mode 4.
        self._rpm_scale = 6000 * 1088 // settings.period_us if settings.canreg_speed_argument else 0
        self._out = (outbox, outbox.slots, settings.node, target, outbox.claim)
        self._streaming = (outbox.mask, self._rpm_scale, self.argument(0, 1))

    def argument(self, pulses: int, ticks: int) -> int:
        """The argument of a position command that is to cover `pulses` in `ticks`."""
        if not self._rpm_scale:
            return (ticks * self._period_us + 999) // 1000
        return min(_FASTEST_RPM, max(_SLOWEST_RPM, min(pulses // ticks, 0xFFFF) * self._rpm_scale >> 10))

    @micropython.viper
    def request(self, exchange: int, value: int) -> int:
        """Stage a request, and return the bus bits of the exchange.

        A position command takes the axis's target, and `value` as its argument.
        """
        _, frames, nodes, target_halves, claim = self._out
        axis = exchange >> 8
        row = 3 * (exchange & 0xFF)
        requests = ptr16(REQUESTS)
        function = requests[row]
        address = requests[row + 1]
        node = ptr32(nodes)[axis]
        self.awaited = exchange
        self.ticks_waited = 0
        length = 4 if function < _FIRST_WRITE else 6 if function < _POSITION else 8
        at = int(claim(_TO_DRIVE + node, length))
        self._expected = node << 22 | function << 14 | (address & 0x3FFF)
        if at < 0:
            return 0
        slots = ptr8(frames)
        low = 0
        if length == 8:
            target = ptr16(target_halves)
            address = value
            value = target[3 * axis]
            low = target[3 * axis + 1]
        slots[at + 1] = function
        slots[at + 2] = address >> 8
        slots[at + 3] = address & 0xFF
        slots[at + 4] = (value >> 8) & 0xFF
        slots[at + 5] = value & 0xFF
        slots[at + 6] = low >> 8
        slots[at + 7] = low & 0xFF
        return 55 + 10 * length + FRAME_BITS

    @micropython.viper
    def stream(self, axis_count: int, skipped: int) -> int:
        """Stage the target of each axis that is not in the mask `skipped`, and return the bus bits."""
        outbox, frames, node_words, target_halves, _ = self._out
        ring_mask, scale, period_ms = self._streaming
        slots = ptr8(frames)
        head = int(outbox.head)
        tail = int(outbox.tail)
        mask = int(ring_mask)
        nodes = ptr32(node_words)
        target = ptr16(target_halves)
        rpm_scale = int(scale)
        argument = int(period_ms)
        bits = 0
        for axis in range(axis_count):
            if (skipped >> axis) & 1 or (head + _SLOT_BYTES) & mask == tail:
                continue
            if rpm_scale:
                argument = (target[3 * axis + 2] * rpm_scale) >> 10
                if argument < _SLOWEST_RPM:
                    argument = _SLOWEST_RPM
                if argument > _FASTEST_RPM:
                    argument = _FASTEST_RPM
            can_id = _TO_DRIVE + nodes[axis]
            slots[head + _ID_AT] = can_id >> 3
            slots[head + _ID_AT + 1] = (can_id & 7) << 5
            slots[head + _LENGTH_AT] = 8
            at = head + _DATA_AT
            slots[at] = 0
            slots[at + 1] = _QUIET_POSITION
            slots[at + 2] = argument >> 8
            slots[at + 3] = argument & 0xFF
            half = target[3 * axis]
            slots[at + 4] = half >> 8
            slots[at + 5] = half & 0xFF
            half = target[3 * axis + 1]
            slots[at + 6] = half >> 8
            slots[at + 7] = half & 0xFF
            head = (head + _SLOT_BYTES) & mask
            bits += FRAME_BITS
        outbox.head = head
        return bits

    @micropython.viper
    def receive(self) -> int:
        """Empty the inbox. Returns the exchange that has ended, if any, with the flags of what came."""
        inbox, frames, ring_mask = self._in
        slots = ptr8(frames)
        slot = int(inbox.tail)
        end = int(inbox.released)
        awaited = int(self.awaited)
        expected = int(self._expected)
        outcome = 0
        while slot != end:
            station = (slots[slot + _ID_AT] << 3 | slots[slot + _ID_AT + 1] >> 5) & 0x1FF
            length = slots[slot + _LENGTH_AT]
            at = slot + _DATA_AT
            slot = (slot + _SLOT_BYTES) & int(ring_mask)
            function = slots[at + 1]
            if length >= 2 and station < _TO_HOST and function == _FAULT_REPORT:
                self.reporter = station
                outcome |= REPORTED
            if awaited < 0 or length < 2 or station != _TO_HOST or slots[at] != expected >> 22:
                continue
            asked = (expected >> 14) & 0xFF
            about_ours = asked >= _POSITION or (
                length >= 4 and ((slots[at + 2] << 8 | slots[at + 3]) ^ expected) & 0x3FFF == 0
            )
            needed = 8 if asked == _READ_TWO else 6 if asked < _FIRST_WRITE else 2
            if function == 0 or asked == _QUIET_POSITION or (function == asked + 2 and about_ours):
                outcome |= REFUSED | awaited
            elif function == asked + 1 and about_ours and length >= needed:
                outcome |= ANSWERED | awaited
                self.first = slots[at + 4] << 8 | slots[at + 5]
                self.second = slots[at + 6] << 8 | slots[at + 7]
            else:
                continue
            awaited = -1
            self.awaited = -1
        inbox.tail = slot
        return outcome
