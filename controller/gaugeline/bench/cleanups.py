"""Everything that a station file says must be undone, each under the name of its place in the file."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from gaugeline.bench.outputs import ends_of_pulses, latches, not_set_by, with_unknown_rest
from gaugeline.bench.steps import Cleanup, Steps, compile_actions, compile_cleanup, compile_conditions, resolved
from gaugeline.records.verdict import Outcome
from gaugeline.stationfile.actions import Action
from gaugeline.stationfile.model import StationFile
from gaugeline.stationfile.results import constants_of

STANDARDS_BY_HAND = "the placing of standards"
LONGEST_WAIT = 600.0


class VerdictActions(NamedTuple):
    """What follows a verdict's record."""

    steps: Steps
    rest: Cleanup | None
    """It is run only if the steps do not reach their end."""


def _verdict_lists(file: StationFile, name: str) -> dict[tuple[Outcome, str | None], tuple[Action, ...]]:
    recipe = file.recipes[name]
    default = file.default_instrument(recipe.channels.values())

    def filled_in(actions: Sequence[Action]) -> tuple[Action, ...]:
        return resolved(actions, default, constants_of(recipe))

    lists: dict[tuple[Outcome, str | None], tuple[Action, ...]] = {}
    for grade in (None, *recipe.class_names):  # The chute is set before the part is let go.
        lists[Outcome.ACCEPT, grade] = filled_in([*recipe.on_class.get(grade or "", ()), *recipe.on_accept])
    lists[Outcome.REJECT, None] = filled_in(recipe.on_reject)
    lists[Outcome.FAULT, None] = filled_in(recipe.on_fault)
    return lists


def latching_outputs(file: StationFile, name: str) -> Cleanup | None:
    """Sets, as for a reject, what stays as the last part set it. It is owed until a part's own verdict has set it."""
    lists = _verdict_lists(file, name)
    on_accept = [actions for (outcome, _), actions in lists.items() if outcome is Outcome.ACCEPT]
    rest = tuple(latches(lists[Outcome.REJECT, None], on_accept))
    return Cleanup(f"recipes.{name}.outputs", rest, compile_actions(rest), outlasts_a_turn=True) if rest else None


def outputs_left_by_a_fault(file: StationFile) -> Iterator[str]:
    """A warning for each recipe in which a part with a fault goes the way of the part before it."""
    for name in file.recipes:
        outputs = latching_outputs(file, name)
        left = not_set_by(outputs.actions, _verdict_lists(file, name)[Outcome.FAULT, None]) if outputs else []
        if left:
            problem = f"after a fault, an output of {left[0].instrument} stays as the part before set it"
            yield f"recipes.{name}.on_fault: {problem}, so that part may pass; set it in on_fault too, as in on_reject"


def verdict_actions(file: StationFile, name: str) -> dict[tuple[Outcome, str | None], VerdictActions]:
    """By the verdict and the class."""
    recipe = file.recipes[name]
    found = {}
    for (outcome, grade), actions in _verdict_lists(file, name).items():
        place = f"recipes.{name}.on_class.{grade}" if grade in recipe.on_class else f"recipes.{name}.on_{outcome}"
        rest = tuple(ends_of_pulses(actions))
        unknown = tuple(with_unknown_rest(actions))
        cause = "the station cannot tell which command puts its outputs to rest" if unknown else None
        cleanup = Cleanup(place, rest, compile_actions(rest), affects=unknown, needs_person=cause)
        if actions:
            found[outcome, grade] = VerdictActions(compile_actions(actions), cleanup if rest or unknown else None)
    return found


def releases(file: StationFile) -> Iterator[tuple[tuple[str, ...], Cleanup]]:
    """What switches back to the part, by the table and the names of its channel, group or check."""

    def release(place: tuple[str, ...], actions: Sequence[Action], channels: Sequence[str]) -> Cleanup:
        cleanup = compile_cleanup(".".join((*place, "release")), actions, file.default_instrument(channels))
        assert cleanup
        return replace(cleanup, affects=file.instruments_of(channels))

    for name, channel in file.channels.items():
        if channel.calibration and channel.calibration.release:
            yield ("channels", name), release(("channels", name, "calibration"), channel.calibration.release, [name])
    for name, group in file.groups.items():
        if group.release:
            yield ("groups", name), release(("groups", name), group.release, group.channels)
    for name, recipe in file.recipes.items():
        for check in recipe.checks:
            if check.release:
                actions = resolved(check.release, None, constants_of(recipe))
                place = ("recipes", name, "checks", check.name)
                yield ("checks", name, check.name), release(place, actions, list(recipe.channels.values()))


def taking_standards_off(instruments: Iterable[str]) -> Cleanup:
    """For shared instruments, whose other stations do not see the alarm that an unfinished calibration raises."""
    cause = "a standard may still be in place; take it off, and clear the alarm of the station that placed it"
    return Cleanup(STANDARDS_BY_HAND, (), (), affects=tuple(instruments), needs_person=cause)


def waiting_for_a_result(tester: str, timeout: float) -> Cleanup:
    """For a station that opens after a kill or a stop, while the tester may still be testing the last part."""
    wait = (Action(wait=min(timeout, LONGEST_WAIT)),)
    name = f"the wait for the last result of {tester}"
    return Cleanup(name, wait, compile_actions(wait), affects=(tester,), outlasts_a_turn=True)


def declared_cleanup(file: StationFile, name: str) -> Cleanup | None:
    found: list[Cleanup | None] = [cleanup for _, cleanup in releases(file)] if name.endswith(".release") else []
    for recipe, keys in file.recipes.items():
        if name.startswith(f"recipes.{recipe}."):
            found += [actions.rest for actions in verdict_actions(file, recipe).values()]
            found.append(latching_outputs(file, recipe))
            for characteristic in keys.channels:
                conditions = compile_conditions(file, recipe, characteristic)
                found += [conditions.after, conditions.recipe_after]
    return next((cleanup for cleanup in found if cleanup and cleanup.name == name), None)
