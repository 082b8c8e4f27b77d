"""The MCP3208 ADC. CH0..CH5 are the inputs, and CH7 is tied to half the reference."""

from mbox.compat import const, micropython, ptr8

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_START_SINGLE_ENDED = const(0x06)
_CHECK_CHANNEL = const(7)
_HALF = const(2048)
_TOLERANCE = const(256)


class MCP3208:
    count = 6

    def __init__(self, spi: "Any", cs: "Any") -> None:
        """`spi` runs at 1 MHz at most."""
        self._exchange = spi.write_readinto
        self._cs = cs
        self._sent = bytearray(3)
        self._received = bytearray(3)

    @micropython.viper
    def read(self, channel: int) -> int:
        sent = ptr8(self._sent)
        sent[0] = _START_SINGLE_ENDED | channel >> 2
        sent[1] = (channel & 3) << 6
        cs = self._cs
        cs(0)
        self._exchange(self._sent, self._received)
        cs(1)
        received = ptr8(self._received)
        return (received[1] & 0x0F) << 8 | received[2]

    def sound(self) -> bool:
        """A dead chip reads 0 or 4095, and so may a real input; hence the fixed channel."""
        return abs(self.read(_CHECK_CHANNEL) - _HALF) <= _TOLERANCE
