"""The installed package: beside a project's own packages, and carried to a PC with no network."""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support import ROOT, WINDOWS, manual_page

# The plug-in and the test are written as for release 0.1.0, which must keep working.
PLUG_IN = """
from pathlib import Path

from gaugeline.plugin import Cause, Driver, InstrumentFault, Source


class FileSource(Source):
    path: str


class FileDriver(Driver):
    source_model = FileSource

    def connect(self):
        self.connected = True

    def close(self):
        self.connected = False

    def read(self, source):
        try:
            return float(Path(source.path).read_text())
        except (OSError, ValueError) as error:
            raise InstrumentFault(Cause.LINK, f"{self.name}: {error}") from None
"""
PLUGGED_IN = """
station.name = "plugged"
instruments.disk.driver = "file"
channels.x = { instrument = "disk", path = "value.txt", noise = 0.01 }
recipes.only.characteristics.x = { lower = 1.0, upper = 2.0 }
"""
OWN_TEST = """
import controller, drivers, sim

assert controller.MY + drivers.MY + sim.MY

def test_my_station(simulated_station):
    station = simulated_station("station.toml")
    assert station.inspect("A1", values={"resistance": 1500.0})["verdict"] == "accept"
    station.inject("dmm", "overload")
    assert station.inspect("A2")["verdict"] == "fault"
"""


def run(*words, **options):
    ended = subprocess.run(words, capture_output=True, encoding="utf-8", errors="replace", **options)
    assert ended.returncode == 0, ended.stdout + ended.stderr
    return ended.stdout


def program_in(environment, name):
    return environment / "Scripts" / f"{name}.exe" if WINDOWS else environment / "bin" / name


@pytest.fixture
def clone(tmp_path, monkeypatch):
    monkeypatch.delenv("PYTHONPATH", raising=False)
    return shutil.copytree(ROOT, tmp_path / "clone", ignore=shutil.ignore_patterns(".?*", "__pycache__", "tests"))


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_command_api_fixture_and_plug_in_beside_packages_called_drivers_and_sim(source, clone, tmp_path, program):
    environment, project = tmp_path / "environment", tmp_path / "project"
    run(sys.executable, "-m", "venv", "--without-pip", environment)
    python, packages = program_in(environment, "python"), next(environment.glob("**/site-packages"))
    # The dependencies are borrowed. A plain path in a .pth file does not bring the editable install along.
    (packages / "borrowed.pth").write_text(str(Path(pytest.__file__).parents[1]), "utf-8")
    pip, offline = [python, "-m", "pip"], ["--no-deps", "--no-index", "--no-build-isolation"]
    if source == "wheel":
        run(*pip, "wheel", *offline, "-w", tmp_path, clone)
        target = next(tmp_path.glob("*.whl"))
    else:
        for words in (["init"], ["add", "."], ["-c", "user.name=test", "-c", "user.email=test", "commit", "-m", "all"]):
            run(program("git"), *words, cwd=clone)
        target = f"git+{clone.as_uri()}"
    run(*pip, "install", *offline, "--ignore-installed", target)
    installed = {path.name for path in packages.iterdir() if path.is_dir() and path.suffix != ".dist-info"}
    assert installed == {"gaugeline", "gaugeline_drivers", "gaugeline_sim"}

    for name, text in {
        **{f"{name}/__init__.py": "MY = 1" for name in ("drivers", "sim", "controller")},
        "drivers/disk.py": PLUG_IN,
        "disk-1.dist-info/METADATA": "Name: disk\nVersion: 1\n",
        "disk-1.dist-info/entry_points.txt": "[gaugeline.drivers]\nfile = drivers.disk:FileDriver\n",
        "test_mine.py": OWN_TEST,
        "plugged.toml": PLUGGED_IN,
        "value.txt": "1.5",
    }.items():
        (project / name).parent.mkdir(parents=True, exist_ok=True)
        (project / name).write_text(text, "utf-8")
    there = {"cwd": project, "env": os.environ | {"PYTHONPATH": str(project)}}
    command = program_in(environment, "gaugeline")
    run(command, "init", **there)
    assert "The sd of repeated readings" in (project / "gaugeline.schema.json").read_text("utf-8")
    assert (packages / f"gaugeline-{run(command, '--version', **there).split()[1]}.dist-info").is_dir()
    assert "ACCEPT" in run(command, "inspect", "plugged.toml", **there)
    planning = "import gaugeline; gaugeline.plan(lower=1, upper=2, noise=0.1); print(gaugeline.__file__)"
    assert Path(run(python, "-c", planning, **there).strip()).is_relative_to(packages)
    assert "1 passed" in run(python, "-m", "pytest", **there)


@pytest.mark.timeout(600)
def test_the_manuals_install_on_a_pc_with_no_network(clone, tmp_path, full):
    if not (full or os.environ.get("CI")):
        pytest.skip("downloads every dependency; run it with --full")
    page = manual_page("upgrade.md")
    collect, install = (shlex.split(line) for line in re.findall(r"python (-m pip .*wheels.*)", page))
    run(sys.executable, *collect, cwd=clone)

    # Only the folder is carried over. With --no-index, and without its settings, pip has no other source.
    plant = tmp_path / "plant PC"
    shutil.move(clone / "wheels", plant / "wheels")
    shutil.rmtree(clone)
    variables = {name: value for name, value in os.environ.items() if not name.startswith("PIP_")}
    there = {"cwd": plant, "env": variables | {"PIP_CONFIG_FILE": os.devnull}}
    assert "--no-index" in install
    run(sys.executable, "-m", "venv", "env", **there)
    run(program_in(plant / "env", "python"), *install, "--no-compile", **there)
    command = program_in(plant / "env", "gaugeline")
    run(command, "init", **there)
    run(command, "plan", "station.toml", "--plot", "plan.png", **there)
    assert (plant / "plan.png").read_bytes().startswith(b"\x89PNG")
    # The demo starts the daemon and its page, so it fails if a dependency is only declared for the tests.
    verdicts = run(command, "demo", "--parts", "5", "--port", "0", "--json", **there)
    assert [json.loads(line)["seq"] for line in verdicts.splitlines()] == [1, 2, 3, 4, 5]
