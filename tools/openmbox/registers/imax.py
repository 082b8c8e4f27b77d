"""The registers and Err numbers of the IMAX dialect. Fn, Dn and Cn stay reachable beside PA and DP."""

from dataclasses import replace

from mbox.protocol.imax import table
from mbox.registers.table import READ_ONLY
from openmbox.registers import FN, MBOX
from openmbox.registers.catalogue import Bank, Catalogue, Register, parameter_registers, status_registers

PA = Bank("PA", size=0x100, digits=2)
DP = Bank("DP", size=0x100, digits=2)

_RS485 = "Belongs to the RS-485 model. Kept, with no effect."
_ALL_ACTIVE = "when all inputs in this mask are active. Bit 0 is X01."

_DESCRIPTIONS = {
    "pa_mode": "10 or 0 works normally. 11 (effects only), 12, 1 and 2 (tests) never home or move.",
    "pa_custom_program": "Number of a vendor's special build. Kept, with no effect.",
    "pa_axis_count": "Number of axes.",
    "pa_rotary_axis": "The axis that does not home and has no travel limit; 0 for none. Adds to Fn 18D.",
    "pa_input_level": "1: an input is active while its switch is closed. 0: while it is open.",
    "pa_output_invert": "1 inverts all twelve outputs.",
    "pa_fast_forward": "1 plays at up to double speed while more than two frames wait.",
    "pa_speed_limit": "Top speed of every motor.",
    "pa_home": "Write 1 to home. Reads 1 until homing ends.",
    "pa_fixed_interval": "With PA 0A = 1, the duration of a frame that has no time. 0 measures it.",
    "pa_interval_enabled": "A frame with no time: 0 is a jog over Fn 013, 1 is queued and lasts PA 09.",
    "pa_longest_interval": "A longer frame is played in this time. 0: no limit.",
    "pa_homing_kind": "1 all axes home by torque, 3 all by input, 0 each as PA 3C says.",
    "pa_return_after": "Return to the origin after this silence; 1..99 count as seconds. 0: Fn 189 applies.",
    "pa_reset_kind": "What DP F0 = 0 does: 0 homes, 1 only returns to the origin.",
    "pa_store": "Write 2 to save all PA. Write 1 at standstill for their defaults, unsaved.",
    "pa_ip_a": "The box's address, first byte.",
    "pa_ip_b": "The box's address, second byte.",
    "pa_ip_c": "The box's address, third byte; also the first byte of its id.",
    "pa_ip_d": "The box's address, fourth byte; also the second byte of its id.",
    "pa_port": "UDP port that the box listens on and sends from.",
    "pa_replies": "0 switches replies off, except on the extension channels.",
    "pa_mac_#": "MAC address, byte #. It comes from the chip's id; a write has no effect.",
    "pa_report_interval": "Time between reports. 0: one report at each new Err.",
    "pa_report_host": "Reports go to: 0 nobody, 1 PA 20..24, 2 PA 25..29.",
    "pa_host_ip_a": "First report host, first byte.",
    "pa_host_ip_b": "First report host, second byte.",
    "pa_host_ip_c": "First report host, third byte.",
    "pa_host_ip_d": "First report host, fourth byte.",
    "pa_host_port": "Port of the first report host.",
    "pa_second_host_ip_a": "Second report host, first byte.",
    "pa_second_host_ip_b": "Second report host, second byte.",
    "pa_second_host_ip_c": "Second report host, third byte.",
    "pa_second_host_ip_d": "Second report host, fourth byte.",
    "pa_second_host_port": "Port of the second report host.",
    "pa_axis#_homing_torque": "Load at which axis # has found its stop. Axis 12 uses that of axis 11.",
    "pa_rs485_sensor": _RS485,
    "pa_homing_by_input": "With PA 0C = 0, the axes that home by input. Bit 0 is axis 1.",
    "pa_start_delay": "Wait before the first homing.",
    "pa_rs485_homing_turns": _RS485,
    "pa_rs485_homing_speed": _RS485,
    "pa_rise": "Height of position 0 above the stop. 0: PA 43..48, and Fn 1A6..1AB for axes 7 to 12.",
    "pa_screw_lead": "Travel of a cylinder in one motor turn.",
    "pa_stroke": "Travel from the reference to the top; targets are held inside it. 0: Fn 0C0 applies.",
    "pa_axis#_rise": "With PA 40 = 0, the height of position 0 above the stop of axis #.",
    "pa_end_delay": "Extra silence before a stream counts as ended, and before the return of PA 0D.",
    "pa_smoothing": "Time constant of a low-pass filter on the motion, which it delays as much. 0: none.",
    "pa_encoder": "Pulses a turn in frames, reports and DP: 1 for 10000, 0 for 20000.",
    "pa_amplitude_scale": "1..9 scales targets and vibration to 10..90 %. 0: full size.",
    "pa_least_cycle": "Kept, with no effect: Fn 181 sets the control rate.",
    "pa_can_rate": "0 for 1000, 1 for 500, 2 for 250 kbit/s.",
    "pa_analogue_control": "1 follows the analogue inputs; 2 also sends frames to other boxes.",
    "pa_analogue_numerator": "Multiplies the analogue scales of Fn 107..10C.",
    "pa_analogue_denominator": "Divides the analogue scales of Fn 107..10C.",
    "pa_axis#_safe_speed": "Speed of the rise and of jogging; all axes take the lowest. 0: Fn 00C.",
    "pa_axis#_speed_limit": "Top speed of axis #. 0: none of its own.",
    "pa_input_functions": "Enables: bit 0 the stop (PA 92), bit 1 jogging (PA 96, 97), bit 3 return (PA 98).",
    "pa_stop_mode": "The stop of PA 92: 0 holds, 1 goes to the origin, 2 holds until a reset.",
    "pa_stop_inputs": f"The platform stops {_ALL_ACTIVE}",
    "pa_input_filter": "Time for which an input must be steady.",
    "pa_resume_speed": "Top speed at which a stream is joined after a stop. 0: it takes Fn 018.",
    "pa_axis_offset": "Targets to skip in each frame, so that one frame can feed several boxes.",
    "pa_jog_up_inputs": f"The platform jogs up {_ALL_ACTIVE}",
    "pa_jog_down_inputs": f"The platform jogs down to the origin {_ALL_ACTIVE}",
    "pa_return_inputs": f"The platform goes to the origin and stays there {_ALL_ACTIVE}",
    "pa_mask_effects": "1: play frames no longer set the outputs.",
    "pa_manual_effects": "Write it to set the outputs. Bit 0 is Y01.",
    "pa_initial_effects": "The outputs at power-up.",
    "pa_axis#_ramp_time": "Times the acceleration of axis #, this is a further limit on its speed.",
    "pa_axis#_acceleration": "Acceleration and braking of axis #, never above that of Fn 186.",
    "pa_axis#_homing_input": "The input at which axis # is home: 1 (or 0) for X01, up to 12.",
    "pa_axis#_homing_method": "If axis # homes by input: 1 down, 2 up, 3 up by PA CF and then down. "
    "0: by torque after all.",
    "pa_search_down": "Longest search downwards, if all axes home by input. 0: the whole travel.",
    "pa_search_up": "Longest search upwards. 0: the whole travel.",
    "pa_back_off": "How far homing method 3 first goes up.",
    "dp_axis#_speed": "Speed of axis #.",
    "dp_axis#_position": "Actual position of axis #.",
    "dp_datagram_length": "Length of the newest datagram that was not a register read.",
    "dp_datagram_count": "Datagrams taken, other than register reads.",
    "dp_frame_time_field": "Low word of the newest play frame's time field.",
    "dp_datagram_function": "Function code of the newest datagram that was not a register read.",
    "dp_frame_duration": "Duration given to the newest play frame.",
    "dp_rs485_sensors": "Belongs to the RS-485 model. Reads 0.",
    "dp_can_transmit_errors": "The CAN controller's transmit error counter.",
    "dp_can_receive_errors": "The CAN controller's receive error counter.",
    "dp_can_received": "CAN frames received.",
    "dp_can_aborted": "CAN frames given up as stale.",
    "dp_fifo_write_index": "Where the next frame goes in the FIFO.",
    "dp_fifo_read_index": "The next frame of the FIFO to be played.",
    "dp_axis#_time_left": "Motion in hand. The same for all axes, since they share one timeline.",
    "dp_inputs": "The active inputs. Bit 0 is X01.",
    "dp_outputs": "The active outputs. Bit 0 is Y01.",
    "dp_product_id": "0x4F4D on openmbox.",
    "dp_error": "The Err number, or 0.",
    "dp_axis#_torque": "Load of axis #.",
    "dp_minor_version": "Firmware version: Fn 1FF modulo 100.",
    "dp_major_version": "Firmware version: Fn 1FF divided by 100.",
    "dp_reset": "Write 0 to reset as PA 0E says. Reads 2 when that is done, else 0.",
    "dp_set_outputs": "Write it to set the outputs. Bit 0 is Y01.",
    "dp_restart": "Write 1 to restart at the next standstill.",
}

_ERRORS = {
    0: "none",
    **{axis + 100 * (axis > 6): f"the drive of axis {axis} does not answer" for axis in range(1, 13)},
    **{axis + (9 if axis <= 6 else 200): f"alarm on axis {axis}" for axis in range(1, 13)},
    7: "a drive is of the wrong kind or wrongly set",
    17: "the stream began with a time far from zero",
    20: "the Ethernet chip does not answer",
    21: "the FIFO overflowed",
    99: "a fault of the controller; Dn 3B has its code",
}

SHARED: dict[str, list[str]] = {}
"""The label of each PA that is an Fn seen in a second place, and the labels of those Fn."""
for _address, _place, _ in table.SHARED:
    SHARED.setdefault(f"PA{_address:02X}", []).append(MBOX.at(FN, _place).label)


def _with_sharing(register: Register) -> Register:
    labels = " and ".join(f"Fn {label[2:]}" for label in SHARED.get(register.label, ()))
    return replace(register, description=f"{register.description} Sets {labels}.") if labels else register


IMAX = Catalogue(
    [
        *map(_with_sharing, parameter_registers(PA, table.PA, _DESCRIPTIONS)),
        *(replace(r, flags=r.flags | READ_ONLY) for r in status_registers(DP, table.DP, _DESCRIPTIONS)),
        *parameter_registers(DP, table.DP_CONTROL, _DESCRIPTIONS),
        *MBOX,
    ]
)


def describe_error(number: int) -> str:
    """Such as "Err 3: the drive of axis 3 does not answer"."""
    return f"Err {number}: {_ERRORS.get(number, 'unknown')}" if number else _ERRORS[0]
