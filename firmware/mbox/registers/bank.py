"""The live registers. UDP, Modbus, the panel and the REPL all read and write through this class."""

from array import array

from mbox.compat import Ints, const, ints, micropython, ptr8, ptr16
from mbox.registers import store

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Iterable
    from typing import Protocol

    from mbox.ports import Storage
    from mbox.registers.table import Row

    class Hooks(Protocol):
        """Called before and after a write to places `first` on. Each returns 0 or the reason for refusing."""

        def check(self, first: int, count: int, words: bytearray, at: int, save: bool) -> int: ...
        def wrote(self, first: int, count: int, save: bool) -> int: ...


# Banks. The first three are the channels of a 1201 write.
FN = const(0)
FN_SAVED = const(1)
CN = const(2)
DN = const(3)
DIALECT = const(4)  # 256 more parameters for a dialect that has its own
DIALECT_SAVED = const(5)
DIALECT_DN = const(6)  # and 256 more status words

# Why an access is refused; 0 is success.
BAD_COUNT = const(1)
BAD_ADDRESS = const(2)
OUT_OF_RANGE = const(3)
NOT_WRITABLE = const(4)
STORE_FAILED = const(5)

MAX_COUNT = const(256)

# All writable banks lie in one array, `values`, and an index into it is called a place.
DIALECT_PLACE = const(0x200)
CN_PLACE = const(0x300)
_PLACES = const(0x308)
_FIRST_PLACE = (0, 0, CN_PLACE, 0, DIALECT_PLACE, DIALECT_PLACE, 0)
_BANK_SIZE = (0x200, 0x200, 8, 0x100, 0x100, 0x100, 0x100)
_QUICK_STOP = const(0x090)

# What the firmware keeps of each register's flags.
_READ_ONLY = const(0x01)
_VOLATILE = const(0x02)
_AT_RESTART = const(0x04)
_SIGNED = const(0x08)
_KEPT = const(0x10)  # belongs in the store

# What a write changed.
_CHANGED_VALUE = const(1)
_CHANGED_SAVED = const(2)
_CHANGED_AT_RESTART = const(4)


def _signed(word: int) -> int:
    return ((word & 0xFFFF) ^ 0x8000) - 0x8000


class Registers:
    """`values` (signed, Fn from index 0) may be read directly, and `dn` (unsigned) read and written."""

    def __init__(self, storage: "Storage") -> None:
        from mbox.registers import table

        self.values = ints(_PLACES, "h")
        self.saved = ints(_PLACES, "h")
        self.dn = ints(0x100, "H")
        self.changed = False  # set by a write, cleared by the controller
        self.save_pending = False
        self.restart_needed = False
        self.store_problem = ""  # why the store could not be read
        self.commands: Hooks | None = None
        self.dialect_commands: Hooks | None = None
        self.publish: Callable[[int, int], None] | None = None  # brings a run of `dn` up to date
        self.dialect_dn: Callable[[], Ints] | None = None  # gives those words, up to date
        self._storage = storage
        self._flags = bytearray(_PLACES)
        # Each place has a rule: lowest, span, default. Signed or not, a word is in range when
        # (word - lowest) & 0xFFFF <= span. Rule 0 is for undefined registers.
        self._rule_of = bytearray(_PLACES)
        self._rules = array("H", (0, 0xFFFF, 0))
        self._word = bytearray(2)
        self.define(table.FN, 0)
        self.define(table.CN, CN_PLACE)
        self.load()

    def define(self, rows: "Iterable[Row]", first_place: int) -> None:
        """Give ranges and defaults to a bank. Values that came from the store stay."""
        from mbox.registers import table

        known: dict[tuple[int, int, int], int] = {}
        for address, _, _, lowest, highest, default, flags, count in rows:
            words = 2 if flags & table.WIDE else 1
            step = (-1 if default < 0 else 1) if flags & table.COUNTING else 0
            kept_flags = (
                (_READ_ONLY if flags & table.READ_ONLY else 0)
                | (_VOLATILE if flags & table.VOLATILE or first_place == CN_PLACE else _KEPT)
                | (_AT_RESTART if flags & table.AT_RESTART else 0)
                | (0 if flags & table.BITS else _SIGNED)
            )
            for index in range(count * words):
                place = first_place + address + index
                high_word = index % words
                span = 0x3FFF if high_word else highest - lowest  # 32-bit values stay small integers
                rule = (lowest & 0xFFFF, span, 0 if high_word else default + step * index & 0xFFFF)
                if rule not in known:
                    known[rule] = len(self._rules) // 3
                    self._rules.extend(array("H", rule))
                self._rule_of[place] = known[rule]
                stored = self._flags[place] & kept_flags & _KEPT
                if stored and not self._in_range(place, self.saved[place]):
                    self.store_problem = "a value is out of range"
                    stored = 0
                if not stored:
                    self.record(place, rule[2])
                self._flags[place] = kept_flags

    def read(self, bank: int, address: int, count: int, out: bytearray, at: int) -> int:
        """Put `count` big-endian words into `out`. Returns 0 or the reason for refusing."""
        reason = self._check_span(bank, address, count)
        if reason:
            return reason
        _pack_words(out, at, self._words_of(bank, address, count), _FIRST_PLACE[bank] + address, count)
        return 0

    def write(self, bank: int, address: int, count: int, words: bytearray, at: int) -> int:
        """Write `count` big-endian words, all or none. Returns 0 or the reason for refusing."""
        status = bank == DN or bank == DIALECT_DN
        reason = self._check_span(bank, address, count) or (NOT_WRITABLE if status else 0)
        if reason:
            return reason
        place = _FIRST_PLACE[bank] + address
        save = bank == FN_SAVED or bank == DIALECT_SAVED
        commands = self.dialect_commands if bank >= DIALECT else self.commands
        reason = self._check_values(place, count, words, at)
        if not reason and commands:
            reason = commands.check(place, count, words, at, save)
        if reason:
            return reason
        changes = self._apply(place, count, words, at, save)
        if changes & _CHANGED_VALUE and bank != CN:
            self.changed = True
        if changes & _CHANGED_SAVED:
            self.save_pending = self.changed = True
        if changes & _CHANGED_AT_RESTART and self.commands:
            self.restart_needed = True
        return commands.wrote(place, count, save) if commands else 0

    def get(self, bank: int, address: int) -> int:
        """One register inside its bank: signed, except for Dn and bit patterns."""
        if bank == DN or bank == DIALECT_DN:
            return self._words_of(bank, address, 1)[address]
        place = _FIRST_PLACE[bank] + address
        return self.values[place] if self._flags[place] & _SIGNED else self.values[place] & 0xFFFF

    def set(self, bank: int, address: int, value: int) -> int:
        """Write one register. Returns 0 or the reason for refusing."""
        if not -0x8000 <= value <= 0xFFFF:
            return OUT_OF_RANGE
        self._word[0] = value >> 8 & 0xFF
        self._word[1] = value & 0xFF
        return self.write(bank, address, 1, self._word, 0)

    def record(self, place: int, value: int) -> None:
        """For the firmware's own records. They reach flash with the next save; set `save_pending` for one."""
        self.values[place] = self.saved[place] = _signed(value)

    def default(self, place: int) -> int:
        return _signed(self._rules[3 * self._rule_of[place] + 2])

    def restore_defaults(self) -> None:
        """Everything but the records, and a stop that is in force. Slow: only at standstill."""
        stopped = self.values[_QUICK_STOP] == 1
        for place in range(CN_PLACE):
            if not self._flags[place] & _READ_ONLY:
                if self._flags[place] & _AT_RESTART and self.values[place] != self.default(place):
                    self.restart_needed = True
                self.values[place] = self.saved[place] = self.default(place)
        if stopped:
            self.values[_QUICK_STOP] = 1
        self.store_problem = ""
        self.changed = self.save_pending = True

    def save(self) -> None:
        """Stalls for the flash write, allocates, and may raise OSError."""
        self.save_pending = False
        kept = (place for place in range(CN_PLACE) if self._flags[place] & _KEPT)
        self._storage.replace(store.encode((place, self.saved[place] & 0xFFFF) for place in kept))

    def load(self) -> None:
        try:
            content = self._storage.read()
            if content is None:
                return
            for place, word in store.decode(content):
                if place >= CN_PLACE or not self._in_range(place, word):
                    raise ValueError("a value is out of range")
            for place, word in store.decode(content):
                if not self._flags[place] & _VOLATILE:
                    self.record(place, word)
                    self._flags[place] |= _KEPT
        except (OSError, ValueError) as error:
            self.store_problem = str(error) or "unreadable"

    def _words_of(self, bank: int, address: int, count: int) -> Ints:
        if bank == DIALECT_DN and self.dialect_dn:
            return self.dialect_dn()
        if bank == DN and self.publish:
            self.publish(address, count)
        return self.dn if bank == DN else self.values

    def _in_range(self, place: int, word: int) -> bool:
        rule = 3 * self._rule_of[place]
        return (word - self._rules[rule]) & 0xFFFF <= self._rules[rule + 1]

    def _check_span(self, bank: int, address: int, count: int) -> int:
        if not 1 <= count <= MAX_COUNT:
            return BAD_COUNT
        return BAD_ADDRESS if address < 0 or address + count > _BANK_SIZE[bank] else 0

    @micropython.viper
    def _check_values(self, first: int, count: int, words: ptr8, at: int) -> int:
        flags = ptr8(self._flags)
        rule_of = ptr8(self._rule_of)
        rules = ptr16(self._rules)
        for place in range(first, first + count):
            if flags[place] & _READ_ONLY:
                return NOT_WRITABLE
            rule = 3 * rule_of[place]
            if ((words[at] << 8 | words[at + 1]) - rules[rule]) & 0xFFFF > rules[rule + 1]:
                return OUT_OF_RANGE
            at += 2
        return 0

    @micropython.viper
    def _apply(self, first: int, count: int, words: ptr8, at: int, save: bool) -> int:
        flags = ptr8(self._flags)
        values = ptr16(self.values)
        saved = ptr16(self.saved)
        changes = 0
        for place in range(first, first + count):
            word = words[at] << 8 | words[at + 1]
            at += 2
            if values[place] & 0xFFFF != word:
                values[place] = (word ^ 0x8000) - 0x8000
                changes |= _CHANGED_VALUE
                if flags[place] & _AT_RESTART:
                    changes |= _CHANGED_AT_RESTART
            # A stop by command never outlives a restart, and must not displace a saved wired stop.
            if not save or flags[place] & _VOLATILE != 0 or (place == _QUICK_STOP and word == 1):
                continue
            flags[place] = flags[place] | _KEPT
            if saved[place] & 0xFFFF != word:
                saved[place] = (word ^ 0x8000) - 0x8000
                changes |= _CHANGED_SAVED
        return changes


@micropython.viper
def _pack_words(out: ptr8, at: int, source: ptr16, first: int, count: int) -> object:
    for index in range(first, first + count):
        word = source[index]
        out[at] = word >> 8 & 0xFF
        out[at + 1] = word & 0xFF
        at += 2
