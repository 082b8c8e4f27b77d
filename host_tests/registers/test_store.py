import builtins
import os
import struct
import zlib
from pathlib import Path

import pytest

from host_tests.datagrams import CLEAR_FAULT, FAULT, HOME, function_of, play, read, words, write
from host_tests.register_coverage import exercises
from mbox.protocol.imax.parameters import Parameters
from mbox.registers import bank, store
from mbox.registers.bank import Registers
from mbox.registers.store import FileStorage
from openmbox.sim.memory import MemoryStorage


def stored(*pairs, version=1):
    """The documented format, built here."""
    content = b"OMBX" + struct.pack(">HH", version, len(pairs))
    content += b"".join(struct.pack(">HH", *pair) for pair in pairs)
    return content + struct.pack(">I", zlib.crc32(content))


class PowerCut(BaseException):
    pass


class FailingFile:
    def __init__(self, file, budget):
        self.file, self.budget = file, budget

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.file.close()

    def write(self, content):
        self.file.write(content[: self.budget])
        if self.budget < len(content):
            raise PowerCut

    def __getattr__(self, name):
        return getattr(self.file, name)


@pytest.mark.parametrize("saved_before", [False, True])
def test_a_power_cut_at_any_byte_leaves_the_old_values_or_the_new(tmp_path, monkeypatch, saved_before):
    storage = FileStorage(str(tmp_path / "parameters.bin"))
    old = stored((0x012, 1100), (0x0C0, 3000)) if saved_before else None
    if old:
        storage.replace(old)
    registers = Registers(storage)
    registers.set(bank.FN_SAVED, 0x012, 1500)
    registers.set(bank.FN_SAVED, 0x0C0, 2000)
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)

    def cut_open(path, mode):
        return FailingFile(builtins.open(path, mode), budget) if "w" in mode else builtins.open(path, mode)

    monkeypatch.setattr(store, "open", cut_open, raising=False)
    for budget in range(4096):  # noqa: B007 (cut_open reads it)
        try:
            registers.save()
            break
        except PowerCut:
            assert storage.read() == old
    assert budget > 500
    after = Registers(storage)
    assert (after.store_problem, after.values[0x012], after.values[0x0C0]) == ("", 1500, 2000)


def test_every_single_bit_error_and_truncation_is_noticed():
    content = stored((0x012, 1100), (0x0C0, 3000))
    damaged = [content[:length] for length in range(len(content))]
    for bit in range(8 * len(content)):
        flipped = bytearray(content)
        flipped[bit // 8] ^= 1 << bit % 8
        damaged.append(bytes(flipped))
    assert all(Registers(MemoryStorage(each)).store_problem for each in damaged)
    assert Registers(MemoryStorage(content)).values[0x012] == 1100


@exercises("Fn1FE", "Dn42")
@pytest.mark.parametrize(
    "content", [b"", b"junk" * 9, stored(version=2), stored((0x00C, 5000)), stored((0x400, 1))]
)
def test_an_unreadable_store_keeps_the_platform_still_and_the_network_up(make_rig, content):
    rig = make_rig(storage=MemoryStorage(content))
    heights = rig.heights()
    rig.send(play(100, 5000))
    assert words(rig.send(write(1, 0x12, 1000))[0]) == [5]
    rig.send(write(2, 0, 1))
    rig.run(2000)
    assert words(rig.send(read(0, 0x38, 4))[0])[::3] == [1600, 1600]
    assert (rig.get("state"), rig.get("store_status"), rig.heights()) == (FAULT, 4, heights)
    assert rig.storage.content == content

    rig.send(write(0, 0x1FE, 1))
    rig.run(1000)
    assert rig.get("state") == FAULT
    rig.send(CLEAR_FAULT)
    rig.home()
    assert not Registers(rig.storage).store_problem


def test_axes_restored_after_a_lost_store_need_a_restart_before_anything_moves(make_rig):
    rig = make_rig(storage=MemoryStorage(b"junk"))
    rig.run(20)
    rig.send(write(0, 0x1FE, 1))
    rig.send(write(1, 0x18C, 1))
    rig.send(CLEAR_FAULT)
    rig.run(1000)
    assert rig.get("fault") == 1600


def test_unsaved_values_never_reach_flash(rig):
    rig.send(write(0, 0x12, 1500))
    rig.send(write(1, 0x13, 250))
    rig.send(write(1, 0x130, 7))
    rig.send(write(1, 0x80, 1))
    rig.power_cycle()
    assert [rig.get(name) for name in ("Fn012", "Fn013", "Fn130", "Fn080")] == [1200, 250, 7, -1]


def test_at_standstill_the_save_comes_before_the_reply(rig):
    writes_at_reply = []
    rig.network.deliver = lambda *_, **__: writes_at_reply.append(rig.storage.writes)
    rig.send(write(1, 0x13, 250))
    rig.send(write(1, 0x13, 250))
    assert writes_at_reply == [1, 1]


def test_in_motion_the_save_waits_for_standstill(rig):
    rig.send(play(1000, 50000))
    rig.run(100)
    assert function_of(rig.send(write(1, 0x13, 250))[0]) == 0x1202
    rig.run(850)
    assert (rig.get("Dn42"), rig.storage.writes) == (1, 0)
    rig.run(200)
    assert (rig.get("Dn42"), rig.storage.writes) == (0, 1)


def test_nothing_is_saved_while_homing(rig):
    rig.send(HOME)
    rig.run(50)
    rig.send(write(1, 0x13, 250))
    rig.run_until(lambda: rig.storage.writes)
    assert rig.get("state") == 2


def test_a_slow_flash_write_is_no_fault_and_no_missed_tick(rig):
    replace = rig.storage.replace
    rig.storage.replace = lambda content: (rig.clock.advance(400_000), replace(content))
    rig.send(write(1, 0x13, 250))
    rig.run(2500)
    assert (rig.storage.writes, rig.get("fault"), rig.get("missed_ticks")) == (1, 0, 0)


def test_a_failed_save_is_refused_and_latched_until_one_succeeds(rig):
    def full(content):
        raise OSError(28)

    replace, rig.storage.replace = rig.storage.replace, full
    assert words(rig.send(write(1, 0x13, 250))[0]) == [5]
    rig.send(CLEAR_FAULT)
    rig.run(1000)
    assert words(rig.send(write(1, 0x13, 250))[0]) == [5]
    assert rig.get("fault") == 1600
    rig.storage.replace = replace
    rig.send(CLEAR_FAULT)
    rig.home()
    assert Registers(rig.storage).values[0x13] == 250


def test_saving_in_a_loop_is_slowed_to_spare_the_flash(rig):
    for value in range(100, 400):
        rig.send(write(1, 0x13, value))
    assert rig.storage.writes <= 100
    rig.run(10_000)
    assert Registers(rig.storage).values[0x13] == 399


@exercises("Fn020", "Fn021", "Fn024", "Fn025", "Fn19C", "Fn1FD")
def test_network_settings_take_effect_at_restart(rig):
    opened = []
    rig.network.open = lambda *arguments: opened.append(arguments)
    rig.send(write(1, 0x20, 10, 1, 2, 3, 7000, 7001))
    rig.send(write(1, 0x19C, 16))
    assert rig.get("Dn42") == 2
    assert rig.send(read(1, 0x20, accept=0x0203)) == []
    assert len(rig.send(write(0, 0x1FD, 1, accept=0x0FC9))) == 1
    rig.run(200)
    assert opened == [(bytes([10, 1, 2, 3]), 16, 7001, 7000)]
    assert len(rig.send(read(1, 0x20, accept=0x0203))) == 1


def test_a_factory_reset_keeps_the_records(rig):
    rig.send(write(1, 0x13, 250))
    rig.plant.drives[0].alarm(2510)
    rig.run(300)
    history = rig.get("Fn070")
    rig.send(write(0, 0x1FE, 1))
    rig.power_cycle()
    assert (rig.get("Fn013"), rig.get("Fn070")) == (100, history) != (100, 0)


def test_a_saved_write_is_refused_while_a_factory_reset_waits(rig):
    rig.send(play(500, 50000))
    rig.send(write(0, 0x1FE, 1))
    assert words(rig.send(write(1, 0xC0, 3000))[0]) == [5]


def test_a_store_written_by_version_0_1_opens_whole():
    """The fixture is what owners have in flash. Never write it again: add one for a new format instead."""
    registers = Registers(MemoryStorage((Path(__file__).parent / "store-format-1.bin").read_bytes()))
    Parameters(registers)
    assert registers.store_problem == ""
    saved = {0x00D: -1, 0x012: 1000, 0x023: 77, 0x070: 2645, 0x08E: 0x8001, 0x090: -3, 0x0C0: 3500, 0x0C8: 12}
    saved |= {0x130: 7, 0x180: 4, 0x182: 1, 0x1A2: 250, 0x1B0: 0, 0x1B1: 2, 0x1D2: 0xBEEF}
    assert {address: registers.get(bank.FN, address) for address in saved} == saved
    assert (registers.get(bank.DIALECT, 0x40), registers.get(bank.DIALECT, 0x15)) == (120, 0)
