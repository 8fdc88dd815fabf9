"""The station file, as people write and save it."""

import codecs

import pytest

from gaugeline.stationfile.loader import load
from gaugeline_drivers import registry
from gaugeline_drivers.base import Driver
from gaugeline_drivers.keys import Source
from tests.support.stations import TWO_POINT, resistor

TEXT = resistor(TWO_POINT + "# 20 °C, ± 2 µm\n")


@pytest.mark.parametrize(
    "data",
    [
        codecs.BOM_UTF8 + TEXT.encode(),
        TEXT.replace("\n", "\r\n").encode(),
        TEXT.encode("utf-16"),
        TEXT.encode("utf-16-le"),
        codecs.BOM_UTF16_BE + TEXT.encode("utf-16-be"),
        TEXT.encode("cp1252"),
    ],
    ids=["BOM", "CR LF", "UTF-16", "UTF-16 with no BOM", "UTF-16 BE", "cp1252"],
)
def test_a_file_as_people_save_it_reads_like_a_clean_one(write, data):
    path = write(TEXT)
    clean = load(path)
    path.write_bytes(data)
    assert load(path) == clean


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("noise = 0.04", "nosie = 0.04", ["line 11", "channels.r.nosie", "did you mean 'noise'"]),
        ("noise = 0.04", "noise = 0,04", ["line 11", "decimal point"]),
        ("noise = 0.04", 'noise = "0.04"', ["channels.r.noise", "without quotes"]),
        ("noise = 0.04", "noise = nan", ["channels.r.noise", "finite"]),
        ("noise = 0.04", "noise = -1", ["channels.r.noise", "at least 0"]),
        ("noise = 0.04", "", ["channels.r.noise", "study noise"]),
        ("noise = 0.04", "noise = 0.4", ["characteristics.r", "can accept nothing", "needs under 0.102"]),
        ("upper = 1500.2", "upper = inf", ["characteristics.r.upper", "finite"]),
        ("upper = 1500.2", "upper = 1499.0", ["characteristics.r", "swap"]),
        ("upper = 1500.2", "upper = 1500.2\nguard = 1.0", ["rule adaptive has no key guard"]),
        ("upper = 1500.2", 'upper = 1500.2\nchannel = "rr"', ["no channel is called 'rr'", "did you mean 'r'"]),
        ("upper = 1500.2", 'upper = 1500.2\nrule = "interval"', ["corridor"]),
        ('instrument = "dmm"', 'instrument = "dnm"', ["channels.r.instrument", "did you mean 'dmm'"]),
        ('driver = "visa"', 'driver = "vias"', ["did you mean 'visa'"]),
        ('driver = "visa"', "driver = “visa”", ["line 5", "straight quotes"]),
        ("timeout = 0.5", 'profile = "scip"', ["did you mean 'scpi'"]),
        ('name = "test"', 'name = "test"\nrecipe = "c"', ["station.recipe", "choose from a, b"]),
        ('release = "ROUT:CLOS (@101)"', "", ["select needs release"]),
        ('release = "ROUT:CLOS (@101)"', 'release = "A\\nB"', ["line break"]),
        ('release = "ROUT:CLOS (@101)"', "release = { coil = 1, value = true }", ["not a Modbus device"]),
        ("(@101)", "(@102)", ["release and the select of 'low' are the same"]),
        ("(@103)", "(@102)", ["'low' and the select of 'high' are the same"]),
        ("TCPIP::127.0.0.1::5025::SOCKET", "127.0.0.1:5025", ["instruments.dmm", "TCPIP::host::5025::SOCKET"]),
        ('every = "8h"', 'every = "8 hours"', ["calibration.every", '"8h"']),
        ("number = 2", "number = 1", ["also the number of 'a'"]),
        ("# 20", '[http]\nlisten = "192.0.2.1:80"\n#', ["token"]),
        ("# 20", '[plc]\nlisten = "192.0.2.1:502"\n#', ["allow"]),
        ("# 20", "#" + "x" * 2**20, ["limit of 1 MB"]),
    ],
    ids=lambda value: value[:25] if isinstance(value, str) else "",
)
def test_a_mistake_is_named_with_its_cure_before_anything_is_touched(cli, write, tmp_path, old, new, words):
    outcome = cli("inspect", write(TEXT.replace(old, new)))
    assert (outcome.status, outcome.out) == (2, "")
    assert all(word in outcome.err for word in ["station.toml", *words]), outcome.err
    assert [path.name for path in tmp_path.iterdir()] == ["station.toml"]


def test_a_driver_plugs_in_through_an_entry_point(cli, write, tmp_path, monkeypatch):
    (tmp_path / "dial-1.dist-info").mkdir()
    write("Name: dial\nVersion: 1\n", "dial-1.dist-info/METADATA")
    write("[gaugeline.drivers]\ndial = dial_driver:Dial\n", "dial-1.dist-info/entry_points.txt")
    write(
        """
from gaugeline.plugin import Driver, Source

class DialSource(Source):
    position: float

class Dial(Driver):
    source_model = DialSource
    def connect(self): self.connected = True
    def close(self): self.connected = False
    def read(self, source): return 3000 / source.position
""",
        "dial_driver.py",
    )
    monkeypatch.syspath_prepend(tmp_path)
    text = resistor(channel="noise = 0.04\nposition = 2").replace('"visa"\nresource', '"dial"\n#')
    assert cli("inspect", write(text), "--json").row["characteristics"][0]["value"] == 1500
    scaled = text.replace("position = 2", "position = 4\nscale = 3\noffset = -750")
    assert cli("read", write(scaled), "r", "--json").row["value"] == 1500
    assert cli("inspect", write(text.replace("position = 2", "position = 0")), "--json").row["verdict"] == "fault"


def test_a_plug_ins_own_key_wins(cli, write, monkeypatch):
    class Record(Source):
        offset: int
        empty: str = "skip"

    class Reader(Driver):
        source_model = Record
        connect = close = lambda self: None

        def read(self, source):
            return len(source.empty) * source.offset

    monkeypatch.setitem(registry._BUILT_IN, "reader", Reader)
    text = resistor(channel='offset = 100\nempty = "yes"\nscale = 5').replace('"visa"\nresource', '"reader"\n#')
    assert cli("read", write(text), "r", "--json").row["value"] == 1500


@pytest.mark.parametrize("key", ["accuracy", "seating", "expect", "text"])
def test_a_plug_in_keeps_a_key_that_the_station_got_later(cli, write, monkeypatch, key):
    class Reader(Driver):
        source_model = type("Record", (Source,), {"__annotations__": {key: str}, "__module__": __name__})
        connect = close = lambda self: None

        def read(self, source):
            return 375 * len(getattr(source, key))

    monkeypatch.setitem(registry._BUILT_IN, "reader", Reader)
    recorded = 'characteristics.kept = { channel = "r", record_only = true }'
    text = resistor(channel=f'noise = 0.04\n{key} = "high"', recipe=recorded).replace('"visa"\nresource', '"reader"\n#')
    results = cli("inspect", write(text), "--json").row["characteristics"]
    assert [(one["value"], one["uncertainty"]) for one in results] == [(1500, 0.04)] * 2


@pytest.mark.parametrize(
    "table",
    [
        "[mqtt]\npassword = s3cret",
        '[mqtt]\nusername = "u"\npassword = ["s3cret"]',
        '[database]\nurl = "postgresql://u:a\\s3cret@127.0.0.1/plant"',
        '[database]\nurl = "postgresql://u:a@s3cret@127.0.0.1/plant"',
        '[database]\nurl = "postgresql://u:s3cret/a@127.0.0.1/plant"',
    ],
)
def test_a_refusal_shows_no_password(cli, write, table):
    outcome = cli("check", write(resistor(table)), "--offline")
    assert (outcome.status, "s3cret" in outcome.err) == (2, False)


@pytest.mark.parametrize(
    ("codes", "warned"), [(("DM-3", "DM-30"), True), (("DM-3-", "DM-30-"), False), (("41", "42"), False)]
)
def test_a_code_that_also_fits_longer_part_numbers_gets_a_warning(cli, write, codes, warned):
    text = resistor().replace("number = 1", f'code = "{codes[0]}"').replace("number = 2", f'code = "{codes[1]}"')
    assert ("also fits" in cli("check", write(text), "--offline").err) is warned
