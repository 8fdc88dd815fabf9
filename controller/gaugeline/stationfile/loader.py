"""Reads a station file and checks its structure. Whether its rules can work is checked in `judging.preflight`."""

import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from gaugeline.common.errors import UsageError
from gaugeline.common.textfile import decode, read_bytes
from gaugeline.stationfile.channel_units import align_constants, convert_formulas
from gaugeline.stationfile.crosscheck import problems
from gaugeline.stationfile.functions import Functions, attach_functions, keys_of_its_driver, table_in, tables_in
from gaugeline.stationfile.messages import dotted, explain, explain_syntax, line_of
from gaugeline.stationfile.model import StationFile
from gaugeline.stationfile.problems import Place
from gaugeline.stationfile.recipe_table import RecipeTable, read_recipe_table
from gaugeline_drivers.callables import CallableKeys
from gaugeline_drivers.plc.keys import OpcUaKeys
from gaugeline_drivers.registry import load_beside
from gaugeline_drivers.text.keys import TextKeys
from gaugeline_drivers.text.profile import Profile, is_file

_MOST_PROBLEMS_SHOWN = 10
_OPERATOR = "the operator"
_PATH_KEY = re.compile(r"journal|recipe_table|profile|\w+_file|\w*certificate|key|port|library")


def load(path: Path, functions: Functions | None = None) -> StationFile:
    """Raises UsageError, which names the line of each problem."""
    notes: list[str] = []
    tables = _parse(path, notes)
    _refuse_damaged_paths(tables, path)
    _bring_in_files(tables, path, notes)
    recipe_table = _bring_in_recipes(tables, path)
    _hand_down_what_channels_expect(tables)
    _add_the_operator(tables)
    attach_functions(tables, functions or {})
    try:
        file = StationFile.model_validate(tables)
    except ValidationError as error:
        raise refusal(path, explain(error.errors()), recipe_table.rows) from None
    file._path = path
    file._rows = recipe_table.rows
    file._notes = notes + recipe_table.notes
    for keys in file.instruments.values():
        if isinstance(keys, OpcUaKeys):
            keys.set_folder(path.absolute().parent)
    align_constants(file)
    found = list(problems(file))
    if found:
        raise refusal(path, found, recipe_table.rows)
    convert_formulas(file)
    return file


def require_sources(file: StationFile) -> None:
    """Refuse a file in which a channel has neither an instrument nor a function."""
    problem = 'is missing; write instrument = "...", or give the channel a function with gaugeline.Station(read=...)'
    found: list[tuple[Place, str]] = []
    for name, channel in file.channels.items():
        instrument = file.instruments.get(channel.instrument)
        if isinstance(instrument, CallableKeys) and instrument.function is None:
            found.append((("channels", name, "instrument"), problem))
    if found:
        raise refusal(file.path, found)


def refusal(path: Path, found: list[tuple[Place, str]], rows: Mapping[Any, str] | None = None) -> UsageError:
    """One error for these problems. `rows` says where the recipe table gives each recipe and characteristic."""
    text = _read_text(path, notes=[])
    lines = []
    for place, problem in found[:_MOST_PROBLEMS_SHOWN]:
        number = line_of(text, place)
        where = f"{path}, line {number}" if number else str(path)
        if rows and place[0] == "recipes":
            recipe, characteristic = place[1:2], place[3:4]
            where = rows.get(recipe + characteristic) or rows.get(recipe) or where
        lines.append(f"{where}: {dotted(place)}: {problem}")
    if len(found) > _MOST_PROBLEMS_SHOWN:
        lines.append(f"and {len(found) - _MOST_PROBLEMS_SHOWN} more")
    return UsageError("\n".join(lines))


def read_secret(file: StationFile, name: str) -> str:
    return _read_text(file.beside(name)).strip()


def _read_text(path: Path, notes: list[str] | None = None) -> str:
    return decode(read_bytes(path, 1), path, notes)


def _parse(path: Path, notes: list[str]) -> dict[str, Any]:
    text = _read_text(path, notes)
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise UsageError(f"{path}: brackets are nested too deeply; check that it is a station file") from None
    except ValueError as error:
        number, problem = explain_syntax(text, error)
        raise UsageError(f"{path}, line {number}: {problem}") from None


def _refuse_damaged_paths(tables: dict[str, Any], path: Path) -> None:
    r"""TOML reads "C:\new\table.csv" without an error, as a text with a line break and a tab in it."""
    places: list[tuple[Place, object]] = [((name,), table) for name, table in tables.items()]
    places += [(("instruments", name), table) for name, table in table_in(tables, "instruments").items()]
    for place, table in places:
        if not isinstance(table, dict):
            continue
        for key, value in table.items():
            if _PATH_KEY.fullmatch(key) and isinstance(value, str) and re.search(r"[\b\t\n\f\r]", value):
                cure = "put a Windows path in 'single quotes', or write it with forward slashes"
                raise refusal(path, [((*place, key), f"its backslash is read as a special character; {cure}")])


def _bring_in_files(tables: dict[str, Any], path: Path, notes: list[str]) -> None:
    """A driver, a profile, a port written ./name and pyvisa-sim's file all lie beside the station file."""
    folder = path.absolute().parent
    for name, table in tables_in(tables, "instruments").items():
        driver, port, library, profile = (table.get(key) for key in ("driver", "port", "library", "profile"))
        if isinstance(driver, str) and ":" in driver:
            try:
                load_beside(driver, folder)
            except ValueError as error:
                raise refusal(path, [(("instruments", name, "driver"), str(error))]) from None
        if isinstance(port, str) and port.startswith("./"):
            table["port"] = str(folder / port)
        if driver not in ("visa", "serial"):
            continue
        if isinstance(library, str) and re.fullmatch(".+@sim", library):
            table["library"] = str(folder / library)
        if isinstance(profile, str) and is_file(profile):
            for key, value in _own_profile(path.parent / profile, notes).items():
                table.setdefault(key, value)


def _bring_in_recipes(tables: dict[str, Any], path: Path) -> RecipeTable:
    name = table_in(tables, "station").get("recipe_table")
    if not (name and isinstance(name, str) and "\0" not in name):
        return RecipeTable()
    written = tables.setdefault("recipes", {})
    if not isinstance(written, dict):
        return RecipeTable()
    table = read_recipe_table(path.parent / name, tables)
    written.update(table.recipes)
    return table


def _hand_down_what_channels_expect(tables: dict[str, Any]) -> None:
    """A characteristic that does not say what it expects takes that from its channel."""
    channels = tables_in(tables, "channels")
    for recipe in tables_in(tables, "recipes").values():
        for name, keys in tables_in(recipe, "characteristics").items():
            channel = channels.get(str(keys.get("channel", name)), {})
            has_its_own = keys.keys() & {"expect", "formula", "lower", "upper", "tolerance"}
            if "expect" in channel and not has_its_own and "expect" not in keys_of_its_driver(tables, channel):
                keys["expect"] = channel["expect"]
                keys.pop("record_only", None)  # A text that is judged is recorded too.


def _add_the_operator(tables: dict[str, Any]) -> None:
    """A go/no-go characteristic that has no channel is a question to the operator."""
    for recipe in table_in(tables, "recipes").values():
        for name, keys in tables_in(recipe, "characteristics").items():
            is_question = "expect" in keys and "channel" not in keys
            if is_question and name not in table_in(tables, "channels"):
                tables.setdefault("instruments", {})
                tables.setdefault("channels", {})
                table_in(tables, "instruments").setdefault(_OPERATOR, {"driver": "keyboard"})
                table_in(tables, "channels")[name] = {"instrument": _OPERATOR}


def _own_profile(path: Path, notes: list[str]) -> dict[str, Any]:
    table = _parse(path, notes)
    try:
        keys = Profile.of(table).keys
        TextKeys.model_validate({**keys, "driver": ""})
    except ValidationError as error:
        raise refusal(path, explain(error.errors())) from None
    except ValueError as error:
        raise refusal(path, [(("profile",), str(error))]) from None
    return keys
