"""Works out each table and each verdict of a journal again, and compares them with their records."""

import math
from dataclasses import dataclass
from functools import lru_cache
from operator import attrgetter
from typing import Any

from gaugeline.common.clock import seconds_at
from gaugeline.decision.agreement import scatter_bounds
from gaugeline.decision.rule import resolve
from gaugeline.decision.table import StageLimits
from gaugeline.judging.error_terms import combined, of_an_earlier_test
from gaugeline.judging.inputs import DecisionInputs
from gaugeline.judging.judge import FormulaJudge, Judge, TableJudge, judge_for, recorded_judges
from gaugeline.judging.judges.mean import MeanJudge
from gaugeline.records.doubt_index import result_named_by
from gaugeline.records.fault import Code
from gaugeline.records.format import Row
from gaugeline.records.kinds import KINDS
from gaugeline.records.reader import Reader
from gaugeline.records.recipe import LimitTable, RecipeVersion
from gaugeline.records.verdict import Outcome, Result, ResultSource, Verdict, grade_of, overall

_COMPARED = ("name", "value", "uncertainty", "conformance", "unit", "lower", "upper", "calibration", "grade")
_compared_fields = attrgetter(*_COMPARED)
_CLOCK_SLACK = 1 / 60
"""In hours. A time service may set the clock while a part is measured."""


class Disagreement(Exception):
    """A record does not follow from what it rests on."""


@dataclass(frozen=True)
class _Recipe:
    """What the checks need from one version of a recipe."""

    version: RecipeVersion
    characteristics: dict[str, dict[str, Any]]
    names: list[str]
    classes: dict[str, dict[str, list[float]]]


class Rechecker:
    """Checks the content of records, which must come in the journal's order."""

    def __init__(self, journal: Reader) -> None:
        self._journal = journal
        self._judge_of = recorded_judges(journal)
        self._id = 0
        """Of the record that is being checked."""
        self._previous_time = ""
        """Of the last verdict that was checked."""
        self._recipe = lru_cache(maxsize=256)(self._read_recipe)

    def _read_recipe(self, seq: int) -> _Recipe:
        version = self._journal.get(RecipeVersion, seq)
        characteristics = version.recipe["characteristics"]
        classes = {name: keys["classes"] for name, keys in characteristics.items() if keys.get("classes")}
        return _Recipe(version, characteristics, list(characteristics), classes)

    def check(self, row: Row) -> None:
        """Raises Disagreement."""
        if row.kind not in KINDS:
            raise Disagreement("it is of no known kind")
        entry = self._journal.decode(KINDS[row.kind], row)
        if entry.seq != row.seq or entry.time != row.time or entry.key != row.key:
            raise Disagreement("it differs from its index")
        if isinstance(entry, Verdict):
            self._id = row.id
            self._check_verdict(entry)
            self._previous_time = entry.time
        elif isinstance(entry, LimitTable):
            self._check_table(entry)

    # Tables

    def _check_table(self, table: LimitTable) -> None:
        inputs = DecisionInputs.recalled(table.basis, self._journal)
        if not _follows_the_recipe(inputs, self._recipe(table.recipe_version)):
            raise Disagreement("it differs from its recipe")
        if inputs.calibration and not inputs.calibration.accepted:
            raise Disagreement("it rests on a refused calibration")
        judge = judge_for(inputs)
        if isinstance(judge, MeanJudge):
            _check_scatter(table, judge)
        if isinstance(judge, TableJudge):
            _check_limits(table, judge)
        if isinstance(judge, FormulaJudge):
            _check_applied_rule(table, judge)

    # Verdicts

    def _check_verdict(self, verdict: Verdict) -> None:
        results = verdict.characteristics
        if verdict.verdict is not Outcome.FAULT:
            self._check_the_whole(verdict)
        for result in results:
            # Other faults come from the instruments, and no readings can show those.
            if result.fault is None or result.fault is Code.SCATTER:
                self._check_result(verdict, result)

    def _check_the_whole(self, verdict: Verdict) -> None:
        results = verdict.characteristics
        outcome = overall([result.verdict for result in results])
        if outcome is not verdict.verdict:
            raise Disagreement(f"it says {verdict.verdict}, but its characteristics give {outcome}")
        classes = self._recipe(verdict.recipe_version).classes
        grade = grade_of(results, classes) if classes and outcome is Outcome.ACCEPT else None
        if verdict.grade != grade:
            raise Disagreement("its class is wrong")

    def _check_result(self, verdict: Verdict, result: Result) -> None:
        table, judge = self._judge_of(result.table)
        if table.recipe_version != verdict.recipe_version:
            raise Disagreement(f"{result.name} used another recipe's table")
        for source in result.sources or ():
            problem = self._check_source(verdict, source)
            if problem:
                raise Disagreement(f"{result.name} does not rest on {source.name}: {problem}")
        judge, readings = judge.recalling(result)
        if readings is not result.raw:
            _check_inputs(result, readings)
        expect = table.basis.expect
        if isinstance(expect, str) and result.raw != [result.text == expect]:
            raise Disagreement(f"{result.name} does not follow from its text")
        found = [other.name for other in verdict.characteristics]
        names = self._recipe(table.recipe_version).names
        # The station may stop early at a reject or a fault.
        if found != names and (verdict.verdict is Outcome.ACCEPT or found != names[: len(found)]):
            raise Disagreement("it lacks a characteristic of its recipe")
        _check_decision(result, judge)

    def _check_source(self, verdict: Verdict, source: ResultSource) -> str | None:
        """Say why a formula's source is not the very result that it names, or give None."""
        holder = self._last_earlier_test(verdict, source) if source.seq else verdict
        if holder is None or (source.seq and holder.seq != source.seq):
            return f"verdict {source.seq} is not the last earlier test of this part"
        named = result_named_by(source, holder)
        if named is None or named.value is None:
            return "there is no such result"
        if source.seq and holder.verdict is Outcome.FAULT:
            return f"verdict {source.seq} is a fault"
        if source.name.startswith("hours_since("):
            return self._check_hours(source.value, holder.time, verdict.time)
        if source.value != named.value:
            return f"it used {source.value}, but that result is {named.value}"
        errors = self._judge_of(named.table)[1].errors(named)
        if source.seq:
            errors = of_an_earlier_test(errors, source.seq)
        same_uncertainty = named.uncertainty in (None, source.uncertainty)
        if not (same_uncertainty and math.isclose(combined(source.errors or ()), combined(errors), rel_tol=1e-6)):
            return "it used another uncertainty than that result has"
        return None

    def _last_earlier_test(self, verdict: Verdict, source: ResultSource) -> Verdict | None:
        for earlier in self._journal.verdicts_of(verdict.part or "", before_id=self._id):
            if earlier.recipe != verdict.recipe and result_named_by(source, earlier):
                return earlier
        return None

    def _check_hours(self, hours: float, start: str, end: str) -> str | None:
        """The hours were taken at some moment between the verdict before and the one that ends at `end`."""
        most = _hours_between(start, end)
        clock_ran_on = start <= self._previous_time <= end
        least = _hours_between(start, self._previous_time) if clock_ran_on else 0.0
        if least - _CLOCK_SLACK <= hours <= most + _CLOCK_SLACK:
            return None
        return f"it used {hours:g} hours, but {most:g} had passed"


def _hours_between(start: str, end: str) -> float:
    return (seconds_at(end) - seconds_at(start)) / 3600


def _follows_the_recipe(inputs: DecisionInputs, recipe: _Recipe) -> bool:
    declared = recipe.characteristics[inputs.name]
    same_limits = (
        inputs.lower == declared.get("lower")
        and inputs.upper == declared.get("upper")
        and inputs.expect == declared.get("expect")
        and inputs.classes == (declared.get("classes") or None)
    )
    rule = "record" if declared.get("record_only") else declared.get("rule", "adaptive")
    if not same_limits or (inputs.expect is None and inputs.rule.name != rule):
        return False
    constants: dict[str, float] = {"pi": math.pi} | recipe.version.recipe.get("constants", {})
    formula = inputs.results
    if (formula.declared if formula else None) != declared.get("formula"):
        return False
    if formula and not formula.constants.items() <= constants.items():
        return False
    if not inputs.derivation:
        return True
    for name, link in inputs.derivation.channels.items():
        channel = recipe.version.channels[name]
        if not channel.get("instrument") and channel.get("formula") != link.formula:
            return False
    return inputs.derivation.constants.items() <= constants.items()


def _check_limits(table: LimitTable, judge: TableJudge) -> None:
    rule = table.basis.rule
    # A search ends at a slightly different place on another machine, or with another version of a library.
    was_searched = rule.name == "optimal" or rule.accept_at_limit
    uncertainty = judge.case.uncertainty.combined(1, judge.tolerance.middle)
    slack = (0.05 if was_searched else 1e-3) * uncertainty
    _compare_stages(judge.table.rows(), table.stages or [], slack)
    _compare_stages(judge.fresh.rows() if judge.fresh else [], table.fresh or [], slack)


def _check_scatter(table: LimitTable, judge: MeanJudge) -> None:
    """Format 1 had no bounds on scatter, and format 2 had none for an audit."""
    pairs: list[tuple[float, float]] = []
    if table.scatter:
        pairs += zip(judge.scatter, table.scatter, strict=True)
    if table.audit_scatter:
        gauge = table.basis.gauge
        pairs.append((scatter_bounds(gauge.noise, gauge.resolution, 2)[0], table.audit_scatter))
    if not all(math.isclose(ours, theirs, rel_tol=1e-6) for ours, theirs in pairs):
        raise Disagreement("its noise gives other bounds on scatter")


def _check_applied_rule(table: LimitTable, judge: FormulaJudge) -> None:
    """A formula is decided by its rule and each part's own uncertainty, not by the stages of its table."""
    ours = resolve(table.basis.rule, judge.case)
    theirs = table.applied
    same_margins = math.isclose(ours.guard, theirs.guard, abs_tol=0.01) and math.isclose(
        1 - ours.confidence, 1 - theirs.confidence, rel_tol=0.05
    )
    if ours.name != theirs.name or not same_margins:
        raise Disagreement("its rule differs from the one that it applies")


def _compare_stages(computed: list[StageLimits], recorded: list[StageLimits], slack: float) -> None:
    if len(computed) != len(recorded):
        raise Disagreement("its rule gives another number of stages")
    for ours, theirs in zip(computed, recorded, strict=True):
        if not (_same_band(ours.accept, theirs.accept, slack) and _same_band(ours.keep, theirs.keep, slack)):
            raise Disagreement(f"its rule gives other limits for reading {ours.reading}")


def _same_band(ours: Any, theirs: Any, slack: float) -> bool:
    """A band is None, or two ends of which each may be None."""
    if not ours or not theirs:
        return not ours and not theirs
    for a, b in zip(ours, theirs, strict=True):
        if a != b and (a is None or b is None or abs(a - b) > slack):
            return False
    return True


def _check_inputs(result: Result, readings: list[float]) -> None:
    slack = 1e-6 * (result.uncertainty or 0)
    for recorded, computed in zip(result.raw, readings, strict=True):
        if not math.isclose(recorded, computed, rel_tol=1e-9, abs_tol=slack):
            raise Disagreement(f"{result.name} does not follow from its inputs")


def _check_decision(result: Result, judge: Judge) -> None:
    name = result.name
    readings = result.raw
    for count in range(1, len(readings)):
        if judge.decide(readings[:count]):
            raise Disagreement(f"{name} was already decided after {count} readings")
    again = judge.decide(readings)
    if again is None:
        raise Disagreement(f"{name} says {result.verdict}; its readings give no verdict yet")
    if again.verdict is not result.verdict:
        raise Disagreement(f"{name} says {result.verdict}; its readings give {again.verdict}")
    if _compared_fields(again) == _compared_fields(result):
        return
    for field, ours, theirs in zip(_COMPARED, _compared_fields(again), _compared_fields(result), strict=True):
        if ours == theirs:
            continue
        slack = 1e-6 if field == "conformance" else 1e-6 * (again.uncertainty or 0)
        both_numbers = isinstance(ours, float) and isinstance(theirs, float)
        if not (both_numbers and math.isclose(ours, theirs, rel_tol=1e-12, abs_tol=slack)):
            raise Disagreement(f"{name} has the {field} {theirs}; its readings give {ours}")
