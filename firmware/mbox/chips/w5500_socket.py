"""One of the W5500's eight UDP sockets: opening it, and sending through it without waiting."""

from mbox.chips.w5500_receiver import socket_block
from mbox.compat import const, ints, micropython

TYPE_CHECKING = False
if TYPE_CHECKING:
    from mbox.chips.w5500 import W5500

_SN_MR = const(0x00)
_SN_CR = const(0x01)
_SN_IR = const(0x02)  # then Sn_SR
_SN_PORT = const(0x04)
_SN_DIPR = const(0x0C)
_SN_DPORT = const(0x10)
_SN_TX_WR = const(0x24)
_TX_MEMORY = const(0x08)  # added to the socket's block

_UDP = const(0x02)
_OPEN = const(0x01)
_CLOSE = const(0x10)
_SEND = const(0x20)
_SENDOK = const(0x10)
_TIMEOUT = const(0x08)
_SOCK_UDP = const(0x22)

# Values of Socket.state. From _SENDING on, the socket needs `poll`.
_IDLE = const(0)
_RESTING = const(1)  # its peer did not answer ARP, and is left alone for a while
_SENDING = const(2)
_UNUSABLE = const(3)
_CLOSING = const(4)
_OPENING = const(5)

# Ages, in calls of `grow_older`: tenths of a second.
_OVERDUE = const(3)
_RESTED = const(10)
_PEER_STALE = const(100)

_BACKLOG = const(16)
_BACKLOG_BYTES = const(992)  # 2 KiB, less the longest datagram being sent and the longest being written


class Socket:
    """A sender serves one address, so ARP for a dead host holds up nobody else.

    Datagrams that find it busy wait in the chip's own memory, beyond Sn_TX_WR.
    """

    def __init__(self, chip: "W5500", number: int) -> None:
        self._chip = chip
        self._number = number
        self._block = socket_block(number)
        self._backlog = ints(_BACKLOG)  # each is the port << 10 | the length
        self._count = self._bytes = self._pointer = self._port = self._age = self._peer_age = 0
        self._unasked = False
        self.state = _UNUSABLE

    def reopen(self) -> None:
        """Start again from CLOSE: the one sure way to be rid of a payload that was not sent."""
        self._drop_all()
        self._chip.release(self._number)
        self._enter(_UNUSABLE)

    def is_free(self) -> bool:
        return self.state == _IDLE

    def assign(self, address_high: int, address_low: int, unasked: bool) -> None:
        self._chip.write_register(self._block, _SN_DIPR, address_high, 2)
        self._chip.write_register(self._block, _SN_DIPR + 2, address_low, 2)
        self._unasked = unasked
        self._peer_age = 1

    @micropython.viper
    def post(self, length: int, port: int) -> object:
        """Send `reply` now, or queue it, or count it as dropped."""
        if int(self.state) == _SENDING:
            self.poll()
        if int(self.state) == _IDLE:
            self._chip.write_reply(int(self._block) + _TX_MEMORY, self._pointer, length)
            self._launch(length, port)
        else:
            self._queue(length, port)

    @micropython.viper
    def _launch(self, length: int, port: int) -> object:
        chip = self._chip
        block = self._block
        if port != int(self._port):
            self._port = port
            chip.write_register(block, _SN_DPORT, port, 2)
        pointer = (int(self._pointer) + length) & 0xFFFF
        chip.write_register(block, _SN_TX_WR, pointer, 2)
        chip.write_register(block, _SN_CR, _SEND, 1)
        self._pointer = pointer
        self.state = _SENDING
        self._age = 0
        chip.unsettled = int(chip.unsettled) | 1 << int(self._number)

    def _queue(self, length: int, port: int) -> None:
        if self.state != _SENDING or self._count == _BACKLOG or self._bytes > _BACKLOG_BYTES:
            self._chip.count_dropped(1)
            return
        self._chip.write_reply(self._block + _TX_MEMORY, self._pointer + self._bytes, length)
        self._backlog[self._count] = port << 10 | length
        self._count += 1
        self._bytes += length

    @micropython.viper
    def poll(self) -> object:
        if int(self.state) != _SENDING:
            self._open_further()
            return None
        chip = self._chip
        flags = int(chip.read_word(self._block, _SN_IR)) >> 8
        if flags & _TIMEOUT:
            self._give_up_peer()
        elif flags & _SENDOK:
            chip.write_register(self._block, _SN_IR, _SENDOK, 1)
            chip.hangs = 0
            if self._count:
                self._launch_oldest()
            else:
                self.state = _IDLE
                chip.unsettled = int(chip.unsettled) & (0xFF ^ 1 << int(self._number))

    def _launch_oldest(self) -> None:
        backlog = self._backlog
        oldest = backlog[0]
        self._count -= 1
        for index in range(self._count):
            backlog[index] = backlog[index + 1]
        self._bytes -= oldest & 0x3FF
        self._launch(oldest & 0x3FF, oldest >> 10)

    def _give_up_peer(self) -> None:
        if self._unasked:
            self._drop_all()
            self._enter(_RESTING)
        else:
            self.reopen()

    def _drop_all(self) -> None:
        self._chip.count_dropped(self._count + (1 if self.state == _SENDING else 0))
        self._count = self._bytes = self._port = self._peer_age = 0

    def _enter(self, state: int) -> None:
        self.state = state
        self._age = 0
        others = self._chip.unsettled & ~(1 << self._number)
        self._chip.unsettled = others | 1 << self._number if state >= _SENDING else others

    def _open_further(self) -> None:
        chip = self._chip
        block = self._block
        if self.state == _UNUSABLE:
            chip.write_register(block, _SN_CR, _CLOSE, 1)
            self._enter(_CLOSING)
            return
        if chip.read_word(block, _SN_MR) & 0xFF:
            return  # Sn_CR has not taken the last command yet
        status = chip.read_word(block, _SN_IR) & 0xFF
        if self.state == _CLOSING and status == 0:
            chip.write_register(block, _SN_IR, 0xFF, 1)
            chip.write_register(block, _SN_CR, _OPEN, 1)
            self._enter(_OPENING)
        elif self.state == _OPENING and status == _SOCK_UDP:
            self._pointer = chip.read_word(block, _SN_TX_WR)
            self._enter(_IDLE)

    def bind(self, port: int) -> None:
        """After a reset of the chip, which leaves the socket closed."""
        self._chip.write_register(self._block, _SN_MR, _UDP, 1)
        self._chip.write_register(self._block, _SN_PORT, port, 2)
        self._chip.write_register(self._block, _SN_CR, _OPEN, 1)
        self._enter(_OPENING)

    def is_open(self) -> bool:
        return self._chip.read_word(self._block, _SN_IR) & 0xFF == _SOCK_UDP

    def grow_older(self) -> bool:
        """Call ten times a second. True if the chip has failed to finish a command."""
        state = self.state
        if state == _IDLE:
            # The chip never asks again for a hardware address, but the PC may have been replaced.
            if self._peer_age > _PEER_STALE:
                self.reopen()
        else:
            self._age += 1
            if state == _RESTING and self._age >= _RESTED:
                self.reopen()
            elif state >= _SENDING and self._age >= _OVERDUE:
                self.reopen()
                return True
        if self._peer_age:
            self._peer_age += 1
        return False
