"""Which parts a lot is, and what a sample says about the rest."""

import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import hypergeom

from gaugeline.common.clock import stamp
from gaugeline.decision.lot_sample import at_most_bad_not_inspected
from gaugeline.records.reader import Selection
from tests.support.lots import page_text, run_lot
from tests.support.stations import resistor


@pytest.mark.parametrize(
    ("size", "inspected", "failed", "bound"),
    [(2000, 125, 0, 45), (2000, 55, 4, 311), (50, 50, 3, 0), (20, 19, 0, 0), (100, 5, 5, 95), (100, 0, 0, 100)],
)
def test_known_bounds(size, inspected, failed, bound):
    assert at_most_bad_not_inspected(size, inspected, failed) == bound


@given(st.integers(0, 30), st.integers(1, 300), st.integers(0, 3000) | st.integers(0, 10**5))
def test_the_bound_is_the_last_that_the_sample_does_not_rule_out(failed, passed, others):
    size, inspected = failed + passed + others, failed + passed
    bound = at_most_bad_not_inspected(size, inspected, failed)
    assert hypergeom.cdf(failed, size, failed + bound, inspected) > 0.05
    assert bound == others or hypergeom.cdf(failed, size, failed + bound + 1, inspected) < 0.05 + 1e-9


def test_a_sample_is_called_one_and_a_part_that_passed_later_has_still_failed(bench, cli, tmp_path):
    station = bench(resistor())
    run_lot(station, [0.6] * 4 + [0.0] * 51, "P")
    run_lot(station, [0.0], "P")
    lot = ("lot", station.path, "--simulate")
    found = cli(*lot, "--size", "2000", "--json").row
    assert (found["accepted"], found["failed"], found["at_most_bad_not_inspected"]) == (52, 4, 311)
    assert cli(*lot, "--size", "55", "--json").row["at_most_bad_not_inspected"] == 0
    assert cli(*lot, "--json").row["at_most_bad_not_inspected"] is None

    page = tmp_path / "lot.html"
    for size, words in (("54", "55 parts were inspected"), ("1" + "0" * 30, "at most")):
        refused = cli(*lot, "--size", size, "--output", page)
        assert (refused.status, words in refused.err, page.exists()) == (2, True, False)
    printed = " ".join(cli(*lot, "--size", "2000", "--output", page).out.split())
    for text in (printed, page_text(page)):
        assert "at most 311 of the 1,945 parts" in text
    assert "Certificate of conformity" not in page_text(page)


def test_a_lot_is_not_confused_with_those_whose_names_start_as_its_does(bench, cli):
    station = bench(resistor())
    for part in ("L7-1", "l7/2", "Ä7-1", "M*1-1"):
        station.inspect(part)
    station.wait(10)
    later = stamp(station.clock.wall())
    for part in ("L71-1", "L72-1", "L7é", "ä71-1", "K80001", "K80002", "L7--3"):
        station.inspect(part)

    def chosen(lot, **more):
        return [verdict.part for verdict in station.journal.verdicts(Selection(lot=lot, **more))]

    assert chosen("L7") == ["L7-1", "l7/2", "L7--3"]
    assert chosen("L7-") == ["L7-1", "L7--3"]
    assert chosen("ä7") == ["Ä7-1"]
    assert chosen("ä7", since=later) == chosen("L*") == []
    assert chosen("K8") == ["K80001", "K80002"]
    assert len(cli("export", station.path, "--simulate", "--lot", "L7").rows) == 3
    assert "starts with L7 and then a separator" in " ".join(
        cli("lot", station.path, "--simulate", "--lot", "L7").out.split()
    )
    assert cli("lot", station.path, "--simulate", "--lot", "K8", "--json").row["chosen_by"].endswith("starts with K8")


def test_archiving_a_lot_does_not_give_its_name_to_another(bench, cli, tmp_path):
    station = bench(resistor())
    station.inspect("L7-1")
    station.wait(10)
    before = stamp(station.clock.wall())
    station.wait(10)
    station.inspect("L71-1")
    station.close()
    assert cli("archive", station.path, "--simulate", "--before", before, "-o", tmp_path / "old.db").status == 0
    lot = ("lot", station.path, "--simulate", "--lot", "L7", "--json")
    assert cli(*lot).row["parts"] == 1
    (tmp_path / "old.db").unlink()
    assert "no verdict at hand matches. This needs the archive old.db" in cli(*lot).err
