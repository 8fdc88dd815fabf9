"""A derived channel: its reading from its inputs' readings, and its uncertainty from theirs (JCGM 100)."""

import math
from collections import ChainMap, defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from statistics import fmean
from typing import Protocol

from gaugeline.decision.copies import ties_are_rare
from gaugeline.decision.uncertainty import Gauge, rounding_term
from gaugeline.judging import corrections
from gaugeline.metrology.correction import Implausible
from gaugeline.metrology.formula import parsed
from gaugeline.records.calibration import Calibration
from gaugeline.records.fault import Code, Fault
from gaugeline.records.recipe import Derivation, Sweep
from gaugeline.records.verdict import Result

GAINS_BEHIND = "the gains behind "
_TAKES: dict[str, Callable[[list[float]], float]] = {
    "range": lambda values: max(values) - min(values),
    "max": max,
    "min": min,
    "mean": fmean,
    "middle": lambda values: (max(values) + min(values)) / 2,
}
Errors = dict[tuple[str, str], float]
"""By kind and source, how far one standard uncertainty of it moves a value. Sources are independent."""


def is_same_for_all(source: str) -> bool:
    """Whether every result that rests on this source of error has the very same error from it."""
    return source.startswith(("standard ", "group "))


class InputReadings(Protocol):
    """Where the readings of a derived channel's inputs come from: the instruments, or a record."""

    def readings(self, names: Sequence[str]) -> Mapping[str, float]:
        """One of each, taken together."""

    def turn(self, name: str, sweep: Sweep) -> Iterable[object]:
        """Once for each sample of a sweep."""


class Playback:
    """Gives the inputs' readings of a recorded result again, in their order."""

    def __init__(self, result: Result) -> None:
        self._inputs = {name: readings[::-1] for name, readings in (result.inputs or {}).items()}
        self._samples = (result.samples or [])[::-1]

    def readings(self, names: Sequence[str]) -> Mapping[str, float]:
        return {name: self._inputs[name].pop() for name in names}

    def turn(self, name: str, sweep: Sweep) -> Iterable[object]:
        return range(self._samples.pop())


class Derived:
    """A formula or a sweep, with the corrections of its inputs."""

    def __init__(self, name: str, derivation: Derivation, calibrations: Mapping[str, Calibration]) -> None:
        """Its own calibration is not applied here: what it gives is the channel's raw reading."""
        self._name = name
        self._links = derivation.channels
        self._constants = derivation.constants
        self._calibrations = calibrations
        self._corrections = {
            one: corrections.correction_by(calibrations.get(one), link.comparison, [link.usual])
            for one, link in self._links.items()
            if one != name
        }
        self._at_once: dict[str, list[str]] = {}
        """For each channel, the instruments' channels that one reading of it takes together."""
        for one, link in self._links.items():  # Each stands after its inputs.
            if link.sweep:
                self._at_once[one] = []
            elif link.formula:
                below = (measured for other in self._inputs(one) for measured in self._at_once[other])
                self._at_once[one] = list(dict.fromkeys(below))
            else:
                self._at_once[one] = [one]
        self.usual = {one: link.usual for one, link in self._links.items()}

    def _inputs(self, name: str) -> list[str]:
        link = self._links[name]
        if link.sweep:
            return [link.sweep.channel]
        if link.formula:
            return [one for one in parsed(link.formula).names if one in self._links]
        return []

    def read(self, supply: InputReadings) -> tuple[float, dict[str, float]]:
        """One reading, and the corrected value of each channel behind it. Raises Fault."""
        values: dict[str, float] = {}
        return self._indication(self._name, supply, supply.readings(self._at_once[self._name]), values), values

    def _value(self, name: str, supply: InputReadings, raw: Mapping[str, float], values: dict[str, float]) -> float:
        if name not in values:
            indication = self._indication(name, supply, raw, values)
            correction = self._corrections[name]
            try:
                values[name] = correction.correct(indication)
            except Implausible:
                values[name] = math.nan
            bounded = (
                name in self._calibrations and self._calibrations[name].method not in corrections.THROUGH_STANDARDS
            )
            if bounded and not correction.span[0] <= values[name] <= correction.span[1]:
                raise Fault(Code.CALIBRATION, f"{name} lies outside its calibrated range; add a standard")
        return values[name]

    def _indication(
        self, name: str, supply: InputReadings, raw: Mapping[str, float], values: dict[str, float]
    ) -> float:
        link = self._links[name]
        sweep = link.sweep
        if sweep:
            at_once = self._at_once[sweep.channel]
            samples = [
                self._value(sweep.channel, supply, supply.readings(at_once), {}) for _ in supply.turn(name, sweep)
            ]
            seen = max(samples) - min(samples)
            if seen < (sweep.least or 0) or (seen == 0 and sweep.least is None):
                raise Fault(
                    Code.TURN,
                    f"{name}: {sweep.channel} varied by only {seen:.3g}, so the part did not turn or the probe is "
                    f"stuck; check both",
                )
            return _TAKES[sweep.take](samples)
        if not link.formula:
            return raw[name]
        given = {one: self._value(one, supply, raw, values) for one in self._inputs(name)}
        try:
            return parsed(link.formula).value(given | self._constants)
        except Implausible as error:
            raise Fault(Code.FORMULA, f"{name}: {error}; check the part and its contacts") from None

    def gauge(self, values: Mapping[str, float], gain: float = 1.0) -> Gauge:
        """The one gauge that the inputs amount to at these values. `gain` is that of its own calibration."""
        own = self._links[self._name].gauge
        errors = self._inherited(self._name, ChainMap(dict(values), self.usual), {})

        def total(kind: str) -> float:
            return math.hypot(*(u for (found, _), u in errors.items() if found == kind))

        noise = math.hypot(own.noise, total("noise"))
        resolution = math.hypot(own.resolution, total("step"))
        budget = {name: u for name, u in own.systematic_terms().items() if u}
        budget |= {
            source: abs(u / gain) for (kind, source), u in errors.items() if u and kind in ("shared", "correction")
        }
        # A coarse input beside a noisy one keeps its rounding.
        rest = total("rounding") ** 2 - rounding_term(noise, resolution) ** 2
        if rest > 0:
            budget["resolution of the inputs"] = math.sqrt(rest) / abs(gain)
        return Gauge(own.unit, noise, own.noise_shape, math.hypot(*budget.values()), resolution, budget or None)

    def shared_errors(self, values: Mapping[str, float], gain: float) -> dict[str, float]:
        """The terms of that gauge's budget with their signs, each named so that other channels' terms can match it."""
        own = self._links[self._name].gauge.systematic_terms()
        found = {f"{term} of {self._name}": u for term, u in own.items()}
        for (kind, source), u in self._inherited(self._name, ChainMap(dict(values), self.usual), {}).items():
            if kind in ("shared", "correction"):
                found[source] = u / gain
        budget = self.gauge(values, gain).budget or {}
        found[f"resolution of the inputs of {self._name}"] = budget.get("resolution of the inputs", 0.0)
        return found

    @cached_property
    def noise_shares(self) -> dict[str, float]:
        """Each input's share of the noise's variance. An input whose ties are natural is left out."""
        errors = self._inherited(self._name, ChainMap({}, self.usual), {})
        variances = {source: u * u for (kind, source), u in errors.items() if kind == "noise" and u}
        total = sum(variances.values())
        gauges = {name: self._links[name].gauge for name in variances}
        return {
            name: variance / total
            for name, variance in variances.items()
            if ties_are_rare(gauges[name].noise, gauges[name].resolution)
        }

    def _inherited(self, name: str, values: ChainMap[str, float], known: dict[str, Errors]) -> Errors:
        """The errors that a derived channel has from its inputs. `known` keeps those that are worked out already."""
        link = self._links[name]
        errors: Errors = defaultdict(float)
        for one in self._inputs(name):
            known[one] = known.get(one) or self._errors(one, values, known)
        if link.sweep:  # An offset cancels in a range.
            slopes = {link.sweep.channel: float(link.sweep.take != "range")}
        elif link.formula:
            sizes = {one: math.hypot(*known[one].values()) for one in self._inputs(name)}
            slopes = parsed(link.formula).worst_slopes({**values, **self._constants}, sizes)
        for one in self._inputs(name):
            for source, u in known[one].items():
                errors[source] += slopes[one] * u
        master = self._calibrations.get(name)
        if link.formula and master and master.gain_uncertainty:
            errors["shared", GAINS_BEHIND + name] = self._error_of_the_gains(master, slopes, values.maps[0])
        # A declared noise wins. A master is read through the inputs' corrections too, so their errors cancel.
        dropped = {"noise": link.declares_noise, "correction": link.calibration is not None}
        return {source: u for source, u in errors.items() if not dropped.get(source[0])}

    def _error_of_the_gains(
        self, master: Calibration, slopes: Mapping[str, float], found: Mapping[str, float]
    ) -> float:
        """Each probe has a gain of its own, which counts where the part sits elsewhere than the master did."""
        there = master.standards[corrections.nearest(master, [self.usual[master.channel]])[0]].inputs or {}
        raw = [
            one
            for one in self._inputs(master.channel)
            if one in found and one in there and one not in self._calibrations
        ]
        moves = [slopes[one] * (found[one] - there[one]) for one in raw]
        # The calibration itself counts their sum.
        return (master.gain_uncertainty or 0.0) * math.sqrt(max(math.hypot(*moves) ** 2 - sum(moves) ** 2, 0.0))

    def _errors(self, name: str, values: ChainMap[str, float], known: dict[str, Errors]) -> Errors:
        """All errors of a channel's corrected value."""
        link = self._links[name]
        correction = self._corrections[name]
        value = values[name]
        gauge = link.gauge
        indicated = self._inherited(name, values, known) | {
            ("noise", name): gauge.noise,
            ("step", name): gauge.resolution,
            ("rounding", name): rounding_term(gauge.noise, gauge.resolution),
        }
        errors = {source: u / correction.slope(value) for source, u in indicated.items()}
        errors |= {("shared", f"{term} of {name}"): u for term, u in gauge.systematic_terms().items()}
        common = {f"standard {p.name} ({p.value:.12g})": pull * p.uncertainty for p, pull in correction.weights(value)}
        if link.comparison:
            common[f"group {link.comparison.group}"] = link.comparison.common
        rest = max(correction.uncertainty(value) ** 2 - math.fsum(u * u for u in common.values()), 0.0)
        common |= {f"calibration of {name}": math.sqrt(rest), f"stability of {name}": link.stability}
        if gauge.accuracy:  # It stands for a calibration, so a master of the formula replaces it too.
            common[f"accuracy of {name}"] = gauge.accuracy.uncertainty(value)
        return errors | {("correction", source): u for source, u in common.items()}
