"""What is left undone on this station's instruments, whichever station left it."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import msgspec
from msgspec.structs import replace

from gaugeline.bench.cleanups import LONGEST_WAIT, declared_cleanup
from gaugeline.bench.sharing.addresses import lasting_address
from gaugeline.bench.sharing.folders import old_port_files, read_common_file, undone_folders
from gaugeline.bench.sharing.turns import SharedInstruments
from gaugeline.bench.steps import Cleanup, commanded_by
from gaugeline.bench.undone.entries import (
    Owed,
    OwedAction,
    OwedList,
    from_an_old_journal_file,
    from_an_old_port_file,
    without_commands,
)
from gaugeline.bench.undone.files import CommonFolder, ListFile, mark_of
from gaugeline.common.log import log
from gaugeline.records.fault import Code, Fault
from gaugeline.stationfile.actions import Action
from gaugeline.stationfile.model import StationFile
from gaugeline_drivers.keys import InstrumentKeys


@dataclass(frozen=True)
class Undone:
    """A clean-up that is owed, in the terms of this station's file."""

    owed: Owed
    name: str
    is_ours: bool
    actions: list[Action]
    """Those that this station can run."""
    out_of_reach: list[str]
    """The instruments that it needs, and that this station does not have."""
    instruments: list[str]
    """Those of this station that it concerns."""


class UndoneRecord:
    """Writes a clean-up down before the first step that needs it, and finds those that nobody has finished."""

    def __init__(
        self, file: StationFile, journal: Path, instruments: Mapping[str, InstrumentKeys], shared: SharedInstruments
    ) -> None:
        """`instruments` has only those that other stations can reach."""
        self._file = file
        self._journal = str(journal)
        self._shared = shared
        found = {name: shared.addresses.get(name) or lasting_address(keys) for name, keys in instruments.items()}
        self._addresses = {name: address for name, address in found.items() if address}
        self._names = {address: name for name, address in self._addresses.items()}
        self._old_files = {path: name for name in shared.names for path in old_port_files(shared.port_of(name))}
        self._beside = ListFile(Path(f"{journal}.cleanup"))
        self._folders = [CommonFolder(path, set(self._names)) for path in undone_folders()] if self._names else []
        self._under_way: dict[str, tuple[Cleanup, str]] = {}
        """By name, each with its id."""
        self._made_here: set[str] = set()
        """The ids of those that have failed since the station was opened. No other list has them."""
        self._settled: set[str] = set()
        self._marks: set[str] = set()
        self._has_warned = False
        self._list = {owed.id: replace(owed, under_way=False) for owed in self._load()}
        """By id, the oldest first."""

    def _load(self) -> list[Owed]:
        try:
            text = self._beside.path.read_bytes()
        except FileNotFoundError:
            return []
        except OSError as error:
            raise _failure(self._beside.path, error) from None
        with suppress(msgspec.DecodeError):
            return msgspec.json.decode(text, type=OwedList).owed
        with suppress(msgspec.DecodeError):
            return from_an_old_journal_file(text, self._file.station.name, self._journal)
        return []  # It was being made for a step that had not begun.

    def close(self) -> None:
        self._beside.close()
        for folder in self._folders:
            folder.close(keep=bool(self._list))

    # This station's own steps.

    def begin(self, cleanup: Cleanup) -> None:
        """Put it on disk, so that it also outlasts a loss of power. Call `end` even if this raises Fault."""
        if cleanup.name in self._under_way:  # Several channels may be behind one switch.
            return
        owed = Owed(
            name=cleanup.name,
            station=self._file.station.name,
            journal=self._journal,
            actions=self._written(cleanup.actions),
            addresses=self._concerned(cleanup),
            is_needed_whole=bool(cleanup.affects),
            needs_person=cleanup.needs_person,
            under_way=True,
        )
        self._list[owed.id] = owed
        self._under_way[cleanup.name] = cleanup, owed.id
        self._save(sync=True)

    def _concerned(self, cleanup: Cleanup) -> set[str]:
        """A shared instrument counts only once this station has its turn, because nothing reaches it before."""
        names = {*commanded_by(cleanup.steps), *cleanup.affects, *(self._shared.names if cleanup.affects else ())}
        if cleanup.outlasts_a_turn:
            names -= self._shared.names
        return {self._addresses[name] for name in names & self._addresses.keys() if self._shared.is_available(name)}

    def note_reservation(self) -> None:
        """The clean-ups that are under way may now concern more instruments."""
        for cleanup, id in self._under_way.values():
            owed = self._list[id]
            addresses = owed.addresses | self._concerned(cleanup)
            if addresses != owed.addresses:
                self._list[id] = replace(owed, addresses=addresses)
                self._save(sync=True)

    def end(self, cleanup: Cleanup, left: Sequence[Action] | None) -> None:
        """`left` has the actions that stay owed. It is None if the clean-up is done."""
        if cleanup.name not in self._under_way:
            return
        _, id = self._under_way.pop(cleanup.name)
        if left is None:
            del self._list[id]
        else:
            owed = self._list[id] = replace(self._list[id], actions=self._written(left), under_way=False)
            # `on_fault` also runs while the station is blocked, and may fail in the same way for every part.
            for same in [one for one in self._made_here if replace(self._list[one], id=id) == owed]:
                self._forget(self._list[same])
            self._made_here.add(id)
        with suppress(Fault):  # Then a restart runs the clean-up once more.
            self._save()

    def _written(self, actions: Iterable[Action]) -> list[OwedAction]:
        return [OwedAction(one.instrument, self._addresses.get(one.instrument or ""), _keys(one)) for one in actions]

    def _save(self, *, sync: bool = False) -> None:
        text = msgspec.json.encode(OwedList(set(self._names), list(self._list.values())))
        failures = []
        for folder in self._folders:
            try:
                folder.write(text, sync=sync)
            except OSError as error:
                failures.append(_failure(folder.path, error))
        try:
            self._beside.write(text, sync=sync)
        except OSError as error:
            raise _failure(self._beside.path, error) from None
        if self._shared.names and len(failures) == len(self._folders):
            raise failures[0]
        if failures and not self._has_warned:
            self._has_warned = True
            log("warning", f"other stations may not learn what this one leaves undone: {failures[0]}")

    # What any station has left.

    def left(self, reserved: Collection[str] = ()) -> list[Undone]:
        """What is owed on this station's instruments, the innermost first.

        What a running station has under way counts only on the shared instruments that this one has `reserved`.
        """
        if self._old_files:
            self._take_over_old_files()
        found = self._of_others() if self._folders else []
        if not (found or self._list):
            return []
        turns = {self._addresses[name] for name in reserved}
        busy = {owed.id for owed in found if owed.under_way and not turns & owed.addresses}
        # The same clean-up can stand in several lists, and this station's own is the newest.
        known = {owed.id: owed for owed in found if owed.id not in busy and owed.id not in self._settled} | self._list
        left = []
        for owed in reversed(known.values()):
            if owed.under_way and owed.id in self._list:
                continue
            undone = self._as_seen_here(owed)
            if undone:
                left.append(undone)
            elif not self._unmarked(owed):
                self._forget(owed)
        return left

    def _of_others(self) -> list[Owed]:
        listings = [(folder, names) for folder in self._folders if (names := folder.names())]
        if not listings:
            return []
        self._marks.update(name for _, names in listings for name in names if name.endswith(".done"))
        try:
            return [owed for folder, names in listings for owed in folder.of_others(names, self._marks)]
        except OSError as error:
            raise _failure(Path(error.filename), error) from None

    def _take_over_old_files(self) -> None:
        for path, name in self._old_files.items():
            with suppress(OSError, msgspec.DecodeError):
                port = self._shared.port_of(name)
                addresses = {self._addresses[one] for one in self._shared.names if self._shared.port_of(one) == port}
                text, is_trusted = read_common_file(path)
                for owed in from_an_old_port_file(text, addresses):
                    same = (one for one in self._list.values() if (one.station, one.name) == (owed.station, owed.name))
                    known = next(same, owed if is_trusted else without_commands(owed))
                    self._list[known.id] = replace(known, addresses=known.addresses | addresses)
                self._save(sync=True)
                path.unlink()

    def _unmarked(self, owed: Owed) -> set[str]:
        return {address for address in owed.addresses if mark_of(owed, address) not in self._marks}

    def _as_seen_here(self, owed: Owed) -> Undone | None:
        """None if this station has nothing to do for it."""
        # A list that was moved with its journal still counts as this station's, where no address says otherwise.
        is_ours = owed.journal == self._journal or (owed.id in self._list and not owed.addresses)
        unmarked = self._unmarked(owed)
        todo = [one for one in owed.actions if not (one.address and mark_of(owed, one.address) in self._marks)]
        instruments = [self._names[address] for address in unmarked & self._names.keys()]
        has_work = unmarked or not owed.addresses or any(one.instrument for one in todo)
        if not (has_work if is_ours else instruments):
            return None
        if is_ours and owed.id not in self._made_here:
            todo = self._as_declared_now(owed) or todo
        actions = []
        out_of_reach = []
        for one in todo:
            action = self._action_here(one, owed, is_ours=is_ours)
            if action:
                actions.append(action)
            elif is_ours or owed.is_needed_whole:
                out_of_reach.append(one.instrument or "wait")
        name = owed.name if is_ours else f"{owed.name} of {owed.station}"
        return Undone(owed, name, is_ours, actions, out_of_reach, instruments)

    def _as_declared_now(self, owed: Owed) -> list[OwedAction] | None:
        """The station file's actions, if they have been edited, perhaps because an instrument refused them."""
        declared = declared_cleanup(self._file, owed.name)
        if declared is None:
            return None
        now = self._written(declared.actions)
        last = [(one.instrument, one.keys) for one in now[-len(owed.actions) :]]
        return None if last == [(one.instrument, one.keys) for one in owed.actions] else now

    def _action_here(self, written: OwedAction, owed: Owed, *, is_ours: bool) -> Action | None:
        keys = written.keys
        if written.instrument:
            by_name = is_ours and written.instrument in self._file.instruments
            instrument = written.instrument if by_name else self._names.get(written.address or "")
            if instrument is None:
                return None
            keys = keys | {"instrument": instrument}
        try:
            action = Action.model_validate(keys)
        except ValueError:
            return None
        if action.until and not (owed.station == self._file.station.name and action.until in self._file.channels):
            # This station cannot read that channel, so it allows all the time that the other would have allowed.
            return Action(wait=min(action.within or 0.0, LONGEST_WAIT))
        return action

    def settle(self, undone: Undone) -> None:
        """It has been done or given up, as far as this station's instruments go."""
        owed = undone.owed
        addresses = owed.addresses | {action.address for action in owed.actions if action.address}
        if not (undone.is_ours or (owed.is_needed_whole and not undone.out_of_reach)):
            addresses &= self._names.keys()
        if owed.id not in self._made_here:
            marks = {mark_of(owed, address) for address in addresses}
            self._marks |= marks
            self._settled.add(owed.id)
            for folder in self._folders:
                folder.mark(marks)
        if undone.is_ours or not self._unmarked(owed):
            self._forget(owed)

    def _forget(self, owed: Owed) -> None:
        self._made_here.discard(owed.id)
        if self._list.pop(owed.id, None):
            with suppress(Fault):
                self._save()


def _keys(action: Action) -> dict[str, object]:
    return action.model_dump(mode="json", exclude_unset=True, exclude={"instrument"})


def _failure(path: Path, error: OSError) -> Fault:
    return Fault(Code.JOURNAL, f"{path}: {error.strerror}; check its rights and its disk")
