"""A host's access to a drive's parameters, beside the tick."""

import pytest

from mbox.servo.drives import ANSWER_NONE, ANSWER_PENDING, ANSWER_REFUSED


def ask(bench, *access):
    bench.drives.ask(*access)
    bench.until(lambda: bench.drives.answer != ANSWER_PENDING, 100)
    return bench.drives.answer


@pytest.mark.parametrize("variant", ["default", "5a-refused"])
def test_reads_writes_and_refusals_in_motion(make_bench, variant):
    bench = make_bench(variant, axes=3).home().rise()
    assert ask(bench, 2, 0x0F4) == 3
    assert ask(bench, 1, 0x151, 400) == 400
    assert bench.plant.drives[1].fn[0x151] == 400
    assert ask(bench, 0, 0x0F6) == 0xFFFF
    assert ask(bench, 0, 0xFFFF) == ANSWER_REFUSED
    assert (bench.drives.fault, bench.drives.warning) == (0, 0)


def test_an_unanswered_write_never_goes_out_later(make_bench):
    bench = make_bench(axes=2)
    assert ask(bench, 1, 0x087, 9) == ANSWER_NONE
    drive = bench.home().plant.drives[1]
    drive.silent = True
    assert ask(bench, 1, 0x087, 9) == ANSWER_NONE
    drive.silent = False
    bench.run(300)
    assert (drive.fn[0x087], bench.drives.fault) == (250, 0)


def test_a_newer_access_does_not_get_the_answer_of_an_older(make_bench):
    bench = make_bench(axes=2).home().rest()
    bench.drives.ask(0, 0x0F4)
    bench.drives.tick()  # stages the request
    assert ask(bench, 0, 0x0F3) == 500
    assert [frame.data[3] for frame in bench.requests(0x14)][-2:] == [0xF4, 0xF3]


def test_endless_accesses_cost_no_setpoint_and_hide_no_silence(make_bench):
    bench = make_bench().home()
    bench.each_tick = lambda: bench.drives.ask(0, 0x087)
    heard = len(bench.plant.drives[0].commands)
    bench.run(200)
    assert len(bench.plant.drives[0].commands) - heard == 50
    bench.plant.drives[4].silent = True
    assert bench.wait_for_fault() < 100
    assert bench.fault() == (1401, 5)
