"""What the W5500 and MCP2515 models share: an SPI port that can be broken, and an INT pin."""

from collections.abc import Callable


class ChipMisuse(AssertionError):
    """The driver did something that the real part rejects or leaves undefined."""


class SpiDevice:
    def __init__(self) -> None:
        self.interrupt_level = 1
        self.on_interrupt: Callable[[int], None] | None = None
        self.stuck_at: int | None = None  # 0x00 or 0xFF: MISO reads so, though the chip still listens
        self.absent = False  # the chip hears nothing and MISO floats high
        self.selections = 0
        self._selected = False
        self._position = 0  # bytes since `select`

    def select(self) -> None:
        if self._selected:
            raise ChipMisuse("CS fell twice without rising")
        self._selected = True
        self._position = 0
        self.selections += 1

    def xfer(self, byte: int) -> int:
        return self.exchange(bytes((byte,)))[0]

    def exchange(self, data: bytes) -> bytes:
        """Any number of bytes within one selection."""
        if not self._selected:
            raise ChipMisuse("bytes were clocked with CS high")
        answer = b"\xff" * len(data) if self.absent else self._shift(bytes(data))
        return answer if self.stuck_at is None else bytes((self.stuck_at,)) * len(data)

    def deselect(self) -> None:
        if self._selected and self._position:
            self._end_selection()
        self._selected = False

    def _shift(self, data: bytes) -> bytes:
        """Answer these bytes and advance `_position`."""
        raise NotImplementedError

    def _end_selection(self) -> None:
        raise NotImplementedError

    def _drive_interrupt(self, asserted: bool) -> None:
        level = 0 if asserted and not self.absent else 1
        if level != self.interrupt_level:
            self.interrupt_level = level
            if self.on_interrupt:
                self.on_interrupt(level)
