"""The MCP2515 CAN controller as a CanPort: start-up, errors, stale frames and recovery."""

from mbox import faults
from mbox.chips.mcp2515_frames import ALWAYS_ENABLED, FramePump
from mbox.chips.mcp2515_timing import bit_timing
from mbox.compat import const

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_TEC = const(0x1C)  # then REC, CANSTAT and CANCTRL
_CANCTRL = const(0x0F)
_CNF3 = const(0x28)
_CANINTE = const(0x2B)
_CANINTF = const(0x2C)
_EFLG = const(0x2D)
_TXB0CTRL = const(0x30)

_MODE = const(0xE0)
_CONFIGURATION = const(0x80)
_ABAT = const(0x10)
_ABTF = const(0x40)
_ERRIF = const(0x20)
_TX_FLAGS = const(0x1C)
_TXBO = const(0x20)
_OVERFLOWS = const(0xC0)
_TXREQ0 = const(0x04)  # in READ STATUS; the other two follow, two bits apart
_TXREQS = const(0x54)
_ERROR_PASSIVE = const(128)
_FEW_ERRORS = const(32)

_RESET_US = const(5000)
_RETRY_US = const(100_000)
_HEALTH_US = const(20_000)
_PATIENCE = const(3)  # health checks that an abort or a change of mode may outlast

# Values of _step before the set-up frames, which count from 0.
_SEND_RESET = const(-2)
_CHECK_RESET = const(-1)

_ABSENT = "MCP2515 does not answer: check its power, crystal, CS, SCK, MOSI and MISO"
_NOT_JOINING = "MCP2515 does not join the bus: check the transceiver, its supply and RXCAN"
_BAD_INTERRUPT = "MCP2515 INT does not follow the chip: check that wire"
_NO_ACK = "MCP2515 gets no acknowledgement: check drive power, cable, termination, bit rate and crystal"
_BUS_OFF = "MCP2515 went bus-off: check the CAN cable for shorts, the termination and the bit rate"


class MCP2515(FramePump):
    """`spi` runs in mode 0 at 10 MHz or less. The chip comes up during the first calls of `service`."""

    def __init__(self, spi: "Any", cs: "Any", interrupt: "Any", crystal_hz: int) -> None:
        super().__init__(spi, cs, interrupt)
        self.fault = 0
        self.transmit_errors = self.receive_errors = self.aborted = 0
        self._crystal_hz = crystal_hz
        self._setup: tuple[bytes, ...] = ()
        self._step = _SEND_RESET
        self._wait_us = 0
        self._checks_waited = 0
        self._aborting = 0  # the TXREQ bits that were set when the abort began
        self._last_errors = 0
        self._answer = bytearray(6)
        self._status = bytearray(2)

    def supports(self, bitrate_kbps: int) -> bool:
        try:
            bit_timing(self._crystal_hz, bitrate_kbps)
        except ValueError:
            return False
        return True

    def open(self, bitrate_kbps: int, id_mask: int = 0, id_match: int = 0) -> None:
        """Receive only the 11-bit data frames whose identifier equals `id_match` under `id_mask`."""
        timing = bit_timing(self._crystal_hz, bitrate_kbps)
        # All six filters are alike, so RXB1 gets only what rolls over from RXB0 and order can be told.
        match = bytes((id_match >> 3, (id_match & 7) << 5, 0, 0))
        mask = bytes((id_mask >> 3, (id_mask & 7) << 5, 0, 0))
        self._setup = (
            b"\x02\x00" + match * 3,
            b"\x02\x10" + match * 3,
            b"\x02\x20" + mask * 2 + timing + bytes((ALWAYS_ENABLED,)),
            b"\x02\x60\x04",  # RXB0CTRL: roll over
        )
        self._stop(self.problem)
        self._start_up()
        self._wait_us = 2 * _RESET_US  # the first `service` may count time from before this call

    def clear_fault(self) -> None:
        if self._running and not self._read(_EFLG)[2] & _TXBO:
            self.fault = 0
            if self.problem is _BUS_OFF:
                self.problem = ""

    def service(self, elapsed_us: int) -> None:
        self._wait_us -= elapsed_us
        if self._wait_us > 0:
            if self._polling and not self._polls:
                self._polls = 2  # one for each receive buffer
        elif self._running:
            self._wait_us = _HEALTH_US
            self._check_health()
        else:
            self._wait_us = 0
            if self._setup:
                self._start_up()

    def _read(self, address: int) -> bytearray:
        """Four registers, from index 2."""
        answer = self._answer
        answer[0] = 0x03
        answer[1] = address
        self._ask(answer, answer)
        return answer

    def _change(self, address: int, mask: int, bits: int) -> None:
        modify = self._modify
        modify[1] = address
        modify[2] = mask
        modify[3] = bits
        self._send(modify)

    def _start_up(self) -> None:
        """One short step on the way from reset to normal mode."""
        step = self._step
        self._step += 1
        if step == _SEND_RESET:
            self._send(b"\xc0")
            self._wait_us = _RESET_US
            self._checks_waited = 0
        elif step == _CHECK_RESET:
            registers = self._read(_TEC)
            if registers[4] & _MODE != _CONFIGURATION or registers[5] & 0x17 != 0x07:
                self._fail(_ABSENT)
        elif step < len(self._setup):
            self._send(self._setup[step])
        elif step == len(self._setup):
            # A chip whose bit timing did not arrive whole would wreck the bus for everyone.
            registers = self._read(_CNF3)
            for index in range(4):
                if registers[2 + index] != self._setup[2][10 + index]:
                    self._fail(_ABSENT)
                    return
            self._change(_CANCTRL, 0xFF, 0)
        elif self._read(_TEC)[4] & _MODE == 0:
            self._set_running(True, "")
            self._blocked = False
        elif self._out_of_patience():
            self._fail(_NOT_JOINING)
        else:
            self._wait_us = _HEALTH_US

    def _out_of_patience(self) -> bool:
        self._checks_waited += 1
        return self._checks_waited > _PATIENCE

    def _stop(self, problem: str) -> None:
        self._set_running(False, problem)
        self._blocked = True
        self._step = _SEND_RESET
        self._polls = self._aborting = self._last_errors = 0
        for index in range(len(self._ranks)):
            self._ranks[index] = 0
        self.outbox.drop_released()

    def _fail(self, problem: str) -> None:
        self._wait_us = _RESET_US if self._running else _RETRY_US
        self._stop(problem)
        # If only MISO has failed the chip still listens, and must not go on repeating old frames.
        self._send(b"\xc0")
        self.fault = self.fault or faults.CAN_CHIP

    def _lose_chip(self) -> None:
        self._fail(_ABSENT)

    def _check_health(self) -> None:
        self._check_interrupt()
        registers = self._read(_TEC)
        if not self._running:
            return
        if registers[4] & _MODE or (self._aborting and self._out_of_patience()):
            self._fail(_ABSENT)
            return
        self.transmit_errors = registers[2]
        self.receive_errors = registers[3]
        if not self.problem or self.problem is _NO_ACK:
            self.problem = _NO_ACK if registers[2] >= _ERROR_PASSIVE else ""

    def _check_interrupt(self) -> None:
        level = self._interrupt()
        flags = self._look()
        if flags >= 0:
            self._judge_interrupt(level, flags, _BAD_INTERRUPT)

    def _note_errors(self) -> None:
        self._change(_CANINTF, _ERRIF, 0)
        errors = self._read(_EFLG)[2]
        bus_off = errors & _TXBO
        if errors & _OVERFLOWS:
            self._change(_EFLG, errors & _OVERFLOWS, 0)
            self.overflows = (self.overflows + (errors >> 7) + (errors >> 6 & 1)) & 0xFFFF
        elif not errors and not self._last_errors & _OVERFLOWS:
            # The chip leaves bus-off by itself within 3 ms. Nothing else ends an error state with both
            # counters near zero.
            counters = self._read(_TEC)
            bus_off = counters[2] < _FEW_ERRORS and counters[3] < _FEW_ERRORS
        self._last_errors = errors
        if bus_off and self._look() >= 0:
            self.fault = self.fault or faults.CAN_BUS_OFF
            self.problem = _BUS_OFF

    def _unsent(self) -> int:
        self._ask(b"\xa0\x00", self._status)
        return self._status[1] & _TXREQS

    def _abort(self) -> None:
        """Start a tick although the last has not ended. The frame on the wire gets its one attempt."""
        outbox = self.outbox
        stale = outbox.drop_released()
        outbox.release()
        if not self._running:
            outbox.drop_released()
            return
        self.aborted = (self.aborted + stale) & 0xFFFF
        if not self._blocked:
            self._blocked = True
            self._aborting = self._unsent() | 1
            self._checks_waited = 0
            self._change(_CANCTRL, _ABAT, _ABAT)
            self._change(_CANINTE, _TX_FLAGS, 0)
            self._ranks[2] = 0
        self._poll_for_a_while()

    def _finish_abort(self) -> None:
        if not self._running or self._unsent():
            return
        for buffer in range(3):
            if self._aborting & _TXREQ0 << 2 * buffer and self._read(_TXB0CTRL + 16 * buffer)[2] & _ABTF:
                self.aborted = (self.aborted + 1) & 0xFFFF
        self._change(_CANCTRL, _ABAT, 0)
        self._forget_loaded()
        self._aborting = 0
        self._blocked = False
        self._poll_for_a_while()
