"""The instruments and standards behind some verdicts, as a certificate names them."""

import re
from dataclasses import dataclass

from gaugeline.records.calibration import Calibration, Standard
from gaugeline.records.reader import Reader
from gaugeline.records.recipe import RecipeVersion
from gaugeline.records.study import InstrumentIdentity
from gaugeline.reports.summary import Summary
from gaugeline.stationfile.model import StationFile


@dataclass(frozen=True)
class Instrument:
    """One instrument that read the parts."""

    name: str
    model: str | None
    serial: str | None
    channels: tuple[str, ...]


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
            known = [(reply, None) for reply in replies] or [(None, None)]
        for reply, stated in known:
            model, serial = _model_and_serial(reply)
            if len(set(known)) == 1 and not (stated or serial) and file and name in file.instruments:
                stated = file.instruments[name].serial_number
            instruments.append(Instrument(name, model, stated or serial, tuple(own)))
    return list(dict.fromkeys(instruments))


def _identities(journal: Reader, name: str, first: int, last: int) -> list[tuple[str | None, str | None]]:
    """The reply and the stated serial number of each instrument that had this name between two verdicts."""
    found = []
    for record in journal.history(InstrumentIdentity, name):
        if record.after_verdict < last:
            found.append((record.identity, record.serial))
        if record.after_verdict < first:
            break
    # An instrument that gave no answer at some time is not another instrument.
    return [known for known in reversed(found) if any(known)]


def _model_and_serial(reply: str | None) -> tuple[str | None, str | None]:
    """Take apart an instrument's reply to its probe. One of an unknown form is printed whole."""
    from_a_balance = re.fullmatch(r'I4 A "(.*)"', reply or "")  # MT-SICS gives the serial number alone.
    if from_a_balance:
        return None, from_a_balance[1]
    # A reply to *IDN? is maker, model, serial number and firmware, with 0 for a field that is unknown.
    fields = [field.strip() for field in (reply or "").split(",")]
    if len(fields) < 4:
        return reply, None
    return f"{fields[0]} {fields[1]}", fields[2] if fields[2].strip("0") else None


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
