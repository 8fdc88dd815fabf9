"""The `connect` command, and the search for an instrument that `setup` shares with it."""

import re
import sys
from dataclasses import dataclass
from decimal import Decimal, InvalidOperation
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option

from gaugeline.cli.options import Json, positive, with_groups
from gaugeline.cli.output import emit, print_note, say
from gaugeline.common.errors import UsageError
from gaugeline.records.fault import Code, Fault

if TYPE_CHECKING:
    from gaugeline_drivers.finding.finding import Finding

Address = Annotated[str, Argument(metavar="ADDRESS", help="One serial port, VISA resource, or HOST:PORT.")]
Field = Annotated[int | None, Option(min=0, help="Which of several values in a reply to read, from 0.")]
Register = Annotated[int | None, Option(min=0, max=465_536, help="Modbus: the register, as the manual gives it.")]


@dataclass(frozen=True)
class SearchFlags:
    """The flags that guide the search for an instrument."""

    query: Annotated[str | None, Option(help="The command that asks for a reading, if you know it.")] = None
    register: Register = None
    value: Annotated[str | None, Option(help="Modbus: the value on the display now.")] = None
    device_id: Annotated[int, Option(min=1, max=255, help="Modbus: the device's address.")] = 1
    baudrate: Annotated[int | None, Option(min=50, max=12_000_000, help="Try only this one.")] = None
    timeout: Annotated[float, Option(callback=positive, max=60, help="Seconds to wait for each reply.")] = 0.4


def displayed_value(text: str) -> Decimal:
    try:
        value = Decimal(text.replace(",", "."))
    except InvalidOperation:
        value = Decimal(0)
    if not (value.is_finite() and 1e-30 < abs(value) < 1e30):
        raise UsageError(
            "--value: give the number on the display, with all its digits; 0 fits anything, so load the gauge"
        )
    return value


def find_instrument(address: str, flags: SearchFlags, *, ask_first: bool) -> "Finding":
    """Says what it will send, and what it finds. Ends the command if nothing gives a reading."""
    from pydantic import ValidationError

    from gaugeline.stationfile.messages import explain
    from gaugeline_drivers.faults import InstrumentFault
    from gaugeline_drivers.finding.modbus import ModbusSearch
    from gaugeline_drivers.finding.text import TextSearch

    if (flags.register is None) != (flags.value is None):
        raise UsageError("--register and --value go together, for a Modbus device")
    if flags.query is not None and (flags.register is not None or not flags.query.strip()):
        raise UsageError("--query: give the command of a text instrument, without --register and --value")
    search: TextSearch | ModbusSearch
    try:
        if flags.register is not None and flags.value is not None:
            shown = displayed_value(flags.value)
            search = ModbusSearch(
                address, flags.baudrate, flags.timeout, print_note, flags.device_id, flags.register, shown
            )
        else:
            address = re.sub(r"^([\w.-]+):(\d+)$", r"TCPIP::\1::\2::SOCKET", address)
            search = TextSearch(address, flags.baudrate, flags.timeout, print_note, flags.query)
        print_note(search.plan())
        if ask_first and sys.stdin.isatty():
            print_note("Press Enter to go on, or Ctrl-C to send nothing.")
            sys.stdin.readline()
        found = search.run()
    except ValidationError as error:
        place = "--query" if error.errors()[0]["loc"] == ("query",) else address
        raise UsageError(f"{place}: {explain(error.errors())[0][1]}") from None
    except InstrumentFault as fault:
        raise Fault(Code(fault.cause), str(fault)) from None
    if found is None and isinstance(search, TextSearch) and search.heard:
        _show_what_came(search.heard, has_query=flags.query is not None)
        raise Exit(1)
    if found is None:
        print_note(
            "Nothing gave a reading. Check the cable (crossed or straight?), the instrument's menu, and --timeout."
        )
        if flags.register is None:
            if flags.query is None:
                print_note("If you know the command that asks for a reading, give it with --query.")
            print_note("For a Modbus device, add --register and --value.")
        raise Exit(1)
    return found


def _show_what_came(heard: list[bytes], *, has_query: bool) -> None:
    print_note("Nothing gave a reading, but the instrument sent this:")
    # At wrong line settings the bytes are noise, so the replies that look most like text come first.
    for data in sorted(dict.fromkeys(heard), key=lambda data: not data.isascii())[:4]:
        text = data[:60].decode("latin-1")
        print_note(f"  {text!a}")
        if not text.strip("\r\n").isprintable() or not text.isascii():
            print_note(f"  in hex: {data[:60].hex(' ').upper()}")
    if not has_query:
        print_note("If you know the command that asks for a reading, give it with --query.")
    print_note("If that holds the reading, see 'Describe a text instrument' in the manual.")


def chosen(found: "Finding", field: int | None, *, ask: bool) -> "Finding":
    """The one of its `choices` that --field or the user names. None is ever guessed."""
    if field in found.choices:
        return found.choices[field]
    print_note(f"\nIt sends {found.reply!a}, which has several numbers:")
    for number, choice in found.choices.items():
        shown = "no reading" if choice.value is None else f"{choice.value:.12g} {choice.channel.get('unit', '')}"
        print_note(f"  {number}: {shown}".rstrip())
    by_answer = {str(number): choice for number, choice in found.choices.items()}
    while ask and field is None:
        print(f"Which is the reading? [{'/'.join(by_answer)}] ", end="", file=sys.stderr, flush=True)
        answer = sys.stdin.readline()
        if not answer:
            print_note("")
            break
        if answer.strip() in by_answer:
            return by_answer[answer.strip()]
    raise UsageError(f"say which of these numbers is the reading, with --field and one of {', '.join(by_answer)}")


def note_alike(found: "Finding") -> None:
    if found.alike:
        print_note(f"These fit too, and cannot be told apart: {'; '.join(found.alike)}.")


@with_groups
def connect(*, address: Address, field: Field = None, search: SearchFlags, as_json: Json = False) -> None:
    """Find out how to read one instrument, and print its lines for a station file."""
    found = find_instrument(address, search, ask_first=True)
    if found.choices:
        found = chosen(found, field, ask=not as_json)
    elif field is not None:
        raise UsageError("--field: it chooses among the numbers in a reply to --query; leave it out")
    if as_json:
        emit({**{key: value for key, value in vars(found).items() if key != "choices"}, "lines": found.lines()})
        return
    reading = ""
    if found.value is not None:
        reading = f", which reads {found.value:.12g} {found.channel.get('unit', '')}".rstrip()
    print_note(f"\nIt sends {found.reply!a}{reading}. Compare that with its display. {found.note}")
    note_alike(found)
    print_note("Add these lines to your station file. To write a whole new file, use `gaugeline setup`.\n")
    say("\n".join(found.lines()))
