import ast

from openmbox.deploy.compiler import firmware_sources
from openmbox.deploy.link import link

LIBRARY = """
from mbox.compat import const
STEP = const(3)
BACK = const(-STEP * 2)
class Base:
    def __init__(self):
        self._mine = 1
    def mine(self) -> int:
        return self._mine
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


def test_a_linked_program_does_the_same_without_constants_or_types():
    linked = link({"mbox/library.py": LIBRARY, "program.py": PROGRAM})
    names = {}
    exec(linked["mbox/library.py"], names)
    exec(linked["program.py"].replace("from mbox.library import Base", ""), names)
    assert names["Child"](7).total() == (1, 7, 36, 3)
    assert not {"STEP", "BACK", "const", "library", "TYPE_CHECKING"} & set(names)
    assert "= (" not in linked["program.py"]


def test_tracebacks_keep_their_line_numbers():
    def returns(source):
        return [node.lineno for node in ast.walk(ast.parse(source)) if isinstance(node, ast.Return)]

    sources = firmware_sources()
    linked = link(sources)
    for path in sources:
        assert set(returns(linked[path])) <= set(returns(sources[path])), path
