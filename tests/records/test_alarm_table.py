"""The table of alarms, against the manual and against what a station does."""

import re

import pytest

from gaugeline.daemon.status import take_snapshot
from gaugeline.records.alarm_table import ALARM_TABLE, AlarmKind, Blocks, Doubts
from tests.support import manual_page
from tests.support.stations import TWO_POINT, resistor


def test_the_manual_has_the_same_table():
    section = manual_page("alarms.md").split("## The alarms")[1].split("\n## ")[0]
    rows = re.findall(r"^\| `(\w+)` \| (.*?) \| (.*?) \| (.*?) \|", section, re.MULTILINE)[1:]
    assert rows == [
        (kind, row.blocks.value, row.cleared_by.value, row.doubts.value) for kind, row in ALARM_TABLE.items()
    ]


@pytest.mark.parametrize("kind", AlarmKind)
def test_each_kind_has_a_whole_row(kind):
    row = ALARM_TABLE[kind]
    assert (row.fault is None) == (row.blocks in (Blocks.NOTHING, Blocks.CALIBRATION))
    # The calibration, not the alarm, names the parts of a moved gauge.
    names_parts = row.doubts not in (Doubts.NOTHING, Doubts.PERIOD)
    assert names_parts == (row.doubt_reason != ALARM_TABLE[AlarmKind.FORK].doubt_reason)


def test_a_station_blocks_and_clears_as_the_table_says(bench):
    station, faults, kept = bench(resistor()), {}, set()
    for kind in AlarmKind:
        station.engine.alarms.raise_alarm(kind, "r", "a test")
        if fault := station.inspect(r=1500).fault:
            faults[kind] = fault
        station.engine.clear()
        kept.update(station.alarms)
        station.engine.alarms.end(kind, "r")
    assert faults == {"stuck": "stuck", "action": "action", "standard": "calibration", "check": "check"}
    assert kept == {"calibration", "member", "forwarding"}


def test_an_alarm_on_another_channel_blocks_nothing(bench):
    station = bench(resistor())
    station.engine.alarms.raise_alarm(AlarmKind.STUCK, "other", "a test")
    assert station.inspect(r=1500).verdict == "accept"


def test_the_status_says_which_alarm_explains_the_block(bench):
    station = bench(resistor(TWO_POINT))

    def explaining():
        return [alarm.kind for alarm in take_snapshot(station.engine, None).alarms if alarm.explains_block]

    station.engine.alarms.raise_alarm(AlarmKind.NOISE, "r", "r is noisy")
    station.gauge().stuck = True
    assert station.inspect().fault == "calibration"
    assert explaining() == ["calibration"]
    station.engine.alarms.raise_alarm(AlarmKind.ACTION, "test", "gate 1 jammed")
    assert explaining() == ["action"]
