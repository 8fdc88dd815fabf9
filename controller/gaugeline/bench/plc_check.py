"""Asks a PLC whether it has the variables of the handshake and of the trigger, with types that will do."""

from collections.abc import Callable

from gaugeline.stationfile.model import StationFile
from gaugeline.stationfile.plc import HandshakeVariables
from gaugeline_drivers.base import Driver
from gaugeline_drivers.faults import Cause, InstrumentFault
from gaugeline_drivers.plc.driver import PlcDriver
from gaugeline_drivers.plc.variables import Variable, range_of


def check_plc_variables(file: StationFile, driver: Driver) -> None:
    """Raise InstrumentFault, naming each variable that is wrong. This writes nothing, and passes any other driver."""
    if not isinstance(driver, PlcDriver):
        return
    trigger = file.trigger.input
    if trigger and trigger.variable and trigger.instrument == driver.name:
        driver.connect()
        _checked_type(driver, "trigger.input", trigger.plc_variable(driver.keys), trigger.check_type, written=False)
    if file.plc and file.plc.variables and file.plc.instrument == driver.name:
        handshake_types(driver, file.plc.variables)


def handshake_types(driver: PlcDriver, variables: HandshakeVariables) -> dict[tuple[str, ...], str]:
    """The type of each variable of the handshake, by its key. Raises InstrumentFault."""
    driver.connect()
    types = {}
    problems = []
    for role in variables.roles():
        place = ".".join(("plc", "variables", *role.key))
        try:
            types[role.key] = _checked_type(
                driver, place, role.variable(driver.keys), role.check_type, written=role.written
            )
        except InstrumentFault as fault:
            if not driver.connected:
                raise
            problems.append(str(fault))
    if not problems and not _holds_all_of(types["answer",], types["request",]):
        problems.append(
            f"plc.variables.answer: its type {types['answer',]} cannot hold every request, "
            f"which is of type {types['request',]}; declare both with the same type"
        )
    if problems:
        raise InstrumentFault(Cause.INSTRUMENT, "\n".join(problems))
    return types


def _checked_type(
    driver: PlcDriver, place: str, variable: Variable, check: Callable[[str], None], *, written: bool
) -> str:
    try:
        type = driver.type_of(variable, written=written)
        check(type)
    except ValueError as error:
        raise InstrumentFault(Cause.INSTRUMENT, f"{place}: {error}") from None
    except InstrumentFault as fault:
        raise InstrumentFault(fault.cause, f"{place}: {fault}") from None
    return type


def _holds_all_of(wider: str, narrower: str) -> bool:
    numbers = range_of(narrower)
    return numbers[0] in range_of(wider) and numbers[-1] in range_of(wider)
