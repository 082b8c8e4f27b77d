"""States, faults and warnings in plain words."""

from mbox import faults

STATE_NAMES = ("waiting for drives", "homing", "ready", "playing", "stopped", "fault", "halted")

_CONTROLLER_FAULTS = {
    faults.DRIVE_SILENT: "a drive does not answer",
    faults.STORE_UNREADABLE: "the parameter store cannot be read or written",
    faults.BAD_SETTINGS: "the settings cannot work together or on this board",
    faults.FOLLOWING_ERROR: "an axis does not follow its setpoint",
    faults.DRIVE_RESTARTED: "a drive restarted and lost its position",
    faults.DRIVE_REFUSED: "a drive refused a setting",
    faults.DRIVE_ALARM: "a drive is in alarm",
    faults.FEEDBACK_UNPROVEN: "a drive's position feedback does not match its test move",
    faults.HOMING_FAILED: "an axis did not find its reference or reach the origin",
    faults.HOMING_NOT_CHOSEN: "no homing method is chosen: set Fn 1C8 from the drive's manual",
    faults.CAN_BUS_OFF: "too many errors on the CAN bus",
    faults.CAN_CHIP: "the CAN controller does not answer",
    faults.NETWORK_CHIP: "the Ethernet chip does not answer",
    faults.IO_CHIP: "an input or output chip does not answer",
    faults.OVERRUN: "the controller cannot keep up with its control rate",
    faults.FIRMWARE_ERROR: "the firmware stopped on an error",
    faults.WATCHDOG_RESET: "the watchdog reset the controller",
    faults.RUN_TIME_LIMIT: "the run-time limit in Fn 0CF is used up",
}

_DRIVE_ALARMS = {
    1100: "encoder alarm AbPE",
    1200: "brake circuit alarm brSL",
    1201: "brake circuit alarm broL",
    1202: "brake circuit alarm brEr",
    1301: "communication timed out",
    1310: "communication lost",
    1500: "bad encoder A/B signals",
    1510: "bad encoder U/V/W signals",
    1700: "bad electronic gear ratio",
    2200: "supply voltage too low",
    2500: "too much current in phase A",
    2501: "too much current in phase B",
    2502: "too much current in phase C",
    2510: "overload",
    2520: "overspeed",
    2530: "supply voltage too high",
    2610: "position error counter overflowed",
    2620: "a phase is missing",
    2630: "power stage too hot",
    2631: "power stage failed",
    2640: "main power lost",
    2650: "parameter memory timed out",
    2660: "current sensor 1 is off zero",
    2661: "current sensor 2 is off zero",
    2900: "motor stalled",
    3000: "temperature sensor disconnected",
    3100: "motor vibrates",
    3110: "unsupported motor type",
    3600: "encoder index pulse missing",
    3601: "too many encoder index pulses",
}


# By the first hex digit of a CANopen emergency code.
_EMERGENCY_CLASSES = {
    0x1: "generic",
    0x2: "current",
    0x3: "voltage",
    0x4: "temperature",
    0x5: "hardware",
    0x6: "software",
    0x7: "sensor or motor",
    0x8: "monitoring",
    0x9: "external",
}


def describe_fault(code: int, axis: int = 0, detail: int = 0) -> str:
    """Such as "1401: a drive does not answer (axis 3)"."""
    if code == 0:
        return "none"
    places = [f"axis {axis}"] if axis else []
    if code in _CONTROLLER_FAULTS:
        text = f"{code}: {_CONTROLLER_FAULTS[code]}"
        if detail:
            places.append(f"object {detail:04X}h" if detail >= 0x1000 else f"detail {detail:03X}h")
    elif code == 0x1000 or code >= 0x1100:
        text = f"{code:04X}h: drive emergency, {_EMERGENCY_CLASSES.get(code >> 12, 'of the vendor')}"
    else:
        text = f"{code}: drive alarm, {_DRIVE_ALARMS.get(code, 'see the manual of the drive')}"
    return text + (f" ({', '.join(places)})" if places else "")


def describe_state(state: int) -> str:
    return STATE_NAMES[state] if 0 <= state < len(STATE_NAMES) else f"state {state}"
