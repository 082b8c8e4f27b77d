"""Writes docs/registers.md from the tables: `make docs`."""

from collections.abc import Iterator

from mbox.registers import table
from openmbox.registers import CN, DN, FN, Bank, Register
from openmbox.registers.imax import DP, IMAX, PA

_INTRODUCTION = """# Registers

Generated from the firmware's tables by `make docs`. Addresses are hexadecimal. A 32-bit value takes two
registers, low word first. Undefined Dn read 0; undefined Fn keep what is written and do nothing.
The tools take a label (`Fn012`) or a name. A run of like registers is shown by its first.

Notes: **ours** is not in the vendor's manual; **restart** and **standstill** say when a change takes effect;
**unsaved** is back at its default after a restart.
"""
_HEADINGS = {
    FN: "Fn: parameters",
    CN: "Cn: control words",
    DN: "Dn: status words",
    PA: "PA: parameters of the IMAX dialect",
    DP: "DP: status and control words of the IMAX dialect",
}
_NOTES = {
    table.EXTENSION: "ours",
    table.AT_RESTART: "restart",
    table.AT_STANDSTILL: "standstill",
    table.VOLATILE: "unsaved",
    table.WIDE: "32-bit",
}


def _pattern(register: Register) -> str:
    return "".join(character for character in register.name if not character.isdigit())


def _runs(bank: Bank) -> Iterator[list[Register]]:
    run: list[Register] = []
    for register in IMAX.in_bank(bank):
        if run and (_pattern(run[0]), run[-1].address + register.word_count) != (
            _pattern(register),
            register.address,
        ):
            yield run
            run = []
        run.append(register)
    yield run


def _row(run: list[Register]) -> list[str]:
    first, last = run[0], run[-1]
    label = first.label if first is last else f"{first.label}..{last.label[2:]}"
    name = f"`{first.name}`" if first is last else f"`{first.name}` .. `{last.name}`"
    notes = ", ".join(note for flag, note in _NOTES.items() if first.flags & flag)
    if first.bank.read_only:
        return [label, name, first.unit, notes, first.description]
    default = str(first.default) if first.default == last.default else f"{first.default}..{last.default}"
    limits = ["read-only", ""] if first.read_only else [f"{first.lowest}..{first.highest}", default]
    return [label, name, first.unit, *limits, notes, first.description]


def render() -> str:
    lines = [_INTRODUCTION]
    for bank, heading in _HEADINGS.items():
        columns = [
            "Register",
            "Name",
            "Unit",
            *([] if bank.read_only else ["Range", "Default"]),
            "Notes",
            "Meaning",
        ]
        rows = [columns, ["---"] * len(columns), *map(_row, _runs(bank))]
        lines += [f"## {heading}\n", *(f"| {' | '.join(row)} |" for row in rows), ""]
    return "\n".join(lines)


if __name__ == "__main__":
    print(render(), end="")
