"""What HTTP tells the quality engineer: who changed what, which parts are in doubt, and how many are bad."""

import pytest
from prometheus_client.parser import text_string_to_metric_families

from gaugeline.records.calibration import Calibration
from gaugeline.records.reader import Reader
from gaugeline.stationfile.loader import load
from tests.support import eventually, patient
from tests.support.stations import BY_HAND, PROCESS, SERVED, resistor

GOOD = "[simulation.channels.r]\nvalue = 1500.0\n"


def metrics(running):
    families = text_string_to_metric_families(running.ok("GET", "/metrics"))
    return {(sample.name, *sample.labels.values()): sample.value for family in families for sample in family.samples}


def history(cli, path):
    changes = cli("history", path, "--simulate", "--json").rows
    return [(change["what"], change.get("by"), change.get("why") or "") for change in changes]


def test_a_stuck_sensor_puts_served_verdicts_in_doubt_and_its_clearing_is_signed(daemon, write, cli):
    running = daemon(path := write(patient(resistor(SERVED + GOOD))), "--simulate")
    before = [running.inspect("before") for _ in range(3)]
    running.disturb("fault", instrument="dmm", fault="stuck")
    during = running.inspect("during")
    eventually(lambda: running.inspect().get("fault") == "stuck")

    assert (during["verdict"], "doubt" in during) == ("accept", False)
    assert running.ok("GET", "/api/verdicts?part=during") == [during | {"doubt": "r was stuck"}]
    served = running.ok("GET", "/api/verdicts")
    assert (served[0], served[3]["doubt"]) == (before[0], "r was stuck")
    assert metrics(running)["gaugeline_alarms_of_kind", "stuck"] == 1

    assert running.request("POST", "/api/alarms/clear", {"by": "x" * 65})[0] == 422
    assert running.status()["alarms"]
    running.ok("POST", "/api/alarms/clear", {"by": "Müller", "why": "cable replaced"})
    assert running.ok("GET", "/api/verdicts?part=during")[0]["doubt"] == "r was stuck"
    assert ("alarm", "Müller", "cable replaced") in history(cli, path)


def test_a_change_of_limits_names_whoever_reloaded_or_started_the_station(daemon, write, cli):
    def widen(upper):
        return write(resistor(SERVED + GOOD).replace("upper = 1500.2", f"upper = {upper}"))

    running = daemon(path := widen(1500.2), "--simulate")
    running.inspect()
    for upper, body in [(1500.3, {"by": "Ana", "why": "drawing rev. C"}), (1500.4, None), (1500.5, {"by": " "})]:
        widen(upper)
        running.ok("POST", "/api/reload", body)
    assert running.stop() == 0
    daemon(widen(1500.6), "--simulate", "--by", "Ben", "--why", "trial")
    assert history(cli, path) == [
        ("limits", "Ana", "drawing rev. C"),
        ("limits", "HTTP client 127.0.0.1", ""),
        ("limits", "HTTP client 127.0.0.1", ""),
        ("limits", "Ben", "trial"),
    ]


def test_a_calibration_in_steps_belongs_to_whoever_started_it(daemon, write):
    running = daemon(path := write(patient(resistor(SERVED + BY_HAND + GOOD))), "--simulate")
    progress = running.ok("POST", "/api/calibrate", {"by": "Ana", "why": "new masters"})
    while progress["prompt"]:
        progress = running.ok("POST", "/api/calibrate/continue")
    with Reader(load(path).journal_path(simulated=True)) as journal:
        calibration = journal.get(Calibration, 1)
    assert (calibration.by, calibration.why) == ("Ana", "new masters")


def test_the_status_estimates_the_bad_parts_as_the_lot_command_does(daemon, write, cli):
    running = daemon(path := write(patient(resistor(SERVED + "[simulation.channels.r]\n" + PROCESS))), "--simulate")
    assert running.status()["risk"] is None
    accepted = sum(running.inspect()["verdict"] == "accept" for _ in range(150))
    risk = eventually(lambda: (found := running.status()["risk"]) and found["parts"] == 150 and found)
    lot = cli("lot", path, "--simulate", "--json").row
    assert (risk["accepted"], risk["at_most_bad"]) == (accepted, lot["at_most_bad"])
    assert 0 < risk["expected_bad"] == pytest.approx(lot["expected_bad"])
    assert metrics(running)["gaugeline_recent_expected_bad",] == risk["expected_bad"]

    eventually(lambda: running.inspect()["verdict"] == "accept")
    running.disturb("fault", instrument="dmm", fault="stuck")
    eventually(lambda: running.inspect().get("fault") == "stuck")
    served = [verdict for verdict in running.ok("GET", "/api/verdicts?limit=1000") if verdict["verdict"] != "fault"]
    trusted = sum(verdict["verdict"] == "accept" and "doubt" not in verdict for verdict in served)
    eventually(lambda: running.status()["risk"].items() >= {"parts": len(served), "accepted": trusted}.items())

    running.ok("PUT", "/api/recipe", {"name": "b"})
    assert running.status()["risk"] is None
