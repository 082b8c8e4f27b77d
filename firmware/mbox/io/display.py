"""Text and numbers on six seven-segment digits."""

from mbox.compat import const, micropython, ptr8

DIGITS = const(6)
POINT = const(0x80)

_CHARACTERS = b"0123456789AbCdEFcGHLnoOPrRStuUy-_"
_SHAPES = (
    b"\x3f\x06\x5b\x4f\x66\x6d\x7d\x07\x7f\x6f\x77\x7c\x39\x5e\x79\x71"
    b"\x58\x3d\x76\x38\x54\x5c\x3f\x73\x50\x31\x6d\x78\x1c\x3e\x6e\x40\x08"
)
_MINUS = const(0x40)
_LAST = const(5)


class Display:
    """`segments` has a byte for each digit, from the left: bit 0 is segment a. Other characters are blank."""

    def __init__(self) -> None:
        self.segments = bytearray(DIGITS)
        self._font = bytearray(128)
        for character, shape in zip(_CHARACTERS, _SHAPES):
            self._font[character] = shape

    @micropython.viper
    def text(self, characters: ptr8, first: int) -> object:
        """Show the six characters from `first` on."""
        segments = ptr8(self.segments)
        font = ptr8(self._font)
        for index in range(_LAST + 1):
            segments[index] = font[characters[first + index] & 0x7F]

    @micropython.viper
    def number(self, value: int, base: int, least_digits: int) -> object:
        """Write over the right end. A minus sign takes the leftmost digit."""
        segments = ptr8(self.segments)
        shapes = ptr8(_SHAPES)
        if value < 0:
            segments[0] = _MINUS
            value = 0 - value
        index = _LAST
        while index >= 0 and (value != 0 or _LAST - index < least_digits):
            segments[index] = shapes[value % base]
            value //= base
            index -= 1
