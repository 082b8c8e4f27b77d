import tempfile
from contextlib import closing
from pathlib import Path

import pytest
from websockets.exceptions import ConnectionClosed
from websockets.sync.client import connect

from host_tests.ui.tab import CommandError, Tab, differences, path_of, request, wait_until
from openmbox.ui.server import serve

SHORT = "time_s,x_mm\n0,0\n0.2,0.5\n0.4,0\n"
CLIMB = "time_s,x_mm\n0,0\n100,2000\n"  # 20 mm/s: 400 pulses a frame


@pytest.fixture(autouse=True)
def uploads(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    return lambda: [path for path in Path(tmp_path).rglob("*") if path.is_file()]


def climb(tab, box):
    tab.start("play", ride=tab.upload(CLIMB)["number"])
    wait_until(lambda: 400 in differences(path_of(box)))


def assert_braked_in_mid_ride(box):
    path = path_of(box)
    assert path[-1] < 2000 * 2000
    # From 20 mm/s to rest in 0.4 s is 10 pulses a frame less with each frame.
    assert max(map(abs, differences([*differences(path), 0]))) <= 12


def test_an_uploaded_ride_plays_to_its_end(tab, box):
    ride = tab.upload(SHORT)
    assert (ride["name"], ride["frames"], ride["duration_s"]) == ("ride.csv", 3, 0.4)
    assert box.frames == []
    tab.start("play", ride=ride["number"])
    assert tab.ending() == "it played to its end"
    assert (max(path_of(box)), path_of(box)[-1]) == (1000, 0)


def test_a_ride_brakes_when_its_own_page_closes(tab, open_tab, box):
    other = open_tab()
    climb(tab, box)
    open_tab().close()
    with pytest.raises(CommandError, match="end the ride first"):
        other.upload(SHORT)
    sent = len(box.frames)
    wait_until(lambda: len(box.frames) > sent + 60)
    tab.close()
    assert other.ending() == "its page was closed"
    assert_braked_in_mid_ride(box)


def test_a_ride_brakes_when_its_page_hangs(tab, open_tab, box):
    other = open_tab()
    climb(tab, box)
    tab.responsive = False
    assert other.ending() == "its page stopped responding"
    assert_braked_in_mid_ride(box)


def test_a_ride_brakes_when_the_server_ends(client, box, uploads):
    with serve(client) as address:
        tab = Tab(address)
        climb(tab, box)
    with closing(tab):
        assert_braked_in_mid_ride(box)
        assert uploads() == []


def test_a_page_plays_only_the_ride_that_it_showed(tab, box, uploads):
    shown = tab.upload(SHORT)
    tab.upload(CLIMB)
    with pytest.raises(CommandError, match="not the one that is loaded"):
        tab.ask("play", ride=shown["number"])
    assert box.frames == []
    assert [path.read_text() for path in uploads()] == [CLIMB]


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("time_s,x_mm\n0,0\n1,oops\n", r"^\.\./bad\.csv, line 3"),
        ("time_s,x_mm\n0,0\n1,900\n", "line 3: axis x moves at 900 mm/s"),
        ("0,0\n1,5\n", "choose a time unit under File options"),
        ("", "no rows"),
    ],
)
def test_a_bad_file_is_refused_and_the_loaded_ride_stays(tab, open_tab, uploads, text, reason):
    tab.upload(SHORT)
    with pytest.raises(CommandError, match=reason):
        tab.upload(text, "name=../bad.csv")
    assert open_tab().ride["name"] == "ride.csv"
    assert [path.read_text() for path in uploads()] == [SHORT]


def test_options_supply_the_units_and_a_long_rides_outline_keeps_its_peak(tab):
    ride = tab.upload(
        "".join(f"{row * 10},{0.1 if row == 1777 else 0}\n" for row in range(3000)), "time_unit=ms&unit=mm"
    )
    assert ride["duration_s"] == 29.99
    assert len(ride["outline"]) <= 600
    assert [round(start_s) for start_s, _, highest in ride["outline"] if highest == [0.1]] == [18]


def test_an_upload_beyond_the_limit_is_refused_unread(address):
    status, reason, _ = request(address, "POST", "/ride", Content_Length="100000001")
    assert (status, reason) == (413, "a ride file can be 100 MB at most")
    assert request(address, "POST", "/ride", Transfer_Encoding="chunked")[0] == 411


def test_bad_messages_are_refused(tab, box):
    for junk in ("", "[", "[" * 2000, "5", b"\xff", '{"do": []}'):
        tab.socket.send(junk)
    with pytest.raises(CommandError, match="not a command"):
        tab.ask("close")
    with pytest.raises(CommandError, match="needs 'on'"):
        tab.ask("switch", number=1, on="false")
    tab.socket.send(" " * 5000)
    assert wait_until(lambda: tab.socket.close_code) == 1009
    assert box.writes == []


def test_a_ninth_page_is_turned_away(address, open_tab):
    for _ in range(8):
        open_tab()
    with (
        connect(address.replace("http", "ws") + "live", origin=address.rstrip("/"), proxy=None) as ninth,
        pytest.raises(ConnectionClosed, match="at most 8 pages"),
    ):
        ninth.recv(30)
