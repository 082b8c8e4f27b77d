"""The MCP4922 DAC, with LDAC tied low, before a stage that makes 10 V of its full scale."""

from mbox.compat import const

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_ON_AT_GAIN_1 = const(0x30)
_TOP_CODE = const(4095)
_TOP_MV = const(10000)


class MCP4922:
    def __init__(self, spi: "Any", cs: "Any") -> None:
        self._kit = (spi.write, cs, bytearray(2))

    def write(self, channel: int, millivolts: int) -> None:
        code = (millivolts * _TOP_CODE + _TOP_MV // 2) // _TOP_MV
        send, cs, word = self._kit
        word[0] = channel << 7 | _ON_AT_GAIN_1 | code >> 8
        word[1] = code & 0xFF
        cs(0)
        send(word)
        cs(1)
