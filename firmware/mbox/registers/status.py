"""Fills the Dn words from the parts that know them. Only on demand, as most ticks have no reader."""

from mbox import faults
from mbox.compat import const, micropython, ptr8, ptr16, ptr32
from mbox.motion.fifo import COUNT, COUNT_AT_ARRIVAL
from mbox.motion.frame import NO_TARGET
from mbox.motion.pacer import SPEED_PERMILLE
from mbox.motion.supervisor import HOMING
from mbox.registers.bank import CN_PLACE
from mbox.servo import drives as servo

TYPE_CHECKING = False
if TYPE_CHECKING:
    from mbox.controller import Controller

PRODUCT_ID = const(0x4F4D)
_CHIP_ANSWERS = const(8)
_GROUPS = b"\x00\x1b\xa0\xbb"  # where the 27 words of each three axes begin
_RUN = const(12)  # the length of each run in Drives.feedback

# Sections of the words, as bits.
_AXES = const(1)
_STATE = const(2)
_PLAYBACK = const(4)
_LINKS = const(8)


class Status:
    def __init__(self, controller: "Controller") -> None:
        self._controller = controller
        self._dn = dn = controller.registers.dn
        self._fresh = 0
        dn[0x80] = PRODUCT_ID
        dn[0x81] = controller.settings.axis_count
        dn[0x82] = controller.settings.rate_hz
        mac = controller.network.mac
        for index in range(3):
            dn[0x53 + index] = mac[2 * index] << 8 | mac[2 * index + 1]

    def publish(self, first: int, count: int) -> None:
        """Bring these words up to date, as far as `prepare` has not just done so."""
        while self.prepare(first, count):
            pass
        self._fresh = 0

    def prepare(self, first: int, count: int) -> bool:
        """One short step of `publish`. False if there was none left to take."""
        end, fresh = first + count, self._fresh
        if not fresh & _AXES and (first < 0x36 or (end > 0xA0 and first < 0xD6)):
            drives = self._controller.supervisor.drives
            _publish_axes(self._dn, drives.feedback, drives.setpoint, self._dn[0x81])
            fresh |= _AXES
        elif not fresh & _STATE and ((end > 0x38 and first < 0x43) or (end > 0x83 and first < 0x85)):
            self._publish_state()
            fresh |= _STATE
        elif not fresh & _PLAYBACK and end > 0x44 and first < 0x4C:
            self._publish_playback()
            fresh |= _PLAYBACK
        elif not fresh & _LINKS and (first <= 0x52 < end or (end > 0x85 and first < 0x8F)):
            self._publish_links()
            fresh |= _LINKS
        else:
            return False
        self._fresh = fresh
        return True

    @micropython.viper
    def show_frame(self, frame: ptr32) -> object:
        """The targets of the newest good frame, whether or not it is played."""
        dn = ptr16(self._dn)
        absent = int(NO_TARGET)
        for axis in range(12):
            if frame[axis] != absent:
                address = 0x6A + 2 * axis if axis < 6 else 0xD6 + 2 * (axis - 6)
                dn[address] = frame[axis] & 0xFFFF
                dn[address + 1] = frame[axis] >> 16 & 0xFFFF
        dn[0x8F] = (dn[0x8F] + 1) & 0xFFFF

    def _publish_state(self) -> None:
        dn, controller = self._dn, self._controller
        supervisor, registers = controller.supervisor, controller.registers
        drives = supervisor.drives
        cause = controller.fault_cause() if supervisor.fault else 0
        if cause != dn[0x38]:
            dn[0x39] = dn[0x38]
            dn[0x38] = cause
        dn[0x3A] = drives.warning if controller.network.status & _CHIP_ANSWERS else faults.NETWORK_CHIP
        dn[0x3B] = supervisor.fault & 0xFFFF
        dn[0x3E] = supervisor.state
        dn[0x3F] = supervisor.homing_step() if supervisor.state == HOMING else 0
        dn[0x40] = registers.values[CN_PLACE] & 0xFFFF
        dn[0x41] = (
            supervisor.homed
            | (drives.phase >= servo.STANDING) << 1
            | (supervisor.limiter.moving or drives.moving) << 2
            | supervisor.commanded_stop << 3
            | supervisor.wired_stop << 4
            | (supervisor.fault != 0) << 5
            | supervisor.limiter.limiting << 6
            | supervisor.parked << 7
        )
        pending = registers.save_pending or controller.saver.defaults_wanted
        dn[0x42] = pending | registers.restart_needed << 1 | bool(registers.store_problem) << 2
        dn[0x83] = supervisor.fault_axis if supervisor.fault else drives.warning_axis
        dn[0x84] = supervisor.fault_detail & 0xFFFF

    def _publish_playback(self) -> None:
        dn = self._dn
        timeline = self._controller.supervisor.timeline
        fifo = timeline.fifo
        dn[0x44] = min(timeline.backlog_us() // 1000, 0x7FFF)
        dn[0x45] = timeline.pace[SPEED_PERMILLE]
        dn[0x48] = fifo.write_index()
        dn[0x49] = fifo.read_index()
        dn[0x4A] = fifo.words[COUNT_AT_ARRIVAL]
        dn[0x4B] = fifo.words[COUNT]

    def _publish_links(self) -> None:
        dn, controller = self._dn, self._controller
        network, can, timing = controller.network, controller.can, controller.timing
        dn[0x52] = network.status
        dn[0x85] = timing.missed_ticks
        dn[0x86] = timing.late_max_us
        dn[0x87] = timing.busy_permille
        dn[0x88] = timing.bus_permille
        dn[0x89] = can.transmit_errors
        dn[0x8A] = can.receive_errors
        dn[0x8B] = can.overflows
        dn[0x8C] = can.aborted
        dn[0x8D] = network.resets
        dn[0x8E] = network.dropped


@micropython.viper
def _publish_axes(dn: ptr16, feedback: ptr32, setpoint: ptr32, axis_count: int) -> object:
    groups = ptr8(_GROUPS)
    group = 0
    member = 0
    for axis in range(axis_count):
        word = groups[group] + member
        dn[word] = feedback[axis + _RUN] & 0xFFFF
        dn[word + 3] = feedback[axis + 2 * _RUN] & 0xFFFF
        dn[word + 18] = feedback[axis + 3 * _RUN] & 0xFFFF
        dn[word + 21] = feedback[axis + 4 * _RUN] & 0xFFFF
        dn[word + 24] = feedback[axis + 5 * _RUN] & 0xFFFF
        pair = word + member
        dn[pair + 6] = feedback[axis] & 0xFFFF
        dn[pair + 7] = feedback[axis] >> 16 & 0xFFFF
        dn[pair + 12] = setpoint[axis] & 0xFFFF
        dn[pair + 13] = setpoint[axis] >> 16 & 0xFFFF
        member += 1
        if member == 3:
            member = 0
            group += 1
