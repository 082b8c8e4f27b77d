"""The panel's keys, screens, editing and lamps. The texts and banks come from a dialect's menus."""

from mbox.chores import AT_ONCE, NEXT_TICK
from mbox.compat import const
from mbox.io.display import DIGITS, Display
from mbox.motion.supervisor import HOMING, PLAYING
from mbox.part import Part
from mbox.registers.bank import DN

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Protocol

    from mbox.controller import Controller

    class Keypad(Protocol):
        keys: int  # a bit for each of four keys, from the left; negative if the module does not answer

        def begin_show(self, segments: bytearray, lamps: int) -> None: ...
        def step(self) -> bool:
            """Go on showing, or else read the keys. False once that is done."""

    class Menus(Protocol):
        # For each page: six characters, its bank, the hex digits of an address, and its size.
        # Bank DN is only watched. A page of size 0 is a command: OPEN on it calls `command`.
        pages: tuple[tuple[bytes, int, int, int], ...]
        # What each of the four keys does when pressed, then when held; first while choosing an
        # address, then while showing a value.
        actions: bytes

        def show_status(self, display: Display, lit: bool) -> None:
            """`lit` is the phase of whatever blinks."""

        def read(self, bank: int, address: int) -> int: ...
        def write(self, bank: int, address: int, value: int) -> int:
            """Returns 0 or the reason for refusing."""

        def command(self, page: int) -> None: ...


NOTHING = const(0)
BACK = const(1)  # from a value to its address, or else on to the next page
SHIFT = const(2)
UP = const(3)
DOWN = const(4)
OPEN = const(5)
STORE = const(6)

_KEYS = const(4)
_STATUS = const(-1)
_VALUE_DIGITS = const(5)
_BLANK = b"      "
_REFUSED = b"Err   "
_HALTED = b" HALt "

_SCAN_US = const(48_000)  # between key readings, which is slower than any contact bounce
_HOLD_US = const(1_000_000)
_BEAT_US = const(125_000)
_NOTICE_BEATS = const(12)
_SLOWEST_TICK_US = const(4000)  # with longer ticks, one slice a tick would be sluggish

_READING = const(0)
_KEYING = const(1)
_DRAWING = const(2)
_SHOWING = const(3)
_WRITING = const(4)


class Panel(Part):
    def __init__(self, controller: "Controller", keypad: "Keypad", menus: "Menus") -> None:
        self.problem = ""
        self._controller = controller
        self._keypad = keypad
        self._menus = menus
        self._display = Display()
        self._pause_us = NEXT_TICK if controller.settings.period_us <= _SLOWEST_TICK_US else AT_ONCE
        self._phase = _READING
        self._page = _STATUS
        self._addresses = [0] * len(menus.pages)
        self._open = self._stale = False
        self._value = self._cursor = self._refusal = self._notice_beats = 0
        self._key = _KEYS  # the key that is down, or -1. None counts until all have been seen up.
        self._held_us = self._cycle_us = self._beat_us = self._beats = 0

    def run(self, elapsed_us: int) -> int:
        self._cycle_us += elapsed_us
        phase = self._phase
        if phase == _READING or phase == _WRITING:
            if self._keypad.step():
                return self._pause_us
        elif phase == _KEYING:
            self._keep_time()
            self._take_keys(self._keypad.keys)
        elif phase == _DRAWING:
            self._draw()
        else:
            self._keypad.begin_show(self._display.segments, self._lamps())
        if phase == _WRITING or (phase == _KEYING and not self._stale):
            self._phase = _READING
            return max(_SCAN_US - self._cycle_us, NEXT_TICK)
        self._phase = phase + 1
        return self._pause_us

    def make_safe(self) -> None:
        self._display.text(_HALTED, 0)
        while self._keypad.step():
            pass
        self._keypad.begin_show(self._display.segments, 0)
        while self._keypad.step():
            pass
        self._phase, self._key = _READING, _KEYS

    def _keep_time(self) -> None:
        self._held_us = min(self._held_us + self._cycle_us, _HOLD_US)
        self._beat_us += self._cycle_us
        self._cycle_us = 0
        if self._beat_us >= _BEAT_US:
            self._beat_us %= _BEAT_US
            self._beats = (self._beats + 1) & 7
            self._notice_beats = max(self._notice_beats - 1, 0)
            self._stale |= not self._beats & 1 or self._controller.supervisor.fault != 0

    def _take_keys(self, keys: int) -> None:
        """A key that also has a meaning when held acts on release; the others act at once."""
        self.problem = "the TM1638 does not answer; check its supply and wiring" if keys < 0 else ""
        key = self._key
        if keys == 0 and key < 0:
            return
        first = 2 * _KEYS if self._open else 0
        actions = self._menus.actions
        if keys < 0:
            self._key = _KEYS
        elif keys == 0:
            self._key = -1
            if 0 <= key < _KEYS:
                self._act(actions[first + key])
        elif key < 0:
            key = 0
            while not keys >> key & 1:
                key += 1
            self._key, self._held_us = key, 0
            if actions[first + _KEYS + key] == NOTHING:
                self._key = _KEYS
                self._act(actions[first + key])
        elif key < _KEYS and self._held_us >= _HOLD_US:
            self._key = _KEYS
            self._act(actions[first + _KEYS + key])

    def _act(self, action: int) -> None:
        self._stale = True
        self._notice_beats = 0
        pages = self._menus.pages
        if action == BACK:
            if not self._open:
                self._page = self._page + 1 if self._page + 1 < len(pages) else _STATUS
            self._open, self._cursor = False, 0
        elif self._page == _STATUS or (self._open and pages[self._page][1] == DN):
            return
        elif not pages[self._page][3]:
            if action == OPEN:
                self._menus.command(self._page)
                self._page = _STATUS
        elif action == SHIFT:
            self._cursor = (self._cursor + 1) % (_VALUE_DIGITS if self._open else pages[self._page][2])
        elif action == UP or action == DOWN:
            self._bump(1 if action == UP else -1)
        elif action == OPEN or action == STORE:
            self._open_or_store(action == STORE)

    def _bump(self, change: int) -> None:
        for _ in range(self._cursor):
            change *= 10 if self._open else 16
        if not self._open:
            size = self._menus.pages[self._page][3]
            self._addresses[self._page] = (self._addresses[self._page] + change) % size
        elif -0x8000 <= self._value + change <= 0xFFFF:
            self._value += change

    def _open_or_store(self, store: bool) -> None:
        bank, address = self._menus.pages[self._page][1], self._addresses[self._page]
        if store:
            self._refusal = self._menus.write(bank, address, self._value)
            self._notice_beats = _NOTICE_BEATS
        self._value = self._menus.read(bank, address)
        self._open, self._cursor = True, 0

    def _draw(self) -> None:
        self._stale = False
        display = self._display
        lit = not self._beats & 2
        if self._page == _STATUS:
            self._menus.show_status(display, lit)
            return
        title, bank, digits, _ = self._menus.pages[self._page]
        address = self._addresses[self._page]
        if not self._open:
            display.text(title, 0)
            display.number(address, 16, digits)
        elif self._notice_beats and self._refusal:
            display.text(_REFUSED, 0)
            display.number(self._refusal, 10, 1)
            return
        else:
            display.text(_BLANK, 0)
            if bank == DN:
                display.number(self._menus.read(bank, address), 10, 1)
                return
            if lit or not self._notice_beats:
                display.number(self._value, 10, _VALUE_DIGITS)
        if digits and not (lit or self._notice_beats):
            display.segments[DIGITS - 1 - self._cursor] = 0

    def _lamps(self) -> int:
        """Bit 0 is the Ethernet lamp, and bit 1 the run lamp."""
        supervisor = self._controller.supervisor
        if supervisor.fault:
            running = self._beats & 1
        elif supervisor.state == PLAYING:
            running = self._beats >> 2
        else:
            running = supervisor.homed and supervisor.state > HOMING
        return self._controller.network.status & 1 | running << 1
