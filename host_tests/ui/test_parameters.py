import pytest

from host_tests.ui.tab import QUICK_STOP, CommandError


def write(tab, label, text, save=False, confirmed=False):
    return tab.ask("write_parameter", label=label, text=text, save=save, confirmed=confirmed)


def test_an_original_shows_its_own_parameters_and_none_of_ours(tab):
    rows = {row["label"]: row for row in tab.ask("read_parameters")}
    jog_time = rows["Fn013"]
    assert [jog_time[key] for key in ("value", "unit", "lowest", "highest")] == [100, "ms", 10, 30000]
    assert rows["Fn1FF"]["read_only"]
    assert "Fn185" not in rows


@pytest.mark.parametrize(
    ("label", "text", "reason"),
    [
        ("Fn013", "9", r"takes 10\.\.30000"),
        ("Fn013", "1.5", "whole number"),
        ("Fn1FF", "1", "read-only"),
        ("Cn0", "0", "not a parameter"),
        ("Fn185", "100", "only on openmbox"),
    ],
)
def test_a_bad_write_changes_nothing(tab, box, label, text, reason):
    with pytest.raises(CommandError, match=reason):
        write(tab, label, text, confirmed=True)
    assert box.writes == []


def test_a_risky_change_needs_confirming_and_standstill(tab, box):
    box.fn[QUICK_STOP] = -2 & 0xFFFF
    assert "DISARMS the wired stop on input 2" in write(tab, "Fn090", "0", save=True)["caution"]
    assert "acts at once" in write(tab, "Fn080", "1")["caution"]
    box.dn[0] = 300  # rpm
    with pytest.raises(CommandError, match="stands still"):
        write(tab, "Fn090", "0", save=True, confirmed=True)
    assert box.writes == []
    box.dn[0] = 0
    assert write(tab, "Fn090", "0", save=True, confirmed=True)["row"]["value"] == 0
    assert box.writes == [(1, QUICK_STOP, 0)]
