"""Keeps the clean-ups that are not finished in a file beside the journal, so that a kill does not lose them."""

import os
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

import msgspec

from gaugeline.bench.steps import Cleanup, compile_cleanup, compile_conditions
from gaugeline.common.files import give_to_the_folders_owner
from gaugeline.records.fault import Code, Fault
from gaugeline.stationfile.actions import Action
from gaugeline.stationfile.model import StationFile

_PAGE = 4096


def _declared(file: StationFile, names: Sequence[str]) -> Iterator[Cleanup]:
    """The file's clean-ups that have these names."""
    for recipe, keys in file.recipes.items():
        if any(name.startswith(f"recipes.{recipe}.") for name in names):
            for characteristic in keys.channels:
                conditions = compile_conditions(file, recipe, characteristic)
                yield from filter(None, (conditions.after, conditions.recipe_after))


class CleanupLog:
    """The clean-ups that are owed, each from the first action that is not known to be done."""

    def __init__(self, path: Path, file: StationFile) -> None:
        self._path = path
        self._descriptor: int | None = None
        self._size = _PAGE
        self.owed: dict[str, Cleanup] = {}
        """By name, the oldest first."""
        self._load(file)

    def close(self) -> None:
        if self._descriptor is not None:
            os.close(self._descriptor)
            self._descriptor = None

    def _load(self, file: StationFile) -> None:
        try:
            text = self._path.read_bytes()
            self._size = max(len(text), _PAGE)
            tables = msgspec.json.decode(text, type=dict[str, list[dict[str, object]]])
            saved = {name: [Action.model_validate(table) for table in own] for name, own in tables.items()}
        except (FileNotFoundError, ValueError, msgspec.DecodeError):
            return  # A file that is not whole was being made for a step that had not begun.
        except OSError as error:
            raise self._failure(error) from None
        declared = {cleanup.name: cleanup for cleanup in _declared(file, list(saved))}
        for name, actions in saved.items():
            now = declared.get(name)
            if now and list(now.actions[-len(actions) :]) != actions:
                actions = list(now.actions)  # It has been edited, perhaps because the instrument refused it.
            possible = [one for one in actions if one.instrument in (None, *file.instruments)]
            cleanup = compile_cleanup(name, [one for one in possible if one.until in (None, *file.channels)])
            if cleanup:
                self.owed[name] = cleanup

    def begin(self, cleanup: Cleanup) -> None:
        """It is on disk before the first step that needs it, so that it also outlasts a loss of power."""
        self.owed[cleanup.name] = cleanup
        try:
            os.fsync(self._write())
        except OSError as error:
            del self.owed[cleanup.name]
            raise self._failure(error) from None

    def end(self, name: str, left: Sequence[Action] = ()) -> None:
        rest = compile_cleanup(name, left)
        if rest:
            self.owed[name] = rest
        else:
            self.owed.pop(name, None)
        with suppress(OSError):  # Then a restart runs the clean-up once more.
            self._write()

    def _write(self) -> int:
        if self._descriptor is None:
            self._descriptor = os.open(self._path, os.O_RDWR | os.O_CREAT | getattr(os, "O_BINARY", 0), 0o644)
            give_to_the_folders_owner(self._path)
        tables = {
            name: [action.model_dump(mode="json", exclude_unset=True) for action in cleanup.actions]
            for name, cleanup in self.owed.items()
        }
        # One write covers the whole file, so that no kill can leave a part of the old text behind.
        text = msgspec.json.encode(tables).ljust(self._size)
        self._size = len(text)
        os.lseek(self._descriptor, 0, os.SEEK_SET)
        os.write(self._descriptor, text)
        return self._descriptor

    def _failure(self, error: OSError) -> Fault:
        return Fault(Code.JOURNAL, f"{self._path}: {error.strerror}; check its rights and its disk")
