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
        chips = (count + 7) // 8
        self._kit = (spi.write_readinto, select, bytes((_PROBE,)) + bytes(chips), bytearray(chips + 1), chips)

    @micropython.viper
    def read(self) -> int:
        """A bit for each pin that is low, or -1."""
        exchange, select, sent, answer, chip_count = self._kit
        select(1)
        exchange(sent, answer)
        select(0)
        received = ptr8(answer)
        chips = int(chip_count)
        if received[chips] != _PROBE:
            return -1
        return received[0] ^ 0xFF if chips == 1 else (received[1] << 8 | received[0]) ^ 0xFFFF
