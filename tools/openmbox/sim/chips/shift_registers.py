"""Chains of 74HC595 and 74HC165."""

from collections.abc import Callable

from openmbox.sim.chips.spi_device import SpiDevice

_POWER_UP_PATTERN = 0xB6DB6D  # stands for the random state of a real chip


class Hc595Chain:
    """Shifts in everything on its bus. The board pulls OE up, and the outputs down."""

    def __init__(self, chips: int, on_change: Callable[[int], None]) -> None:
        self._mask = (1 << 8 * chips) - 1
        self._on_change = on_change
        self._enabled = False
        self.power_cycle()

    def power_cycle(self) -> None:
        self._shifted = self._latched = _POWER_UP_PATTERN & self._mask
        self._show()

    def select(self) -> None:
        """It has no chip select."""

    deselect = select

    def exchange(self, data: bytes) -> bytes:
        self._shifted = (self._shifted << 8 * len(data) | int.from_bytes(data)) & self._mask
        return b"\xff" * len(data)

    def set_latch(self, level: bool | None) -> None:
        if level:
            self._latched = self._shifted
            self._show()

    def set_enable(self, level: bool | None) -> None:
        self._enabled = level is False
        self._show()

    def _show(self) -> None:
        self._on_change(self._latched if self._enabled else 0)


class Hc165Chain(SpiDevice):
    """Selected while SH/LD is high. MOSI is on the farthest chip's SER."""

    def __init__(self, chips: int) -> None:
        super().__init__()
        self._chips = chips
        self._chain = b""
        self.levels = (1 << 8 * chips) - 1  # bit 0 is pin A of the nearest chip

    def select(self) -> None:
        super().select()
        self._chain = self.levels.to_bytes(self._chips, "little")

    def _shift(self, data: bytes) -> bytes:
        stream = self._chain + data
        self._chain = stream[len(data) :]
        return stream[: len(data)]
