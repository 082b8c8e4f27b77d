"""The parameters as motion/ and servo/ see them: plain units, no addresses, no dialect."""

from mbox.compat import const, ints

MAX_AXES = const(12)
PULSES_PER_TURN = const(10000)
POSITION_LIMIT = const(1 << 29)

# Poses of a quick stop. -n levels the platform at the height of axis n.
STOP_AT_ORIGIN = const(0)
STOP_AND_HOLD = const(1)
STOP_AT_MEAN = const(2)

# How an axis finds its reference. The searches by input stop where `homing_input` comes on.
HOME_ON_STOP = const(0)  # down to the hard stop or the drive's limit switch
HOME_DOWN_TO_INPUT = const(1)
HOME_UP_TO_INPUT = const(2)
HOME_OUT_THEN_DOWN = const(3)  # up by `homing_back_off_pulses` first


class Settings:
    """Filled by the dialect's settings loader, at start and whenever a parameter changes."""

    def __init__(self) -> None:
        # Fixed from start to restart.
        self.axis_count = 0
        self.rate_hz = 0
        self.period_us = 0
        self.bitrate_kbps = 0
        self.node = ints(MAX_AXES)
        self.reversed_axes = 0  # bit masks: bit 0 is axis 1
        self.rotary_axes = 0
        self.canreg_speed_argument = False  # bus mode 6 rather than 4
        self.counts_per_turn = ints(MAX_AXES)
        self.cia402_mode = 0
        self.address = b""
        self.subnet_bits = 0
        self.receive_port = 0
        self.send_port = 0

        # Taken over by the limiter at standstill.
        self.speed_limit_rpm = ints(MAX_AXES)
        self.acceleration_rpm_per_s = ints(MAX_AXES)

        # Read when homing starts.
        self.homing_speed_rpm = 0
        self.homing_tolerance_pulses = 0
        self.homing_travel_pulses = 0  # the longest search downwards
        self.homing_travel_up_pulses = 0
        self.homing_back_off_pulses = 0
        self.homing_method = ints(MAX_AXES)
        self.homing_input = ints(MAX_AXES)  # a mask over the logical inputs
        self.homing_load_permille = ints(MAX_AXES)
        self.origin_pulses = ints(MAX_AXES)  # from the reference up to position 0
        self.rise_speed_rpm = 0
        self.cia402_homing_method = 0

        # In force at once.
        self.stroke_pulses = 0  # from the origin; 0: not set
        self.total_stroke_pulses = 0  # from the reference, so it allows targets below the origin; 0: not set
        self.following_error_pulses = 0
        self.following_lag_ms = 0  # the lag that is allowed on top, at the present speed
        self.hold_on_fault = True
        self.literal_playback = False
        self.fifo_enabled = True
        self.speed_permille = 0  # below 1000: automatic
        self.auto_backlog_ms = 0
        self.auto_gain_percent = 0
        self.auto_filter_ms = 0
        self.jog_ms = 0
        self.rewind_ms = 0
        self.fast_forward_above_ms = 0  # 0: never
        self.fast_forward_ms = 0
        self.join_ms = 0
        self.stop_ms = 0
        self.stop_pose = STOP_AND_HOLD
        self.play_timeout_ms = 0
        self.park_after_ms = 0  # 0: never
        self.park_ms = 0
