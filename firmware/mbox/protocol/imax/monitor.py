"""What an IMAX host can see: the Err number, the DP words and the 3101 report."""

from mbox import faults
from mbox.compat import Ints, const, copy_bytes, ints, micropython, ptr8, ptr16, ptr32
from mbox.motion.supervisor import PLAYING, READY
from mbox.protocol.dialect import put_word

TYPE_CHECKING = False
if TYPE_CHECKING:
    from mbox.controller import Controller

_PA = const(0x200)  # bank.DIALECT_PLACE, as a constant that the compiler folds
_REPORT_INTERVAL = const(_PA + 0x1E)
_REPORT_HOST = const(_PA + 0x1F)
_FIRST_HOST = const(_PA + 0x20)
_HOST_WORDS = const(5)
_REPORT_HEADER = b"\x33\xcc\x00\x00\x31\x01"

_WRONG_DRIVE = const(7)
_NETWORK = const(20)
_OTHER_FAULT = const(99)
_CHIP_ANSWERS = const(8)

# The runs of Drives.feedback.
_POSITION = const(0)
_SPEED = const(12)
_LOAD = const(24)
_DRIVE_FAULT = const(60)


class Monitor:
    def __init__(self, controller: "Controller") -> None:
        self.words = words = ints(0x100, "H")
        self.notice = 0  # an Err that stops nothing, kept until a reset
        self.pulse_shift = 1 - controller.registers.values[_PA + 0x54]  # from our pulses to the host's
        self._controller = controller
        self._supervisor = controller.supervisor
        self._values = controller.registers.values
        self._feedback = controller.supervisor.drives.feedback
        self._axis_count = controller.settings.axis_count
        self._peer = bytearray(6)
        self._reported = self._since_report_us = self._inbox_at = 0
        words[0x80] = controller.registers.dn[0x80]
        words[0xFF], words[0xFE] = divmod(self._values[0x1FF], 100)

    def failing(self) -> bool:
        """A fault is latched, or a drive has yet to answer for the first time."""
        return self._supervisor.fault != 0 or self._supervisor.drives.warning == faults.DRIVE_SILENT

    def error(self) -> int:
        supervisor = self._supervisor
        if not self.failing():
            return self.notice if self._controller.network.status & _CHIP_ANSWERS else _NETWORK
        code = supervisor.fault or faults.DRIVE_SILENT
        axis = supervisor.fault_axis if supervisor.fault else supervisor.drives.warning_axis
        if code == faults.DRIVE_REFUSED or code == faults.FEEDBACK_UNPROVEN:
            return _WRONG_DRIVE
        if not axis:
            return _OTHER_FAULT
        if code == faults.DRIVE_SILENT:
            return axis if axis <= 6 else 100 + axis
        return 9 + axis if axis <= 6 else 200 + axis

    def publish(self) -> Ints:
        words, supervisor, can = self.words, self._supervisor, self._controller.can
        dn, timeline = self._controller.registers.dn, supervisor.timeline
        self._publish_axes(min(timeline.backlog_us() // 1000, 0x7FFF))
        words[0x40] = can.transmit_errors
        words[0x41] = can.receive_errors
        words[0x43] = can.aborted
        words[0x48] = timeline.fifo.write_index()
        words[0x49] = timeline.fifo.read_index()
        words[0x5E] = dn[0x5F]
        words[0x66] = dn[0x66]
        words[0x81] = self.error()
        returning = supervisor.parked and not supervisor.standstill()
        words[0xF0] = 2 if READY <= supervisor.state <= PLAYING and not returning else 0
        words[0xF2] = self._controller.restart_requested
        return words

    def chore(self, elapsed_us: int) -> None:
        inbox = self._controller.can.inbox
        self.words[0x42] = (self.words[0x42] + (((inbox.head - self._inbox_at) & inbox.mask) >> 4)) & 0xFFFF
        self._inbox_at = inbox.head
        host = self._values[_REPORT_HOST]
        if not host:
            self._reported = self._since_report_us = 0
            return
        error, interval_us = self.error(), self._values[_REPORT_INTERVAL] * 1000
        if interval_us:
            self._since_report_us += elapsed_us
            if self._since_report_us >= interval_us:
                self._since_report_us %= interval_us
                self._report(host, error)
        elif error and error != self._reported:
            self._report(host, error)
        self._reported = error

    @micropython.viper
    def put_run(self, at: int, run: int, first_axis: int, count: int) -> int:
        """Put one run of the feedback into the reply, with 0 for an axis that we lack. Returns its end."""
        reply = ptr8(self._controller.network.reply)
        feedback = ptr32(self._feedback)
        axis_count = int(self._axis_count)
        shift = int(self.pulse_shift)
        for axis in range(first_axis, first_axis + count):
            value = feedback[run + axis] if axis >= 0 and axis < axis_count else 0
            if run == _POSITION:
                value <<= shift
                reply[at] = value >> 24 & 0xFF
                reply[at + 1] = value >> 16 & 0xFF
                at += 2
            elif run == _LOAD:
                value = (value + 5) // 10
            reply[at] = value >> 8 & 0xFF
            reply[at + 1] = value & 0xFF
            at += 2
        return at

    @micropython.viper
    def _publish_axes(self, left_ms: int) -> object:
        words = ptr16(self.words)
        feedback = ptr32(self._feedback)
        shift = int(self.pulse_shift)
        axis_count = int(self._axis_count)
        for axis in range(axis_count if axis_count < 6 else 6):
            words[axis if axis < 3 else 0x15 + axis] = feedback[_SPEED + axis] & 0xFFFF
            at = 2 * axis + (0x06 if axis < 3 else 0x1B)
            words[at] = feedback[axis] << shift & 0xFFFF
            words[at + 1] = feedback[axis] << shift >> 16 & 0xFFFF
            words[0x50 + axis] = left_ms
            words[0x90 + axis] = (feedback[_LOAD + axis] + 5) // 10 & 0xFFFF

    def _report(self, host: int, error: int) -> None:
        controller, values, count = self._controller, self._values, self._axis_count
        reply, dn = controller.network.reply, controller.registers.dn
        copy_bytes(reply, 0, _REPORT_HEADER, 0, 6)
        copy_bytes(reply, 6, controller.settings.address, 2, 2)
        put_word(reply, 8, count)
        at = self.put_run(10, _POSITION, 0, count)
        at = self.put_run(at, _LOAD, 0, count)
        at = self.put_run(at, _DRIVE_FAULT, 0, count)
        put_word(reply, at, error)
        put_word(reply, at + 2, dn[0x66])
        put_word(reply, at + 4, dn[0x5F])
        place = _FIRST_HOST + _HOST_WORDS * (host - 1)
        for index in range(4):
            self._peer[index] = values[place + index]
        put_word(self._peer, 4, values[place + 4])
        controller.network.announce(at + 6, self._peer)
