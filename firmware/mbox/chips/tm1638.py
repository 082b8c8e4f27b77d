"""A TM1638 "LED&KEY" module: its six right digits, two left lamps and four left keys.

The bus is bit-banged, so a transfer is spread over calls of `step`, two bytes at a time.
"""

from mbox.compat import const, micropython, ptr8

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_READ_KEYS = const(0x42)
_FIXED_ADDRESS = const(0x44)
_DISPLAY_ON = const(0x8A)  # brightness 2 of 7
_ADDRESS = const(0xC0)
_CELLS = const(16)  # even ones are digits, odd ones lamps
_FIRST_DIGIT_CELL = const(4)
_NEVER_SET = const(0x88)  # no key is wired to these bits of a key byte

_DONE = const(0)
_SET_UP = const(1)
_WRITE = const(2)
_ASK = const(3)
_FIRST_KEYS = const(4)
_LAST_KEYS = const(5)


class TM1638:
    def __init__(self, strobe: "Any", clock: "Any", data: "Any") -> None:
        """`data` is an open-drain pin. All three start high."""
        self.keys = 0
        self._strobe = strobe
        self._clock = clock
        self._data = data
        self._wanted = bytearray(_CELLS)
        self._shown = bytearray(b"\xff" * _CELLS)
        self._job = _DONE
        self._turn = 0

    def begin_read(self) -> None:
        self._job = _ASK

    def begin_show(self, segments: bytearray, lamps: int) -> None:
        wanted = self._wanted
        for digit in range(len(segments)):
            wanted[_FIRST_DIGIT_CELL + 2 * digit] = segments[digit]
        wanted[1], wanted[3] = lamps & 1, lamps >> 1
        # One more cell each time, so that noise or a module plugged in late is put right.
        self._turn = turn = (self._turn + 1) % _CELLS
        self._shown[turn] = wanted[turn] ^ 0xFF
        self._job = _SET_UP

    def step(self) -> bool:
        job, strobe = self._job, self._strobe
        if job == _SET_UP:
            strobe(0)
            self._send(_DISPLAY_ON)
            strobe(1)
            strobe(0)
            self._send(_FIXED_ADDRESS)
            strobe(1)
        elif job == _WRITE:
            return self._write_a_cell()
        elif job == _ASK:
            strobe(0)
            self._send(_READ_KEYS)
            self.keys = 0
            self._read_key(0)
        elif job == _FIRST_KEYS:
            self._read_key(1)
            self._read_key(2)
        else:
            if job == _LAST_KEYS:
                self._read_key(3)
                strobe(1)
            self._job = _DONE
            return False
        self._job = job + 1
        return True

    def _write_a_cell(self) -> bool:
        cell = self._changed_cell()
        if cell == _CELLS:
            self._job = _DONE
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
    def _read_key(self, key: int) -> object:
        clock = self._clock
        data = self._data
        byte = 0
        for bit in range(8):
            clock(0)
            clock(1)
            byte |= int(data()) << bit
        self.keys = -1 if byte & _NEVER_SET else int(self.keys) | (byte & 1) << key
