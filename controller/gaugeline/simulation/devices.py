"""Builds the simulated device for a text instrument or a Modbus device, from the keys of the station file."""

import math
from collections import deque
from collections.abc import Callable
from decimal import Decimal
from functools import reduce
from operator import or_

from gaugeline.stationfile.channels import DerivedKeys, KnobKeys
from gaugeline.stationfile.model import StationFile
from gaugeline_drivers.faults import InstrumentFault
from gaugeline_drivers.modbus.registers import ModbusKeys, RegisterSource
from gaugeline_drivers.status import StatusKeys
from gaugeline_drivers.text.keys import PLAIN, TextKeys, TextSource
from gaugeline_drivers.text.profile import is_file, shipped
from gaugeline_drivers.text.units import convert
from gaugeline_sim import modbus_device
from gaugeline_sim.faults import Mishaps
from gaugeline_sim.formats import DIALECTS, Shown
from gaugeline_sim.gauge import Knob
from gaugeline_sim.layout import Layout
from gaugeline_sim.modbus_device import Unit
from gaugeline_sim.pattern import Slot, shortest_match
from gaugeline_sim.plant import Plant
from gaugeline_sim.text_device import Output, Query, TextDevice

_READ_FUNCTIONS = {
    "coil": modbus_device.READ_COILS,
    "discrete": modbus_device.READ_INPUTS,
    "holding": modbus_device.READ_HOLDING_REGISTERS,
    "input": modbus_device.READ_INPUT_REGISTERS,
}


class DeviceBuilder:
    """Gives a simulated device the outputs, knobs and bursts that the station's channels ask for."""

    def __init__(self, file: StationFile, plant: Plant) -> None:
        self._file = file
        self._plant = plant
        self.buttons: dict[str, Callable[[], None]] = {}
        """By channel, a function that presses the data button of its gauge."""

    def add_to_unit(self, unit: Unit, instrument: str, keys: ModbusKeys) -> None:
        unit.instruments.add(instrument)
        if keys.block:
            unit.blocks.append(keys.block.span)
        for name, channel in self._file.channels.items():
            if channel.instrument != instrument or not isinstance(channel, RegisterSource):
                continue
            if channel.is_bit:
                unit.bits[_READ_FUNCTIONS[channel.table], channel.address] = name
            elif channel.bit is not None:
                bit = channel.bit ^ 8 if channel.order in ("BADC", "DCBA") else channel.bit
                unit.register_bits[_READ_FUNCTIONS[channel.table], channel.address, bit] = name
            else:
                self._add_register(unit, name, channel)

    def _add_register(self, unit: Unit, name: str, channel: RegisterSource) -> None:
        # A power of ten in a register of its own stays at what the resolution needs.
        decimals = 0
        if channel.exponent_address is not None:
            decimals = self._decimals(name, channel.scale)
            unit.flags[channel.exponent_address] = -decimals % 0x10000
        if channel.decimals_address is not None:
            decimals = self._decimals(name, channel.scale)
            unit.flags[channel.decimals_address] = decimals
        status = channel.status
        if status and status.address is not None:
            # Several channels may each have their own bits in one status register.
            good = int.from_bytes(Layout("uint16", status.order or "ABCD").pack(_good_status_number(status)))
            unit.flags[status.address] = unit.flags.get(status.address, 0) | good
        layout = Layout(channel.type, channel.order, channel.scale / 10**decimals, channel.offset)
        owner, _ = unit.outputs.setdefault((_READ_FUNCTIONS[channel.table], channel.address), (name, layout))
        self._plant.share(owner, name)
        for knob, declared in self._knobs(name):
            unit.knobs[declared.address or 0] = (knob, Layout(declared.type, declared.order, declared.scale))

    def text_device(self, instrument: str, keys: TextKeys, mishaps: Mishaps) -> TextDevice:
        device = TextDevice(
            instrument,
            self._plant,
            mishaps,
            DIALECTS[_dialect(keys)],
            listens_for=keys.write_termination,
            ends_with="" if keys.frame else keys.read_termination,
            errors=keys.errors,
            prefix=keys.prefix,
            separator=keys.separator,
            decimal_comma=keys.decimal == ",",
            example_frames=_example_frames(keys),
            has_printout=bool(keys.printout),
            prompt=shortest_match(keys.prompt) if keys.prompt else "",
            echo=keys.echo,
            probe=keys.probe,
            identity=keys.identity or "",
            answered=keys.answers,
            presses=deque() if keys.button else None,
        )
        if keys.stream:
            simulated = self._file.simulation.instruments.get(instrument)
            device.stream_period = simulated.period if simulated else 0.02
        for name, channel in self._file.channels.items():
            if channel.instrument == instrument and isinstance(channel, TextSource):
                self._add_text_channel(device, keys, name, channel)
        return device

    def _add_text_channel(self, device: TextDevice, keys: TextKeys, name: str, channel: TextSource) -> None:
        output = self._output(keys, name, channel)
        command = channel.query or keys.query or ""
        if keys.button:
            self.buttons[name] = lambda: device.press(command, output)
            return
        field = 0 if channel.pattern else channel.field_index(keys)
        block = Layout(channel.block_type, channel.order) if channel.block_type else None
        query = device.queries.setdefault("" if keys.stream else command, Query({}, block))
        owner = query.outputs.setdefault(field, output)
        if owner.slot and output.slot and owner.slot != output.slot:
            owner = next((other for other in query.others if other.slot == output.slot), output)
            if owner is output:
                query.others.append(output)
        self._plant.share(owner.channel, name)
        for knob, declared in self._knobs(name):
            device.knob_queries[declared.query or ""] = knob
            device.knob_commands[declared.send or ""] = knob
        for sweep_name, derived in self._file.channels.items():
            sweep = derived.sweep if isinstance(derived, DerivedKeys) else None
            if sweep and sweep.burst and sweep.channel == name:
                block = Layout(sweep.type, sweep.order) if sweep.type else None
                burst = Query({field: output}, block, sweep_name, sweep.samples or 1)
                device.bursts.setdefault(sweep.burst, []).append(burst)

    def _output(self, keys: TextKeys, name: str, channel: TextSource) -> Output:
        status = channel.status or keys.status
        unit, unit_size = _unit_as_sent(keys, channel.reply_unit or channel.unit)
        text = self._file.texts.get(name) or None
        return Output(
            name,
            unit,
            self._decimals(name, channel.scale * unit_size),
            _speller(keys, channel, gives_text=text is not None),
            whole_frame=bool(channel.pattern),
            scale=channel.scale * unit_size,
            offset=channel.offset,
            status_field=status.field if status else None,
            good_status=_good_status_text(status) if status else "0",
            text=text,
            slot=_slot(keys, channel),
        )

    def _knobs(self, channel: str) -> list[tuple[Knob, KnobKeys]]:
        trim = self._file.channels[channel].trim
        if not trim:
            return []
        gauge = self._plant.gauges[channel]
        return [(gauge.gain_knob, trim.gain), (gauge.offset_knob, trim.offset)]

    def _decimals(self, channel: str, scale: float) -> int:
        """Enough decimals to show the gauge's resolution, or else a twentieth of its noise."""
        gauge = self._plant.gauges[channel]
        if gauge.resolution:
            step = gauge.resolution / abs(scale)
        elif gauge.noise:
            step = 10.0 ** math.floor(math.log10(gauge.noise / abs(scale) / 20))
        else:
            step = 1e-6
        return max(1, -int(Decimal(f"{step:.6g}").as_tuple().exponent))


def _dialect(keys: TextKeys) -> str | None:
    """A user's own profile speaks like the shipped profile whose pattern it has, if there is one."""
    if not (keys.profile and is_file(keys.profile)):
        return keys.profile
    for name in DIALECTS:
        if name and shipped(name).keys.get("pattern") == keys.pattern:
            return name
    return None


def _slot(keys: TextKeys, channel: TextSource) -> Slot | None:
    if channel.pattern:
        layout = Layout(channel.type, channel.order) if channel.type else None
        return Slot(channel.pattern, channel.format, layout, keys.checksum)
    is_for_the_whole_frame = keys.pattern != PLAIN and not (keys.separator or keys.prefix or keys.printout)
    return Slot(keys.pattern, checksum=keys.checksum) if is_for_the_whole_frame and not channel.type else None


def _example_frames(keys: TextKeys) -> tuple[str, ...]:
    dialect = _dialect(keys)
    if dialect and keys.one_result:
        return (DIALECTS[dialect].spell(Shown(0.0, "", 1, "")),)
    return (shortest_match(keys.frame),) if keys.frame else ()


def _speller(keys: TextKeys, channel: TextSource, *, gives_text: bool) -> Callable[[Shown], str]:
    if channel.pattern:
        slot = _slot(keys, channel)
        assert slot
        return slot.alone
    if gives_text:
        return lambda shown: shown.text or ""
    dialect = _dialect(keys)
    usual_pattern = shipped(dialect).keys.get("pattern", PLAIN) if dialect else PLAIN
    return (
        DIALECTS[dialect].spell if keys.pattern == usual_pattern else Slot(keys.pattern, checksum=keys.checksum).alone
    )


def _unit_as_sent(keys: TextKeys, unit: str) -> tuple[str, float]:
    """The instrument's own spelling of a unit that converts to `unit`, and how many of `unit` it is."""
    for spelling, meaning in sorted(keys.units.items(), key=lambda item: item[1] != unit):
        try:
            return spelling, convert(1.0, meaning, unit) - convert(0.0, meaning, unit)
        except InstrumentFault:
            continue
    return unit, 1.0


def _good_status_number(status: StatusKeys) -> int:
    if status.ok:
        return int(status.ok[0])
    return reduce(or_, status.measured, status.stable | status.required)


def _good_status_text(status: StatusKeys) -> str:
    if status.ok and status.is_word:
        return str(status.ok[0])
    number = _good_status_number(status)
    if status.format == "bytes":
        return number.to_bytes(max(1, (number.bit_length() + 7) // 8)).decode("latin-1")
    if status.format == "hex":
        return f"{number:X}"
    return str(number) if status.field is None else f"{number:+d}"
