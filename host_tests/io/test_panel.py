"""Manual chapter 3. Seven segments cannot tell S from 5, or O from 0."""

from itertools import groupby

import pytest

from host_tests.datagrams import STOP, play
from host_tests.io.people import DOWN, MODE, SET, UP, Hand
from mbox.io.kit import Devices, Kit
from mbox.io.mbox_menus import MboxMenus
from mbox.io.panel import BACK, NOTHING, OPEN

BLANK = " " * 6


@pytest.fixture
def box(io_rig, io):
    rig = io_rig("axis_count=1").home()
    return rig, Hand(rig.run, io.panel)


def run_lamp_ms(rig, io):
    """How long the run lamp stays in one state, or its state if it never changes."""
    states = []
    for _ in range(160):
        rig.run(10)
        states.append(io.panel.lamps[1])
    runs = [10 * len(list(run)) for _, run in groupby(states)][1:-1]
    return sum(runs) / len(runs) if runs else states[-1]


def test_the_status_screen_and_lamps_follow_the_state(io_rig, io):
    rig = io_rig("axis_count=1", start_mm=100)
    hand = Hand(rig.run, io.panel)
    rig.plant.drives[0].silent = True
    rig.network.status = 0b1000
    rig.run(300)
    assert (io.panel.text, io.panel.lamps) == (" rEAdy", (False, False))
    rig.plant.drives[0].silent = False
    rig.network.status = 0b1111
    rig.run(1000)
    assert (io.panel.text, io.panel.lamps) == ("-rEAdy", (True, False))
    rig.home().run(200)
    assert (io.panel.text, run_lamp_ms(rig, io)) == ("-rEAdy", True)
    for _ in range(3):
        rig.send(play(1000, 0))
    assert run_lamp_ms(rig, io) == pytest.approx(500, abs=40)
    assert io.panel.text == "     3"
    rig.send(play(123_456, 0, function=0x1301))
    rig.run(250)
    assert io.panel.text == "  123.4"
    rig.send(STOP)
    rig.run(250)
    assert io.panel.text == " 5toP "
    rig.plant.drives[0].alarm(2510)
    rig.run(300)
    assert hand.watch() == {"E oLod", BLANK}
    assert run_lamp_ms(rig, io) == pytest.approx(125, abs=15)
    rig.controller.halt()
    assert io.panel.text == " HALt "


MANUAL_FAULTS = """1401 E_dnRE, 1500 E EnAb, 1510 E EncU, 1600 E_FrAE, 1700 E GEAr, 2200 E LUdc, 2500 E oc-A,
2501 E oc-b, 2502 E oc-C, 2510 E oLod, 2520 E oSPE, 2530 E oUdc, 2600 E PArA, 2610 E PEOU, 2620 E PHAS,
2630 E PHot, 2631 E PoEr, 2640 E PorF, 2645 E PoSE, 2650 E PoUt, 2660 E PS1E, 2661 E PS2E, 2900 E SPEE,
3000 E tcon, 3100 E Ubrt, 3110 E USPn, 3600 E 2LoS, 3601 E 2EtE, 4301 E_tout, 4104 E 4104"""


def test_every_fault_of_the_manual_has_its_text_and_others_their_number(io_rig, io):
    rig = io_rig("axis_count=1", "control_rate=50")
    for entry in MANUAL_FAULTS.split(","):
        code, text = entry.strip().split(" ", 1)
        rig.power_cycle()
        rig.controller.supervisor.trip(int(code))
        rig.run(200)
        assert io.panel.text == text.replace("S", "5").replace("O", "0")


def test_mode_goes_round_the_screens_and_the_chosen_digit_blinks(box):
    _, hand = box
    hand.press(UP, SET, MODE)
    assert hand.watch() == {"dn  00", "dn  0 "}
    hand.press(DOWN, SET)
    assert hand.watch() == {"dn  FF", "dn   F"}
    hand.press(MODE, SET, SET, UP, SET, UP)
    assert hand.watch() == {"Fn 101", "Fn 10 "}
    hand.press(MODE)
    assert hand.watch() == {"-rEAdy"}


def test_a_long_press_watches_a_status_word(box):
    rig, hand = box
    rig.send(play(2000, 150_000))
    hand.press(MODE)
    hand.press(SET, for_ms=850)
    assert hand.watch() == {"dn  00", "dn   0"}, "too short, so it only moved the cursor"
    rig.run(500)
    rig.send(play(3000, 0))  # -300 rpm
    hand.hold(SET)
    hand.press(UP)
    assert {text[:4] for text in hand.watch()} <= {"-  3", "-  2"}
    hand.press(MODE)
    assert "dn  00" in hand.watch()


def test_editing_saves_on_a_long_press_and_mode_abandons_it(box):
    rig, hand = box
    hand.open_fn(0x012)
    assert hand.watch() == {" 01200", " 0120 "}
    hand.press(UP, SET, SET, DOWN, DOWN, DOWN)
    assert hand.watch() == {" 00901", " 00 01"}
    assert rig.get("Fn012") == 1200
    hand.hold(SET)
    assert hand.watch() == {" 00901", BLANK}
    hand.press(UP, MODE)
    rig.power_cycle()
    assert rig.get("Fn012") == 901


def test_a_refused_value_shows_its_reason_and_changes_nothing(box):
    rig, hand = box
    hand.open_fn(0x010)
    hand.press(DOWN, DOWN)
    assert "-00001" in hand.watch()
    hand.hold(SET)
    assert hand.watch() == {"Err  3"}
    rig.run(1000)
    assert " 00001" in hand.watch()
    assert rig.storage.writes == 0


def test_a_key_that_is_stuck_from_power_up_does_nothing(io_rig, io):
    io.panel.keys = MODE
    rig = io_rig("axis_count=1").home()
    io.panel.keys = 0
    assert Hand(rig.run, io.panel).watch() <= {"-rEAdy"}


def test_another_dialect_can_bring_its_own_pages_and_keys(make_rig, io):
    commands = []

    class OtherMenus(MboxMenus):
        def __init__(self, controller):
            super().__init__(controller)
            self.pages = ((b"EEoP  ", 0, 0, 0),)
            self.actions = bytes([BACK, *[NOTHING] * 6, OPEN] * 2)

        command = staticmethod(commands.append)

    class OtherKit(Kit):
        def make_menus(self):
            return OtherMenus(self.controller)

    devices = Devices()
    devices.keypad = io.panel
    hand = Hand(
        make_rig("axis_count=1", add_parts=lambda box: OtherKit(box).install(devices)).home().run, io.panel
    )
    hand.press(MODE, DOWN)
    assert (hand.watch(), commands) == ({"EEoP  "}, [])
    hand.hold(DOWN)
    assert (hand.watch(), commands) == ({"-rEAdy"}, [0])
