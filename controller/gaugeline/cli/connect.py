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
Register = Annotated[int | None, Option(min=0, max=465_536, help="Modbus: the register, as the manual gives it.")]


@dataclass(frozen=True)
class SearchFlags:
    """The flags that guide the search for an instrument."""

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
    search: TextSearch | ModbusSearch
    try:
        if flags.register is not None and flags.value is not None:
            shown = displayed_value(flags.value)
            search = ModbusSearch(
                address, flags.baudrate, flags.timeout, print_note, flags.device_id, flags.register, shown
            )
        else:
            address = re.sub(r"^([\w.-]+):(\d+)$", r"TCPIP::\1::\2::SOCKET", address)
            search = TextSearch(address, flags.baudrate, flags.timeout, print_note)
        print_note(search.plan())
        if ask_first and sys.stdin.isatty():
            print_note("Press Enter to go on, or Ctrl-C to send nothing.")
            sys.stdin.readline()
        found = search.run()
    except ValidationError as error:
        raise UsageError(f"{address}: {explain(error.errors())[0][1]}") from None
    except InstrumentFault as fault:
        raise Fault(Code(fault.cause), str(fault)) from None
    if found is None:
        print_note(
            "Nothing gave a reading. Check the cable (crossed or straight?), the instrument's menu, and --timeout."
        )
        if flags.register is None:
            print_note("For a Modbus device, add --register and --value.")
        raise Exit(1)
    return found


def note_alike(found: "Finding") -> None:
    if found.alike:
        print_note(f"These fit too, and cannot be told apart: {'; '.join(found.alike)}.")


@with_groups
def connect(*, address: Address, search: SearchFlags, as_json: Json = False) -> None:
    """Find out how to read one instrument, and print its lines for a station file."""
    found = find_instrument(address, search, ask_first=True)
    if as_json:
        emit({**vars(found), "lines": found.lines()})
        return
    reading = ""
    if found.value is not None:
        reading = f", which reads {found.value:.12g} {found.channel.get('unit', '')}".rstrip()
    print_note(f"\nIt sends {found.reply!a}{reading}. Compare that with its display. {found.note}")
    note_alike(found)
    print_note("Add these lines to your station file. To write a whole new file, use `gaugeline setup`.\n")
    say("\n".join(found.lines()))
