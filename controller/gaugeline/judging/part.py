"""Judges a whole part. The engine, `verify`, `replay` and the doubts after a drift all call `judge_part`."""

from collections.abc import Mapping

from msgspec import Struct

from gaugeline.judging.error_terms import combined
from gaugeline.judging.judge import FormulaJudge, Judge, faulted
from gaugeline.judging.series import ReadingSeries
from gaugeline.judging.unit_hint import factor_hint
from gaugeline.metrology.formula import parsed
from gaugeline.records.fault import Code, Fault
from gaugeline.records.verdict import Outcome, Result, ResultSource, Verdict

Readings = Mapping[str, ReadingSeries | None]
"""Each characteristic of the recipe, in order, with its judge and its readings. None if it was left out."""
FromJournal = Mapping[str, Mapping[str, ResultSource]]
"""For each formula that the part has reached, the earlier results and the hours that the journal gave."""


class Judgement(Struct, frozen=True):
    """A part's results, and the verdict that follows from them."""

    results: list[Result]
    outcome: Outcome | None
    """None if a result is lacking, and none of the others settles the part."""
    reason: str = ""
    fault: Code | None = None
    grade: str | None = None

    @classmethod
    def of_fault(cls, fault: Fault, results: list[Result] | None = None) -> "Judgement":
        return cls(results or [], Outcome.FAULT, str(fault), fault.code)


def judge_part(readings: Readings, from_journal: FromJournal, fault: Fault | None = None) -> Judgement:
    """`fault` is what ended the part's run. It goes to every characteristic that has no result.

    A part is accepted only if each characteristic has a result, and none is rejected. A fault outranks a reject.
    """
    found: dict[str, Result] = {}
    for name, series in readings.items():
        if series is None:
            continue
        result = None if series.awaits_audit else series.decided
        if result is None and name in from_journal:
            result = _computed(series.judge, readings, found, from_journal[name])
        if result is None and fault:
            result = faulted(series.judge.basis, series.raw, fault)
        if result:
            found[name] = series.on_record(result)
    results = list(found.values())
    if fault:
        return Judgement.of_fault(fault, results)
    rejected = []
    has_classes = False
    for result in results:
        if result.verdict is Outcome.FAULT:
            hint = _unit_hint(result, result.raw[0] if result.raw else None)
            return Judgement(results, Outcome.FAULT, result.reason + hint, result.fault)
        if result.verdict is Outcome.REJECT:
            rejected.append(f"{result.name}: {result.reason}{_unit_hint(result, result.value)}")
        elif result.grade:
            has_classes = True
    if rejected:
        return Judgement(results, Outcome.REJECT, "; ".join(rejected))
    if not results or len(results) < len(readings):
        return Judgement(results, None)
    return Judgement(results, Outcome.ACCEPT, grade=_grade(readings, found) if has_classes else None)


def recorded_sources(verdict: Verdict) -> dict[str, dict[str, ResultSource]]:
    """What the journal gave to the formulas of a recorded part."""
    return {
        result.name: {source.name: source for source in result.sources if source.seq}
        for result in verdict.characteristics
        if result.sources is not None
    }


def _computed(
    judge: Judge, readings: Readings, found: Mapping[str, Result], earlier: Mapping[str, ResultSource]
) -> Result | None:
    """A formula's result, or None if something that it names is lacking."""
    assert isinstance(judge, FormulaJudge) and judge.basis.results
    formula = judge.basis.results
    sources = []
    try:
        for name in parsed(formula.declared).names:
            series = readings.get(name)
            if series and name in found:
                sources.append(_source(judge.basis.name, series.judge, found[name]))
            elif name in earlier:
                sources.append(earlier[name])
            elif name not in formula.constants:
                return None
    except Fault as fault:
        return faulted(judge.basis, [], fault)
    return judge.given(sources).decide([])


def _source(formula: str, judge: Judge, result: Result) -> ResultSource:
    name = result.name
    if result.value is None:
        raise Fault(Code.FORMULA, f"{formula}: {name} has no result; look at the fault of {name}")
    errors = judge.errors(result)
    uncertainty = combined(errors) if result.uncertainty is None else result.uncertainty
    return ResultSource(name=name, value=result.value, uncertainty=uncertainty, errors=errors or None)


def _grade(readings: Readings, found: Mapping[str, Result]) -> str | None:
    """A part's class: of its characteristics' classes, the one that comes last in their lists."""
    classes = {name: one.judge.basis.classes for name, one in readings.items() if one and one.judge.basis.classes}
    order = list(dict.fromkeys(grade for grades in classes.values() for grade in grades))
    grades = [found[name].grade for name in classes]
    return None if None in grades else max(filter(None, grades), key=order.index)


def _unit_hint(result: Result, value: float | None) -> str:
    limits = [limit for limit in (result.lower, result.upper) if limit is not None]
    return factor_hint(value, limits, result.unit) if value else ""
