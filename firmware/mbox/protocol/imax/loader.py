"""Turns the PA parameters into Settings, on top of the Fn ones."""

from mbox.compat import const, micropython, ptr16, ptr32
from mbox.registers.loader import Loader

_PA = const(0x200)  # bank.DIALECT_PLACE, as a constant that the compiler folds
_PULSES_PER_TURN = const(10000)
_LEAST_CLEARANCE_PULSES = const(500)
_LONGEST_IN_SECONDS = const(99)  # PA 0D has no unit, and no stream could keep to a gap this short in ms

_BY_TORQUE = const(1)  # PA 0C
_BY_INPUT = const(3)
_LISTED_AXES = const(6)  # the manual's runs that have no room for more
_TORQUE_AXES = const(11)


class ImaxLoader(Loader):
    homing_inputs = 0  # a mask of the inputs that some axis homes on
    _by_torque = 0
    _safe_rpm = 0
    _resume_ms = 0

    def load_fixed(self) -> None:
        super().load_fixed()
        self.settings.rotary_axes |= 1 << self.fn[_PA + 0x03] >> 1

    def load_playback(self) -> None:
        super().load_playback()
        values, settings = self.fn, self.settings
        self.set_resume_ms(self._resume_ms)
        silence_ms, delay_ms = values[_PA + 0x0D], values[_PA + 0x4C]
        settings.play_timeout_ms += delay_ms
        if silence_ms:
            settings.park_after_ms = (
                silence_ms * (1000 if silence_ms <= _LONGEST_IN_SECONDS else 1) + delay_ms
            )

    def set_resume_ms(self, duration_ms: int) -> None:
        """The least time in which the next join may be made."""
        self._resume_ms = duration_ms
        self.settings.join_ms = max(self.fn[0x018] * 100, duration_ms)

    def load_safety(self) -> None:
        super().load_safety()
        settings = self.settings
        settings.rise_speed_rpm = self._safe_rpm
        settings.total_stroke_pulses = stroke = self._pulses(0x42)
        if stroke:
            settings.homing_travel_pulses = stroke + stroke // 5
        settings.homing_travel_up_pulses = self._pulses(0xCE) or settings.homing_travel_pulses
        if not self._by_torque:
            settings.homing_travel_pulses = self._pulses(0xCD) or settings.homing_travel_pulses
        settings.homing_back_off_pulses = self._pulses(0xCF)

    def load_axes(self) -> None:
        self._load_limits(3_000_000 // self.fn[0x186])
        self._load_homing(self._pulses(0x40))

    def _pulses(self, address: int) -> int:
        """Of a distance in 0.1 mm."""
        return self.fn[_PA + address] * _PULSES_PER_TURN // self.fn[0x0C2]

    @micropython.viper
    def _load_limits(self, most_rpm_per_s: int) -> object:
        values = ptr16(self.fn)
        speeds = ptr32(self.settings.speed_limit_rpm)
        accelerations = ptr32(self.settings.acceleration_rpm_per_s)
        safe_rpm = values[0x185]
        for axis in range(int(self.settings.axis_count)):
            rpm_per_ms = values[_PA + 0xB0 + axis]
            accelerations[axis] = rpm_per_ms * 1000 if rpm_per_ms * 1000 < most_rpm_per_s else most_rpm_per_s
            rpm = values[_PA + 0x80 + axis]
            if rpm == 0 or rpm > values[0x185]:
                rpm = values[0x185]
            if rpm > rpm_per_ms * values[_PA + 0xA0 + axis]:
                rpm = rpm_per_ms * values[_PA + 0xA0 + axis]
            speeds[axis] = rpm
            if values[_PA + 0x70 + axis] == 0:
                rpm = rpm if rpm < values[0x00C] else values[0x00C]
            elif values[_PA + 0x70 + axis] < rpm:
                rpm = values[_PA + 0x70 + axis]
            if rpm < safe_rpm:
                safe_rpm = rpm
        self._safe_rpm = safe_rpm

    @micropython.viper
    def _load_homing(self, common_rise: int) -> object:
        values = ptr16(self.fn)
        settings = self.settings
        methods = ptr32(settings.homing_method)
        inputs = ptr32(settings.homing_input)
        loads = ptr32(settings.homing_load_permille)
        origins = ptr32(settings.origin_pulses)
        rotary = int(settings.rotary_axes)
        kind = values[_PA + 0x0C]
        by_input = 0 if kind == _BY_TORQUE else -1 if kind == _BY_INPUT else values[_PA + 0x3C]
        highest = 0
        used_inputs = 0
        by_torque = 0
        for axis in range(int(settings.axis_count)):
            method = 1
            number = axis + 1
            rise = values[0x1A0 + axis] * 100
            if axis < _LISTED_AXES:
                method = values[_PA + 0xC6 + axis]  # numbered as in mbox.settings
                number = values[_PA + 0xC0 + axis]
                rise = values[_PA + 0x43 + axis] * _PULSES_PER_TURN // values[0x0C2]
            inputs[axis] = 1 << number >> 1 if number else 1
            if common_rise:
                rise = common_rise
            if method != 0 and (by_input & ~rotary) >> axis & 1 != 0:
                used_inputs |= inputs[axis]
                rise = 0
            else:
                method = 0
                by_torque |= ~rotary >> axis & 1
                if rise < _LEAST_CLEARANCE_PULSES:
                    rise = _LEAST_CLEARANCE_PULSES
            methods[axis] = method
            origins[axis] = rise
            loads[axis] = 10 * values[_PA + 0x30 + (axis if axis < _TORQUE_AXES else _TORQUE_AXES - 1)]
            if rise > highest:
                highest = rise
        self._highest_origin_pulses = highest
        self.homing_inputs = used_inputs
        self._by_torque = by_torque
