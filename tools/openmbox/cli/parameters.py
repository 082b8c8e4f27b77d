"""Commands that read, write, back up and restore registers."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from openmbox.backup import format_backup, load_backup, take_backup
from openmbox.backup_restore import RestorePlan, apply_restore, plan_restore
from openmbox.cli.options import Force, Json, Target, print_json, require_new, with_target
from openmbox.errors import OpenmboxError
from openmbox.registers import Register

_RESTART_NOTE = "takes effect at the next restart"


def register(app: typer.Typer) -> None:
    app.command()(with_target(get))
    app.command("set")(with_target(set_registers))
    app.command()(with_target(backup))
    app.command()(with_target(restore))


def _format_value(found: Register, value: int) -> str:
    return f"{found.label} {found.name} = {value}" + (f" [{found.unit}]" if found.unit else "")


def get(
    target: Target,
    registers: Annotated[list[str], typer.Argument(help="Labels or names, such as Fn012 or playback_speed.")],
    as_json: Json = False,
) -> None:
    """Read registers."""
    with target.connect() as client:
        values = client.get_many(registers)
        if any(found.extension for found in values):
            client.require_registers(values)
    if as_json:
        print_json({found.label: value for found, value in values.items()})
    else:
        typer.echo("\n".join(_format_value(found, value) for found, value in values.items()))


def set_registers(
    target: Target,
    assignments: Annotated[list[str], typer.Argument(help="Such as Fn012=1000 or dout_invert=0x0f.")],
    save: Annotated[bool, typer.Option("--save", help="Keep the values over a restart.")] = False,
) -> None:
    """Write registers. Every value's range is checked before the first is written."""
    with target.connect() as client:
        pairs = [client.catalogue.parse_assignment(assignment) for assignment in assignments]
        if save and (unsaved := [found for found, _ in pairs if found.bank not in client.parameter_banks]):
            raise OpenmboxError(f"{unsaved[0].label} is a command, and cannot be saved")
        client.require_registers(found for found, _ in pairs)
        for found, value in pairs:
            client.set(found, value, save=save)
            note = ""
            if found.bank in client.parameter_banks and not found.volatile:
                note = "saved" if save else "not saved"
                if found.needs_restart:
                    note += f"; {_RESTART_NOTE}" if save else ", so without effect: it is read at a restart"
            typer.echo(_format_value(found, value) + (f" ({note})" if note else ""))


def backup(target: Target, file: Path, force: Force = False) -> None:
    """Save the box's settings as TOML."""
    require_new(file, force)
    with target.connect() as client:
        taken = take_backup(client)
    # An older backup stays whole until the new one is.
    partial = file.with_name(f"{file.name}.partial")
    try:
        partial.write_text(format_backup(taken), encoding="utf-8")
        partial.replace(file)
    except OSError as error:
        raise OpenmboxError(f"cannot write {file}: {error.strerror}") from None
    finally:
        partial.unlink(missing_ok=True)
    typer.echo(f"saved {len(taken.values)} settings of {taken.product} {taken.version} to {file}")


def restore(
    target: Target,
    file: Path,
    yes: Annotated[bool, typer.Option("--yes", "-y", help="Do not ask.")] = False,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only show the differences.")] = False,
) -> None:
    """Put a backup on the box. It shows the differences, asks, saves and reads back."""
    loaded = load_backup(file)
    with target.connect() as client:
        plan = plan_restore(client, loaded)
        _show_plan(plan)
        if dry_run or not (plan.changes or yes):
            return
        if not yes:
            typer.echo(f"Write these changes to {client.name}? [y/N] ", nl=False)
            if sys.stdin.readline().strip().lower() not in ("y", "yes"):
                raise OpenmboxError("nothing was written; answer y, or give --yes")
        apply_restore(client, plan)
    typer.echo(f"saved and read back {len(plan.values)} settings, {len(plan.changes)} of them changed")
    if any(change.register.needs_restart for change in plan.changes):
        typer.echo("restart the box for all of them to take effect")


def _show_plan(plan: RestorePlan) -> None:
    for change in plan.changes:
        typer.echo(f"{change.register.label} {change.register.name}: {change.old} -> {change.new}")
        if change.caution:
            typer.echo(f"    caution: {change.caution}")
    if plan.skipped:
        typer.echo(f"{len(plan.skipped)} settings are left out: an original does not have them")
    if not plan.changes:
        typer.echo("no differences")
