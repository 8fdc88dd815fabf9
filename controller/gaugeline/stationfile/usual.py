"""The values that a derived channel's inputs have for a given value of its own, for tables and the simulator."""

import math
from collections.abc import Mapping
from statistics import fmean

from gaugeline.metrology.correction import Implausible
from gaugeline.metrology.formula import parsed
from gaugeline.stationfile.channels import ChannelKeys, DerivedKeys
from gaugeline.stationfile.model import StationFile


def _standard_values(keys: ChannelKeys) -> list[float]:
    if keys.calibration is None:
        return []
    return [standard.value for standard in keys.calibration.standards if standard.value is not None]


def guess(file: StationFile, recipe: str | None, name: str) -> tuple[int, float]:
    """How well the file tells a channel's usual value (0 not at all, 1 roughly, 2 well), and that value."""
    keys = file.channels[name]
    if keys.typical is not None:
        return 2, keys.typical
    if recipe:
        for characteristic, channel in file.recipes[recipe].channels.items():
            own = file.recipes[recipe].characteristics[characteristic]
            if channel == name and own.limits:
                return 2, own.process.mean if own.process else fmean(own.limits)
    hints = _standard_values(keys) or keys.range
    if hints:
        return 1, fmean(hints)
    return 0, 0.0


def accuracy_depends_on_value(file: StationFile, name: str) -> bool:
    """Whether an accuracy behind this channel has a share of the reading."""
    sheets = (file.channels[one].data_sheet for one in file.dependencies([name]) if not file.is_corrected(one))
    return any(sheet and sheet.share for sheet in sheets)


def spread(
    file: StationFile, recipe: str | None, name: str, value: float, fixed: Mapping[str, float] | None = None
) -> dict[str, float]:
    """The value of every channel behind this one. The input of which least is known is adjusted to give `value`."""
    values = dict(fixed or {})
    keys = file.channels[name]
    if name in values or not isinstance(keys, DerivedKeys):
        return {name: value} | values
    if keys.sweep:
        level = guess(file, recipe, keys.sweep.channel)[1] if keys.sweep.take == "range" else value
        return spread(file, recipe, keys.sweep.channel, level, values) | {name: value}

    formula = parsed(keys.formula or "")
    constants = file.constants(name, recipe)
    guesses = {one: guess(file, recipe, one) for one in file.inputs(name)}
    unknown = [one for one, (sure, _) in guesses.items() if not sure]
    linear = formula.is_linear(list(guesses))
    if len(unknown) > 1 and not linear:
        raise Implausible(
            f"the formula of {name} is not linear, so its uncertainty depends on its inputs; "
            f"give {unknown[1]!r} its usual value, as typical = ..."
        )
    start = {one: usual if sure or linear else 1.0 for one, (sure, usual) in guesses.items()}
    # Probes that are zeroed on a master show only how far the part is from the master.
    masters = _standard_values(keys)
    zero = 0.0
    if masters and not unknown:
        zero = fmean(masters) - formula.value(start | constants)

    free = [one for one in guesses if not values.keys() >= set(file.measured_channels([one]))]
    adjusted = min(free, key=lambda one: guesses[one][0], default=None)
    for one in guesses:
        if one != adjusted:
            values = spread(file, recipe, one, start[one], values)
    if adjusted is not None:
        solution = formula.solved(start | values | constants, adjusted, value - zero)
        values = spread(file, recipe, adjusted, solution, values)
    return values | {name: formula.value(values | constants) + zero}


def usual_values(file: StationFile, recipe: str | None, name: str, value: float) -> dict[str, float]:
    """As `spread`, for working out an uncertainty. Raises Implausible if the formula is flat at these values.

    The uncertainty follows from the slopes. Where they vanish, as that of a^2 does at 0, it would come out as zero.
    """
    values = spread(file, recipe, name, value)
    for derived in file.dependencies([name]):
        # One input follows from the result. A range around 0 tells no more about another than no range does.
        unknown = [one for one in file.inputs(derived) if guess(file, recipe, one) in ((0, 0.0), (1, 0.0))]
        lacking = [one for one in unknown if accuracy_depends_on_value(file, one)]
        if len(unknown) > 1 and lacking:
            raise Implausible(
                f"the accuracy of {lacking[0]!r} depends on its reading; give it its usual value, as typical = ..."
            )
    keys = file.channels[name]
    if not isinstance(keys, DerivedKeys) or not keys.formula or keys.noise is not None:
        return values
    formula = parsed(keys.formula)
    if formula.is_linear(file.inputs(name)):
        return values
    here = values | file.constants(name, recipe)
    slopes = formula.slopes(here)
    straight = 0.0
    curved = 0.0
    for one in file.inputs(name):
        gauge = file.channels[one]
        step = math.hypot(gauge.noise or 0.0, gauge.shared_error, gauge.step) or 1e-6 * abs(here[one]) or 1e-9
        try:
            ends = [formula.value(here | {one: here[one] + sign * step}) for sign in (1, -1)]
        except Implausible:
            return values
        straight = math.hypot(straight, slopes[one] * step)
        curved = math.hypot(curved, fmean(ends) - formula.value(here))
    if curved > 3 * straight:
        raise Implausible(
            f"the formula of {name} is flat near {value:.6g}, so its uncertainty cannot be worked out there; "
            f"check the limits, give the channel its own noise, or put the limits on its input"
        )
    return values
