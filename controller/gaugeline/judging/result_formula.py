"""Gathers what decides a characteristic that is computed from other results, and plans its uncertainty."""

import math
from collections.abc import Callable

from msgspec.structs import replace

from gaugeline.decision.uncertainty import ACCURACY, SEATING, Gauge
from gaugeline.judging.error_terms import (
    NOISE,
    by_cause,
    combined,
    errors_of_a_measurement,
    of_an_earlier_test,
    propagated,
)
from gaugeline.judging.inputs import DecisionInputs, declared_inputs, not_stated
from gaugeline.metrology.correction import Implausible
from gaugeline.records.verdict import ErrorTerm, ResultSource
from gaugeline.stationfile.model import StationFile
from gaugeline.stationfile.results import measured_behind, reference, usual_results

InputsOf = Callable[[str, str], DecisionInputs]
"""From a recipe and one of its measured characteristics to what decides that characteristic."""


def formula_inputs(file: StationFile, recipe: str, name: str, inputs_of: InputsOf) -> DecisionInputs:
    """Its `gauge` has the uncertainty of a part whose results have their usual values and their fewest readings."""
    basis = declared_inputs(file, recipe, name)
    assert basis.results
    try:
        values, assumption = usual_results(file, recipe, name)
        terms = by_cause(_Planner(file, inputs_of, values).errors(recipe, name, None))
    except Implausible as error:
        terms = {}
        assumption = f"at the usual values, {error}; give each result that it names its usual value, as nominal"
    noise = terms.pop(NOISE, 0.0)
    gauge = Gauge(basis.gauge.unit, noise, "normal", math.hypot(*terms.values()), 0.0, terms or None)
    missing = _missing(file, recipe, name)
    return replace(basis, gauge=gauge, results=replace(basis.results, assumption=assumption), not_stated=missing)


def _missing(file: StationFile, recipe: str, name: str) -> list[str]:
    """What any result behind the formula leaves out."""
    found: list[str] = []
    for one in measured_behind(file.recipes[recipe], name):
        kind, characteristic = reference(one)
        owner = recipe if kind == "result" else file.other_recipes_with(characteristic, recipe)[0]
        # An earlier result may itself be a formula, of any of that recipe's channels.
        channels = file.recipes[owner].channels
        behind = [channels[characteristic]] if characteristic in channels else list(channels.values())
        found += [term for channel in behind if kind != "hours_since" for term in not_stated(file, channel)]
    return [term for term in (SEATING, ACCURACY) if term in found]


class _Planner:
    """Works out the errors of a formula whose results have given values."""

    def __init__(self, file: StationFile, inputs_of: InputsOf, values: dict[str, float]) -> None:
        self._file = file
        self._inputs_of = inputs_of
        self._values = values
        self._known: dict[str, list[ErrorTerm]] = {}

    def errors(self, recipe: str, name: str, value: float | None) -> list[ErrorTerm]:
        formula = declared_inputs(self._file, recipe, name).results
        if formula is None:
            assert value is not None
            return _measured(self._inputs_of(recipe, name), value)
        names = [one for one in self._file.recipes[recipe].characteristics[name].names if one not in formula.constants]
        return propagated(formula, [self._source(recipe, one) for one in names])[1]

    def _source(self, recipe: str, name: str) -> ResultSource:
        kind, characteristic = reference(name)
        value = self._values[name]
        if name not in self._known:
            if kind == "result":
                self._known[name] = self.errors(recipe, characteristic, value)
            elif kind == "earlier":
                self._known[name] = self._earlier(recipe, characteristic, value)
        errors = self._known.get(name, [])
        return ResultSource(name=name, value=value, uncertainty=combined(errors), errors=errors)

    def _earlier(self, recipe: str, name: str, value: float) -> list[ErrorTerm]:
        first = self._file.other_recipes_with(name, recipe)[0]
        if self._file.recipes[first].characteristics[name].formula:
            raise Implausible(f"the uncertainty of the earlier {name} is known only with the part")
        basis = self._inputs_of(first, name)
        if basis.calibration:  # The gauge may have been calibrated again between the two tests.
            basis = replace(basis, calibration=replace(basis.calibration, seq=-1))
        return of_an_earlier_test(_measured(basis, value), 0)


def _measured(basis: DecisionInputs, value: float) -> list[ErrorTerm]:
    return errors_of_a_measurement(basis, value, basis.rule.sample, {})
