"""The W5500's path from its receive buffer to `request`."""

from mbox.chips.spi_chip import InterruptLine
from mbox.chips.w5500_bus import frame_views, read_word, socket_block, write_register
from mbox.compat import const, ints, micropython, ptr8, ptr16

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any
    from typing import Any as object  # the only name that viper accepts for "anything"

    from mbox.chips.w5500 import W5500
    from mbox.chips.w5500_bus import Bus

_RX_MEMORY = const(0x10)  # added to a socket's block
_SIR = const(0x17)
_SIMR = const(0x18)
_SN_CR = const(0x01)
_SN_IR = const(0x02)
_SN_RX_RSR = const(0x26)
_SN_RX_RD = const(0x28)
_RECV_COMMAND = const(0x40)
_RECV_FLAG = const(0x04)
_FLAGS = const(0x1F)  # the other bits of Sn_IMR are reserved

_DATA_AT = const(3)
_HEADER_BYTES = const(8)
_SHORT_BYTES = const(68)  # read together with the header, before the length is known
_LONGEST_BYTES = const(528)
_LARGEST_PAYLOAD = const(1472)

# Indexes into Receiver.state.
_MODE = const(0)  # see spi_chip
_INTERRUPTING = const(1)
BLOCK = const(1)  # of the listening socket, or 0 until that is known
_POINTER = const(2)
_WAITING = const(3)  # bytes known to be in the chip
_LOOKS = const(4)  # not 0: look although no interrupt asks for it. Counts failures in a row.
_MAX_LOOKS = const(8)

# Which of several sockets on one port gets a datagram is undocumented. So the first and the last
# socket both listen, the senders lie between them, and the one that hears first is kept.
BOTH_LISTENERS = const(0x81)


@micropython.viper
def _look(bus: object, pointers: object, state: ptr16) -> bool:
    """Read Sn_RX_RSR, Sn_RX_RD, Sn_RX_WR and Sn_IMR at once. False if the chip is lost.

    The first three disagree if a datagram came during the read. The last shows a chip that has reset
    or an SPI line that sticks.
    """
    cs, _, exchange, _, _ = bus
    frame = ptr8(pointers)
    frame[0] = 0
    frame[1] = _SN_RX_RSR
    frame[2] = state[BLOCK]
    cs(0)
    exchange(pointers, pointers)
    cs(1)
    written = frame[7] << 8 | frame[8]
    if (written - (frame[5] << 8 | frame[6])) & 0xFFFF == frame[3] << 8 | frame[4]:
        state[_WAITING] = (written - state[_POINTER]) & 0xFFFF
        state[_LOOKS] = 0
    else:
        state[_WAITING] = 0
        state[_LOOKS] += 1
    return frame[9] & _FLAGS == _RECV_FLAG and state[_LOOKS] < _MAX_LOOKS


@micropython.viper
def _read(bus: object, view: object, state: ptr16) -> int:
    """Fill the view from the start of the oldest datagram, and return the length in its header."""
    cs, _, exchange, _, _ = bus
    frame = ptr8(view)
    frame[0] = state[_POINTER] >> 8
    frame[1] = state[_POINTER] & 0xFF
    frame[2] = state[BLOCK] + _RX_MEMORY
    cs(0)
    exchange(view, view)
    cs(1)
    return frame[_DATA_AT + 6] << 8 | frame[_DATA_AT + 7]


class Receiver:
    """`request` and `sender` are views of the SPI frame, so nothing is copied."""

    def __init__(self, chip: "W5500", bus: "Bus", interrupt: "Any") -> None:
        self.state = state = ints(_LOOKS + 1, "H")
        views = frame_views(_DATA_AT + _HEADER_BYTES)
        self.sender = views[-1][_DATA_AT : _DATA_AT + 6]
        self.request = views[-1][_DATA_AT + _HEADER_BYTES :]
        self._watch = (state, interrupt)
        self._kit = (state, chip, bus, bytearray(_DATA_AT + 7), views[1], views)
        self._line = InterruptLine(interrupt, state)

    @micropython.viper
    def pending(self) -> bool:
        numbers, interrupt = self._watch
        state = ptr16(numbers)
        if state[_WAITING] | state[_LOOKS] != 0:
            return True
        return state[_MODE] == _INTERRUPTING and int(interrupt()) == 0

    @micropython.viper
    def receive(self) -> int:
        numbers, chip, bus, pointers, short_view, views = self._kit
        state = ptr16(numbers)
        if state[_WAITING] == 0 and state[BLOCK] != 0 and not _look(bus, pointers, numbers):
            chip.lose()
        if state[_WAITING] == 0:
            self.check_interrupt()
            return -1
        length = int(_read(bus, short_view, numbers))
        taken = _HEADER_BYTES + length
        if length > _LARGEST_PAYLOAD or taken > state[_WAITING]:
            # Framing is lost. The end of what has arrived is the next sure boundary.
            taken = state[_WAITING]
            length = -1
        elif length > _SHORT_BYTES:
            if length > _LONGEST_BYTES:
                length = _LONGEST_BYTES
            _read(bus, views[(length + 59) >> 6], numbers)
        state[_POINTER] = pointer = (state[_POINTER] + taken) & 0xFFFF
        write_register(bus, state[BLOCK], _SN_RX_RD, pointer, 2)
        # Sn_IR follows Sn_CR, so one frame gives the command and clears the flag.
        write_register(bus, state[BLOCK], _SN_CR, _RECV_COMMAND << 8 | _RECV_FLAG, 2)
        # This finds what came before the flag was cleared, and proves that SPI worked to the end.
        if _look(bus, pointers, numbers):
            return length
        chip.lose()
        return -1

    def check_interrupt(self) -> None:
        """Find out by SPI what INTn should be saying, and act on it."""
        state, chip, bus, _, _, _ = self._kit
        if not state[_MODE] or state[_WAITING] or state[_LOOKS]:
            return
        line = self._line
        level = line.pin()
        flags = read_word(bus, 0, _SIR)
        listeners = flags & 0xFF  # SIMR
        block = state[BLOCK]
        if listeners != (1 << (block >> 5) if block else BOTH_LISTENERS):
            chip.lose()
            return
        raised = flags >> 8 & listeners
        if line.judge(level, raised):
            chip.note_interrupt_line()
        if not raised:
            return
        if block:
            write_register(bus, block, _SN_IR, _RECV_FLAG, 1)
        else:
            number = 0 if raised & 1 else 7
            state[BLOCK] = block = socket_block(number)
            state[_POINTER] = read_word(bus, block, _SN_RX_RD)
            write_register(bus, 0, _SIMR, 1 << number, 1)
        state[_LOOKS] = 1
