"""The last days of the certificates that a station file states with `valid_until`, and which of them have run out."""

from collections.abc import Iterable, Mapping
from datetime import date

from gaugeline.calibration.instruments import due_dates, instruments_behind
from gaugeline.common.clock import Clock, stamp
from gaugeline.stationfile.model import StationFile

_DAYS_OF_WARNING = 30


def day_of(clock: Clock, days_ahead: int = 0) -> date:
    return date.fromisoformat(stamp(clock.wall() + days_ahead * 86_400)[:10])


def lapsed_by(certificates: Mapping[str, date], day: date) -> list[str]:
    """A sentence for each certificate that has run out by that day."""
    return [f"the certificate of {name} ends on {last}" for name, last in certificates.items() if last < day]


def certificates_of(file: StationFile, instruments: Iterable[str]) -> dict[str, date]:
    return {f"instrument {name!r}": day for name, day in due_dates(file, instruments).items()}


def _certificates_of_standards(file: StationFile, channel: str) -> dict[str, date]:
    keys = file.channels[channel].calibration
    return {f"standard {one.name!r}": one.valid_until for one in keys.standards if one.valid_until} if keys else {}


def certificates_behind(file: StationFile, channel: str, references: Iterable[str]) -> dict[str, date]:
    """The last day of each standard and instrument on which a calibration of this channel rests."""
    instruments = instruments_behind(file, [channel, *references])
    return _certificates_of_standards(file, channel) | certificates_of(file, instruments)


def lapsing(file: StationFile, clock: Clock) -> list[str]:
    """The instruments and standards whose certificates have ended, or end within 30 days."""
    today, soon = day_of(clock), day_of(clock, _DAYS_OF_WARNING)

    def sentences(certificates: Mapping[str, date]) -> list[str]:
        past = lapsed_by(certificates, today)
        return [f"{one}, which is past" if one in past else one for one in lapsed_by(certificates, soon)]

    found = sentences(certificates_of(file, file.instruments))
    for channel in file.channels:
        found += [f"{channel}: {one}" for one in sentences(_certificates_of_standards(file, channel))]
    return found
