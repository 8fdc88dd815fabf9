"""What a calibration means for the user's parts, and what to do next."""

import math

from gaugeline.common.figures import measured
from gaugeline.judging.corrections import gain_estimate, points
from gaugeline.records.calibration import Calibration
from gaugeline.stationfile.model import StationFile


def calibration_conclusion(record: Calibration, file: StationFile, recipe: str | None) -> str:
    if not record.accepted:
        return (
            f"{record.channel}: REFUSED: {record.reason.rstrip('.')}. "
            "Parts that need this channel get a fault until you calibrate it again."
        )
    keys = file.channels[record.channel].calibration
    ready = f"{record.channel} is calibrated, so you can inspect"
    if record.suspects:
        ready = f"{record.channel} is calibrated, but it had moved, so inspect the parts that are now in doubt again"
    elif keys and keys.every:
        ready += f"; it is due again after {' or '.join(keys.every.words())}"
    sentences = [f"{ready}.", _error_found(record)]
    gain = gain_estimate(record, file.limits_of(record.channel, recipe))
    if gain:
        figure = f"Its gain is {measured(gain.gain, gain.uncertainty)} ± {measured(gain.uncertainty, gain.uncertainty)}"
        if gain.differs_from_one:
            sentences.append(f"{figure}, which really differs from 1; the station corrects that too.")
        else:
            sentences.append(f"{figure}, which does not differ from 1 by more than noise explains.")
    return " ".join(sentences)


def _error_found(record: Calibration) -> str:
    worst = max(points(record), key=lambda point: abs(point.indication - point.value))
    error = worst.indication - worst.value
    if abs(error) <= 2 * math.hypot(worst.scatter, worst.uncertainty):
        return "It reads the standards right, within the noise."
    size = f"{abs(error):.2g} {record.unit}".strip()
    return f"It reads up to {size} too {'high' if error > 0 else 'low'}, and the station now corrects that."
