"""What the W5500 and MCP2515 drivers share: an SPI device whose INT wire may be broken."""

from mbox.compat import const

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_SOUND = const(-1)


def _high() -> int:
    return 1


class SpiChip:
    """`problem` names the chip and what to check, and is "" while all is well."""

    def __init__(self, spi: "Any", cs: "Any", interrupt: "Any") -> None:
        self.problem = ""
        self._cs = cs
        self._write = spi.write
        self._exchange = spi.write_readinto
        self._interrupt = interrupt
        self._running = False
        # The INT pin as `pending` sees it: high unless the chip runs and the wire is sound.
        self._level: Any = _high
        self._stuck_level = _SOUND
        self._polling = False
        cs(1)

    def _set_running(self, running: bool, problem: str) -> None:
        self._running = running
        self._trust_interrupt(_SOUND)
        self.problem = problem

    def _trust_interrupt(self, stuck_level: int) -> None:
        self._stuck_level = stuck_level
        self._polling = stuck_level != _SOUND
        self._level = self._interrupt if self._running and not self._polling else _high

    def _judge_interrupt(self, level_before: int, raised: int, complaint: str) -> None:
        """Compare the pin with flags that were read just now, after `level_before` was.

        Only the driver clears flags, so the pin cannot rightly be low before none or high after some.
        """
        level = self._interrupt() if raised else level_before
        if level == (1 if raised else 0):
            self._trust_interrupt(level)
            self.problem = complaint
        elif self._polling and level != self._stuck_level:
            self._trust_interrupt(_SOUND)
            self.problem = ""

    def _send(self, frame: "bytes | bytearray") -> None:
        self._cs(0)
        self._write(frame)
        self._cs(1)

    def _ask(self, question: "bytes | bytearray", answer: bytearray) -> None:
        self._cs(0)
        self._exchange(question, answer)
        self._cs(1)
