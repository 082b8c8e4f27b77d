"""A TM1638 "LED&KEY" module: its six right digits, two left lamps and four left keys.

The bus is bit-banged, so a transfer is spread over calls of `step`, two bytes at a time.
"""

from mbox.compat import const, copy_bytes, micropython, ptr8

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_READ_KEYS = const(0x42)
_FIXED_ADDRESS = const(0x44)
_DISPLAY_ON = const(0x8A)  # brightness 2 of 7
_ADDRESS = const(0xC0)
_CELLS = const(16)  # even ones are digits, odd ones lamps
_UNKNOWN_CELLS = b"\x80" * _CELLS  # a lone point, which is never shown
_DIGITS = const(6)
_FIRST_DIGIT_CELL = const(4)
_NEVER_SET_BIT = const(3)  # of a key byte

_ASK = const(0)
_FIRST_KEYS = const(1)
_LAST_KEY = const(2)
_SET_UP = const(3)  # then the cells are written


class TM1638:
    def __init__(self, strobe: "Any", clock: "Any", data: "Any") -> None:
        """`data` is an open-drain pin. All three start high."""
        self.keys = 0  # a bit for each key that is down; negative if the module does not answer
        self._strobe = strobe
        self._clock = clock
        self._data = data
        self._wanted = bytearray(_CELLS)
        self._shown = bytearray(_UNKNOWN_CELLS)
        self._job = _ASK
        self._turn = 0

    def begin_show(self, segments: bytearray, lamps: int) -> None:
        wanted = self._wanted
        for digit in range(_DIGITS):
            wanted[_FIRST_DIGIT_CELL + 2 * digit] = segments[digit]
        wanted[1], wanted[3] = lamps & 1, lamps >> 1
        # One more cell each time, so that what noise has changed is put right.
        self._turn = turn = (self._turn + 1) % _CELLS
        self._shown[turn] = wanted[turn] ^ 0xFF
        self._job = _SET_UP

    def step(self) -> bool:
        """Go on showing, or else read the keys. False once that is done."""
        job, strobe = self._job, self._strobe
        if job == _ASK:
            strobe(0)
            self._send(_READ_KEYS)
            self.keys = self._read_key()
        elif job == _FIRST_KEYS:
            self.keys |= self._read_key() << 1 | self._read_key() << 2
        elif job == _LAST_KEY:
            self.keys |= self._read_key() << 3
            strobe(1)
            if self.keys < 0:
                copy_bytes(self._shown, 0, _UNKNOWN_CELLS, 0, _CELLS)
            self._job = _ASK
            return False
        elif job == _SET_UP:
            strobe(0)
            self._send(_DISPLAY_ON)
            strobe(1)
            strobe(0)
            self._send(_FIXED_ADDRESS)
            strobe(1)
        else:
            return self._write_a_cell()
        self._job = job + 1
        return True

    def _write_a_cell(self) -> bool:
        cell = self._changed_cell()
        if cell == _CELLS:
            self._job = _ASK
            return False
        self._shown[cell] = self._wanted[cell]
        self._strobe(0)
        self._send(_ADDRESS | cell)
        self._send(self._wanted[cell])
        self._strobe(1)
        return True

    @micropython.viper
    def _changed_cell(self) -> int:
        wanted = ptr8(self._wanted)
        shown = ptr8(self._shown)
        cell = 0
        while cell < _CELLS and wanted[cell] == shown[cell]:
            cell += 1
        return cell

    @micropython.viper
    def _send(self, byte: int) -> object:
        clock = self._clock
        data = self._data
        level = 1
        for _ in range(8):
            if byte & 1 != level:
                level = byte & 1
                data(level)  # first, as the pull-up is slow
            clock(0)
            clock(1)
            byte >>= 1
        data(1)

    @micropython.viper
    def _read_key(self) -> int:
        """Bit 0 of the next byte, or -1 if nothing drives the line."""
        clock = self._clock
        key = 0
        for bit in range(8):
            clock(0)
            clock(1)
            if bit == 0:
                key = int(self._data())
            elif bit == _NEVER_SET_BIT and key != 0 and int(self._data()) != 0:
                key = -1
        return key
