"""The uncertainty of a formula over results (JCGM 100).

Each result's uncertainty is split by cause, with signs. Errors that two results share, such as those of one
calibration, then cancel in a difference and add up in a sum.
"""

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

from msgspec.structs import replace

from gaugeline.decision.uncertainty import SEATING, is_seating
from gaugeline.judging.derived import is_same_for_all
from gaugeline.judging.inputs import DecisionInputs, uncertainty_of
from gaugeline.metrology.formula import parsed
from gaugeline.records.recipe import ResultFormula
from gaugeline.records.verdict import ErrorTerm, ResultSource

NOISE = "noise"


def errors_of_a_measurement(
    basis: DecisionInputs, value: float, readings: int, inputs: Mapping[str, float]
) -> list[ErrorTerm]:
    """Of a corrected mean of so many readings. `inputs` has the values of a derived channel's inputs."""
    correction = basis.correction()
    derived = basis.derived()
    gain = correction.slope(basis.middle)
    gauge = basis.as_repeated(derived.gauge(inputs, gain)) if derived else basis.gauge
    uncertainty = uncertainty_of(gauge, correction, basis.near or [0.0])
    shared = {f"{term} of {basis.channel}": u for term, u in gauge.systematic_terms().items()}
    if derived:
        shared = derived.shared_errors(inputs, gain)
    repeated = uncertainty.terms(readings, value)
    if gauge.reseated:
        shared = {cause: u for cause, u in shared.items() if not is_seating(cause)}
        shared[f"seating of {basis.channel}"] = repeated[SEATING]
    if gauge.accuracy:
        shared[f"accuracy of {basis.channel}"] = uncertainty.accuracy(value)
    shared[f"resolution of {basis.channel}"] = uncertainty.rounding
    shared[f"stability of {basis.channel}"] = basis.stability
    terms = [ErrorTerm(cause=NOISE, size=repeated[NOISE], result=basis.name)]
    for cause, size in shared.items():
        if is_same_for_all(cause):
            terms.append(ErrorTerm(cause=cause, size=size))
        else:
            terms.append(ErrorTerm(cause=cause, size=size, result=basis.name, may_be_common=True))
    return [term for term in (*terms, *_errors_of_the_correction(basis, value)) if term.size]


def _errors_of_the_correction(basis: DecisionInputs, value: float) -> list[ErrorTerm]:
    correction = basis.correction()
    weights = correction.weights(value)
    terms = []
    for point, weight in weights:
        assert basis.calibration
        terms.append(ErrorTerm(cause=f"standard {point.name} ({point.value:.12g})", size=weight * point.uncertainty))
        cause = f"readings of {point.name} in calibration {basis.calibration.seq} of {basis.channel}"
        terms.append(ErrorTerm(cause=cause, size=weight * point.scatter / correction.slope(point.value)))
    if basis.comparison:
        terms.append(ErrorTerm(cause=f"group {basis.comparison.group}", size=basis.comparison.common))
    total = correction.uncertainty(value)
    rest = math.sqrt(max(total**2 - math.fsum(term.size**2 for term in terms), 0.0))
    if rest <= 1e-6 * total:
        return terms
    if len(weights) == 1:
        # One master leaves the gain unknown. Its error has opposite signs on the two sides of the master.
        master = weights[0][0]
        return [*terms, ErrorTerm(cause=f"gain of {basis.channel}", size=math.copysign(rest, value - master.value))]
    cause = f"calibration of {basis.channel}"
    return [*terms, ErrorTerm(cause=cause, size=rest, result=basis.name, may_be_common=True)]


def calibration_behind(cause: str) -> tuple[str, int] | None:
    """The channel and the `seq` of a calibration, if the cause is that calibration's readings."""
    found = re.fullmatch(r"readings of .* in calibration (\d+) of (.+)", cause)
    return (found[2], int(found[1])) if found else None


def of_an_earlier_test(terms: Iterable[ErrorTerm], seq: int) -> list[ErrorTerm]:
    """The same terms, kept apart from those of this test's results of the same names."""
    return [replace(term, result=f"{term.result} of verdict {seq}") if term.result else term for term in terms]


def propagated(formula: ResultFormula, sources: Sequence[ResultSource]) -> tuple[float, list[ErrorTerm]]:
    """The formula's value and its errors. Raises Implausible."""
    expression = parsed(formula.formula)
    values = formula.constants | {source.name: source.value for source in sources}
    slopes = expression.worst_slopes(values, {source.name: source.uncertainty for source in sources})
    sizes: dict[tuple[str, str | None, bool], float] = defaultdict(float)
    for source in sources:
        for term in source.errors or ():
            sizes[term.cause, term.result, term.may_be_common] += slopes[source.name] * term.size
    terms = [
        ErrorTerm(cause=cause, size=size, result=result, may_be_common=may_be_common)
        for (cause, result, may_be_common), size in sizes.items()
        if size
    ]
    return expression.value(values), terms


def by_cause(terms: Iterable[ErrorTerm]) -> dict[str, float]:
    """The standard uncertainty from each cause. Where the errors may be common or not, the worse case counts."""
    grouped: dict[str, list[ErrorTerm]] = defaultdict(list)
    for term in terms:
        grouped[term.cause].append(term)
    found = {}
    for cause, own in grouped.items():
        independent = math.hypot(*(term.size for term in own))
        common = abs(math.fsum(term.size for term in own if term.may_be_common))
        found[cause] = max(independent, common)
    return found


def combined(terms: Iterable[ErrorTerm]) -> float:
    return math.hypot(*by_cause(terms).values())
