"""The instruments and standards behind some verdicts, as a certificate names them."""

from dataclasses import dataclass

from gaugeline.records.calibration import Calibration, Standard
from gaugeline.records.reader import Reader
from gaugeline.records.recipe import RecipeVersion
from gaugeline.records.study import InstrumentIdentity
from gaugeline.reports.summary import Summary
from gaugeline.stationfile.model import StationFile
from gaugeline_drivers.identity import model_and_serial


@dataclass(frozen=True)
class Instrument:
    """One instrument that read the parts."""

    name: str
    model: str | None
    serial: str | None
    channels: tuple[str, ...]
    due: str | None
    """The last day of its own calibration, as the station file had it then."""


@dataclass(frozen=True)
class StandardUsed:
    """A standard, as its latest calibration among those used has it."""

    standard: Standard
    calibration: Calibration
    due: str | None


def instruments_used(
    journal: Reader, summary: Summary, versions: list[RecipeVersion], file: StationFile | None
) -> list[Instrument]:
    """An instrument that was exchanged between the verdicts is listed once for each identity."""
    channels: dict[str, list[str]] = {}
    for version in versions:
        for channel, keys in version.channels.items():
            if keys.get("instrument") and channel not in channels.setdefault(keys["instrument"], []):
                channels[keys["instrument"]].append(channel)

    instruments = []
    calibrations = summary.calibrations()
    for name, own in channels.items():
        known = _identities(journal, name, summary.first.seq, summary.last.seq)
        if not known:
            # Journals of formats 1 and 2 name an instrument only in its calibrations.
            replies = [record.identity for record in calibrations if record.channel in own and record.identity]
            known = [(reply, None, None) for reply in replies] or [(None, None, None)]
        for reply, stated, due in known:
            model, serial = model_and_serial(reply)
            if len(set(known)) == 1 and not (stated or serial) and file and name in file.instruments:
                stated = file.instruments[name].serial_number
            instruments.append(Instrument(name, model, stated or serial, tuple(own), due))
    return list(dict.fromkeys(instruments))


def _identities(journal: Reader, name: str, first: int, last: int) -> list[tuple[str | None, str | None, str | None]]:
    """The reply, stated serial number and due date of each instrument that had this name between two verdicts."""
    found = []
    for record in journal.history(InstrumentIdentity, name):
        if record.after_verdict < last:
            found.append((record.identity, record.serial, record.valid_until))
        if record.after_verdict < first:
            break
    # An instrument that gave no answer at some time is not another instrument.
    return [known for known in reversed(found) if any(known)]


def standards_used(summary: Summary, versions: list[RecipeVersion]) -> list[StandardUsed]:
    used: dict[tuple[object, ...], StandardUsed] = {}
    for calibration in summary.calibrations():
        for standard in calibration.standards:
            due = standard.valid_until or _due_in_recipe(calibration.channel, standard.name, versions)
            # A standard that another channel reads has a new value each time, and is still the same standard.
            value = standard.value_from or standard.value
            used[calibration.channel, standard.name, value, due] = StandardUsed(standard, calibration, due)
    return list(used.values())


def _due_in_recipe(channel: str, name: str, versions: list[RecipeVersion]) -> str | None:
    """For a calibration that recorded no due date: the one that the station file had when the parts were inspected."""
    for version in versions:
        calibration = version.channels.get(channel, {}).get("calibration") or {}
        for standard in calibration.get("standards", []):
            if standard["name"] == name and standard.get("valid_until"):
                return str(standard["valid_until"])
    return None
