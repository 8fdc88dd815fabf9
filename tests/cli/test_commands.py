"""The commands that set a station up."""

import json
import re
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest

from tests.support import DECISIONS, GAUGELINE, ask_to_stop, free_port, needs_linux
from tests.support.scripted import OnSocket, in_turn
from tests.support.stations import BY_HAND, TWO_POINT, example, resistor, twenty

FLAGS = ["--lower=1499.8", "--upper=1500.2", "--noise=0.04"]
PROCESS = ["--mean=1500", "--sd=0.12"]


@pytest.mark.parametrize("name", ["resistors", "checkweigher", "shafts", "fixture", "scanner", "bench", "thermometers"])
def test_each_example_from_init_to_verify(cli, name):
    assert cli("init", name).status == 0
    assert cli("init", name).status == 2
    assert cli("plan", "station.toml").status == 0
    assert cli("check", "station.toml", "--simulate").status == 0
    verdicts = cli("inspect", "station.toml", "--simulate", "--count", 20, "--json").rows
    assert [verdict["seq"] for verdict in verdicts if verdict["verdict"] != "fault"] == list(range(1, 21))
    assert cli("verify", "station.toml", "--simulate").status == 0
    assert not list(Path().glob(f"{name}.db*"))


def test_exit_status(cli, write, stack):
    device = stack.enter_context(closing(OnSocket(in_turn(b"1500\n", b"1501\n", b"9.9E37\n"))))
    path = write(resistor(port=device.port, rule='rule = "simple"'))
    assert [cli("inspect", path).status for _ in range(3)] == [0, 1, 3]
    for wrong in (["--recipe", "c"], ["--part", "a\nb"], ["--part", "x" * 65], ["--count", 0]):
        assert cli("inspect", path, *wrong).status == 2
    assert cli("inspect", "absent.toml").status == 2


def test_read_goes_on_after_a_fault_and_traces_the_bytes(cli, write, stack):
    device = stack.enter_context(closing(OnSocket(in_turn(b"1\n", b"oops\n", b"3\n"))))
    outcome = cli("read", write(resistor(port=device.port)), "r", "--count", 3, "--json", "--trace")
    assert [row.get("value", "fault" in row) for row in outcome.rows] == [1, True, 3]
    assert outcome.status == 3
    assert r"> 'READ?\n'" in outcome.err


def test_check_names_an_absent_instrument(cli, write):
    path = write(resistor(port=free_port()))
    assert cli("check", path, "--offline").status == 0
    outcome = cli("check", path)
    assert (outcome.status, "dmm: cannot open" in outcome.out) == (3, True)


def test_calibrate_asks_the_operator(cli, write, stack):
    device = stack.enter_context(closing(OnSocket(in_turn(*[b"1499.9\n"] * 10, b"1500.3\n"))))
    path = write(resistor(BY_HAND, port=device.port))
    assert "needs an operator" in cli("calibrate", path).err
    outcome = cli("calibrate", path, "--json", stdin="\n\n\n")
    assert "Place standard low" in outcome.err
    assert [outcome.row[key] for key in ("channel", "gain", "offset")] == ["r", pytest.approx(1), pytest.approx(0.1)]


@pytest.mark.parametrize("name", ["resistors", "checkweigher", "shafts"])
def test_sim_serves_a_station_to_another_process(cli, write, name):
    if name == "checkweigher":
        needs_linux("a pty")
    path = write(re.sub("5025|5502", str(free_port()), example(name)))
    with subprocess.Popen([*GAUGELINE, "sim", path, "--json"], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as sim:
        try:
            assert "instrument" in json.loads(sim.stdout.readline())
            assert cli("check", path).status == 0
        finally:
            ask_to_stop(sim)
    assert sim.returncode == 0


def test_plan_gives_the_contracts_fields(cli, write):
    first, second = cli("plan", write(resistor()), "--json").rows
    expected = DECISIONS["resistor"]["adaptive"]
    assert (first["recipe"], first["characteristic"]) == ("a", "r")
    assert first["limits"][5]["accept"] == pytest.approx(expected["limits"][5], abs=1e-7)
    assert first["false_accept"] == pytest.approx(expected["false_accept"], rel=0.002)
    assert (second["false_accept"], second["accept_at_limit"]) == (None, pytest.approx(0.141, abs=0.002))


def test_plan_counts_the_uncertainty_that_the_standards_promise(cli, write):
    found = cli("plan", write(resistor(TWO_POINT)), "--recipe=a", "--json").row
    assert found["terms"]["calibration"] ** 2 == pytest.approx(0.002**2 + 0.04**2 / 10)


def test_plan_answers_the_questions_around_a_rule(cli):
    found = cli("plan", *FLAGS, *PROCESS, "--residual-risk=0.05", "--json", "--plot=plan.pdf").row
    wrong = {row["max_readings"]: row["false_accept"] + row["false_reject"] for row in found["by_max_readings"]}
    assert found["fewest_stages"] == min(n for n, risk in wrong.items() if risk <= 0.05)
    moved = cli("plan", *FLAGS, "--mean=1500.12", "--sd=0.12", "--json").row
    assert found["shifted"][1]["false_accept"] == pytest.approx(moved["false_accept"])
    assert cli("plan", *FLAGS, "--systematic=0.03", "--json").row["limited_by"] == "systematic"
    assert Path("plan.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.parametrize(
    "rule", [[], ["--rule=optimal"], ["--rule=guard-band", "--false-accept=0.001"], ["--accept-at-limit=0.05"]]
)
def test_the_lines_that_plan_ends_with_give_the_same_plan(cli, write, rule):
    lines = cli("plan", *FLAGS, *PROCESS, *rule).out.partition("For the recipe:")[2]
    pasted = write(resistor(rule="").replace("lower = 1499.8\nupper = 1500.2", lines))
    again, planned = cli("plan", pasted, "--recipe=a", "--json").row, cli("plan", *FLAGS, *PROCESS, *rule, "--json").row
    assert again["false_reject"] == pytest.approx(planned["false_reject"], rel=0.002)


def test_plan_shows_a_gauge_that_can_accept_nothing(cli):
    outcome = cli("plan", *FLAGS, "--systematic=0.2")
    assert (outcome.status, "needs under" in outcome.err) == (2, True)


def test_the_demo_scores_four_rules_on_the_same_parts():
    ended = subprocess.run([*GAUGELINE, "demo", "--parts=300", "--port=0"], capture_output=True, text=True, check=True)
    assert "http://127.0.0.1:" in ended.stderr
    rows = re.findall(r"^  ([a-z2].*?) +(\d+) +(\d+) +([\d.]+)$", ended.stdout, re.MULTILINE)
    raw, corrected, guarded, adaptive = [[float(figure) for figure in row[1:]] for row in rows]
    assert adaptive[0] < corrected[0]
    assert sum(corrected[:2]) < sum(raw[:2])
    assert adaptive[1] < guarded[1] / 2
    assert corrected[2] == 3 < adaptive[2] < 7


def test_help_imports_no_heavy_library():
    code = "import sys, gaugeline.cli.main; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert not {"numpy", "scipy", "pydantic", "pyvisa", "pymodbus", "fastapi", "pint"} & set(loaded)


def test_what_read_needs_imports_no_scipy():
    code = "import sys, gaugeline.bench.checkup, gaugeline.stationfile.loader; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert "scipy" not in loaded


def test_plan_gives_the_worst_case_of_a_coarse_display(cli):
    flags = [
        "--lower=9.98",
        "--upper=10.02",
        "--noise=0",
        "--resolution=0.01",
        "--mean=10",
        "--sd=0.01",
        "--rule=simple",
    ]
    # Parts between 2 and 2.5 sd from the mean are shown as on the limit.
    assert cli("plan", *flags, "--json").row["worst_rounding"]["false_accept"] == pytest.approx(0.0330809, rel=1e-4)
    assert "At worst: 33,081 ppm" in cli("plan", *flags).out


def test_a_residual_risk_out_of_reach_fails_its_check(cli):
    assert cli("plan", *FLAGS, *PROCESS, "--residual-risk=0.0001").status == 1


def test_a_separator_in_an_id_is_kept_and_no_control_code_reaches_the_terminal(cli, write, stack):
    device = stack.enter_context(closing(OnSocket(in_turn(b"1500\n", probe=b"Maker,\x1b[2J\x9b1m\n"))))
    path, part = write(resistor(port=device.port)), "240X1\x1d21A17"
    assert cli("inspect", path, "--part", part, "--json").row["part"] == part
    shown = cli("inspect", path, "--part", part).out + cli("check", path).out
    assert "Maker," in shown
    assert shown.replace("\n", "").isprintable()


def test_a_verdict_fits_100_columns_with_its_reason_first(cli, write):
    lines = cli("inspect", write(twenty()), "--simulate", "--count", 3, "--part", "P" * 40).out.splitlines()
    assert max(map(len, lines)) <= 100
    assert re.search(r"REJECT +P+ +\[simulated\] +bore14: out of .* bore14 24\.0.* and 1\d more", " ".join(lines[:3]))


def test_a_calibration_shows_the_error_at_each_standard(cli, write):
    text = resistor(TWO_POINT + "[simulation.channels.r]\noffset = 0.3\n")
    errors = re.findall(r"^  (?:low|high) .* (\S+)$", cli("calibrate", write(text), "--simulate").out, re.MULTILINE)
    assert [(len(error), float(error)) for error in errors] == [(5, pytest.approx(0.3, abs=0.05))] * 2
