import re
import signal
import socket
import subprocess
import sys
from contextlib import closing

import pytest

from host_tests.ui.tab import Tab, wait_until
from openmbox.client import DIALECTS


@pytest.mark.parametrize("dialect", DIALECTS)
def test_sim_starts_its_own_box_and_ctrl_c_ends_both(dialect):
    options = ["--sim", "--no-browser", "--http-port=0", f"--dialect={dialect}"]
    command = [sys.executable, "-m", "openmbox", "ui", *options]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        try:
            address = re.search(r"http://127\.0\.0\.1:\d+/", process.stdout.readline())[0]
            with closing(Tab(address)) as tab:
                wait_until(lambda: tab.snapshot["status"]["state"] == "ready")
                starts = [slider["start"] for slider in tab.start("arm")["sliders"]]
                tab.tell("aim", targets=[start + 6000 for start in starts])
                wait_until(lambda: abs(tab.snapshot["status"]["axes"][5]["position"] - starts[5] - 6000) < 50)
                tab.tell("stop")
                wait_until(lambda: tab.snapshot["status"]["state"] == "stopped")
                assert len(tab.ask("read_parameters")) > 100
        finally:
            process.send_signal(signal.SIGINT)
        assert (process.wait(30), process.stderr.read()) == (0, "")
    # A simulator that was left behind would still hold its port.
    port = int(tab.snapshot["box"]["name"].split(":")[1])
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as successor:
        successor.bind(("127.0.0.1", port))


def test_sim_is_never_mixed_with_a_named_box(run, box):
    outcome = run("ui", "--sim", *box.options)
    assert (outcome.code, box.requests) == (1, [])
    assert "takes no --host or --port" in outcome.err


def test_a_missing_extra_gives_the_install_command(run, box, monkeypatch):
    monkeypatch.setitem(sys.modules, "uvicorn", None)
    assert "pip install '.[ui]'" in run("ui", *box.options).err


def test_a_busy_port_is_one_clear_line(run, box):
    with socket.create_server(("127.0.0.1", 0)) as holder:
        outcome = run("ui", "--no-browser", "--http-port", holder.getsockname()[1], *box.options)
    assert outcome.code == 1
    assert re.fullmatch(r"openmbox: cannot serve .* --http-port .*\n", outcome.err)
