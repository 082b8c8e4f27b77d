"""One or two 74HC165 shift registers behind a tri-state buffer. The first input is A of the nearest chip.

MOSI feeds the far end of the chain, so a byte that is sent comes back after the inputs. That tells a
sound chain from a missing one, whatever the inputs are.
"""

from mbox.compat import const, micropython, ptr8

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_PROBE = const(0xB2)


class HC165:
    def __init__(self, spi: "Any", select: "Any", count: int) -> None:
        """`select` starts low, which loads the inputs and keeps the buffer off the bus."""
        self._exchange = spi.write_readinto
        self._select = select
        self._chips = (count + 7) // 8
        self._sent = bytes((_PROBE,)) + bytes(self._chips)
        self._received = bytearray(self._chips + 1)

    @micropython.viper
    def read(self) -> int:
        """A bit for each pin that is low, or -1."""
        select = self._select
        select(1)
        self._exchange(self._sent, self._received)
        select(0)
        received = ptr8(self._received)
        chips = int(self._chips)
        if received[chips] != _PROBE:
            return -1
        return received[0] ^ 0xFF if chips == 1 else (received[1] << 8 | received[0]) ^ 0xFFFF
