"""Checks a recipe against the channels and instruments of its station file."""

from gaugeline.metrology.formula import parsed
from gaugeline.stationfile.check_actions import OF_A_PART, action_problems, gives_text
from gaugeline.stationfile.model import StationFile
from gaugeline.stationfile.problems import Place, Problems, unknown_name
from gaugeline.stationfile.recipes import CharacteristicKeys, RecipeKeys
from gaugeline.stationfile.results import constants_of, earlier_results_of, formula_in_units, reference, units_of
from gaugeline.stationfile.testers import tester_problems
from gaugeline.stationfile.units import in_units
from gaugeline_drivers.keys import suggest


def recipe_problems(file: StationFile, name: str, recipe: RecipeKeys) -> Problems:
    place = ("recipes", name)
    default = file.default_instrument(recipe.channels.values())
    if not recipe.channels:
        yield (*place, "characteristics"), "all of them are formulas, so nothing is measured; add one with a channel"
    for constant in recipe.constants.keys() & file.channels.keys():
        yield (*place, "constants", constant), "is also the name of a channel; rename one"
    for constant in recipe.constants.keys() & recipe.characteristics.keys() & set(recipe.names):
        yield (*place, "constants", constant), "is also the name of a characteristic; rename one"
    yield from _earlier_results(file, name, recipe)
    yield from tester_problems(file, place, recipe)

    # `known` grows as the part's run goes on, so that nothing can use a result before it is there.
    known = [*constants_of(recipe), *(one for one in recipe.names if reference(one).kind != "result")]
    for index, check in enumerate(recipe.checks):
        yield from action_problems(file, (*place, "checks", index, "select"), check.select, default, known)
        yield from action_problems(file, (*place, "checks", index, "release"), check.release, default, known)
    known.append(OF_A_PART)
    at_the_start = list(known)
    yield from action_problems(file, (*place, "before"), recipe.before, default, known)
    for characteristic, keys in recipe.characteristics.items():
        here = (*place, "characteristics", characteristic)
        own = file.default_instrument([keys.channel or characteristic])
        if keys.formula:
            yield from _formula(file, (*here, "formula"), recipe, characteristic, known)
        else:
            yield from _measured(file, here, name, keys, keys.channel or characteristic)
        yield from action_problems(file, (*here, "before"), keys.before, own, known)
        yield from action_problems(file, (*here, "between"), keys.between, own, known)
        if _has_a_value(file, characteristic, keys):
            known.append(characteristic)
        yield from action_problems(file, (*here, "after"), keys.after, own, known)
    # A fault may come before any result, and stop_at_reject may leave only the first.
    after_a_reject = known[: len(at_the_start) + 1] if recipe.stop_at_reject else known
    yield from action_problems(file, (*place, "after"), recipe.after, default, after_a_reject)
    yield from action_problems(file, (*place, "on_accept"), recipe.on_accept, default, known)
    yield from action_problems(file, (*place, "on_reject"), recipe.on_reject, default, after_a_reject)
    constants = list(constants_of(recipe))
    yield from action_problems(file, (*place, "on_fault"), recipe.on_fault, default, constants)
    for key, actions in recipe.on_class.items():
        yield from action_problems(file, (*place, "on_class", key), actions, default, known)


def recipe_unit_problems(file: StationFile, name: str, recipe: RecipeKeys) -> Problems:
    """For a recipe whose names are all known."""
    for characteristic, keys in recipe.characteristics.items():
        try:
            if keys.formula:
                formula_in_units(file, name, characteristic)
        except ValueError as error:
            yield ("recipes", name, "characteristics", characteristic, "formula"), str(error)
    constants = constants_of(recipe)
    for action in recipe.actions:
        for text in action.numbers.values():
            names = parsed(text).names
            try:
                if in_units(text, units_of(file, name, names), "", recipe.constants).text != text:
                    raise ValueError("it mixes units; compute it in a characteristic that has a formula and a unit")
                if constants.keys() >= set(names):
                    parsed(text).value(constants)
            except ValueError as error:
                yield ("recipes", name), f"the formula {text!r} of an action: {error}"


def _has_a_value(file: StationFile, name: str, keys: CharacteristicKeys) -> bool:
    """Whether its result is one number with a standard uncertainty."""
    return keys.expect is None and keys.rule != "interval" and not file.reads_text(name, keys)


def _formula(file: StationFile, place: Place, recipe: RecipeKeys, characteristic: str, known: list[str]) -> Problems:
    names = recipe.characteristics[characteristic].names
    for name in names:
        if name in known:
            continue
        if name == characteristic:
            yield place, f"depends on itself, since it names {name!r}; name the results that it is computed from"
        elif name not in recipe.characteristics:
            cure = "A formula here names characteristics, not channels"
            yield place, f"no characteristic or constant is called {name!r}; {suggest(name, known)}. {cure}"
        elif _has_a_value(file, name, recipe.characteristics[name]):
            yield place, f"names {name!r}, which stands after it; move {name!r} up, and break any circle"
        else:
            yield place, f"{name!r} is go or no-go, a text or an interval, so it has no value; name another result"
    if set(names) <= constants_of(recipe).keys():
        yield place, "names no result, so it measures nothing; add one"


def _earlier_results(file: StationFile, name: str, recipe: RecipeKeys) -> Problems:
    place = ("recipes", name)
    needed = earlier_results_of(recipe)
    if needed and recipe.checks:
        yield (*place, "checks"), "a check part has no earlier result; move the checks to the recipe of the first test"
    for characteristic in needed:
        others = file.other_recipes_with(characteristic, name)
        if not others:
            known = {one for other, keys in file.recipes.items() if other != name for one in keys.characteristics}
            yield (
                place,
                f"needs an earlier {characteristic!r}, but no other recipe has it; {suggest(characteristic, known)}",
            )
        elif not _has_a_value(file, characteristic, file.recipes[others[0]].characteristics[characteristic]):
            yield (
                place,
                f"the earlier {characteristic!r} is go or no-go, a text or an interval; name a result with a value",
            )


def _measured(file: StationFile, place: Place, recipe: str, keys: CharacteristicKeys, name: str) -> Problems:
    if name not in file.channels:
        yield from unknown_name(place, "channel", name, file.channels)
        return
    channel = file.channels[name]
    lacking = sorted(file.constants(name, recipe).keys() - {*file.recipes[recipe].constants, "pi"})
    if lacking and any(lacking[0] in other.constants for other in file.recipes.values()):
        yield place, f"its formula needs {lacking[0]!r}; add that to the recipe's constants"
    is_text = file.reads_text(name, keys)
    if channel.text and not (is_text and keys.expect not in (True, False)):
        yield place, f"{name!r} gives a text; write record_only = true, or expect with the text, in place of limits"
    elif is_text and keys.record_only and keys.model_fields_set & {"readings", "nominal", "process", "reseat"}:
        yield place, "a text is read once, and has no usual value; remove readings, nominal, process and reseat"
    elif keys.expect is not None or is_text:
        if not channel.instrument or channel.calibration or file.group_of(name):
            yield (*place, "expect"), f"{name!r} is derived or corrected; give limits in place of expect"
        elif is_text and not (gives_text(file, name) or file.needs_operator([name])):
            yield (*place, "expect"), f"{name!r} gives no text; expect true or false"
    interval = keys.rule == "interval"
    if keys.reseat and interval:
        yield (*place, "reseat"), "the interval rule has no mean in which loadings could average out; remove reseat"
    elif keys.reseat and not any(file.channels[one].stated_seating for one in file.dependencies([name])):
        yield (*place, "reseat"), f"it needs the seating of {name!r}; measure that with `gaugeline study type1`"
    if keys.min_readings > 1 and not interval and not keys.reseat:
        tables = [file.channels[one] for one in file.dependencies([name])]
        if not any(table.noise or table.step for table in tables):
            yield (*place, "min_readings"), f"repeats cannot be compared; give {name!r} its noise or resolution"
    if channel.has_corridor != interval:
        yield (*place, "rule"), 'rule = "interval" and a calibration with method = "corridor" go together; give both'
