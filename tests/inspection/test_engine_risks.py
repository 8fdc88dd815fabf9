"""The real engine and drivers, on simulated parts, against the reference risks."""

import numpy as np
import pytest

from tests.support import DECISIONS, within_sampling_error

OPTIMAL = 'rule = "optimal"\nfalse_accept = 0.00245\nfalse_reject = 0.04577'


@pytest.mark.soak
@pytest.mark.parametrize(
    ("name", "rule", "keys"),
    [
        ("resistor", "adaptive", ""),
        ("resistor", "simple", 'rule = "simple"'),
        ("resistor", "guard-band", 'rule = "guard-band"'),
        ("resistor", "optimal, at the adaptive rule's risks", OPTIMAL),
        ("resistor-off-centre-with-systematic", "adaptive, early_reject", "early_reject = true"),
        ("rectangular", "adaptive", ""),
        ("ball-bearing", "guard-band, guard 1.3", 'rule = "guard-band"\nguard = 1.3'),
    ],
    ids=lambda value: value[:20].partition("\n")[0],
)
def test_the_engine_reproduces_the_risks(bench, full, name, rule, keys):
    case, parts = DECISIONS[name], 100_000 if full else 4000

    def lines(table, *names):
        return "\n".join(f"{key} = {table[key]!r}" for key in names if key in table)

    station = bench(f"""
        station.name = "risks"
        instruments.dmm = {{ driver = "visa", resource = "TCPIP::127.0.0.1::5025::SOCKET" }}
        [channels.x]
        instrument = "dmm"
        {lines(case, "noise", "noise_shape", "systematic")}
        [recipes.only.characteristics.x]
        {lines(case, "lower", "upper")}
        {keys}
        [recipes.only.characteristics.x.process]
        {lines(case["process"], "mean", "sd", "shape")}
    """)
    false_accepts, false_rejects, readings = 0, 0, []
    for _ in range(parts):
        verdict = station.inspect()
        good = case.get("lower", -np.inf) <= station.simulator.truth["x"] <= case["upper"]
        false_accepts += verdict.verdict == "accept" and not good
        false_rejects += verdict.verdict != "accept" and good
        readings.append(len(verdict.characteristics[0].raw))
        station.engine.clear("process")
    expected = case[rule]
    print(f"{name}, {rule}: {false_accepts / parts}, {false_rejects / parts}, {np.mean(readings)}")
    assert within_sampling_error(false_accepts, parts, expected["false_accept"])
    assert within_sampling_error(false_rejects, parts, expected["false_reject"])
    assert np.mean(readings) == pytest.approx(expected["mean_readings"], abs=4 * np.std(readings) / parts**0.5 + 0.002)
