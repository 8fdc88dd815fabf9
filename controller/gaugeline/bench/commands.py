"""Carries out the steps that an action stands for: a command, or a wait for a value."""

from pydantic import ValidationError

from gaugeline.bench.channel import Channel
from gaugeline.bench.instruments import InstrumentPool
from gaugeline.bench.run import Run
from gaugeline.bench.steps import Send, WaitUntil, filled_in
from gaugeline.metrology.formula import parsed
from gaugeline.records.fault import Code, Fault
from gaugeline.stationfile.actions import Action
from gaugeline_drivers.abilities import WritesRegisters, WritesVariables
from gaugeline_drivers.base import Driver

_POLL = 0.02
_NOT_YET = (Code.UNSETTLED, Code.OVERLOAD, Code.EMPTY)


def send(pool: InstrumentPool, step: Send, run: Run) -> None:
    action = _computed(step.action, run) if step.action.formulas else step.action
    pool.use(step.instrument, lambda driver: _write(driver, action))
    if step.confirm:
        pool.use(step.instrument, lambda driver: driver.confirm())


def _computed(action: Action, run: Run) -> Action:
    values = run.values()
    what = f"cannot compute the action {action.send or action.value!r}"
    for text in action.numbers.values():
        for name in parsed(text).names:
            if name not in values:
                raise Fault(Code.FORMULA, f"{what}: {name} has no result")
    try:
        return filled_in(action, values, run.texts)
    except ValidationError as error:
        raise Fault(Code.FORMULA, f"{what}: {error.errors()[0]['msg'].removeprefix('Value error, ')}") from None
    except ValueError as error:
        raise Fault(Code.FORMULA, f"{what}: {error}; check the part") from None


def _write(driver: Driver, action: Action) -> None:
    if action.send is not None:
        driver.send(action.send)
    elif action.variable is not None:
        assert isinstance(driver, WritesVariables)
        driver.write_variable(action.variable, action.value, action.variable_type)
    elif action.coil is not None:
        assert isinstance(driver, WritesRegisters)
        driver.write_coil(action.coil, bool(action.value))
    else:
        assert isinstance(driver, WritesRegisters)
        driver.write_register(action.register_write(action.value), action.value)


def wait_until(pool: InstrumentPool, channel: Channel, step: WaitUntil) -> None:
    deadline = pool.clock.monotonic() + step.within
    while True:
        try:
            found = channel.read_text() if isinstance(step.equals, str) else channel.read_corrected()
        except Fault as fault:
            if fault.code not in _NOT_YET:
                raise fault.during(f"waiting for {step.channel}") from None
            last = f"its last reading was a fault ({fault})"
        else:
            if step.is_met(found):
                return
            last = f"it was {found!a:.60}" if isinstance(found, str) else f"it was {found:.9g}"
        left = deadline - pool.clock.monotonic()
        if left <= 0:
            message = f"{step.channel} was not {step} within {step.within:g} s; {last}"
            raise Fault(Code.CONDITION, f"{message}; check the fixture, or give it more time")
        pool.wait(min(_POLL, left), pool.drivers)
