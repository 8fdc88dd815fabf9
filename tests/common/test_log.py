"""The log on a terminal and in a pipe."""

import io
import json
import logging
import re
import sys

import structlog

from gaugeline.common.log import log, only_warnings_for_a_person


class Terminal(io.StringIO):
    def isatty(self):
        return True


def test_a_terminal_gets_plain_lines_that_cannot_steer_it(monkeypatch):
    monkeypatch.setattr(sys, "stderr", Terminal())
    log("info", "started", page="http://127.0.0.1:8080/", plc=None)
    log("warning", "fault", reply="5 Ω\x1b[2J\n")
    log("error", "crash", exc_info=ValueError("the cause"))
    assert re.sub(r"\d\d:\d\d:\d\d ", "", sys.stderr.getvalue()).splitlines() == [
        "started (page: http://127.0.0.1:8080/)",
        r"warning: fault (reply: 5 Ω\x1b[2J\n)",
        "error: crash",
        "ValueError: the cause",
    ]


def test_a_pipe_gets_json_and_the_programs_own_logging_is_left_alone(capsys):
    handlers = list(logging.root.handlers)
    log("warning", "fault", plc=None)
    entry = json.loads(capsys.readouterr().err)
    assert entry == {"event": "fault", "level": "warning", "plc": None, "timestamp": entry["timestamp"]}
    assert (logging.root.handlers, structlog.is_configured()) == (handlers, False)


def test_a_notebook_gets_plain_lines(capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "ipykernel", object())
    log("warning", "fault")
    assert capsys.readouterr().err[9:] == "warning: fault\n"


def test_the_demo_can_ask_for_plain_warnings_in_a_pipe(capsys):
    with only_warnings_for_a_person():
        log("info", "started")
        log("warning", "fault")
    log("info", "stopped")
    plain, afterwards = capsys.readouterr().err.splitlines()
    assert (plain[9:], json.loads(afterwards)["event"]) == ("warning: fault", "stopped")


def test_a_missing_or_closed_log_stops_nothing(monkeypatch):
    closed = io.StringIO()
    closed.close()
    for stream in (None, closed):
        monkeypatch.setattr(sys, "stderr", stream)
        assert log("error", "fault") is None
