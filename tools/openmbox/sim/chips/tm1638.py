"""A TM1638 "LED&KEY" module at the level of its three pins, and how its digits read."""

from collections.abc import Callable, Iterable

from openmbox.sim.chips.spi_device import ChipMisuse

_SHORTEST_PULSE_US = 0.4
_KEY_BITS = 32

# The lit segments of each character. 0 and O look the same, and so do 5 and S.
_LOOKS = {
    "": " ", "abcdef": "0", "bc": "1", "abdeg": "2", "abcdg": "3", "bcfg": "4", "acdfg": "5", "acdefg": "6",
    "abc": "7", "abcdefg": "8", "abcdfg": "9", "abcefg": "A", "cdefg": "b", "adef": "C", "deg": "c",
    "bcdeg": "d", "adefg": "E", "aefg": "F", "acdef": "G", "bcefg": "H", "def": "L", "ceg": "n", "cdeg": "o",
    "abefg": "P", "eg": "r", "aef": "R", "defg": "t", "cde": "u", "bcdef": "U", "bcdfg": "y", "g": "-",
    "d": "_",
}  # fmt: skip


def read_digits(digits: Iterable[int]) -> str:
    text = ""
    for digit in digits:
        lit = "".join(segment for bit, segment in enumerate("abcdefg") if digit >> bit & 1)
        text += _LOOKS.get(lit, "?") + ("." if digit & 0x80 else "")
    return text


class Tm1638:
    """All three lines are pulled up. `keys` has a bit for each key that is down, S1 first."""

    def __init__(self, time_us: Callable[[], float], drive_data: Callable[[bool | None], None]) -> None:
        self.keys = 0
        self.absent = False
        self._time_us = time_us
        self._drive_data = drive_data
        self._data = True
        self._clock = True
        self._edge_us = float("-inf")
        self.power_cycle()

    def power_cycle(self) -> None:
        self._memory = bytearray(b"\x49" * 16)  # undefined until written
        self._on = self._selected = self._fixed = self._reading = False
        self._bits = self._byte = self._scan = 0
        self._address: int | None = None

    @property
    def text(self) -> str:
        """All eight digits."""
        return read_digits(self._memory[::2] if self._on else bytes(8))

    @property
    def lamps(self) -> list[bool]:
        return [self._on and bool(cell & 1) for cell in self._memory[1::2]]

    def set_data(self, level: bool | None) -> None:
        if level:
            raise ChipMisuse("DIO was driven high; the chip may be pulling it low")
        self._data = level is None

    def set_strobe(self, level: bool | None) -> None:
        self._selected = level is False and not self.absent
        self._bits = self._byte = 0
        self._address = None
        self._drive_data(None)

    def set_clock(self, level: bool | None) -> None:
        high = level is not False
        if high == self._clock:
            return
        self._clock = high
        if not self._selected or level is None:
            return
        if self._time_us() - self._edge_us < _SHORTEST_PULSE_US:
            raise ChipMisuse("the TM1638 was clocked faster than 1 MHz")
        self._edge_us = self._time_us()
        answering = self._reading and self._bits >= 8
        if not high:
            if answering:
                self._drive_data(None if self._scan >> self._bits - 8 & 1 else False)
            return
        if answering and (not self._data or self._bits >= 8 + _KEY_BITS):
            raise ChipMisuse("DIO was held low during a key read, or more than four bytes were read")
        self._byte = self._byte >> 1 | self._data << 7
        self._bits += 1
        if self._bits == 8:
            self._command(self._byte)
        elif self._bits % 8 == 0 and not answering:
            self._store(self._byte)

    def _command(self, byte: int) -> None:
        if byte >> 6 == 1:
            self._reading, self._fixed = bool(byte & 2), bool(byte & 4)
            self._scan = sum(1 << 8 * (key % 4) + 4 * (key // 4) for key in range(8) if self.keys >> key & 1)
        elif byte >> 6 == 2:
            self._on = bool(byte & 8)
        elif byte >> 6 == 3 and not self._reading:
            self._address = byte & 15
        else:
            raise ChipMisuse(f"command {byte:#04x} is unknown, or an address came in read mode")

    def _store(self, byte: int) -> None:
        if self._address is None:
            raise ChipMisuse("display data came without an address")
        self._memory[self._address] = byte
        self._address = (self._address + (not self._fixed)) & 15
