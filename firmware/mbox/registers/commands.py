"""Registers that act when they are written: the stop, the control words, restart and factory reset."""

from mbox.compat import const
from mbox.part import Part
from mbox.registers.bank import CN_PLACE, OUT_OF_RANGE, STORE_FAILED
from mbox.timing import rate_fits

TYPE_CHECKING = False
if TYPE_CHECKING:
    from mbox.controller import Controller

_CAN_BITRATE = const(0x061)
_QUICK_STOP = const(0x090)
_AXIS_COUNT = const(0x180)
_CONTROL_RATE = const(0x181)
_RESTART = const(0x1FD)
_FACTORY_RESET = const(0x1FE)
_DIN_LOGICAL = const(0x5F)
_RST = const(1)
_SON = const(2)


class Commands(Part):
    def __init__(self, controller: "Controller") -> None:
        self._controller = controller
        self._registers = controller.registers
        self._supervisor = controller.supervisor
        self.stop_inputs = 0  # a mask over the logical inputs; any of them stops the platform
        self._dn = controller.registers.dn
        self._settled_inputs = -1
        self._unsaved_stop = 0
        self._watch_stop(False)

    def sense(self) -> None:
        inputs = self._dn[_DIN_LOGICAL]
        if inputs != self._settled_inputs:
            dialect = self._controller.dialect
            self._settled_inputs = -1 if dialect.watches_every_tick else inputs
            self._supervisor.drives.inputs = inputs
            self._supervisor.set_wired_stop(dialect.wired_stop(inputs))

    def check(self, first: int, count: int, words: bytearray, at: int, save: bool) -> int:
        """Why a write whose values are each in range must still be refused, or 0."""
        registers = self._registers
        refused = registers.store_problem or self._controller.saver.defaults_wanted
        if save and refused and not (first == _FACTORY_RESET and count == 1):
            return STORE_FAILED
        if first <= _CAN_BITRATE < first + count or (first <= _CONTROL_RATE and first + count > _AXIS_COUNT):
            bitrate_kbps = self._proposed(_CAN_BITRATE, first, count, words, at, save)
            axis_count = self._proposed(_AXIS_COUNT, first, count, words, at, save)
            rate_hz = self._proposed(_CONTROL_RATE, first, count, words, at, save)
            bits = self._supervisor.drives.bits_per_tick(axis_count)
            if not (self._controller.can.supports(bitrate_kbps) and rate_fits(rate_hz, bits, bitrate_kbps)):
                return OUT_OF_RANGE
        return 0

    def wrote(self, first: int, count: int, save: bool) -> int:
        """Act on a write. Returns 0, or STORE_FAILED if it was to be saved at once and could not be."""
        values = self._registers.values
        end = first + count
        if first <= _QUICK_STOP < end:
            self._watch_stop(save)
        for place in range(max(first, CN_PLACE + 1), min(end, CN_PLACE + 5)):
            self._controller.effects.control(place - CN_PLACE, values[place] & 0xFFFF)
        if first == CN_PLACE:
            self.control(values[CN_PLACE] & _RST != 0, values[CN_PLACE] & _SON == 0)
        if values[_RESTART]:
            values[_RESTART] = 0
            self._controller.restart_requested = True
        if values[_FACTORY_RESET]:
            values[_FACTORY_RESET] = 0
            self._unsaved_stop = self._unsaved_stop or self._registers.saved[_QUICK_STOP]
            self._controller.saver.defaults_wanted = save = True
        if save:
            self._controller.saver.retry()
        return STORE_FAILED if save and not self._controller.saver.save_if_still() else 0

    def control(self, reset: bool, home: bool) -> None:
        if reset:
            self._controller.can.clear_fault()
            self._controller.saver.retry()
        if home:
            self._controller.dialect.forget_time()
            if self._registers.values[_QUICK_STOP] == 1:
                self._registers.values[_QUICK_STOP] = 0
                self._watch_stop(False)
        self._supervisor.request(reset, home)

    def configure(self) -> None:
        self._settled_inputs = -1
        saved = self._registers.saved[_QUICK_STOP]
        self.stop_inputs = 1 << (-saved - 1) if saved < 0 else 0
        if self._unsaved_stop:
            self.stop_inputs |= 1 << (-self._unsaved_stop - 1)

    def _watch_stop(self, saved: bool) -> None:
        """Hosts stop and release with an unsaved 1 and 0, and neither may disarm a wired stop."""
        values = self._registers.values
        value = values[_QUICK_STOP]
        if saved and value != 1:
            self._unsaved_stop = 0
        elif value < 0:
            self._unsaved_stop = value
        elif value == 0:
            values[_QUICK_STOP] = self._unsaved_stop or self._registers.saved[_QUICK_STOP]
        self.configure()
        self._supervisor.set_commanded_stop(value == 1)

    def _proposed(self, place: int, first: int, count: int, words: bytearray, at: int, save: bool) -> int:
        if first <= place < first + count:
            at += 2 * (place - first)
            return words[at] << 8 | words[at + 1]
        return self._registers.saved[place] if save else self._registers.values[place]
