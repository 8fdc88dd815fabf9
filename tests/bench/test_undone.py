"""What is left undone belongs to the instrument, and no station is ready until it is done or given up."""

import hashlib
import json
import os
import shutil
import signal
import sys
from contextlib import closing
from itertools import count
from pathlib import Path

import pytest

import gaugeline
from gaugeline.bench.outputs import ends_of_pulses, latches, with_unknown_rest
from gaugeline.bench.sharing.folders import shared_folder
from gaugeline.journal_audit.verify import verify
from gaugeline.stationfile.actions import Action
from tests.support import PATIENCE, eventually, needs_linux, quick_start
from tests.support.nests import BAD, CHECK, STANDARDS, Nests
from tests.support.stations import Bench

CLOSE, OPEN = "ROUT:CLOS (@101)", "ROUT:OPEN (@101)"


@pytest.fixture
def nests(stack):
    return Nests(stack)


@pytest.fixture
def station(write, stack):
    return lambda name, text: stack.enter_context(closing(Bench(write(text, f"{name}.toml"), simulate=False)))


def rejects(nests, bench):
    """Whether it comes to reject its bad part, with the gate shut. A busy computer may cost a few timeouts first."""
    for _ in range(10):
        verdict = bench.inspect()
        if verdict.verdict != "fault":
            value = verdict.characteristics[0].value
            return (verdict.verdict, value, nests.gate_is_open) == ("reject", pytest.approx(BAD, abs=3), False)
    pytest.fail(verdict.reason)


def lose_the_journal(path):
    for file in path.parent.glob(f"{path.stem}.db*"):
        file.unlink()


@pytest.mark.parametrize("who", ["the other nest", "the same nest, and then the other", "a station that never shares"])
def test_a_relay_is_opened_although_the_killed_stations_journal_is_gone(nests, write, station, who):
    shared = "never" not in who
    path = write(nests.file(1, shared=shared), "a.toml")
    nests.kill_at(CLOSE, "inspect", path)
    lose_the_journal(path)
    if "same" in who:
        station("a", nests.file(1)).engine.maintain()
    assert rejects(nests, station("b", nests.file(2, shared=shared)))


def test_a_station_that_has_long_found_nothing_undone_sees_the_next_kill(nests, write, station, undone_folder):
    other = station("b", nests.file(2))
    assert rejects(nests, other)
    os.utime(undone_folder, (0, 0))
    assert not other.engine.executor.owes_cleanup
    nests.kill_at(CLOSE, "inspect", write(nests.file(1), "a.toml"))
    assert other.engine.executor.owes_cleanup
    assert rejects(nests, other)


def test_the_copy_beside_the_journal_serves_where_the_computers_folder_is_lost(nests, write, station, undone_folder):
    nests.kill_at(CLOSE, "inspect", write(nests.file(1, shared=False), "a.toml"))
    shutil.rmtree(undone_folder)
    station("a", nests.file(1, shared=False))
    assert nests.meter.closed == set()


def test_it_outlasts_a_restart_of_the_computer_and_every_user_can_read_it(nests, write, station, monkeypatch):
    needs_linux("a folder that a restart empties")
    monkeypatch.delenv("GAUGELINE_UNDONE_FOLDER")
    path = write(nests.file(1), "a.toml")
    nests.kill_at(CLOSE, "inspect", path)
    lose_the_journal(path)

    def lists(folder):
        return [file for file in Path(folder, "undone").glob("*.json") if str(path.parent) in file.read_text("utf-8")]

    (in_memory,), (on_disk,) = lists(shared_folder()), lists("/var/tmp/gaugeline")
    assert (on_disk.stat().st_mode & 0o777, on_disk.parent.stat().st_mode & 0o7777) == (0o644, 0o777)
    in_memory.unlink()
    in_memory.with_suffix(".lock").unlink()
    assert rejects(nests, station("b", nests.file(2)))
    assert not on_disk.exists()


@pytest.mark.parametrize("mishap", ["killed", "refused once"])
def test_a_check_part_is_released_by_the_other_nest(nests, write, station, mishap):
    other = station("b", nests.file(2))
    path = write(nests.file(1, CHECK), "a.toml")
    if mishap == "killed":
        nests.kill_at("READ?", "prove", path)
    else:
        nests.meter.on_command = lambda command: (
            command == "READ?" and nests.meter.refuse.update({"ROUT:OPEN (@105)": 1})
        )
        nests.run("prove", path)
        nests.meter.on_command = lambda command: None
    assert 105 in nests.meter.closed
    assert rejects(nests, other)


def test_clearing_alarms_drops_nothing_and_giving_up_is_on_the_record(nests, station, cli):
    first, second = station("a", nests.file(1)), station("b", nests.file(2))
    nests.meter.refuse[OPEN] = 1000
    first.inspect()
    for _ in range(12):
        assert second.inspect().verdict == "fault"
    assert [alarm.kind for alarm in second.engine.clear()] == ["faults"]
    assert "r.after of nest1 did not finish" in second.inspect().reason
    assert "gaugeline give-up" in str(second.engine.blocking_fault())
    second.close()
    assert cli("clear", second.path).status == 1
    refused = cli("give-up", second.path)
    assert (refused.status, "needs a reason" in refused.err) == (2, True)

    nests.meter.closed.clear()
    assert cli("give-up", second.path, "--by", "Kim", "--why", "card replaced", "--json").row["station"] == "nest1"
    (change,) = [row for row in cli("history", second.path, "--json").rows if row["what"] == "clean-up"]
    assert (change["subject"], change["by"], change["why"]) == (
        "recipes.a.characteristics.r.after",
        "Kim",
        "card replaced",
    )
    second.restart()
    assert rejects(nests, second)
    assert verify(second.journal).ok
    first.engine.maintain()
    assert first.engine.blocking_fault() is None


def test_an_engineer_may_give_up_over_http_and_an_operator_may_not(nests, write, daemon):
    full, operator = "f" * 20, "o" * 20
    write(operator, "operator.token")
    http = f'[http]\nlisten = "127.0.0.1:0"\ntoken = "{full}"\noperator_token_file = "operator.token"'
    nests.kill_at(CLOSE, "inspect", write(nests.file(1), "a.toml"))
    nests.meter.refuse[OPEN] = 1000
    running = daemon(write(nests.file(2) + http, "b.toml"))

    def ask(token, method, path, body=None):
        return running.request(method, f"/api/{path}", body, Authorization=f"Bearer {token}")

    status = ask(full, "GET", "status")[1]
    assert (status["state"], [alarm["clearable"] for alarm in status["alarms"]]) == ("blocked", [False])
    signed = {"by": "Kim", "why": "card replaced"}
    assert ask(operator, "POST", "give-up", signed)[0] == 403
    assert ask(full, "POST", "give-up", {"by": "Kim"})[0] == 422
    assert ask(full, "GET", "status")[1]["state"] == "blocked"
    nests.meter.closed.clear()
    (record,) = ask(full, "POST", "give-up", signed)[1]["given_up"]
    assert (record["by"], record["why"], record["instruments"]) == ("Kim", "card replaced", ["dmm"])
    eventually(lambda: ask(full, "GET", "status")[1]["state"] == "ready")


@pytest.mark.parametrize("who", ["the same nest", "the other nest"])
def test_a_gate_is_shut_after_a_kill_in_its_pulse_and_never_opened_again(nests, write, station, who):
    other = station("b", nests.file(2))
    nests.meter.parts[101] = 1000.0
    nests.kill_at("GATE ON", "inspect", write(nests.file(1), "a.toml"))
    if who == "the same nest":
        station("a", nests.file(1))
    else:
        assert other.engine.needs_maintenance()
        assert rejects(nests, other)
    assert nests.gate.commands == ["GATE ON", "GATE OFF"]


def test_a_running_stations_pulse_is_left_alone(nests, station):
    first, second = station("a", nests.file(1)), station("b", nests.file(2))
    nests.meter.parts[101] = 1000.0
    seen = []
    nests.gate.on_command = lambda command: seen.append(second.engine.executor.owes_cleanup)
    assert (first.inspect().verdict, seen) == ("accept", [False, False])


def test_a_refused_end_of_a_pulse_outlasts_the_clearing_of_its_alarm(nests, station):
    bench = station("a", nests.file(1))
    nests.meter.parts[101] = 1000.0
    nests.gate.refuse["GATE OFF"] = 1000
    assert bench.inspect().verdict == "accept"
    bench.engine.clear()
    assert "recipes.a.on_accept did not finish" in bench.inspect().reason
    nests.gate.refuse.clear()
    nests.meter.parts[101] = BAD
    assert rejects(nests, bench)


def test_a_lamp_that_fails_for_every_part_is_owed_once(nests, station):
    bench = station("a", nests.file(1, 'on_fault = ["LAMP ON", "LAMP OFF"]'))
    nests.meter.refuse |= {"LAMP OFF": 1000, CLOSE: 1}
    assert [bench.inspect().verdict for _ in range(3)] == ["fault"] * 3
    assert [undone.name for undone in bench.engine.pool.undone.left()] == ["recipes.a.on_fault"]


def test_two_channels_behind_one_switch_leave_nothing_undone(nests, station):
    second = '[channels.q]\ninstrument = "dmm"\nnoise = 0.05' + STANDARDS.replace("channels.r", "channels.q")
    bench = station("a", nests.file(1, more=STANDARDS + second))
    assert bench.calibrate().accepted
    nests.meter.commands.clear()
    bench.restart()
    assert nests.meter.commands == []


def test_a_pulse_whose_end_is_not_known_waits_for_a_person(nests, write, station, cli):
    actions = '[{ instrument = "gate", send = "ARM" }, { wait = 5 }, { instrument = "gate", send = "PUSH" }]'
    nests.meter.parts[101] = 1000.0
    path = write(nests.file(1, on_accept=actions), "a.toml")
    nests.kill_at("ARM", "inspect", path)
    other = station("b", nests.file(2))
    assert "cannot tell which command puts its outputs to rest" in other.inspect().reason
    assert "Given up" in cli("give-up", path, "--why", "the pusher is back").out
    assert (rejects(nests, other), nests.gate.commands) == (True, ["ARM"])


def test_a_standard_that_was_placed_by_hand_stops_the_other_nest_until_it_is_off(nests, station):
    master = 'calibration = { method = "one-point", standards = [{ name = "m", value = 1000 }] }'
    first, second = station("a", nests.file(1, more=master)), station("b", nests.file(2))

    def place_and_walk_away(prompt):
        nests.meter.closed.add(105)
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        first.calibrate(place_and_walk_away)
    second.engine.clear()
    assert "a standard may still be in place" in second.inspect().reason
    nests.meter.closed.clear()
    first.restart()
    first.engine.clear()
    assert (first.alarms, rejects(nests, second)) == ([], True)


def actions(*written):
    tables = [{"wait": 1} if one == "wait" else {"send": one} if isinstance(one, str) else one for one in written]
    return [Action.model_validate(table if "wait" in table else {"instrument": "io", **table}) for table in tables]


def coil(number, value):
    return {"coil": number, "value": value}


@pytest.mark.parametrize(
    ("on_accept", "on_reject", "rest"),
    [
        ([coil(1, True), "wait", coil(1, False), coil(2, True)], [], [coil(1, False)]),
        ([coil(1, True)], [coil(1, False)], [coil(1, False)]),
        (["GATE ACCEPT"], ["GATE REJECT"], ["GATE REJECT"]),
        (["GATE ON", "GATE OFF"], [], ["GATE OFF"]),
        (["OPEN", "wait", "CLOSE", "PRINT"], [], ["CLOSE"]),
        (["DO1=1", "wait", "DO1=0", "wait", "DO2=1", "wait", "DO2=0"], [], ["DO1=0", "DO2=0"]),
        (["A ON", "wait", "B ON", "wait", "B OFF", "A OFF", "wait"], [], ["B OFF", "A OFF"]),
        (["ROUT:CLOS (@7)", "wait", "ROUT:OPEN (@7)"], [], ["ROUT:OPEN (@7)"]),
        (["TEXT 1", "TEXT 2", "PRINT"], ["PRINT"], []),
        (["BIN 1", "wait", "GO"], [], None),
        (["GATE:PASS", "wait", "GATE:IDLE"], [], None),
    ],
)
def test_only_the_actions_that_put_an_output_to_rest_are_repeated(on_accept, on_reject, rest):
    accepting = actions(*on_accept)
    assert with_unknown_rest(accepting) == ([] if rest is not None else ["io"])
    assert ends_of_pulses(accepting) + latches(actions(*on_reject), [accepting]) == actions(*rest or [])


def test_an_output_that_only_one_class_sets_otherwise_is_a_latch():
    shut = actions(coil(1, False))
    assert latches(shut, [actions(coil(1, True)), shut]) == shut


OPENS, SHUTS = '{ instrument = "gate", send = "GATE ON" }', '{ instrument = "gate", send = "GATE OFF" }'
DIES_AFTER_THE_RECORD = """
import os, sys, gaugeline
from gaugeline.bench.executor import Executor
Executor.run_verdict_actions = lambda *arguments: os._exit(9)
with gaugeline.Station(sys.argv[1]) as station:
    station.inspect()
"""


@pytest.mark.parametrize("shared_gate", [False, True])
@pytest.mark.parametrize("when", ["while it measures", "after the record"])
def test_a_latching_gate_does_not_stay_as_the_part_before_set_it(nests, write, station, when, shared_gate):
    text = nests.file(1, f"on_reject = {SHUTS}", on_accept=OPENS, shared_gate=shared_gate)
    path = write(text, "a.toml")
    nests.meter.parts[101] = 1000.0
    nests.run("inspect", path)
    nests.meter.parts[101] = BAD
    if when == "while it measures":
        nests.kill_at("READ?", "inspect", path)
    else:
        assert quick_start.start([sys.executable, "-c", DIES_AFTER_THE_RECORD, path]).wait(PATIENCE) == 9
    assert nests.gate.commands == ["GATE ON"]
    station("a", text)
    assert nests.gate.commands == ["GATE ON", "GATE OFF"]


def test_a_latching_gate_that_a_fault_leaves_alone_gets_a_warning(nests, write, cli):
    for on_fault, is_warned in (("[]", True), (SHUTS, False)):
        checked = cli("check", write(nests.file(1, f"on_reject = {SHUTS}\non_fault = {on_fault}", on_accept=OPENS)))
        assert ("recipes.a.on_fault" in checked.out + checked.err) is is_warned


@pytest.fixture
def another_users_list(nests, write, undone_folder):
    """Nest 1 is killed with its relay closed. Only root can give a file away, so others make it writable by all."""
    needs_linux("the owners of files")
    nests.kill_at(CLOSE, "inspect", write(nests.file(1), "a.toml"))
    (path,) = undone_folder.glob("*.json")
    os.chown(path, 4711, -1) if os.geteuid() == 0 else path.chmod(0o666)
    return path


def test_another_users_list_blocks_until_its_own_station_has_run_it(nests, station, another_users_list):
    other = station("b", nests.file(2))
    assert "another user wrote it down" in other.inspect().reason
    assert OPEN not in nests.meter.commands
    station("a", nests.file(1))
    assert rejects(nests, other)


def test_another_users_list_cannot_pass_for_the_stations_own(nests, write, station, another_users_list, cli):
    another_users_list.write_text(another_users_list.read_text("utf-8").replace(OPEN, "OUTP ON"), "utf-8")
    path = write(nests.file(1), "a.toml")
    lose_the_journal(path)
    nests.meter.closed.clear()
    assert "Given up" in cli("give-up", path, "--why", "opened by hand").out
    assert rejects(nests, station("a", nests.file(1)))
    assert "OUTP ON" not in nests.meter.commands


def test_a_chosen_folder_that_is_closed_to_others_is_trusted(nests, station, another_users_list):
    another_users_list.chmod(0o644)
    another_users_list.parent.chmod(0o770)
    assert rejects(nests, station("b", nests.file(2)))


def test_a_link_or_a_pipe_is_no_list(nests, station, another_users_list, tmp_path):
    another_users_list.symlink_to(shutil.move(another_users_list, tmp_path / "elsewhere"))
    os.mkfifo(another_users_list.with_name("pipe.json"))
    os.mkfifo(another_users_list.with_name("pipe.lock"))
    assert not station("b", nests.file(2)).engine.executor.owes_cleanup


SCRIPT = """
import signal, sys, gaugeline
if sys.argv[2] == "handles":
    for number in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda number, frame: sys.exit(128 + number))
with gaugeline.Station(sys.argv[1]) as station:
    station.inspect()
"""


@pytest.mark.parametrize(("name", "script"), [("SIGTERM", "dies"), ("SIGHUP", "dies"), ("SIGTERM", "handles")])
def test_a_scripts_source_is_off_once_the_station_is_opened_again(nests, write, name, script):
    needs_linux("signals")
    path = write(nests.file(1, 'before = ["OUTP ON", { wait = 200 }]\nafter = "OUTP OFF"', shared=False))
    process = quick_start.start([sys.executable, "-c", SCRIPT, path, script])
    try:
        eventually(lambda: nests.meter.output)
        process.send_signal(getattr(signal, name))
        process.wait(PATIENCE)
    finally:
        process.kill()
    assert nests.meter.output is (script == "dies")
    with gaugeline.Station(path) as station:
        assert (nests.meter.output, station.alarms) == (False, [])


def test_the_last_releases_file_beside_the_journal_is_honoured(nests, write, station):
    nests.meter.closed.add(101)
    write(json.dumps({"recipes.a.characteristics.r.after": [{"instrument": "dmm", "send": OPEN}]}), "a.db.cleanup")
    bench = station("a", nests.file(1, shared=False))
    bench.restart()
    assert (nests.meter.closed, nests.meter.commands) == (set(), [OPEN])


def test_the_last_releases_file_of_a_shared_port_is_honoured(nests, station):
    nests.meter.closed.add(101)
    address = f"127.0.0.1:{nests.dmm.port}"
    action = {"instrument": "meter", "address": f"{address} ", "keys": {"send": OPEN}}
    old = shared_folder() / f"{hashlib.sha256(address.encode()).hexdigest()[:24]}.cleanup"
    old.write_text(json.dumps({"/plant/a.db: recipes.a.characteristics.r.after": [action]}), "utf-8")
    assert (rejects(nests, station("b", nests.file(2))), old.exists()) == (True, False)


@pytest.mark.parametrize("text", ["", "\0" * 4096, '{"addresses": [', "[]"])
def test_a_list_that_was_never_whole_stops_nobody(nests, station, undone_folder, text):
    undone_folder.mkdir(parents=True)
    (undone_folder / "0123456789abcdef.json").write_text(text, "utf-8")
    assert rejects(nests, station("b", nests.file(2)))


@pytest.mark.soak
@pytest.mark.parametrize("command", ["inspect", "calibrate", "prove"])
def test_a_nest_is_killed_at_every_command(nests, write, station, full, command):
    """The long form also kills at each query for errors, shares the gate, and lets the killed nest go first."""
    text = {"inspect": "", "calibrate": "", "prove": CHECK}[command], STANDARDS if command == "calibrate" else ""
    ways = [(False, False), (False, True), (True, False), (True, True)] if full else [(False, False)]
    for shared_gate, killed_goes_first in ways:
        path = write(nests.file(1, *text, shared_gate=shared_gate), "a.toml")
        other = station("b", nests.file(2, shared_gate=shared_gate))
        left_something = 0
        for place in count(1):

            def is_time(heard, place=place):
                return len([one for one in heard if full or one not in ("SYST:ERR?", "*IDN?", "*CLS")]) == place

            nests.meter.parts[101] = 1000.0
            if not nests.run(command, path, kill=is_time):
                break
            left_something += bool(nests.meter.closed) or nests.gate_is_open
            nests.meter.parts[101] = BAD
            assert killed_goes_first or rejects(nests, other), nests.heard
            with closing(Bench(path, simulate=False)) as again:
                assert rejects(nests, again), nests.heard
            assert rejects(nests, other), nests.heard
        print(f"{command}: {place - 1} kills, of which {left_something} left a relay closed or the gate open")
        assert left_something >= 3
        other.close()
