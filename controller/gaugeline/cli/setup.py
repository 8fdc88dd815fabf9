"""The `setup` command: from an instrument's address to a whole station file."""

import math
import os
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from decimal import Decimal
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Exit, Option

from gaugeline.cli.connect import Address, Field, SearchFlags, chosen, displayed_value, find_instrument, note_alike
from gaugeline.cli.options import Json, Lower, Upper, finite, with_groups
from gaugeline.cli.output import as_argument, conclude, emit, print_note, progress, say
from gaugeline.common.errors import UsageError
from gaugeline.records.fault import Code, Fault

if TYPE_CHECKING:
    from gaugeline.studies.first_look import FirstLook
    from gaugeline_drivers.finding.finding import Finding

_RECIPE = "part"
_FEW_READINGS = 20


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
    output: Annotated[Path, Option("--output", "-o", help="The station file to write.")] = Path("station.toml"),
    yes: Annotated[bool, Option("--yes", "-y", help="Ask nothing. A part must be on the gauge.")] = False,
    search: SearchFlags,
    as_json: Json = False,
) -> None:
    """Find an instrument, measure its noise on one part, and write a station file that is ready to inspect."""
    from gaugeline.common.clock import Clock
    from gaugeline.studies.first_look import first_look

    limits = _limit_keys(lower, upper, nominal, tolerance)
    _check_output(output)
    if unit is not None and not (len(unit) <= 32 and unit.isprintable()):
        raise UsageError("--unit: give a short name, such as mm or ohm")
    if address.startswith("./") and output.absolute().parent != Path.cwd():
        address = str(Path(address).absolute())  # In a station file, ./ means the folder of that file.
    print_note("Put one part on the gauge, and leave it there until this command ends.")
    found = find_instrument(address, search, ask_first=not yes)
    _refuse_a_tester(found)
    is_chosen = field is not None or bool(found.choices)
    if found.choices:
        found, field = chosen(found, field, ask=not yes), None
    if found.value is None:
        raise Fault(Code.UNSETTLED, f"it sends {found.reply!a}, which is no reading; place a part, and let it settle")
    its_unit = found.channel.get("unit")
    found = _with_choices(found, unit, field)

    with _reading(found) as read:
        _compare_with_display(found, read(), ask=not yes)
        print_note("Measuring the noise. This takes up to 20 seconds.")
        with progress("Reading"):
            look = first_look(read, Clock())
    if not is_chosen and "field" in found.channel and not look.noise and _may_be_a_status(found):
        raise UsageError(
            f"it sends several values ({found.reply!a}), and value {found.channel['field']} never changed, so it may "
            "be a status; no file was written. Say with --field which one is the reading, counted from 0"
        )
    resolution = look.resolution if look.noise else _last_digit(found, look.mean, its_unit, search)
    _create(output, _station_text(output, found, look, resolution, limits))
    raise Exit(_explain(output, look, as_json=as_json))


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
def _reading(found: "Finding") -> Iterator[Callable[[], float]]:
    """A function that reads with the driver and the keys that the station will use."""
    from gaugeline_drivers.base import Ports
    from gaugeline_drivers.faults import InstrumentFault
    from gaugeline_drivers.finding.finding import INSTRUMENT
    from gaugeline_drivers.registry import driver_class

    kind = driver_class(found.instrument["driver"])
    source = kind.source_model.model_validate(found.channel)
    with closing(kind(INSTRUMENT, kind.keys_model.model_validate(found.instrument), Ports())) as driver:
        try:
            driver.connect()
            yield lambda: driver.read(source)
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
        print("Does the display show about the same? [yes/no] ", end="", file=sys.stderr, flush=True)
        answer = sys.stdin.readline()
        if not answer:
            print_note("")
            raise UsageError("nobody answered, so no file was written; run setup at a terminal, or add --yes")
        if answer.strip().lower() in ("y", "yes"):
            return
        if answer.strip().lower() in ("n", "no"):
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


def _station_text(
    output: Path, found: "Finding", look: "FirstLook", resolution: float | None, limits: dict[str, Any]
) -> str:
    from gaugeline_drivers.finding.finding import CHANNEL, toml_line

    name = output.absolute().parent.name if output.stem == "station" else output.stem
    name = re.sub(r"[^\w.-]+", "-", name).strip("-")[:64] or "station"
    lines = ["[station]", toml_line("name", name), "", *found.lines()]
    if "address" in found.channel:
        lines += [f"# This fitted the display too, so check the manual: {layout}" for layout in found.alike]
    lines.append(f"noise = {look.noise:.2g}    # the sd of repeated readings of one part")
    if resolution and resolution > look.noise / 10:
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


def _create(output: Path, text: str) -> None:
    try:
        with output.open("x", encoding="utf-8") as file:
            file.write(text)
    except OSError as error:
        raise UsageError(f"{output}: cannot create it ({error.strerror}); choose another --output") from None


def _explain(output: Path, look: "FirstLook", *, as_json: bool) -> int:
    """Say what the new station can decide. Returns the exit status."""
    from gaugeline.cli.plan_text import conclusion
    from gaugeline.judging.preflight import planned_inputs
    from gaugeline.judging.unit_hint import factor_hint
    from gaugeline.stationfile.crosscheck import file_warnings
    from gaugeline.stationfile.loader import load
    from gaugeline.studies.plan_sheet import plan_sheet
    from gaugeline_drivers.finding.finding import CHANNEL

    file = load(output)
    inputs = planned_inputs(file, _RECIPE, CHANNEL)
    sheet = plan_sheet(inputs)
    warnings = list(file_warnings(file))
    if not inputs.tolerance.holds(look.mean):
        hint = factor_hint(look.mean, inputs.tolerance.limits, inputs.gauge.unit)
        warnings.append(f"the part on the gauge reads {look.mean:.6g}, which is outside the limits{hint}")
    if not look.noise:
        warnings.append("all readings were equal; check that the reading changes when you change the part")
    elif look.drifts:
        warnings.append("the readings drifted, so `noise` is too large; let the gauge warm up, and run `study noise`")
    elif look.independent < _FEW_READINGS:
        warnings.append(f"`noise` rests on only {look.independent} independent readings; run `study noise` for longer")
    for warning in warnings:
        print_note(f"Warning: {warning}.")
    if as_json:
        emit({"output": str(output), "channel": look, "plan": sheet.as_json(), "warnings": warnings})
        return int(bool(sheet.error))
    print_note("")
    conclude(f"Wrote {output}. {conclusion(sheet, ask_for_process=False)}")
    if sheet.error:
        print_note(f"error: {sheet.error}")
        return 1
    conclude(
        "This counts only the noise, and takes the instrument to read true. "
        "To count its accuracy too, give the channel a `systematic` error or a calibration."
    )
    say(f"Next: gaugeline inspect {as_argument(output)} --part A1")
    return 0
