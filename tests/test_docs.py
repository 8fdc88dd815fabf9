"""The manual, held to the code."""

import json
import re

import msgspec
import pytest
import typer

from gaugeline.cli.main import app
from gaugeline.daemon.status import Status
from gaugeline.records.alarms import AlarmKind
from gaugeline.records.doubt import MarkedVerdict
from gaugeline.records.fault import Code
from gaugeline.records.kinds import KINDS
from gaugeline.records.verdict import Result
from gaugeline.stationfile import actions, channels, common, forwarding, http, model, plc, recipes, simulation, watches
from gaugeline_drivers import keys
from gaugeline_drivers.modbus import registers
from gaugeline_drivers.plc import keys as plc_keys
from gaugeline_drivers.status import StatusKeys
from gaugeline_drivers.text import keys as text_keys
from tests.support import ROOT

PAGES = {path: path.read_text("utf-8") for path in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]}
TEXT = text_keys.TextKeys
# Each section of the reference: its model, and those whose keys have a section of their own.
SECTIONS = {
    "Station": [model.StationKeys],
    "Instrument": [keys.InstrumentKeys],
    "Serial line": [keys.LineKeys],
    "Text": [TEXT, keys.InstrumentKeys, keys.LineKeys],
    "VISA": [text_keys.VisaKeys, TEXT],
    "Serial": [text_keys.SerialKeys, TEXT],
    "Modbus": [registers.ModbusKeys, keys.InstrumentKeys, keys.LineKeys],
    "Block": [registers.BlockKeys],
    "OPC UA": [plc_keys.OpcUaKeys, keys.InstrumentKeys],
    "S7": [plc_keys.S7Keys, keys.InstrumentKeys],
    "EtherNet/IP": [plc_keys.EtherNetIpKeys, keys.InstrumentKeys],
    "PLC channel": [plc_keys.VariableSource, channels.ChannelKeys],
    "PLC variables": [plc.HandshakeVariables],
    "Channel": [channels.ChannelKeys],
    "Derived channel": [channels.DerivedKeys, channels.ChannelKeys],
    "Sweep": [channels.SweepKeys],
    "Text channel": [text_keys.TextSource, channels.ChannelKeys],
    "Modbus channel": [registers.RegisterSource, channels.ChannelKeys],
    "Status": [StatusKeys],
    "Calibration": [channels.CalibrationKeys],
    "Standard": [channels.StandardKeys],
    "Trim": [channels.TrimKeys],
    "Knob": [channels.KnobKeys],
    "Recipe": [recipes.RecipeKeys],
    "Characteristic": [recipes.CharacteristicKeys],
    "Check": [recipes.CheckKeys],
    "Pair": [channels.PairKeys],
    "Process": [common.ProcessKeys],
    "Action": [actions.Action],
    "Group": [channels.GroupKeys],
    "Member": [channels.MemberKeys],
    "PLC": [plc.PlcKeys],
    "HTTP": [http.HttpKeys],
    "Trigger": [plc.TriggerKeys],
    "Input": [plc.InputKeys],
    "Watches": [watches.WatchKeys],
    "MQTT": [forwarding.MqttKeys],
    "Database": [forwarding.DatabaseKeys],
    "Simulation": [simulation.SimulationKeys],
    "Simulated channel": [simulation.SimulatedChannelKeys],
    "Simulated instrument": [simulation.SimulatedInstrumentKeys],
}


def page(name):
    return PAGES[ROOT / "docs" / f"{name}.md"]


def default_of(field):
    if field.is_required():
        return "required"
    return (
        ""
        if field.default_factory or field.default in (None, "", TEXT.model_fields["pattern"].default)
        else f"`{json.dumps(field.default)}`"
    )


@pytest.mark.parametrize("section", SECTIONS)
def test_the_reference_lists_every_key_with_its_default(section):
    own, *inherited = SECTIONS[section]
    text = re.search(rf"^#+ {section}\n(.*?)(?=^#|\Z)", page("station-file"), re.DOTALL | re.MULTILINE)[1]
    rows = re.findall(r"^\| (`.*?) \|(.*?)\|", text, re.MULTILINE)
    documented = {key: default.strip() for names, default in rows for key in re.findall(r"`(\w+)`", names)}
    for key, default in documented.items():
        if default == "as a channel's":
            documented[key] = default_of(registers.Register.model_fields[key])
    elsewhere = {key for other in inherited for key in other.model_fields}
    fields = {field.alias or key: field for key, field in own.model_fields.items() if key not in elsewhere}
    assert documented == {key: default_of(field) for key, field in fields.items()}


def test_the_reference_has_every_table():
    assert all(re.search(rf"`\[{table}[].]", page("station-file")) for table in model.StationFile.model_fields)


def fields_of(kind):
    return {field.encode_name for field in msgspec.structs.fields(kind)}


@pytest.mark.parametrize(
    ("name", "heading", "kind"),
    [("formats", "A verdict", MarkedVerdict), ("formats", "A result", Result), ("http", "Status", Status)],
)
def test_the_tables_of_fields(name, heading, kind):
    text = re.search(rf"^#+ {heading}\n(.*?)(?=^#|\Z)", page(name), re.DOTALL | re.MULTILINE)[1]
    assert set(re.findall(r"`(\w+)`", " ".join(re.findall(r"^\| (`.*?) \|", text, re.MULTILINE)))) == fields_of(
        kind
    ) - {"by", "why"}


def test_every_kind_of_alarm_and_record_is_described():
    assert all(f"`{kind}`" in page("alarms") for kind in AlarmKind)
    assert all(f"`{kind}`" in page("formats") for kind in KINDS)


def test_the_fault_codes():
    assert re.findall(r"^\| (\d+) \| `(\w+)`", page("plc"), re.MULTILINE) == [(str(c.number), c.value) for c in Code]


def anchors_in(text):
    headings = re.findall(r"^#+ (.*)", re.sub(r"```.*?```", "", text, flags=re.DOTALL), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.name)
def test_links_lead_somewhere_and_flags_exist(path):
    for name, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", PAGES[path]):
        target = (path.parent / name).resolve() if name else path
        assert target.exists()
        if anchor:
            assert anchor in anchors_in(PAGES[target])
    for words in re.findall(r"(?:^|`)gaugeline ([a-z][^`#\n]*)", PAGES[path], re.MULTILINE):
        command, words = typer.main.get_command(app), words.split()
        while hasattr(command, "commands"):
            command = command.commands[words.pop(0)]
        assert {word for word in words if word.startswith("--")} <= {f for p in command.params for f in p.opts}
