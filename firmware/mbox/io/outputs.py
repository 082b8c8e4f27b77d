"""The two banks of twelve digital outputs."""

from mbox.compat import const, micropython, ptr16
from mbox.motion.supervisor import FAULT
from mbox.part import Part
from mbox.registers.effects import DAC_WORDS, DOUT_WORDS

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from mbox.controller import Controller

# Each bank's parameters, from its mode on.
_MAIN_FN = const(0x080)
_EXTENSION_FN = const(0x0A0)
_SOURCES = const(1)
_INVERT = const(0xD)
_INITIAL = const(0xE)
_SAFE = const(0xF)

# Each bank's status words, from the newest word on.
_MAIN_DN = const(0x64)
_EXTENSION_DN = const(0x90)
_LOGICAL = const(2)
_PHYSICAL = const(3)

_BANK_SIZE = const(12)
_ALL_ON = const(0xFFF)
_MODE_ON = const(1)
_MODE_BLINK = const(2)
_BLINK_US = const(1_000_000)
_WATCH_US = const(20_000)
_REWRITE_US = const(100_000)  # noise on a latch line must not last


class Outputs(Part):
    """`write` takes 24 bits, the main bank in the low twelve. `safe` tells the DACs to be safe too."""

    def __init__(self, controller: "Controller", write: "Callable[[int], object] | None") -> None:
        self.safe = self._parked = False
        self._write = write
        self._supervisor = controller.supervisor
        self._effects = controller.effects
        self._fn = controller.registers.values
        self._dn = controller.registers.dn
        self._resting = _INITIAL  # what an output shows while its word is not live
        self._blink_us = self._unwritten_us = 0

    def configure(self) -> None:
        self._effects.changed |= DOUT_WORDS

    def run(self, elapsed_us: int) -> int:
        supervisor, effects = self._supervisor, self._effects
        # HALTED comes after FAULT. Parking makes the outputs safe until a control word is written.
        parked = supervisor.parked
        safe = supervisor.state >= FAULT or (parked and not (self._parked and effects.live))
        self._parked = parked
        self._unwritten_us += elapsed_us
        if safe != self.safe:
            self.safe = safe
            effects.changed |= DOUT_WORDS | DAC_WORDS
        if effects.changed & DOUT_WORDS or self._unwritten_us >= _REWRITE_US:
            self._update()
        return _WATCH_US

    def make_safe(self) -> None:
        self.safe = True
        self._update()

    def _update(self) -> None:
        effects = self._effects
        effects.changed &= DAC_WORDS
        if self.safe:
            effects.live = 0  # an effect that was on before a fault must not come back by itself
            self._resting = _SAFE
        self._blink_us = (self._blink_us + self._unwritten_us) % _BLINK_US
        self._unwritten_us = 0
        main = self._bank(_MAIN_FN, _MAIN_DN, effects.live)
        extension = self._bank(_EXTENSION_FN, _EXTENSION_DN, effects.live >> 3)
        if self._write:
            self._write(main | extension << _BANK_SIZE)

    @micropython.viper
    def _bank(self, first: int, words: int, live: int) -> int:
        """Bit 0 of `live` is for the newest word, and bit 4 for the playing."""
        fn = ptr16(self._fn)
        dn = ptr16(self._dn)
        mode = fn[first] & 0xFFFF
        logical = 0
        if self.safe:
            logical = fn[first + _SAFE] & _ALL_ON
        elif mode <= _MODE_BLINK:
            if mode == _MODE_ON or (mode == _MODE_BLINK and int(self._blink_us) < _BLINK_US // 2):
                logical = _ALL_ON
        else:
            resting = fn[first + int(self._resting)]
            for output in range(_BANK_SIZE):
                level = fn[first + _SOURCES + output] & 0xFFFF
                if level > 1:
                    bit = level ^ 0xFFFF  # -1..-32 become 0..31
                    word = bit >> 4
                    level = dn[words + word] >> (bit & 15) if live >> (word << 2) & 1 else resting >> output
                logical |= (level & 1) << output
        physical = logical ^ fn[first + _INVERT]
        dn[words + _LOGICAL] = logical
        dn[words + _PHYSICAL] = physical
        return physical
