"""The station file as a whole."""

import hashlib
import json
import math
import re
from collections.abc import Iterable, Iterator
from functools import cache, cached_property
from graphlib import TopologicalSorter
from itertools import chain
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Field, PlainValidator, PrivateAttr, ValidationInfo
from pydantic_core import PydanticCustomError

from gaugeline.common.errors import UsageError
from gaugeline.records.tags import MAX_NAME, MAX_TAGS
from gaugeline.stationfile.actions import Action
from gaugeline.stationfile.channels import ChannelKeys, DerivedKeys, GroupKeys
from gaugeline.stationfile.common import Name
from gaugeline.stationfile.forwarding import DatabaseKeys, MqttKeys
from gaugeline.stationfile.http import HttpKeys
from gaugeline.stationfile.plc import PlcKeys, TriggerKeys
from gaugeline.stationfile.recipes import ACTION_LISTS, CharacteristicKeys, RecipeKeys
from gaugeline.stationfile.simulation import SimulationKeys
from gaugeline.stationfile.watches import WatchKeys
from gaugeline_drivers.callables import CallableKeys
from gaugeline_drivers.keys import InstrumentKeys, Keys, Source, suggest
from gaugeline_drivers.modbus.registers import RegisterSource
from gaugeline_drivers.plc.keys import PlcInstrumentKeys
from gaugeline_drivers.registry import driver_class
from gaugeline_drivers.text.keys import TextSource

_WIRING = ("driver", "resource", "host", "port", "device_id", "identity", "setup", "query", "gpib", "decimal", "units")
# A plug-in's channel may have a key with the same name as any of ours but these, and then the key is the plug-in's.
FIRST_KEYS = {
    "instrument",
    "unit",
    "invalid",
    "noise",
    "noise_shape",
    "systematic",
    "resolution",
    "interval",
    "range",
    "calibration",
    "trim",
}


def _wrong(key: str, problem: str) -> PydanticCustomError:
    return PydanticCustomError("wrong_key", "{problem}", {"key": key, "problem": problem})


def _named_by(table: Any, key: str) -> str:
    """The value of the key that decides which other keys a table has."""
    if not isinstance(table, dict):
        raise ValueError("must be a table, under a [heading] of its own")
    if not isinstance(table.get(key), str):
        misspelt = next((other for other in table if "did you" in suggest(other, [key])), key)
        if misspelt != key:
            raise _wrong(misspelt, f"unknown key; did you mean '{key}'?")
        cure = f'write {key} = "..."'
        raise _wrong(key, cure if key in table else f"is missing; {cure}")
    return str(table[key])


def _instrument(table: Any) -> InstrumentKeys:
    name = _named_by(table, "driver")
    try:
        model = driver_class(name).keys_model
    except ValueError as error:
        raise _wrong("driver", str(error)) from None
    return model.model_validate(table)


@cache
def channel_model(source: type[Source]) -> type[ChannelKeys]:
    return ChannelKeys if source is Source else type(f"{source.__name__}Channel", (ChannelKeys, source), {})


def _channel(table: Any, info: ValidationInfo) -> ChannelKeys | None:
    instruments = (info.data or {}).get("instruments")
    if instruments is None:
        return None  # Their own error is reported, and this table cannot be judged without them.
    if isinstance(table, dict) and "instrument" not in table and table.keys() & {"formula", "sweep"}:
        return DerivedKeys.model_validate(table)
    name = _named_by(table, "instrument")
    if name not in instruments:
        raise _wrong("instrument", f"no instrument is called {name!r}; {suggest(name, instruments)}")
    source = driver_class(instruments[name].driver).source_model
    clashing = source.model_fields.keys() & ChannelKeys.model_fields.keys() - FIRST_KEYS
    if not clashing or issubclass(source, TextSource | RegisterSource):
        return channel_model(source).model_validate(table)
    theirs = _plug_ins_model(source).model_validate(table)
    keys = ChannelKeys.model_validate(
        {k: v for k, v in table.items() if k in ChannelKeys.model_fields.keys() - clashing}
    )
    keys._plugged_in = theirs
    return keys


@cache
def _plug_ins_model(source: type[Source]) -> type[Source]:
    # Its `seating` or `accuracy` may be the plug-in's own, so the station checks these on its own keys only.
    return type("Channel", (source, ChannelKeys), {"_each_term_once": lambda self: self})


def _time_of_day(text: str) -> str:
    if not re.fullmatch(r"([01]?[0-9]|2[0-3]):[0-5][0-9]", text):
        raise ValueError(f'{text!r:.20} is no time of day; write it like "06:00"')
    return text.zfill(5)


class StationKeys(Keys):
    """The [station] table."""

    name: Name
    company: str | None = Field(None, max_length=200)
    journal: str | None = Field(None, min_length=1, pattern=r"^[^\x00]*[^\x00/.]$")
    recipe: str | None = None
    recipe_table: str | None = Field(None, min_length=1, pattern=r"^[^\x00]*$")
    recipe_sheet: str | None = None
    recipe_decimal: Literal[".", ","] | None = None
    tags: list[Annotated[Name, Field(max_length=MAX_NAME)]] = Field(default_factory=list, max_length=MAX_TAGS)
    shifts: list[Annotated[str, AfterValidator(_time_of_day)]] = Field(["06:00", "14:00", "22:00"], min_length=1)


class StationFile(Keys):
    """A station file that has been read, with the questions that concern several of its tables."""

    station: StationKeys
    instruments: dict[Name, Annotated[InstrumentKeys, PlainValidator(_instrument)]]
    channels: dict[Name, Annotated[ChannelKeys, PlainValidator(_channel)]]
    recipes: dict[Name, RecipeKeys] = Field(default_factory=dict)
    groups: dict[Name, GroupKeys] = Field(default_factory=dict)
    plc: PlcKeys | None = None
    http: HttpKeys = Field(default_factory=HttpKeys)
    trigger: TriggerKeys = Field(default_factory=TriggerKeys)
    watches: WatchKeys = Field(default_factory=WatchKeys)
    mqtt: MqttKeys | None = None
    database: DatabaseKeys | None = None
    simulation: SimulationKeys = Field(default_factory=SimulationKeys)
    _path: Path = PrivateAttr()
    _rows: dict[tuple[str, ...], str] = PrivateAttr(default_factory=dict)
    _notes: list[str] = PrivateAttr(default_factory=list)

    @property
    def rows(self) -> dict[tuple[str, ...], str]:
        """Where the recipe table gives a recipe, or a recipe's characteristic."""
        return self._rows

    @property
    def notes(self) -> list[str]:
        """The warnings that came up while the file and its recipe table were read."""
        return self._notes

    @property
    def path(self) -> Path:
        return self._path

    def beside(self, name: str) -> Path:
        return self._path.parent / name

    def journal_path(self, *, simulated: bool) -> Path:
        path = self.beside(self.station.journal or f"{self._path.stem}.db")
        return path.with_name(f"{path.stem}.sim{path.suffix}") if simulated else path

    def require(self, kind: str, name: str) -> str:
        """A name that the user gave for a channel, recipe or group, or a refusal."""
        known = getattr(self, f"{kind}s")
        if name not in known:
            raise UsageError(f"{self._path.name} has no {kind} called {name!r:.80}; {suggest(name, known)}")
        return name

    def check_reloadable(self, edited: "StationFile") -> None:
        for key in ("plc", "http", "mqtt", "database"):
            if getattr(edited, key) != getattr(self, key):
                raise UsageError(f"{self.path}: [{key}] has changed, which needs a restart")
        link = self.plc.instrument if self.plc else None
        if link and edited.instruments.get(link) != self.instruments[link]:
            raise UsageError(f"{self.path}: [instruments.{link}] carries the handshake, so a change needs a restart")
        if (edited.station.name, edited.station.journal) != (self.station.name, self.station.journal):
            raise UsageError(f"{self.path}: the station's name or journal has changed, which needs a restart")

    def fingerprint(self, channel: str) -> str:
        """Changes with anything in the file that would make an earlier calibration wrong."""
        return self._digest(channel, set())

    def setup(self, channel: str) -> str:
        """Changes only with what alters the indication. Calibrations of one set-up can be compared."""
        return self._digest(channel, {"calibration", "trim", "noise", "resolution"})

    def _digest(self, channel: str, ignored: set[str]) -> str:
        key = (channel, len(ignored))
        if key not in self._digests:
            self._digests[key] = self._new_digest(channel, ignored)
        return self._digests[key]

    @cached_property
    def _digests(self) -> dict[tuple[str, int], str]:
        return {}

    def _new_digest(self, channel: str, ignored: set[str]) -> str:
        keys = self.channels[channel]
        harmless = {"systematic", "noise_shape", "interval", "range", "invalid"}
        if keys.source is keys:  # Otherwise keys of these names may be a plug-in's own.
            harmless |= {"empty", "status", "typical"}
        newer = {"audit", "text", "expect", "seating", "accuracy"}
        harmless |= newer if keys.source is keys else newer & keys.model_fields_set
        declared = keys.source.model_dump(mode="json", exclude_unset=True, exclude=harmless | ignored)
        for standard in declared.get("calibration", {}).get("standards", ()):
            standard.pop("valid_until", None)
        for key in ("every", "drift_budget", "stability"):
            declared.get("calibration", {}).pop(key, None)
        wiring: object = [self.setup(name) for name in self.inputs(channel)]
        if keys.instrument:
            instrument = self.instruments[keys.instrument]
            included = ("driver", *instrument.address_keys) if isinstance(instrument, PlcInstrumentKeys) else _WIRING
            wiring = instrument.model_dump(mode="json", exclude_unset=True, include=set(included))
        return hashlib.sha256(json.dumps([declared, wiring], sort_keys=True).encode()).hexdigest()[:16]

    def inputs(self, channel: str) -> list[str]:
        """The channels from whose values this one is worked out."""
        keys = self.channels[channel]
        return [name for name in keys.names if name in self.channels] if isinstance(keys, DerivedKeys) else []

    @cached_property
    def _dependencies(self) -> dict[str, list[str]]:
        """Raises CycleError."""
        needs = {name: self.inputs(name) for name in self.channels}
        for name, keys in self.channels.items():
            if isinstance(keys, DerivedKeys) and keys.sweep and keys.sweep.index in self.channels:
                needs[name].append(keys.sweep.index or "")
        found: dict[str, list[str]] = {}
        for name in TopologicalSorter(needs).static_order():
            found[name] = [*dict.fromkeys(one for other in needs[name] for one in found[other]), name]
        return found

    def dependencies(self, channels: Iterable[str]) -> list[str]:
        """These channels and all from which they are worked out. Each stands after its inputs."""
        return list(dict.fromkeys(one for name in channels for one in self._dependencies.get(name, ())))

    def measured_channels(self, channels: Iterable[str]) -> list[str]:
        """Those of their dependencies that read an instrument."""
        return [name for name in self.dependencies(channels) if self.channels[name].instrument]

    def constants(self, channel: str, recipe: str | None) -> dict[str, float]:
        """The constants of a channel's formulas, as this recipe gives them or else the first recipe that does."""
        found = {}
        for one in self.dependencies([channel]):
            keys = self.channels[one]
            if not isinstance(keys, DerivedKeys):
                continue
            for name in keys.names:
                if name not in self.channels:
                    givers = chain([self.recipes[recipe]] if recipe else [], self.recipes.values())
                    found[name] = next((own.constants[name] for own in givers if name in own.constants), math.pi)
        return found

    def has_sweep(self, channel: str) -> bool:
        """Whether the channel, or one of its inputs, is a sweep."""
        tables = (self.channels[name] for name in self.dependencies([channel]))
        return any(isinstance(keys, DerivedKeys) and keys.sweep for keys in tables)

    @cached_property
    def texts(self) -> dict[str, str]:
        """The channels that give a text, and one that is expected of each."""
        found = {}
        for recipe in self.recipes.values():
            for action in recipe.actions:
                if action.until and isinstance(action.equals, str):
                    found[action.until] = action.equals
        for recipe in self.recipes.values():
            for name, channel in recipe.channels.items():
                keys = recipe.characteristics[name]
                if isinstance(keys.expect, str | list):
                    found[channel] = keys.expect if isinstance(keys.expect, str) else keys.expect[0]
        return {name: "TEXT" for name, keys in self.channels.items() if keys.text} | found

    def reads_text(self, characteristic: str, keys: CharacteristicKeys) -> bool:
        channel = self.channels.get(keys.channel or characteristic)
        is_recorded_text = keys.record_only and not keys.formula and channel is not None and channel.text
        return is_recorded_text or isinstance(keys.expect, str | list)

    def instruments_of(self, channels: Iterable[str]) -> tuple[str, ...]:
        """The instruments that these channels, or their inputs, read."""
        return tuple(dict.fromkeys(self.channels[name].instrument for name in self.measured_channels(channels)))

    def needs_operator(self, channels: Iterable[str]) -> bool:
        """Whether a person gives the readings of one of these channels, or of one of their inputs."""
        return any(self.instruments[name].by_hand for name in self.instruments_of(channels))

    def is_corrected(self, channel: str) -> bool:
        """Whether standards or a group stand behind it, which then replace the accuracy of its data sheet."""
        return bool(self.channels[channel].calibration or self.group_of(channel))

    def states_seating(self, channel: str) -> bool:
        keys = self.channels[channel]
        if keys.stated_seating is not None:
            return True
        # The seating of a probe cancels in a range, so it says nothing of how the range changes with the loading.
        is_a_range = isinstance(keys, DerivedKeys) and keys.sweep is not None and keys.sweep.take == "range"
        return bool(self.inputs(channel)) and not is_a_range and all(map(self.states_seating, self.inputs(channel)))

    def states_accuracy(self, channel: str) -> bool:
        keys = self.channels[channel]
        if "accuracy" in (keys.terms or {}):
            return True
        if keys.calibration:
            return all(
                "uncertainty" in one.model_fields_set or (one.value_from and self.states_accuracy(one.value_from))
                for one in keys.calibration.standards
            )
        if self.is_corrected(channel) or keys.accuracy is not None:
            return True
        return bool(self.inputs(channel)) and all(map(self.states_accuracy, self.inputs(channel)))

    def may_hold(self, channel: str) -> bool:
        """Whether equal readings may be copies of one measurement.

        A person who gives the same number twice has measured twice, and the extremes of two sweeps are often equal.
        """
        return not (self.needs_operator([channel]) or self.has_sweep(channel))

    def can_audit(self, keys: CharacteristicKeys, channel: str) -> bool:
        """Whether the station reads some parts again by itself. It does not with steps, a person or a tester."""
        is_read_once = keys.between or keys.reseat or self.needs_operator([channel]) or self.testers_of([channel])
        return bool(self.channels[channel].audit) and not is_read_once

    def testers_of(self, channels: Iterable[str]) -> list[str]:
        """The instruments behind these channels that give one result for each part."""
        if not self._testers:
            return []
        names = dict.fromkeys(self.channels[name].instrument for name in self.measured_channels(channels))
        return [name for name in names if name in self._testers]

    @cached_property
    def _testers(self) -> set[str]:
        return {name for name, keys in self.instruments.items() if keys.one_result}

    def all_actions(self) -> Iterator[tuple[Action, str | None]]:
        """Every action in the file, and the instrument that it goes to."""
        lists: list[tuple[list[Action], Iterable[str]]] = []
        for recipe in self.recipes.values():
            for name, channel in recipe.channels.items():
                lists.append((recipe.characteristics[name].steps, [channel]))
            others = [getattr(recipe, key) for key in ACTION_LISTS] + list(recipe.on_class.values())
            others += [[*check.select, *check.release] for check in recipe.checks]
            lists += [(actions, recipe.channels.values()) for actions in others]
        for group in self.groups.values():
            lists += [([*together.select, *group.release], group.channels) for together in group.comparisons]
        for name, keys in self.channels.items():
            if keys.calibration:
                lists += [([*one.select, *keys.calibration.release], [name]) for one in keys.calibration.standards]
        for actions, channels in lists:
            for action in actions:
                yield action, action.instrument or self.default_instrument(channels)

    def switched(self) -> set[str]:
        """The instruments that the station switches, or behind which it switches something."""
        moves: list[tuple[list[Action], list[str]]] = []
        for recipe in self.recipes.values():
            selects = [action for check in recipe.checks for action in check.select]
            moves.append(([*recipe.measuring_actions, *selects], list(recipe.channels.values())))
        for group in self.groups.values():
            selects = [action for together in group.comparisons for action in together.select]
            moves.append(([*selects, *group.release], group.channels))
        for name, keys in self.channels.items():
            if keys.calibration:
                selects = [action for standard in keys.calibration.standards for action in standard.select]
                moves.append(([*selects, *keys.calibration.release], [name]))
        found = {name for name, keys in self.instruments.items() if getattr(keys, "bus_address", None) is not None}
        for actions, channels in moves:
            commands = [action for action in actions if not action.is_wait]
            if commands:
                found.update(action.instrument for action in commands if action.instrument)
                found.update(self.channels[channel].instrument for channel in self.measured_channels(channels))
        return found

    def unit_of(self, recipe: str, characteristic: str) -> str:
        keys = self.recipes[recipe].characteristics[characteristic]
        return keys.unit if keys.formula else self.channels[keys.channel or characteristic].unit

    def other_recipes_with(self, characteristic: str, recipe: str) -> list[str]:
        """The recipes from which `earlier()` can take this result."""
        return [
            name for name, keys in self.recipes.items() if name != recipe and characteristic in keys.characteristics
        ]

    def first_recipe(self) -> str | None:
        return self.station.recipe or next(iter(self.recipes), None)

    def group_of(self, channel: str) -> str | None:
        return next((name for name, group in self.groups.items() if channel in group.channels), None)

    def default_instrument(self, channels: Iterable[str]) -> str | None:
        """Where an action without an instrument goes: the one that all these channels share."""
        names = {self.channels[channel].instrument for channel in self.measured_channels(channels)}
        found = set()
        for name in names:
            keys = self.instruments[name]
            if isinstance(keys, CallableKeys):  # A function reads it, but commands still go to the file's instrument.
                found.add(keys.replaces)
            elif keys.driver != "keyboard":
                found.add(name)
        found.discard(None)
        return found.pop() if len(found) == 1 else None

    def limits_of(self, channel: str, recipe: str | None = None) -> list[float]:
        """The limits on a channel in this recipe, or else in the first recipe that gives it some."""
        found = self.characteristic_on(channel, recipe)
        return self.recipes[found[0]].characteristics[found[1]].limits if found else []

    def characteristic_on(self, channel: str, recipe: str | None = None) -> tuple[str, str] | None:
        preferred = recipe or self.first_recipe()
        for name in chain([preferred] if preferred and preferred in self.recipes else [], self.recipes):
            for characteristic, used in self.recipes[name].channels.items():
                if used == channel and self.recipes[name].characteristics[characteristic].limits:
                    return name, characteristic
        return None
