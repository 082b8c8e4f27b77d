"""The PA bank: the parameters that are an Fn seen in a second place, and those that act when written."""

from array import array

from mbox.compat import const, micropython, ptr16, unload
from mbox.protocol.dialect import word_at
from mbox.registers.bank import NOT_WRITABLE, OUT_OF_RANGE, STORE_FAILED, Registers
from mbox.timing import rate_fits

TYPE_CHECKING = False
if TYPE_CHECKING:
    from mbox.protocol.imax.dialect import ImaxDialect

_PA = const(0x200)  # bank.DIALECT_PLACE, as a constant that the compiler folds
_MODE = const(_PA + 0x00)
_AXIS_COUNT = const(_PA + 0x02)
_HOME = const(_PA + 0x08)
_HOMING_KIND = const(_PA + 0x0C)
_STORE = const(_PA + 0x0F)
_CAN_RATE = const(_PA + 0x5F)
_MANUAL_EFFECTS = const(_PA + 0x9E)
_END = const(_PA + 0x100)
_RESTORE_DEFAULTS = const(1)
_SAVE = const(2)

_FN_BITRATE = const(0x061)
_FN_CONTROL_RATE = const(0x181)
_ROW_WORDS = const(5)


class Parameters:
    """Defines the bank, and from then on checks and acts on every write to it, from whatever source."""

    def __init__(self, registers: Registers) -> None:
        from mbox.protocol.imax import table

        self.dialect: ImaxDialect | None = None  # once there is a controller
        self._registers = registers
        self._rows = array("H")
        for address, place, choices in table.SHARED:
            self._rows.extend(array("H", ((_PA + address, place) + choices + (0, 0, 0))[:_ROW_WORDS]))
        registers.define(table.PA, _PA)
        registers.dialect_commands = self
        self.share(0, 0, False)
        # The rest of this dialect does not fit an RP2040's heap beside the tables.
        unload("mbox.protocol.imax.table", "mbox.registers.table")

    def check(self, first: int, count: int, words: bytearray, at: int, save: bool) -> int:
        if 2 < _written(_MODE, first, count, words, at) < 10:
            return OUT_OF_RANGE
        if _written(_HOMING_KIND, first, count, words, at) == 2:
            return OUT_OF_RANGE
        if not self.dialect:
            return 0
        controller, values = self.dialect.controller, self._registers.values
        store = _written(_STORE, first, count, words, at)
        if self._registers.store_problem and (save or store == _SAVE):
            return STORE_FAILED
        if store == _RESTORE_DEFAULTS and not controller.supervisor.standstill():
            return NOT_WRITABLE
        axis_count = _written(_AXIS_COUNT, first, count, words, at)
        rate = _written(_CAN_RATE, first, count, words, at)
        if axis_count < 0 and rate < 0:
            return 0
        bits = controller.supervisor.drives.bits_per_tick(
            axis_count if axis_count > 0 else values[_AXIS_COUNT]
        )
        kbps = values[_FN_BITRATE] if rate < 0 or rate == values[_CAN_RATE] else 1000 >> rate
        if kbps != values[_FN_BITRATE] and not controller.can.supports(kbps):
            return OUT_OF_RANGE
        return 0 if rate_fits(values[_FN_CONTROL_RATE], bits, kbps) else OUT_OF_RANGE

    def wrote(self, first: int, count: int, save: bool) -> int:
        registers, dialect = self._registers, self.dialect
        values = registers.values
        store, values[_STORE] = values[_STORE], 0
        changed = self.share(first, first + count, save)
        if store == _RESTORE_DEFAULTS:
            for place in range(_PA, _END):
                values[place] = registers.default(place)
            self.share(_PA, _END, False)
            registers.restart_needed = dialect is not None
        elif store == _SAVE:
            save = True
            changed |= _copy_bank(registers.saved, values) | self.share(_PA, _END, True)
        if changed:
            registers.save_pending = registers.changed = True
        if not dialect:
            return 0
        if first <= _MANUAL_EFFECTS < first + count:
            dialect.set_outputs(values[_MANUAL_EFFECTS])
        if first <= _HOME < first + count and values[_HOME]:
            dialect.reset(True)
        return dialect.controller.commands.wrote(first, count, save)

    @micropython.viper
    def share(self, first: int, end: int, save: bool) -> int:
        """Pass the PA at places `first` up to `end` on to their Fn, and have all others show theirs.

        Returns 1 if a saved value changed.
        """
        values = ptr16(self._registers.values)
        saved = ptr16(self._registers.saved)
        rows = ptr16(self._rows)
        changed = 0
        at = 0
        words = int(len(self._rows))  # noqa: RUF046 - viper needs the cast
        while at < words:
            pa = rows[at]
            fn = rows[at + 1]
            chosen = rows[at + 2] != rows[at + 3]
            shown = values[fn]
            if chosen:
                shown = 0 if shown == rows[at + 2] else 2 if shown == rows[at + 4] and shown != 0 else 1
            if pa < first or pa >= end:
                values[pa] = shown
            else:
                if values[pa] != shown:
                    values[fn] = rows[at + 2 + values[pa]] if chosen else values[pa]
                if save and saved[fn] != values[fn]:
                    saved[fn] = values[fn]
                    changed = 1
            at += _ROW_WORDS
        return changed


def _written(place: int, first: int, count: int, words: bytearray, at: int) -> int:
    """The word that a write has for this place, or -1."""
    return word_at(words, at + 2 * (place - first)) if first <= place < first + count else -1


@micropython.viper
def _copy_bank(target: ptr16, source: ptr16) -> int:
    changed = 0
    for place in range(_PA, _END):
        if target[place] != source[place]:
            target[place] = source[place]
            changed = 1
    return changed
