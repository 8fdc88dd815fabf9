"""Recipes as drawings give them."""

import openpyxl
import pytest

from gaugeline.common.errors import UsageError
from gaugeline.inspection.request import Request
from gaugeline.judging.preflight import load_checked
from tests.support.stations import resistor

ROWS = [
    ["Recipe", "Characteristic", "Nominal (ohm)", "Tolerance", "code", "like", "remark"],
    ["P-1", "r", 1500.1, "±0.2", "41", "a", "as drawn"],
    ["P-2", "r", 470, "-0.5/+1.5", "412", "", ""],
]
STATION = resistor(recipe='before = "CLAMP"').replace('name = "test"', 'name = "test"\nrecipe_table = "parts"')


def as_csv(rows, separator=","):
    return "\n".join(separator.join(map(str, row)) for row in rows)


@pytest.mark.parametrize("form", ["csv", "German csv", "xlsx"])
def test_a_table_reads_like_the_file(write, tmp_path, form):
    book = openpyxl.Workbook()
    for row in [["Parts list"], [], *ROWS]:
        book.active.append(row)
    book.save(tmp_path / "parts")
    if form != "xlsx":
        text = as_csv(ROWS) if form == "csv" else as_csv(ROWS, ";").replace(".", ",")
        (tmp_path / "parts").write_text(text, "utf-8-sig" if form == "csv" else "cp1252")
    file = load_checked(write(STATION))
    assert [file.recipes[name].characteristics["r"].limits for name in ("P-1", "P-2")] == [
        [1499.9, 1500.3],
        [469.5, 471.5],
    ]
    assert [len(file.recipes[name].before) for name in ("P-1", "P-2")] == [1, 0]
    assert "'remark' is no key" in file.notes[-1]


@pytest.mark.parametrize(
    ("row", "words"),
    [
        (["P-3", "r", "15OO", 0.2], "is not in 'ohm'"),
        (["P-3", "r", 1500, "+0.2"], "one side only"),
        (["P-3", "rr", 1500, 0.2], "did you mean 'r'"),
        (["P-3", "r", 1500, 0.001], "accept nothing"),
        (["P-3", "r", "", 0.2], "nominal"),
        (["P-1", "r", 1500, 0.2], "already"),
        (["P-3", "r", 1500, 0.2, "41"], "also the code"),
    ],
)
def test_an_error_names_its_row(write, row, words):
    write(as_csv([*ROWS, row]), "parts")
    with pytest.raises(UsageError, match=f"parts, row 4.*{words}"):
        load_checked(write(STATION))


def test_a_scanned_code_chooses_the_recipe(write, bench):
    write(as_csv(ROWS), "parts")
    station = bench(STATION)
    found = [station.engine.inspect(Request(scan)) for scan in ("41-0007", "412", "999")]
    assert [(verdict.recipe, verdict.part) for verdict in found[:2]] == [("P-1", "41-0007"), ("P-2", None)]
    assert found[2].fault == "recipe"


@pytest.mark.parametrize(
    ("heading", "cell", "words"),
    [
        ("tolerance (mohm)", 200, "is not in 'ohm'"),
        ("upper [%]", 1, "is not in 'ohm'"),
        ("upper", 0.05, "'5%' is not in 'ohm'"),
    ],
)
def test_another_unit_is_refused(write, tmp_path, heading, cell, words):
    book = openpyxl.Workbook()
    for row in (["recipe", "characteristic", "nominal (Ω)", heading], ["P", "r", 1500, cell]):
        book.active.append(row)
    book.active["D2"].number_format = "0%" if cell < 1 else "General"
    book.save(tmp_path / "parts")
    with pytest.raises(UsageError, match=rf"^[^\n]*row 2.*{words}[^\n]*$"):
        load_checked(write(STATION))


def test_like_lends_its_go_or_no_go_and_a_misspelt_constant_is_refused(write):
    station = STATION + '[recipes.a.characteristics]\nleak.expect = true\nagain = { channel = "r", upper = 1501 }'
    write(as_csv(ROWS), "parts")
    file = load_checked(write(station))
    assert (list(file.recipes["P-1"].characteristics), "'again' of a has no row" in file.notes[-1]) == (
        ["r", "leak"],
        True,
    )
    write(as_csv(ROWS).replace("remark", "constants.Tare").replace("as drawn", "30"), "parts")
    with pytest.raises(UsageError, match=r"row 2.*no formula uses it"):
        load_checked(write(station))
