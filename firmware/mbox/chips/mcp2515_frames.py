"""The MCP2515's fast path: frames between the queues and the chip, in order.

The chip sends the waiting buffer of highest priority and, on a tie, of highest number. That makes
twelve ranks. Each frame takes the next rank down, so none overtakes an earlier one, and two buffers
are refilled while the third is on the wire. The ranks start again whenever all three are empty.
"""

from mbox.can_queue import CanQueue
from mbox.chips.spi_chip import SpiChip
from mbox.compat import const, micropython, ptr8

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_WRITE = const(0x02)
_BIT_MODIFY = const(0x05)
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

# Indexes into FramePump._ranks.
_LOADED = const(0)  # ranks handed to the chip
_DONE = const(1)  # ranks known to have left
_WATCHED = const(2)  # the transmit flag that may pull INT low, or 0
_RXB1_OLDER = const(3)

_MAX_POLLS = const(40)  # a tick's allowance of looks that no interrupt asked for


class FramePump(SpiChip):
    """MCP2515 adds the slow paths: `_lose_chip`, `_note_errors`, `_abort` and `_finish_abort`."""

    def __init__(self, spi: "Any", cs: "Any", interrupt: "Any") -> None:
        super().__init__(spi, cs, interrupt)
        self.outbox = CanQueue()
        self.inbox = CanQueue()
        self.overflows = 0
        self._ranks = bytearray(4)
        self._polls = 0
        self._blocked = True  # the chip is down or aborting, so nothing may be loaded
        self._load = bytearray(3 + _IMAGE_BYTES)
        self._load[0] = _WRITE
        self._request_to_send = bytearray(1)
        self._modify = bytearray((_BIT_MODIFY, 0, 0, 0))
        self._flags = bytearray(4)
        self._received = bytearray(1 + _IMAGE_BYTES)

    def _lose_chip(self) -> None:
        raise NotImplementedError

    def _note_errors(self) -> None:
        raise NotImplementedError

    def _abort(self) -> None:
        raise NotImplementedError

    def _finish_abort(self) -> None:
        raise NotImplementedError

    def _check_interrupt(self) -> None:
        raise NotImplementedError

    @micropython.viper
    def pending(self) -> bool:
        return bool(self._polls or not self._level())

    @micropython.viper
    def start_tick(self) -> object:
        ranks = ptr8(self._ranks)
        outbox = self.outbox
        if ranks[_LOADED] != 0 and not self._blocked:
            self._look()
        if ranks[_LOADED] != 0 or self._blocked or int(outbox.tail) != int(outbox.released):
            self._abort()
        else:
            outbox.released = outbox.head
            self._fill()

    @micropython.viper
    def pump(self) -> object:
        polls = int(self._polls)
        if polls:
            self._polls = polls - 1
        if self._blocked:
            self._finish_abort()
        flags = int(self._look())
        if flags <= 0:
            if flags == 0 and polls == 0:
                self._check_interrupt()
            if flags < 0:
                return None
        ranks = ptr8(self._ranks)
        if flags & (_RX0IF | _RX1IF):
            flags = int(self._take_frame(flags))
        if flags > 0 and flags & _ERRIF:
            self._note_errors()
        if (polls != 0 or ranks[_WATCHED] != 0) and not self._blocked:
            self._fill()

    @micropython.viper
    def _look(self) -> int:
        """Read the enabled flags, or -1 if the chip is lost, and note which frames have left.

        CANINTE comes with them, and shows a chip that has reset or an SPI line that sticks.
        """
        if not self._running:
            return -1
        cs = self._cs
        answer = self._flags
        cs(0)
        self._exchange(b"\x03\x2b\x00\x00", answer)
        cs(1)
        registers = ptr8(answer)
        ranks = ptr8(self._ranks)
        if registers[2] != _RX0IF | _RX1IF | _ERRIF | ranks[_WATCHED]:
            self._lose_chip()
            return -1
        flags = registers[3]
        done = ranks[_LOADED]
        while done > ranks[_DONE] and not flags & (_TX0IF << (_RANKS - done) % 3):
            done -= 1
        if done == ranks[_LOADED]:
            done = 0
            ranks[_LOADED] = 0
        ranks[_DONE] = done
        return flags & registers[2]

    @micropython.viper
    def _fill(self) -> object:
        """Load released frames into the free buffers, and ask for an interrupt if more are left."""
        outbox = self.outbox
        slot = int(outbox.tail)
        released = int(outbox.released)
        slot_mask = int(outbox.mask)
        slots = ptr8(outbox.slots)
        ranks = ptr8(self._ranks)
        cs = self._cs
        write = self._write
        load = self._load
        image = ptr8(load)
        loaded = ranks[_LOADED]
        filled = 0
        started = 0
        while slot != released and loaded < _RANKS and loaded < ranks[_DONE] + 3:
            priority = (_RANKS - 1 - loaded) // 3
            buffer = _RANKS - 1 - loaded - 3 * priority
            image[1] = _TXB0CTRL + (buffer << 4)
            image[2] = priority
            for index in range(_IMAGE_BYTES):
                image[3 + index] = slots[slot + 1 + index]
            cs(0)
            write(load)
            cs(1)
            slot = (slot + _SLOT_BYTES) & slot_mask
            filled |= 1 << buffer
            if loaded == 0 and slot != released:
                # The first frame need not wait for the others; their flags will vouch for it.
                cs(0)
                write(b"\x84")
                cs(1)
                started = filled
            loaded += 1
        outbox.tail = slot
        ranks[_LOADED] = loaded
        watched = 0
        if slot != released:
            watched = _TX0IF if loaded == _RANKS else _TX0IF << (_RANKS + 1 - loaded) % 3
        modify = self._modify
        change = ptr8(modify)
        if filled:
            change[1] = _CANINTF
            change[2] = filled * _TX0IF
            change[3] = 0
            cs(0)
            write(modify)
            cs(1)
            # Setting TXREQ by a register write instead can send a frame twice (erratum 5).
            request = self._request_to_send
            ptr8(request)[0] = _RTS | (filled ^ started)
            cs(0)
            write(request)
            cs(1)
        if watched != ranks[_WATCHED]:
            ranks[_WATCHED] = watched
            change[1] = _CANINTE
            change[2] = _TX_FLAGS
            change[3] = watched
            cs(0)
            write(modify)
            cs(1)
        if not self._polling or watched == 0:
            self._polls = 0
        elif filled:
            self._polls = _MAX_POLLS

    @micropython.viper
    def _take_frame(self, flags: int) -> int:
        """Move the older received frame to the inbox, and return the flags as they are afterwards."""
        ranks = ptr8(self._ranks)
        from_rxb1 = ranks[_RXB1_OLDER] if flags & _RX0IF else 1
        cs = self._cs
        received = self._received
        image = ptr8(received)
        image[0] = _READ_RX | from_rxb1 << 2
        cs(0)
        self._exchange(received, received)
        cs(1)
        # Look at once: whatever is in RXB1 now came before the next frame in RXB0.
        flags = int(self._look())
        if flags < 0:
            return flags
        ranks[_RXB1_OLDER] = (flags >> 1) & 1 & (from_rxb1 ^ 1)
        if image[2] & _REMOTE_OR_EXTENDED:
            return flags
        inbox = self.inbox
        slot = int(inbox.head)
        following = (slot + _SLOT_BYTES) & int(inbox.mask)
        if following == int(inbox.tail):
            self.overflows = (int(self.overflows) + 1) & 0xFFFF
            return flags
        length = image[5] & 0x0F
        if length > 8:
            length = 8
        slots = ptr8(inbox.slots)
        slots[slot + 1] = image[1]
        slots[slot + 2] = image[2] & 0xE0
        slots[slot + 5] = length
        for index in range(8):
            slots[slot + 6 + index] = image[6 + index] if index < length else 0
        inbox.head = following
        inbox.released = following
        return flags

    def _forget_loaded(self) -> None:
        self._ranks[_LOADED] = self._ranks[_DONE] = 0

    def _poll_for_a_while(self) -> None:
        self._polls = _MAX_POLLS
