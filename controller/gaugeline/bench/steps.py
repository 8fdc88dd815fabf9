"""The steps that the executor runs. They are plain data, made once from the station file."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

from gaugeline.common.errors import UsageError
from gaugeline.metrology.formula import parsed
from gaugeline.stationfile.actions import PLACEHOLDER, Action
from gaugeline.stationfile.model import StationFile
from gaugeline.stationfile.results import constants_of
from gaugeline_drivers.keys import suggest


@dataclass(frozen=True)
class Send:
    """Send a command, or write a coil, a register or a PLC's variable."""

    instrument: str
    action: Action
    confirm: bool
    """Make sure that it has arrived. Of several in a row to one instrument, only the last needs that."""


@dataclass(frozen=True)
class Wait:
    """Let time pass."""

    seconds: float


@dataclass(frozen=True)
class WaitUntil:
    """Read a channel until it has a value, or until the time is up."""

    channel: str
    between: tuple[float, float] | None
    equals: bool | float | str | None
    within: float

    def is_met(self, found: float | str) -> bool:
        if self.between is None or isinstance(found, str):
            return found == self.equals
        return self.between[0] <= found <= self.between[1]

    def __str__(self) -> str:
        if self.between:
            return f"between {self.between[0]:g} and {self.between[1]:g}"
        if isinstance(self.equals, bool):
            return "true (1)" if self.equals else "false (0)"
        return repr(self.equals) if isinstance(self.equals, str) else f"{self.equals:g}"


@dataclass(frozen=True)
class Cleanup:
    """Steps that are all tried, whatever went wrong before them. There is one step for each action."""

    name: str
    """Its place in the station file."""
    actions: tuple[Action, ...]
    steps: "Steps"
    affects: tuple[str, ...] = ()
    """The instruments that may read something else until it is done, whichever instruments its actions go to."""
    needs_person: str | None = None
    """Why its actions are not enough, if only a person can say that all is at rest."""
    outlasts_a_turn: bool = False
    """Other stations use its shared instruments while it is under way, so they must not run it for those."""


@dataclass(frozen=True)
class Measure:
    """Read channels in rounds until there are enough readings. A channel that is read by hand asks the operator."""

    names: tuple[str, ...]
    """The characteristics, or else the channels, that each round reads together."""
    before: "Steps" = ()
    between: "Steps" = ()
    after: Cleanup | None = None


@dataclass(frozen=True)
class Compute:
    """Work a characteristic out from results that are already there."""

    name: str


@dataclass(frozen=True)
class Parallel:
    """Run lists of steps side by side, each on links of its own. The first runs on the caller's thread."""

    lists: "tuple[Steps, ...]"


@dataclass(frozen=True, eq=False)
class Acquire:
    """Wait for a turn on those of these instruments that are shared, and get them and their channels ready."""

    instruments: tuple[str, ...]
    channels: tuple[str, ...]
    set_up: tuple[str, ...]
    """The instruments that must keep their state from here on, although they are not read."""


@dataclass(frozen=True)
class Reconnect:
    """After a long wait, send these steps again to any instrument that has hung up meanwhile."""

    steps: "Steps"


@dataclass(frozen=True)
class Release:
    """Make sure that instruments have kept their state since `Acquire`, and let other stations have shared ones."""

    checked: tuple[str, ...]
    freed: tuple[str, ...]


@dataclass(frozen=True)
class WithCleanup:
    """Run steps, and then a clean-up, however the steps end."""

    steps: "Steps"
    cleanup: Cleanup


Step = Send | Wait | WaitUntil | Measure | Compute | Parallel | Acquire | Reconnect | Release | WithCleanup
Steps = tuple[Step, ...]


@dataclass(frozen=True)
class Conditions:
    """The steps of one characteristic and its recipe, for readings that are not a part's."""

    before: Steps = ()
    between: Steps = ()
    after: Cleanup | None = None
    recipe_before: Steps = ()
    recipe_after: Cleanup | None = None


NO_CONDITIONS = Conditions()


def filled_in(action: Action, values: Mapping[str, float], texts: Mapping[str, str]) -> Action:
    """The action with its computed numbers and its texts filled in. Raises ValueError, with the cause."""
    # Adding zero turns -0.0 into 0.0, which every instrument understands.
    numbers = {name: parsed(text).value(values) + 0.0 for name, text in action.numbers.items()}
    if not texts.keys() >= set(action.texts.values()):
        raise ValueError("it needs the id or a tag of a part")

    def fill(place: re.Match[str]) -> str:
        name = place["name"]
        return format(numbers[name], place["format"] or ".12g") if name in numbers else texts[action.formulas[name]]

    table = action.model_dump(exclude_unset=True, exclude={"formulas", "allow"})
    if action.send is not None:
        table["send"] = PLACEHOLDER.sub(fill, action.send)
    else:
        (number,) = numbers.values()
        table["value"] = int(number) if number.is_integer() else number
    return Action.model_validate(table)


def resolved(
    actions: Iterable[Action],
    default: str | None,
    constants: Mapping[str, float],
    texts: Mapping[str, str] | None = None,
) -> tuple[Action, ...]:
    """Each with its instrument named, and with the numbers that need only constants filled in."""
    found = []
    for action in actions:
        if not action.is_wait and action.instrument is None:
            action = action.model_copy(update={"instrument": default})
        if action.formulas:
            with suppress(ValueError):  # It needs a result, or else it gives its fault when it is run.
                action = filled_in(action, constants, texts or {})
        found.append(action)
    return tuple(found)


def compile_actions(
    actions: Sequence[Action], default: str | None = None, constants: Mapping[str, float] | None = None
) -> Steps:
    """`default` is the instrument of an action that names none."""
    actions = resolved(actions, default, constants or {})
    steps: list[Step] = []
    for action, following in zip(actions, [*actions[1:], None], strict=False):
        if action.wait is not None:
            steps.append(Wait(action.wait))
        elif action.until is not None:
            between = (action.between[0], action.between[1]) if action.between else None
            steps.append(WaitUntil(action.until, between, action.equals, action.within or 0.0))
        else:
            assert action.instrument is not None
            is_last = following is None or following.instrument != action.instrument or bool(following.formulas)
            steps.append(Send(action.instrument, action, confirm=is_last))
    return tuple(steps)


def compile_cleanup(
    name: str, actions: Sequence[Action], default: str | None = None, constants: Mapping[str, float] | None = None
) -> Cleanup | None:
    if not actions:
        return None
    actions = resolved(actions, default, constants or {})
    return Cleanup(name, actions, compile_actions(actions))


def compile_conditions(file: StationFile, recipe: str, characteristic: str) -> Conditions:
    keys = file.recipes[recipe]
    own = keys.characteristics[characteristic]
    constants = constants_of(keys)
    default = file.default_instrument([keys.channels[characteristic]])
    recipe_default = file.default_instrument(keys.channels.values())
    after = compile_cleanup(f"recipes.{recipe}.characteristics.{characteristic}.after", own.after, default, constants)
    return Conditions(
        compile_actions(own.before, default, constants),
        compile_actions(own.between, default, constants),
        replace(after, affects=file.instruments_of([keys.channels[characteristic]])) if after else None,
        compile_actions(keys.before, recipe_default, constants),
        compile_cleanup(f"recipes.{recipe}.after", keys.after, recipe_default, constants),
    )


def commanded_by(steps: Iterable[Step]) -> list[str]:
    """The instruments that these steps of an action list send something to."""
    return list(dict.fromkeys(step.instrument for step in steps if isinstance(step, Send)))


def steps_before_readings(steps: Steps) -> Iterator[Step]:
    """These steps, those inside a WithCleanup, and the `before` steps of each Measure."""
    for step in steps:
        yield step
        if isinstance(step, WithCleanup):
            yield from steps_before_readings(step.steps)
        elif isinstance(step, Measure):
            yield from step.before


def conditions_for(file: StationFile, channel: str, characteristic: str | None, recipe: str | None) -> Conditions:
    """The steps of the characteristic that a user has named, in this recipe or else in the first that has it."""
    if characteristic is None:
        return NO_CONDITIONS
    preferred = [file.require("recipe", recipe)] if recipe else []
    on_channel = []
    for name in (*preferred, *file.recipes):
        own = [one for one, used in file.recipes[name].channels.items() if channel in file.dependencies([used])]
        if characteristic in own:
            keys = file.recipes[name]
            actions = resolved([*keys.before, *keys.characteristics[characteristic].before], None, constants_of(keys))
            if any(action.formulas for action in actions):
                raise UsageError(f"the steps of {characteristic} need a part's results; name another characteristic")
            return compile_conditions(file, name, characteristic)
        on_channel += own
    raise UsageError(f"no characteristic {characteristic!r:.80} reads {channel}; {suggest(characteristic, on_channel)}")
