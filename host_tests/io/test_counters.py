"""Manual 5.23 and 6.1.13."""

import pytest
from littlefs import LittleFS, UserContext

from host_tests.datagrams import CLEAR_FAULT, FAULT, play, write
from host_tests.register_coverage import exercises
from mbox.io.counters import Counters
from mbox.registers import store
from openmbox.sim.memory import MemoryStorage

CLOCK = ("run_days", "run_hours", "run_minutes", "run_seconds")


def storage_at(*clock, loaded=(0, 0)):
    return MemoryStorage(store.encode([*enumerate(clock, 0x0C8), *enumerate(loaded, 0x0D0)]))


def play_for(rig, seconds, target=0):
    for _ in range(seconds):
        rig.send(play(1000, target))
        rig.run(1000)


@exercises("Fn0C8..0CB")
def test_only_playing_counts_and_every_unit_carries(io_rig):
    rig = io_rig("axis_count=1", storage=storage_at(4, 23, 59, 57)).home()
    rig.run(2000)
    assert [rig.get(name) for name in CLOCK] == [4, 23, 59, 57]
    play_for(rig, 4)
    rig.run(2000)
    assert [rig.get(name) for name in CLOCK] == [5, 0, 0, 1]
    assert rig.send(write(1, 0x0C8, 0))[0][-1] == 4, "read-only"
    rig.set("factory_reset=1")
    rig.power_cycle()
    assert [rig.get(name) for name in CLOCK] == [5, 0, 0, 1]


@exercises("Fn0D0..0DB")
def test_each_axis_counts_seconds_at_rated_load(io_rig):
    rig = io_rig(storage=storage_at(loaded=(0xFFFF, 1))).home()
    for cylinder, percent in zip(rig.plant.cylinders, (50, 100, 150, 200, -250, 275), strict=True):
        cylinder.weight_permille = 10 * percent
    rig.run(300)
    play_for(rig, 4)
    rig.run(1200)
    loaded = [rig.get(f"axis{number}_loaded_time") for number in range(1, 7)]
    assert loaded == [0x1FFFF + 2, 4, 6, 8, 10, 11]


@exercises("Fn0CF")
def test_the_limit_is_a_fault_until_it_is_raised(io_rig):
    rig = io_rig("axis_count=1", storage=storage_at(2, 23, 59, 58))
    rig.set("Fn0CF=3", save=True)
    play_for(rig.home(), 1)
    assert rig.get("fault") == 0
    play_for(rig, 2)
    assert rig.get("fault") == 4301
    rig.power_cycle()
    rig.send(CLEAR_FAULT)
    rig.run(600)
    assert (rig.get("state"), rig.get("fault")) == (FAULT, 4301)
    rig.set("Fn0CF=4")
    rig.send(CLEAR_FAULT)
    rig.home()


def test_a_save_waits_for_ten_minutes_of_play_and_for_standstill(io_rig):
    rig = io_rig("axis_count=1").home()
    counters = next(part for part in rig.controller.parts if isinstance(part, Counters))

    def ride(seconds):
        """Two seconds of motion, in which the counters are told of many more."""
        writes = rig.storage.writes
        rig.send(play(2000, 30_000 - rig.setpoint()[0]))
        rig.run(100)
        for _ in range(10 * (seconds - 2)):
            counters.sample(100_000)
            counters.carry(100_000)
        rig.run(1800)
        assert rig.storage.writes == writes
        rig.run(1000)
        return rig.storage.writes - writes

    assert [ride(seconds) for seconds in (590, 20, 20, 3600)] == [0, 1, 0, 1]
    ride(60)
    rig.controller.halt()
    rig.power_cycle()
    assert [rig.get(name) for name in CLOCK[:3]] == [0, 1, 11]


class CountingFlash(UserContext):
    def __init__(self, blocks):
        super().__init__(blocks * 4096)
        self.erases = [0] * blocks

    def erase(self, cfg, block):
        self.erases[block] += 1
        return super().erase(cfg, block)


def test_ten_years_of_unbroken_saving_fit_the_flash(io_rig):
    """littlefs as MicroPython sets it up on an RP2040, half full, on the smallest file system."""
    rig = io_rig()
    rig.registers.save()
    flash = CountingFlash(212)
    files = LittleFS(
        flash, block_size=4096, block_count=212, prog_size=256, block_cycles=100, lookahead_size=32
    )
    with files.open("firmware", "wb") as file:
        file.write(bytes(106 * 4096))
    saves = 3000
    for _ in range(saves):
        with files.open("parameters.bin.new", "wb") as file:
            file.write(rig.storage.content)
        files.rename("parameters.bin.new", "parameters.bin")
    assert sum(flash.erases) / saves == pytest.approx(1.3, abs=0.2)
    assert max(flash.erases) / saves * 10 * 365.25 * 24 * 6 < 100_000
