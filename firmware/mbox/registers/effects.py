"""The effect words that hosts send, as they stand in Dn. The I/O parts take their outputs from there."""

from mbox.compat import Ints, const, micropython, ptr8, ptr16, ptr32
from mbox.motion.frame import DAC_1, DAC_2, DOUT, EXT_DOUT
from mbox.registers.bank import Registers

_DOUT_FROM_FRAMES = const(0x010)
_DAC_FROM_FRAMES = const(0x011)

# The eight words in the order of Cn 1..4 (dout, DAC 1, DAC 2, ext dout): the newest, then the playing.
_ADDRESSES = b"\x64\x60\x61\x90\x65\x62\x63\x91"
_IN_FRAME = bytes((DOUT, DAC_1, DAC_2, EXT_DOUT))
_PLAYING = const(4)
DOUT_WORDS = const(0x99)
DAC_WORDS = const(0x66)


class Effects:
    """`live` and `changed` have a bit for each of the eight words."""

    def __init__(self, registers: Registers) -> None:
        self._dn = registers.dn
        self._kit = (registers.values, registers.dn, _ADDRESSES, _IN_FRAME)
        self.live = 0  # a host has set it since the outputs were last safe
        self.changed = 0  # cleared by the part that shows it
        self.ignore_frames = False

    def frame_arrived(self, frame: Ints) -> None:
        self._show(frame, 0)

    def frame_began(self, frame: Ints) -> None:
        self._show(frame, _PLAYING)

    def control(self, number: int, word: int) -> None:
        """A write to Cn `number`, 1..4."""
        self._dn[_ADDRESSES[number - 1]] = self._dn[_ADDRESSES[number - 1 + _PLAYING]] = word
        self.live |= 0x11 << (number - 1)
        self.changed |= 0x11 << (number - 1)

    @micropython.viper
    def _show(self, frame: ptr32, first: int) -> object:
        if self.ignore_frames:
            return None
        values, status, address_bytes, frame_indexes = self._kit
        fn = ptr16(values)
        dn = ptr16(status)
        addresses = ptr8(address_bytes)
        in_frame = ptr8(frame_indexes)
        live = int(self.live)
        changed = 0
        for index in range(4):
            word = frame[in_frame[index]]
            switch = _DAC_FROM_FRAMES if index == 1 or index == 2 else _DOUT_FROM_FRAMES
            address = addresses[first + index]
            bit = 1 << (first + index)
            if word >= 0 and fn[switch] != 0 and (dn[address] != word or live & bit == 0):
                dn[address] = word
                changed |= bit
        if changed:
            self.live = live | changed
            self.changed = int(self.changed) | changed
