"""Turns the Fn parameters into Settings."""

from mbox.compat import const
from mbox.registers.bank import Registers
from mbox.settings import HOME_ON_STOP, PULSES_PER_TURN, Settings

_DEFAULT_PORT = const(7408)
_LEAST_CLEARANCE_PULSES = const(500)  # position 0 is never on the hard stop itself


class Loader:
    """The `load_` methods after `load_fixed` run again after every change, each as one step of the loop."""

    def __init__(self, registers: Registers, settings: Settings) -> None:
        self.fn = registers.values
        self.settings = settings
        self._highest_origin_pulses = 0

    def load_fixed(self) -> None:
        fn, settings = self.fn, self.settings
        settings.address = bytes(fn[0x020 + index] for index in range(4))
        settings.send_port = fn[0x024] or _DEFAULT_PORT
        settings.receive_port = fn[0x025] or _DEFAULT_PORT
        settings.subnet_bits = fn[0x19C]
        settings.bitrate_kbps = fn[0x061]
        settings.axis_count = fn[0x180]
        settings.rate_hz = fn[0x181]
        settings.reversed_axes = fn[0x18C]
        settings.rotary_axes = fn[0x18D]
        settings.canreg_speed_argument = fn[0x18E] == 1
        settings.cia402_mode = fn[0x1C9]
        for axis in range(len(settings.node)):
            settings.node[axis] = fn[0x190 + axis]
            settings.counts_per_turn[axis] = fn[0x1B0 + 2 * axis] & 0xFFFF | fn[0x1B1 + 2 * axis] << 16
            settings.homing_method[axis] = HOME_ON_STOP

    def load_playback(self) -> None:
        fn, settings = self.fn, self.settings
        settings.speed_permille = fn[0x012]
        settings.jog_ms = fn[0x013]
        settings.rewind_ms = fn[0x014] * 100
        settings.fast_forward_above_ms = fn[0x015] * 100
        settings.fast_forward_ms = fn[0x016] * 100
        settings.join_ms = fn[0x018] * 100
        settings.fifo_enabled = fn[0x01C] == 1
        settings.auto_backlog_ms = fn[0x01D]
        settings.auto_gain_percent = fn[0x01E]
        settings.auto_filter_ms = fn[0x01F]
        settings.play_timeout_ms = fn[0x053] * 4
        settings.literal_playback = fn[0x184] == 1
        settings.park_after_ms = fn[0x189] * 100
        settings.park_ms = fn[0x18A] * 100

    def load_safety(self) -> None:
        fn, settings = self.fn, self.settings
        settings.hold_on_fault = fn[0x00A] == 1
        settings.stop_ms = fn[0x017] * 100
        settings.stop_pose = fn[0x091]
        settings.stroke_pulses = (fn[0x0C0] * fn[0x0C1] // 10 or 1) if fn[0x0C0] else 0
        settings.following_error_pulses = fn[0x187] * 100
        settings.following_lag_ms = fn[0x188]
        settings.homing_tolerance_pulses = fn[0x00B]
        settings.homing_speed_rpm = settings.rise_speed_rpm = min(fn[0x00C], fn[0x185])
        settings.cia402_homing_method = fn[0x1C8]
        # The two ways to count pulses may disagree; the search is given the longer, and a fifth more.
        tenths_mm = fn[0x0C0] or fn[0x18F] * 10
        pulses = max(tenths_mm * PULSES_PER_TURN // fn[0x0C2], tenths_mm * fn[0x0C1] // 10)
        settings.homing_travel_pulses = pulses + pulses // 5 + self._highest_origin_pulses

    def load_axes(self) -> None:
        fn, settings = self.fn, self.settings
        acceleration_rpm_per_s = 3_000_000 // fn[0x186]
        self._highest_origin_pulses = 0
        for axis in range(settings.axis_count):
            settings.speed_limit_rpm[axis] = fn[0x185]
            settings.acceleration_rpm_per_s[axis] = acceleration_rpm_per_s
            settings.homing_load_permille[axis] = fn[0x0C7] * 10
            offset = fn[0x00D] if fn[0x00D] >= 0 else fn[0x1A0 + axis]
            settings.origin_pulses[axis] = max(offset * 100, _LEAST_CLEARANCE_PULSES)
            self._highest_origin_pulses = max(self._highest_origin_pulses, offset * 100)
