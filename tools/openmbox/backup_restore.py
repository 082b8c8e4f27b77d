"""Put a backup on a box: plan and validate first, then write, then read back."""

import contextlib
import re
from collections.abc import Iterator
from dataclasses import dataclass

from openmbox.backup import Backup, is_stop_command
from openmbox.change import Change
from openmbox.client.base import Client
from openmbox.client.errors import NotReadyError, RefusedError
from openmbox.client.status import State
from openmbox.errors import OpenmboxError
from openmbox.registers import Register

_WORDS_PER_WRITE = 16

_BITRATE = ("can_bitrate", "pa_can_rate")
_BUS = (*_BITRATE, "axis_count", "pa_axis_count", "control_rate")
_ARMING = ("quick_stop", "pa_input_functions")
# These can cut the connection, so they go last, after the rest has been read back.
_ACCESS = re.compile(
    r"pass_code|allowed_host_\d|host_(send|receive)_port|reply_to_host_port|pa_host_port|pa_replies"
)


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
