"""The `connect` command."""

import re
import sys
from contextlib import suppress
from decimal import Decimal, InvalidOperation
from typing import Annotated

from typer import Argument, Exit, Option

from gaugeline.cli.options import Json, positive
from gaugeline.cli.output import emit, print_note, say
from gaugeline.common.errors import UsageError
from gaugeline.records.fault import Code, Fault


def _displayed(text: str) -> Decimal:
    with suppress(InvalidOperation):
        if (value := Decimal(text.replace(",", "."))).is_finite() and 1e-30 < abs(value) < 1e30:
            return value
    raise UsageError("--value: give the number on the display, with all its digits; 0 fits anything, so load the gauge")


def connect(
    address: Annotated[str, Argument(help="One serial port, VISA resource, or HOST:PORT.")],
    register: Annotated[
        int | None, Option(min=0, max=465_536, help="Modbus: the register, as the manual gives it.")
    ] = None,
    value: Annotated[str | None, Option(help="Modbus: the value on the display now.")] = None,
    device_id: Annotated[int, Option(min=1, max=255, help="Modbus: the device's address.")] = 1,
    baudrate: Annotated[int | None, Option(min=50, max=12_000_000, help="Try only this one.")] = None,
    timeout: Annotated[float, Option(callback=positive, max=60, help="Seconds to wait for each reply.")] = 0.4,
    as_json: Json = False,
) -> None:
    """Find out how to read one instrument, and print its lines for the station file."""
    from pydantic import ValidationError

    from gaugeline.stationfile.messages import explain
    from gaugeline_drivers.faults import InstrumentFault
    from gaugeline_drivers.finding.modbus import ModbusSearch
    from gaugeline_drivers.finding.text import TextSearch

    if (register is None) != (value is None):
        raise UsageError("--register and --value go together, for a Modbus device")
    try:
        if register is not None and value is not None:
            search: TextSearch | ModbusSearch = ModbusSearch(
                address, baudrate, timeout, print_note, device_id, register, _displayed(value)
            )
        else:
            address = re.sub(r"^([\w.-]+):(\d+)$", r"TCPIP::\1::\2::SOCKET", address)
            search = TextSearch(address, baudrate, timeout, print_note)
        print_note(search.plan())
        if sys.stdin.isatty():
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
        raise Exit(1)
    if as_json:
        emit({**vars(found), "lines": found.lines()})
        return
    reading = (
        "" if found.value is None else f", which reads {found.value:.12g} {found.channel.get('unit', '')}".rstrip()
    )
    print_note(f"\nIt sends {found.reply!a}{reading}. Compare that with its display. {found.note}")
    if found.alike:
        print_note(f"These fit too, and cannot be told apart: {'; '.join(found.alike)}.")
    print_note("For the station file:\n")
    say("\n".join(found.lines()))
