"""What each key of the station file means, read from the manual's page that lists them."""

import re
from functools import cache
from pathlib import Path

from gaugeline.stationfile import actions, channels, common, forwarding, http, model, plc, recipes, simulation, watches
from gaugeline_drivers import keyboard, keys, status
from gaugeline_drivers.modbus import registers
from gaugeline_drivers.plc import keys as plc_keys
from gaugeline_drivers.text import keys as text_keys

# A wheel has a copy of the page beside this module; pyproject.toml puts it there.
_IN_A_WHEEL = Path(__file__).with_name("station-file.md")
PAGE = _IN_A_WHEEL if _IN_A_WHEEL.exists() else Path(__file__).parents[3] / "docs/reference/station-file.md"

SECTIONS: dict[type[keys.Keys], str] = {
    model.StationFile: "Tables",
    model.StationKeys: "Station",
    keys.InstrumentKeys: "Instrument",
    keys.LineKeys: "Serial line",
    text_keys.TextKeys: "Text",
    text_keys.VisaKeys: "VISA",
    text_keys.SerialKeys: "Serial",
    keyboard.KeyboardKeys: "Keyboard",
    registers.ModbusKeys: "Modbus",
    registers.RegisterWrite: "Register write",
    registers.BlockKeys: "Block",
    plc_keys.OpcUaKeys: "OPC UA",
    plc_keys.S7Keys: "S7",
    plc_keys.EtherNetIpKeys: "EtherNet/IP",
    channels.ChannelKeys: "Channel",
    channels.DerivedKeys: "Derived channel",
    channels.SweepKeys: "Sweep",
    text_keys.TextSource: "Text channel",
    registers.RegisterSource: "Modbus channel",
    plc_keys.VariableSource: "PLC channel",
    status.StatusKeys: "Status",
    status.Bits: "Status bits",
    channels.CalibrationKeys: "Calibration",
    channels.StandardKeys: "Standard",
    channels.TrimKeys: "Trim",
    channels.KnobKeys: "Knob",
    recipes.RecipeKeys: "Recipe",
    recipes.CharacteristicKeys: "Characteristic",
    recipes.CheckKeys: "Check",
    common.ProcessKeys: "Process",
    actions.Action: "Action",
    channels.GroupKeys: "Group",
    channels.PairKeys: "Pair",
    channels.MemberKeys: "Member",
    plc.PlcKeys: "PLC",
    plc.HandshakeVariables: "PLC variables",
    plc.VariableKeys: "PLC channel",
    http.HttpKeys: "HTTP",
    plc.TriggerKeys: "Trigger",
    plc.InputKeys: "Input",
    watches.WatchKeys: "Watches",
    forwarding.MqttKeys: "MQTT",
    forwarding.DatabaseKeys: "Database",
    simulation.SimulationKeys: "Simulation",
    simulation.SimulatedChannelKeys: "Simulated channel",
    simulation.SimulatedInstrumentKeys: "Simulated instrument",
}
"""The heading under which the page lists the keys of each model, but for those that it inherits from another here."""


@cache
def documented_keys() -> dict[str, dict[str, tuple[str, str]]]:
    """The default and the meaning of each key, by the heading of its section."""
    sections: dict[str, dict[str, tuple[str, str]]] = {}
    for heading, text in re.findall(r"^#+ (.*?)\n(.*?)(?=^#|\Z)", PAGE.read_text("utf-8"), re.DOTALL | re.MULTILINE):
        sections[heading] = {
            key: (default.strip(), meaning.strip())
            for names, default, meaning in re.findall(r"^\| (`.*?) \|(.*?)\|(.*)\|$", text, re.MULTILINE)
            for key in re.findall(r"`(\w+)`", names)
        }
    return sections


def description_of(table: type[keys.Keys], key: str) -> str:
    """Empty if the page does not describe the key."""
    for base in table.__mro__:
        default, meaning = documented_keys().get(SECTIONS.get(base, ""), {}).get(key, ("", ""))
        if meaning:
            meaning = re.sub(r"\[([^]]*)\]\([^)]*\)", r"\1", meaning)  # An editor cannot follow a link to the manual.
            # A meaning such as "Or `gamma`." goes on from the default.
            return f"By default {default}. {meaning}" if default.startswith("`") else meaning
    return ""
