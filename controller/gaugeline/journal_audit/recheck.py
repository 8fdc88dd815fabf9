"""Works out each table and each verdict of a journal again, and compares them with their records."""

import math
from functools import lru_cache
from operator import attrgetter
from typing import Any

from gaugeline.common.clock import seconds_at
from gaugeline.decision.agreement import scatter_bounds
from gaugeline.decision.rule import Rule, resolve
from gaugeline.decision.table import StageLimits
from gaugeline.journal_audit.recheck_marks import problem_of_mark
from gaugeline.judging.earlier import EarlierResults
from gaugeline.judging.error_terms import combined
from gaugeline.judging.inputs import DecisionInputs
from gaugeline.judging.judge import FormulaJudge, TableJudge, judge_for, recorded_judges
from gaugeline.judging.judges.mean import MeanJudge
from gaugeline.judging.part import judge_part
from gaugeline.judging.series import ReadingSeries
from gaugeline.records.fault import Code
from gaugeline.records.format import Row
from gaugeline.records.kinds import KINDS
from gaugeline.records.mark import Mark
from gaugeline.records.reader import Reader
from gaugeline.records.recipe import LimitTable, RecipeVersion
from gaugeline.records.verdict import Outcome, Result, ResultSource, Verdict
from gaugeline.stationfile.recipes import ALL_RULE_KEYS
from gaugeline.stationfile.results import reference

_COMPARED = ("name", "value", "uncertainty", "conformance", "unit", "lower", "upper", "calibration", "grade")
_compared_fields = attrgetter(*_COMPARED)
_CLOCK_SLACK = 1 / 60
"""In hours. A time service may set the clock while a part is measured."""


class Disagreement(Exception):
    """A record does not follow from what it rests on."""


class Rechecker:
    """Checks the content of records, which must come in the journal's order."""

    def __init__(self, journal: Reader) -> None:
        self._journal = journal
        self._judge_of = recorded_judges(journal)
        self._id = 0
        """Of the record that is being checked."""
        self._last_verdict = journal.cut().verdicts
        self._previous_time = ""
        """Of the last verdict that was checked."""
        self._earlier = EarlierResults(journal)
        self._recipe = lru_cache(maxsize=256)(lambda seq: journal.get(RecipeVersion, seq))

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
        elif isinstance(entry, Mark):
            problem = problem_of_mark(self._journal, entry, self._last_verdict)
            if problem:
                raise Disagreement(problem)
        if row.kind == Verdict.KIND:
            self._last_verdict = row.seq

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
        recorded = verdict.characteristics
        # A part that the station refused has no tables.
        if verdict.verdict is Outcome.FAULT and not any(result.table for result in recorded):
            return
        readings: dict[str, ReadingSeries | None] = dict.fromkeys(
            self._recipe(verdict.recipe_version).recipe["characteristics"]
        )
        from_journal = {}
        # The station may stop early at a reject or a fault, but it leaves nothing out before that.
        for name, result in zip(readings, recorded, strict=False):
            if result.name != name:
                raise Disagreement("it lacks a characteristic of its recipe")
            readings[name] = self._readings_of(verdict, result)
            if result.sources is not None:
                from_journal[name] = {
                    one.name: self._earlier_source(verdict, name, one) for one in result.sources if one.seq
                }
        again = judge_part(readings, from_journal)
        results = iter(again.results)
        for result in recorded:
            _compare_results(next(results, None), result)
        # A fault of the part as a whole comes from the instruments, and no readings can show it.
        if verdict.verdict is Outcome.FAULT:
            return
        if again.outcome is None:
            raise Disagreement("it lacks a characteristic of its recipe")
        if again.outcome is not verdict.verdict:
            raise Disagreement(f"it says {verdict.verdict}, but its characteristics give {again.outcome}")
        if again.grade != verdict.grade:
            raise Disagreement("its class is wrong")

    def _readings_of(self, verdict: Verdict, result: Result) -> ReadingSeries:
        table, judge = self._judge_of(result.table)
        if table.recipe_version != verdict.recipe_version or table.basis.name != result.name:
            raise Disagreement(f"{result.name} used another recipe's table")
        if result.fault is None or result.fault is Code.SCATTER:
            return ReadingSeries.recalled(judge, result)
        series = ReadingSeries(judge, result.table)
        series.decided = result  # Other faults come from the instruments, and no readings can show those.
        return series

    def _earlier_source(self, verdict: Verdict, formula: str, recorded: ResultSource) -> ResultSource:
        """What the journal had to give for a formula's `earlier()` or `hours_since()`."""
        kind, name = reference(recorded.name)
        earlier = self._earlier.find(verdict.part or "", verdict.recipe or "", name, self._id, verdict.seq)
        if earlier is None or earlier.verdict.seq != recorded.seq:
            problem = f"verdict {recorded.seq} is not the last earlier test of this part"
        elif earlier.verdict.verdict is Outcome.FAULT:
            problem = f"verdict {recorded.seq} is a fault"
        elif kind == "earlier":
            return self._earlier.source(earlier)
        else:
            problem = self._check_hours(recorded.value, earlier.verdict.time, verdict.time)
        if problem:
            raise Disagreement(f"{formula} does not rest on {recorded.name}: {problem}")
        return recorded

    def _check_hours(self, hours: float, start: str, end: str) -> str:
        """What is wrong with them, if anything. They were taken at some moment between the verdict before and `end`."""
        most = _hours_between(start, end)
        clock_ran_on = start <= self._previous_time <= end
        least = _hours_between(start, self._previous_time) if clock_ran_on else 0.0
        if least - _CLOCK_SLACK <= hours <= most + _CLOCK_SLACK:
            return ""
        return f"it used {hours:g} hours, but {most:g} had passed"


def _hours_between(start: str, end: str) -> float:
    return (seconds_at(end) - seconds_at(start)) / 3600


def _follows_the_recipe(inputs: DecisionInputs, version: RecipeVersion) -> bool:
    declared = version.recipe["characteristics"][inputs.name]
    same_limits = (
        inputs.lower == declared.get("lower")
        and inputs.upper == declared.get("upper")
        and inputs.expect == declared.get("expect")
        and inputs.classes == (declared.get("classes") or None)
    )
    rule = "record" if declared.get("record_only") else declared.get("rule", "adaptive")
    if rule == "record" and version.channels.get(inputs.channel, {}).get("text") is True:
        rule = "text"
    if not same_limits or (inputs.expect is None and inputs.rule.name != rule):
        return False
    # A formula or a tester is decided in one look, whatever max_readings says.
    keys = ALL_RULE_KEYS - {"early_reject", "max_readings"}
    if inputs.rule.max_readings not in (1, declared.get("max_readings", Rule.max_readings)):
        return False
    switches = {"early_reject": bool(inputs.rule.early_reject), "reseat": inputs.reseat}
    if any(bool(declared.get(key)) != is_on for key, is_on in switches.items()):
        return False
    if any(getattr(inputs.rule, key) != declared.get(key, getattr(Rule, key)) for key in keys):
        return False
    constants: dict[str, float] = {"pi": math.pi} | version.recipe.get("constants", {})
    formula = inputs.results
    if (formula.declared if formula else None) != declared.get("formula"):
        return False
    if formula and not formula.constants.items() <= constants.items():
        return False
    if not inputs.derivation:
        return True
    for name, link in inputs.derivation.channels.items():
        channel = version.channels[name]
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


def _compare_results(again: Result | None, result: Result) -> None:
    name = result.name
    if again is None or again.name != name:
        raise Disagreement(f"{name} says {result.verdict}; its readings give no verdict yet")
    if again.raw != result.raw:
        _compare_readings(again, result)
    if again.sources != result.sources:
        _compare_sources(again, result)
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


def _compare_readings(again: Result, result: Result) -> None:
    if len(again.raw) < len(result.raw):
        raise Disagreement(f"{result.name} was already decided after {len(again.raw)} readings")
    slack = 1e-6 * (result.uncertainty or 0)
    for ours, theirs in zip(again.raw, result.raw, strict=True):
        if not math.isclose(ours, theirs, rel_tol=1e-9, abs_tol=slack):
            raise Disagreement(f"{result.name} does not follow from its {'inputs' if result.text is None else 'text'}")


def _compare_sources(again: Result, result: Result) -> None:
    for ours, theirs in zip(again.sources or (), result.sources or (), strict=True):
        wrong = f"{result.name} does not rest on {ours.name}"
        slack = 1e-6 * ours.uncertainty
        if ours.name != theirs.name or not math.isclose(ours.value, theirs.value, rel_tol=1e-12, abs_tol=slack):
            raise Disagreement(f"{wrong}: it used {theirs.value}, but that result is {ours.value}")
        pairs = (ours.uncertainty, theirs.uncertainty), (combined(ours.errors or ()), combined(theirs.errors or ()))
        if not all(math.isclose(one, other, rel_tol=1e-6) for one, other in pairs):
            raise Disagreement(f"{wrong}: it used another uncertainty than that result has")
