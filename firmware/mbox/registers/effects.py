"""The effect words that hosts send, as they stand in Dn. The I/O parts take their outputs from there."""

from mbox.compat import Ints, const
from mbox.motion.frame import DAC_1, DAC_2, DOUT, EXT_DOUT
from mbox.registers.bank import Registers

_DOUT_FROM_FRAMES = const(0x010)
_DAC_FROM_FRAMES = const(0x011)

# Dn addresses in the order of Cn 1..4: dout, DAC 1, DAC 2, ext dout.
_NEWEST = b"\x64\x60\x61\x90"
_PLAYING = b"\x65\x62\x63\x91"

DOUT_SET = const(1)
EXT_DOUT_SET = const(8)


class Effects:
    def __init__(self, registers: Registers) -> None:
        self._fn = registers.values
        self._dn = registers.dn
        self.set_by_host = 0  # DOUT_SET, EXT_DOUT_SET: a host has given that word a value

    def frame_arrived(self, frame: Ints) -> None:
        self._show(frame, _NEWEST)

    def frame_began(self, frame: Ints) -> None:
        self._show(frame, _PLAYING)

    def control(self, number: int, word: int) -> None:
        """A write to Cn `number`, 1..4."""
        self._dn[_NEWEST[number - 1]] = self._dn[_PLAYING[number - 1]] = word
        self.set_by_host |= 1 << (number - 1)

    def _show(self, frame: Ints, addresses: bytes) -> None:
        dn = self._dn
        if self._fn[_DOUT_FROM_FRAMES] and frame[DOUT] >= 0:
            dn[addresses[0]] = frame[DOUT]
            self.set_by_host |= DOUT_SET
            if frame[EXT_DOUT] >= 0:
                dn[addresses[3]] = frame[EXT_DOUT]
                self.set_by_host |= EXT_DOUT_SET
        if self._fn[_DAC_FROM_FRAMES] and frame[DAC_1] >= 0:
            dn[addresses[1]] = frame[DAC_1]
            dn[addresses[2]] = frame[DAC_2]
