import importlib
import re
import sys
from unittest.mock import patch

import pytest

from mbox import crash
from openmbox.deploy.compiler import firmware_sources
from openmbox.deploy.link import LINE_MAP, link

LIBRARY = """
STEP = const(3)
BACK = const(-STEP * 2)
class Base:
    def __init__(self):
        self._mine = 1
    def mine(self) -> int:
        return self._scaled(1)
    def _scaled(self, factor):
        return self._mine * _double(factor) // 2
def _double(value):
    return 2 * value
"""
PROGRAM = '''
from mbox import library
from mbox.library import BACK, Base
TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any
class Child(Base):
    """Its private names must not collide with those of its base."""
    def __init__(self, first: "Any"):
        super().__init__()
        self._other, self._third = first, BACK**2
    def total(self):
        try:
            if self._other < 0:
                return None
            elif self._other > 100:
                pass
            else:
                return self.mine(), self._other, self._third, library.STEP
        finally:
            self._other = 0
'''


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Imports a linked module on CPython, in place of the real package."""

    def load(sources, module):
        for path, text in link(sources).sources.items():
            (tmp_path / path).parent.mkdir(exist_ok=True)
            (tmp_path / path).write_text(text)
        (tmp_path / "mbox/__init__.py").touch()
        monkeypatch.syspath_prepend(tmp_path)
        with patch.dict(sys.modules):
            for name in [name for name in sys.modules if name.partition(".")[0] == "mbox"]:
                del sys.modules[name]
            return importlib.import_module(module)

    return load


@pytest.mark.parametrize("library", ["library", "controller"])
def test_a_linked_program_does_the_same_without_constants_or_types(load, library):
    """The second library is merged into the core file, and the first stays a file of its own."""
    program = load(
        {
            "mbox/__init__.py": "",
            f"mbox/{library}.py": LIBRARY,
            "program.py": PROGRAM.replace("library", library),
        },
        "program",
    )
    assert program.Child(7).total() == (1, 7, 36, 3)
    assert not {"STEP", "BACK", "const", library, "TYPE_CHECKING"} & set(vars(program))


@pytest.fixture(scope="module")
def linked():
    return link(firmware_sources())


def test_paired_assignments_keep_the_form_that_does_not_allocate(linked):
    assert not re.search(r"^ +\w+, \w+ = \(.*, .*\)$", linked.sources["mbox/core.py"], re.MULTILINE)


def test_no_optional_file_loads_another(linked):
    for name in ("canreg", "cia402", "imax", "panel", "modbus"):
        imported = set(re.findall(r"^from (mbox\S*) import", linked.sources[f"mbox/{name}.py"], re.MULTILINE))
        assert imported <= {"mbox.early", "mbox.core"}


def test_a_traceback_leads_back_to_the_source(linked, tmp_path, monkeypatch):
    (tmp_path / "mbox").mkdir()
    (tmp_path / LINE_MAP).write_text(linked.line_map)
    monkeypatch.chdir(tmp_path)

    def line_of(source):
        return next(number for number, line in enumerate(source.splitlines(), 1) if "too many chores" in line)

    shown = crash._in_source(f'  File "mbox/core.py", line {line_of(linked.sources["mbox/core.py"])}, in _9')
    assert shown == f'  File "mbox/chores.py", line {line_of(firmware_sources()["mbox/chores.py"])}'
    assert (
        crash._in_source('  File "main.py", line 7, in <module>') == '  File "main.py", line 7, in <module>'
    )
