"""The MCP4922 DAC and the MCP3208 ADC. Levels are shares of the reference voltage."""

from collections.abc import Callable

from openmbox.sim.chips.spi_device import ChipMisuse, SpiDevice

_STEPS = 4096
_ADC_MAX_HZ = 1_000_000


class Mcp4922(SpiDevice):
    """With LDAC low: an output changes when CS rises."""

    def __init__(self) -> None:
        super().__init__()
        self._word = 0
        self.power_cycle()

    def power_cycle(self) -> None:
        self.levels = [0.0, 0.0]

    def _shift(self, data: bytes) -> bytes:
        self._word = (self._word << 8 * len(data) | int.from_bytes(data)) & 0xFFFF
        self._position += len(data)
        return b"\xff" * len(data)

    def _end_selection(self) -> None:
        if self._position != 2:
            raise ChipMisuse(f"the MCP4922 takes 16 bits for each selection, not {8 * self._position}")
        gain = 1 if self._word & 0x2000 else 2
        level = min((self._word & 0xFFF) * gain / _STEPS, 1.0)
        self.levels[self._word >> 15] = level if self._word & 0x1000 else 0.0


class Mcp3208(SpiDevice):
    """Works bit by bit from the start bit, as the chip does. DOUT reads high while it floats."""

    def __init__(self, clock_hz: Callable[[], float]) -> None:
        super().__init__()
        self.levels = [0.0] * 8
        self._clock_hz = clock_hz
        self._command = self._clocks = self._code = 0

    def select(self) -> None:
        super().select()
        self._command = self._clocks = 0

    def _shift(self, data: bytes) -> bytes:
        if self._clock_hz() > _ADC_MAX_HZ:
            raise ChipMisuse(f"the MCP3208 was clocked at {self._clock_hz():.0f} Hz")
        answer = 0
        for byte in data:
            for bit in reversed(range(8)):
                answer = answer << 1 | self._clock(byte >> bit & 1)
        return answer.to_bytes(len(data))

    def _clock(self, din: int) -> int:
        """Clock 1 is the start bit, 2..5 the command, 6 the sample, 7 a null bit, 8..19 the result."""
        if self._clocks or din:
            self._clocks += 1
        if 2 <= self._clocks <= 5:
            self._command = self._command << 1 | din
        elif self._clocks == 6:
            level = self.levels[self._command & 7]
            if not self._command & 8:
                level -= self.levels[self._command & 7 ^ 1]
            self._code = min(max(int(level * _STEPS), 0), _STEPS - 1)
        if self._clocks < 7:
            return 1
        return self._code >> 19 - self._clocks & 1 if self._clocks <= 19 else 0
