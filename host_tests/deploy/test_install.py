"""Deploy through mpremote to the emulated board, with a small stand-in for the firmware."""

import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest

from openmbox.boards import load_board
from openmbox.deploy import connection, install, payload
from openmbox.deploy.compiler import compile_firmware
from openmbox.errors import OpenmboxError
from openmbox.sim.repl_port import ReplPort
from openmbox.sim.rp2040 import Rp2040

PICO = load_board("w5500-evb-pico")
MAIN = b'''"""openmbox"""
import time
from mbox import left
from mbox.deep import right
print("openmbox", left.VERSION, right.VERSION, "is running on the stand-in")
print("openmbox: a chip is missing")
while True:
    time.sleep(1)
'''


def release(version):
    module = f"VERSION = {version}\n".encode()
    package = {"mbox/__init__.mpy": compile_firmware("armv6m")["mbox/__init__.mpy"]}
    return package | {
        "mbox/left.py": module,
        "mbox/deep/right.py": module,
        "board.json": b"{}",
        "main.py": MAIN,
    }


@pytest.fixture
def deploy(monkeypatch):
    monkeypatch.setattr(install, "_WATCH_S", 0.2)

    def deploy(pico, files, board=PICO, progress=lambda done, total: None):
        monkeypatch.setattr(install, "board_files", lambda board: files)
        port = ReplPort(pico)
        with ThreadPoolExecutor() as pool:
            outcome = pool.submit(install.deploy, board, port.url, progress)
            pause = threading.Event()
            while not outcome.done():
                port.poll()
                pico.run(5000)
                pause.wait(0.001)
        port.close()
        return outcome.result()

    return deploy


def printed_at_power_up(pico):
    pico.reset()
    pico.console.clear()
    pico.run(300e3)
    return pico.console.decode()


def test_deploy_installs_updates_and_keeps_what_is_not_its_own(deploy):
    kept = {"parameters.bin": b"saved", "lib/mine.py": b"pass"}
    pico = Rp2040(kept | {"main.py": b"print('blink')", "mbox/left.mpy": b"stale"})
    steps = []
    outcome = deploy(pico, release(1), progress=lambda done, total: steps.append(done / total))
    assert (outcome.micropython, outcome.banner) == ("1.27.0", "openmbox 1 1 is running on the stand-in")
    assert outcome.messages == ["a chip is missing"]
    assert pico.files() == kept | release(1) | {"main_old1.py": b"print('blink')"}
    assert len(steps) == 4 and steps == sorted(steps) and steps[-1] == 1

    assert deploy(pico, release(1)).copied == []


def test_an_interrupted_deploy_runs_nothing_until_it_is_repeated(deploy):
    pico = Rp2040(release(1))

    def pull_the_cable(done, total):
        if done == total:
            raise ConnectionResetError

    with pytest.raises(OpenmboxError, match=r"did not finish.*run it again"):
        deploy(pico, release(2), progress=pull_the_cable)
    printed = printed_at_power_up(pico)
    assert b"2" in pico.files()["mbox/deep/right.py"] + pico.files()["mbox/left.py"]
    assert "running" not in printed
    assert b"the last deploy did not finish" in pico.files()["main.py"]

    outcome = deploy(pico, release(2))
    assert (outcome.copied, outcome.banner[:12]) == (["mbox/deep/right.py", "main.py"], "openmbox 2 2")


def test_firmware_that_does_not_start_is_reported(deploy):
    with pytest.raises(OpenmboxError, match=r"does not run.*ZeroDivisionError"):
        deploy(Rp2040(release(1)), release("1 / 0"))


def test_the_wrong_board_or_an_old_micropython_is_left_untouched(deploy, monkeypatch):
    pico = Rp2040({"main.py": b"pass"})
    with pytest.raises(OpenmboxError, match=r"esp32-devkit is for an esp32, but this board is a .* RP2040"):
        deploy(pico, release(1), load_board("esp32-devkit"))
    monkeypatch.setattr(payload, "OLDEST_MICROPYTHON", (1, 28))
    with pytest.raises(OpenmboxError, match=r"MicroPython 1\.27\.0, and openmbox needs 1\.28"):
        deploy(pico, release(1))
    assert pico.files() == {"main.py": b"pass"}


def test_a_port_that_is_missing_or_silent_is_named(tmp_path):
    with pytest.raises(OpenmboxError, match=r"cannot open .*ttyACM9"):
        install.deploy(PICO, str(tmp_path / "ttyACM9"))
    with socket.create_server(("127.0.0.1", 0)) as server:
        silent = connection.raw_repl(f"socket://127.0.0.1:{server.getsockname()[1]}", timeout_s=0.1)
        with pytest.raises(OpenmboxError, match="MicroPython does not answer"), silent:
            pass


def test_only_a_lone_usb_port_is_chosen(monkeypatch):
    ports = [SimpleNamespace(device="built-in", vid=None)]
    monkeypatch.setattr(connection.list_ports, "comports", lambda: ports)
    with pytest.raises(OpenmboxError, match="no USB serial port"):
        connection.find_port()
    ports.append(SimpleNamespace(device="first", vid=0x2E8A))
    assert connection.find_port() == "first"
    ports.append(SimpleNamespace(device="second", vid=0x10C4))
    with pytest.raises(OpenmboxError, match=r"\(first, second\); choose one with --port"):
        connection.find_port()
