"""What `setup` needs a person for: to load the part again, and to look up the instrument's accuracy."""

import sys
import time
from collections.abc import Callable
from typing import TYPE_CHECKING

from gaugeline.cli.output import print_note

if TYPE_CHECKING:
    from gaugeline.studies.first_look import FirstLook

USUAL_LOADINGS = 10
# An instrument that needs so many seconds for a reading is read twice at each loading, and any other four times.
_SLOW = 0.5
_WAYS_TO_SKIP = ("", "skip", "no", "n")


def answer_to(question: str) -> str | None:
    """None at the end of the input."""
    print(f"{question} ", end="", file=sys.stderr, flush=True)
    line = sys.stdin.readline()
    if not line:
        print_note("")
        return None
    return line.strip()


def is_skipped(answer: str | None) -> bool:
    return answer is None or answer.strip().lower() in _WAYS_TO_SKIP


def wants_to_load_again() -> bool:
    print_note(
        "\nOn most fixtures, loading a part again moves the reading more than the noise does. That is the seating.\n"
        f"To measure it, you load the same part {USUAL_LOADINGS} more times."
    )
    while not is_skipped(answer := answer_to("Measure the seating now? [yes, or Enter to skip]")):
        if str(answer).lower() in ("y", "yes"):
            return True
    return False


def read_loadings(read: Callable[[], float], look: "FirstLook", count: int, unit: str) -> list[list[float]]:
    """The readings of the part as it lies now, and after each of up to `count` new loadings."""
    from gaugeline_drivers.faults import InstrumentFault

    pause = look.interval or 0.0
    readings = 0

    def read_one_loading() -> list[float]:
        nonlocal readings
        start = time.monotonic()
        read()  # It may be left over from before the part was loaded.
        readings = readings or (2 if time.monotonic() - start + pause > _SLOW else 4)
        values = []
        for _ in range(readings):
            time.sleep(pause)
            values.append(read())
        return values

    loadings: list[list[float]] = []
    try:
        loadings.append(read_one_loading())
    except InstrumentFault as fault:
        print_note(f"  Not counted: {fault}")
    print_note("Load it as an operator would, and let it settle. Type stop to end early.")
    done = 0
    while done < count:
        answer = answer_to(f"Take the part off, load it again, and press Enter ({done + 1} of {count}):")
        if answer is None or answer.lower() in ("stop", "s", "q", "quit", "skip", "no", "n"):
            break
        try:
            loadings.append(read_one_loading())
        except InstrumentFault as fault:
            print_note(f"  Not counted: {fault}")
            continue
        done += 1
        print_note(f"  {sum(loadings[-1]) / len(loadings[-1]):.8g} {unit}".rstrip())
    return loadings


def doubts_about(loadings: list[list[float]], look: "FirstLook") -> list[str]:
    from statistics import fmean, median

    from gaugeline.metrology.variation.seating import FEWEST_LOADINGS

    if len(loadings) < FEWEST_LOADINGS:
        return ["the part was loaded too few times to tell its seating, so none was written"] if loadings[1:] else []
    means = [fmean(loading) for loading in loadings]
    middle = median(means)
    usual = max(median(abs(mean - middle) for mean in means), look.noise, look.resolution or 0.0)
    farthest = max(means, key=lambda mean: abs(mean - middle))
    if usual and abs(farthest - middle) > 20 * usual:
        return [
            f"one loading read {farthest:.6g}, far from the others, and it makes `seating` large; "
            "if the part was not in place then, delete the file and run setup again"
        ]
    if len(loadings) < USUAL_LOADINGS:
        return [f"`seating` rests on only {len(loadings)} loadings, so it has a wide margin; run `study type1`"]
    return []


def accuracy_at(reading: float, accuracy: str, unit: str, step: float | None) -> float:
    """The limit of error that this text gives. Raises ValueError."""
    from gaugeline.decision.uncertainty import SQRT3
    from gaugeline.stationfile.accuracy import accuracy_from

    if len(accuracy) > 100 or not accuracy.isprintable():
        raise ValueError('give one short line, such as "0.01% + 0.02"')
    return SQRT3 * accuracy_from(accuracy, unit, step or 0.0, 0.0).uncertainty(reading)


def ask_for_accuracy(reading: float, unit: str, step: float | None) -> str | None:
    print_note(
        "\nThe instrument's data sheet gives its accuracy for your range, such as 0.01% + 0.02.\n"
        f"That is a share of the reading, plus a constant{f' in {unit}' if unit else ''}."
    )
    while not is_skipped(answer := answer_to("What is its accuracy? [Enter to skip]")):
        try:
            accuracy_at(reading, str(answer), unit, step)
        except ValueError as error:
            print_note(f"  Not understood: {error}")
        else:
            return answer
    return None
