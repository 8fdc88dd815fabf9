"""No certificate claims a part that the history speaks against, and archiving changes no certificate.

The oracle knows only what the engine answered and which marks were made. It shares no code with the certificates.
"""

import random
import re
from collections import Counter
from contextlib import suppress

import pytest

from gaugeline.common.clock import stamp
from gaugeline.common.errors import UsageError
from gaugeline.inspection.request import Request
from gaugeline.records.marking import MarkRequest, record_mark
from gaugeline.records.reader import Selection
from gaugeline.reports.certificate import render_lot_certificate, render_part_certificate
from tests.support.lots import words_of
from tests.support.stations import PROBES, archive_all, mark

STATION = f"""{PROBES}
[recipes.wide]
characteristics.x = {{ lower = 1, upper = 10 }}
[recipes.later]
stop_at_reject = true
characteristics.y = {{ lower = 3, upper = 5 }}
characteristics.gap = {{ formula = "y - earlier(x)", unit = "V", lower = -1, upper = 1 }}
"""
PARTS = ("PA", "PB", "PC", "PD", "PE")
LOTS = ("L1", "L2")


class History:
    def __init__(self):
        self.verdicts = []
        self.marks = {}
        """By number: the kind, the verdict that it names, and how many verdicts there were then."""

    def marked(self, part, kind):
        return [
            (verdict, count) for what, verdict, count in self.marks.values() if (what, verdict.part) == (kind, part)
        ]

    def speaks_against(self, part):
        """Whether the part is scrapped, has no valid accept, or was last rejected on some characteristic."""
        void = [verdict.seq for verdict, _ in self.marked(part, "void")]
        reworked = max([count for _, count in self.marked(part, "rework")], default=0)
        valid = [one for one in self.verdicts if one.part == part and one.seq not in void and one.seq > reworked]
        last = {}
        for verdict in valid:
            for result in verdict.characteristics:
                if result.verdict != "fault":
                    last[verdict.recipe, result.name] = result.verdict
        is_accepted = any(verdict.verdict == "accept" for verdict in valid)
        return bool(self.marked(part, "scrap")) or "reject" in last.values() or not is_accepted

    def is_plainly_good(self, part):
        own = [verdict.verdict for verdict in self.verdicts if verdict.part == part]
        return set(own) == {"accept"} and not any(verdict.part == part for _, verdict, _ in self.marks.values())


def certificates(station):
    """Without what differs from print to print: the day, and the journal's head."""
    found = {}
    for name in (*PARTS, *LOTS):
        with suppress(UsageError):  # The history may have no such part or lot.
            if name in PARTS:
                page = render_part_certificate(station.journal, Selection(part=name))
            else:
                page = render_lot_certificate(station.journal, Selection(lot=name))[1]
            found[name] = re.sub(r"Issued \S+|The journal's head was.*", "", words_of(page))
    return found


def check(history, pages, seen):
    for name, text in pages.items():
        if name in PARTS:
            claimed = [name] if "conforms" in text or " ACCEPTED Statement" in text else []
            if history.is_plainly_good(name) and "NO STATEMENT" not in text:
                assert claimed, text
        else:
            listed = re.search(r"Conforming parts: (.*?)\.", text)
            claimed = [part for part in PARTS if listed and part in listed[1]]
            assert bool(listed) == bool(re.search(r"parts? conform", text)), text
        for part in claimed:
            assert not history.speaks_against(part), (part, text)
        seen["claimed"] += len(claimed)
        seen.update(re.findall("REJECTED|SCRAPPED|BY CONCESSION|NO VERDICT|NO STATEMENT|as void|is a reject", text))


def make_a_mark(station, history, rng):
    with suppress(UsageError):  # Many marks make no sense, such as a concession on an accept.
        if history.marks and rng.random() < 0.2:
            number = rng.choice(list(history.marks))
            record_mark(station.journal, MarkRequest(withdraw=number, why="a slip"))
            del history.marks[number]
            return
        verdict = rng.choice(history.verdicts[-6:])
        kind = rng.choices(["void", "concession", "rework", "scrap", "note"], [4, 9, 2, 1, 1])[0]
        made = mark(station, kind, seq=verdict.seq)
        history.marks.setdefault(made.seq, (kind, verdict, len(history.verdicts)))


def archive_and_compare(station, history, archives, rng, seen):
    before = certificates(station)
    archives.append(archive_all(station, stamp(station.clock.wall() - rng.choice([-1e6, 0, 300]))))
    assert certificates(station) == before
    check(history, before, seen)
    hidden = rng.choice(archives)
    if hidden.exists():
        hidden.rename(hidden.with_suffix(".away"))
        without = certificates(station)
        hidden.with_suffix(".away").rename(hidden)
        for name, text in without.items():
            assert text == before[name] or ("NO STATEMENT" in text and hidden.name in text)
        check(history, without, seen)


def run_a_history(bench, seed, seen):
    rng = random.Random(seed)
    station, history, archives = bench(STATION, name=f"station{seed}.toml"), History(), []
    for _ in range(24):
        station.wait(60)
        event = rng.random()
        if event < 0.12:
            station.simulator.inject("second", "overload")
        elif event < 0.18:
            station.wall_step += rng.choice([-7200, 7200])
        elif event < 0.22:
            station.path.write_text(STATION.replace("upper = 5", f"upper = {rng.choice([5, 9.5])}"), "utf-8")
            station.restart()
        station.engine.clear()
        station.simulator.upcoming = {name: rng.choices([4.0, 9.0], [6, 1])[0] + rng.gauss(0, 0.1) for name in "xy"}
        recipe = rng.choices(["a", "wide", "later"], [4, 2, 1])[0]
        history.verdicts.append(
            station.engine.inspect(Request(rng.choice(PARTS), recipe, tags={"lot": rng.choice(LOTS)}))
        )
        if rng.random() < 0.3:
            make_a_mark(station, history, rng)
        if rng.random() < 0.1:
            archive_and_compare(station, history, archives, rng, seen)
    check(history, certificates(station), seen)
    station.close()


@pytest.mark.fuzz
def test_no_certificate_claims_too_much_and_archiving_changes_none(bench, full, monkeypatch):
    # Otherwise so short a history would stay in the journal whole.
    monkeypatch.setattr("gaugeline.journal_audit.archive._LAST_VERDICTS", 1)
    seen = Counter()
    for seed in range(40 if full else 8):
        run_a_history(bench, seed, seen)
    assert len(seen) == 8 and seen["claimed"] > 50, seen
