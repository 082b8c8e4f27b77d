import itertools
import math
import threading
import time

import pytest

from openmbox import CsvRide, NoReplyError, NotReadyError, OpenmboxError, Player, Pose, RideError, Sine, Unit
from openmbox.rides import stream


class VirtualTime:
    """Each sleep ends 3 ms late, as a real one may."""

    now = 0.0
    suspended_s = 0.0

    def perf_counter(self):
        return self.now

    def time(self):
        return self.now + self.suspended_s

    def sleep(self, seconds):
        self.now += seconds + 0.003


@pytest.fixture
def clock(monkeypatch):
    monkeypatch.setattr(stream, "time", virtual := VirtualTime())
    return virtual


@pytest.fixture
def sent(client, clock, monkeypatch):
    """Each frame with its virtual time. The box takes one before the next goes."""
    frames = []
    send = client.send

    def send_and_wait(frame):
        frames.append((clock.now, frame))
        exchange = send(frame)
        exchange.answered.wait(5)
        return exchange

    monkeypatch.setattr(client, "send", send_and_wait)
    return frames


@pytest.fixture
def ride(tmp_path):
    def write(*rows, header="time_s,x_mm,dout"):
        (tmp_path / "ride.csv").write_text("\n".join([header, *rows]))
        return CsvRide(tmp_path / "ride.csv")

    return write


def differences(values):
    return [after - before for before, after in itertools.pairwise(values)]


def x_of(sent):
    return [frame.positions[0] for _, frame in sent]


def at_playing_time(seconds, action):
    """A progress callback that acts once."""
    pending = [action]
    return lambda p: pending and p.phase == "playing" and p.elapsed_s >= seconds and pending.pop()()


def test_leads_in_plays_the_rows_and_leads_out(client, sent, ride):
    phases = []
    player = Player(client, ride("0,40,0", "0.1,40,5", "0.3,50,0", "0.4,50,0"), on_progress=phases.append)
    assert player.run()
    assert [phase for phase, _ in itertools.groupby(p.phase for p in phases)] == [
        "checking", "leading in", "playing", "leading out",
    ]  # fmt: skip
    xs = x_of(sent)
    on = [index for index, (_, frame) in enumerate(sent) if frame.outputs.dout == 5]
    assert [xs[index] for index in on] == list(range(80000, 100000, 1000))
    assert xs[0] == xs[-1] == 0
    for glide in (xs[: on[0]], xs[on[-1] + 1 :]):
        assert max(map(abs, differences(glide))) <= 1001  # 50 mm/s
        assert max(map(abs, differences(differences(glide)))) <= 52  # 250 mm/s2


def test_late_wake_ups_do_not_add_up(client, sent, ride):
    Player(client, ride("0,0,0", "5,0,0")).run()
    assert len(sent) > 500
    assert all(0 <= at - index / 100 < 0.0031 for index, (at, _) in enumerate(sent))
    assert {frame.time_ms for _, frame in sent} == {10}


def test_a_ride_that_begins_and_ends_in_motion_is_eased(client, sent, ride):
    Player(client, ride("0,0,0", "1,100,0")).run()
    assert max(x_of(sent)) == 200000
    assert max(differences(x_of(sent))) == 2000
    assert max(map(abs, differences(differences(x_of(sent))))) <= 125  # of 2000 without easing


def test_stop_slows_down_along_the_path_and_stays(box, client, sent, ride):
    stop = at_playing_time(1, lambda: player.stop())
    player = Player(client, ride("0,0,3", "4,400,3"), on_progress=stop)
    assert player.run() is False
    steps = differences(x_of(sent))
    assert min(steps) == steps[-1] == 0
    assert max(map(abs, differences(steps))) <= 52
    assert 200000 < x_of(sent)[-1] < 270000  # at 100 mm/s, 0.4 s of braking takes 20 mm
    assert sent[-1][1].outputs.dout == 0


def test_axes_that_the_ride_lacks_hold_still(box, client, sent):
    for address in (0x0E, 0x6C):
        box.put_wide(address, 7000)
    Player(client, Pose({1: 2, 4: 1}, Unit.MM), lead_out=False).run()
    assert {frame.positions[1] for _, frame in sent} == {7000}
    assert sent[-1][1].positions == [4000, 7000, 0, 2000, 0, 0]


def test_an_original_whose_place_is_in_doubt_gets_one_slow_frame(box, client, sent):
    box.put_wide(0x0C, 50000)
    Player(client, Pose({1: 4000}), lead_out=False).run()
    (start, first), (then, _), *_ = sent
    assert (first.positions[0], first.time_ms) == (4000, 3000)
    assert then - start >= 3


def test_sine(client, sent):
    shape = Sine([1, 2], centre=10, amplitude=5, frequency_hz=1, duration_s=4, phase_deg=90, unit=Unit.MM)
    Player(client, shape).run()
    poses = [frame.positions for _, frame in sent]
    assert [30000, 20000, 0] in poses
    assert [20000, 10000, 0] in poses
    assert max(map(abs, differences(differences(x_of(sent))))) <= 2 * 10000 * (math.tau / 100) ** 2


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (["0,0,0", "1,50,0", "2,100.1,0"], "line 4: axis x goes up to 100.1 mm, .* limit of 100 mm"),
        (["0,0,0", "1,-1,0"], "line 3: axis x goes down to -1 mm"),
        (["0,0,0", "", "0.1,26,0"], "line 4: axis x moves at 260 mm/s, .* limit of 250 mm/s"),
        (["0,0,0", "0.01,2,0", "0.02,0,0"], "line 4: axis x accelerates at 40000 mm/s2, .* 5000 mm/s2"),
    ],
)
def test_nothing_moves_if_any_row_is_beyond_the_limits(box, client, ride, rows, message):
    box.fn[0xC0] = 1000
    with pytest.raises(RideError, match=message):
        Player(client, ride(*rows)).run()
    assert box.frames == []


@pytest.mark.parametrize(("bank", "address", "cause"), [("fn", 0x90, "stopped"), ("dn", 0x3B, "fault")])
def test_does_not_start_on_a_box_that_is_not_ready(box, client, bank, address, cause):
    getattr(box, bank)[address] = 1
    with pytest.raises(NotReadyError, match=f"cannot start: .*{cause}"):
        Player(client, Pose({1: 100})).run()
    assert box.frames == []


def test_does_not_start_while_something_else_moves_the_platform(box, client, monkeypatch):
    monkeypatch.setattr("openmbox.rides.player._QUIET_WAIT_S", 0.05)
    box.dn[0x01] = 300
    with pytest.raises(NotReadyError, match="moving"):
        Player(client, Pose({1: 100})).run()
    assert box.frames == []


def test_a_fault_ends_the_ride_with_the_outputs_off(box, client, ride):
    fault = at_playing_time(0.1, lambda: box.dn.__setitem__(0x3B, 2510))
    with pytest.raises(NotReadyError, match="ended early: the box has fault 2510"):
        Player(client, ride("0,0,1", "60,0,1"), on_progress=fault).run()
    assert len(box.frames) < 500
    assert box.writes == [(2, address, 0) for address in (1, 2, 3, 4)]


def test_a_lost_box_ends_the_ride_and_the_outputs_are_mentioned(box, client, ride):
    def unplug():
        client._link.timeout_s = 0.03
        box.tamper = lambda request, reply: []

    with pytest.raises(NoReplyError, match="outputs may still be on"):
        Player(client, ride("0,0,1", "60,0,1"), on_progress=at_playing_time(0.1, unplug)).run()


def test_a_failing_callback_leaves_the_outputs_off(box, client, sent, ride):
    with pytest.raises(ZeroDivisionError):
        Player(client, ride("0,0,1", "9,0,1"), on_progress=at_playing_time(1, lambda: 1 / 0)).run()
    assert (2, 1, 0) in box.writes


def test_a_stall_causes_no_burst_and_a_long_one_ends_the_ride(client, clock, sent, ride):
    Player(client, ride("0,0,0", "2,0,0"), on_progress=at_playing_time(1, lambda: clock.sleep(1))).run()
    assert min(differences([at for at, _ in sent])) > 0.005
    with pytest.raises(OpenmboxError, match="stalled"):
        Player(client, ride("0,0,0", "2,0,0"), on_progress=at_playing_time(1, lambda: clock.sleep(60))).run()


def test_a_ride_does_not_resume_when_a_laptop_wakes(client, clock, sent, ride):
    close_the_lid = at_playing_time(1, lambda: setattr(clock, "suspended_s", 600))
    with pytest.raises(OpenmboxError, match="stalled for 600"):
        Player(client, ride("0,0,0", "2,0,0"), on_progress=close_the_lid).run()


def test_a_file_that_changes_after_the_check_is_still_held_to_the_limits(box, client, sent, ride):
    box.fn[0xC0] = 100
    checked = ride("0,0,0", "1,1,0")
    status = client.status
    calls = itertools.count()
    client.status = lambda: (next(calls) == 1 and ride("0,0,0", "1,99,0"), status())[1]
    with pytest.raises(RideError, match="goes up to 99 mm"):
        Player(client, checked).run()
    assert max(x_of(sent), default=0) <= 20000


def test_stop_from_another_thread_in_real_time(box, client, ride):
    player = Player(client, ride("0,0,0", "60,0,0"))
    threading.Timer(0.2, player.stop).start()
    start = time.monotonic()
    assert player.run() is False
    assert time.monotonic() - start < 20
    assert len(box.frames) <= (time.monotonic() - start) * 100 + 1
