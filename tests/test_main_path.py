"""The manual's main path from end to end, on the meter that it offers to a reader who has no hardware."""

import json
import re
import subprocess
import tomllib
from pathlib import Path

from tests.support import GAUGELINE, free_port, manual_page
from tests.support.manual import Reader

PIPES = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "encoding": "utf-8"}


def read_until(stream, words):
    text = ""
    while not text.endswith(words):
        character = stream.read(1)
        assert character, text
        text += character


def test_from_an_unknown_meter_to_a_lots_certificate(request, cli, daemon, stack):
    reader, port = Reader(request.getfixturevalue), free_port()
    reader.run("gaugeline init practice --output practice.toml")
    practice = Path("practice.toml")
    practice.write_text(practice.read_text("utf-8").replace("5025", str(port)), "utf-8")
    # The test moves each part itself. On a busy machine, any short pause would come by accident.
    simulator = stack.enter_context(subprocess.Popen([*GAUGELINE, "sim", practice, "--pause", "3600"], **PIPES))
    stack.callback(simulator.kill)

    def on_the_fixture(line):
        print(line, file=simulator.stdin, flush=True)
        read_until(simulator.stderr, "ok\n")

    on_the_fixture("reload")
    command = re.search(r"^gaugeline (setup .*)", manual_page("first-station.md"), re.M)[1].replace("5025", str(port))
    answers = ["--loadings", "10", "--accuracy", "5 ppm + 0.002"]  # Without a terminal, it does not ask for these.
    setup = stack.enter_context(subprocess.Popen([*GAUGELINE, *command.split(), *answers], **PIPES))
    stack.callback(setup.kill)
    print("yes", file=setup.stdin, flush=True)
    for loading in range(1, 11):
        read_until(setup.stderr, f"({loading} of 10):")
        on_the_fixture("reload")
        print(file=setup.stdin, flush=True)
    assert "Wrote station.toml" in setup.communicate()[0]
    measured = tomllib.loads(Path("station.toml").read_text("utf-8"))["channels"]["value"]
    assert 0.008 < measured["noise"] < 0.012
    assert 0.02 < measured["seating"] < 0.08

    for page in ("budget.md", "line.md", "results.md"):
        for keys in re.findall(r"```toml\n(.*?)```", manual_page(page), re.S):
            reader.add(keys)
    reader.remove("trigger")
    reader.add('http.listen = "127.0.0.1:0"')
    running = daemon(Path("station.toml"))
    running.ok("PUT", "/api/tags", {"tags": {"lot": "L7"}})
    bad_accepted = 0
    for _ in range(100):
        on_the_fixture("new")
        on_the_fixture("truth")
        while not (line := simulator.stdout.readline()).startswith("resistance = "):
            assert line
        is_good = 1499.8 <= float(line.split()[-1]) <= 1500.2
        bad_accepted += running.inspect()["verdict"] == "accept" and not is_good

    lot = json.loads(cli("lot", "station.toml", "--lot", "L7", "--output", "L7.html", "--json").out)
    assert (lot["parts"], lot["characteristics"][0]["missing"]) == (100, [])
    assert bad_accepted <= lot["at_most_bad"] < 10
    assert "Northern Drives" in Path("L7.html").read_text("utf-8")
