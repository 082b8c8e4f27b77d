"""Modbus functions 03, 04, 06 and 16 on the registers."""

from mbox.compat import const
from mbox.protocol.dialect import word_at
from mbox.registers.bank import CN, DN, FN, FN_SAVED, Registers

_READ_HOLDING = const(3)
_READ_INPUT = const(4)
_WRITE_ONE = const(6)
_WRITE_MANY = const(16)
_MOST_READ = const(125)
_MOST_WRITTEN = const(123)

_ILLEGAL_FUNCTION = const(1)
_ILLEGAL_ADDRESS = const(2)
_ILLEGAL_VALUE = const(3)
_EXCEPTION_FOR_REASON = b"\x00\x03\x02\x03\x02\x04"
_STATION = const(0x06A)
_BANKS = bytes((FN_SAVED, DN, CN, FN))  # behind each block of 0x1000 holding registers


class Modbus:
    def __init__(self, registers: Registers) -> None:
        self._registers = registers

    def station(self) -> int:
        return self._registers.values[_STATION]

    def answer(self, frame: bytearray, length: int) -> int:
        """Act on a request, turn it into its reply and return that length. Neither length counts the CRC."""
        function, address, count = frame[1], word_at(frame, 2), word_at(frame, 4)
        reply_length = 6
        if function == _READ_HOLDING or function == _READ_INPUT:
            code = _ILLEGAL_VALUE
            if length == 6 and 1 <= count <= _MOST_READ:
                code = self._access(function, address, count, frame, 3)
                frame[2] = 2 * count
                reply_length = 3 + 2 * count
        elif function == _WRITE_ONE:
            code = self._access(function, address, 1, frame, 4) if length == 6 else _ILLEGAL_VALUE
        elif function == _WRITE_MANY:
            sound = 1 <= count <= _MOST_WRITTEN and frame[6] == 2 * count == length - 7
            code = self._access(function, address, count, frame, 7) if sound else _ILLEGAL_VALUE
        else:
            code = _ILLEGAL_FUNCTION
        if code:
            frame[1] = function | 0x80
            frame[2] = code
            return 3
        return reply_length

    def _access(self, function: int, address: int, count: int, frame: bytearray, at: int) -> int:
        """Returns 0 or an exception code."""
        if function == _READ_INPUT:
            reason = self._registers.read(DN, address, count, frame, at)
        elif address >> 12 >= len(_BANKS):
            return _ILLEGAL_ADDRESS
        elif function == _READ_HOLDING:
            reason = self._registers.read(_BANKS[address >> 12], address & 0xFFF, count, frame, at)
        else:
            reason = self._registers.write(_BANKS[address >> 12], address & 0xFFF, count, frame, at)
        return _EXCEPTION_FOR_REASON[reason]
