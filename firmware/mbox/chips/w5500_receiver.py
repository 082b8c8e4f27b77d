"""The W5500's registers, and its fast path from the receive buffer to `request`."""

from mbox.chips.spi_chip import SpiChip
from mbox.compat import const, micropython, ptr8

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

# An SPI frame is an offset, a control byte and data. A `block` here is the control byte for reading.
_WRITING = const(0x04)
_RX_MEMORY = const(0x10)  # added to a socket's block
_DATA_AT = const(3)

_SIR = const(0x17)  # then SIMR
_SIMR = const(0x18)
_SN_IR = const(0x02)
_SN_RX_RD = const(0x28)
_RECV_FLAG = const(0x04)

_HEADER_BYTES = const(8)
_SHORT_BYTES = const(68)  # every play frame and its reply fits, and moves in one SPI call
_DATAGRAM_BYTES = const(528)
_LARGEST_PAYLOAD = const(1472)

_LOOK_AGAIN = const(-1)
_MAX_TORN_READS = const(8)

# Which of several sockets on one port gets a datagram is undocumented. So the first and the last
# socket both listen, the senders lie between them, and the one that hears first is kept.
BOTH_LISTENERS = const(0x81)

_BAD_INTERRUPT = "W5500 INTn does not follow the chip: check that wire"


def socket_block(number: int) -> int:
    return 0x08 + 0x20 * number


def _views(buffer: bytearray) -> "list[memoryview]":
    """SPI moves whole buffers, so longer datagrams are rounded up to a multiple of 64 bytes."""
    return [memoryview(buffer)[:length] for length in range(128, _DATAGRAM_BYTES + 64, 64)]


class Receiver(SpiChip):
    """W5500 adds `_lose_chip`."""

    def __init__(self, spi: "Any", cs: "Any", interrupt: "Any") -> None:
        super().__init__(spi, cs, interrupt)
        self.request = bytearray(_DATAGRAM_BYTES)
        self.reply = bytearray(_DATAGRAM_BYTES)
        self.sender = bytearray(6)
        self._read_into = spi.readinto
        self._request_views = _views(self.request)
        self._reply_views = _views(self.reply)
        self._incoming = bytearray(_DATA_AT + _HEADER_BYTES + _SHORT_BYTES)
        self._outgoing = bytearray(_DATA_AT + _SHORT_BYTES)
        self._header = bytearray(_DATA_AT)
        self._byte = bytearray(_DATA_AT + 1)
        self._word = bytearray(_DATA_AT + 2)
        self._pointers = bytearray(_DATA_AT + 7)
        self._forget_listener()

    def _lose_chip(self) -> None:
        raise NotImplementedError

    def _forget_listener(self) -> None:
        self._listeners = BOTH_LISTENERS
        self._block = 0  # of the listener, once it is known
        self._pointer = 0
        self._waiting = 0  # bytes known to be in the chip, or _LOOK_AGAIN
        self._torn_reads = 0

    @micropython.viper
    def read_word(self, block: int, address: int) -> int:
        word = self._word
        frame = ptr8(word)
        frame[0] = 0
        frame[1] = address
        frame[2] = block
        cs = self._cs
        cs(0)
        self._exchange(word, word)
        cs(1)
        return frame[3] << 8 | frame[4]

    @micropython.viper
    def write_register(self, block: int, address: int, value: int, size: int) -> object:
        """`size` is 1 or 2 bytes."""
        buffer = self._word if size == 2 else self._byte
        frame = ptr8(buffer)
        frame[0] = 0
        frame[1] = address
        frame[2] = block | _WRITING
        frame[3] = value >> 8
        frame[2 + size] = value & 0xFF
        cs = self._cs
        cs(0)
        self._write(buffer)
        cs(1)

    @micropython.viper
    def write_reply(self, block: int, pointer: int, length: int) -> object:
        """Copy `reply` into transmit memory, with some padding behind it."""
        short = length <= _SHORT_BYTES
        buffer = self._outgoing if short else self._header
        frame = ptr8(buffer)
        frame[0] = (pointer >> 8) & 0xFF
        frame[1] = pointer & 0xFF
        frame[2] = block | _WRITING
        if short:
            reply = ptr8(self.reply)
            for index in range(length):
                frame[_DATA_AT + index] = reply[index]
        cs = self._cs
        cs(0)
        self._write(buffer)
        if not short:
            self._write(self._reply_views[(length - 65) >> 6])
        cs(1)

    @micropython.viper
    def pending(self) -> bool:
        return bool(self._waiting or not self._level())

    @micropython.viper
    def receive(self) -> int:
        waiting = int(self._waiting)
        if waiting <= 0:
            waiting = int(self._look())
            if waiting <= 0:
                self._check_interrupt()
                return -1
        block = int(self._block)
        pointer = int(self._pointer)
        cs = self._cs
        incoming = self._incoming
        frame = ptr8(incoming)
        frame[0] = pointer >> 8
        frame[1] = pointer & 0xFF
        frame[2] = block + _RX_MEMORY
        cs(0)
        self._exchange(incoming, incoming)
        length = frame[_DATA_AT + 6] << 8 | frame[_DATA_AT + 7]
        taken = _HEADER_BYTES + length
        cs(1)
        if length > _LARGEST_PAYLOAD or taken > waiting:
            # Framing is lost. The end of what has arrived is the next sure boundary.
            taken = waiting
            length = -1
        elif length > _SHORT_BYTES:
            length = int(self._read_long(pointer + _HEADER_BYTES, length))
        else:
            request = ptr8(self.request)
            for index in range(length):
                request[index] = frame[_DATA_AT + _HEADER_BYTES + index]
        sender = ptr8(self.sender)
        for index in range(6):
            sender[index] = frame[_DATA_AT + index]
        pointer = (pointer + taken) & 0xFFFF
        self._pointer = pointer
        word = self._word
        frame = ptr8(word)
        frame[0] = 0
        frame[1] = _SN_RX_RD
        frame[2] = block | _WRITING
        frame[3] = pointer >> 8
        frame[4] = pointer & 0xFF
        write = self._write
        cs(0)
        write(word)
        cs(1)
        # Sn_IR follows Sn_CR, so one frame gives the RECV command and clears the RECV flag.
        frame[1] = _SN_IR - 1
        frame[3] = 0x40
        frame[4] = _RECV_FLAG
        cs(0)
        write(word)
        cs(1)
        # This finds what came before the flag was cleared, and proves that SPI worked to the end.
        self._look()
        return length if self._running else -1

    def _read_long(self, pointer: int, length: int) -> int:
        length = min(length, _DATAGRAM_BYTES)
        header = self._header
        header[0] = (pointer >> 8) & 0xFF
        header[1] = pointer & 0xFF
        header[2] = self._block + _RX_MEMORY
        self._cs(0)
        self._write(header)
        self._read_into(self._request_views[(length - 65) >> 6])
        self._cs(1)
        return length

    @micropython.viper
    def _look(self) -> int:
        """Read Sn_RX_RSR, Sn_RX_RD, Sn_RX_WR and Sn_IMR at once, and return the bytes waiting.

        The first three disagree if a datagram came during the read. The last shows a chip that has
        reset or an SPI line that sticks.
        """
        block = int(self._block)
        if block == 0:
            return 0
        pointers = self._pointers
        frame = ptr8(pointers)
        frame[0] = 0
        frame[1] = _SN_RX_RD - 2
        frame[2] = block
        cs = self._cs
        cs(0)
        self._exchange(pointers, pointers)
        cs(1)
        if frame[9] != _RECV_FLAG:
            self._lose_chip()
            return 0
        written = frame[7] << 8 | frame[8]
        waiting = (written - int(self._pointer)) & 0xFFFF
        if (written - (frame[5] << 8 | frame[6])) & 0xFFFF != frame[3] << 8 | frame[4]:
            return int(self._note_torn_read())
        self._torn_reads = 0
        self._waiting = waiting
        return waiting

    def _note_torn_read(self) -> int:
        self._waiting = _LOOK_AGAIN
        self._torn_reads += 1
        if self._torn_reads > _MAX_TORN_READS:
            self._lose_chip()
        return _LOOK_AGAIN

    def _check_interrupt(self) -> None:
        """Find out by SPI what INTn should be saying, and act on it."""
        if not self._running or self._waiting:
            return
        level = self._interrupt()
        flags = self.read_word(0, _SIR)
        if flags & 0xFF != self._listeners:
            self._lose_chip()
            return
        raised = flags >> 8 & self._listeners
        self._judge_interrupt(level, raised, _BAD_INTERRUPT)
        if not raised:
            return
        if self._block:
            self.write_register(self._block, _SN_IR, _RECV_FLAG, 1)
        else:
            number = 0 if raised & 1 else 7
            self._listeners = 1 << number
            self._block = socket_block(number)
            self._pointer = self.read_word(self._block, _SN_RX_RD)
            self.write_register(0, _SIMR, self._listeners, 1)
        self._waiting = _LOOK_AGAIN
