"""Applies the check of units to the formula and sweep channels of a station file."""

from collections.abc import Iterator
from contextlib import suppress

from gaugeline.metrology.formula import parsed
from gaugeline.stationfile.channels import DerivedKeys
from gaugeline.stationfile.model import StationFile
from gaugeline.stationfile.results import units_of
from gaugeline.stationfile.units import Checked, in_units
from gaugeline_drivers.status import tidy
from gaugeline_drivers.text.units import conversions


def _result_unit(keys: DerivedKeys, units: dict[str, str]) -> str:
    """Empty where a calibration that may have any gain takes the result from the unit of the inputs to its own."""
    calibration = keys.calibration
    if calibration is None or calibration.method == "one-point" or len(set(units.values())) > 1:
        return keys.unit
    has_any_gain = calibration.method != "two-point" or (calibration.max_gain_error or 0) >= 1
    return "" if has_any_gain else keys.unit


def _checked(file: StationFile, name: str, keys: DerivedKeys) -> Checked:
    """A channel has one formula, so it must come out the same with the constants of every recipe."""
    units = {one: file.channels[one].unit for one in file.inputs(name)}
    unit = _result_unit(keys, units)
    if keys.sweep and keys.sweep.channel in units:
        return Checked("", _check_sweep(keys.sweep.channel, units[keys.sweep.channel], unit, keys.sweep.take))
    if not keys.formula:
        return Checked("", [])
    needed = set(keys.names) - {*units, "pi"}
    givers = [recipe for recipe in file.recipes.values() if needed and needed <= recipe.constants.keys()]
    found = [in_units(keys.formula, recipe.constant_units | units, unit, recipe.constants) for recipe in givers]
    found = found or [in_units(keys.formula, units, unit)]
    if len({one.text for one in found}) > 1:
        raise ValueError(f"needs another factor in each recipe; give {', '.join(sorted(needed))} a unit in all of them")
    return Checked(found[0].text, [warning for one in found for warning in one.warnings])


def _check_sweep(channel: str, channel_unit: str, sweep_unit: str, take: str) -> list[str]:
    """The warnings. Raises ValueError if the samples would have to be converted to the sweep's own unit."""
    formula = "x - x" if take == "range" else "x"
    with suppress(ValueError):
        text, warnings = in_units(formula, {"x": channel_unit}, sweep_unit)
        if text == formula:
            warning = f"each {channel_unit} of {channel!r} counts as one {sweep_unit}; check both units"
            return [warning] if warnings else []
    raise ValueError(
        f'is {sweep_unit!r}, but the sweep reads {channel!r} in {channel_unit!r}; write unit = "{channel_unit}" and '
        f"give the limits in that unit, or sweep a formula channel that converts it"
    )


def _derived(file: StationFile) -> dict[str, DerivedKeys]:
    return {name: keys for name, keys in file.channels.items() if isinstance(keys, DerivedKeys)}


def align_constants(file: StationFile) -> None:
    """Converts a constant of the channels' formulas to the unit that the first recipe gives it, if a factor does so."""
    shared = {name for keys in _derived(file).values() for name in keys.names}
    first: dict[str, str] = {}
    for recipe in file.recipes.values():
        # An action sends the number as it is written.
        sent = {name for action in recipe.actions for text in action.numbers.values() for name in parsed(text).names}
        for name, unit in recipe.constant_units.items():
            if unit != first.setdefault(name, unit) and name in shared - sent:
                with suppress(ValueError):
                    ((scale, offset),) = conversions(unit, first[name])
                    if not offset:
                        recipe.constants[name] = tidy(recipe.constants[name] * scale)
                        recipe.constant_units[name] = first[name]


def unit_problems(file: StationFile) -> Iterator[tuple[tuple[str, ...], str]]:
    """The place and the problem, for each derived channel whose units do not fit."""
    for name, keys in _derived(file).items():
        try:
            _checked(file, name, keys)
        except ValueError as error:
            yield ("channels", name, "formula" if keys.formula else "unit"), str(error)


def convert_formulas(file: StationFile) -> None:
    """Writes the conversion factors into the channels' formulas, and adds the warnings about units to the file's notes.

    The file must have no `unit_problems`. The engine, the simulator, the journal and a calibration's fingerprint then
    all see the same formula.
    """
    notes = []
    for name, keys in _derived(file).items():
        formula, warnings = _checked(file, name, keys)
        notes += [f"channels.{name}: {warning}" for warning in warnings]
        if keys.formula and formula != keys.formula:
            file.channels[name] = keys.model_copy(update={"formula": formula})
            notes.append(
                f"channels.{name}: to convert its units, the station computes `{formula}`; "
                "if that is right, write it as the formula"
            )
    for recipe_name, recipe in file.recipes.items():
        for name, own in recipe.characteristics.items():
            if own.formula:
                checked = in_units(own.formula, units_of(file, recipe_name, own.names), own.unit, recipe.constants)
                notes += [f"characteristics.{name}: {warning}" for warning in checked.warnings]
    file.notes.extend(dict.fromkeys(notes))
