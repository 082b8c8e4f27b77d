import threading
import time
from contextlib import closing

import pytest

import openmbox
from host_tests.client.test_imax_client import OriginalImax
from host_tests.ui.tab import QUICK_STOP, CommandError, Tab, request, wait_until
from openmbox.ui.server import serve

STOP, RELEASE = (0, QUICK_STOP, 1), (0, QUICK_STOP, 0)


@pytest.fixture
def hold(client, monkeypatch):
    """hold("home") makes that method of the client wait. Gives two events: `entered` and `go_on`."""
    entered, go_on = threading.Event(), threading.Event()

    def patch(name):
        method = getattr(client, name)

        def held(*arguments, **options):
            entered.set()
            go_on.wait(30)
            return method(*arguments, **options)

        monkeypatch.setattr(client, name, held)
        return entered, go_on

    yield patch
    go_on.set()


def test_a_stop_passes_a_page_that_has_all_its_commands_under_way(tab, box, hold):
    _, go_on = hold("get_many")
    reads = [tab.tell("read_parameters") for _ in range(4)]
    with pytest.raises(CommandError, match="at most 4 commands"):
        tab.ask("read_parameters")
    tab.tell("stop")
    wait_until(lambda: box.writes == [STOP])
    go_on.set()
    assert all(tab.answer(number) for number in reads)


def test_a_release_on_its_way_cannot_undo_a_later_stop(tab, box, hold):
    box.fn[QUICK_STOP] = 1
    entered, go_on = hold("release")
    releasing = tab.tell("release")
    entered.wait(30)
    homing = tab.tell("home")
    tab.tell("stop")
    wait_until(lambda: box.writes == [STOP])
    go_on.set()
    tab.answer(releasing)
    with pytest.raises(CommandError, match=r"Stop was pressed|busy"):
        tab.answer(homing)
    wait_until(lambda: box.writes == [STOP, RELEASE, STOP])


def test_a_stop_that_is_not_confirmed_is_reported_and_repeated(tab, box, monkeypatch):
    with monkeypatch.context() as unplugged:
        unplugged.setattr(box, "answer", lambda _: None)
        assert request(tab.address, "POST", "/stop")[0] == 504
        wait_until(lambda: "no reply" in tab.snapshot["stop_problem"])
        with pytest.raises(CommandError, match="Stop was pressed"):
            tab.ask("release")
    wait_until(lambda: not tab.snapshot["stop_pending"])
    assert set(box.writes) == {STOP}


def test_a_box_without_a_stop_command_says_so_and_stays_usable():
    with (
        OriginalImax() as box,
        openmbox.connect(port=box.port, reply_port=box.reply_port, dialect="imax", timeout_s=1) as client,
        serve(client) as address,
        closing(Tab(address)) as tab,
    ):
        assert request(address, "POST", "/stop")[0] == 504
        wait_until(lambda: "use its stop input" in tab.snapshot["stop_problem"])
        with pytest.raises(CommandError, match="does not tell its setpoints"):
            tab.ask("arm")
        wait_until(lambda: not tab.snapshot["stop_problem"])


@pytest.mark.parametrize(
    "leave", [lambda tab: tab.tell("stop"), lambda tab: tab.close()], ids=["stop", "close"]
)
def test_an_output_is_not_left_switched_on(tab, box, leave):
    tab.ask("switch", number=3, on=True)
    assert box.writes == [(2, 1, 0b100)]
    leave(tab)
    wait_until(lambda: (2, 1, 0) in box.writes)


def test_looking_writes_nothing_and_ends_with_the_last_page(tab, box):
    def is_quiet():
        count = len(box.requests)
        time.sleep(0.3)
        return len(box.requests) == count

    tab.ask("read_parameters")
    tab.close()
    wait_until(is_quiet)
    assert (box.writes, box.frames) == ([], [])
