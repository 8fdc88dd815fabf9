"""Applies the check of units to the formula and sweep channels of a station file."""

from collections.abc import Iterator

from gaugeline.stationfile.channels import DerivedKeys
from gaugeline.stationfile.model import StationFile
from gaugeline.stationfile.results import units_of
from gaugeline.stationfile.units import check_sweep_unit, in_units, unit_warnings


def _input_units(file: StationFile, name: str) -> dict[str, str]:
    return {one: file.channels[one].unit for one in file.inputs(name)}


def _result_unit(keys: DerivedKeys, units: dict[str, str]) -> str:
    """Empty where a calibration that may have any gain takes the result from the unit of the inputs to its own."""
    calibration = keys.calibration
    if calibration is None or calibration.method == "one-point" or len(set(units.values())) > 1:
        return keys.unit
    has_any_gain = calibration.method != "two-point" or (calibration.max_gain_error or 0) >= 1
    return "" if has_any_gain else keys.unit


def _sets_of_constants(file: StationFile, keys: DerivedKeys) -> list[dict[str, float]]:
    """No constants, and then each different set that a recipe gives this formula."""
    found: dict[tuple[tuple[str, float], ...], None] = {(): None}
    for recipe in file.recipes.values():
        used = tuple((name, value) for name, value in recipe.constants.items() if name in keys.names)
        found[used] = None
    return [dict(constants) for constants in found]


def unit_problems(file: StationFile) -> Iterator[tuple[tuple[str, ...], str]]:
    """The place and the problem, for each derived channel whose units do not fit."""
    for name, keys in file.channels.items():
        if not isinstance(keys, DerivedKeys):
            continue
        units = _input_units(file, name)
        unit = _result_unit(keys, units)
        try:
            if keys.formula:
                for constants in _sets_of_constants(file, keys):
                    in_units(keys.formula, units, unit, constants)
            elif keys.sweep and keys.sweep.channel in units:
                check_sweep_unit(keys.sweep.channel, units[keys.sweep.channel], unit, keys.sweep.take)
        except ValueError as error:
            yield ("channels", name, "formula" if keys.formula else "unit"), str(error)


def _warnings(file: StationFile) -> Iterator[str]:
    for name, keys in file.channels.items():
        if not isinstance(keys, DerivedKeys):
            continue
        units = _input_units(file, name)
        unit = _result_unit(keys, units)
        if keys.formula:
            for constants in _sets_of_constants(file, keys):
                for warning in unit_warnings(keys.formula, units, unit, constants):
                    yield f"channels.{name}: {warning}"
        elif keys.sweep:
            swept = units[keys.sweep.channel]
            if unit_warnings("x - x", {"x": swept}, unit):
                yield f"channels.{name}: each {swept} of {keys.sweep.channel!r} counts as one {unit}; check both units"
    for recipe_name, recipe in file.recipes.items():
        for name, characteristic in recipe.characteristics.items():
            if characteristic.formula:
                units = units_of(file, recipe_name, characteristic.names)
                for warning in unit_warnings(characteristic.formula, units, characteristic.unit, recipe.constants):
                    yield f"characteristics.{name}: {warning}"


def convert_formulas(file: StationFile) -> None:
    """Writes the conversion factors into the channels' formulas, and adds the warnings about units to the file's notes.

    The file must have no `unit_problems`. The engine, the simulator, the journal and a calibration's fingerprint then
    all see the same formula.
    """
    file.notes.extend(dict.fromkeys(_warnings(file)))
    for name, keys in file.channels.items():
        if isinstance(keys, DerivedKeys) and keys.formula:
            units = _input_units(file, name)
            formula = in_units(keys.formula, units, _result_unit(keys, units))
            if formula != keys.formula:
                file.channels[name] = keys.model_copy(update={"formula": formula})
                file.notes.append(
                    f"channels.{name}: to convert its units, the station computes `{formula}`; "
                    "if that is right, write it as the formula"
                )
