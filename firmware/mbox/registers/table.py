"""Every register, once. The firmware's checks, the host tools and docs/registers.md come from here.

A row is (address, name, unit, lowest, highest, default, flags, count). A row with a count stands for
that many registers in a run, and "#" in its name is the number of each. Descriptions are in the
host package, since a board has no room for them.
"""

from mbox.compat import const

READ_ONLY = const(0x01)
WIDE = const(0x02)  # 32 bits in two registers, low word first
VOLATILE = const(0x04)  # never saved: back at its default after a restart
AT_RESTART = const(0x08)
AT_STANDSTILL = const(0x10)
BITS = const(0x20)  # shown unsigned; any 16-bit pattern inside the range is accepted
COUNTING = const(0x40)  # the default moves away from zero by one along the run
EXTENSION = const(0x80)  # not in the original's manual

_MIN = const(-32768)
_MAX = const(32767)
_ALL = const(65535)
_OURS = EXTENSION
_RESTART = EXTENSION | AT_RESTART
_RECORD = READ_ONLY

TYPE_CHECKING = False
if TYPE_CHECKING:
    Row = tuple[int, str, str, int, int, int, int, int]
    StatusRow = tuple[int, str, str, int, int, int]

FN: "tuple[Row, ...]" = (
    (0x00A, "fault_stop_method", "", 0, 1, 1, 0, 1),
    (0x00B, "homing_tolerance", "pulse", 100, 10000, 500, 0, 1),
    (0x00C, "homing_speed", "rpm", 10, 1000, 100, 0, 1),
    (0x00D, "origin_offset", "100 pulse", -1, 10000, 500, 0, 1),
    (0x010, "dout_from_frames", "", 0, 1, 1, 0, 1),
    (0x011, "dac_from_frames", "", 0, 1, 1, 0, 1),
    (0x012, "playback_speed", "0.001", -1, 10000, 1200, 0, 1),
    (0x013, "jog_time", "ms", 10, 30000, 100, 0, 1),
    (0x014, "rewind_time", "0.1 s", 1, 300, 10, 0, 1),
    (0x015, "fast_forward_threshold", "0.1 s", 0, 300, 30, 0, 1),
    (0x016, "fast_forward_time", "0.1 s", 1, 300, 10, 0, 1),
    (0x017, "stop_time", "0.1 s", 1, 300, 10, 0, 1),
    (0x018, "join_time", "0.1 s", 1, 300, 10, 0, 1),
    (0x01C, "fifo_enabled", "", 0, 1, 1, 0, 1),
    (0x01D, "auto_speed_backlog", "ms", 1, 30000, 100, 0, 1),
    (0x01E, "auto_speed_gain", "0.01", 1, 1000, 50, 0, 1),
    (0x01F, "auto_speed_filter", "ms", 0, 10000, 50, 0, 1),
    (0x020, "ip_a", "", 0, 255, 192, AT_RESTART, 1),
    (0x021, "ip_b", "", 0, 255, 168, AT_RESTART, 1),
    (0x022, "ip_c", "", 0, 255, 15, AT_RESTART, 1),
    (0x023, "ip_d", "", 0, 255, 201, AT_RESTART, 1),
    (0x024, "send_port", "", 0, _MAX, 7408, AT_RESTART, 1),
    (0x025, "receive_port", "", 0, _MAX, 7408, AT_RESTART, 1),
    (0x030, "host_ip_a", "", 0, 255, 192, 0, 1),
    (0x031, "host_ip_b", "", 0, 255, 168, 0, 1),
    (0x032, "host_ip_c", "", 0, 255, 15, 0, 1),
    (0x033, "host_ip_d", "", 0, 255, 101, 0, 1),
    (0x034, "host_send_port", "", 0, _MAX, 8410, 0, 1),
    (0x035, "host_receive_port", "", 0, _MAX, 8410, 0, 1),
    (0x040, "report_mode", "", 0, 2, 0, 0, 1),
    (0x041, "report_interval", "s or -ms", -30000, 30000, 3, 0, 1),
    (0x042, "report_start", "", 0, 255, 0, 0, 1),
    (0x043, "report_count", "", 0, 32, 32, 0, 1),
    (0x051, "ethernet_led_a", "", 0, 15, 2, 0, 1),
    (0x052, "ethernet_led_b", "", 0, 15, 6, 0, 1),
    (0x053, "play_timeout", "4 ms", 50, 10000, 100, 0, 1),
    (0x061, "can_bitrate", "kbit/s", 1, 1000, 500, AT_RESTART, 1),
    (0x069, "modbus_baud", "100 bit/s", 1, 192, 96, AT_RESTART, 1),
    (0x06A, "modbus_address", "", 1, 255, 1, 0, 1),
    (0x070, "fault_history_#", "", 0, _ALL, 0, _RECORD | BITS, 8),
    (0x078, "dac#_full_scale", "", 1, _MAX, 10000, 0, 2),
    (0x07A, "dac#_source", "", -1, 256, 96, COUNTING, 2),
    (0x07C, "dac#_zero", "mV", -1000, 1000, 0, 0, 2),
    (0x07E, "dac#_mask", "", 0, _ALL, _ALL, VOLATILE | BITS, 2),
    (0x080, "dout_mode", "", -1, 2, -1, VOLATILE, 1),
    (0x081, "dout#_source", "", -32, 1, -1, COUNTING, 12),
    (0x08D, "dout_invert", "", 0, 4095, 0, BITS, 1),
    (0x08E, "dout_initial", "", 0, _ALL, 0, BITS, 1),
    (0x08F, "dout_safe", "", 0, _ALL, 0, BITS, 1),
    (0x090, "quick_stop", "", -8, 1, 0, 0, 1),
    (0x091, "quick_stop_method", "", -3, 2, 1, 0, 1),
    (0x09D, "din_invert", "", 0, 4095, 0, BITS, 1),
    (0x0A0, "ext_dout_mode", "", -1, 2, -1, VOLATILE, 1),
    (0x0A1, "ext_dout#_source", "", -32, 1, -1, COUNTING, 12),
    (0x0AD, "ext_dout_invert", "", 0, 4095, 0, BITS, 1),
    (0x0AE, "ext_dout_initial", "", 0, _ALL, 0, BITS, 1),
    (0x0AF, "ext_dout_safe", "", 0, _ALL, 0, BITS, 1),
    (0x0C0, "stroke", "0.1 mm", 0, 30000, 0, 0, 1),
    (0x0C1, "pulses_per_mm", "pulse", 1, 30000, 2000, 0, 1),
    (0x0C2, "screw_lead", "0.1 mm", 1, 1000, 50, 0, 1),
    (0x0C7, "homing_load", "%", 1, 300, 50, 0, 1),
    (0x0C8, "run_days", "day", 0, 30000, 0, _RECORD, 1),
    (0x0C9, "run_hours", "h", 0, 24, 0, _RECORD, 1),
    (0x0CA, "run_minutes", "min", 0, 60, 0, _RECORD, 1),
    (0x0CB, "run_seconds", "s", 0, 60, 0, _RECORD, 1),
    (0x0CF, "run_limit", "day", 0, 30000, 0, 0, 1),
    (0x0D0, "axis#_loaded_time", "s", 0, _ALL, 0, _RECORD | WIDE, 6),
    (0x0FF, "analogue_filter", "ms", 0, 10000, 30, 0, 1),
    (0x100, "analogue_period", "ms", 10, 10000, 20, 0, 1),
    (0x101, "analogue#_zero", "count", 0, 256, 0, 0, 6),
    (0x107, "analogue#_scale", "100 pulse/V", 1, 30000, 200, 0, 6),
    (0x180, "axis_count", "", 1, 12, 6, _RESTART, 1),
    (0x181, "control_rate", "Hz", 0, 1000, 0, _RESTART, 1),
    (0x182, "dialect", "", 0, 1, 0, _RESTART, 1),
    (0x183, "drive_protocol", "", 0, 1, 0, _RESTART, 1),
    (0x184, "playback_style", "", 0, 1, 0, _OURS, 1),
    (0x185, "speed_limit", "rpm", 10, 6000, 3000, _OURS | AT_STANDSTILL, 1),
    (0x186, "ramp_time", "ms", 5, 500, 50, _OURS | AT_STANDSTILL, 1),
    (0x187, "following_error_limit", "100 pulse", 1, 10000, 100, _OURS, 1),
    (0x188, "following_lag", "ms", 0, 500, 60, _OURS, 1),
    (0x189, "park_after", "0.1 s", 0, 30000, 0, _OURS, 1),
    (0x18A, "park_time", "0.1 s", 1, 300, 30, _OURS, 1),
    (0x18B, "reply_to_host_port", "", 0, 1, 0, _OURS, 1),
    (0x18C, "reversed_axes", "", 0, 4095, 0, _RESTART | BITS, 1),
    (0x18D, "rotary_axes", "", 0, 4095, 0, _RESTART | BITS, 1),
    (0x18E, "canreg_position_mode", "", 0, 1, 0, _RESTART, 1),
    (0x18F, "homing_travel", "mm", 1, 3000, 1000, _OURS, 1),
    (0x190, "axis#_node", "", 1, 255, 1, _RESTART | COUNTING, 12),
    (0x19C, "subnet_bits", "", 8, 30, 24, _RESTART, 1),
    (0x1A0, "axis#_origin_offset", "100 pulse", 0, 10000, 500, _OURS, 12),
    (0x1B0, "axis#_counts_per_turn", "count", 0, _ALL, 10000, _RESTART | WIDE, 12),
    (0x1C8, "cia402_homing_method", "", -128, 127, 0, _OURS, 1),
    (0x1C9, "cia402_mode", "", 7, 8, 8, _RESTART, 1),
    (0x1D0, "din_debounce", "ms", 0, 1000, 10, _OURS, 1),
    (0x1D1, "analogue_control", "", 0, 2, 0, _OURS, 1),
    (0x1D2, "pass_code", "", 0, _ALL, 0, _OURS | BITS, 1),
    (0x1D3, "allowed_host_#", "", 0, 255, 0, _OURS, 4),
    (0x1FD, "restart", "", 0, 1, 0, _OURS | VOLATILE, 1),
    (0x1FE, "factory_reset", "", 0, 1, 0, _OURS | VOLATILE, 1),
    (0x1FF, "software_version", "", 0, _MAX, 100, READ_ONLY | VOLATILE, 1),
)

CN: "tuple[Row, ...]" = (
    (0, "play_control", "", 0, _ALL, 2, BITS, 1),
    (1, "dout_control", "", 0, _ALL, 0, BITS, 1),
    (2, "dac#_control", "", _MIN, _MAX, 0, 0, 2),
    (4, "ext_dout_control", "", 0, _ALL, 0, BITS, 1),
    (5, "reserved_control_#", "", 0, _ALL, 0, BITS, 3),
)


def _axis_group(address: int, first_axis: int, flags: int) -> "tuple[StatusRow, ...]":
    """The 27 words that describe three drives."""
    return (
        (address, "axis#_speed", "rpm", flags, 3, first_axis),
        (address + 3, "axis#_load", "0.1 %", flags, 3, first_axis),
        (address + 6, "axis#_position", "pulse", flags | WIDE, 3, first_axis),
        (address + 12, "axis#_command", "pulse", flags | WIDE, 3, first_axis),
        (address + 18, "axis#_drive_status", "", flags | BITS, 3, first_axis),
        (address + 21, "axis#_app_status", "", flags | BITS, 3, first_axis),
        (address + 24, "axis#_drive_fault", "", flags | BITS, 3, first_axis),
    )


# Status words have no range or default. A row is (address, name, unit, flags, count, first number).
DN: "tuple[StatusRow, ...]" = (
    _axis_group(0x00, 1, 0)
    + _axis_group(0x1B, 4, 0)
    + (
        (0x38, "fault_now", "", BITS, 1, 1),
        (0x39, "fault_before", "", BITS, 1, 1),
        (0x3A, "warning", "", BITS, 1, 1),
        (0x3B, "fault", "", BITS, 1, 1),
        (0x3E, "state", "", 0, 1, 1),
        (0x3F, "homing_step", "", 0, 1, 1),
        (0x40, "control_word", "", BITS, 1, 1),
        (0x41, "status_word", "", BITS, 1, 1),
        (0x42, "store_status", "", BITS, 1, 1),
        (0x44, "backlog", "ms", 0, 1, 1),
        (0x45, "speed_factor", "0.001", 0, 1, 1),
        (0x48, "fifo_write_index", "", 0, 1, 1),
        (0x49, "fifo_read_index", "", 0, 1, 1),
        (0x4A, "fifo_depth_at_arrival", "frame", 0, 1, 1),
        (0x4B, "fifo_depth", "frame", 0, 1, 1),
        (0x52, "ethernet_status", "", BITS, 1, 1),
        (0x53, "mac_#", "", BITS, 3, 1),
        (0x56, "adc#", "count", 0, 6, 1),
        (0x5E, "din_physical", "", BITS, 1, 1),
        (0x5F, "din_logical", "", BITS, 1, 1),
        (0x60, "dac#_newest", "", 0, 2, 1),
        (0x62, "dac#_playing", "", 0, 2, 1),
        (0x64, "dout_newest", "", BITS, 1, 1),
        (0x65, "dout_playing", "", BITS, 1, 1),
        (0x66, "dout_logical", "", BITS, 1, 1),
        (0x67, "dout_physical", "", BITS, 1, 1),
        (0x6A, "axis#_target", "pulse", WIDE, 6, 1),
        (0x80, "product_id", "", _OURS | BITS, 1, 1),
        (0x81, "active_axes", "", _OURS, 1, 1),
        (0x82, "active_rate", "Hz", _OURS, 1, 1),
        (0x83, "fault_axis", "", _OURS, 1, 1),
        (0x84, "fault_detail", "", _OURS | BITS, 1, 1),
        (0x85, "missed_ticks", "", _OURS | BITS, 1, 1),
        (0x86, "tick_late_max", "us", _OURS, 1, 1),
        (0x87, "loop_busy", "0.1 %", _OURS, 1, 1),
        (0x88, "bus_load", "0.1 %", _OURS, 1, 1),
        (0x89, "can_transmit_errors", "", _OURS, 1, 1),
        (0x8A, "can_receive_errors", "", _OURS, 1, 1),
        (0x8B, "can_overflows", "frame", _OURS | BITS, 1, 1),
        (0x8C, "can_aborted", "frame", _OURS | BITS, 1, 1),
        (0x8D, "network_resets", "", _OURS | BITS, 1, 1),
        (0x8E, "network_dropped", "", _OURS | BITS, 1, 1),
        (0x8F, "frames_received", "frame", _OURS | BITS, 1, 1),
        (0x90, "ext_dout_newest", "", _OURS | BITS, 1, 1),
        (0x91, "ext_dout_playing", "", _OURS | BITS, 1, 1),
        (0x92, "ext_dout_logical", "", _OURS | BITS, 1, 1),
        (0x93, "ext_dout_physical", "", _OURS | BITS, 1, 1),
        (0x94, "dac#_output", "mV", _OURS, 2, 1),
        (0x96, "play_time", "ms", _OURS | WIDE, 1, 1),
    )
    + _axis_group(0xA0, 7, _OURS)
    + _axis_group(0xBB, 10, _OURS)
    + ((0xD6, "axis#_target", "pulse", _OURS | WIDE, 6, 7),)
)
