"""Access to the W5500's registers. An SPI frame is an offset, a control byte and data."""

from mbox.compat import const, micropython, ptr8

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, TypeAlias
    from typing import Any as object  # the only name that viper accepts for "anything"

    # The CS pin, the bus's `write` and `write_readinto`, and frames for one byte and for two.
    Bus: TypeAlias = tuple[Any, Any, Any, bytearray, bytearray]

_WRITING = const(0x04)
_DATAGRAM_BYTES = const(528)


def socket_block(number: int) -> int:
    """The control byte that reads a socket's registers. That of the common registers is 0."""
    return 0x08 + 0x20 * number


def frame_views(prefix_bytes: int) -> "list[memoryview]":
    """Views of one new SPI frame, since SPI moves whole buffers. The last covers all of it.

    Item (length + 59) // 64 covers that much payload, so item 1 covers every play frame.
    """
    frame = memoryview(bytearray(prefix_bytes + _DATAGRAM_BYTES))
    return [frame[: prefix_bytes + length] for length in range(4, _DATAGRAM_BYTES + 64, 64)]


@micropython.viper
def read_word(bus: object, block: int, address: int) -> int:
    cs, _, exchange, _, word = bus
    frame = ptr8(word)
    frame[0] = 0
    frame[1] = address
    frame[2] = block
    cs(0)
    exchange(word, word)
    cs(1)
    return frame[3] << 8 | frame[4]


@micropython.viper
def write_register(bus: object, block: int, address: int, value: int, size: int) -> object:
    """`size` is 1 or 2 bytes."""
    cs, write, _, byte, word = bus
    buffer = word if size == 2 else byte
    frame = ptr8(buffer)
    frame[0] = 0
    frame[1] = address
    frame[2] = block | _WRITING
    frame[3] = value >> 8
    frame[2 + size] = value & 0xFF
    cs(0)
    write(buffer)
    cs(1)
