"""Everything that decides one characteristic."""

from gaugeline.decision.process import Process
from gaugeline.decision.rule import Case, Rule
from gaugeline.decision.uncertainty import Gauge, Uncertainty, rounding_term
from gaugeline.judging import corrections
from gaugeline.metrology.correction import Correction
from gaugeline.records.calibration import Calibration
from gaugeline.records.entry import recast
from gaugeline.records.reader import Reader
from gaugeline.records.recipe import Characteristic, RecordedInputs
from gaugeline.stationfile.channels import GaugeKeys
from gaugeline.stationfile.recipes import ALL_RULE_KEYS, CharacteristicKeys


def gauge_of(keys: GaugeKeys) -> Gauge:
    return Gauge(
        vars(keys).get("unit", ""),
        keys.noise or 0.0,
        keys.noise_shape,
        keys.shared_error,
        keys.step,
        keys.systematic if isinstance(keys.systematic, dict) else None,
    )


def uncertainty_of(gauge: Gauge, correction: Correction, near: list[float], stability: float = 0.0) -> Uncertainty:
    # A curve's slope varies; the flatter of the places that matter is the safe choice.
    slope = min(abs(correction.slope(value)) for value in near)
    rounding = rounding_term(gauge.noise, gauge.resolution) / slope
    rectangular = gauge.noise_shape == "rectangular"
    return Uncertainty(
        gauge.noise / slope, rectangular, gauge.systematic, rounding, correction.uncertainty, stability, gauge.budget
    )


class DecisionInputs(Characteristic, frozen=True, kw_only=True):
    calibration: Calibration | None = None
    calibrations: dict[str, Calibration] | None = None
    """Of a derived channel's inputs."""

    @classmethod
    def of(cls, name: str, keys: CharacteristicKeys, gauge: Gauge) -> "DecisionInputs":
        return cls(
            name=name,
            channel=keys.channel or name,
            lower=keys.lower,
            upper=keys.upper,
            rule=Rule(
                keys.rule if keys.expect is None else "expect", **{key: getattr(keys, key) for key in ALL_RULE_KEYS}
            ),
            process=Process(keys.process.mean, keys.process.sd, keys.process.shape) if keys.process else None,
            gauge=gauge,
            comparison=None,
            fallback=False,
            nominal=keys.nominal,
            expect=keys.expect,
            classes=keys.classes or None,
        )

    def correction(self) -> Correction:
        return corrections.correction_by(self.calibration, self.comparison, self.tolerance.limits)

    def case(self) -> Case:
        return Case(
            self.tolerance,
            uncertainty_of(self.gauge, self.correction(), self.tolerance.limits, self.stability),
            self.process,
            self.gauge.resolution,
        )

    def last_terms(self) -> dict[str, float]:
        """The budget after the last reading, at the worse limit."""
        if self.expect is not None:
            return {}
        uncertainty, rule = self.case().uncertainty, self.rule
        readings = rule.sample if rule.name in ("simple", "guard-band") else rule.max_readings
        return uncertainty.terms(readings, max(self.tolerance.limits, key=uncertainty.shared))

    def recorded(self) -> RecordedInputs:
        """The calibration is named, not copied."""
        fields = {name: getattr(self, name) for name in Characteristic.__struct_fields__}
        return RecordedInputs(**fields, calibration=self.calibration.seq if self.calibration else None)

    @classmethod
    def recalled(cls, basis: RecordedInputs, journal: Reader) -> "DecisionInputs":
        calibration = journal.get(Calibration, basis.calibration) if basis.calibration else None
        links = basis.derivation.channels.items() if basis.derivation else ()
        inputs = {name: journal.get(Calibration, link.calibration) for name, link in links if link.calibration}
        return recast(basis, cls, calibration=calibration, calibrations=inputs or None)
