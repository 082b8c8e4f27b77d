"""What an IMAX box's settings amount to."""

from mbox.protocol.imax.table import SHARED
from openmbox.client.mbox import CLEARANCE_PULSES, longest_frame_ms, ramp_acceleration
from openmbox.client.status import PULSES_PER_TURN, AxisLimits, Limits, pulses_per_s
from openmbox.registers import FN, Register
from openmbox.registers.imax import PA

_AXES_WITH_RISE = 6
_USUAL_RPM = 3000
_LEAST_RISE_PULSES = 500
_BY_TORQUE, _BY_INPUT = 1, 3  # PA 0C
_SETTINGS = (
    *("pa_rotary_axis", "pa_speed_limit", "pa_longest_interval", "pa_rise", "pa_screw_lead", "pa_stroke"),
    *(
        "pa_homing_kind",
        "pa_homing_by_input",
        *(f"pa_axis{n + 1}_homing_method" for n in range(_AXES_WITH_RISE)),
    ),
    *("pa_encoder", "rotary_axes", "ramp_time", "stroke", "pulses_per_mm", "fast_forward_threshold"),
)


def pulse_factor(encoder: int) -> int:
    """Pulses in frames and DP for each pulse in Dn, by PA 54."""
    return 1 if encoder else 2


def _rise_name(number: int) -> str:
    return f"pa_axis{number}_rise" if number <= _AXES_WITH_RISE else f"axis{number}_origin_offset"


def limit_names(axis_count: int) -> list[str]:
    numbers = range(1, axis_count + 1)
    by_axis = (
        f"pa_axis{n}_{field}" for n in numbers for field in ("speed_limit", "ramp_time", "acceleration")
    )
    return [*_SETTINGS, *by_axis, *map(_rise_name, numbers)]


def limits(settings: dict[str, int], axis_count: int) -> Limits:
    factor = pulse_factor(settings["pa_encoder"])
    longest_ms = longest_frame_ms(settings["fast_forward_threshold"])
    return Limits(
        tuple(_axis_limits(settings, number, factor) for number in range(1, axis_count + 1)),
        _pulses(settings, 10) * factor,
        min(settings["pa_longest_interval"] or longest_ms, longest_ms),
    )


def _pulses(settings: dict[str, int], tenths_of_mm: int) -> float:
    return tenths_of_mm * PULSES_PER_TURN / max(settings["pa_screw_lead"], 1)


def _rise_pulses(settings: dict[str, int], number: int) -> int:
    """From the place that homing finds up to position 0."""
    kind = settings["pa_homing_kind"]
    by_input = kind == _BY_INPUT or (
        kind != _BY_TORQUE and settings["pa_homing_by_input"] >> (number - 1) & 1
    )
    if by_input and settings.get(f"pa_axis{number}_homing_method", 1):
        return 0
    if settings["pa_rise"] or number <= _AXES_WITH_RISE:
        rise = int(_pulses(settings, settings["pa_rise"] or settings[_rise_name(number)]))
    else:
        rise = 100 * settings[_rise_name(number)]
    return max(rise, _LEAST_RISE_PULSES)


def _axis_limits(settings: dict[str, int], number: int, factor: int) -> AxisLimits:
    rpm_per_ms = settings[f"pa_axis{number}_acceleration"]
    own_rpm = (settings[f"pa_axis{number}_speed_limit"], settings[f"pa_axis{number}_ramp_time"] * rpm_per_ms)
    speed = pulses_per_s(min(filter(None, (settings["pa_speed_limit"] or _USUAL_RPM, *own_rpm))))
    acceleration = min(
        filter(None, (ramp_acceleration(settings["ramp_time"]), pulses_per_s(rpm_per_ms * 1000)))
    )
    rates = (speed * factor, acceleration * factor)
    if settings["pa_rotary_axis"] == number or settings["rotary_axes"] >> (number - 1) & 1:
        return AxisLimits(None, None, *rates)
    rise = _rise_pulses(settings, number)
    if settings["stroke"]:
        return AxisLimits(0, settings["stroke"] * settings["pulses_per_mm"] // 10 * factor, *rates)
    highest = max(int(_pulses(settings, settings["pa_stroke"])) - rise, 0) * factor
    return AxisLimits(
        min(0, CLEARANCE_PULSES - rise) * factor, highest if settings["pa_stroke"] else None, *rates
    )


def without_twins(values: dict[Register, int]) -> dict[Register, int]:
    """Of a PA and the Fn that it stands for, keep the PA, unless only the Fn can hold the value."""
    by_place = {(register.bank, register.address): value for register, value in values.items()}
    twins = [row for row in SHARED if (PA, row[0]) in by_place and (FN, row[1]) in by_place]
    inexact = {
        pa
        for pa, fn, meanings in twins
        if by_place[FN, fn] != (meanings[by_place[PA, pa]] if meanings else by_place[PA, pa])
    }
    dropped = {(PA, pa) if pa in inexact else (FN, fn) for pa, fn, _ in twins}
    return {r: value for r, value in values.items() if (r.bank, r.address) not in dropped}
