"""Says where the declared noise rests on the user's word alone."""

import math
from collections.abc import Iterator

from gaugeline.decision.copies import count_fresh, ties_are_rare
from gaugeline.records.calibration import Calibration
from gaugeline.records.reader import Reader
from gaugeline.records.study import NoiseStudy
from gaugeline.stationfile.model import StationFile
from gaugeline.stationfile.recipes import CharacteristicKeys

_ALLOWANCE = 1.5


def noise_advice(file: StationFile, recipe: str, journal: Reader | None) -> Iterator[str]:
    """A sentence for each channel of the recipe whose noise is unproven, or whose calibration may rest on copies."""
    keys = file.recipes[recipe]
    for name, channel in keys.channels.items():
        unchecked = _is_never_read_again(file, keys.characteristics[name], channel)
        if unchecked and not _has_been_measured(file, channel, journal):
            yield (
                f"the noise of {channel} is unproven, because no audit reads a part again; "
                "measure it with `gaugeline study noise`, and correct noise if it differs"
            )
    for channel in file.measured_channels(keys.channels.values()):
        calibration = _calibration(file, channel, journal)
        if calibration and file.may_hold(channel) and _rests_on_copies(calibration):
            yield (
                f"the readings of a standard of {channel} were mostly equal, so they may be copies, and the "
                "calibration less certain than it says; set `interval`, or give `resolution`, and calibrate again"
            )


def _is_never_read_again(file: StationFile, keys: CharacteristicKeys, channel: str) -> bool:
    """Whether its verdicts rest on a noise that neither an audit nor regular repeats would show to be wrong."""
    if keys.expect is not None or keys.rule in ("simple", "interval") or max(keys.readings, keys.min_readings) > 1:
        return False
    table = file.channels[channel]
    if not file.can_audit(keys, channel):
        return True
    takes_one_reading = keys.record_only or keys.rule == "guard-band" or keys.max_readings == 1
    return takes_one_reading and "audit" not in table.model_fields_set


def _has_been_measured(file: StationFile, channel: str, journal: Reader | None) -> bool:
    keys = file.channels[channel]
    if keys.noise is None and file.inputs(channel):
        if all(_has_been_measured(file, one, journal) for one in file.inputs(channel)):
            return True
    elif not keys.noise or file.group_of(channel):
        return True
    calibration = _calibration(file, channel, journal)
    if calibration and len(calibration.standards[0].raw) > 1:
        return True
    study = journal.latest(NoiseStudy, channel) if journal else None
    if study is None or study.setup != file.setup(channel):
        return False
    return keys.noise is None or study.noise <= _ALLOWANCE * math.hypot(keys.noise, keys.step / 2)


def _calibration(file: StationFile, channel: str, journal: Reader | None) -> Calibration | None:
    found = journal.in_force(Calibration, channel) if journal and file.channels[channel].calibration else None
    return found if found and found.accepted and found.fingerprint == file.fingerprint(channel) else None


def _rests_on_copies(calibration: Calibration) -> bool:
    if not ties_are_rare(calibration.noise or 0.0, calibration.resolution):
        return False
    return any(len(one.raw) >= 5 and count_fresh(one.raw) <= len(one.raw) / 4 + 0.5 for one in calibration.standards)
