"""Every register in the table has a test."""

import pytest

from host_tests import register_coverage
from host_tests.register_coverage import unclaimed


def test_every_register_is_exercised():
    assert unclaimed() == []


def test_the_walk_reports_what_no_test_claims(tmp_path):
    (tmp_path / "test_one.py").write_text('@exercises("Fn012..014")\ndef test_it(): ...\nexercises("Fn015")')
    missing = unclaimed(tmp_path)
    assert {"Fn011", "Fn015", "Cn1", "Dn5E"} <= set(missing)
    assert not {"Fn012", "Fn013", "Fn014"} & set(missing)


def test_a_claim_fails_unless_the_register_is_changed_or_read(make_rig):
    with (
        pytest.raises(AssertionError, match="claims Fn014, Fn015, Dn3F,"),
        register_coverage.exercises("Fn013..015", "Dn3E..3F"),
    ):
        rig = make_rig("Fn013=50", "Fn014=10")  # the second is the default
        rig.get("Fn015")
        rig.get("Dn3E")
