"""The two analogue outputs, 0 to 10 V."""

from mbox.compat import const, ints, micropython, ptr16, ptr32
from mbox.part import Part
from mbox.registers.effects import DAC_WORDS, DOUT_WORDS

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from mbox.controller import Controller
    from mbox.io.outputs import Outputs

_FULL_SCALE = const(0x078)
_SOURCE = const(0x07A)
_ZERO = const(0x07C)
_MASK = const(0x07E)
_FIRST_HOST_WORD = const(0x60)  # DAC 1 and 2 of the newest frame, then of the playing
_OUTPUT = const(0x94)

_MANUAL = const(256)
_SAWTOOTH = const(0xFFFF)
_SAWTOOTH_US = const(1_000_000)
_TOP_MV = const(10000)
_FOLLOW_US = const(20_000)
_REWRITE_US = const(200_000)  # a DAC that lost its supply comes back switched off


class Dacs(Part):
    """`write` takes a channel, 0 or 1, and millivolts."""

    def __init__(
        self, controller: "Controller", outputs: "Outputs", write: "Callable[[int, int], object] | None"
    ) -> None:
        self._effects = controller.effects
        self._fn = controller.registers.values
        self._publish = controller.status.publish
        self._written_mv = ints(2)
        self._written_mv[0] = self._written_mv[1] = -1
        self._kit = (self._fn, controller.registers.dn, self._written_mv, self._effects, outputs, write)
        self._sawtooth_us = 0
        self._watching = False
        self._wait_us = _REWRITE_US

    def configure(self) -> None:
        self._watching = False
        self._wait_us = _REWRITE_US
        for channel in range(2):
            source = self._fn[_SOURCE + channel]
            if source != _MANUAL and (source - _FIRST_HOST_WORD) >> 2:
                self._wait_us = _FOLLOW_US
                self._watching |= source >= 0
        self._effects.changed |= DAC_WORDS

    def refresh_sources(self, elapsed_us: int) -> int:
        """Most status words are only worked out on demand, which takes a step of its own."""
        self._written_mv[0] = self._written_mv[1] = -1
        if self._watching:
            for channel in range(2):
                self._publish(self._fn[_SOURCE + channel], 1)
            return _FOLLOW_US
        return _REWRITE_US

    @micropython.viper
    def run(self, elapsed_us: int) -> int:
        values, status, written, effects, outputs, write = self._kit
        fn = ptr16(values)
        dn = ptr16(status)
        written_mv = ptr32(written)
        effects.changed = int(effects.changed) & int(DOUT_WORDS)
        safe = int(outputs.safe)
        for channel in range(2):
            source = fn[_SOURCE + channel] & 0xFFFF
            host_word = source - _FIRST_HOST_WORD
            millivolts = 0
            if source < _MANUAL:
                word = dn[source] & fn[_MASK + channel]
                if host_word >> 2 == 0:
                    live = int(effects.live) >> (1 + (host_word & 1) + 2 * (host_word & 2))
                    word = word if live & 1 != 0 and safe == 0 else 0
                millivolts = ((word ^ 0x8000) - 0x8000) * _TOP_MV // fn[_FULL_SCALE + channel]
            elif safe == 0:
                millivolts = fn[_FULL_SCALE + channel]
                if source == _SAWTOOTH:
                    millivolts = int(self._sawtooth_mv(elapsed_us))
                    elapsed_us = 0
            millivolts += ((fn[_ZERO + channel] & 0xFFFF) ^ 0x8000) - 0x8000
            if millivolts < 0:
                millivolts = 0
            elif millivolts > _TOP_MV:
                millivolts = _TOP_MV
            if millivolts != written_mv[channel]:
                written_mv[channel] = millivolts
                dn[_OUTPUT + channel] = millivolts
                if write:
                    write(channel, millivolts)
        return int(self._wait_us)

    def make_safe(self) -> None:
        self.run(0)

    def _sawtooth_mv(self, elapsed_us: int) -> int:
        self._sawtooth_us = (self._sawtooth_us + elapsed_us) % _SAWTOOTH_US
        return self._sawtooth_us // (_SAWTOOTH_US // _TOP_MV)
