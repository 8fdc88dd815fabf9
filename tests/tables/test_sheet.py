"""The table reader, on files as people save them."""

import math
import statistics

import openpyxl
import pytest

from gaugeline.common.errors import UsageError
from gaugeline.tables.sheet import Sheet

CLEAN = "part,value\nA,1.5\nB,-2.25\nC,1000.125\n"
VALUES = [1.5, -2.25, 1000.125]
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
SAVED = {
    "BOM and CR LF": CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
    "UTF-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "cp1252 with a title": f"Maße in µm;\n;\n{EUROPEAN}".encode("cp1252"),
    "semicolons and decimal commas": EUROPEAN.encode(),
    "thousands marks": EUROPEAN.replace("1000", "1.000").encode(),
    "a declared separator": f"sep=;\n{EUROPEAN}".encode(),
    "quoted decimal commas": b'part,value\nA,"1,5"\nB,"-2,25"\nC,"1000,125"',
    "titles and empty rows": ("Study 7\n\n" + CLEAN.replace("\nB", "\n,\n\nB") + ",\n").encode(),
    "spaces and header case": CLEAN.replace("value", "VALUE ").replace(",", " , ").encode(),
    "full-width digits": CLEAN.replace("-2.25", "－２．２５").replace("1000.125", "１０００．１２５").encode(),
    "a typographic minus": CLEAN.replace("-", "−").encode(),
    "one column of decimal commas": b"value\n1,5\n-2,25\n1000,125\n",
}


@pytest.fixture
def read(tmp_path):
    def values(data, **options):
        (tmp_path / "t.csv").write_bytes(data)
        return Sheet(tmp_path / "t.csv", ["value"], **options).numbers("value")

    return values


@pytest.mark.parametrize("name", SAVED)
def test_it_reads_like_the_clean_file(read, name):
    assert read(SAVED[name]) == VALUES


def test_a_workbook_with_notes_a_title_and_numbers_as_text(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    sheet = book.create_sheet("Data")
    for row in (["Study 7"], [], [None, "Part", "Value"], [None, "A", 1.5], [None, "B", " -2.25"], [None, 3, 1000.125]):
        sheet.append(row)
    book.save(tmp_path / "t.xlsx")
    assert Sheet(tmp_path / "t.xlsx", ["value"]).numbers("value") == VALUES
    book.copy_worksheet(sheet)
    book.save(tmp_path / "t.xlsx")
    with pytest.raises(UsageError, match="give --sheet"):
        Sheet(tmp_path / "t.xlsx", ["value"])


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (CLEAN.replace("-2.25", "2.2x").encode(), "row 3, column 'value': '2.2x' is not a number"),
        (CLEAN.replace("-2.25", "").encode(), "row 3, column 'value': the cell is empty"),
        (CLEAN.replace("1.5", "nan").encode(), "row 2, column 'value'"),
        (CLEAN.replace(".", ",").encode(), "row 2: 3 cells under 2 headings"),
        (b"part\tvalue\nA\t1,234\nB\t2,345\n", "decimal mark or a thousands mark"),
        (b"value,value\n1,2\n", "two columns"),
        (b"part,valeu\nA,1\n", "did you mean 'valeu'"),
        (b"part,value\n", "no rows"),
        (b"", "empty"),
        (b"PK\x03\x04 broken", "not a readable xlsx"),
        (b"\xd0\xcf\x11\xe0", "save it as .xlsx"),
        (b"1\n" * (11 << 20), "limit of 20 MB"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_doubt_is_named_and_nothing_is_dropped(read, data, words):
    with pytest.raises(UsageError, match=words):
        read(data)


@pytest.mark.parametrize("cell", ["inf", "about 1.76", "was 1.76", "1.76 V", "OVERLOAD", "#N/A"])
def test_a_bad_first_cell_does_not_pass_for_the_header(cli, write, cell):
    outcome = cli("study", "noise", write(f"volts\n{cell}\n1.5\n1.6\n1.7\n1.8\n", "v.csv"))
    assert (outcome.status, "row 2, column 'volts'" in outcome.err) == (2, True)


def test_what_may_be_a_loss_is_mentioned(cli, tmp_path):
    (tmp_path / "v.csv").write_bytes("Напряжение\n1.5\n\n1.6\n1.7\n".encode("cp1251"))
    outcome = cli("study", "noise", "v.csv", "--json")
    assert outcome.row["mean"] == pytest.approx(1.6)
    assert "the first of them row 3" in outcome.err
    assert "save it as UTF-8" in outcome.err


WEIGHTS = [round(1500 + 0.05 * math.sin(n * n), 3) for n in range(1, 41)]
NUMBERED = "".join(f"{n},{value}\n" for n, value in enumerate(WEIGHTS, 1))
KEPT = {
    "limits under the header": (
        "n,weight\nNominal,1500\nUSL,1500.2\nLSL,1499.8\n" + NUMBERED,
        "2 (Nominal), 3 (USL), 4",
    ),
    "statistics at the foot": (f"n,weight\n{NUMBERED}\nMean:,1500.0\nStd. Dev.,0.03\nMax,1500.05\n", "43 (Mean:)"),
    "a label beside the figure": (f"n,weight\n{NUMBERED},1500.0,Mittelwert\n", "42 (Mittelwert)"),
    "units in the cells": ("n, weight\n" + NUMBERED.replace("\n", " g\n"), "reading the column 'weight'"),
    "a row of units": ("n,weight\n,g\n" + NUMBERED, "row 2 (units)"),
    "a logger's two rows": ("RECORD,weight\nRN,[g]\n,Smp\n" + NUMBERED, "rows 2 (units), 3"),
}


@pytest.mark.parametrize("name", KEPT)
def test_a_sheet_as_a_plant_keeps_it(cli, write, name):
    text, note = KEPT[name]
    outcome = cli("study", "capability", write(text, "t.csv"), "--json")
    assert (outcome.row["n"], outcome.row["mean"]) == (40, pytest.approx(statistics.fmean(WEIGHTS), abs=1e-9))
    assert note in outcome.err


@pytest.mark.parametrize(
    ("row", "status", "words"),
    [
        ("41,9.9E37", 2, "row 42, column 'weight': 9.9e+37 is how a meter says overload"),
        ("41,-9999", 0, "row 42 holds -9999"),
        ("Grand X,1500.01", 0, "counted as readings: row 42 (Grand X)"),
        (",1500.01", 0, "row 42 (no label)"),
    ],
)
def test_a_doubtful_row_is_never_taken_silently(cli, write, row, status, words):
    outcome = cli("study", "noise", write(f"n,weight\n{NUMBERED}{row}\n", "t.csv"))
    assert (outcome.status, words in outcome.err) == (status, True), outcome.err


def test_another_unit_and_a_lone_counter_are_refused(cli, write):
    text = "n,weight\n" + NUMBERED.replace("\n", " g\n")
    assert "row 42" in cli("study", "noise", write(text + "41,1.5 kg\n", "t.csv")).err
    assert cli("study", "noise", write(text.replace(",1", ",ST 1"), "t.csv")).status == 2


@pytest.mark.parametrize("form", ["{n},{value},{word}", "{word},{n},{value}"])
def test_a_word_in_a_status_column_drops_no_reading(cli, write, form):
    words = {7: "USL", 20: "min"}
    rows = (form.format(n=n, value=value, word=words.get(n, "OK")) for n, value in enumerate(WEIGHTS, 1))
    outcome = cli(
        "study", "noise", write("\n".join([form.format(n="n", value="g", word="status"), *rows]), "t.csv"), "--json"
    )
    assert (outcome.row["n"], "counted as readings: rows 8 (USL), 21 (min)" in outcome.err) == (40, True)


def test_limits_by_other_names_and_a_first_reading_with_its_unit(cli, write):
    text = f"n,weight\n{NUMBERED}+3s,1500.1\nMean - 3 sigma,1499.9\nMax tol,1500.2\nupper,1500.2\n"
    assert cli("study", "noise", write(text, "t.csv"), "--json").row["n"] == 40
    assert cli("study", "noise", write("500 g\n501 g\n499 g\n502 g\n", "t.csv"), "--json").row["n"] == 4
