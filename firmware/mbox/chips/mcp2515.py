"""The MCP2515 CAN controller as a CanPort: start-up, errors, stale frames and recovery."""

from mbox import faults
from mbox.can_queue import CanQueue
from mbox.chips.mcp2515_frames import (
    ALWAYS_ENABLED,
    CLEAR_TO_SEND,
    DONE,
    LOADED,
    MAX_POLLS,
    POLLS,
    WATCHED,
    Frames,
)
from mbox.chips.mcp2515_timing import bit_timing, quanta_per_bit
from mbox.chips.spi_chip import DOWN, INTERRUPTING, POLLING, InterruptLine, transmit
from mbox.compat import const, ints

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from mbox.chips.spi_chip import Bus

_READ = const(0x03)
_READ_STATUS = const(0xA0)
_TEC = const(0x1C)  # then REC, CANSTAT and CANCTRL
_CNF3 = const(0x28)  # then CNF2, CNF1 and CANINTE
_EFLG = const(0x2D)

_OPERATING_MODE = const(0xE0)
_CONFIGURATION = const(0x80)
_TXBO = const(0x20)
_RX0OVR = const(0x40)
_RX1OVR = const(0x80)
_TXREQS = const(0x54)  # in READ STATUS, each with its TXnIF in the bit above
_ERROR_PASSIVE = const(128)
_FEW_ERRORS = const(32)

_RESET = b"\xc0"
_ROLL_OVER = b"\x02\x60\x04"
_NORMAL_MODE = b"\x02\x0f\x00"
_ABORT_ALL = b"\x02\x0f\x10"
_IGNORE_TX_FLAGS = b"\x05\x2b\x1c\x00"
_CLEAR_ERRIF = b"\x05\x2c\x20\x00"
_CLEAR_RX0OVR = b"\x05\x2d\x40\x00"
_CLEAR_RX1OVR = b"\x05\x2d\x80\x00"

_RESET_US = const(5000)
_RETRY_US = const(100_000)
_HEALTH_US = const(25_000)
_PATIENCE = const(5)  # ticks that an abort may last, or health periods for a change of mode

# Values of _step before the set-up frames, which count from 0.
_SEND_RESET = const(-2)
_CHECK_RESET = const(-1)

_ABSENT = "MCP2515 does not answer: check its power, crystal, CS, SCK, MOSI and MISO"
_NOT_JOINING = "MCP2515 does not join the bus: check the transceiver, its supply and RXCAN"
_BAD_INTERRUPT = "MCP2515 INT does not follow the chip: check that wire"
_NO_ACK = "MCP2515 gets no acknowledgement: check drive power, cable, termination, bit rate and crystal"
_BUS_OFF = "MCP2515 went bus-off: check the CAN cable for shorts, the termination and the bit rate"


def _ask(bus: "Bus", answer: bytearray, instruction: int, address: int) -> bytearray:
    """READ gives four registers, from index 2. READ STATUS gives its byte at index 1."""
    cs, _, exchange = bus
    answer[0] = instruction
    answer[1] = address
    cs(0)
    exchange(answer, answer)
    cs(1)
    return answer


class MCP2515:
    """A CanPort, whose `problem` says what to check. The methods after `service` are for Frames.

    `spi` runs in mode 0 at 10 MHz or less. The chip comes up during the first calls of `service`.
    """

    def __init__(self, spi: "Any", cs: "Any", interrupt: "Any", crystal_hz: int) -> None:
        self._bus = bus = (cs, spi.write, spi.write_readinto)
        self.outbox = CanQueue()
        self.inbox = CanQueue()
        self._frames = fast = Frames(self, bus, interrupt)
        self.pending = fast.pending
        self.pump = fast.pump
        self.start_tick = fast.start_tick
        self._state = fast.state
        self._timer = ints(1)  # microseconds until the next step of start-up or the next health check
        self._chores = (fast.state, self._timer)
        self.fault = self.overflows = self.aborted = 0
        self.transmit_errors = self.receive_errors = 0
        self.problem = ""
        self._line = InterruptLine(interrupt, fast.state)
        self._crystal_hz = crystal_hz
        self._setup: tuple[bytes, ...] = ()
        self._step = _SEND_RESET
        self._waited = self._last_errors = 0
        self._aborting = 0  # READ STATUS when the abort began
        self._answer = bytearray(6)
        cs(1)

    def supports(self, bitrate_kbps: int) -> bool:
        return quanta_per_bit(self._crystal_hz, bitrate_kbps) != 0

    def open(self, bitrate_kbps: int, id_mask: int = 0, id_match: int = 0) -> None:
        """Receive only the 11-bit data frames whose identifier equals `id_match` under `id_mask`."""
        self._stop(0)  # first, since the chip may hold frames from before a restart
        timing = bit_timing(self._crystal_hz, bitrate_kbps)
        # All six filters are alike, so RXB1 gets only what rolls over from RXB0 and order can be told.
        match = bytes((id_match >> 3, (id_match & 7) << 5, 0, 0))
        mask = bytes((id_mask >> 3, (id_mask & 7) << 5, 0, 0))
        self._setup = (
            b"\x02\x00" + match * 3,
            b"\x02\x10" + match * 3,
            b"\x02\x20" + mask * 2 + timing + bytes((ALWAYS_ENABLED,)),
            _ROLL_OVER,
        )

    def clear_fault(self) -> None:
        if self._state[0] and not _ask(self._bus, self._answer, _READ, _EFLG)[2] & _TXBO:
            self.fault = 0
            if self.problem is _BUS_OFF:
                self.problem = ""

    def service(self, elapsed_us: int) -> None:
        state, timer = self._chores
        if state[0] != DOWN and not (state[0] == INTERRUPTING and state[CLEAR_TO_SEND]):
            # INT is broken, or an abort is taking long: look anyway, once for each receive buffer at least.
            state[POLLS] |= 2
        left_us = timer[0] - elapsed_us
        timer[0] = left_us if left_us > 0 else 0
        if left_us <= 0:
            self._attend()

    def lose(self, problem: str = _ABSENT) -> None:
        self._stop(0 if self._state[0] else _RETRY_US)
        self.problem = problem
        self.fault = self.fault or faults.CAN_CHIP

    def count_overflows(self, count: int) -> None:
        self.overflows = (self.overflows + count) & 0xFFFF

    def check_interrupt(self) -> None:
        line = self._line
        level = line.pin()
        flags = self._frames.look()
        if flags < 0:
            self.lose()
        elif line.judge(level, flags):
            self.problem = _BAD_INTERRUPT if self._state[0] == POLLING else ""

    def note_errors(self) -> None:
        bus = self._bus
        transmit(bus, _CLEAR_ERRIF)
        errors = _ask(bus, self._answer, _READ, _EFLG)[2]
        bus_off = errors & _TXBO
        if errors & _RX0OVR:
            transmit(bus, _CLEAR_RX0OVR)
            self.count_overflows(1)
        if errors & _RX1OVR:
            transmit(bus, _CLEAR_RX1OVR)
            self.count_overflows(1)
        if not errors and not self._last_errors & (_RX0OVR | _RX1OVR):
            # The chip leaves bus-off by itself within 3 ms. Nothing else ends an error state with both
            # counters near zero.
            counters = _ask(bus, self._answer, _READ, _TEC)
            bus_off = counters[2] < _FEW_ERRORS and counters[3] < _FEW_ERRORS
        self._last_errors = errors
        if bus_off and self._frames.look() >= 0:
            self.fault = self.fault or faults.CAN_BUS_OFF
            self.problem = _BUS_OFF

    def abort_last_tick(self) -> None:
        """Start a tick although the last has not ended. The frame on the wire gets its one attempt."""
        outbox = self.outbox
        state = self._state
        bus = self._bus
        stale = outbox.drop_released()
        outbox.release()
        if state[0] == DOWN:
            outbox.drop_released()
            return
        self.aborted = (self.aborted + stale) & 0xFFFF
        state[POLLS] = MAX_POLLS
        if state[CLEAR_TO_SEND]:
            self._aborting = _ask(bus, self._answer, _READ_STATUS, 0)[1]
            transmit(bus, _ABORT_ALL)
            transmit(bus, _IGNORE_TX_FLAGS)
            state[CLEAR_TO_SEND] = state[LOADED] = state[DONE] = state[WATCHED] = 0
            self._waited = 0
        elif self._waited < _PATIENCE:
            self._waited += 1
        else:
            self.lose()

    def finish_abort(self) -> bool:
        """End the abort if the wire has let go. False only if the chip is down."""
        if self._state[0] == DOWN:
            return False
        status = _ask(self._bus, self._answer, _READ_STATUS, 0)[1]
        if not status & _TXREQS:
            unsent = self._aborting & ~(status >> 1)  # the frame on the wire may have got through
            self.aborted = (self.aborted + (unsent >> 2 & 1) + (unsent >> 4 & 1) + (unsent >> 6 & 1)) & 0xFFFF
            transmit(self._bus, _NORMAL_MODE)
            self._state[CLEAR_TO_SEND] = 1
            self._state[POLLS] = 0
        return True

    def _attend(self) -> None:
        if self._state[0] == DOWN:
            if self._setup:
                self._start_up()
            return
        self._timer[0] = _HEALTH_US
        self._step ^= 1  # once the chip runs, the two checks take turns
        if self._step & 1:
            self.check_interrupt()
        else:
            self._read_counters()

    def _read_counters(self) -> None:
        registers = _ask(self._bus, self._answer, _READ, _TEC)
        if registers[4] & _OPERATING_MODE:
            self.lose()
            return
        self.transmit_errors = registers[2]
        self.receive_errors = registers[3]
        if not self.problem or self.problem is _NO_ACK:
            self.problem = _NO_ACK if registers[2] >= _ERROR_PASSIVE else ""

    def _stop(self, wait_us: int) -> None:
        # If only MISO has failed the chip still listens, and must not go on repeating old frames.
        transmit(self._bus, _RESET)
        for index in range(len(self._state)):
            self._state[index] = 0
        self.outbox.drop_released()
        self._step = _SEND_RESET
        self._timer[0] = wait_us

    def _start_up(self) -> None:
        """One short step on the way from reset to normal mode."""
        bus = self._bus
        setup = self._setup
        step = self._step
        self._step += 1
        if step == _SEND_RESET:
            transmit(bus, _RESET)
            self._timer[0] = _RESET_US
            self._waited = self._last_errors = 0
        elif step == _CHECK_RESET:
            registers = _ask(bus, self._answer, _READ, _TEC)
            if registers[4] & _OPERATING_MODE != _CONFIGURATION or registers[5] & 0x17 != 0x07:
                self.lose()
        elif step < len(setup):
            transmit(bus, setup[step])
        elif step == len(setup):
            # A chip whose bit timing did not arrive whole would wreck the bus for everyone.
            registers = _ask(bus, self._answer, _READ, _CNF3)
            for index in range(4):
                if registers[2 + index] != setup[2][10 + index]:
                    self.lose()
                    return
            transmit(bus, _NORMAL_MODE)
        elif _ask(bus, self._answer, _READ, _TEC)[4] & _OPERATING_MODE == 0:
            self.outbox.drop_released()
            self._state[0] = INTERRUPTING
            self._state[CLEAR_TO_SEND] = 1
            self.problem = ""
        elif self._waited < _PATIENCE:
            self._waited += 1
            self._timer[0] = _HEALTH_US
        else:
            self.lose(_NOT_JOINING)
