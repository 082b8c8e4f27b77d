"""The play frames 1301, 1401, 1801 and 1901, and their replies.

After the header: number, time, a target for each axis, the output port in 2 or 4 bytes, and then a tail.
That is 4 spare bytes, or for a vibration frame a period and an amplitude for each axis.
"""

from mbox.compat import const, copy_bytes, micropython, ptr8, ptr32, ticks_diff
from mbox.motion.frame import DAC_1, DAC_2, DOUT, EXT_DOUT, FRAME_WORDS, NO_TARGET, TIME_MS
from mbox.protocol.dialect import put_word, word_at

TYPE_CHECKING = False
if TYPE_CHECKING:
    from mbox.protocol.imax.dialect import ImaxDialect

_PA = const(0x200)  # bank.DIALECT_PLACE, as a constant that the compiler folds
_FIXED_INTERVAL = const(_PA + 0x09)
_INTERVAL_ENABLED = const(_PA + 0x0A)
_LONGEST_INTERVAL = const(_PA + 0x0B)
_RETURN_AFTER = const(_PA + 0x0D)
_SCALE = const(_PA + 0x55)
_RESUME_SPEED = const(_PA + 0x94)
_AXIS_OFFSET = const(_PA + 0x95)

_TIME_AT = const(16)
_TARGETS_AT = const(20)
_BY_LENGTH = const(2)  # a channel
_MOST_SLOTS = const(24)  # two full boxes
_ONE_AXIS_BYTES = const(32)

_FAILING = const(3)
_REFUSED = const(5)
_LATE_START = const(17)  # Err numbers
_FIFO_FULL = const(21)

_LATEST_START_MS = const(30_000)
_LONGEST_MS = const(1_000_000)
_LONGEST_GAP_US = const(1_000_000)  # a longer one is a pause, not the stream's interval
_GAPS_AVERAGED = const(8)


class Player:
    def __init__(self, dialect: "ImaxDialect") -> None:
        self.started = False  # an absolute time has come since the last reset
        self._dialect = dialect
        self._values = dialect.registers.values
        self._monitor = dialect.monitor
        self._axis_count = dialect.settings.axis_count
        self._arrived_us = self._interval_us = self._spare_us = 0
        self._gaps = -1
        frame = dialect.frame
        frame[EXT_DOUT] = frame[DAC_1] = frame[DAC_2] = -1

    def play(self, length: int, channel: int, absolute: bool, vibrating: bool) -> int:
        """Returns the length of the reply."""
        dialect = self._dialect
        slots = 3 if channel == 0 else channel
        if channel == 1:
            slots = 1 if self._axis_count == 1 and length <= _ONE_AXIS_BYTES else 6
        elif channel == _BY_LENGTH:
            slots = (length - 22) // 8 if vibrating else (length - 26) // 4
        known = 0 < slots <= _MOST_SLOTS
        if not known:
            slots = self._axis_count
        port_at = _TARGETS_AT + 4 * slots
        tail_bytes = 4 * slots if vibrating else 4
        tail_at = port_at + (2 if (length - port_at) & 2 else 4)
        offset = self._values[_AXIS_OFFSET]
        count = min(slots - offset, self._axis_count)
        reply_length = dialect.echo(min(length, _TARGETS_AT), port_at + 4 + tail_bytes, 0)
        self._monitor.put_run(_TARGETS_AT, 0, -offset, slots)
        put_word(dialect.reply, port_at + 2, dialect.registers.dn[0x5F])
        if not (
            known and length >= tail_at + tail_bytes and dialect.read_targets(_TARGETS_AT + 4 * offset, count)
        ):
            return dialect.seal(reply_length, _REFUSED)
        copy_bytes(dialect.reply, port_at + 4, dialect.request, tail_at, tail_bytes)
        dialect.frame[DOUT] = word_at(dialect.request, tail_at - 2)
        self._scale(count, tail_at + 4 * offset if vibrating else 0, self._values[_SCALE] or 10)
        if dialect.switches.jogging or self._submit(absolute):
            return dialect.seal(reply_length, 0)
        self._monitor.notice = _FIFO_FULL
        return dialect.seal(reply_length, _FAILING)

    def _submit(self, absolute: bool) -> bool:
        dialect, values = self._dialect, self._values
        time_ms = dialect.read_time_ms(_TIME_AT, absolute)
        if time_ms == 0 and values[_INTERVAL_ENABLED]:
            time_ms = values[_FIXED_INTERVAL] or self._measured_ms()
        elif time_ms > values[_LONGEST_INTERVAL] > 0:
            time_ms = values[_LONGEST_INTERVAL]
        elif time_ms > _LATEST_START_MS and absolute and not self.started:
            time_ms = -1  # joined like a rewind
            if not values[_RETURN_AFTER]:
                self._monitor.notice = _LATE_START
        self.started |= absolute
        dialect.frame[TIME_MS] = time_ms
        if time_ms > dialect.settings.fast_forward_above_ms:
            # A long frame takes its stated time, unless another follows and replaces it.
            dialect.settings.fast_forward_ms = min(time_ms, _LONGEST_MS)
        resuming = values[_RESUME_SPEED] and dialect.controller.supervisor.timeline.join_next
        dialect.loader.set_resume_ms(self._resume_ms() if resuming else 0)
        taken = dialect.submit(_TIME_AT, absolute)
        words = self._monitor.words
        words[0x35] = word_at(dialect.request, _TIME_AT + 2)
        words[0x38] = max(0, min(dialect.frame[TIME_MS], 0x7FFF))
        return taken

    def _measured_ms(self) -> int:
        """The mean time between frames. 0 for the first of a stream, which is then a jog."""
        now_us = self._dialect.controller.clock.now_us()
        gap_us = ticks_diff(now_us, self._arrived_us)
        self._arrived_us = now_us
        if self._gaps < 0 or not 0 <= gap_us <= _LONGEST_GAP_US:
            self._gaps = 0
            return 0
        self._gaps = min(self._gaps + 1, _GAPS_AVERAGED)
        self._interval_us += (gap_us - self._interval_us) // self._gaps
        total_us = self._interval_us + self._spare_us
        self._spare_us = total_us % 1000
        return total_us // 1000 or 1

    def _resume_ms(self) -> int:
        frame, position = self._dialect.frame, self._dialect.controller.supervisor.limiter.position
        half = 0
        for axis in range(self._axis_count):
            if frame[axis] != NO_TARGET:
                half = max(half, abs((frame[axis] >> 1) - (position[axis] >> 1)))
        # One rpm is a sixth of a pulse a millisecond, and a join peaks at 1.5 times its mean speed.
        return min(half // self._values[_RESUME_SPEED] + 1, _LONGEST_MS // 18) * 18

    @micropython.viper
    def _scale(self, count: int, vibration_at: int, tenths: int) -> object:
        """Bring the targets to our pulses and to the size of PA 55, and add the vibration likewise."""
        request = ptr8(self._dialect.request)
        frame = ptr32(self._dialect.frame)
        whole = 10 << int(self._monitor.pulse_shift)
        first = int(FRAME_WORDS)
        for axis in range(int(self._axis_count)):
            period = 0
            amplitude = 0
            if axis < count:
                if vibration_at:
                    at = vibration_at + 4 * axis
                    period = ((request[at] ^ 0x80) - 0x80) << 8 | request[at + 1]
                    amplitude = request[at + 2] << 8 | request[at + 3]
                if tenths != whole:
                    part = frame[axis] // whole  # in two pieces, as the product could need 33 bits
                    frame[axis] = part * tenths + (frame[axis] - part * whole) * tenths // whole
                    amplitude = amplitude * tenths // whole
            frame[first + axis] = period << 16 | amplitude
