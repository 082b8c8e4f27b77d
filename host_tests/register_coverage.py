"""Ties each register to a test of what it does.

    @exercises("Fn013", "Dn48..4B")
    def test_...

A claim is checked when its test runs: the test must write each writable register with something other
than its default, and read each read-only one, through `Registers` in this process. One case of a
parametrized test can claim with `with exercises(...)`. The walk finds claims in the source, so they
are string literals.
"""

import ast
from contextlib import contextmanager
from pathlib import Path
from unittest.mock import patch

from mbox.registers import bank
from mbox.registers.bank import Registers
from openmbox.registers import CN, DN, FN, MBOX

_BANKS = {bank.FN: FN, bank.FN_SAVED: FN, bank.CN: CN, bank.DN: DN}


def named(claim):
    """The registers of "Fn012", "playback_speed" or "Fn012..018"."""
    start, _, end = claim.partition("..")
    first = MBOX.find(start)
    last = int(end, 16) if end else first.address
    registers = [r for r in MBOX.in_bank(first.bank) if first.address <= r.address <= last]
    assert registers, f"{claim} names no register"
    return registers


@contextmanager
def exercises(*claims):
    touched = set()
    real_read, real_get, real_write = Registers.read, Registers.get, Registers.write

    def note_read(kind, address, count):
        registers = [MBOX.at(_BANKS[kind], address + index) for index in range(count)]
        touched.update(register for register in registers if register.read_only)

    def read(self, kind, address, count, out, at):
        reason = real_read(self, kind, address, count, out, at)
        if not reason and kind in _BANKS:
            note_read(kind, address, count)
        return reason

    def get(self, kind, address):
        if kind in _BANKS:
            note_read(kind, address, 1)
        return real_get(self, kind, address)

    def write(self, kind, address, count, words, at):
        reason = real_write(self, kind, address, count, words, at)
        for index in range(0 if reason or kind not in _BANKS else count):
            register = MBOX.at(_BANKS[kind], address + index)
            if int.from_bytes(words[at + 2 * index : at + 2 * index + 2]) != register.default & 0xFFFF:
                touched.add(register)
        return reason

    with patch.multiple(Registers, read=read, get=get, write=write):
        yield
    idle = [register.label for claim in claims for register in named(claim) if register not in touched]
    assert not idle, f"the test claims {', '.join(idle)}, but never changed or read them"


def unclaimed(folder=Path(__file__).parent):
    """The labels of the registers that no test under `folder` claims."""
    claimed = set()
    for path in folder.rglob("test_*.py"):
        for test in ast.parse(path.read_text(encoding="utf-8")).body:
            if isinstance(test, ast.FunctionDef) and test.name.startswith("test_"):
                for node in ast.walk(test):
                    if isinstance(node, ast.Call) and getattr(node.func, "id", "") == "exercises":
                        claimed.update(*(named(ast.literal_eval(claim)) for claim in node.args))
    return [register.label for register in MBOX if register not in claimed]
