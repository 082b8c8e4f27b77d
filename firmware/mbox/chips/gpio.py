"""The microcontroller's own pins, in place of the I/O chips on a small build."""

from mbox.compat import micropython

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any


class DigitalPins:
    def __init__(self, pins: "list[Any]") -> None:
        self._pins = pins

    @micropython.viper
    def write(self, bits: int) -> object:
        for pin in self._pins:
            pin(bits & 1)
            bits >>= 1

    @micropython.viper
    def read(self) -> int:
        """A bit for each pin that is low."""
        bits = 0
        bit = 1
        for pin in self._pins:
            if not pin():
                bits |= bit
            bit <<= 1
        return bits


class AnaloguePins:
    def __init__(self, pins: "list[Any]") -> None:
        self._pins = pins
        self.count = len(pins)

    def read(self, channel: int) -> int:
        return self._pins[channel].read_u16() >> 4

    def sound(self) -> bool:
        return True
