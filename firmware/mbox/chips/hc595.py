"""A chain of 74HC595 shift registers. The first output is QA of the chip nearest the microcontroller."""

from mbox.compat import micropython, ptr8

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any


class HC595:
    def __init__(self, spi: "Any", latch: "Any", enable: "Any", count: int) -> None:
        """`latch` starts low. `enable` starts high, and falls only once the chain holds real values."""
        self._send = spi.write
        self._latch = latch
        self._enable = enable
        self._chips = (count + 7) // 8
        self._frame = bytearray(self._chips)

    @micropython.viper
    def write(self, bits: int) -> object:
        frame = ptr8(self._frame)
        chip = int(self._chips)
        while chip:
            chip -= 1
            frame[chip] = bits & 0xFF
            bits >>= 8
        self._send(self._frame)
        self._latch(1)
        self._latch(0)
        self._enable(0)
