"""The wheel, installed without extras in a fresh environment, and run from outside the checkout."""

import re
import subprocess
import sys
import sysconfig
import threading
import venv
from concurrent.futures import ThreadPoolExecutor
from importlib import metadata
from pathlib import Path

import pytest
from packaging.requirements import Requirement

from openmbox.boards import load_board
from openmbox.deploy.payload import board_files
from openmbox.sim.process import SimulatorProcess
from openmbox.sim.repl_port import ReplPort
from openmbox.sim.rig import QUICK_HOMING
from openmbox.sim.rp2040 import Rp2040

CHECKOUT = Path(__file__).resolve().parents[1]
BOARD = "w5500-evb-pico"


def lend_dependencies(distribution, site, extras=()):
    """Link in what it requires, and nothing else, from this environment. That spares the network."""
    for requirement in map(Requirement, distribution.requires or ()):
        marker = requirement.marker
        if not marker or any(marker.evaluate({"extra": extra}) for extra in ("", *extras)):
            needed = metadata.distribution(requirement.name)
            for name in {file.parts[0] for file in needed.files} - {"..", "__pycache__"}:
                if not (site / name).exists():
                    (site / name).symlink_to(needed.locate_file(name))
            lend_dependencies(needed, site, requirement.extras)


class Installed:
    def __init__(self, folder):
        self.folder = folder
        home = folder / "environment"
        paths = sysconfig.get_paths("venv", vars={"base": home, "platbase": home})
        self.scripts, site = Path(paths["scripts"]), Path(paths["purelib"])
        venv.create(home, symlinks=True)
        self._set_up("build", "--no-isolation", "--outdir", folder, CHECKOUT)  # by way of the source archive
        (wheel,) = folder.glob("*.whl")
        self._set_up("pip", "--python", self.scripts / "python", "install", "--no-index", "--no-deps", wheel)
        lend_dependencies(next(metadata.distributions(name="openmbox", path=[str(site)])), site)

    def run(self, *arguments, program="openmbox"):
        command = [self.scripts / program, *arguments]
        return subprocess.run(command, cwd=self.folder, capture_output=True, text=True, timeout=500)

    def succeed(self, *arguments, **options):
        result = self.run(*arguments, **options)
        assert result.returncode == 0, result.stdout + result.stderr
        return result.stdout

    def _set_up(self, *arguments):
        subprocess.run([sys.executable, "-m", *arguments], check=True)


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    return Installed(tmp_path_factory.mktemp("wheel"))


@pytest.fixture
def installed(built, monkeypatch):
    monkeypatch.delenv("PYTHONPATH", raising=False)
    monkeypatch.chdir(built.folder)
    return built


def test_nothing_comes_from_the_checkout(installed):
    script = "import mbox, openmbox.bundle as b; print(mbox.__file__, b.BOARDS, b.MAIN_PY, sep='\\n')"
    paths = [Path(line) for line in installed.succeed("-c", script, program="python").splitlines()]
    assert [path.exists() and path.is_relative_to(installed.folder) for path in paths] == [True] * 3
    package = paths[0].parents[1] / "openmbox"
    for name in ("rides/sample.csv", "ui/page/index.html", "ui/page/main.js", "py.typed"):
        assert (package / name).is_file()


def test_sim_and_play(installed, monkeypatch):
    Path("ride.csv").write_text("time_ms,x_mm\n0,0\n500,5\n1000,0\n")
    monkeypatch.setattr(sys, "executable", str(installed.scripts / "python"))
    settings = [f"--set={setting}" for setting in QUICK_HOMING]
    with SimulatorProcess("--axes=1", "--trace=trace.csv", *settings) as simulator:
        installed.succeed("play", "ride.csv", "--port", str(simulator.port))
    positions = [int(row.split(",")[2]) for row in Path("trace.csv").read_text().splitlines()[1:]]
    assert (max(positions), positions[-1]) == pytest.approx((10_000, 0), abs=500)
    assert "20" in installed.succeed("play", "--sample", "--dry-run")


def test_deploy_brings_a_board_up_to_the_files_of_the_checkout(installed):
    """Copying is slow on the emulator, so most files are there already; deploy compares them all."""
    files = board_files(load_board(BOARD))
    missing = ("main.py", "board.json", "mbox/__init__.mpy")
    pico = Rp2040({name: content for name, content in files.items() if name not in missing})
    port, pause = ReplPort(pico), threading.Event()
    with ThreadPoolExecutor() as pool:
        printed = pool.submit(installed.succeed, "deploy", "--board", BOARD, "--port", port.url)
        while not printed.done():
            port.poll()
            pico.run(5000)
            pause.wait(0.001)
    port.close()
    assert re.search(f"3 files copied.*is running on {BOARD}", printed.result(), re.DOTALL)
    assert pico.files().items() >= files.items()


@pytest.mark.parametrize(
    ("extra", "arguments"),
    [
        ("ui", ("ui", "--sim", "--no-browser")),
        ("plot", ("plot", "recording.csv")),
        ("emulator", ("sim", "--port=0", f"--board={BOARD}")),
        ("canopen", ("sim", "--port=0", "--drive=cia402")),
    ],
)
def test_a_missing_extra_names_its_install_command(installed, extra, arguments):
    Path("recording.csv").write_text("t_ms,cmd1,pos1\n0,0,0\n10,5,4\n")
    result = installed.run(*arguments)
    assert result.returncode != 0
    assert re.fullmatch(rf".*pip install \S*\[{extra}\].*\n", result.stderr), result.stderr
