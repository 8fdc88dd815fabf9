"""One label gives one id, however the scanner is set."""

import itertools
import json
import shutil

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gaugeline.common.errors import UsageError
from gaugeline.inspection.request import Request, read_scan
from tests.records.test_journal import tamper
from tests.support.stations import resistor

GS, RS, EOT = "\x1d", "\x1e", "\x04"
PRODUCT = "0109501101530003"
ID = f"{PRODUCT}10L721SN1001"
SCANS = [
    *(f"{code}{PRODUCT}10L7{gs}21SN1001" for code, gs in itertools.product(("", "]d2", "]C1", "]Q3"), (GS, ""))),
    f"{GS}{PRODUCT}{GS}10L7{GS}21SN1001{GS}",
    f"{PRODUCT}10L7<GS>21SN1001",
    "(01)09501101530003(10)L7(21)SN1001",
]


@pytest.mark.parametrize("scan", [*SCANS, f"[)>{RS}05{GS}{PRODUCT}{GS}10L7{GS}21SN1001{RS}{EOT}"], ids=ascii)
def test_a_gs1_label(scan):
    assert read_scan(scan) == (ID, "L7", "SN1001")


@pytest.mark.parametrize(
    ("scan", "label"),
    [
        (f"{PRODUCT}1727033110A21B{GS}21C", (f"{PRODUCT}1727033110A21B21C", "A21B", "C")),
        (f"{PRODUCT}21A1001{GS}10L7", (f"{PRODUCT}21A100110L7", "L7", "A1001")),
        (f"{PRODUCT}21A1001", (f"{PRODUCT}21A1001", None, "A1001")),
        (f"[)>{RS}06{GS}P4711{GS}Q1{GS}1TL7{GS}SA17{RS}{EOT}", ("4711-A17", "L7", "A17")),
        ("]d1[)><RS>06<GS>1P4711<GS>SA17<RS><EOT>", ("4711-A17", None, "A17")),
        ("010950110153000410L721S", ("010950110153000410L721S", None, None)),
        ("A17", ("A17", None, None)),
    ],
    ids=["21 in the lot", "lot last", "no lot", "ISO 15434", "spelt out", "wrong check digit", "no label"],
)
def test_what_a_scan_says(scan, label):
    assert read_scan(scan) == label


@pytest.mark.parametrize(
    ("scan", "words"),
    [
        (f"{PRODUCT}10A21B21C", "its lot may be A or A21B; set the scanner to send"),
        ("[)>06P4711SA17", "cannot be told apart"),
        (f"[)>{RS}06{GS}P4711{GS}Q100{RS}{EOT}", "no serial number"),
        (f"[)>{RS}12{GS}SER 1{RS}{EOT}", "only 05 and 06"),
        (f"A{RS}17", "printable"),
        (f"[)>{RS}06{GS}SA17{GS}" + "Z1" * 10**6, "at most 64"),
    ],
    ids=range(6),
)
def test_a_scan_that_is_not_clear_is_refused(scan, words):
    with pytest.raises(UsageError, match=words):
        read_scan(scan)


FIELD = st.text("AB012", min_size=1, max_size=12)


@given(lot=FIELD, serial=FIELD)
def test_a_missing_separator_never_gives_another_id_or_lot(lot, serial):
    whole = read_scan(f"{PRODUCT}10{lot}{GS}21{serial}")
    assert (whole.lot, whole.serial) == (lot, serial)
    try:
        assert read_scan(f"{PRODUCT}10{lot}21{serial}") == whole
    except UsageError:
        assert f"{lot}21{serial}".count("21") > 1


def test_every_spelling_is_the_same_part_and_its_lot_is_the_tag(bench):
    station = bench(resistor(recipe="max_attempts = 1"))
    first, *later = (station.inspect(scan, r=1500) for scan in SCANS)
    assert (first.verdict, first.part, first.tags) == ("accept", ID, {"lot": "L7", "serial": "SN1001"})
    assert {verdict.fault for verdict in later} == {"attempts"}
    assert station.inspect(f"{PRODUCT}10L7{GS}21SN1002", r=1500).verdict == "accept"
    assert station.engine.inspect(Request(f"{PRODUCT}10L721SN3", tags={"Lot": "own"})).tags["Lot"] == "own"


@pytest.mark.parametrize("scan", SCANS, ids=ascii)
def test_an_id_that_an_older_release_kept_as_it_was_scanned_still_matches(bench, cli, tmp_path, scan):
    station = bench(resistor(recipe="max_attempts = 1"))
    station.inspect("OLD", r=1500)
    station.close()
    body = json.dumps(scan)
    change = f"key = json_extract('{body}', '$'), body = json_set(body, '$.part', json('{body}'))"
    tamper(station.journal.path, f"UPDATE records SET {change} WHERE key = 'OLD'", rechain=True)
    assert cli("export", shutil.copy(station.journal.path, tmp_path / "copy.db"), "--part", ID).row["part"] == scan
    station.restart()
    assert station.inspect(SCANS[0], r=1500).fault == "attempts"


@pytest.mark.parametrize("scan", ["(01)09501101530003(10)LOT2105", "0109501101530003\x1d10LOT2105"])
def test_a_lot_is_not_split_where_the_scan_has_its_separators(scan):
    assert read_scan(scan) == ("010950110153000310LOT2105", "LOT2105", None)


@pytest.mark.parametrize("prefix", ["]d1", "]C0", "]Q1", "]J1"])
def test_a_code_that_was_printed_without_the_gs1_mark_has_one_id(prefix):
    assert read_scan(f"{prefix}010950110153000321SN1").part == "010950110153000321SN1"


@pytest.mark.parametrize("code", ["(01)09501101530003(10)L", "]d20109501101530003", "0109501101530003<GS>10"])
def test_a_recipes_code_fits_a_label_however_both_are_spelt(bench, code):
    station = bench(resistor(recipe=f'code = "{code}"'))
    for scan in ("(01)09501101530003(10)L7(21)SN1", "]d2010950110153000310L7\x1d21SN2"):
        station.engine.choose("b")
        verdict = station.inspect(scan, r=1500.7)
        assert (verdict.recipe, verdict.verdict) == ("a", "reject")
