import pytest

from host_tests.client.original_box import POSITION_WORDS
from host_tests.ui.tab import QUICK_STOP, CommandError, differences, path_of, wait_until
from openmbox.ui import jog

MM = 2000
STROKE, FAULT = 0x0C0, 0x3B
# Per 10 ms frame: 20 mm/s and 100 mm/s2, and the rounding to whole pulses.
MOST_STEP = 20 * MM // 100 + 1
MOST_CHANGE = 100 * MM // 10_000 + 2


def stand_at(box, pose):
    for axis, (word, pulses) in enumerate(zip(POSITION_WORDS, pose, strict=True)):
        for place in (word, word + 6, 0x6A + 2 * axis):
            box.put_wide(place, pulses)


def assert_gentle_from_rest_to_rest(start, path):
    steps = differences([start, start, *path, path[-1]])
    assert max(map(abs, steps)) <= MOST_STEP
    assert max(map(abs, differences(steps))) <= MOST_CHANGE


@pytest.fixture
def jogging(open_tab, box):
    """A tab whose first axis is on its way to the top of a 1 m stroke."""
    box.fn[STROKE] = 10000
    tab = open_tab()
    tab.start("arm")
    tab.tell("aim", targets=[1000 * MM, 0, 0, 0, 0, 0])
    wait_until(lambda: len(box.frames) > 30)
    return tab


def test_a_jog_starts_where_the_platform_stands_and_turns_round_gently(tab, box):
    pose = [30 * MM, 7001, 0, 5, 123, 9999]
    stand_at(box, pose)
    sliders = tab.start("arm")["sliders"]
    assert [slider["start"] for slider in sliders] == pose
    assert (sliders[0]["lowest"], sliders[0]["highest"]) == (0, 50 * MM)
    assert box.frames == []
    tab.tell("aim", targets=[50 * MM, *pose[1:]])
    wait_until(lambda: len(box.frames) > 25)
    tab.tell("aim", targets=[29 * MM + 1, *pose[1:]])
    wait_until(lambda: path_of(box)[-10:] == [29 * MM + 1] * 10)
    assert_gentle_from_rest_to_rest(pose[0], path_of(box))
    assert min(path_of(box)) == 29 * MM + 1
    assert all(positions[1:] == pose[1:] for _, _, positions, _ in box.frames)


def test_only_the_page_that_armed_can_aim_and_only_within_range(tab, open_tab, box):
    with pytest.raises(CommandError, match="not armed"):
        tab.ask("aim", targets=[MM] * 6)
    tab.start("arm")
    other = open_tab()
    with pytest.raises(CommandError, match="not armed"):
        other.ask("aim", targets=[MM] * 6)
    with pytest.raises(CommandError, match="disarm the sliders first"):
        other.ask("home")
    for wrong in (20 * MM + 1, -1, 0.5, float("nan"), "1", None):
        with pytest.raises(CommandError, match="within its range"):
            tab.ask("aim", targets=[MM] * 5 + [wrong])
    tab.tell("end")
    tab.ending()
    assert (box.frames, box.writes) == ([], [])


@pytest.mark.parametrize(
    ("bank", "word", "value", "reason"),
    [
        ("fn", QUICK_STOP, 1, "stopped"),
        ("dn", FAULT, 2510, "overload"),
        ("dn", 0x00, 300, "is moving"),
        ("dn", 0x6A, 9000, "not at its last target"),
    ],
)
def test_arming_is_refused(tab, box, bank, word, value, reason):
    getattr(box, bank)[word] = value
    with pytest.raises(CommandError, match=f"cannot arm: .*{reason}"):
        tab.ask("arm")


def test_a_closed_tab_brakes_the_jog(jogging, open_tab, box):
    other = open_tab()
    jogging.close()
    assert other.ending() == "its page was closed"
    assert_gentle_from_rest_to_rest(0, path_of(box))


def test_stop_disarms_and_a_release_does_not_arm_again(jogging, box):
    jogging.tell("stop")
    assert jogging.ending() == "Stop was pressed"
    wait_until(lambda: not jogging.snapshot["stop_pending"])
    sent = len(box.frames)
    jogging.ask("release")
    with pytest.raises(CommandError, match="not armed"):
        jogging.ask("aim", targets=[0] * 6)
    assert len(box.frames) == sent


def test_a_fault_disarms(jogging, box):
    box.dn[FAULT] = 2510
    assert "overload" in jogging.ending()


def test_a_silent_box_disarms(jogging, box):
    box.tamper = lambda request, reply: []
    assert "no reply" in jogging.ending()


def test_motion_from_elsewhere_disarms(tab, box):
    tab.start("arm")
    stand_at(box, [5 * MM] * 6)
    assert tab.ending() == "something else moved the platform"
    assert box.frames == []


def test_idleness_disarms(tab, monkeypatch):
    monkeypatch.setattr(jog, "IDLE_S", 0.2)
    tab.start("arm")
    assert tab.ending() == "no slider was moved for 0.2 s"
