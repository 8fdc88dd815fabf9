"""What the station file says about each instrument: which one it is, and until when its own calibration holds."""

from collections.abc import Iterable, Mapping
from datetime import date

from gaugeline.records.calibration import Calibration
from gaugeline.records.reader import Reader
from gaugeline.records.study import InstrumentIdentity
from gaugeline.records.verdict import Check
from gaugeline.stationfile.model import StationFile
from gaugeline_drivers.identity import is_same_serial


def instruments_behind(file: StationFile, channels: Iterable[str]) -> list[str]:
    return list(dict.fromkeys(file.channels[name].instrument for name in file.measured_channels(channels)))


def instruments_of_recipe(file: StationFile, recipe: str) -> list[str]:
    """Those that it reads, and those that it only commands, such as a source."""
    keys = file.recipes[recipe]
    commanded = [action.instrument for action in keys.measuring_actions if action.instrument]
    return list(dict.fromkeys([*instruments_behind(file, keys.used_channels), *commanded]))


def serial_numbers(file: StationFile, instruments: Iterable[str]) -> dict[str, str]:
    """Of those that have one. A plug-in may have a key of this name with another type."""
    stated = {name: file.instruments[name].serial_number for name in instruments}
    return {name: str(serial) for name, serial in stated.items() if serial not in (None, "")}


def serials_then(journal: Reader, record: Calibration | Check, instruments: Iterable[str]) -> dict[str, str]:
    """Before format 4 these records named none, but the journal may have named the instruments before them."""
    if record.serials is not None:
        return record.serials
    found = {}
    for name in instruments:
        known = next((one for one in journal.history(InstrumentIdentity, name) if one.time <= record.time), None)
        if known and known.serial:
            found[name] = known.serial
    return found


def exchange(then: Mapping[str, str] | None, now: Mapping[str, str] | None) -> str | None:
    """Which instrument has another serial number now. A number that was only added or removed shows no exchange."""
    for name, serial in (now or {}).items():
        if then and name in then and not is_same_serial(then[name], serial):
            return f"the serial_number of {name} was {then[name]!a}, and is now {serial!a}"
    return None


def due_dates(file: StationFile, instruments: Iterable[str]) -> dict[str, date]:
    """Of those that have one. A plug-in may have a key of this name with another type."""
    stated = {name: file.instruments[name].valid_until for name in instruments}
    return {name: last_day for name, last_day in stated.items() if type(last_day) is date}
