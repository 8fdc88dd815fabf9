"""The help, the order of results on the terminal, the warnings about a file, and the version."""

import csv
import io
import re
import shutil
from datetime import UTC, datetime, timedelta

import pytest
import typer

import gaugeline
from gaugeline.cli.main import app
from gaugeline.common.version import VERSION
from tests.support import ROOT

STATION = """
[station]
name = "s"
[instruments.dmm]
driver = "visa"
resource = "TCPIP::127.0.0.1::5025::SOCKET"
{instrument}
[channels.r]
instrument = "dmm"
query = "READ?"
noise = 0.01
{channel}
[recipes.a.characteristics]
{recorded}
r = {{ upper = 20, process = {{ mean = 10, sd = 0.1 }} }}
"""
NO_RANGE = "it has one limit and no range"


def station(instrument="", channel="", recorded=""):
    return STATION.format(instrument=instrument, channel=channel, recorded=recorded)


def test_the_help_lists_each_command_once_and_whole_with_the_first_hour_first(cli):
    text = cli("--help").out
    listed = re.findall(r"^  ([a-z][a-z-]+)  +[A-Z]", text, re.MULTILINE)
    assert sorted(listed) == sorted(typer.main.get_command(app).commands)
    first_group = text.partition("Start here:\n")[2].partition("\n\n")[0]
    assert re.findall(r"^  ([a-z-]+)  ", first_group, re.MULTILINE) == listed[:6]
    assert {"setup", "check", "inspect"} <= set(listed[:6])
    assert not re.search(r"\w\.\.\.$", text, re.MULTILINE)


def test_recorded_values_do_not_push_the_judged_one_off_the_line(cli, write):
    recorded = "\n".join(f'only_recorded_{n} = {{ channel = "r", record_only = true }}' for n in range(20))
    out = cli("inspect", write(station(recorded=recorded)), "--simulate").out
    assert re.search(r"ACCEPT  \[simulated\]  r \d", out)
    assert "more" in out


def test_a_command_warns_once_and_check_always(cli, write, tmp_path):
    path = write(station())
    assert cli("inspect", path, "--simulate").err.count(NO_RANGE) == 1
    for command in ("inspect", "read", "clear", "plan", "export"):
        assert NO_RANGE not in cli(command, path.name, "--simulate").err
    assert cli("check", path, "--simulate").err.count(NO_RANGE) == 1
    assert cli("verify", path, "--simulate").status == 0

    write(station(channel="range = [0, 30]"))
    assert cli("inspect", path, "--simulate").err == ""
    write(station())
    assert NO_RANGE in cli("inspect", path, "--simulate").err


def test_a_doubtful_encoding_is_a_warning_like_the_others(cli, tmp_path):
    path = tmp_path / "station.toml"
    path.write_bytes(f"# Сопротивление{station()}".encode("cp1251"))
    said = [cli(command, path, "--simulate").err for command in ("inspect", "read", "check")]
    assert [err.count("line 1: read as Windows-1252") for err in said] == [1, 0, 1]
    assert cli("inspect", path.name, "--simulate").err == ""


def test_the_daemon_warns_at_its_start_also_of_what_was_shown_before(cli, write, daemon):
    path = write(f'{station()}[http]\nlisten = "127.0.0.1:0"')
    assert NO_RANGE in cli("inspect", path, "--simulate").err
    assert daemon(path, "--simulate").log.count(NO_RANGE) == 1


def test_a_python_station_warns_whenever_it_opens(write, capsys):
    path = write(station())
    for _ in range(2):
        with gaugeline.Station(path, simulate=True) as opened:
            opened.inspect()
            opened.inspect()
        assert capsys.readouterr().err.count(NO_RANGE) == 1


@pytest.mark.parametrize(("days", "ending"), [(-2, ", which is past."), (20, "."), (40, None)])
def test_check_says_when_a_date_is_near_or_past(cli, write, days, ending):
    day = datetime.now(UTC).date() + timedelta(days=days)
    standard = f'{{ name = "ten", value = 10, valid_until = {day} }}'
    calibration = f'range = [0, 30]\ncalibration = {{ method = "one-point", standards = [{standard}] }}'
    outcome = cli("check", write(station(f"valid_until = {day}", calibration)), "--offline")
    expected = [
        f"Warning: the certificate of instrument 'dmm' ends on {day}{ending}",
        f"Warning: r: the certificate of standard 'ten' ends on {day}{ending}",
    ]
    assert [line for line in outcome.err.splitlines() if "Warning" in line] == (expected if ending else [])


def test_exports_and_certificates_say_which_release_decided_and_where_that_is_not_known(cli, tmp_path):
    assert cli("--version").out.split() == ["gaugeline", VERSION]
    for name in ("format2.toml", "format2.sim.db"):
        shutil.copy(ROOT / "tests/records/samples" / name, tmp_path)
    assert cli("inspect", "format2.toml", "--simulate", "--recipe", "plain", "--json").row["release"] == VERSION

    def exported(format):
        return cli("export", "format2.toml", "--simulate", "--format", format)

    assert [row.get("release") for row in exported("jsonl").rows][-2:] == [None, VERSION]
    rows = list(csv.DictReader(io.StringIO(exported("csv").out)))
    assert (rows[0]["release"], rows[-1]["release"]) == ("not known", VERSION)
    assert re.search(rf"K1900 Decided by .* not known .* and Gaugeline {VERSION}\r\n", exported("dfq").out)

    def decided_by(command, *flags):
        cli(command, "format2.toml", "--simulate", "-o", "c.html", *flags)
        return re.search("Decided by<dd>(.*?)<", (tmp_path / "c.html").read_text("utf-8"))[1]

    cli("inspect", "format2.toml", "--simulate", "--part", "new")
    old = next(row["part"] for row in rows if row["part"] and row["verdict"] == "accept")
    unknown = "a release of Gaugeline that is not known (before 0.4.0)"
    assert decided_by("report", "--part", "new") == f"Gaugeline {VERSION}"
    assert decided_by("report", "--part", old) == unknown
    assert decided_by("lot") == f"{unknown} and Gaugeline {VERSION}"
