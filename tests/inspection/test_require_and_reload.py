"""A part comes with what its recipe requires, and a reload shows what it changes."""

import signal
import sys

from gaugeline.stationfile.loader import load
from tests.support import eventually, patient
from tests.support.daemon import Plc
from tests.support.stations import SERVED, resistor

SECOND = '[recipes.a.characteristics.again]\nchannel = "r"\nlower = 1499.0\n'


def test_a_terminal_is_told_what_is_missing(write, cli):
    path = write(resistor(recipe='require = ["Part", "lot"]'))
    refused = cli("inspect", path, "--simulate", "--tag", "lot= ", "--json")
    assert (refused.status, refused.row["fault"], refused.row["characteristics"][0]["raw"]) == (3, "required", [])
    assert "requires the part's id and the tag lot" in refused.row["reason"]
    assert "--part ID --tag lot=VALUE" in refused.row["reason"]
    measured = cli("inspect", path, "--simulate", "--part", "A", "--tag", "LOT=L7", "--json").row
    assert measured["verdict"] != "fault"


def test_a_plc_gets_a_fault_code_until_the_id_and_the_kept_tag_are_there(daemon, write, stack):
    text = resistor(SERVED, recipe='require = ["part", "lot"]').replace("[station]", '[station]\ntags = ["lot"]')
    running = daemon(write(patient(text)), "--simulate")
    plc = Plc(running.plc_port)
    stack.callback(plc.close)
    assert plc.inspect(1, "A")[2] == 26
    running.ok("PUT", "/api/tags", {"tags": {"lot": "L7"}})
    assert [plc.inspect(2)[2], plc.inspect(3, "A")[2]] == [26, 0]


def test_a_recipe_table_can_require(write):
    write('recipe,characteristic,lower,upper,require\nc,r,1,2,"part, lot"\n', "recipes.csv")
    file = load(write(resistor().replace("[station]", '[station]\nrecipe_table = "recipes.csv"')))
    assert file.recipes["c"].require == ["part", "lot"]


def test_a_lost_characteristic_is_shown_before_the_reload(daemon, write, cli):
    path = write(patient(resistor(SERVED + SECOND)))
    running = daemon(path, "--simulate")
    running.inspect()
    assert running.ok("POST", "/api/reload/preview")["changes"] == []
    assert "Changed" not in cli("check", path, "--simulate", "--offline").out

    write(patient(resistor(SERVED)))
    lost = "a/again is LOST: it is no longer checked"
    preview = running.ok("POST", "/api/reload/preview")
    assert preview["changes"][0]["text"] == lost
    assert lost in cli("check", path, "--simulate", "--offline").out
    write(patient(resistor(SERVED).replace("upper = 1501.0", "upper = 1502.0")))
    status, refusal = running.request("POST", "/api/reload", {"digest": preview["digest"]})
    assert (status, "edited again" in refusal["detail"]) == (422, True)
    assert len(running.inspect()["characteristics"]) == 2

    if sys.platform == "win32":
        running.ok("POST", "/api/reload")
    else:
        running.process.send_signal(signal.SIGHUP)
    eventually(lambda: running.events("reloaded"))
    logged = [event["change"] for event in running.events("reload changes")]
    assert {lost, "limits of b/r: upper from 1501.0 to 1502.0"} <= set(logged)
    assert len(running.inspect()["characteristics"]) == 1
