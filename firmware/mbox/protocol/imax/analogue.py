"""Analogue control with the position ratio of PA 61 and PA 62."""

from mbox.compat import Ints, const, copy_bytes
from mbox.io.analogue import Analogue
from mbox.protocol.dialect import put_word

_NUMERATOR = const(0x261)  # places
_DENOMINATOR = const(0x262)
_FARTHEST_PULSES = const(1 << 28)
_PORT_AT = const(44)


class ImaxAnalogue(Analogue):
    def apply(self, mode: int, period_ms: int, filter_ms: int, scaling: int) -> None:
        ratio = self._fn[_NUMERATOR] << 10 | self._fn[_DENOMINATOR]
        super().apply(mode, period_ms, filter_ms, scaling ^ ratio)

    def pulses(self, channel: int, eighths: int) -> int:
        pulses = super().pulses(channel, eighths)
        numerator, denominator = self._fn[_NUMERATOR], self._fn[_DENOMINATOR]
        whole = min(pulses // denominator, _FARTHEST_PULSES // numerator)
        return whole * numerator + pulses % denominator * numerator // denominator

    def _pack(self, out: bytearray, offset: Ints) -> None:
        """At this length an IMAX box reads a 4-byte port, with the outputs in its low word."""
        super()._pack(out, offset)
        copy_bytes(out, _PORT_AT + 2, out, _PORT_AT, 2)
        put_word(out, _PORT_AT, 0)
