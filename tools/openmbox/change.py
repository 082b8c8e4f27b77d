"""A change to one register, and what an owner must be told before agreeing to it."""

import re
from dataclasses import dataclass

from openmbox.registers import Register

# Each caution, with the names of its registers.
_CAUTIONS = {
    "changes the wired stop; if that starts or ends a stop, the platform may move": (
        "quick_stop|din_invert|pa_input_level|pa_input_functions|pa_stop_inputs"
    ),
    "a stopped platform may move to the new pose": "quick_stop_method|pa_stop_mode",
    "the platform may move at once, with the analogue inputs": "(pa_)?analogue_control",
    "the platform may move to its origin by itself": "park_after|pa_return_after|pa_return_inputs",
    "the platform may move with these inputs": "pa_jog_.*",
    "the same frames will move the platform differently": "pa_encoder|pa_amplitude_scale|pa_axis_offset",
    "changes the travel limit; a platform outside it may move": "(pa_)?stroke|pulses_per_mm|pa_screw_lead",
    "an output may switch on": (
        r"(ext_)?dout(\d+_source|_invert|_initial|_safe)|dac\d_.*|pa_output_invert|pa_.*_effects"
    ),
    "the next homing ends elsewhere": ".*origin_offset|reversed_axes|rotary_axes|pa_.*(rise|rotary_axis)",
    "changes how to reach the box after a restart": "(pa_)?ip_.|(send|receive|pa)_port|subnet_bits|dialect",
    "the box may stop obeying this computer and the host software": r"pass_code|allowed_host_\d",
}
COMMAND_CAUTIONS = {
    "restart": "restarts the box; unsaved values are lost, and the platform homes",
    "factory_reset": "replaces every saved parameter with its default",
    "pa_home": "homes the platform: every axis moves",
    "pa_store": "2 saves every PA, tried ones too; 1 replaces them with their defaults",
}


@dataclass(frozen=True)
class Change:
    register: Register
    old: int
    new: int

    @property
    def caution(self) -> str:
        name = self.register.name
        if self.register.volatile:
            return COMMAND_CAUTIONS.get(name, "acts at once, and may switch outputs or move axes")
        if name == "quick_stop" and self.old < 0:
            return f"DISARMS the wired stop on input {-self.old}; if it is pressed, the platform may move"
        if (name == "pa_input_functions" and self.old & ~self.new & 1) or (
            name == "pa_stop_inputs" and not self.new
        ):
            return "DISARMS the wired stop and seat belts; if they are holding the platform, it may move"
        if name == "origin_offset" and self.new < 0:
            return "uses each axis's own origin offset, which a backup from an original does not hold"
        return next((text for text, pattern in _CAUTIONS.items() if re.fullmatch(pattern, name)), "")
