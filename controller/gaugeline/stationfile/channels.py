"""The [channels] and [groups] tables."""

import datetime
import math
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    Discriminator,
    Field,
    PrivateAttr,
    Tag,
    field_validator,
    model_validator,
)

from gaugeline.decision.uncertainty import ACCURACY, SEATING, Accuracy
from gaugeline.metrology.formula import parsed
from gaugeline.metrology.statistics import connected
from gaugeline.stationfile.accuracy import accuracy_from
from gaugeline.stationfile.actions import Actions, check_positions
from gaugeline.stationfile.common import (
    Duration,
    Expected,
    FormulaText,
    Name,
    NoiseShape,
    Number,
    Positive,
    Probability,
    Range,
    Recurring,
    Size,
)
from gaugeline_drivers.keys import Address, BlockType, ByteOrder, Command, Keys, Scale, Source
from gaugeline_drivers.modbus.registers import Register, RegisterSource
from gaugeline_drivers.plc.keys import VariableSource
from gaugeline_drivers.text.keys import TextSource

MAX_SAMPLES = 10_000
NOT_FOR_DERIVED = {"instrument", "scale", "offset", "invalid", "interval", "trim", "accuracy"}
DEGREES = {"line": 1, "quadratic": 2}


_OUR_TERMS = ("noise", "calibration", "resolution", "stability")
_Systematic = Annotated[
    Annotated[Size, Tag("float")] | Annotated[dict[Name, Size], Tag("dict")],
    Discriminator(lambda given: "dict" if isinstance(given, dict) else "float"),
]
_Accuracy = Annotated[
    Annotated[Size, Tag("float")] | Annotated[str, Field(max_length=100), Tag("str")],
    Discriminator(lambda given: "str" if isinstance(given, str) else "float"),
]


class StandardKeys(Keys):
    """A reference standard, and how it is put on the gauge."""

    name: Name
    value: Number | None = None
    value_from: str | None = None
    uncertainty: Size = 0.0
    valid_until: datetime.date | None = None
    select: Actions

    @model_validator(mode="after")
    def _one_value(self) -> Self:
        if (self.value is None) == (self.value_from is None):
            raise ValueError('give either value, or value_from = "channel"')
        return self


class CalibrationKeys(Keys):
    """How a channel is calibrated, and how often."""

    method: Literal["one-point", "two-point", "line", "quadratic", "corridor"] = "two-point"
    standards: list[StandardKeys] = Field(max_length=30)
    readings: int = Field(10, ge=1, le=1000)
    every: Recurring | None = None
    stability: Size = 0.0
    release: Actions
    max_gain_error: Positive | None = None
    gain_uncertainty: Size = 0.01
    drift_budget: Positive | None = None
    margin: Size = 0.0
    piecewise: bool = False

    @model_validator(mode="after")
    def _complete(self) -> Self:
        needed = 1 if self.method == "one-point" else DEGREES.get(self.method, 0) + 2
        if self.method != "one-point" and "gain_uncertainty" in self.model_fields_set:
            raise ValueError('gain_uncertainty belongs to method = "one-point"; remove it')
        if len(self.standards) < needed:
            cure = 'add some, or write method = "one-point"' if needed == 2 else "add some"
            raise ValueError(f"method {self.method} needs at least {needed} standards; {cure}")
        for key in ("name", "value"):
            given = [getattr(s, key) for s in self.standards if getattr(s, key) is not None]
            repeated = [item for item in given if given.count(item) > 1]
            if repeated:
                raise ValueError(f"two standards have the {key} {repeated[0]!r}; each needs its own")
        if any(standard.select for standard in self.standards) and not self.release:
            raise ValueError("select needs release, or the switch stays on a standard; add release")
        switched = {f"the select of {standard.name!r}": standard.select for standard in self.standards}
        check_positions({"release": self.release, **switched})
        extra = self.model_fields_set & {"margin", "piecewise"}
        if extra and self.method != "corridor":
            raise ValueError(f'{extra.pop()} belongs to method = "corridor"; remove it')
        return self

    @property
    def needs_operator(self) -> bool:
        return not all(standard.select for standard in self.standards)

    def nominal_values(self, limits: list[float]) -> list[float]:
        """The standards' values, with those still to be read from a reference spread over the limits."""
        low, high = limits[0], limits[-1]
        if low == high:
            low, high = sorted((low, low / 2 or 1.0))
        step = (high - low) / max(len(self.standards) - 1, 1)
        values = [standard.value for standard in self.standards]
        for n, value in enumerate(values):
            if value is None:
                values[n] = low + n * step + (step / 3 if low + n * step in values else 0)
        return [value or 0.0 for value in values]


class KnobKeys(Keys):
    """An instrument's own setting for gain or offset, and how it is read and written."""

    query: Command | None = None
    send: Command | None = None
    address: Address | None = None
    type: str = "uint16"
    order: str = "ABCD"
    scale: float = 1.0
    min: Number | None = None
    max: Number | None = None
    step: Size = 0.0

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        given = self.model_fields_set - {"min", "max", "step"}
        if not (given == {"query", "send"} or {"address"} <= given <= set(Register.model_fields)):
            raise ValueError("a knob is { query, send }, or a Modbus register { address, type, order, scale }")
        if self.send is not None and "{value}" not in self.send:
            raise ValueError('send needs {value} where the number goes, as in "CAL:GAIN {value}"')
        if self.min is not None and self.max is not None and self.min >= self.max:
            raise ValueError("min is not below max; swap them")
        self.source()
        return self

    def source(self) -> Source:
        if self.address is None:
            return TextSource(query=self.query)
        return RegisterSource.model_validate({key: getattr(self, key) for key in Register.model_fields})


class TrimKeys(Keys):
    """The two settings with which an instrument can be trimmed."""

    form: Literal["gain*(x+offset)", "gain*x+offset"] = "gain*(x+offset)"
    gain: KnobKeys
    offset: KnobKeys

    @property
    def knobs(self) -> dict[str, KnobKeys]:
        return {"gain": self.gain, "offset": self.offset}


class GaugeKeys(Keys):
    """How uncertain a channel's readings are."""

    noise: Size | None = None
    noise_shape: NoiseShape = "normal"
    systematic: _Systematic = 0.0
    resolution: Size = 0.0
    seating: Size | None = None
    accuracy: _Accuracy | None = None

    @field_validator("systematic")
    @classmethod
    def _own_names(cls, given: float | dict[str, float]) -> float | dict[str, float]:
        taken = given.keys() & set(_OUR_TERMS) if isinstance(given, dict) else set()
        if taken:
            raise ValueError(f"{taken.pop()} is a term that the station works out itself; choose another name")
        return given

    @model_validator(mode="after")
    def _each_term_once(self) -> Self:
        for key in (SEATING, ACCURACY):
            if getattr(self, key) is not None and isinstance(self.systematic, dict) and key in self.systematic:
                raise ValueError(f"{key} is given twice, as a key and as a term of systematic; remove that term")
        try:
            _ = self.data_sheet
        except ValueError as error:
            raise ValueError(f"accuracy: {error}") from None
        return self

    @property
    def data_sheet(self) -> Accuracy | None:
        if self.accuracy is None:
            return None
        return accuracy_from(self.accuracy, vars(self).get("unit", ""), self.step, vars(self).get("offset", 0.0))

    @property
    def terms(self) -> dict[str, float] | None:
        """The errors that all readings of one loading share, by name. None if they have no names."""
        named = self.systematic if isinstance(self.systematic, dict) else None
        if self.seating is None:
            return named
        return (named or {"systematic": self.shared_error_besides_seating}) | {SEATING: self.seating}

    @property
    def stated_seating(self) -> float | None:
        return (self.terms or {}).get(SEATING)

    @property
    def shared_error_besides_seating(self) -> float:
        if isinstance(self.systematic, dict):
            return math.hypot(*(u for term, u in self.systematic.items() if term != SEATING))
        return self.systematic

    @property
    def shared_error(self) -> float:
        return math.hypot(self.shared_error_besides_seating, self.stated_seating or 0.0)

    @property
    def step(self) -> float:
        """The resolution as declared, or else that of an integer register or variable."""
        if self.resolution:
            return self.resolution
        if isinstance(self, Register):
            return self.count_value
        return abs(self.scale) if isinstance(self, VariableSource) and "int" in (self.type or "") else 0.0


class ChannelKeys(GaugeKeys, Source):
    """The keys that every channel has. The keys of its instrument's driver are added when the file is read."""

    instrument: str
    scale: Scale = 1.0
    offset: Number = 0.0
    interval: Annotated[float, Field(ge=0, le=600)] = 0.0
    range: Range | None = None
    empty: Range | None = None
    typical: Number | None = None
    text: bool = False
    expect: Expected | None = None
    audit: int = Field(20, ge=0, le=1_000_000)
    calibration: CalibrationKeys | None = None
    trim: TrimKeys | None = None
    _plugged_in: Source | None = PrivateAttr(None)

    @property
    def source(self) -> Source:
        """What its driver is given: the same table, unless a plug-in has keys named like ours."""
        return self._plugged_in or self

    @property
    def has_corridor(self) -> bool:
        return self.calibration is not None and self.calibration.method == "corridor"


class SweepKeys(Keys):
    """Many samples of one channel that make one reading, such as a runout."""

    channel: str
    take: Literal["range", "max", "min", "mean", "middle"] = "range"
    samples: int | None = Field(None, ge=2, le=MAX_SAMPLES)
    seconds: float | None = Field(None, gt=0, le=600)
    least: Size | None = None
    index: str | None = None
    burst: Command | None = Field(None, min_length=1)
    type: BlockType | None = None
    order: ByteOrder = "ABCD"

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if (self.samples is None) == (self.seconds is None):
            raise ValueError("give either samples or seconds")
        if self.burst and (self.seconds or self.index):
            raise ValueError("a burst has a fixed length and one channel; give samples and least, not seconds or index")
        if self.type and not self.burst:
            raise ValueError('type is that of the samples in a binary block; add burst = "the query"')
        if "order" in self.model_fields_set and not self.type:
            raise ValueError("order is that of the bytes in a binary block; add type, or remove order")
        if self.least is None and self.index is None:
            raise ValueError("a part that does not turn would pass; give least or index, or least = 0 if none turns")
        return self


class DerivedKeys(ChannelKeys):
    """A channel that is worked out from others."""

    instrument: str = ""
    formula: FormulaText | None = None
    sweep: SweepKeys | None = None

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if (self.formula is None) == (self.sweep is None):
            raise ValueError("give formula or sweep, not both; a sweep may read a channel that is a formula")
        extra = self.model_fields_set & NOT_FOR_DERIVED
        if extra:
            raise ValueError(f"{min(extra)} belongs to a channel that reads an instrument; move it to the input")
        for name in self.names:
            if name.endswith(")") and self.formula:
                raise ValueError(f"{name} is for the formula of a characteristic; move the formula there")
        if self.sweep and self.noise is None:
            raise ValueError(
                "the noise of a sweep cannot be worked out; measure it with `gaugeline study noise`, from noise = 0"
            )
        return self

    @property
    def names(self) -> list[str]:
        """Its inputs and constants."""
        return [self.sweep.channel] if self.sweep else parsed(self.formula or "").names


class MemberKeys(Keys):
    """One channel of a group standard."""

    channel: str
    permissible_error: Positive | None = None
    interval: Duration | None = None
    calibrated: datetime.date | None = None


def _member_table(member: Any) -> Any:
    return {"channel": member} if isinstance(member, str) else member


_Member = Annotated[MemberKeys, BeforeValidator(_member_table, json_schema_input_type=str | MemberKeys)]


class PairKeys(Keys):
    """Members of a group that read one input together."""

    members: list[str] = Field(min_length=2)
    select: Actions


class GroupKeys(Keys):
    """Like channels that check each other between external calibrations."""

    members: list[_Member] = Field(min_length=2, max_length=30)
    permissible_error: Positive | None = None
    interval: Duration | None = None
    uncertainty: Size = 0.0
    confidence: float = Field(0.95, ge=0.5, lt=1)
    shared_drift: float = Field(0.0, ge=0, le=1)
    alpha: Probability = 0.001
    readings: int = Field(10, ge=2, le=1000)
    every: Duration = 86_400.0
    same_artefact: bool = False
    pairs: list[PairKeys] = Field(default_factory=list, max_length=100)
    select: Actions
    release: Actions

    @model_validator(mode="after")
    def _complete(self) -> Self:
        for member in self.members:
            if self.channels.count(member.channel) > 1:
                raise ValueError(f"{member.channel!r} is a member twice; remove one")
            if not all(self.allowance(member)):
                raise ValueError(f"give permissible_error and interval, for the group or for {member.channel!r}")
        strangers = [name for pair in self.pairs for name in pair.members if name not in self.channels]
        if strangers:
            raise ValueError(f"pairs names {strangers[0]!r}, which is no member; add it to members")
        if self.pairs and (self.select or self.same_artefact):
            raise ValueError("pairs has a select for each pair, and no one artefact; remove select and same_artefact")
        if self.pairs and len(connected([pair.members for pair in self.pairs])) < len(self.members):
            raise ValueError("pairs do not connect all members; add one that links the separate sets")
        if any(together.select for together in self.comparisons) and not self.release:
            raise ValueError("select needs release, or the switch stays on the common input; add release")
        check_positions({"release": self.release, "select": self.select})
        return self

    @property
    def channels(self) -> list[str]:
        return [member.channel for member in self.members]

    @property
    def comparisons(self) -> list[PairKeys]:
        """Who reads an input together."""
        return self.pairs or [PairKeys.model_construct(members=self.channels, select=self.select)]

    def allowance(self, member: MemberKeys) -> tuple[float, float]:
        """A member's permissible error and its own calibration interval."""
        return (member.permissible_error or self.permissible_error or 0.0, member.interval or self.interval or 0.0)
