from pathlib import Path

import pytest

from openmbox.errors import OpenmboxError
from openmbox.registers import MBOX
from openmbox.registers.imax import IMAX
from openmbox.registers.reference import render


def test_the_register_reference_is_up_to_date():
    assert (Path(__file__).parents[2] / "docs/registers.md").read_text("utf-8") == render(), "run make docs"


def test_no_two_registers_share_a_name_or_an_address():
    names = [register.name for register in IMAX]
    places = [(r.bank, r.address + word) for r in IMAX for word in range(r.word_count)]
    assert (len(set(names)), len(set(places))) == (len(names), len(places))


@pytest.mark.parametrize("text", ["Fn012=1000", "fn 12 = 0x3e8", "Fn_012=01000", "playback-speed=1000"])
def test_assignments_as_people_type_them(text):
    register, value = MBOX.parse_assignment(text)
    assert (register.address, value) == (0x12, 1000)


@pytest.mark.parametrize("text", ["Fn012", "Fn012=1.5", "Fn200=1", "Fn070=1", "Fn013=9", "=1"])
def test_bad_assignments(text):
    with pytest.raises(OpenmboxError):
        MBOX.parse_assignment(text)
