"""Follows a page of the manual as a reader would: from top to bottom, in an empty folder.

| block    | the test                                                                                          |
|----------|---------------------------------------------------------------------------------------------------|
| `sh`     | runs each `gaugeline` line, with `--simulate` where the command has that flag                     |
| `toml`   | merges it into `station.toml`, which must then load and pass the schema                           |
| `python` | runs it, and then each `test_` function in it; the blocks of a page share their names             |
| `text`   | looks for its lines, in order, in what the block before it printed. Numbers and spacing may differ |

In a `text` block, `...` stands for anything. Blocks in other languages are left alone.

A comment such as `<!-- test: exit 3 -->`, on a line of its own, is an instruction. These act at once:

    start            go on in a new, empty folder
    start NAME       the same, with config/NAME.toml as station.toml
    run COMMAND      run a `gaugeline` command that the page does not show
    add TOML         merge one line into station.toml, such as: channels.r.noise = 0.04
    remove KEY       take a key or a table out of station.toml, such as: channels.r.calibration
    call MODULE:NAME call a function of the tests with the Reader, to make data or start an instrument

These apply to the next block:

    skip REASON      it cannot run here, or another test runs it
    file NAME        save it under that name, in place of any such file
    under TABLE      its keys belong in that table, such as: recipes.r1500.characteristics.resistance
    script LIBRARY   run this Python block as a program of its own, or with pytest; it needs that library
    exit N           its commands may also end with this status
    input TEXT       type this at its commands; \\n ends a line
    real             do not add `--simulate`
    exact            the numbers of a `text` block must match too
"""

import importlib.util
import inspect
import os
import re
import shlex
import subprocess
import sys
import tomllib
from pathlib import Path

import tomli_w
import typer

from gaugeline.cli.main import app
from gaugeline.judging.preflight import load_checked
from gaugeline.stationfile.loader import load
from tests.support import ROOT, absent
from tests.support.schema import as_an_editor_reads, schema_errors

_ITEM = re.compile(
    r"^<!-- test: (?P<word>\w+) ?(?P<rest>[^\n]*?) -->$|^```(?P<language>\w*)\n(?P<block>.*?)^```$", re.M | re.S
)
_NUMBER = re.compile(r"[-+−]?\d(?:[\d,.]*\d)?(?:e[-+]?\d+)?")
_FOR_NEXT_BLOCK = {"skip", "file", "script", "under", "exit", "input", "real", "exact"}
STATION = Path("station.toml")


def merged(old, new):
    if not (isinstance(old, dict) and isinstance(new, dict)):
        return new
    return old | {key: merged(old.get(key), value) for key, value in new.items()}


def check_station():
    """A channel that has no instrument is one that the page serves from Python."""
    file = load(STATION)
    assert schema_errors(as_an_editor_reads(STATION.read_text("utf-8"))) == []
    served = [name for name, keys in file.channels.items() if keys.instrument.endswith("(Python)")]
    load_checked(STATION, functions=dict.fromkeys(served, float))


def has_simulate_flag(words):
    command = typer.main.get_command(app)
    for word in words:
        if word not in getattr(command, "commands", {}):
            break
        command = command.commands[word]
    return any("--simulate" in parameter.opts for parameter in command.params)


def assert_printed(expected, printed, *, exact):
    def comparable(text):
        return " ".join((text if exact else _NUMBER.sub("#", text)).split())

    rest = comparable(printed)
    for line in expected.splitlines():
        for piece in line.split("..."):
            _, found, rest = rest.partition(comparable(piece)) if piece.strip() else ("", True, rest)
            assert found, f"the page shows\n{line}\nbut this was printed:\n{printed}"


class Reader:
    """Someone who types in every example of one page. `fixture(name)` gives any pytest fixture."""

    def __init__(self, fixture):
        self.fixture = fixture
        self.names = {"__name__": "manual"}
        self.printed = ""
        # Text that is replaced in every block, such as an address by that of a simulated instrument.
        self.replacements = {}
        self.start("")

    def follow(self, path):
        text = path.read_text("utf-8")
        options = {}
        for item in _ITEM.finditer(text):
            try:
                if item["word"] in _FOR_NEXT_BLOCK:
                    options[item["word"]] = item["rest"]
                elif item["word"]:
                    actions = {"start": self.start, "run": self.run, "add": self.add, "remove": self.remove}
                    (actions | {"call": self.call})[item["word"]](item["rest"])
                else:
                    self._take_block(item["language"], item["block"], options)
                    options = {}
            except Exception as error:
                error.add_note(f"at {path.name}, line {text.count(chr(10), 0, item.start()) + 1}")
                raise

    def start(self, example):
        self.fixture("monkeypatch").chdir(self.fixture("tmp_path_factory").mktemp("page"))
        if example:
            text = (ROOT / "config" / f"{example}.toml").read_text("utf-8")
            STATION.write_text(text, "utf-8")

    def run(self, line, options=None):
        options = options or {}
        program, *words = shlex.split(line, comments=True)
        assert program == "gaugeline", f"only gaugeline can be run; mark this block with skip: {line}"
        endless = words[0] in ("run", "sim") or (words[0] == "demo" and "--parts" not in words)
        assert not endless, f"this command never ends; mark its block with skip: {line}"
        reads_a_station = any(word.endswith(".toml") for word in words)
        if "real" not in options and reads_a_station and has_simulate_flag(words):
            words.append("--simulate")
        outcome = self.fixture("cli")(*words, stdin=options.get("input", "").replace("\\n", "\n"))
        allowed = {0, int(options.get("exit", 0))}
        if words[0] == "inspect":
            allowed.add(1)
        assert outcome.status in allowed, f"{line}\nended with {outcome.status}:\n{outcome.err}{outcome.out}"
        return outcome.err + outcome.out

    def add(self, toml, table=""):
        new = tomllib.loads(toml)
        for name in reversed(table.split(".") if table else []):
            new = {name: new}
        old = tomllib.loads(STATION.read_text("utf-8")) if STATION.exists() else {"station": {"name": "manual"}}
        STATION.write_text(tomli_w.dumps(merged(old, new)), "utf-8")

    def remove(self, key):
        document = table = tomllib.loads(STATION.read_text("utf-8"))
        *parents, last = key.split(".")
        for name in parents:
            table = table[name]
        del table[last]
        STATION.write_text(tomli_w.dumps(document), "utf-8")

    def call(self, name):
        module, function = name.split(":")
        getattr(importlib.import_module(module), function)(self)

    def _take_block(self, language, block, options):
        for old, new in self.replacements.items():
            block = block.replace(old, new)
        if "skip" in options:
            assert options["skip"], "say why this block is skipped"
        elif "file" in options:
            Path(options["file"]).write_text(block, "utf-8")
            if options["file"] == STATION.name:
                check_station()
        elif language == "toml":
            self.add(block, options.get("under", ""))
            check_station()
        elif language == "sh":
            lines = [line for line in block.replace("\\\n", " ").splitlines() if shlex.split(line, comments=True)]
            self.printed = "".join(self.run(line, options) for line in lines)
        elif "script" in options:
            self._run_script(block, options["script"])
        elif language == "python":
            self._run_python(block)
        elif language == "text":
            assert_printed(block, self.printed, exact="exact" in options)

    def _run_python(self, block):
        capture = self.fixture("capsysbinary")
        capture.readouterr()
        exec(compile(block, "the manual", "exec"), self.names)
        for name in re.findall(r"^def (test_\w+)", block, re.M):
            test = self.names[name]
            test(*[self.fixture(parameter) for parameter in inspect.signature(test).parameters])
        self.printed = capture.readouterr().out.decode()

    def _run_script(self, block, library):
        if not importlib.util.find_spec(library):
            absent(f"the package {library}")
        assert len(block.splitlines()) < 20, "an example for another library is to be under 20 lines"
        Path("example.py").write_text(block, "utf-8")
        runner = ["-m", "pytest"] if library == "pytest" else []
        environment = os.environ | {"PYTHONIOENCODING": "utf-8"}
        done = subprocess.run(
            [sys.executable, *runner, "example.py"], capture_output=True, encoding="utf-8", env=environment
        )
        assert done.returncode == 0, done.stdout + done.stderr
        self.printed = done.stdout
