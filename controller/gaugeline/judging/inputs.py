"""Everything that decides one characteristic."""

import dataclasses

from msgspec.structs import replace

from gaugeline.decision.process import Process
from gaugeline.decision.rule import Case, Rule
from gaugeline.decision.uncertainty import ACCURACY, SEATING, Gauge, Uncertainty, rounding_term
from gaugeline.judging import corrections
from gaugeline.judging.derived import Derived
from gaugeline.metrology.correction import Correction
from gaugeline.records.calibration import Calibration
from gaugeline.records.entry import recast
from gaugeline.records.reader import Reader
from gaugeline.records.recipe import Characteristic, RecordedInputs, ResultFormula
from gaugeline.stationfile.channels import GaugeKeys
from gaugeline.stationfile.model import StationFile
from gaugeline.stationfile.recipes import ALL_RULE_KEYS, CharacteristicKeys
from gaugeline.stationfile.results import constants_of, formula_in_units, units_of


def gauge_of(keys: GaugeKeys) -> Gauge:
    unit = vars(keys).get("unit", "")
    return Gauge(unit, keys.noise or 0.0, keys.noise_shape, keys.shared_error, keys.step, keys.terms, keys.data_sheet)


def gauge_of_channel(file: StationFile, channel: str) -> Gauge:
    gauge = gauge_of(file.channels[channel])
    return dataclasses.replace(gauge, accuracy=None) if gauge.accuracy and file.is_corrected(channel) else gauge


def not_stated(file: StationFile, channel: str) -> list[str]:
    stated = {SEATING: file.states_seating(channel), ACCURACY: file.states_accuracy(channel)}
    return [term for term, is_stated in stated.items() if not is_stated]


def _least_slope(correction: Correction, near: list[float]) -> float:
    """A curve's slope varies. Of the places that matter, the flattest gives the largest uncertainty."""
    return min(abs(correction.slope(value)) for value in near or [0.0])


def uncertainty_of(gauge: Gauge, correction: Correction, near: list[float], stability: float = 0.0) -> Uncertainty:
    slope = _least_slope(correction, near)
    return Uncertainty(
        noise=gauge.noise / slope,
        rectangular=gauge.noise_shape == "rectangular" and not gauge.reseated,
        systematic=gauge.systematic,
        rounding=rounding_term(gauge.noise, gauge.resolution) / slope,
        calibration=correction.uncertainty,
        stability=stability,
        budget=gauge.budget,
        data_sheet=gauge.accuracy,
        reseated=gauge.reseated,
    )


def _rule_of(keys: CharacteristicKeys) -> Rule:
    rule = Rule(keys.rule, **{key: getattr(keys, key) for key in ALL_RULE_KEYS})
    if keys.expect is not None:
        return dataclasses.replace(rule, name="expect")
    if keys.record_only:
        return dataclasses.replace(rule, name="record")
    return dataclasses.replace(rule, max_readings=1) if keys.formula else rule


class DecisionInputs(Characteristic, frozen=True, kw_only=True):
    """A characteristic's limits, rule and gauge, with the calibrations that correct it."""

    calibration: Calibration | None = None
    calibrations: dict[str, Calibration] | None = None
    """Of a derived channel's inputs."""
    one_result: bool = False
    """It is read from a tester that gives one result for each part."""

    @property
    def can_repeat(self) -> bool:
        return self.results is None and not self.one_result

    @classmethod
    def of(cls, name: str, keys: CharacteristicKeys, gauge: Gauge) -> "DecisionInputs":
        return cls(
            name=name,
            channel="" if keys.formula else keys.channel or name,
            lower=keys.lower,
            upper=keys.upper,
            rule=_rule_of(keys),
            process=Process(keys.process.mean, keys.process.sd, keys.process.shape) if keys.process else None,
            gauge=gauge,
            comparison=None,
            fallback=False,
            nominal=keys.nominal,
            expect=keys.expect,
            classes=keys.classes or None,
            usual=keys.usual if keys.record_only else None,
            reseat=keys.reseat,
        )

    def correction(self) -> Correction:
        return corrections.correction_by(self.calibration, self.comparison, self.near)

    def derived(self) -> Derived | None:
        if not self.derivation:
            return None
        records = dict(self.calibrations or {})
        if self.calibration:
            records[self.channel] = self.calibration
        return Derived(self.channel, self.derivation, records)

    def as_repeated(self, gauge: Gauge) -> Gauge:
        """A gauge as this characteristic's repeats see it."""
        if not (self.reseat or gauge.reseated):
            return gauge
        slope = _least_slope(self.correction(), self.near)
        gauge = gauge.without_reseat(slope)
        return gauge.with_reseat(slope) if self.reseat else gauge

    def with_reseat(self, reseat: bool) -> "DecisionInputs":
        changed = replace(self, reseat=reseat)
        return replace(changed, gauge=changed.as_repeated(self.gauge))

    def case(self) -> Case:
        uncertainty = uncertainty_of(self.gauge, self.correction(), self.near or [0.0], self.stability)
        return Case(self.tolerance, uncertainty, self.process, self.gauge.resolution)

    def last_terms(self) -> dict[str, float]:
        """The uncertainty budget after the last reading, at the worse limit."""
        if not self.near:
            return {}
        uncertainty = self.case().uncertainty
        is_fixed = self.rule.name in ("simple", "guard-band", "record")
        readings = self.rule.sample if is_fixed else self.rule.max_readings
        return uncertainty.terms(readings, max(self.near, key=uncertainty.shared))

    def recorded(self) -> RecordedInputs:
        """As the journal keeps it: the calibration is named, not copied."""
        fields = {name: getattr(self, name) for name in Characteristic.__struct_fields__}
        return RecordedInputs(**fields, calibration=self.calibration.seq if self.calibration else None)

    @classmethod
    def recalled(cls, basis: RecordedInputs, journal: Reader) -> "DecisionInputs":
        calibration = journal.get(Calibration, basis.calibration) if basis.calibration else None
        links = basis.derivation.channels if basis.derivation else {}
        inputs = {name: journal.get(Calibration, link.calibration) for name, link in links.items() if link.calibration}
        return recast(basis, cls, calibration=calibration, calibrations=inputs or None)


def with_one_result(inputs: DecisionInputs) -> DecisionInputs:
    return replace(inputs, one_result=True, rule=dataclasses.replace(inputs.rule, max_readings=1))


def declared_inputs(file: StationFile, recipe: str, name: str) -> DecisionInputs:
    """As the station file has them, with nothing that corrects the channel."""
    keys = file.recipes[recipe].characteristics[name]
    if keys.record_only and file.reads_text(name, keys):
        return replace(DecisionInputs.of(name, keys, Gauge()), rule=Rule("text"))
    if not keys.formula:
        inputs = DecisionInputs.of(name, keys, gauge_of_channel(file, keys.channel or name))
        return with_one_result(inputs) if file.testers_of([inputs.channel]) else inputs
    constants = constants_of(file.recipes[recipe])
    formula = ResultFormula(
        declared=keys.formula,
        formula=formula_in_units(file, recipe, name),
        constants={one: constants[one] for one in keys.names if one in constants},
        units=units_of(file, recipe, keys.names),
    )
    return replace(DecisionInputs.of(name, keys, Gauge(keys.unit)), results=formula)
