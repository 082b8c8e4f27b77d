"""A box's settings as a TOML file. Every later release must open what this one writes."""

import datetime
import tomllib
from dataclasses import dataclass
from pathlib import Path

import tomlkit

from openmbox.client import DIALECTS
from openmbox.client.base import Client
from openmbox.errors import OpenmboxError
from openmbox.registers import Catalogue, Register
from openmbox.rides.text import detect_encoding

FORMAT = 1

_LARGEST_FILE_BYTES = 1 << 18


@dataclass(frozen=True)
class Backup:
    dialect: str
    product: str
    version: str
    values: dict[Register, int]


def is_setting(client: type[Client] | Client, register: Register) -> bool:
    """Whether a register belongs in a backup: no command, status, record or test mode does."""
    return (
        register.bank in client.parameter_banks
        and register in client.catalogue.registers
        and not (register.read_only or register.volatile)
    )


def is_stop_command(register: Register, value: int) -> bool:
    """Fn 090 is a setting at 0 and below, but at 1 it is a stop, and hides that setting."""
    return register.name == "quick_stop" and value == 1


def take_backup(client: Client) -> Backup:
    identity = client.identify()
    settings = [
        r for r in client.catalogue if is_setting(client, r) and (identity.is_openmbox or not r.extension)
    ]
    values = client.get_many(settings)
    if any(is_stop_command(register, value) for register, value in values.items()):
        raise OpenmboxError("a stop hides the wired-stop setting, Fn090; release the platform first")
    return Backup(client.dialect, identity.product, identity.version, client.without_twins(values))


def format_backup(backup: Backup) -> str:
    document = tomlkit.document()
    document.add(tomlkit.comment("Settings of a motion-platform controller, for `openmbox restore`."))
    document["format"] = FORMAT
    document["dialect"] = backup.dialect
    document["product"] = backup.product
    document["version"] = backup.version
    document["taken"] = datetime.datetime.now(datetime.UTC).replace(microsecond=0)
    parameters = tomlkit.table()
    for register, value in backup.values.items():
        unit = f" [{register.unit}]" if register.unit else ""
        parameters[register.label] = tomlkit.integer(value).comment(f"{register.name}{unit}")
    document["parameters"] = parameters
    return tomlkit.dumps(document)


def load_backup(path: Path) -> Backup:
    if not path.is_file():
        raise OpenmboxError(f"{path} is not a file")
    if path.stat().st_size > _LARGEST_FILE_BYTES:
        raise OpenmboxError(f"{path} is not a backup: it is over {_LARGEST_FILE_BYTES // 1024} KB")
    try:
        return _parse(tomllib.loads(path.read_text(detect_encoding(path), errors="replace")))
    except (ValueError, RecursionError, OpenmboxError) as error:
        raise OpenmboxError(f"{path.name}: {error}") from None


def _parse(document: dict[str, object]) -> Backup:
    version, dialect, parameters = (document.get(key) for key in ("format", "dialect", "parameters"))
    if type(version) is not int or version < 1:
        raise OpenmboxError(f"not a backup: it lacks `format = {FORMAT}`")
    if version > FORMAT:
        raise OpenmboxError(f"backup format {version} needs a newer openmbox; this one reads up to {FORMAT}")
    if unknown := document.keys() - {"format", "dialect", "product", "version", "taken", "parameters"}:
        raise OpenmboxError(f"{min(unknown)!r} is not known here; settings go under [parameters]")
    if not isinstance(dialect, str) or dialect not in DIALECTS:
        raise OpenmboxError(f"`dialect` must be {' or '.join(DIALECTS)}")
    if not isinstance(parameters, dict) or not parameters:
        raise OpenmboxError("there are no [parameters]")
    values = _parse_values(DIALECTS[dialect].catalogue, parameters)
    for register, value in values.items():
        if not is_setting(DIALECTS[dialect], register) or is_stop_command(register, value):
            raise OpenmboxError(
                f"{register.label} = {value} ({register.name}) is not a setting; remove the line"
            )
    return Backup(dialect, str(document.get("product", "")), str(document.get("version", "")), values)


def _parse_values(catalogue: Catalogue, parameters: dict[str, object]) -> dict[Register, int]:
    values: dict[Register, int] = {}
    for key, value in parameters.items():
        register = catalogue.find(key)
        if register in values:
            raise OpenmboxError(f"{register.label} ({register.name}) is given twice")
        if type(value) is not int:
            raise OpenmboxError(f"{register.label} takes a whole number, not {value!r}")
        values[register] = value
    return values
