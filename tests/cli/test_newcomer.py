"""What a newcomer gets wrong in the first hour, and the flags that the later hours need."""

from contextlib import closing

import pytest

from tests.support.first_instruments import Part, meter
from tests.support.stations import resistor

SEQUENCE = """
station.name = "sensor"
instruments.dmm = {{ driver = "visa", resource = "TCPIP::127.0.0.1::{port}::SOCKET" }}
channels.out = {{ instrument = "dmm", unit = "V", noise = 0.003 }}
channels.other = {{ instrument = "dmm", query = "FETC?", unit = "V", noise = 0.003 }}
[recipes.a.characteristics]
low = {{ channel = "out", record_only = true, before = "PRES 0" }}
high = {{ channel = "out", record_only = true, readings = 4, before = "PRES 100", after = "VENT" }}
span = {{ formula = "high - low", unit = "V", nominal = 4, tolerance = 0.05, process = {{ mean = 4, sd = 0.02 }} }}
"""


@pytest.mark.parametrize(
    ("written", "wrong", "meant"),
    [
        ("lower = 1499.8", "min = 1499.8", "lower"),
        ("upper = 1500.2", "USL = 1500.2", "upper"),
        ("upper = 1500.2", "high_limit = 1500.2", "upper"),
        ("sd = 0.12", "sigma = 0.12", "sd"),
        ("noise = 0.04", "stdev = 0.04", "noise"),
    ],
)
def test_another_programs_word_leads_to_our_key(cli, write, written, wrong, meant):
    outcome = cli("check", write(resistor().replace(written, wrong)), "--offline")
    assert (outcome.status, f"did you mean '{meant}'" in outcome.err) == (2, True), outcome.err


@pytest.mark.parametrize("noise", [0.00004, 1.0], ids=["steady", "scattered"])
def test_limits_in_ohm_on_a_channel_in_kohm_name_the_factor(cli, write, stack, noise):
    device = stack.enter_context(closing(meter(Part(1500, noise), "{:+.8E} OHM\n".format)))
    text = resistor(port=device.port, channel="noise = 0.00004").replace('"ohm"', '"kohm"')
    assert "1000 times smaller than the limits" in cli("inspect", write(text), "--json").row["reason"]


def test_a_real_reject_names_no_factor(cli, write, stack):
    device = stack.enter_context(closing(meter(Part(15, 0.04))))
    assert cli("inspect", write(resistor(port=device.port)), "--json").row["reason"] == "r: out of tolerance"


def test_the_demo_prints_no_log_lines(cli):
    outcome = cli("demo", "--parts", 3, "--port", 0)
    assert ("bad parts shipped" in outcome.out, "{" in outcome.out + outcome.err) == (True, False)


def test_plan_for_recorded_values_and_a_formula(cli, write):
    path = write(SEQUENCE.format(port=5025))
    low, _, span = cli("plan", path, "--json").rows
    assert (low["limits"], low["false_accept"], len(span["limits"])) == ([], None, 1)
    assert span["uncertainty"] == pytest.approx([0.003 * (1 + 1 / 4) ** 0.5])
    said = " ".join(cli("plan", path, "--max-readings=9", "--residual-risk=0.1", "--plot=p.svg").out.split())
    assert "a, high: This value is only recorded, with an uncertainty of 0.0015 V." in said
    assert "a, span: The station accepts a part that measures 3.955" in said
    assert "max_readings" not in said


@pytest.mark.parametrize("command", [("read",), ("study", "noise", "--count=3")])
def test_a_characteristics_steps_are_run_around_the_readings(cli, write, stack, command):
    device = stack.enter_context(closing(meter(Part(4, 0.003))))
    assert cli(*command, write(SEQUENCE.format(port=device.port)), "--characteristic=high").status == 0
    heard = [request for request in device.heard if request not in (b"*IDN?", b"SYST:ERR?")]
    assert list(dict.fromkeys(heard)) == [b"PRES 100", b"READ?", b"VENT"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ((), "name the channel"),
        (("--characteristic=hihg",), "did you mean 'high'"),
        (("--characteristic=span",), "reads a channel"),
        (("other", "--characteristic=high"), "reads other"),
        (("out", "--recipe=a"), "give that too"),
    ],
)
def test_a_wrong_choice_of_channel(cli, write, words, message):
    outcome = cli("read", write(SEQUENCE.format(port=5025)), *words, "--simulate")
    assert (outcome.status, message in outcome.err) == (2, True), outcome.err


def test_plan_takes_the_process_from_the_journal(cli, write):
    path = write(resistor("[simulation.channels.r]\nprocess = { mean = 1500.05, sd = 0.06 }"))
    assert cli("plan", path, "--from-journal", "--simulate").status in (2, 3)
    cli("inspect", path, "--simulate", "--count=200")
    process = cli("plan", path, "--recipe=a", "--from-journal", "--simulate", "--json").row["process"]
    assert (process["mean"], process["sd"]) == pytest.approx((1500.05, 0.06), abs=0.02)


def test_a_change_is_signed(cli, write):
    path = write(resistor())
    cli("inspect", path, "--simulate")
    write(resistor().replace("lower = 1499.8", "lower = 1490").replace("upper = 1500.2", "upper = 1510"))
    assert cli("inspect", path, "--simulate", "--by=Ann", "--why=new order").status == 0
    assert ("Ann", "new order") in [
        (row.get("by"), row.get("why")) for row in cli("history", path, "--simulate", "--json").rows
    ]


def test_check_warns_of_a_token_file_that_is_absent(cli, write):
    outcome = cli("check", write(resistor('[http]\ntoken_file = "absent"')), "--offline")
    assert (outcome.status, "Warning: " in outcome.err, "absent" in outcome.err) == (0, True, True)
