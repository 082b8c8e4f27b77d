"""The MCP2515's fast path: frames between the queues and the chip, in order.

The chip sends the waiting buffer of highest priority and, on a tie, of highest number. That makes
twelve ranks. Each frame takes the next rank down, so none overtakes an earlier one, and two buffers
are refilled while the third is on the wire. The ranks start again whenever all three are empty.
"""

from mbox.compat import const, ints, micropython, ptr8, ptr16

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any
    from typing import Any as object  # the only name that viper accepts for "anything"

    from mbox.chips.mcp2515 import MCP2515
    from mbox.chips.spi_chip import Bus

_RTS = const(0x80)
_READ_RX = const(0x90)
_CANINTE = const(0x2B)
_CANINTF = const(0x2C)
_TXB0CTRL = const(0x30)

_RX0IF = const(0x01)
_RX1IF = const(0x02)
_TX0IF = const(0x04)
_TX_FLAGS = const(0x1C)
_ERRIF = const(0x20)
ALWAYS_ENABLED = const(_RX0IF | _RX1IF | _ERRIF)
_REMOTE_OR_EXTENDED = const(0x18)  # in SIDL

_RANKS = const(12)
_SLOT_BYTES = const(16)
_IMAGE_BYTES = const(13)  # a frame as the chip and the queues both hold it

# Indexes into Frames.state.
_MODE = const(0)  # see spi_chip
_INTERRUPTING = const(1)
CLEAR_TO_SEND = const(1)  # 0 while the chip is down or aborting
POLLS = const(2)  # looks still to take although no interrupt asks for them
LOADED = const(3)  # ranks handed to the chip
DONE = const(4)  # ranks known to have left
WATCHED = const(5)  # the transmit flag that may pull INT low, or 0
_RXB1_OLDER = const(6)

MAX_POLLS = const(16)  # in a row; more would starve the rest of the loop
_LOST = const(0x100)  # in place of the flags


@micropython.viper
def _look(bus: object, answer: object, state: ptr16) -> int:
    """Read the enabled flags, or _LOST, and note which frames have left.

    CANINTE comes with them, and shows a chip that has reset or an SPI line that sticks.
    """
    cs, _, exchange = bus
    cs(0)
    exchange(b"\x03\x2b\x00\x00", answer)
    cs(1)
    registers = ptr8(answer)
    if registers[2] != ALWAYS_ENABLED | state[WATCHED]:
        return _LOST
    flags = registers[3]
    done = state[LOADED]
    while done > state[DONE] and not flags & (_TX0IF << (_RANKS - done) % 3):
        done -= 1
    if done == state[LOADED]:
        done = 0
        state[LOADED] = 0
    state[DONE] = done
    return flags & registers[2]


@micropython.viper
def _fill(kit: object, outbox: object, slot: int, released: int, state: ptr16) -> object:
    """Load released frames into the free buffers, and ask for an interrupt if more are left."""
    cs, write, queue_slots, queue_mask, load, modify, request = kit
    slots = ptr8(queue_slots)
    frame = ptr8(load)
    mask = int(queue_mask)
    loaded = state[LOADED]
    filled = 0
    started = 0
    while slot != released and loaded < _RANKS and loaded < state[DONE] + 3:
        buffer = (_RANKS - 1 - loaded) % 3
        frame[1] = _TXB0CTRL + (buffer << 4)
        frame[2] = (_RANKS - 1 - loaded) // 3
        for index in range(_IMAGE_BYTES):
            frame[3 + index] = slots[slot + 1 + index]
        cs(0)
        write(load)
        cs(1)
        filled |= 1 << buffer
        if loaded == 0 and (slot + _SLOT_BYTES) & mask != released:
            # The first frame need not wait for the others; their flags will vouch for it.
            cs(0)
            write(b"\x84")
            cs(1)
            started = filled
        slot = (slot + _SLOT_BYTES) & mask
        loaded += 1
    outbox.tail = slot
    state[LOADED] = loaded
    watched = 0
    if slot != released:
        watched = _TX0IF if loaded == _RANKS else _TX0IF << (_RANKS + 1 - loaded) % 3
    frame = ptr8(modify)
    if filled:
        frame[1] = _CANINTF
        frame[2] = filled * _TX0IF
        frame[3] = 0
        cs(0)
        write(modify)
        cs(1)
        # Setting TXREQ by a register write instead can send a frame twice (erratum 5).
        ptr8(request)[0] = _RTS | (filled ^ started)
        cs(0)
        write(request)
        cs(1)
        state[POLLS] = MAX_POLLS if watched != 0 and state[_MODE] != _INTERRUPTING else 0
    if watched != state[WATCHED]:
        state[WATCHED] = watched
        frame[1] = _CANINTE
        frame[2] = _TX_FLAGS
        frame[3] = watched
        cs(0)
        write(modify)
        cs(1)


@micropython.viper
def _store(inbox: object, image: ptr8) -> bool:
    """Put a received frame in the inbox. False if that is full."""
    slot = int(inbox.head)
    following = (slot + _SLOT_BYTES) & int(inbox.mask)
    if following == int(inbox.tail):
        return False
    length = image[5] & 0x0F
    image[2] &= 0xE0
    image[3] = image[4] = 0
    image[5] = length = 8 if length > 8 else length
    slots = ptr8(inbox.slots)
    for index in range(1, 1 + _IMAGE_BYTES):
        slots[slot + index] = image[index] if index < 6 + length else 0
    inbox.head = inbox.released = following
    return True


class Frames:
    """Anything unusual goes to `chip`."""

    def __init__(self, chip: "MCP2515", bus: "Bus", interrupt: "Any") -> None:
        self.state = state = ints(_RXB1_OLDER + 1, "H")
        outbox = chip.outbox
        load = bytearray(b"\x02" + bytes(2 + _IMAGE_BYTES))
        fill_kit = (bus[0], bus[1], outbox.slots, outbox.mask, load, bytearray(b"\x05\0\0\0"), bytearray(1))
        self._watch = (state, interrupt)
        self._kit = (state, interrupt, outbox, chip, bus, bytearray(4), bytearray(1 + _IMAGE_BYTES), fill_kit)

    def look(self) -> int:
        """The enabled flags, or -1 if the chip is lost."""
        state, _, _, _, bus, answer, _, _ = self._kit
        flags = _look(bus, answer, state)
        return -1 if flags == _LOST else flags

    @micropython.viper
    def pending(self) -> bool:
        numbers, interrupt = self._watch
        state = ptr16(numbers)
        return state[POLLS] != 0 or (state[_MODE] == _INTERRUPTING and int(interrupt()) == 0)

    @micropython.viper
    def start_tick(self) -> object:
        numbers, _, outbox, chip, bus, answer, _, fill_kit = self._kit
        state = ptr16(numbers)
        if state[LOADED] != 0 and int(_look(bus, answer, numbers)) == _LOST:
            chip.lose()
        slot = outbox.tail
        if state[LOADED] != 0 or state[CLEAR_TO_SEND] == 0 or int(slot) != int(outbox.released):
            chip.abort_last_tick()
        else:
            outbox.released = released = outbox.head
            _fill(fill_kit, outbox, slot, released, numbers)

    @micropython.viper
    def pump(self) -> object:
        numbers, interrupt, outbox, chip, bus, answer, received, fill_kit = self._kit
        state = ptr16(numbers)
        if state[POLLS]:
            state[POLLS] -= 1
        if state[CLEAR_TO_SEND] == 0 and not chip.finish_abort():
            return None
        flags = int(_look(bus, answer, numbers))
        if flags & (_RX0IF | _RX1IF):
            from_rxb1 = state[_RXB1_OLDER] & flags >> 1 if flags & _RX0IF else 1
            image = ptr8(received)
            image[0] = _READ_RX | from_rxb1 << 2
            cs, _, exchange = bus
            cs(0)
            exchange(received, received)
            cs(1)
            # Look at once: whatever is in RXB1 now came before the next frame in RXB0.
            flags = int(_look(bus, answer, numbers))
            state[_RXB1_OLDER] = flags >> 1 & 1 & (from_rxb1 ^ 1)
            if flags != _LOST and image[2] & _REMOTE_OR_EXTENDED == 0 and not _store(chip.inbox, received):
                chip.count_overflows(1)
        elif flags == 0 and state[_MODE] == _INTERRUPTING and not interrupt():
            chip.check_interrupt()
        if flags == _LOST:
            chip.lose()
        elif flags & _ERRIF:
            chip.note_errors()
        slot = outbox.tail
        released = outbox.released
        if state[CLEAR_TO_SEND] != 0 and (int(slot) != int(released) or state[WATCHED] != 0):
            _fill(fill_kit, outbox, slot, released, numbers)
