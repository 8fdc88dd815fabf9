"""Verifies a journal: the hash chain, and every verdict decided again from its raw readings."""

import math
from collections import Counter
from collections.abc import Callable
from functools import lru_cache

from gaugeline.common.errors import JournalError
from gaugeline.judging.inputs import DecisionInputs
from gaugeline.judging.judge import TableJudge, judge_for, recorded_judges
from gaugeline.quality.recovery import Agreement
from gaugeline.records.entry import Fields
from gaugeline.records.fault import Code, Fault
from gaugeline.records.format import GENESIS, Row
from gaugeline.records.kinds import KINDS
from gaugeline.records.reader import Reader
from gaugeline.records.recipe import LimitTable, RecipeVersion
from gaugeline.records.verdict import Outcome, Verdict, grade_of, overall


class Culprit(Fields, frozen=True):
    id: int
    kind: str
    seq: int


class Verification(Fields, frozen=True, kw_only=True):
    ok: bool
    records: int
    verdicts: int
    head: str
    problem: str | None
    record: Culprit | None
    database: Agreement | None = None


class _Disagreement(Exception):
    pass


def _expect(condition: object, problem: str) -> None:
    if not condition:
        raise _Disagreement(problem)


def verify(
    journal: Reader, known_head: str | None = None, progress: Callable[[int], None] = lambda id: None
) -> Verification:
    """`known_head` is a head hash kept from an earlier run, which the chain must still pass through."""
    auditor, counts = _Auditor(journal), Counter[str]()
    previous, position, problem, culprit = GENESIS, 0, None, None
    try:
        head = journal.head()
        for record in journal.scan(head.id if head else 0):
            culprit = record
            _expect(record.id == position + 1, f"record {position + 1} before it is missing")
            _expect(record.follows(previous), "its hash does not match, so it or the one before was changed")
            _expect(record.seq == counts[record.kind] + 1, f"{record.kind} {counts[record.kind] + 1} is missing")
            auditor.check(record)
            previous, position, counts[record.kind], culprit = record.hash, record.id, record.seq, None
            if previous.hex() == known_head:
                known_head = None
            if position % 1000 == 0:
                progress(position)
        _expect(known_head is None, "the chain does not pass through the given head; it was cut or rewritten")
        _expect((damage := journal.check_pages()) is None, f"the file is damaged: {damage}")
    except (_Disagreement, JournalError, Fault) as error:
        problem = str(error)
    except (LookupError, TypeError, ValueError, ArithmeticError, AssertionError) as error:
        problem = f"it does not hold what such a record should ({error!r:.80})"
    return Verification(
        ok=problem is None,
        records=position,
        verdicts=counts["verdict"],
        head=previous.hex(),
        problem=f"{culprit}: {problem}" if culprit else problem,
        record=Culprit(culprit.id, culprit.kind, culprit.seq) if culprit else None,
    )


class _Auditor:
    def __init__(self, journal: Reader) -> None:
        self._journal, self._table = journal, recorded_judges(journal)
        self._declared = lru_cache(maxsize=256)(lambda seq: journal.get(RecipeVersion, seq).recipe["characteristics"])

    def check(self, row: Row) -> None:
        _expect(row.kind in KINDS, "it is of no known kind")
        entry = self._journal.decode(KINDS[row.kind], row)
        _expect((entry.seq, entry.time, entry.key) == (row.seq, row.time, row.key), "it differs from its index")
        if isinstance(entry, LimitTable):
            self._check_table(entry)
        elif isinstance(entry, Verdict):
            self._check_verdict(entry)

    def _check_table(self, table: LimitTable) -> None:
        basis = DecisionInputs.recalled(table.basis, self._journal)
        declared = self._declared(table.recipe_version)[basis.name]
        found = {key: getattr(basis, key) for key in ("lower", "upper", "expect", "classes")}
        _expect(
            found == {key: declared.get(key) if declared.get(key) != {} else None for key in found},
            "it differs from its recipe",
        )
        _expect(
            basis.rule.name == declared.get("rule", "adaptive") or basis.expect is not None,
            "it differs from its recipe",
        )
        if basis.derivation:
            version = self._journal.get(RecipeVersion, table.recipe_version)
            constants = {"pi": math.pi} | version.recipe.get("constants", {})
            same = all(
                version.channels[name].get("formula") == link.formula
                for name, link in basis.derivation.channels.items()
                if not version.channels[name].get("instrument")
            )
            _expect(same and basis.derivation.constants.items() <= constants.items(), "it differs from its recipe")
        _expect(not basis.calibration or basis.calibration.accepted, "it rests on a refused calibration")
        judge = judge_for(basis)
        if not isinstance(judge, TableJudge):
            return
        # A search ends a hair's breadth away on another machine or library version.
        searched = basis.rule.name == "optimal" or basis.rule.accept_at_limit
        slack = (0.05 if searched else 1e-3) * judge.case.uncertainty.combined(1, judge.tolerance.middle)
        bounds = zip(judge.scatter, table.scatter or judge.scatter, strict=True)  # Format 1 had none.
        _expect(all(math.isclose(*pair, rel_tol=1e-6) for pair in bounds), "its noise gives other bounds on scatter")
        fresh = judge.table.rows()
        _expect(len(fresh) == len(table.stages or ()), "its rule gives another number of stages")
        for ours, theirs in zip(fresh, table.stages or (), strict=True):
            for key in ("accept", "keep"):
                pairs = zip(getattr(ours, key) or ("no", "no"), getattr(theirs, key) or ("no", "no"), strict=True)
                same = all(a == b or (type(a) is type(b) is float and abs(a - b) <= slack) for a, b in pairs)
                _expect(same, f"its rule gives other limits for reading {ours.reading}")

    def _check_verdict(self, verdict: Verdict) -> None:
        results = verdict.characteristics
        if verdict.verdict is not Outcome.FAULT:
            word = overall(own.verdict for own in results)
            _expect(word == verdict.verdict, f"it says {verdict.verdict}, but its characteristics give {word}")
            declared = self._declared(verdict.recipe_version)
            classes = {name: keys["classes"] for name, keys in declared.items() if keys.get("classes")}
            _expect(
                verdict.grade == (grade_of(results, classes) if word is Outcome.ACCEPT else None), "its class is wrong"
            )
        for own in (own for own in results if own.fault in (None, Code.SCATTER)):
            (table, judge), raw, name = self._table(own.table), own.raw, own.name
            _expect(table.recipe_version == verdict.recipe_version, f"{name} used another recipe's table")
            names = list(self._declared(table.recipe_version))
            names = names if verdict.verdict is Outcome.ACCEPT else names[: len(results)]  # It may stop early.
            judge, following = judge.recalling(own)
            same = following is raw or all(
                math.isclose(*pair, rel_tol=1e-9, abs_tol=1e-6 * (own.uncertainty or 0))
                for pair in zip(raw, following, strict=True)
            )
            _expect(same, f"{name} does not follow from its inputs")
            if isinstance(table.basis.expect, str):
                _expect(raw == [own.text == table.basis.expect], f"{name} does not follow from its text")
            _expect([other.name for other in results] == names, "it lacks a characteristic of its recipe")
            early = next((n for n in range(1, len(raw)) if judge.decide(raw[:n])), None)
            _expect(early is None, f"{name} was already decided after {early} readings")
            if (again := judge.decide(raw)) is None:
                raise _Disagreement(f"{name} says {own.verdict}; its readings give no verdict yet")
            _expect(
                again.verdict == own.verdict,
                f"{name} says {own.verdict}; its readings give {again.verdict}",
            )
            for key in (
                "name",
                "value",
                "uncertainty",
                "conformance",
                "unit",
                "lower",
                "upper",
                "calibration",
                "grade",
            ):
                ours, theirs = getattr(again, key), getattr(own, key)
                slack = 1e-6 if key == "conformance" else 1e-6 * (again.uncertainty or 0)
                if ours != theirs and not (
                    type(ours) is float and math.isclose(ours, theirs, rel_tol=1e-12, abs_tol=slack)
                ):
                    raise _Disagreement(f"{name} has the {key} {theirs}; its readings give {ours}")
