"""Exports, the report and replay."""

import csv
import io
import re
from datetime import UTC, datetime
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gaugeline.common.errors import UsageError
from gaugeline.inspection.request import Request
from gaugeline.records.doubt import MarkedVerdict
from gaugeline.records.entry import plain, recast
from gaugeline.records.reader import Selection
from gaugeline.records.verdict import Outcome, Verdict
from gaugeline.reports.export import _CsvWriter, as_dicts
from tests.support.lots import words_of
from tests.support.scripted import in_turn
from tests.support.stations import TWO_POINT, resistor

AWKWARD = ["=1+1", "+SUM(A1)", "-2", "@cmd", "a;=1", 'q",=1', "<script>alert(1)</script>", "Größe µ"]
RUNOUT = """
[channels.runout]
instrument = "dmm"
query = "RUN?"
unit = "µm"
noise = 0.00001
[recipes.a.characteristics.runout]
upper = 0.001
"""


@pytest.fixture
def station(bench):
    """One part an hour, from midnight on 20 March 2030."""
    station = bench(resistor(TWO_POINT + RUNOUT))
    station.wall_step = datetime(2030, 3, 20, tzinfo=UTC).timestamp() - station.clock.wall() + 1
    station.verdicts = []
    for n, part in enumerate([*AWKWARD, *(f"L1-{n}" for n in range(22))]):
        if n == 20:
            station.simulator.inject("dmm", "overload")
        station.verdicts.append(plain(station.inspect(part, r=1500.5 if n == 21 else 1500.0, runout=-0.00002)))
        station.wait(3600)
    return station


def export(cli, station, *flags):
    return cli("export", station.path, "--simulate", *flags)


@pytest.mark.parametrize(
    ("flags", "seqs"),
    [
        ([], range(1, 31)),
        (["--since", "2030-03-20T02:00Z", "--until", "2030-03-20T05:00+01:00"], [3, 4]),
        (["--part", "L1-1"], [10]),
        (["--part", "' OR 1 --"], []),
        (["--lot", "L1-2"], [11, 29, 30]),
        (["--recipe", "b"], []),
    ],
)
def test_filters(cli, station, flags, seqs):
    assert export(cli, station, *flags).rows == [station.verdicts[seq - 1] for seq in seqs]


@pytest.mark.parametrize("semicolons", [False, True])
def test_csv_keeps_its_numbers_and_holds_no_formula(cli, station, semicolons):
    text = export(cli, station, "--format=csv", *["--semicolons"] * semicolons).out
    assert text.startswith("\ufeffseq")
    rows = list(csv.DictReader(io.StringIO(text[1:]), delimiter=";" if semicolons else ","))
    values = [own["value"] for verdict in station.verdicts for own in verdict["characteristics"]]
    assert [float(row["value"].replace(",", ".")) if row["value"] else None for row in rows] == values
    assert ("," in rows[0]["value"]) == semicolons
    assert [row["part"].replace("'", "") for row in rows[:16:2]] == AWKWARD
    # Excel splits on the separator of its own locale.
    for delimiter in ",;":
        for row in csv.reader(io.StringIO(text), delimiter=delimiter):
            assert not [cell for cell in row if re.match(r"[=+@]|-(?!\d[.,]?\d*e|0[.,])", cell)]


@pytest.mark.filterwarnings("ignore:chardet:DeprecationWarning")
def test_aqdefreader_reads_the_dfq_back(cli, station):
    from aqdefreader import DfqFile

    export(cli, station, "--output", "parts.dfq")
    text = Path("parts.dfq").read_bytes().decode("cp1252")
    assert text.startswith("K0100 2\r\n")
    assert all(re.match(r"K\d{4}(/\d)? \S", line) for line in text.split("\r\n")[:-1])
    found = DfqFile(text.splitlines()).get_part(0).get_characteristics()
    for n, (name, lower, upper, unit) in enumerate([("r", "1499.8", "1500.2", "ohm"), ("runout", None, "0.001", "µm")]):
        keys = found[n].get_data_keys()
        assert [found[n].get_data(key) if key in keys else None for key in ("K2002", "K2110", "K2111", "K2142")] == [
            name,
            lower,
            upper,
            unit,
        ]
        values = [verdict["characteristics"][n]["value"] for verdict in station.verdicts]
        assert [float(value.value) for value in found[n].get_measurements()] == [v for v in values if v is not None]
        assert found[n].get_measurements()[1].datetime.isoformat() == "2030-03-20T01:00:01"


def test_the_report_names_what_stood_behind_the_verdicts(cli, station):
    assert cli("report", station.path, "--simulate").status == 0
    page = Path("report.html").read_text("utf-8")
    for words in ("96.6%", "out of tolerance", "overload", "adaptive", "calibration 1–4", "low: 1499.8000", "Cpk"):
        assert words in page
    assert (page.count('"Control chart"'), "noise 0.041 ohm 91% declared" in words_of(page)) == (2, True)
    assert "SIMULATED" in page
    assert not re.search(r"<script|<link|src=|https?:", page)
    assert cli("verify", station.path, "--simulate", "--json").row["head"] in page


def test_a_report_of_one_part_shows_its_raw_readings(cli, station):
    cli("report", station.path, "--simulate", "--part", "L1-13")
    assert format(station.verdicts[21]["characteristics"][0]["raw"][5], ".10g") in Path("report.html").read_text(
        "utf-8"
    )
    assert cli("report", station.path, "--simulate", "--part", "none").status == 2


def test_replay_shows_what_would_change_and_what_cannot_be_told(cli, bench):
    station = bench(resistor(channel="noise = 0.001", rule="early_reject = false"))
    for true in (1500.0, 1500.3, 1502.0):
        station.inspect(r=true)

    def replayed(*flags):
        return [row["replayed"] for row in cli("replay", station.path, "--simulate", "--json", *flags).rows]

    assert replayed() == ["accept", "reject", "reject"]
    assert replayed("--under", "b") == ["accept", "accept", "reject"]
    assert replayed("--rule", "simple", "--readings", 3) == ["undecided", "reject", "reject"]
    assert "1 of 3 verdicts would change" in cli("replay", station.path, "--simulate", "--under", "b").out


def test_replay_holds_the_readings_of_format_1_to_the_bound_on_scatter(cli, scripted, monkeypatch):
    with monkeypatch.context() as format_1:
        format_1.setattr("gaugeline.judging.judges.table.scatter_bounds", lambda *_: [])
        _, station = scripted(in_turn(b"1500.5\n", b"1499.6\n"), channel="noise = 0.0401")
        assert station.engine.inspect().verdict == "accept"
    assert cli("verify", station.path).status == 0
    assert cli("replay", station.path, "--json").row["replayed"] == "fault"


def test_a_dfq_keeps_within_its_format(cli, bench):
    station = bench(resistor(RUNOUT.replace("0.00001", "1e-27").replace("0.001", "1e-20")))
    station.inspect("电" * 60 + "0017", r=1500.0, runout=1.234567891e-23)
    station.simulator.inject("dmm", "overload")
    station.inspect(r=1500.0, runout=1e-23)
    export(cli, station, "--output", "parts.dfq")
    fields = [line.split(b" ", 1) for line in Path("parts.dfq").read_bytes().splitlines()]

    def values_of(key):
        return [value for name, value in fields if name.startswith(key)]

    assert max(map(len, values_of(b"K0001") + values_of(b"K2111"))) <= 22
    assert float(values_of(b"K0001")[1]) == pytest.approx(1.234567891e-23, rel=1e-3, abs=0)
    assert {(len(part), part[-4:]) for part in values_of(b"K0014")} == {(40, b"0017")}
    assert values_of(b"K0002") == [b"0", b"0", b"129"]


def test_a_long_lot_is_whole_in_a_dfq_and_stays_apart_from_its_like(cli, bench):
    station, lots = bench(resistor()), ["2026-11-24-A-0017", "2026-12-24-A-0017"]
    for lot in lots:
        station.engine.inspect(Request(tags={"lot": lot}))
    text = cli("export", station.path, "--simulate", "--format=dfq").out
    assert re.findall("K0009/1 lot (.*)\r", text) == lots
    assert [len(name) for name in set(re.findall("K0006/1 (.*)\r", text))] == [14, 14]


def test_the_dicts_are_the_rows_of_the_csv(cli, station):
    station.engine.inspect(Request("tagged", tags={"lot": "L 1"}))
    rows = list(csv.DictReader(io.StringIO(export(cli, station, "--format=csv").out[1:])))
    dicts = list(as_dicts(station.path, Selection(), simulate=True))
    assert [list(row) for row in dicts] == [list(row) for row in rows]
    for typed, row in zip(dicts[16:], rows[16:], strict=True):  # The first ids are changed for Excel.
        assert typed.pop("raw") == [float(word) for word in row["raw"].strip("[]").split()]
        assert (typed.pop("simulated"), row["simulated"]) == (True, "1")
        assert {key: "" if value is None else str(value) for key, value in typed.items()}.items() <= row.items()
    assert {type(value) for row in dicts for value in row.values()} <= {int, float, str, list, bool, type(None)}
    assert (dicts[0]["part"], dicts[0]["tag lot"], dicts[-1]["tag lot"]) == ("=1+1", None, "L 1")
    with pytest.raises(UsageError, match="no journal yet"):
        as_dicts(station.path, Selection())


@given(st.text(st.characters(exclude_categories=["Cs"], exclude_characters="\0'") | st.sampled_from(',;"\r\n=')))
def test_any_text_comes_back_from_the_csv(text):
    verdict = Verdict(
        station="s", part=text, recipe=None, verdict=Outcome.FAULT, reason=text, characteristics=[], recipe_version=None
    )
    for separator in ",;":
        writer = _CsvWriter([], semicolons=separator == ";")
        lines = io.StringIO(
            writer.header() + writer.rows(verdict, recast(verdict, MarkedVerdict, doubt=text)), newline=""
        )
        (row,) = csv.DictReader(lines, delimiter=separator)
        assert [row[key].replace("'", "") for key in ("part", "reason", "doubt", "raw")] == [text, text, text, "[]"]
