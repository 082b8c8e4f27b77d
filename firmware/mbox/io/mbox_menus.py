"""The MBOX's panel: its pages, its keys and its status screen."""

from mbox.compat import const
from mbox.io.display import POINT, Display
from mbox.io.panel import BACK, DOWN, NOTHING, OPEN, SHIFT, STORE, UP
from mbox.motion.supervisor import PLAYING, STOPPED, WAITING
from mbox.registers.bank import DN, FN_SAVED

TYPE_CHECKING = False
if TYPE_CHECKING:
    from mbox.controller import Controller

_FRAMES = const(0x8F)
_PLAY_TIME = const(0x96)

# fmt: off
_FAULT_CODES = (
    1401, 1500, 1510, 1600, 1700, 2200, 2500, 2501, 2502, 2510, 2520, 2530, 2600, 2610, 2620,
    2630, 2631, 2640, 2645, 2650, 2660, 2661, 2900, 3000, 3100, 3110, 3600, 3601, 4301,
)
# fmt: on
_FAULT_TEXTS = (
    b"E_dnRE"
    b"E EnAb"
    b"E EncU"
    b"E_FrAE"
    b"E GEAr"
    b"E LUdc"
    b"E oc-A"
    b"E oc-b"
    b"E oc-C"
    b"E oLod"
    b"E oSPE"
    b"E oUdc"
    b"E PArA"
    b"E PEOU"
    b"E PHAS"
    b"E PHot"
    b"E PoEr"
    b"E PorF"
    b"E PoSE"
    b"E PoUt"
    b"E PS1E"
    b"E PS2E"
    b"E SPEE"
    b"E tcon"
    b"E Ubrt"
    b"E USPn"
    b"E 2LoS"
    b"E 2EtE"
    b"E_tout"
)  # fmt: skip


class MboxMenus:
    def __init__(self, controller: "Controller") -> None:
        self.pages: tuple[tuple[bytes, int, int, int], ...] = (
            (b"dn    ", DN, 2, 0x100),
            (b"Fn    ", FN_SAVED, 3, 0x200),
        )
        pressed = (BACK, SHIFT, UP, DOWN)
        self.actions = bytes(
            pressed + (NOTHING, OPEN, NOTHING, NOTHING) + pressed + (NOTHING, STORE, NOTHING, NOTHING)
        )
        self._supervisor = controller.supervisor
        self._registers = controller.registers
        self._dn = controller.registers.dn
        self._frames = self._time_ms = 0
        self._timed = False

    def show_status(self, display: Display, lit: bool) -> None:
        state, fault = self._supervisor.state, self._supervisor.fault
        display.text(b"      ", 0)
        if fault:
            if lit and fault in _FAULT_CODES:
                display.text(_FAULT_TEXTS, 6 * _FAULT_CODES.index(fault))
            elif lit:
                display.text(b"E     ", 0)
                display.number(fault & 0xFFFF, 10, 4)
        elif state == PLAYING:
            self._show_progress(display)
        else:
            display.text(b" rEAdy" if state == WAITING else b" StoP " if state == STOPPED else b"-rEAdy", 0)

    def read(self, bank: int, address: int) -> int:
        value = self._registers.get(bank, address)
        return (value ^ 0x8000) - 0x8000 if bank == DN else value

    def write(self, bank: int, address: int, value: int) -> int:
        return self._registers.set(bank, address, value)

    def command(self, page: int) -> None:
        """No page is a command."""

    def _show_progress(self, display: Display) -> None:
        """Seconds, while the frames carry a time that changes; else their count."""
        dn = self._dn
        time_ms = dn[_PLAY_TIME + 1] << 16 | dn[_PLAY_TIME]
        if dn[_FRAMES] != self._frames:
            self._timed = time_ms != self._time_ms
            self._frames, self._time_ms = dn[_FRAMES], time_ms
        if self._timed:
            display.number(time_ms // 100, 10, 2)
            display.segments[4] |= POINT
        else:
            display.number(self._frames, 10, 1)
