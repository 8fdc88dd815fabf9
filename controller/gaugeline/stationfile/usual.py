"""The values that a derived channel's inputs have for a given value of its own, for tables and the simulator."""

from collections.abc import Mapping
from statistics import fmean

from gaugeline.metrology.correction import Implausible
from gaugeline.metrology.formula import parsed
from gaugeline.stationfile.channels import DerivedKeys
from gaugeline.stationfile.model import StationFile


def guess(file: StationFile, recipe: str | None, name: str) -> tuple[int, float]:
    """A channel's usual value, after how well the file tells it: 0 not at all, 1 roughly, 2 well."""
    keys, used = file.channels[name], file.recipes[recipe].channels if recipe else {}
    if keys.typical is not None:
        return 2, keys.typical
    for characteristic in (own for own, channel in used.items() if channel == name):
        own = file.recipes[recipe or ""].characteristics[characteristic]
        if own.limits:
            return 2, own.process.mean if own.process else fmean(own.limits)
    standards = [s.value for s in keys.calibration.standards if s.value is not None] if keys.calibration else []
    return (1, fmean(standards or keys.range or ())) if standards or keys.range else (0, 0.0)


def spread(
    file: StationFile, recipe: str | None, name: str, value: float, fixed: Mapping[str, float] | None = None
) -> dict[str, float]:
    """Every channel's value behind it. The input of which least is known is the one that is moved to fit."""
    values, keys = dict(fixed or {}), file.channels[name]
    if name in values or not isinstance(keys, DerivedKeys):
        return {name: value} | values
    if keys.sweep:
        level = guess(file, recipe, keys.sweep.channel)[1] if keys.sweep.take == "range" else value
        return spread(file, recipe, keys.sweep.channel, level, values) | {name: value}
    formula, constants = parsed(keys.formula or ""), file.constants(name, recipe)
    guesses = {one: guess(file, recipe, one) for one in file.inputs(name)}
    unknown, linear = [one for one, (sure, _) in guesses.items() if not sure], formula.is_linear(list(guesses))
    if len(unknown) > 1 and not linear:
        raise Implausible(
            f"the formula of {name} is not linear, so its uncertainty depends on its inputs; "
            f"give {unknown[1]!r} its usual value, as typical = ..."
        )
    start = {one: usual if sure or linear else 1.0 for one, (sure, usual) in guesses.items()}
    # Probes that are zeroed on a master show only how far the part is from it.
    masters = [s.value for s in keys.calibration.standards if s.value is not None] if keys.calibration else []
    zero = fmean(masters) - formula.value(start | constants) if masters and not unknown else 0.0
    free = sorted(
        (one for one in guesses if not values.keys() >= set(file.measured_channels([one]))),
        key=lambda one: guesses[one][0],
    )
    for one in (one for one in guesses if one not in free[:1]):
        values = spread(file, recipe, one, start[one], values)
    for lead in free[:1]:
        values = spread(file, recipe, lead, formula.solved(start | values | constants, lead, value - zero), values)
    return values | {name: formula.value(values | constants) + zero}
