"""The uncertainty budget: each term, where it came from, and what is left out."""

import math
from collections.abc import Mapping, Sequence

from gaugeline.decision.uncertainty import ACCURACY, SEATING, shares
from gaugeline.judging.inputs import DecisionInputs
from gaugeline.records.entry import Fields
from gaugeline.records.reader import Reader
from gaugeline.records.study import NoiseStudy
from gaugeline.stationfile.model import StationFile

NOT_STATED = "not stated"
_LEFT_OUT = {
    SEATING: ("the seating of the part", "measure `seating` with `gaugeline study type1`"),
    ACCURACY: (
        "the instrument's accuracy",
        "copy `accuracy` from the data sheet, or give each standard its `uncertainty`",
    ),
}
_WOULD_HELP = {
    "noise": "less noise, or more readings (`max_readings`)",
    SEATING: "loading a doubtful part again (`reseat = true`), or a better fixture",
    ACCURACY: "a calibration against standards, or a more accurate instrument",
    "calibration": "better standards, or more readings of them",
    "standard": "a better standard",
    "stability": "calibrating more often",
    "resolution": "a finer display",
    "systematic": "a smaller systematic error, for example from a calibration",
}
# A study supports a declared value that lies between these multiples of its result.
_SUPPORTED = (0.9, 2.0)


class BudgetTerm(Fields, frozen=True, kw_only=True):
    """One cause of uncertainty, and its share of the variance. Both are None if it is not stated."""

    term: str
    uncertainty: float | None
    share: float | None
    source: str


def budget_of(
    terms: Mapping[str, float], missing: Sequence[str], measured_on: Mapping[str, str] | None
) -> list[BudgetTerm]:
    """The largest term first. For a journalled table, give its `terms`, `basis.missing` and `measured_on`."""
    dates = measured_on or {}
    stated = [
        BudgetTerm(
            term=name,
            uncertainty=terms[name],
            share=share,
            source=f"measured on {dates[name]}" if name in dates else "declared",
        )
        for name, share in shares(terms).items()
    ]
    return stated + [BudgetTerm(term=name, uncertainty=None, share=None, source=NOT_STATED) for name in missing]


def left_out(missing: Sequence[str], *, cure: bool = True) -> str:
    """The sentence that stands beside a figure. It is empty if the budget is whole."""
    if not missing:
        return ""
    what, cures = zip(*(_LEFT_OUT[name] for name in missing), strict=True)
    sentence = f"This leaves out {' and '.join(what)}, so the true risk may be much higher"
    return f"{sentence}; {', and '.join(cures)}." if cure else f"{sentence}."


def what_would_reduce(term: str, basis: DecisionInputs) -> str:
    if term == "noise" and basis.results:
        return "less noise in the results that the formula uses"
    if term == "noise" and basis.one_result:
        return "less noise in the tester"
    cause = term.split()[0]
    if cause == SEATING and (basis.reseat or not basis.can_repeat):
        return "a fixture that holds the part more alike each time"
    return _WOULD_HELP.get(cause, f"a smaller error from {term}")


def measured_on(file: StationFile, journal: Reader | None, basis: DecisionInputs) -> dict[str, str]:
    """The date of each term that a study or a calibration has measured."""
    if journal is None or basis.results:
        return {}
    dates: dict[str, str] = {}
    for channel in file.dependencies([basis.channel]):
        own = "" if channel == basis.channel else f" of {channel}"
        keys = file.channels[channel]
        for study in journal.history(NoiseStudy, channel):
            if study.setup != file.setup(channel):
                break
            if not own and _supports(study.noise, keys.noise, keys.step):
                dates.setdefault("noise", study.time[:10])
            if _supports(study.seating, keys.stated_seating, keys.step):
                dates.setdefault(SEATING + own, study.time[:10])
    for channel, calibration in {**(basis.calibrations or {}), basis.channel: basis.calibration}.items():
        if calibration and calibration.time:
            own = "" if channel == basis.channel else f" of {channel}"
            dates[f"calibration{own}"] = calibration.time[:10]
            declared = file.channels[channel].calibration
            if declared and not declared.stability:
                dates[f"stability{own}"] = calibration.time[:10]
    return dates


def _supports(measured: float | None, declared: float | None, step: float) -> bool:
    if measured is None or declared is None:
        return False
    return _SUPPORTED[0] * measured <= math.hypot(declared, step / 2) and declared <= _SUPPORTED[1] * measured
