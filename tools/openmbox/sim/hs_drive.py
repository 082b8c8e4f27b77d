"""A Syntron HS servo drive on CanReg. It shares no constant with the firmware, and refuses what is wrong."""

import struct
from collections import deque
from typing import NamedTuple

import can

from openmbox.sim.cylinder import Cylinder, pulses_per_s
from openmbox.sim.drive import SimulatedDrive, signed
from openmbox.sim.hs_variant import DriveVariant
from openmbox.sim.wire import CanWire

_BAD_LENGTH, _BAD_ADDRESS, _BAD_RANGE = 1, 2, 3
_CONTROL, _MODE, _ENABLE, _CLEAR, _EMERGENCY_STOP = 0x000, 0x003, 0x010, 0x011, 0x012
_TOP_RPM, _WATCHDOG, _GROUP, _REPORT_SOURCE, _REPORT_PERIOD = 0x0AC, 0x0E3, 0x0F5, 0x0F6, 0x0F7
_SPEED_MODE = 2
_COMMUNICATION_ALARM = 1301
_MAILBOXES = 3

# Address: lowest, highest, factory value with the MBOX manual's adjustments.
_FN = {
    _CONTROL: (0, 3, 3),
    _MODE: (0, 6, 0),
    _ENABLE: (0, 1, 0),
    _CLEAR: (0, 1, 0),
    _EMERGENCY_STOP: (0, 1, 0),
    _TOP_RPM: (0, 6000, 3600),
    _WATCHDOG: (0, 30000, 0),
    0x0F3: (0, 1000, 500),
    0x0F4: (0, 255, 1),
    _GROUP: (1, 255, 1),
    _REPORT_SOURCE: (-1, 255, -1),
    _REPORT_PERIOD: (-30000, 30000, 1250),
    # Tuning, which the model keeps and ignores.
    **dict.fromkeys((0x056, 0x05C, 0x087, 0x088, 0x0DA, 0x151, 0x152), (0, 30000, 250)),
}
# Function: bank, number of registers.
_READS = {0x0A: ("Dn", 1), 0x0D: ("Dn", 2), 0x14: ("Fn", 1), 0x17: ("Fn", 2)}
_WRITES = {0x1E: ("Fn", 1), 0x21: ("Fn", 2), 0x24: ("Fn", 1), 0x28: ("Cn", 1), 0x2B: ("Cn", 2)}
_SAVING = (0x1E, 0x21)
_POSITION, _QUIET_POSITION = 0x3C, 0x5A
_QUIET_WRITES = {0x51: 0x24, 0x52: 0x21, 0x54: 0x28, 0x55: 0x2B}
_BROADCASTS = {0x64: 0x1E, 0x65: 0x21, 0x66: 0x24, 0x6E: 0x28, 0x6F: 0x2B, 0x78: _POSITION}


class SpeedCommand(NamedTuple):
    time_us: float
    rpm: int  # positive up


class _Refusal(Exception):
    """Its argument is the reason that goes into the error reply."""


class HsDrive(SimulatedDrive):
    def __init__(self, wire: CanWire, node: int, cylinder: Cylinder, variant: DriveVariant) -> None:
        super().__init__(wire, node, cylinder)
        self.variant = variant
        self.saved = {address: row[2] for address, row in _FN.items()}
        self.saved.update({0x0F4: node, _MODE: variant.saved_mode, _WATCHDOG: variant.saved_watchdog_ms})
        self.saves = 0  # writes to its non-volatile memory
        self.collisions = 0  # frames begun together with another drive's of the same identifier
        self.speed_commands: deque[SpeedCommand] = deque(maxlen=20_000)
        self._awake_at_us = 0.0
        self._watching = False
        self._report_run = 0
        self._power_up()

    def _power_up(self) -> None:
        self.fn = dict(self.saved)
        self.fault_code = 0
        self._speed_rpm = 0
        self._target: tuple[int, int] | None = None  # position and argument
        self._heard_us = self.clock.time_us
        self._apply()
        self._schedule_reports()

    def alarm(self, code: int = 2510) -> None:
        self.fault_code = code
        self._apply()
        if self.variant.reports_faults:
            self._send(0x600 + self.node, struct.pack(">BBH", 0, 0xD2, code))

    def restart(self, boot_ms: float = 0) -> None:
        self._awake_at_us = self.clock.time_us + boot_ms * 1000
        self.queue.clear()
        self.set_encoder()
        self._power_up()

    def listening(self) -> bool:
        return not self.silent and self.clock.time_us >= self._awake_at_us

    def began(self, frame: can.Message) -> None:
        for other in self.wire.nodes:
            if other is not self and other.queue:
                rival = other.offer()
                self.collisions += rival is not None and rival.arbitration_id == frame.arbitration_id

    def received(self, frame: can.Message) -> None:
        station = frame.arbitration_id & 0x1FF
        if station != 0x100 + self.node and station not in (0, self.fn[_GROUP]):
            return
        if frame.dlc < 2 or frame.is_extended_id:
            return
        host, function, body = frame.data[0], frame.data[1], bytes(frame.data[2:])
        self._heard_us = self.clock.time_us
        self._watch()
        if station < 0x100:
            if function in _BROADCASTS:
                self._execute(_BROADCASTS[function], body)
        elif function == _QUIET_POSITION and self.variant.quiet_position != "refused":
            if self.variant.quiet_position == "answered":
                self._reply(host, self._execute(_POSITION, body))
            elif self.variant.quiet_position == "works":
                self._execute(_POSITION, body)
        elif function in _QUIET_WRITES and self.variant.quiet_writes:
            self._execute(_QUIET_WRITES[function], body)
        else:
            self._reply(host, self._execute(function, body))

    def _execute(self, function: int, body: bytes) -> bytes:
        """Carry out a request, and return the reply from its function code on."""
        try:
            if function == _POSITION:
                argument, count = _unpack(">Hi", body)
                self._go_to(count, argument)
            elif function in _READS:
                bank, count = _READS[function]
                (address,) = _unpack(">H", body)
                words = [self._read(bank, address + index) & 0xFFFF for index in range(count)]
                body = struct.pack(f">{count + 1}H", address, *words)
            elif function in _WRITES:
                bank, count = _WRITES[function]
                address, *values = _unpack(f">H{count}h", body)
                for index, value in enumerate(values):
                    self._write(bank, address + index, value, function in _SAVING)
                body = body[: 2 + 2 * count]
            else:
                return bytes([0, 0, function])
        except _Refusal as refusal:
            return bytes([function + 2]) + body[:2].ljust(2, b"\0") + struct.pack(">H", *refusal.args)
        return bytes([function + 1]) + body

    def _check_address(self, bank: str, address: int) -> None:
        name = f"Fn{address:03X}" if bank == "Fn" else f"{bank}{address:02X}"
        exists = address in _FN if bank == "Fn" else address <= (0xFF if bank == "Dn" else 1)
        if not exists or name in self.variant.refused:
            raise _Refusal(_BAD_ADDRESS)

    def _read(self, bank: str, address: int) -> int:
        self._check_address(bank, address)
        return self.fn[address] if bank == "Fn" else self._status_word(address)

    def _status_word(self, address: int) -> int:
        cylinder = self.cylinder
        match address:
            case 0x1B | 0x1C | 0x1D | 0x1E:
                count = self.count_at(cylinder.position if address >= 0x1D else cylinder.reference)
                return count if (address in (0x1B, 0x1D)) == self.variant.low_word_first else count >> 16
            case 0x00:
                return round(cylinder.speed / pulses_per_s(1)) * cylinder.direction
            case 0x02:
                return round(cylinder.load_permille) * cylinder.direction
            case 0x2C:
                return self.fn[_MODE]
            case 0x36:
                return self.fault_code
            case 0x5B:
                return (
                    (0b1100_0000 if self.fault_code else 1)
                    | cylinder.powered << 1
                    | self.fn[_EMERGENCY_STOP] << 5
                    | (abs(cylinder.reference - cylinder.position) < 10) << 10
                    | cylinder.on_limit_switch << 11
                )
            case 0x80:
                return 3110
        return 0

    def _write(self, bank: str, address: int, value: int, save: bool) -> None:
        self._check_address(bank, address)
        if bank == "Cn":
            if abs(value) > 6000:
                raise _Refusal(_BAD_RANGE)
            if address == 0:
                self._speed_rpm = value
                self.speed_commands.append(SpeedCommand(self.clock.time_us, value * self.cylinder.direction))
                self._steer()
            return
        lowest, highest, _ = _FN[address]
        no_such_mode = address == _MODE and value > _SPEED_MODE and value not in self.variant.position_modes
        if no_such_mode or not lowest <= value <= highest:
            raise _Refusal(_BAD_RANGE)
        changed = self.fn[address] != value
        self.fn[address] = value
        if save:
            self.saved[address] = value
            self.saves += 1
        if address == _CLEAR and value and self.fault_code:
            self.fault_code = 0  # with Fn 010 still 1, the torque comes straight back
            self._apply()
        elif changed and address in (_CONTROL, _MODE, _ENABLE, _EMERGENCY_STOP):
            self._apply()
        elif changed and address == _REPORT_PERIOD:
            self._schedule_reports()
        self._watch()

    def _go_to(self, count: int, argument: int) -> None:
        ready = self.cylinder.powered and self.fn[_MODE] > _SPEED_MODE
        if argument == 0 or not (ready or self.variant.keeps_target):
            raise _Refusal(_BAD_RANGE)
        position = self.position_at(count)
        self._target = (position, argument)
        self.record(position)
        if ready:
            self._steer()

    def _apply(self) -> None:
        """After a change of mode, enable or alarm."""
        if not self.variant.keeps_target:
            self._target = None
        fn = self.fn
        if fn[_ENABLE] and fn[_MODE] and fn[_CONTROL] == 3 and not (self.fault_code or fn[_EMERGENCY_STOP]):
            self.cylinder.hold()
            self._steer()
        else:
            self.cylinder.release()

    def _steer(self) -> None:
        cylinder, mode, top_rpm = self.cylinder, self.fn[_MODE], self.fn[_TOP_RPM]
        if mode == _SPEED_MODE:
            cylinder.run(pulses_per_s(max(-top_rpm, min(top_rpm, self._speed_rpm))) * cylinder.direction)
        elif mode > _SPEED_MODE and self._target:
            position, argument = self._target
            if mode == 4 and self.variant.mode_4_argument == "ms":
                speed = abs(position - cylinder.reference) * 1000 / argument
            else:
                speed = pulses_per_s(argument)
            cylinder.move_to(position, min(speed, pulses_per_s(top_rpm)))

    def _watch(self) -> None:
        """Fn 0E3, at its worst: an enabled drive that hears nothing alarms and drops its load."""
        if self._watching or not (self.fn[_WATCHDOG] and self.cylinder.powered):
            return
        due_us = self._heard_us + self.fn[_WATCHDOG] * 1000
        if self.clock.time_us >= due_us:
            self.alarm(_COMMUNICATION_ALARM)
        else:
            self._watching = True
            self.clock.call_at(min(due_us, self.clock.time_us + 100_000), self._watch_again)

    def _watch_again(self) -> None:
        self._watching = False
        self._watch()

    def _schedule_reports(self) -> None:
        self._report_run += 1
        run, period = self._report_run, self.fn[_REPORT_PERIOD]
        if period:
            self.clock.call_later(period * 400 if period > 0 else -period * 4000, lambda: self._report(run))

    def _report(self, run: int) -> None:
        if run != self._report_run:
            return
        layout = self.variant.report_layout
        sources = {"CA": (0x1D, 0x1E, 0), "CB": (0, 2, 0x5B), "CC": (0x5B, 0x1E, 0x1D), "CD": (2, 0, 0x36)}
        if layout == "C9":
            words = [0x1D, self._status_word(0x1D)]
        else:
            words = [self._status_word(address) for address in sources[layout]]
        body = struct.pack(f">{len(words)}h", *(signed(word, 16) for word in words))
        self._send(0x600 + self.node, bytes([0, int(layout, 16)]) + body)
        self._schedule_reports()

    def _reply(self, host: int, reply: bytes) -> None:
        can_id = self.variant.reply_priority << 9 | 0x100 | host
        self.clock.call_later(
            self.variant.reply_delay_us, lambda: self._send(can_id, bytes([self.node]) + reply)
        )

    def _send(self, can_id: int, data: bytes) -> None:
        if self.listening() and len(self.queue) < _MAILBOXES:
            self.transmit(can_id, data.ljust(8, b"\0") if self.variant.padded else data)


def _unpack(layout: str, body: bytes) -> tuple[int, ...]:
    """A request has its exact length, or is filled to 8 bytes with zeros."""
    size = struct.calcsize(layout)
    if len(body) not in (size, 6) or any(body[size:]):
        raise _Refusal(_BAD_LENGTH)
    return struct.unpack_from(layout, body)
