"""The JSON Schema of the station file, held to the loader by an outside validator."""

import json
from pathlib import Path

import pytest
from jsonschema import Draft7Validator

from gaugeline.common.errors import UsageError
from gaugeline.common.version import VERSION
from gaugeline.stationfile.loader import load
from gaugeline.stationfile.schema import station_schema
from tests.support import ROOT
from tests.support.schema import as_an_editor_reads, schema_errors

SHIPPED = [*sorted(ROOT.glob("config/*.toml")), *sorted(ROOT.glob("tests/records/samples/*.toml"))]
SCHEMA_FILE = Path("gaugeline.schema.json")
STATION = """
[station]
name = "s"
[instruments.dmm]
driver = "visa"
resource = "TCPIP::127.0.0.1::5025::SOCKET"
{instrument}
[instruments.io]
driver = "modbus"
host = "127.0.0.1"
{modbus}
[channels.r]
instrument = "dmm"
query = "READ?"
unit = "V"
{channel}
[recipes.a]
{recipe}
[recipes.a.characteristics.r]
nominal = 10
{limits}
{more}
"""
FORMULA = (
    '[recipes.a.constants]\nnom = {nom}\n[recipes.a.characteristics.f]\nformula = "r - nom"\nunit = "V"\nupper = 1'
)
PLUG_IN = """
[instruments.mine]
driver = "mine:Mine"
colour = "red"
[channels.own]
instrument = "mine"
lane = 3
scale = "kelvin"
"""


def station(**parts):
    empty = dict.fromkeys(("instrument", "modbus", "channel", "recipe", "more"), "")
    return STATION.format(**empty | {"limits": "tolerance = 1"} | parts)


def tables_within(node):
    if isinstance(node, dict):
        yield node
    if isinstance(node, dict | list):
        for child in node.values() if isinstance(node, dict) else node:
            yield from tables_within(child)


def tables_of_keys():
    schema = station_schema()
    del schema["if"], schema["then"]
    return [table for table in tables_within(schema) if "properties" in table]


def test_it_is_a_schema_that_needs_no_network():
    schema = station_schema()
    Draft7Validator.check_schema(schema)
    references = {table["$ref"] for table in tables_within(schema) if "$ref" in table}
    assert references == {f"#/definitions/{name}" for name in schema["definitions"]}


def test_every_key_has_a_description():
    """Give the key a row in the manual's list of keys. A new model also needs its heading in `SECTIONS`."""
    keys = [pair for table in tables_of_keys() for pair in table["properties"].items()]
    assert len(keys) > 400
    assert [key for key, rules in keys if not rules["description"]] == []


def test_every_table_but_those_of_a_plug_in_is_closed_and_typed():
    """A key whose validator takes more than its type needs a `json_schema_input_type`."""
    tables = tables_of_keys()
    closed = [table for table in tables if table["additionalProperties"] is False]
    assert len(tables) - len(closed) == 2
    for table in closed:
        assert [
            key for key, rules in table["properties"].items() if not rules.keys() & {"type", "anyOf", "oneOf", "$ref"}
        ] == []


def test_a_key_has_its_default_and_its_choices():
    rule = station_schema()["definitions"]["CharacteristicKeys"]["properties"]["rule"]
    assert (rule["default"], rule["enum"]) == ("adaptive", ["adaptive", "simple", "guard-band", "optimal", "interval"])
    assert rule["description"].startswith('By default `"adaptive"`. Or `simple`')


@pytest.mark.parametrize("path", SHIPPED, ids=lambda path: path.name)
def test_a_shipped_file_passes_and_a_stray_key_in_any_of_its_tables_fails(path):
    tables = as_an_editor_reads(path.read_text("utf-8"))
    assert schema_errors(tables) == []
    for table in list(tables_within(tables)):
        # No key takes an empty list in a list, so this also fails where the user names the keys.
        table["noize"] = [[]]
        assert schema_errors(tables), table
        del table["noize"]


@pytest.mark.parametrize(
    ("place", "right", "wrong"),
    [
        ("instrument", 'profile = "fluke-45"', 'profile = "fluke-54"'),
        ("instrument", "valid_until = 2031-03-31", 'valid_until = "next year"'),
        ("instrument", "baudrate = 9600", "baudrate = 9"),
        ("instrument", "gpib = 3", "device_id = 3"),
        ("modbus", "setup = [{ address = 1, value = 2 }]", "setup = [{ address = 1, valeu = 2 }]"),
        ("channel", "noise = 0", "noize = 0"),
        ("channel", "noise = 0.1", "noise = -0.1"),
        ("channel", "field = 1", "address = 1"),
        ("channel", "range = [0, 20]", "range = [0]"),
        ("channel", "systematic = { force = 0.1 }", 'systematic = { force = "much" }'),
        ("channel", 'accuracy = "0.01% + 0.02"', "accuracy = true"),
        ("channel", 'status = { field = 1, ok = ["OK"] }', 'status = { field = 1, ok = "OK" }'),
        (
            "channel",
            "status = { field = 1, decimals = { mask = 1, values = { 1 = 2 } } }",
            "status = { field = 1, decimals = { masc = 1, values = { 1 = 2 } } }",
        ),
        ("limits", 'tolerance = "1%"', "tolerance = true"),
        ("limits", "tolerance = [-0.1, 0.2]", "tolerance = -0.1"),
        ("more", FORMULA.format(nom='"12 V"'), FORMULA.format(nom="[12]")),
        ("recipe", 'before = "INIT"', "before = 1"),
        ("recipe", 'before = { send = "INIT" }', 'before = { sent = "INIT" }'),
        ("recipe", 'before = ["INIT", { wait = "1s 5ms" }, { wait = 0 }]', 'before = ["INIT", { wait = "soon" }]'),
        (
            "recipe",
            'after = { instrument = "io", address = 1, value = 1, order = "CDAB" }',
            'after = { instrument = "io", address = 1, value = 1, order = "CDBA" }',
        ),
        (
            "recipe",
            'checks = [{ name = "c", expect = "accept", every = ["8h", "100 parts"] }]',
            'checks = [{ name = "c", expect = "accept", every = "100 pieces" }]',
        ),
        ("more", '[channels.d]\nformula = "2 * r"', '[channels.d]\nformula = "2 * r"\nscale = 2'),
        ("more", "[channels.from_python]\nnoise = 1", "[chanels.from_python]\nnoise = 1"),
        ("more", '[instruments.k]\ndriver = "keyboard"', '[instruments.k]\ndriver = "keybaord"'),
    ],
)
def test_it_agrees_with_the_loader(write, place, right, wrong):
    load(write(station(**{place: right})))
    assert schema_errors(as_an_editor_reads(station(**{place: right}))) == []
    with pytest.raises(UsageError):
        load(write(station(**{place: wrong})))
    assert schema_errors(as_an_editor_reads(station(**{place: wrong})))


def test_a_plug_in_opens_its_own_table_and_the_channels_that_name_an_instrument():
    assert schema_errors(as_an_editor_reads(station(more=PLUG_IN))) == []
    for parts in (
        {"instrument": "timeuot = 1", "more": PLUG_IN},
        {"recipe": "numbr = 1", "more": PLUG_IN},
        {"more": f'{PLUG_IN}noise = "small"'},
        {"more": f'{PLUG_IN}[channels.d]\nformula = "2 * r"\nnoize = 1'},
    ):
        assert schema_errors(as_an_editor_reads(station(**parts))), parts


def test_init_writes_it_beside_the_file_and_renews_it(cli):
    Path("line").mkdir()
    schema = "line" / SCHEMA_FILE
    assert cli("init", "-o", "line/a.toml").status == 0
    assert Path("line/a.toml").read_text("utf-8").startswith("#:schema ./gaugeline.schema.json\n\n")
    assert json.loads(schema.read_text("utf-8")) == station_schema()
    assert "renew" not in cli("check", "line/a.toml", "--offline").err

    schema.write_text(json.dumps({"title": "Gaugeline station file", "$comment": "0.3.9"}), "utf-8")
    note = cli("check", "line/a.toml", "--offline").err
    assert "0.3.9" in note
    assert cli(*note.partition("run: gaugeline ")[2].splitlines()[0].split()).status == 0
    assert json.loads(schema.read_text("utf-8"))["$comment"] == VERSION


@pytest.mark.parametrize("text", ['{"title": "mine"}', "[]", "not JSON"])
def test_another_file_of_that_name_is_left_alone(cli, text):
    SCHEMA_FILE.write_text(text, "utf-8")
    outcome = cli("init")
    assert (outcome.status, "rename that file" in outcome.err) == (0, True)
    assert "#:schema" not in Path("station.toml").read_text("utf-8")
    assert (cli("init", "schema").status, SCHEMA_FILE.read_text("utf-8")) == (2, text)
