"""Put a backup on a box: plan and validate first, then write, then read back."""

import contextlib
import re
from collections.abc import Iterator
from dataclasses import dataclass

from openmbox.backup import Backup, is_stop_command
from openmbox.client.base import Client
from openmbox.client.errors import NotReadyError, RefusedError
from openmbox.client.status import State
from openmbox.errors import OpenmboxError
from openmbox.registers import Register

_WORDS_PER_WRITE = 16

# The changes that an owner must see before agreeing, each with the names of its registers.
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
_BITRATE = ("can_bitrate", "pa_can_rate")
_BUS = (*_BITRATE, "axis_count", "pa_axis_count", "control_rate")
_ARMING = ("quick_stop", "pa_input_functions")
# These can cut the connection, so they go last, after the rest has been read back.
_ACCESS = re.compile(
    r"pass_code|allowed_host_\d|host_(send|receive)_port|reply_to_host_port|pa_host_port|pa_replies"
)


@dataclass(frozen=True)
class Change:
    register: Register
    old: int
    new: int

    @property
    def caution(self) -> str:
        name = self.register.name
        if name == "quick_stop" and self.old < 0:
            return f"DISARMS the wired stop on input {-self.old}; if it is pressed, the platform may move"
        if (name == "pa_input_functions" and self.old & ~self.new & 1) or (
            name == "pa_stop_inputs" and not self.new
        ):
            return "DISARMS the wired stop and seat belts; if they are holding the platform, it may move"
        if name == "origin_offset" and self.new < 0:
            return "uses each axis's own origin offset, which a backup from an original does not hold"
        return next((text for text, pattern in _CAUTIONS.items() if re.fullmatch(pattern, name)), "")


@dataclass(frozen=True)
class RestorePlan:
    backup: Backup
    changes: list[Change]
    values: dict[Register, int]
    """What will be saved. Unchanged values are too, since the box may hold them only until a restart."""
    skipped: list[Register]
    """Extensions, which an original does not have."""


def plan_restore(client: Client, backup: Backup) -> RestorePlan:
    """Reads and validates; writes nothing."""
    if backup.dialect != client.dialect:
        raise OpenmboxError(f"this backup is for --dialect {backup.dialect}, not {client.dialect}")
    status = client.status()
    if status.moving or status.state in (State.PLAYING, State.HOMING):
        raise NotReadyError("cannot restore while the platform is moving or playing")
    skipped = [r for r in backup.values if r.extension and not status.identity.is_openmbox]
    changes, values = [], {}
    for register, old in client.get_many(r for r in backup.values if r not in skipped).items():
        try:
            new = register.decode(register.encode(backup.values[register]))
        except OpenmboxError:
            if backup.values[register] == old:
                continue  # an original may hold a value that its manual does not list
            raise
        if is_stop_command(register, old) and new:
            raise NotReadyError(
                "writing Fn090 would end the stop that is in force; release the platform first"
            )
        # Saving a 0 here could end a stop, or disarm a saved wired stop that an unsaved 0 hides.
        if register.name == "quick_stop" and new == 0 <= old:
            continue
        values[register] = new
        if new != old:
            changes.append(Change(register, old, new))
    return RestorePlan(backup, changes, values, skipped)


def apply_restore(client: Client, plan: RestorePlan) -> None:
    if plan_restore(client, plan.backup) != plan:
        raise OpenmboxError("the box's settings have changed meanwhile; nothing was written")
    bus, plain, stop, access = (dict[Register, int]() for _ in range(4))
    for register, value in plan.values.items():
        if register.name in _BUS:
            bus[register] = value
        elif _ACCESS.fullmatch(register.name):
            access[register] = value
        else:
            # A wired stop is armed only once the inputs have their final sense.
            (stop if register.name in _ARMING else plain)[register] = value
    _write_bus_settings(client, bus, plan.changes)
    try:
        _write(client, plain)
        _write(client, stop)
        _read_back(client, bus | plain | stop)
        _write(client, access)
        _read_back(client, access)
    except OpenmboxError as error:
        raise OpenmboxError(f"the restore is incomplete: {error}") from error


def _write(client: Client, values: dict[Register, int]) -> None:
    for first, words in _runs(values):
        client.write_words(first.bank, first.address, words, save=True)


def _read_back(client: Client, values: dict[Register, int]) -> None:
    for register, value in client.get_many(values).items():
        if value != values[register]:
            raise OpenmboxError(f"{register.label} reads back {value}, not {values[register]}")


def _write_bus_settings(client: Client, bus: dict[Register, int], changes: list[Change]) -> None:
    """Only the box knows what its CAN bus can carry, and it judges each write against the other settings."""
    bitrate = {register: value for register, value in bus.items() if register.name in _BITRATE}
    load = {register: value for register, value in bus.items() if register not in bitrate}
    for first, second in ((bitrate, load), (load, bitrate)):
        try:
            _write(client, first)
            _write(client, second)
            return
        except RefusedError as error:
            refusal = error
            with contextlib.suppress(RefusedError):
                _write(
                    client, {change.register: change.old for change in changes if change.register in first}
                )
    raise RefusedError(f"{refusal}; nothing was changed")


def _runs(values: dict[Register, int]) -> Iterator[tuple[Register, list[int]]]:
    """Neighbouring registers, each run under its first."""
    pending = sorted(values, key=lambda register: (register.bank.prefix, register.address), reverse=True)
    while pending:
        first = pending.pop()
        words = first.encode(values[first])
        while (
            pending
            and len(words) < _WORDS_PER_WRITE
            and (pending[-1].bank, pending[-1].address) == (first.bank, first.address + len(words))
        ):
            register = pending.pop()
            words += register.encode(values[register])
        yield first, words
