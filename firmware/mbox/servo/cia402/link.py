"""CANopen frames in and out of the CAN queues. Their data is handled as four little-endian words."""

from mbox.can_queue import CanQueue
from mbox.compat import Ints, const, ints, micropython, ptr8, ptr16, ptr32
from mbox.settings import MAX_AXES, Settings

# The slot layout of mbox.can_queue, as constants that viper can inline.
_SLOT_BYTES = const(16)
_ID_AT = const(1)
_LENGTH_AT = const(5)
_DATA_AT = const(6)

_SYNC = const(0x080)
_EMERGENCY = const(0x080)
_SDO_REPLY = const(0x580)
_HEARTBEAT = const(0x700)
_NODES = const(0x7F)

# What `receive` finds.
REPORT = const(1)
REPLY = const(2)
HEARTBEAT = const(3)
EMERGENCY = const(4)


class Link:
    def __init__(self, outbox: CanQueue, inbox: CanQueue, settings: Settings, target: Ints) -> None:
        self.control = ints(MAX_AXES, "H")
        self.rpdo_id = ints(MAX_AXES)
        self.tpdo_id = ints(MAX_AXES)  # 0 until it is mapped
        self.words = ints(4, "H")  # the frame last received
        self.bits = 0  # of the frames staged and received; the reader zeroes it
        self._outbox = outbox
        self._inbox = inbox
        self._target = target
        self._axis_of = bytearray(_NODES + 1)  # from 1
        for axis in range(settings.axis_count):
            self._axis_of[settings.node[axis] & _NODES] = axis + 1
        self.own_node = _NODES
        while self._axis_of[self.own_node]:
            self.own_node -= 1

    @micropython.viper
    def send(self, can_id: int, length: int, first: int, second: int, low: int, high: int) -> object:
        outbox = self._outbox
        at = int(outbox.claim(can_id, length))
        if at >= 0:
            slots = ptr8(outbox.slots)
            head = second << 16 | first
            tail = high << 16 | low
            for index in range(4):
                slots[at + index] = (head >> 8 * index) & 0xFF
                slots[at + 4 + index] = (tail >> 8 * index) & 0xFF
            self.bits = int(self.bits) + 55 + 10 * length

    @micropython.viper
    def stream(self, axis_count: int, muted: int, counter: int) -> object:
        """Stage each axis's controlword and target, and then the SYNC. Counter 0: a SYNC without one."""
        outbox = self._outbox
        slots = ptr8(outbox.slots)
        head = int(outbox.head)
        mask = int(outbox.mask)
        if ((int(outbox.tail) - head - _SLOT_BYTES) & mask) <= axis_count * _SLOT_BYTES:
            return None
        can_ids = ptr32(self.rpdo_id)
        control = ptr16(self.control)
        target = ptr16(self._target)
        bits = int(self.bits)
        for axis in range(axis_count + 1):
            at = head + _DATA_AT
            if axis == axis_count:
                can_id = _SYNC
                length = 1 if counter else 0
                slots[at] = counter
            elif (muted >> axis) & 1:
                continue
            else:
                can_id = can_ids[axis]
                length = 6
                slots[at] = control[axis] & 0xFF
                slots[at + 1] = control[axis] >> 8
                slots[at + 2] = target[2 * axis] & 0xFF
                slots[at + 3] = target[2 * axis] >> 8
                slots[at + 4] = target[2 * axis + 1] & 0xFF
                slots[at + 5] = target[2 * axis + 1] >> 8
            slots[head + _ID_AT] = can_id >> 3
            slots[head + _ID_AT + 1] = (can_id & 7) << 5
            slots[head + _LENGTH_AT] = length
            head = (head + _SLOT_BYTES) & mask
            bits += 55 + 10 * length
        outbox.head = head
        self.bits = bits

    @micropython.viper
    def receive(self) -> int:
        """Take the next frame of a drive into `words`. Returns its kind << 4 | its axis, or 0."""
        inbox = self._inbox
        slots = ptr8(inbox.slots)
        while int(inbox.tail) != int(inbox.released):
            slot = int(inbox.tail)
            inbox.tail = (slot + _SLOT_BYTES) & int(inbox.mask)
            can_id = slots[slot + _ID_AT] << 3 | slots[slot + _ID_AT + 1] >> 5
            length = slots[slot + _LENGTH_AT]
            self.bits = int(self.bits) + 55 + 10 * length
            axis = ptr8(self._axis_of)[can_id & _NODES] - 1
            function = can_id & 0x780
            if axis < 0:
                continue
            if can_id == ptr32(self.tpdo_id)[axis] and length >= 6 and can_id:
                kind = REPORT
            elif function == _SDO_REPLY and length == 8:
                kind = REPLY
            elif function == _HEARTBEAT and length == 1:
                kind = HEARTBEAT
            elif function == _EMERGENCY and length >= 2:
                kind = EMERGENCY
            else:
                continue
            words = ptr16(self.words)
            at = slot + _DATA_AT
            for index in range(4):
                words[index] = slots[at + 2 * index + 1] << 8 | slots[at + 2 * index]
            return kind << 4 | axis
        return 0
