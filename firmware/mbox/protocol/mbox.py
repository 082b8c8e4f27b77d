"""The MBOX dialect: register reads and writes, play frames and reports."""

from mbox.chores import NEXT_TICK
from mbox.compat import const, copy_bytes, micropython, ptr8, ptr32
from mbox.motion.fifo import CAPACITY, COUNT
from mbox.motion.frame import DOUT, TIME_MS
from mbox.protocol.dialect import AGAIN, CHANNEL_AT, Dialect, put_word, word_at
from mbox.registers.bank import BAD_ADDRESS, BAD_COUNT, CN, DN, FN, MAX_COUNT, Registers
from mbox.settings import Settings

TYPE_CHECKING = False
if TYPE_CHECKING:
    from mbox.controller import Controller

_READ = const(0x11)
_WRITE = const(0x12)
_PLAY_ABSOLUTE = const(0x13)
_PLAY_DELTA = const(0x14)

# The low byte of a function code.
_REQUEST = const(1)
_DONE = const(2)
_REFUSED = const(3)  # for a play frame: the FIFO is full
_MALFORMED = const(4)

_ADDRESS_AT = const(12)
_COUNT_AT = const(14)
_WORDS_AT = const(16)
_TIME_AT = const(16)
_TARGETS_AT = const(20)
_CHANNELS = const(3)
_AXES_ON_CHANNEL = b"\x03\x06\x0a"
_REPORT_HEADER = b"\x55\xaa\x00\x00\x10\x01\x00\x00\x00\x00\x00\x00"

_HOST_IP = const(0x030)
_HOST_RECEIVE_PORT = const(0x035)
_REPORT_MODE = const(0x040)
_REPORT_INTERVAL = const(0x041)
_REPORT_START = const(0x042)
_REPORT_COUNT = const(0x043)
_ALWAYS = const(1)
_LOOK_EVERY_US = const(20_000)


class MboxDialect(Dialect):
    def __init__(self, registers: Registers, settings: Settings) -> None:
        super().__init__(registers, settings)
        self._report_peer = bytearray(6)
        self._since_report_ms = self._since_report_us = 0
        self._reporting = False
        self._unplayed = 0  # the function of a frame that is answered but not yet queued

    def attach(self, controller: "Controller") -> None:
        super().attach(controller)
        self._prepare = controller.status.prepare
        fifo = controller.supervisor.timeline.fifo.words
        self._kit = (fifo, self.echo, self.read_targets, self.read_time_ms, self.submit)

    def answer(self, length: int) -> int:
        request = self.request
        if request[0] != 0x55 or request[1] != 0xAA or request[5] != _REQUEST:
            return 0
        function = request[4]
        channel = request[CHANNEL_AT] << 8 | request[CHANNEL_AT + 1]
        if function == _PLAY_ABSOLUTE or function == _PLAY_DELTA:
            return self._play(length, channel, function)
        if function == _READ or function == _WRITE:
            return self._access(length, channel, function == _WRITE)
        return 0

    def chore(self, elapsed_us: int) -> int:
        fn = self._values
        mode = fn[_REPORT_MODE]
        interval = mode and fn[_REPORT_INTERVAL]
        if not (interval and (mode == _ALWAYS or self.controller.supervisor.fault)):
            self._reporting = False
            return _LOOK_EVERY_US
        self._since_report_us += elapsed_us
        self._since_report_ms += self._since_report_us // 1000
        self._since_report_us %= 1000
        interval_ms = interval * 1000 if interval > 0 else -interval
        if self._since_report_ms >= interval_ms or not self._reporting:
            self._since_report_ms = self._since_report_ms % interval_ms if self._reporting else 0
            self._reporting = True
            self._report()
        return NEXT_TICK

    def finish(self) -> None:
        function = self._unplayed
        if function:
            self._unplayed = 0
            self._submit(function == _PLAY_ABSOLUTE)

    def _submit(self, absolute: bool) -> bool:
        _, _, _, read_time_ms, submit = self._kit
        self.frame[TIME_MS] = read_time_ms(_TIME_AT, absolute)
        return submit(_TIME_AT, absolute)

    def _play(self, length: int, channel: int, function: int) -> int:
        fifo, echo, read_targets, _, _ = self._kit
        if channel >= _CHANNELS:
            return echo(length, min(max(length, 40), 68), _MALFORMED)
        axis_count = _AXES_ON_CHANNEL[channel]
        effects_at = _TARGETS_AT + 4 * axis_count
        outcome = _MALFORMED
        if length >= effects_at + 6 and read_targets(_TARGETS_AT, axis_count):
            self._read_effects(effects_at, length)
            outcome = _DONE
            if fifo[COUNT] < CAPACITY:
                self._unplayed = function  # it is sure to be taken, so the reply need not wait for that
            elif not self._submit(function == _PLAY_ABSOLUTE):
                outcome = _REFUSED
        return echo(length, effects_at + 8, outcome)

    @micropython.viper
    def _read_effects(self, at: int, length: int) -> object:
        """On the wire: dout, DAC 1, DAC 2, and perhaps ext dout. In the frame ext dout comes second."""
        request = ptr8(self.request)
        frame = ptr32(self.frame)
        first = int(DOUT)
        frame[first] = request[at] << 8 | request[at + 1]
        frame[first + 1] = request[at + 6] << 8 | request[at + 7] if length >= at + 8 else -1
        frame[first + 2] = request[at + 2] << 8 | request[at + 3]
        frame[first + 3] = request[at + 4] << 8 | request[at + 5]

    def _access(self, length: int, channel: int, write: bool) -> int:
        request = self.request
        address, count = word_at(request, _ADDRESS_AT), word_at(request, _COUNT_AT)
        full_length = _WORDS_AT + 2 * count
        if length < _WORDS_AT or count > MAX_COUNT or (write and length < full_length):
            reason = BAD_COUNT
        elif channel > (CN if write else 1):
            reason = BAD_ADDRESS
        elif write:
            reason = self.registers.write(channel, address, count, request, _WORDS_AT)
        elif not channel and 0 < count <= 0x100 - address and self._prepare(address, count):
            return AGAIN
        else:
            reason = self.registers.read(FN if channel else DN, address, count, self.reply, _WORDS_AT)
        if reason:
            self.echo(length, _WORDS_AT, _REFUSED)
            put_word(self.reply, _WORDS_AT, reason)
            return _WORDS_AT + 2
        self.echo(length, full_length if write else _WORDS_AT, _DONE)
        return full_length

    def _report(self) -> None:
        fn, reply, peer = self.registers.values, self.reply, self._report_peer
        start = fn[_REPORT_START]
        count = min(fn[_REPORT_COUNT], 0x100 - start)
        copy_bytes(reply, 0, _REPORT_HEADER, 0, _ADDRESS_AT)
        put_word(reply, _ADDRESS_AT, start)
        put_word(reply, _COUNT_AT, count)
        if count:
            self.registers.read(DN, start, count, reply, _WORDS_AT)
        for index in range(4):
            peer[index] = fn[_HOST_IP + index]
        put_word(peer, 4, fn[_HOST_RECEIVE_PORT])
        self.controller.network.announce(_WORDS_AT + 2 * count, peer)
