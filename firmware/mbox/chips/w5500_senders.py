"""The W5500's path from `reply` to the cable, and the opening of its sockets.

Each of sockets 1 to 6 serves one address, so ARP for a dead host holds up nobody else. Datagrams that
find their socket busy wait in the chip's own memory, beyond Sn_TX_WR.
"""

from mbox.chips.w5500_bus import frame_views, read_word, socket_block, write_register
from mbox.compat import const, ints, micropython, ptr8, ptr16

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any as object  # the only name that viper accepts for "anything"

    from mbox.chips.w5500 import W5500
    from mbox.chips.w5500_bus import Bus

_WRITING = const(0x04)
_REGISTERS = const(0x08)  # with 0x20 times the socket's number, these make a control byte
_TX_MEMORY = const(0x10)
_SN_MR = const(0x00)  # then Sn_CR
_SN_CR = const(0x01)
_SN_IR = const(0x02)  # then Sn_SR
_SN_PORT = const(0x04)
_SN_DIPR = const(0x0C)
_SN_DPORT = const(0x10)
_SN_TX_WR = const(0x24)

_UDP = const(0x02)
_OPEN = const(0x01)
_CLOSE = const(0x10)
_SEND = const(0x20)
_SENDOK = const(0x10)
_TIMEOUT = const(0x08)
SOCK_UDP = const(0x22)

_DATA_AT = const(3)
_LONGEST_BYTES = const(528)
_BACKLOG_BYTES = const(992)  # 2 KiB, less the longest datagram being sent and the longest being written

# A socket's row in the table. It starts at 32 times its number, as its control bytes do.
_ROW = const(32)
_STATE = const(0)
_AGE = const(1)  # of the state, in calls of `grow_older`
_KIND = const(2)  # _REPLIES, _UNASKED, or 0 while it serves nobody
_PEER_AGE = const(3)
_ADDRESS = const(4)  # two halves
_PORT = const(6)  # what Sn_DPORT holds, or 0 if Sn_DIPR is yet to be written too
_POINTER = const(7)
_QUEUED = const(8)  # twice the number of waiting datagrams
_QUEUED_BYTES = const(9)
_BACKLOG = const(10)  # the length and port of each
_TABLE_END = const(8 * _ROW)

# Socket 0 never sends, so the end of its row holds what all have in common.
_OWN_ADDRESS = const(_BACKLOG)  # two halves
_SUBNET_MASK = const(_BACKLOG + 2)
_HANGS = const(_BACKLOG + 4)  # commands left unfinished since a SEND last succeeded
_TURN = const(_BACKLOG + 5)  # the row that was polled last

_REPLIES = const(1)
_UNASKED = const(2)

# Values of _STATE. From _SENDING on, the socket needs polling.
_DOWN = const(0)
_IDLE = const(1)
_RESTING = const(2)  # its peer did not answer ARP, and is left alone for a while
_SENDING = const(3)
_SPOILT = const(4)
_CLOSING = const(5)
_OPENING = const(6)

# Ages, in fifths of a second.
_OVERDUE = const(2)
_RESTED = const(5)
_PEER_STALE = const(50)


@micropython.viper
def _find_row(table: ptr16, peer: ptr8, kind: int) -> int:
    """The row that serves this peer, else an unused one, else the longest idle, else 0."""
    high = peer[0] << 8 | peer[1]
    low = peer[2] << 8 | peer[3]
    foreign = (high ^ table[_OWN_ADDRESS]) & table[_SUBNET_MASK]
    if foreign | (low ^ table[_OWN_ADDRESS + 1]) & table[_SUBNET_MASK + 1]:
        high = low = 0xFFFF  # for another subnet the chip would ask a gateway, and there is none
    best = 0
    best_age = -1
    row = _ROW
    while row < _TABLE_END - _ROW:
        if table[row + _KIND] == kind and table[row + _ADDRESS] == high and table[row + _ADDRESS + 1] == low:
            return row
        age = table[row + _AGE] if table[row + _KIND] else 0x10000
        if table[row + _STATE] == _IDLE and age > best_age:
            best = row
            best_age = age
        row += _ROW
    if best:
        table[best + _KIND] = kind
        table[best + _ADDRESS] = high
        table[best + _ADDRESS + 1] = low
        table[best + _PORT] = table[best + _PEER_AGE] = 0
    return best


@micropython.viper
def _launch(bus: object, table: ptr16, row: int, length: int, port: int) -> object:
    block = row + _REGISTERS
    write = write_register
    if port != table[row + _PORT]:
        if table[row + _PORT] == 0:
            write(bus, block, _SN_DIPR, table[row + _ADDRESS], 2)
            write(bus, block, _SN_DIPR + 2, table[row + _ADDRESS + 1], 2)
        write(bus, block, _SN_DPORT, port, 2)
        table[row + _PORT] = port
    table[row + _POINTER] = pointer = (table[row + _POINTER] + length) & 0xFFFF
    write(bus, block, _SN_TX_WR, pointer, 2)
    write(bus, block, _SN_CR, _SEND, 1)
    table[row + _STATE] = _SENDING
    table[row + _AGE] = 0


@micropython.viper
def _post(kit: object, length: int, peer: object, kind: object) -> object:
    """Send `reply` now, or queue it, or count it as dropped."""
    numbers, bus, views, senders = kit
    table = ptr16(numbers)
    address = ptr8(peer)
    port = address[4] << 8 | address[5]
    row = 0
    if port != 0 and length > 0 and length <= _LONGEST_BYTES:
        row = int(_find_row(numbers, peer, kind))
    if table[row + _STATE] == _SENDING:
        _poll_sending(kit, row)
    pointer = table[row + _POINTER] + table[row + _QUEUED_BYTES]
    free = row != 0 and table[row + _STATE] == _IDLE
    if free or senders.enqueue(row, length, port):
        view = views[(length + 59) >> 6]
        frame = ptr8(view)
        frame[0] = (pointer >> 8) & 0xFF
        frame[1] = pointer & 0xFF
        frame[2] = row + _TX_MEMORY + _WRITING
        cs, write, _, _, _ = bus
        cs(0)
        write(view)
        cs(1)
    if free:
        _launch(bus, numbers, row, length, port)


@micropython.viper
def _poll_sending(kit: object, row: int) -> object:
    numbers, bus, _, senders = kit
    table = ptr16(numbers)
    flags = int(read_word(bus, row + _REGISTERS, _SN_IR)) >> 8
    if flags & _TIMEOUT:
        senders.give_up(row, _RESTING if table[row + _KIND] == _UNASKED else _SPOILT)
    elif flags & _SENDOK:
        write_register(bus, row + _REGISTERS, _SN_IR, _SENDOK, 1)
        table[_HANGS] = 0
        table[row + _STATE] = _IDLE
        if table[row + _QUEUED]:
            senders.launch_oldest(row)


class Senders:
    """`reply` is a view of the SPI frame, so nothing is copied."""

    def __init__(self, chip: "W5500", bus: "Bus") -> None:
        table = ints(_TABLE_END, "H")
        views = frame_views(_DATA_AT)
        self.reply = views[-1][_DATA_AT:]
        self._core = (table, chip, bus)
        self._kit = (table, bus, views, self)

    def send(self, length: int, peer: bytearray) -> None:
        _post(self._kit, length, peer, _REPLIES)

    def announce(self, length: int, peer: bytearray) -> None:
        _post(self._kit, length, peer, _UNASKED)

    @micropython.viper
    def poll_next(self) -> bool:
        """Attend to one of the sockets that need it, in turn. False if none does."""
        kit = self._kit
        table = ptr16(kit[0])
        row = table[_TURN]
        for _turn in range(8):
            row = (row + _ROW) & (_TABLE_END - 1)
            if table[row + _STATE] >= _SENDING:
                table[_TURN] = row
                if table[row + _STATE] == _SENDING:
                    _poll_sending(kit, row)
                else:
                    self._open_further(row)
                return True
        return False

    def enqueue(self, row: int, length: int, port: int) -> bool:
        table, chip, _ = self._core
        at = row + _BACKLOG + table[row + _QUEUED]
        if table[row + _STATE] != _SENDING or at == row + _ROW or table[row + _QUEUED_BYTES] > _BACKLOG_BYTES:
            chip.count_dropped(1)
            return False
        table[at] = length
        table[at + 1] = port
        table[row + _QUEUED] += 2
        table[row + _QUEUED_BYTES] += length
        return True

    def launch_oldest(self, row: int) -> None:
        table, _, bus = self._core
        first = row + _BACKLOG
        _launch(bus, table, row, table[first], table[first + 1])
        table[row + _QUEUED_BYTES] -= table[first]
        table[row + _QUEUED] -= 2
        for index in range(first, first + table[row + _QUEUED]):
            table[index] = table[index + 2]

    def give_up(self, row: int, state: int) -> None:
        """Drop what the socket holds. Closing it is the one sure way to be rid of an unsent payload."""
        table, chip, _ = self._core
        if table[row + _STATE] == _SENDING:
            chip.count_dropped(1 + table[row + _QUEUED] // 2)
        table[row + _STATE] = state
        table[row + _AGE] = table[row + _QUEUED] = table[row + _QUEUED_BYTES] = 0
        if state != _RESTING:
            table[row + _KIND] = 0

    def _open_further(self, row: int) -> None:
        table, _, bus = self._core
        block = row + _REGISTERS
        state = table[row + _STATE]
        if state == _SPOILT:
            write_register(bus, block, _SN_CR, _CLOSE, 1)
            state = _CLOSING
        elif read_word(bus, block, _SN_MR) & 0xFF:
            return  # Sn_CR has not taken the last command yet
        elif read_word(bus, block, _SN_IR) & 0xFF != (0 if state == _CLOSING else SOCK_UDP):
            return
        elif state == _CLOSING:
            write_register(bus, block, _SN_CR, _OPEN << 8 | 0xFF, 2)  # and clear Sn_IR
            state = _OPENING
        else:
            table[row + _POINTER] = read_word(bus, block, _SN_TX_WR)
            state = _IDLE
        table[row + _STATE] = state
        table[row + _AGE] = 0

    def set_subnet(self, address: bytes, mask: bytes) -> None:
        table, _, _ = self._core
        both = address + mask
        for half in range(4):
            table[_OWN_ADDRESS + half] = both[2 * half] << 8 | both[2 * half + 1]

    def stop(self) -> None:
        """The chip is about to be reset."""
        table, _, _ = self._core
        table[_HANGS] = 0
        for row in range(0, _TABLE_END, _ROW):
            if table[row + _STATE] == _SENDING:
                self.give_up(row, _DOWN)
            table[row + _STATE] = table[row + _KIND] = 0

    def bind(self, number: int, port: int) -> None:
        """After a reset of the chip, which leaves the socket closed."""
        table, _, bus = self._core
        block = socket_block(number)
        write_register(bus, block, _SN_PORT, port, 2)
        write_register(bus, block, _SN_MR, _UDP, 1)
        write_register(bus, block, _SN_CR, _OPEN, 1)
        table[number * _ROW + _STATE] = _OPENING

    def grow_older(self, number: int) -> int:
        """Call five times a second. Returns how many commands in a row the chip has left unfinished."""
        table, _, _ = self._core
        row = number * _ROW
        state = table[row + _STATE]
        if state == _IDLE and not table[row + _KIND]:
            return table[_HANGS]
        table[row + _AGE] += 1
        if table[row + _PEER_AGE] < _PEER_STALE:
            table[row + _PEER_AGE] += 1
        if state == _IDLE:
            # The chip never asks again for a hardware address, but the PC may have been replaced.
            if table[row + _PEER_AGE] == _PEER_STALE:
                self.give_up(row, _SPOILT)
        elif table[row + _AGE] >= (_RESTED if state == _RESTING else _OVERDUE):
            table[_HANGS] += state != _RESTING
            self.give_up(row, _SPOILT)
        return table[_HANGS]
