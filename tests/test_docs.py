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
from gaugeline.stationfile.channels import ChannelKeys
from gaugeline.stationfile.descriptions import SECTIONS, documented_keys
from gaugeline_drivers.keys import Source
from gaugeline_drivers.modbus.registers import Register
from gaugeline_drivers.text.keys import TextKeys
from tests.support import ROOT, manual_page

PAGES = {path: path.read_text("utf-8") for path in [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]}


def page(name):
    return manual_page(f"{name}.md")


def default_of(field):
    if field.is_required():
        return "required"
    return (
        ""
        if field.default_factory or field.default in (None, "", TextKeys.model_fields["pattern"].default)
        else f"`{json.dumps(field.default)}`"
    )


@pytest.mark.parametrize("own", SECTIONS, ids=lambda own: own.__name__)
def test_the_reference_lists_every_key_with_its_default(own):
    documented = {key: default for key, (default, _) in documented_keys()[SECTIONS[own]].items()}
    for key, default in documented.items():
        if default == "as a channel's":
            documented[key] = default_of(Register.model_fields[key])
    inherited = [base for base in own.__mro__[1:] if base in SECTIONS]
    if issubclass(own, Source) and own is not ChannelKeys:
        inherited.append(ChannelKeys)
    elsewhere = {key for other in inherited for key in other.model_fields}
    fields = {field.alias or key: field for key, field in own.model_fields.items() if key not in elsewhere}
    assert documented == {key: default_of(field) for key, field in fields.items()}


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
    assert re.findall(r"^\| (\d+) \| `(\w+)`", page("alarms"), re.MULTILINE) == [(str(c.number), c.value) for c in Code]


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
