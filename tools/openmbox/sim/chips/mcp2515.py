"""An MCP2515, as its SPI port and the CAN wire see it."""

from dataclasses import dataclass

import can

from openmbox.sim.chips.spi_device import ChipMisuse, SpiDevice
from openmbox.sim.wire import CanWire, WireNode

WRITE, READ, BIT_MODIFY, READ_STATUS, RESET = 0x02, 0x03, 0x05, 0xA0, 0xC0
CANSTAT, CANCTRL, TEC, REC = 0x0E, 0x0F, 0x1C, 0x1D
CNF3, CNF2, CNF1, CANINTE, CANINTF, EFLG = range(0x28, 0x2E)
TX_CONTROLS = (0x30, 0x40, 0x50)
RX_CONTROLS = (0x60, 0x70)
FILTERS = ((0x00, 0x04), (0x08, 0x10, 0x14, 0x18))
MASKS = (0x20, 0x24)
CONFIGURATION_ONLY = {*range(0x00, 0x0C), *range(0x10, 0x1C), *range(0x20, CANINTE)}
BIT_MODIFIABLE = {0x0C, 0x0D, CANCTRL, *range(CNF3, EFLG + 1), *TX_CONTROLS, *RX_CONTROLS}
NORMAL, CONFIGURATION = 0x00, 0x80
ABAT, ABTF, TXERR, TXREQ, ROLLOVER = 0x10, 0x40, 0x10, 0x08, 0x04
ERRIF, MERRF, TXBO = 0x20, 0x80, 0x20
BUS_OFF_BITS = 128 * 11


@dataclass(frozen=True)
class Mcp2515Options:
    rollover_overflow_flag: int = 0x80  # RX1OVR; the data sheet could also mean RX0OVR, 0x40
    filters_after_reset: int = 0xFF  # they are undefined


class Mcp2515Model(SpiDevice, WireNode):
    def __init__(self, wire: CanWire, crystal_hz: int, options: Mcp2515Options | None = None) -> None:
        SpiDevice.__init__(self)
        WireNode.__init__(self, wire)
        self.crystal_hz = crystal_hz
        self.options = options or Mcp2515Options()
        self.lost_frames = 0
        self.bus_dominant = False  # RXCAN is held low, so the chip cannot enter normal mode
        self._command = bytearray()
        self._resets = 0
        self.spontaneous_reset()

    def spontaneous_reset(self) -> None:
        """Lose every setting, as after a dip in the supply."""
        self.registers = bytearray(0x80)
        for start in FILTERS[0] + FILTERS[1]:
            self.registers[start : start + 4] = bytes((self.options.filters_after_reset,)) * 4
        self.registers[CANSTAT], self.registers[CANCTRL] = CONFIGURATION, 0x87
        self._offered: int | None = None
        self._on_wire: int | None = None  # the control register of the buffer being sent
        self._resets += 1
        self._update_interrupt()

    def go_bus_off(self, duration_us: float = 0) -> None:
        """Errors on the wire, for this long, drive the chip off the bus. It comes back by itself."""
        if self.registers[CANSTAT] != NORMAL:
            return
        self._count_errors(255, bus_off=True)
        resets = self._resets

        def come_back() -> None:
            if resets == self._resets:
                self.registers[REC] = 0
                self._count_errors(0)
                self.wire.wake()

        self.wire.clock.call_later(duration_us + BUS_OFF_BITS * 1e6 / self.bitrate, come_back)

    # The wire's side.

    def listening(self) -> bool:
        return not self.absent and self.registers[CANSTAT] == NORMAL and not self.registers[EFLG] & TXBO

    def offer(self) -> can.Message | None:
        waiting = [control for control in TX_CONTROLS if self.registers[control] & TXREQ]
        if not waiting or not self.listening():
            return None
        self._offered = control = max(waiting, key=lambda control: (self.registers[control] & 3, control))
        high, low, _, _, length = self.registers[control + 1 : control + 6]
        if low & 0x08 or length > 8:
            raise ChipMisuse("only 11-bit data frames of up to 8 bytes can be sent in this model")
        data = self.registers[control + 6 : control + 6 + length]
        return can.Message(arbitration_id=high << 3 | low >> 5, data=data, is_extended_id=False)

    def began(self, frame: can.Message) -> None:
        self._on_wire = self._offered

    def finished(self, frame: can.Message, acknowledged: bool) -> None:
        control, self._on_wire = self._on_wire, None
        if control is None:
            return
        errors = self.registers[TEC]
        if acknowledged:
            self.registers[control] &= ~TXREQ
            self.registers[CANINTF] |= 0x04 << TX_CONTROLS.index(control)
            errors = max(0, errors - 1)
        else:
            self.registers[control] |= TXERR
            self.registers[CANINTF] |= MERRF
            errors += 8 if errors < 128 else 0  # a missing ACK does not count once error-passive
        if not self.registers[EFLG] & TXBO:
            self._count_errors(errors)
        self._obey_control()
        self._update_interrupt()

    def received(self, frame: can.Message) -> None:
        full = self.registers[CANINTF]
        if self._accepts(0, frame):
            rolls_over = full & 1 and self.registers[RX_CONTROLS[0]] & ROLLOVER
            buffer, overflow = (1, self.options.rollover_overflow_flag) if rolls_over else (0, 0x40)
        elif self._accepts(1, frame):
            buffer, overflow = 1, 0x80
        else:
            return
        if full & 1 << buffer:
            self.lost_frames += 1
            self.registers[EFLG] |= overflow
            self.registers[CANINTF] |= ERRIF
        else:
            image = _image(frame)
            start = RX_CONTROLS[buffer] + 1
            self.registers[start : start + len(image)] = image
            self.registers[CANINTF] |= 1 << buffer
        self._update_interrupt()

    def _accepts(self, buffer: int, frame: can.Message) -> bool:
        if self.registers[RX_CONTROLS[buffer]] & 0x60 == 0x60:
            return True
        image = _image(frame)
        # For an 11-bit frame, the low 16 bits of a filter apply to the first two data bytes.
        seen = int.from_bytes(
            image[:4] if frame.is_extended_id else image[:2] + (image + bytes(2))[5:7], "big"
        )
        mask = self._long(MASKS[buffer]) & (0xFFE3FFFF if frame.is_extended_id else 0xFFE0FFFF) | 0x80000
        return any((seen ^ self._long(start)) & mask == 0 for start in FILTERS[buffer])

    def _long(self, address: int) -> int:
        return int.from_bytes(self.registers[address : address + 4], "big")

    def _count_errors(self, transmit_errors: int, bus_off: bool = False) -> None:
        self.registers[TEC] = transmit_errors
        state = 0x05 * (transmit_errors >= 96) | 0x10 * (transmit_errors >= 128) | TXBO * bus_off
        if state != self.registers[EFLG] & 0x3F:
            self.registers[EFLG] = self.registers[EFLG] & 0xC0 | state
            self.registers[CANINTF] |= ERRIF
            self._update_interrupt()

    def _update_interrupt(self) -> None:
        self._drive_interrupt(bool(self.registers[CANINTE] & self.registers[CANINTF]))

    # The SPI side.

    def _shift(self, data: bytes) -> bytes:
        if self._position == 0:
            self._command.clear()
        answer = bytes(self._shift_byte(byte) for byte in data)
        self._position += len(data)
        return answer

    def _shift_byte(self, byte: int) -> int:
        command = self._command
        command.append(byte)
        instruction, index = command[0], len(command) - 1
        if instruction == WRITE:
            if index >= 2:
                self._write(command[1] + index - 2, byte)
        elif instruction == READ:
            if index >= 2:
                return self.registers[_unmirrored(command[1] + index - 2)]
        elif instruction == BIT_MODIFY:
            if index == 3:
                address, mask = _unmirrored(command[1]), command[2]
                if address not in BIT_MODIFIABLE:
                    raise ChipMisuse(f"BIT MODIFY would overwrite all of register {address:#04x}")
                self._write(address, self.registers[address] & ~mask | byte & mask)
        elif instruction & 0xF9 == 0x90:  # READ RX
            if index:
                start = RX_CONTROLS[instruction >> 2 & 1] + (6 if instruction & 2 else 1)
                return self.registers[_unmirrored(start + index - 1)]
        elif 0x40 <= instruction <= 0x45:  # LOAD TX
            if index:
                self._write(
                    TX_CONTROLS[instruction >> 1 & 3] + (6 if instruction & 1 else 1) + index - 1, byte
                )
        elif instruction == READ_STATUS:
            return self._status()
        elif index or not (instruction == RESET or instruction & 0xF8 == 0x80):
            raise ChipMisuse(f"{command.hex(' ')} is not an instruction of this model")
        return 0

    def _end_selection(self) -> None:
        instruction = self._command[0]
        if instruction == RESET:
            self.spontaneous_reset()
        elif instruction & 0xF9 == 0x90:
            self.registers[CANINTF] &= ~(1 << (instruction >> 2 & 1))
        elif instruction & 0xF8 == 0x80:  # RTS
            for buffer, control in enumerate(TX_CONTROLS):
                if instruction & 1 << buffer:
                    self.registers[control] = self.registers[control] & 3 | TXREQ
            self._obey_control()
            self.wire.wake()
        self._update_interrupt()

    def _status(self) -> int:
        flags = self.registers[CANINTF]
        status = flags & 3
        for buffer, control in enumerate(TX_CONTROLS):
            status |= (
                bool(self.registers[control] & TXREQ) | (flags >> 2 + buffer & 1) << 1
            ) << 2 + 2 * buffer
        return status

    def _write(self, address: int, value: int) -> None:
        registers = self.registers
        address = _unmirrored(address)
        control = address & 0xF0
        if address in (CANSTAT, TEC, REC) or (control in RX_CONTROLS and address != control):
            raise ChipMisuse(f"register {address:#04x} is read-only")
        if address in CONFIGURATION_ONLY and registers[CANSTAT] != CONFIGURATION:
            raise ChipMisuse(f"register {address:#04x} can be written only in configuration mode")
        if address in TX_CONTROLS:
            if value & TXREQ and not registers[address] & TXREQ:
                raise ChipMisuse("setting TXREQ by a write can send the frame twice (erratum 5)")
            if registers[address] & TXREQ and self._command[0] == WRITE and self.listening():
                raise ChipMisuse("a transmit buffer was written while its TXREQ was set")
            value = registers[address] & 0x70 | value & 0x0B
        elif control in TX_CONTROLS and (registers[control] & TXREQ or control == self._on_wire):
            raise ChipMisuse("a transmit buffer was written while it was in use")
        elif address == EFLG:
            value = registers[EFLG] & 0x3F | value & 0xC0
        registers[address] = value
        if address == CANCTRL:
            self._obey_control()

    def _obey_control(self) -> None:
        registers = self.registers
        if registers[CANCTRL] & ABAT:
            for control in TX_CONTROLS:
                if registers[control] & TXREQ and control != self._on_wire:
                    registers[control] = registers[control] & ~TXREQ | ABTF
        wanted = registers[CANCTRL] & 0xE0
        if wanted not in (NORMAL, CONFIGURATION) or registers[CANCTRL] & 0x08:
            raise ChipMisuse("only normal and configuration mode are modelled, without one-shot")
        if wanted == registers[CANSTAT]:
            return
        if wanted == NORMAL and not self.bus_dominant:
            self.bitrate = self._configured_bitrate()
            registers[CANSTAT] = NORMAL
            self.wire.wake()
        elif wanted == CONFIGURATION and not any(registers[control] & TXREQ for control in TX_CONTROLS):
            registers[CANSTAT] = CONFIGURATION

    def _configured_bitrate(self) -> int:
        cnf3, cnf2, cnf1 = self.registers[CNF3:CANINTE]
        propagation, phase1, jump = (cnf2 & 7) + 1, (cnf2 >> 3 & 7) + 1, (cnf1 >> 6) + 1
        phase2 = (cnf3 & 7) + 1 if cnf2 & 0x80 else max(phase1, 2)
        if phase2 < 2 or propagation + phase1 < phase2 or phase2 <= jump:
            raise ChipMisuse(f"illegal bit timing {cnf1:02x} {cnf2:02x} {cnf3:02x}")
        return round(self.crystal_hz / (2 * ((cnf1 & 0x3F) + 1) * (1 + propagation + phase1 + phase2)))


def _unmirrored(address: int) -> int:
    """CANSTAT and CANCTRL appear at the end of every row of 16."""
    return address & 0x0F if address & 0x0F >= CANSTAT else address & 0x7F


def _image(frame: can.Message) -> bytes:
    """A frame as a receive buffer holds it."""
    can_id = frame.arbitration_id
    if frame.is_extended_id:
        low = (can_id >> 18 & 7) << 5 | 0x08 | can_id >> 16 & 3
        header = (
            can_id >> 21,
            low,
            can_id >> 8 & 0xFF,
            can_id & 0xFF,
            frame.dlc | 0x40 * frame.is_remote_frame,
        )
    else:
        header = (can_id >> 3, (can_id & 7) << 5 | 0x10 * frame.is_remote_frame, 0, 0, frame.dlc)
    return bytes(header) + bytes(frame.data)
