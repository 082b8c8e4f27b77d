"""Sorts the datagrams, serves the registers, and gives each reply its status."""

from mbox.compat import const
from mbox.motion.fifo import COUNT
from mbox.motion.frame import FRAME_WORDS
from mbox.motion.supervisor import HOMING, PLAYING
from mbox.protocol.dialect import AGAIN, CHANNEL_AT, Dialect, put_word, word_at
from mbox.protocol.imax.loader import ImaxLoader
from mbox.protocol.imax.parameters import Parameters
from mbox.registers import bank
from mbox.settings import Settings

TYPE_CHECKING = False
if TYPE_CHECKING:
    from mbox.controller import Controller
    from mbox.io.kit import Kit

_PA = const(0x200)  # bank.DIALECT_PLACE, as a constant that the compiler folds
_MODE = const(_PA + 0x00)
_FAST_FORWARD = const(_PA + 0x06)
_HOME = const(_PA + 0x08)
_RESET_KIND = const(_PA + 0x0E)
_REPLIES = const(_PA + 0x15)
_MAC = const(_PA + 0x16)
_START_DELAY = const(_PA + 0x3D)
_SMOOTHING = const(_PA + 0x4D)
_SCALE = const(_PA + 0x55)
_AXIS_OFFSET = const(_PA + 0x95)
_FN_PLAYBACK_SPEED = const(0x012)
_FN_AXIS_COUNT = const(0x180)
_DP_RESET = const(0xF0)
_DP_OUTPUTS = const(0xF1)
_DP_RESTART = const(0xF2)

_READ = const(0x11)
_WRITE = const(0x12)
_PLAY_ABSOLUTE = const(0x13)
_PLAY_DELTA = const(0x14)
_VIBRATE_ABSOLUTE = const(0x18)
_VIBRATE_DELTA = const(0x19)
_DRIVE_READ = const(0x21)
_DRIVE_WRITE = const(0x22)

# The low byte of a function code.
_REQUEST = const(1)
_NORMAL = const(2)
_FAILING = const(3)  # on an extension channel: refused
_STOPPED = const(4)
_REFUSED = const(5)

_ADDRESS_AT = const(12)
_COUNT_AT = const(14)
_WORDS_AT = const(16)
_ACT_AND_REPLY = const(2)

# The bank behind the manual's channels 0..2, and then behind our extension channels 0x10..0x15.
_CONTROL_CHANNEL = const(2)
_FIRST_EXTENSION = const(0x10)
_LAST_EXTENSION = const(0x15)
_NONE = const(0xFF)
_DP = bank.DIALECT_DN
_READ_BANKS = bytes((_DP, bank.DIALECT, _DP, bank.DN, bank.FN, _NONE, bank.DIALECT, _DP, _NONE))
_WRITE_BANKS = bytes(
    (_DP, bank.DIALECT, _DP, bank.FN, bank.FN_SAVED, bank.CN, bank.DIALECT, _DP, bank.DIALECT_SAVED)
)

_WORKING_MODE = const(10)
_FOREVER_MS = const(1 << 29)
_FAST_FORWARD_FRAMES = const(2)
_FAST_FORWARD_PERMILLE = const(2000)


class ImaxDialect(Dialect):
    loader: ImaxLoader
    watches_every_tick = True

    def __init__(self, registers: bank.Registers, settings: Settings) -> None:
        self._parameters = Parameters(registers)
        self.frame_words = FRAME_WORDS + registers.values[_FN_AXIS_COUNT]
        super().__init__(registers, settings)
        self.loader = ImaxLoader(registers, settings)
        self._may_home = registers.values[_MODE] in (0, _WORKING_MODE)
        self._mapping = 0

    def attach(self, controller: "Controller") -> None:
        # Loaded only now, so that the FIFO has found its large block on a board's heap first.
        from mbox.motion.shaper import Shaper
        from mbox.protocol.imax.drive_access import DriveAccess
        from mbox.protocol.imax.monitor import Monitor
        from mbox.protocol.imax.player import Player
        from mbox.protocol.imax.switches import Switches

        super().attach(controller)
        self._supervisor = supervisor = controller.supervisor
        self.monitor = Monitor(controller)
        self.switches = Switches(controller)
        self._player = Player(self)
        self._drive_access = DriveAccess(self)
        supervisor.shaper = self._shaper = Shaper(self.settings, supervisor.limiter, supervisor.timeline)
        supervisor.start_delay_ms = self._values[_START_DELAY] if self._may_home else _FOREVER_MS
        self.registers.dialect_dn = self.monitor.publish
        self._parameters.dialect = self

    def io_kit(self) -> "Kit":
        from mbox.protocol.imax.kit import ImaxKit

        return ImaxKit(self)

    def answer(self, length: int) -> int:
        request = self.request
        if request[5] != _REQUEST:
            return 0
        confirm, function, channel = word_at(request, 0), request[4], word_at(request, CHANNEL_AT)
        absolute = function == _PLAY_ABSOLUTE or function == _VIBRATE_ABSOLUTE
        if confirm == 0x33CC and (function == _DRIVE_READ or function == _DRIVE_WRITE):
            wanted = self._addressed() == _ACT_AND_REPLY
            reply_length = self._drive_access.begin(length, channel, function == _DRIVE_WRITE, wanted)
        elif confirm != 0x55AA:
            return 0
        elif absolute or function == _PLAY_DELTA or function == _VIBRATE_DELTA:
            reply_length = self._player.play(length, channel, absolute, function >= _VIBRATE_ABSOLUTE)
        elif function == _WRITE:
            reply_length = self._access(length, channel, True)
        else:
            # Reads are left out of DP 33..37, which could otherwise only ever show the read itself.
            return self._access(length, channel, False) if function == _READ else 0
        words = self.monitor.words
        words[0x33] = length
        words[0x34] = (words[0x34] + 1) & 0xFFFF
        words[0x37] = function << 8 | _REQUEST
        return reply_length

    def seal(self, length: int, outcome: int) -> int:
        """Give the reply its outcome, or with 0 the box's state. Returns its length; 0 with replies off."""
        if not outcome:
            stopped = self._supervisor.wired_stop or self._supervisor.commanded_stop
            outcome = _FAILING if self.monitor.failing() else _STOPPED if stopped else _NORMAL
        self.reply[5] = outcome
        if outcome != _NORMAL:
            put_word(self.reply, CHANNEL_AT, self.monitor.error())
        return length if self._values[_REPLIES] else 0

    def reset(self, home: bool) -> None:
        """Home, or only return to the origin. Neither clears a fault."""
        if home:
            self.controller.commands.control(False, True)
        else:
            self.forget_time()
            self._supervisor.park()

    def set_outputs(self, word: int) -> None:
        self.monitor.words[_DP_OUTPUTS] = word & 0xFFFF
        self.registers.set(bank.CN, 1, word)

    def forget_time(self) -> None:
        """Every kind of reset comes through here, that of Cn 0 too."""
        super().forget_time()
        self._player.started = False
        self.monitor.notice = 0
        self.switches.latched = False
        self.controller.commands.sense()  # latches again if the stop is still pressed

    def wired_stop(self, inputs: int) -> bool:
        return self.switches.stopped(inputs, inputs & self.controller.commands.stop_inputs != 0)

    def configure(self) -> None:
        values = self._values
        self._parameters.share(0, 0, False)
        self.switches.configure()
        self._shaper.smoothing_ms = values[_SMOOTHING]
        for index in range(6):
            values[_MAC + index] = self.controller.network.mac[index]
        mapping = values[_SCALE] << 8 | values[_AXIS_OFFSET]
        if mapping != self._mapping and self._supervisor.state == PLAYING:
            self._supervisor.interrupt()  # the same stream now means other positions
        self._mapping = mapping

    def chore(self, elapsed_us: int) -> None:
        values, supervisor = self._values, self._supervisor
        if not self._may_home:
            supervisor.start_delay_ms = _FOREVER_MS
        if values[_HOME] and supervisor.state > HOMING:
            values[_HOME] = 0
        if values[_FAST_FORWARD]:
            waiting = supervisor.timeline.fifo.words[COUNT]
            least = _FAST_FORWARD_PERMILLE if waiting > _FAST_FORWARD_FRAMES else -1
            self.settings.speed_permille = max(values[_FN_PLAYBACK_SPEED], least)
        if self._drive_access.count:
            self._drive_access.chore(elapsed_us)
        self.monitor.chore(elapsed_us)

    def _access(self, length: int, channel: int, write: bool) -> int:
        request, registers = self.request, self.registers
        address, count = word_at(request, _ADDRESS_AT), word_at(request, _COUNT_AT)
        if channel == _CONTROL_CHANNEL:
            address += _DP_RESET
        ours = _FIRST_EXTENSION <= channel <= _LAST_EXTENSION
        target = _NONE
        if ours or channel <= _CONTROL_CHANNEL:
            index = channel - _FIRST_EXTENSION + _CONTROL_CHANNEL + 1 if ours else channel
            target = (_WRITE_BANKS if write else _READ_BANKS)[index]
        full_length = _WORDS_AT + 2 * count
        if length < (full_length if write else _WORDS_AT) or not 0 < count <= bank.MAX_COUNT:
            reason = bank.BAD_COUNT
        elif target == _NONE:
            reason = bank.BAD_ADDRESS
        elif not write:
            if (
                target == bank.DN
                and address + count <= 0x100
                and self.controller.status.prepare(address, count)
            ):
                return AGAIN
            reason = registers.read(target, address, count, self.reply, _WORDS_AT)
        elif target == _DP and _DP_RESET <= address <= _DP_RESTART + 1 - count:
            reason = self._control(address, count)
        else:
            reason = registers.write(target, address, count, request, _WORDS_AT)
        self.echo(length, full_length if write and not reason else _WORDS_AT, _FAILING if reason else _NORMAL)
        if reason:
            put_word(self.reply, _WORDS_AT, reason)
            full_length = _WORDS_AT + 2
        return full_length if ours else self.seal(full_length, _REFUSED if reason else 0)

    def _control(self, first: int, count: int) -> int:
        """A write within DP F0..F2."""
        request, end = self.request, first + count
        reset = word_at(request, _WORDS_AT) if first == _DP_RESET else 2
        restart = word_at(request, _WORDS_AT + 2 * count - 2) if end > _DP_RESTART else 0
        if reset > 2 or restart > 1:
            return bank.OUT_OF_RANGE
        if reset == 0:
            self.reset(not self._values[_RESET_KIND])
        if first <= _DP_OUTPUTS < end:
            self.set_outputs(word_at(request, _WORDS_AT + 2 * (_DP_OUTPUTS - first)))
        if restart:
            self.controller.restart_requested = True
        return 0
