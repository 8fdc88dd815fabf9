"""The `setup` command: from an instrument's address to a whole station file."""

import math
import os
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from decimal import Decimal
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Exit, Option

from gaugeline.cli.connect import Address, Field, SearchFlags, chosen, displayed_value, find_instrument, note_alike
from gaugeline.cli.options import Json, Lower, Upper, finite, with_groups
from gaugeline.cli.output import print_note, progress, say
from gaugeline.cli.schema_file import create_station_file
from gaugeline.cli.setup_questions import (
    USUAL_LOADINGS,
    accuracy_at,
    answer_to,
    ask_for_accuracy,
    doubts_about,
    is_skipped,
    read_loadings,
    wants_to_load_again,
)
from gaugeline.common.errors import JournalError, UsageError
from gaugeline.records.fault import Code, Fault

if TYPE_CHECKING:
    from gaugeline.stationfile.model import StationFile
    from gaugeline.studies.first_look import FirstLook
    from gaugeline_drivers.finding.finding import Finding

_RECIPE = "part"


@dataclass(frozen=True)
class BudgetFlags:
    """The flags for the terms of the uncertainty that a part at rest does not show."""

    seating: Annotated[
        float | None, Option(min=0, callback=finite, help="The sd of loading a part again, if you know it.")
    ] = None
    loadings: Annotated[
        int | None,
        Option(min=0, max=1000, help="Load the part again so many times; 0 skips that. [default: 10, at a terminal]"),
    ] = None
    accuracy: Annotated[
        str | None, Option(help='From the data sheet, as "0.01% + 0.02"; or skip. [default: ask, at a terminal]')
    ] = None


@dataclass(frozen=True)
class _Gauge:
    """What is known of the gauge when the file is written."""

    look: "FirstLook"
    resolution: float | None
    seating: float | None
    loadings: list[list[float]]
    accuracy: str | None


@with_groups
def setup(
    *,
    address: Address,
    lower: Lower = None,
    upper: Upper = None,
    nominal: Annotated[float | None, Option(callback=finite, help="The value on the drawing.")] = None,
    tolerance: Annotated[str | None, Option(help="Plus or minus so much around --nominal, as 0.2 or 1%.")] = None,
    unit: Annotated[str | None, Option(help="The unit of the limits. [default: the instrument's]")] = None,
    field: Field = None,
    budget: BudgetFlags,
    output: Annotated[Path, Option("--output", "-o", help="The station file to write.")] = Path("station.toml"),
    yes: Annotated[bool, Option("--yes", "-y", help="Ask nothing. A part must be on the gauge.")] = False,
    search: SearchFlags,
    as_json: Json = False,
) -> None:
    """Find an instrument, measure its noise and seating, and write a station file that is ready to inspect."""
    from gaugeline.cli.setup_conclusion import explain
    from gaugeline.common.clock import Clock
    from gaugeline.metrology.variation.seating import FEWEST_LOADINGS, seating_from
    from gaugeline.stationfile.loader import load
    from gaugeline.studies.first_look import first_look

    limits = _limit_keys(lower, upper, nominal, tolerance)
    _check_output(output)
    if budget.loadings and budget.seating is not None:
        raise UsageError("--loadings measures the seating, and --seating gives it; leave one of them out")
    if budget.loadings and budget.loadings + 1 < FEWEST_LOADINGS:
        raise UsageError(f"--loadings: give {FEWEST_LOADINGS - 1} or more; {USUAL_LOADINGS} is usual")
    if unit is not None and not (len(unit) <= 32 and unit.isprintable()):
        raise UsageError("--unit: give a short name, such as mm or ohm")
    if address.startswith("./") and output.absolute().parent != Path.cwd():
        address = str(Path(address).absolute())  # In a station file, ./ means the folder of that file.
    print_note("Put one part on the gauge, and leave it there until you are asked to move it.")
    found = find_instrument(address, search, ask_first=not yes)
    _refuse_a_tester(found)
    is_chosen = field is not None or bool(found.choices)
    if found.choices:
        found, field = chosen(found, field, ask=not yes), None
    if found.value is None:
        raise Fault(Code.UNSETTLED, f"it sends {found.reply!a}, which is no reading; place a part, and let it settle")
    its_unit = found.channel.get("unit")
    found = _with_choices(found, unit, field)

    unit = str(found.channel.get("unit", ""))
    # A script that pipes in its answers knows nothing of these questions, and it loads no part.
    may_ask = not yes and sys.stdin.isatty()

    with _reading(found) as (read, serial):
        _compare_with_display(found, read(), ask=not yes)
        print_note("Measuring the noise. This takes up to 20 seconds.")
        with progress("Reading"):
            look = first_look(read, Clock())
        if not is_chosen and "field" in found.channel and not look.noise and _may_be_a_status(found):
            raise UsageError(
                f"it sends several values ({found.reply!a}), and value {found.channel['field']} never changed, so it "
                "may be a status; no file was written. Say with --field which one is the reading, counted from 0"
            )
        resolution = look.resolution if look.noise else _last_digit(found, look.mean, its_unit, search)
        accuracy = _given_accuracy(budget.accuracy, look.mean, unit, resolution)
        count = budget.loadings
        if count is None and budget.seating is None and may_ask and wants_to_load_again():
            count = USUAL_LOADINGS
        loadings = read_loadings(read, look, count, unit) if count else []
    seating = budget.seating
    if len(loadings) >= FEWEST_LOADINGS:
        seating = float(f"{seating_from(loadings, look.noise):.2g}")
    if budget.accuracy is None and may_ask:
        accuracy = ask_for_accuracy(look.mean, unit, resolution)
    if accuracy:
        limit = f"±{accuracy_at(look.mean, accuracy, unit, resolution):.3g} {unit}".rstrip()
        print_note(f"For this part, that accuracy is {limit}.")
    if serial and len(serial) <= 64:
        found = replace(found, instrument=found.instrument | {"serial_number": serial})
    gauge = _Gauge(look, resolution, seating, loadings, accuracy)
    create_station_file(output, _station_text(output, found, gauge, limits))
    file = load(output)
    doubts = [*_record(file, gauge), *doubts_about(loadings, look)]
    raise Exit(explain(output, file, look, doubts, as_json=as_json))


def _given_accuracy(flag: str | None, reading: float, unit: str, resolution: float | None) -> str | None:
    """It is checked before the user spends time on the loadings."""
    if flag is None or is_skipped(flag):
        return None
    try:
        accuracy_at(reading, flag, unit, resolution)
    except ValueError as error:
        raise UsageError(f"--accuracy: {error}. No file was written") from None
    return flag.strip()


def _limit_keys(
    lower: float | None, upper: float | None, nominal: float | None, tolerance: str | None
) -> dict[str, Any]:
    """They are checked before anything is sent to the instrument."""
    from gaugeline.stationfile.recipes import CharacteristicKeys
    from gaugeline.studies.arguments import checked

    if (lower, upper, tolerance) == (None, None, None):
        raise UsageError("give the limits of a good part: --lower, --upper or both, or --nominal and --tolerance")
    keys: dict[str, Any] = {"lower": lower, "upper": upper, "nominal": nominal, "tolerance": tolerance}
    if tolerance is not None and not tolerance.strip().endswith("%"):
        try:
            keys["tolerance"] = float(tolerance.strip().removeprefix("±"))
        except ValueError:
            raise UsageError("--tolerance: give a number or a percentage, such as 0.2 or 1%") from None
    checked(CharacteristicKeys, keys)
    return {key: value for key, value in keys.items() if value is not None}


def _check_output(output: Path) -> None:
    if os.path.lexists(output):
        raise UsageError(f"{output} already exists, and setup never overwrites a file; choose another with --output")
    if not output.absolute().parent.is_dir():
        raise UsageError(f"--output: there is no folder {output.parent}; create it first")
    if output.suffix != ".toml":
        raise UsageError("--output: end the name in .toml")


def _refuse_a_tester(found: "Finding") -> None:
    from gaugeline_drivers.text.profile import shipped

    if "profile" in found.instrument and shipped(found.instrument["profile"]).keys.get("one_result"):
        say("\n".join(found.lines()))
        raise UsageError(
            "this tester gives one result for each part, so setup cannot measure its noise; "
            "no file was written. Put the lines above into a station file, and give the channel its noise"
        )


def _with_choices(found: "Finding", unit: str | None, field: int | None) -> "Finding":
    channel = dict(found.channel)
    if field is not None:
        if "field" not in channel:
            raise UsageError(f"--field: the instrument sends only one value ({found.reply!a}); leave --field out")
        if field != channel["field"] and "unit" in channel and not unit:
            raise UsageError("--field: give that value's --unit too")
        channel["field"] = field
    if unit:
        channel["unit"] = unit
    return replace(found, channel=channel)


@contextmanager
def _reading(found: "Finding") -> Iterator[tuple[Callable[[], float], str | None]]:
    """A function that reads as the station will, and the serial number that the instrument gives."""
    from gaugeline_drivers.base import Ports
    from gaugeline_drivers.faults import InstrumentFault
    from gaugeline_drivers.finding.finding import INSTRUMENT
    from gaugeline_drivers.identity import serial_in
    from gaugeline_drivers.registry import driver_class
    from gaugeline_drivers.text.keys import TextKeys

    kind = driver_class(found.instrument["driver"])
    source = kind.source_model.model_validate(found.channel)
    keys = kind.keys_model.model_validate(found.instrument)
    with closing(kind(INSTRUMENT, keys, Ports())) as driver:
        try:
            driver.connect()
            serial = serial_in(driver.identify(), keys.probe) if isinstance(keys, TextKeys) else None
            yield lambda: driver.read(source), serial
        except InstrumentFault as fault:
            raise Fault(Code(fault.cause), f"{fault}. No file was written") from None


def _compare_with_display(found: "Finding", reading: float, *, ask: bool) -> None:
    shown = f"{reading:.10g} {found.channel.get('unit', '')}".strip()
    print_note(f"\nFound it. Its first reply was {found.reply!a}.\nThe station now reads {shown}.")
    if "field" in found.channel:
        print_note(f"That is value {found.channel['field']} of several, counted from 0. --field chooses another.")
    elif found.note:
        print_note(found.note)
    note_alike(found)
    if not ask:
        print_note("Compare that with the display before you trust a verdict.")
        return
    while True:
        answer = answer_to("Does the display show about the same? [yes/no]")
        if answer is None:
            raise UsageError("nobody answered, so no file was written; run setup at a terminal, or add --yes")
        if answer.lower() in ("y", "yes"):
            return
        if answer.lower() in ("n", "no"):
            print_note("No file was written. Check the instrument's function and --unit, and run setup again.")
            raise Exit(1)


def _may_be_a_status(found: "Finding") -> bool:
    """Whether the value is a whole number with no unit, under a profile that does not know the instrument."""
    return found.instrument.get("profile") == "scpi" and re.match(r" *[-+]?\d+ *,", found.reply) is not None


def _last_digit(found: "Finding", reading: float, its_unit: str | None, search: SearchFlags) -> float:
    """The step of a display that never changed, judged by the digits that it shows."""
    from gaugeline_drivers.text.keys import NUMBER
    from gaugeline_drivers.text.units import convert

    if search.value:
        return 10.0 ** int(displayed_value(search.value).as_tuple().exponent)

    def to_our_unit(number: float) -> float:
        return convert(number, its_unit, found.channel["unit"], upper_case=its_unit.isupper()) if its_unit else number

    reply = found.reply.replace(",", ".") if found.instrument.get("decimal") == "," else found.reply
    for match in re.finditer(NUMBER, reply):
        number = Decimal(match[0].replace(" ", ""))
        step = 10.0 ** int(number.as_tuple().exponent) if abs(number.adjusted()) < 30 else 0.0
        if step and math.isclose(abs(to_our_unit(float(number))), abs(reading)):
            return abs(to_our_unit(step) - to_our_unit(0))
    # The reply has no decimal point, or the value has changed since. Zeros at the end are then not known.
    return 10.0 ** min(int(Decimal(f"{reading:.10g}").as_tuple().exponent), 0)


def _station_text(output: Path, found: "Finding", gauge: _Gauge, limits: dict[str, Any]) -> str:
    from gaugeline_drivers.finding.finding import CHANNEL, toml_line

    look, resolution = gauge.look, gauge.resolution
    name = output.absolute().parent.name if output.stem == "station" else output.stem
    name = re.sub(r"[^\w.-]+", "-", name).strip("-")[:64] or "station"
    lines = ["[station]", toml_line("name", name), "", *found.lines()]
    if "address" in found.channel:
        lines += [f"# This fitted the display too, so check the manual: {layout}" for layout in found.alike]
    lines.append(f"noise = {look.noise:.2g}    # the sd of repeated readings of one part")
    if gauge.seating is not None:
        margin = f", with a margin for only {len(gauge.loadings)} loadings" if gauge.loadings else ""
        lines.append(f"seating = {gauge.seating!r}    # the sd of loading a part again{margin}")
    if gauge.accuracy:
        lines.append(f"{toml_line('accuracy', gauge.accuracy)}    # the limit of error, from the data sheet")
    counts_steps = re.search("digit|dgt|count", gauge.accuracy or "", re.IGNORECASE)
    if resolution and (resolution > look.noise / 10 or counts_steps):
        lines.append(f"resolution = {resolution:g}    # the smallest step of the readings")
    if look.interval:
        lines.append(f"interval = {look.interval:g}    # seconds until the instrument has a new reading")
    lines += ["", f"[recipes.{_RECIPE}]", "number = 1"]
    if look.interval:
        wait = f"before = [{{ wait = {look.interval:g} }}]"
        lines.append(f"{wait}    # so that the first reading is not left over from the last part")
    lines += ["", f"[recipes.{_RECIPE}.characteristics.{CHANNEL}]"]
    lines += [toml_line(key, value) for key, value in limits.items()]
    return "\n".join(lines) + "\n"


def _record(file: "StationFile", gauge: _Gauge) -> list[str]:
    """Journal what was measured, so that the budget can give its date. Returns a warning if that fails."""
    from gaugeline.common.clock import Clock
    from gaugeline.opening import open_journal
    from gaugeline.records.study import NoiseStudy
    from gaugeline_drivers.finding.finding import CHANNEL

    study = NoiseStudy(
        channel=CHANNEL,
        noise=gauge.look.noise,
        readings=gauge.look.independent,
        seating=gauge.seating if gauge.loadings else None,
        setup=file.setup(CHANNEL),
    )
    try:
        with open_journal(file, Clock(), simulate=False) as journal:
            journal.append(study)
    except (JournalError, UsageError) as error:
        return [f"the journal did not take the measurement, so the budget will call it declared: {error}"]
    return []
