"""Applies the check of units to the formula and sweep channels of a station file."""

from collections.abc import Iterator

from gaugeline.stationfile.channels import DerivedKeys
from gaugeline.stationfile.model import StationFile
from gaugeline.stationfile.units import check_sweep_unit, in_units


def _input_units(file: StationFile, name: str) -> dict[str, str]:
    return {one: file.channels[one].unit for one in file.inputs(name)}


def unit_problems(file: StationFile) -> Iterator[tuple[tuple[str, ...], str]]:
    """The place and the problem, for each derived channel whose units do not fit."""
    for name, keys in file.channels.items():
        if not isinstance(keys, DerivedKeys):
            continue
        units = _input_units(file, name)
        try:
            if keys.formula:
                _check_with_each_recipe(file, keys, units)
            elif keys.sweep and keys.sweep.channel in units:
                check_sweep_unit(keys.sweep.channel, units[keys.sweep.channel], keys.unit, keys.sweep.take)
        except ValueError as error:
            yield ("channels", name, "formula" if keys.formula else "unit"), str(error)


def _check_with_each_recipe(file: StationFile, keys: DerivedKeys, units: dict[str, str]) -> None:
    sets_of_constants: dict[tuple[tuple[str, float], ...], None] = {(): None}
    for recipe in file.recipes.values():
        used = tuple((name, value) for name, value in recipe.constants.items() if name in keys.names)
        sets_of_constants[used] = None
    for constants in sets_of_constants:
        in_units(keys.formula or "", units, keys.unit, dict(constants))


def convert_formulas(file: StationFile) -> None:
    """Writes the conversion factors into the channels' formulas. The file must have no `unit_problems`.

    The engine, the simulator, the journal and a calibration's fingerprint then all see the same formula.
    """
    for name, keys in file.channels.items():
        if isinstance(keys, DerivedKeys) and keys.formula:
            formula = in_units(keys.formula, _input_units(file, name), keys.unit)
            if formula != keys.formula:
                file.channels[name] = keys.model_copy(update={"formula": formula})
