"""The effect words that hosts send, as they stand in Dn. The I/O parts take their outputs from there."""

from mbox.compat import Ints, const
from mbox.motion.frame import DAC_1, DAC_2, DOUT, EXT_DOUT
from mbox.registers.bank import Registers

_DOUT_FROM_FRAMES = const(0x010)
_DAC_FROM_FRAMES = const(0x011)

# Dn addresses in the order of Cn 1..4: dout, DAC 1, DAC 2, ext dout.
_NEWEST = b"\x64\x60\x61\x90"
_PLAYING = b"\x65\x62\x63\x91"

_DOUT_BIT = const(1)
_DAC_BITS = const(6)
_EXT_DOUT_BIT = const(8)


class Effects:
    def __init__(self, registers: Registers) -> None:
        self._fn = registers.values
        self._dn = registers.dn
        # The words that a host has set since the outputs were last safe, in the order of Cn 1..4:
        # bits 0..3 for the newest, 4..7 for the playing.
        self.live = 0
        self.ignore_frames = False

    def frame_arrived(self, frame: Ints) -> None:
        self.live |= self._show(frame, _NEWEST)

    def frame_began(self, frame: Ints) -> None:
        self.live |= self._show(frame, _PLAYING) << 4

    def control(self, number: int, word: int) -> None:
        """A write to Cn `number`, 1..4."""
        self._dn[_NEWEST[number - 1]] = self._dn[_PLAYING[number - 1]] = word
        self.live |= 0x11 << (number - 1)

    def _show(self, frame: Ints, addresses: bytes) -> int:
        if self.ignore_frames:
            return 0
        dn = self._dn
        shown = 0
        if self._fn[_DOUT_FROM_FRAMES] and frame[DOUT] >= 0:
            dn[addresses[0]] = frame[DOUT]
            shown = _DOUT_BIT
            if frame[EXT_DOUT] >= 0:
                dn[addresses[3]] = frame[EXT_DOUT]
                shown |= _EXT_DOUT_BIT
        if self._fn[_DAC_FROM_FRAMES] and frame[DAC_1] >= 0:
            dn[addresses[1]] = frame[DAC_1]
            dn[addresses[2]] = frame[DAC_2]
            shown |= _DAC_BITS
        return shown
