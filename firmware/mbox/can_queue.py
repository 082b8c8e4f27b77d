"""A fixed ring of CAN frames, laid out so that viper code can fill and read it in place."""

from mbox.compat import const, micropython, ptr8

# A slot is the MCP2515's own buffer layout behind one spare byte for the SPI instruction:
# 1, 2 the identifier shifted left by 5; 3, 4 zero; 5 the length; 6..13 the data.
SLOT_BYTES = const(16)
ID_AT = const(1)
LENGTH_AT = const(5)
DATA_AT = const(6)


class CanQueue:
    """`head`, `released` and `tail` are byte offsets into `slots`; one slot always stays empty.

    A writer fills the slot at `head` and moves `head` on. The reader takes frames from `tail` up to
    `released`, so a tick's frames can be staged early and still leave on time.
    """

    def __init__(self, slot_count: int = 32) -> None:
        assert slot_count & (slot_count - 1) == 0
        self.slots = bytearray(slot_count * SLOT_BYTES)
        self.mask = slot_count * SLOT_BYTES - 1
        self.head = self.released = self.tail = 0

    @micropython.viper
    def claim(self, can_id: int, length: int) -> int:
        """Stage a frame of zeros and return the offset of its data, or -1 if the ring is full."""
        slot = int(self.head)
        following = (slot + SLOT_BYTES) & int(self.mask)
        if following == int(self.tail):
            return -1
        slots = ptr8(self.slots)
        slots[slot + ID_AT] = can_id >> 3
        slots[slot + ID_AT + 1] = (can_id & 7) << 5
        slots[slot + LENGTH_AT] = length
        for index in range(8):
            slots[slot + DATA_AT + index] = 0
        self.head = following
        return slot + DATA_AT

    def release(self) -> None:
        self.released = self.head

    def take(self) -> int:
        """The offset of the oldest released slot, or -1. It stays intact until the ring comes round."""
        slot = self.tail
        if slot == self.released:
            return -1
        self.tail = (slot + SLOT_BYTES) & self.mask
        return slot

    def drop_released(self) -> int:
        """Forget the released frames that nobody took, and return how many there were."""
        count = ((self.released - self.tail) & self.mask) // SLOT_BYTES
        self.tail = self.released
        return count

    def can_id(self, slot: int) -> int:
        return self.slots[slot + ID_AT] << 3 | self.slots[slot + ID_AT + 1] >> 5
