"""Limits as engineers type them: each is read in one way, or refused with its row."""

import json
import zipfile
from decimal import Decimal

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gaugeline.common.errors import UsageError
from gaugeline.stationfile.loader import load
from gaugeline.stationfile.tolerances import deviations_from_text

STATION = """
station = {{ name = "bench", recipe_table = "parts"{keys} }}
instruments.dmm = {{ driver = "visa", resource = "TCPIP::127.0.0.1::5025::SOCKET" }}
channels.a = {{ instrument = "dmm", query = "A?", unit = "mm", noise = 0.001 }}
channels.diameter = {{ instrument = "dmm", query = "D?", unit = "mm", noise = 0.001 }}
channels.damp = {{ instrument = "dmm", query = "H?", unit = "%", noise = 0.001 }}
{more}
"""


@pytest.fixture
def read(write, tmp_path):
    """Loads a table that is given as CSV text or as a workbook."""

    def read(table, keys="", more=""):
        if isinstance(table, str):
            write(table, "parts")
        elif table:
            table.save(tmp_path / "parts")
        return load(write(STATION.format(keys=keys, more=more)))

    return read


def limits(file):
    return [[keys.lower, keys.upper] for recipe in file.recipes.values() for keys in recipe.characteristics.values()]


def workbook(*rows, **formats):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for cell, number_format in formats.items():
        book.active[cell].number_format = number_format
    return book


def with_tolerance(text):
    return f'recipe,characteristic,nominal,tolerance\nP,a,12,"{text}"'


@pytest.mark.parametrize(
    ("texts", "expected"),
    [
        (["0.05", "±0.05", "± 0,05 mm", "+/- .05", "+-0.05", "+/−0.05mm", "5e-2", "-0.05..0.05"], [11.95, 12.05]),
        (["+0.1-0.2", "+0.1/-0.2", "+0,1 –0,2", "-0.2/+0.1", "+ 0.1 / − 0.2 mm", "[-0.2, 0.1]"], [11.8, 12.1]),
        (["+0.1\n-0.2", "-0.2 to +0.1", "-0.2+0.1", "+0.1mm;-0.2mm", "+0.1,-0.2", "-0.2…+0.1"], [11.8, 12.1]),
        (["+0.1/0", "0/+0.1", "+0.1/-0", "0..0.1", "+0.1 0", "0.1/0", "+0.1 mm/0"], [12.0, 12.1]),
        (["0/-0.1", "0 -0.1", "+0-0.1", "-0.1/+0", "-0.1/0"], [11.9, 12.0]),
        (["-0.2/0.1", "0.1/-0.2", "-0.2 0.1"], [11.8, 12.1]),
        (["-1/1", "-1..1"], [11, 13]),
        (["+0.029/+0.018", "+0.018 +0.029", "[0.018, 0.029]", "0.018..0.029"], [12.018, 12.029]),
        (["-0.016/-0.034", "-0.016 -0.034"], [11.966, 11.984]),
        (["1%", "±０．１２", "±1 %", "10000 ppm"], [11.88, 12.12]),
        (["+5/-10%", "+5%/-10%"], [10.8, 12.6]),
    ],
)
def test_a_tolerance_is_read(read, texts, expected):
    for text in texts:
        assert limits(read(with_tolerance(text))) == [expected], text


REFUSED = (
    "±1/64|1/64|-1/64|+1/64|±0.1/0.2|+0.1/0.2|0.1/0.2|0.2..0.1|12.018..12.029|+11.95/+11.98|"
    "0/0.2|0-0.2|0.1-0.2|-0.1-0.2|-0.1 - 0.2|"
    "11.9..12.1|11.9-12.1|[11.9, 12.1]|+11.9/+12.1|+0.1|-0.1|0|±0|"
    "+0.1/+0.1|±-0.1|±0.1 ±0.2|+0.1/-0.2/-0.3|12±0.1|H7|h6|0.1 max|"
    "<0.1|20 µm|+0.1 mm/-20 µm|+1%/-0.1|0.002''|½|1½|10²|0.1.2|1 2|2026-01-02|nan|inf|1e999|#REF!|0,0,5|±"
)


@pytest.mark.parametrize("text", REFUSED.split("|"))
def test_any_other_tolerance_is_refused_by_row(read, text):
    with pytest.raises(UsageError, match="parts, row 2, column 'tolerance'"):
        read(with_tolerance(text))


@given(
    st.lists(st.decimals(-9, 9, places=3), min_size=2, max_size=2, unique=True),
    st.sampled_from(["/", " / ", " ", ";", "..", " to ", ", "]),
    st.sampled_from("-−–"),
)
def test_two_signed_deviations_are_read_in_either_order(pair, separator, minus):
    text = separator.join(f"{value:+}".replace("-", minus) for value in pair)
    assert deviations_from_text(text, 120) == sorted(map(float, pair))


@given(st.text("0159.,+-±/ %;", max_size=9))
def test_a_deviation_is_always_a_number_that_stands_in_the_text(text):
    try:
        deviations = deviations_from_text(text, 100)
    except ValueError:
        return
    written = {Decimal(word) for word in text.translate(str.maketrans(",+-±/%;", " " * 7)).replace("..", " ").split()}
    assert {abs(Decimal(repr(value))) for value in deviations} <= written


def test_a_percentage_is_of_the_size_of_the_nominal():
    assert deviations_from_text("+1%/-2%", -50) == [-1, 0.5]
    with pytest.raises(ValueError, match="needs a nominal"):
        deviations_from_text("1%", 0)


def test_a_station_file_takes_a_tolerance_as_text(read):
    recipe = 'recipes.own.characteristics.a = {{ nominal = 1500, tolerance = "{}" }}'
    assert limits(read(with_tolerance("1"), more=recipe.format("1%")))[0] == [1485, 1515]
    with pytest.raises(UsageError, match=r"tolerance.*has a unit"):
        read(with_tolerance("1"), more=recipe.format("20 um"))


@pytest.mark.parametrize(
    ("table", "keys", "expected"),
    [
        ("recipe;characteristic;upper\n4711.01;a;12,025", "", [[None, 12.025]]),
        ("recipe;characteristic;upper;code;remark\nP;a;12,025;1.5;0.25", "", [[None, 12.025]]),
        ("recipe;characteristic;nominal;tolerance\nP;a;12.025;±0.5", "", [[11.525, 12.525]]),
        ("recipe;characteristic;upper\nP;a;12.025", ', recipe_decimal = "."', [[None, 12.025]]),
        ("recipe;characteristic;upper\nP;a;12.025", ', recipe_decimal = ","', [[None, 12025]]),
        ("recipe,characteristic,lower,upper\nP,a,–0.5 mm,1 200.5", "", [[-0.5, 1200.5]]),
        ("recipe,characteristic,nominal,tolerance\nP,Diameter,Ø12,0.1\nQ,a,⌀ 3,0.1", "", [[11.9, 12.1], [2.9, 3.1]]),
        ("recipe,characteristic,nominal,plus,minus\nP,a,12,0.1,0.2\nQ,a,12,0,0.2", "", [[11.8, 12.1], [11.8, 12]]),
        ("recipe,characteristic,nominal,tolerance (+),Tol. –\nP,a,12,+0.2,+0.1", "", [[12.1, 12.2]]),
        ("recipe,characteristic,nominal,lower,upper,unit\nP,a,12,12.018,12.029,mm", "", [[12.018, 12.029]]),
        ("recipe,characteristic,nominal,tolerance,Min,Max,UoM\nP,a,12,0.1,11.9,12.1,mm", "", [[11.9, 12.1]]),
        ("recipe,characteristic,lower,upper,Min order,Unit price,Business unit\nP,a,1,2,50,0.3,Cars", "", [[1, 2]]),
        ("recipe,characteristic,upper,Drawing no,Customer name,Format\nP,a,2,D-1,Acme,A4", "", [[None, 2]]),
        ("recipe,characteristic,upper,Drawing\nP,a,2,47/11 rev B\nP,diameter,3,47/12", "", [[None, 2], [None, 3]]),
        ("recipe,characteristic,nominal,tolerance [%]\nP,a,50,2\nP,damp,50,2", "", [[49, 51], [48, 52]]),
    ],
)
def test_a_table_is_read(read, table, keys, expected):
    assert limits(read(table, keys)) == expected


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ("recipe;characteristic;upper\nP;a;12.025", "row 2.*recipe_decimal"),
        ("recipe;characteristic;lower;upper\nP;a;0.5;12,025", "row 2.*recipe_decimal"),
        ("recipe;characteristic;lower;upper\nP;a;0.5;0,6\nQ;a;1;12,025", "row 3.*recipe_decimal"),
        ("recipe,characteristic,upper,remark\nP,a,12,5,", "row 2.*semicolons"),
        ("recipe,characteristic,nominal,tolerance (+),tolerance (-)\nP,a,12,0.1,", "row 2.*one side only"),
        ("recipe,characteristic,nominal,tolerance (+)\nP,a,12,0.1", "row 2.*one side only"),
        ("recipe,characteristic,nominal,tolerance,minus\nP,a,12,0.1,0", "row 2.*one side only"),
        ("recipe,characteristic,nominal,plus,minus\nP,a,12,0.1,-0.1\nQ,a,12,0.2,0.1", "row 3.*has no sign"),
        ("recipe,characteristic,nominal,tolerance,,code\nP,a,12,0.1,0,", "row 2.*no heading"),
        ("recipe,characteristic,nominal,tolerance (upper)\nP,a,12,0.1", "row 2.*is not in 'mm'"),
        ("recipe,characteristic,nominal,tolerance (1/1000)\nP,a,12,2", "row 2.*is not in 'mm'"),
        ("Teil;Merkmal;Min;Max\nP;a;1;2", "called 'recipe' or 'characteristic'.*lower and upper"),
        ("recipe,characteristic,upper,Upper (mm)\nP,a,12,", "are both upper"),
        ("recipe,characteristic,lower,Max\nP,a,11,13", "'Max' is no key, but may belong"),
        ("recipe,characteristic,nominal,tolerance,unit\nP,a,12,20,µm", "row 2.*is not in 'mm'"),
        ("recipe,characteristic,nominal,tolerance,Maßeinheit\nP,a,12,2,µm", "row 2.*is not in 'mm'"),
        ("recipe,characteristic,nominal,tolerance,unit,Tol. unit\nP,a,12,2,mm,µm", "second column of units"),
        ("recipe,characteristic,nominal,tolerance,neg. dev\nP,a,12,0.1,0", "may belong"),
        ("recipe,characteristic,lower,upper,USL\nP,a,1,2,\nQ,a,1,,2", "may belong"),
        ("recipe,characteristic,nominal,tolerance\nP,damp,50,2%", "row 2.*share of the nominal"),
        ("recipe,characteristic,nominal,lower,upper\nP,a,12,-0.1,0.1", "row 2.*looks like a deviation"),
        ("recipe,characteristic,nominal,lower,upper\nP,a,12,0.018,0.029", "row 2.*looks like a deviation"),
        ("recipe,characteristic,nominal,lower\nP,a,12,-0.1", "row 2.*looks like a deviation"),
        ("recipe,characteristic,upper\nK7,a,1\nk7,diameter,1", "row 3.*case or spacing"),
        ("recipe,characteristic,upper\nK 7,a,1\nK  7,diameter,1", "row 3.*case or spacing"),
        ("recipe,characteristic,upper\nK7,diameter,1\nK7,Diameter,2", "row 3.*already"),
    ],
)
def test_a_table_that_can_be_misread_is_refused(read, table, words):
    with pytest.raises(UsageError, match=words):
        read(table)


HEADER = ["recipe", "characteristic", "nominal", "tolerance"]


def test_a_merged_cell_gives_its_value_to_each_row(read):
    book = workbook(["recipe", "characteristic", "lower", "upper"], ["P", "a", 11.8, 12.2], ["Q", "a", 11.9])
    book.active.merge_cells("D2:D3")
    assert limits(read(book)) == [[11.8, 12.2], [11.9, 12.2]]


def with_stored_result(book, path, result):
    """As a program saves it that stores the results of formulas."""
    book.save(path)
    with zipfile.ZipFile(path) as archive:
        files = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, data in files.items():
            for empty in (b"<v />", b"<v/>", b"<v></v>"):
                data = data.replace(empty, f"<v>{result}</v>".encode())
            archive.writestr(name, data)


def test_a_formula_counts_only_with_its_result(read, tmp_path):
    book = workbook(["recipe", "characteristic", "lower", "upper"], ["P", "a", 12, "=C2+0.2"])
    with pytest.raises(UsageError, match=r"row 2, column 'upper'.*no stored result"):
        read(book)
    with_stored_result(book, tmp_path / "parts", 0)
    with pytest.raises(UsageError, match="no stored result"):
        read(None)
    with_stored_result(book, tmp_path / "parts", 12.2)
    assert limits(read(None)) == [[12, 12.2]]


def test_a_tolerance_that_the_spreadsheet_calculated_is_refused(read, tmp_path):
    with_stored_result(workbook(HEADER, ["P", "a", 12, "=+0.2-0.1"]), tmp_path / "parts", 0.1)
    with pytest.raises(UsageError, match=r"row 2.*apostrophe"):
        read(None)


@pytest.mark.parametrize("number_format", ['0" µm"', r"0\ \µ\m", '"±"0 "µm"', "+0;-0", "0,", "[$µm] 0", "d-mmm"])
def test_a_format_that_changes_the_meaning_is_refused(read, number_format):
    with pytest.raises(UsageError, match="row 2, column 'tolerance'"):
        read(workbook(HEADER, ["P", "a", 12, 20], D2=number_format))


@pytest.mark.parametrize(
    ("value", "number_format"),
    [(0.12, '"±"0.00" mm"'), (0.12, "0.0"), (0.01, "0%"), (0.12, "#,##0.00_);[Red](#,##0.00)"), (0.12, "0.0E+00")],
)
def test_any_other_format_is_read(read, value, number_format):
    book = workbook(HEADER, ["P", "a", 12, value], D2=number_format, C2='"Ø"0.000')
    assert limits(read(book, ', recipe_decimal = ","')) == [[11.88, 12.12]]


def test_one_of_several_sheets_must_be_named(read):
    book = workbook(HEADER, ["P", "a", 12, 0.1])
    book.create_sheet("notes").append(["Released in", 2024])
    assert limits(read(book)) == [[11.9, 12.1]]
    old = book.create_sheet("old")
    for row in (HEADER, ["P", "a", 12, 0.5], ["Q", "a", 12, 0.5]):
        old.append(row)
    assert limits(read(book, ', recipe_sheet = "sheet"')) == [[11.9, 12.1]]
    for first_headings in (("recipe", "characteristic"), ("Teil", "Merkmal")):
        book.active["A1"], book.active["B1"] = first_headings
        with pytest.raises(UsageError, match=r"several sheets.*recipe_sheet.*'old'"):
            read(book)


def test_a_table_takes_formulas_and_results_that_are_only_recorded(read):
    table = (
        "recipe,characteristic,record_only,formula,unit,upper,drawing,customer\n"
        "P,a,yes,,mm,,D-17,Acme\nP,diameter,yes,,,,,\nP,gap,,diameter - a,um,30,,"
    )
    recipe = read(table).recipes["P"]
    gap = recipe.characteristics["gap"]
    assert (recipe.drawing, recipe.customer, recipe.characteristics["a"].record_only) == ("D-17", "Acme", True)
    assert (gap.names, gap.unit, gap.upper) == (["diameter", "a"], "um", 30)


def test_like_lends_what_is_only_recorded_in_its_order(read):
    model = """
        recipes.model.drawing = "D-1"
        recipes.model.characteristics.a.record_only = true
        recipes.model.characteristics.twice = { formula = "2 * a", unit = "mm", upper = 1 }
    """
    recipe = read("recipe,characteristic,upper,like\nP,Twice,3,Model", more=model).recipes["P"]
    assert (list(recipe.characteristics), recipe.characteristics["twice"].upper) == (["a", "twice"], 3)
    assert recipe.drawing is None


def test_check_prints_the_limits_as_they_were_understood(read, cli):
    path = read("recipe,characteristic,nominal,tolerance,upper\nP,a,25.1,+0.2-0.1,\nP,diameter,,,3").path
    lines = [line.split() for line in cli("check", path, "--limits").out.splitlines()]
    assert ["a", "25.1", "+0.2/-0.1", "25", "25.3", "mm", "2"] in lines
    assert ["diameter", "-", "-", "-", "3", "mm", "3"] in lines
    first = json.loads(cli("check", path, "--limits", "--json").out.splitlines()[1])
    assert (first["recipe"], first["lower"], first["upper"], first["row"]) == ("P", 25.0, 25.3, 2)
