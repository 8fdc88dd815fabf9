"""The doubts of a journal, with the suspects of a moved gauge found again where an older format did not list them."""

from collections.abc import Iterator

from gaugeline.records.calibration import Calibration
from gaugeline.records.doubt_index import DoubtIndex
from gaugeline.records.reader import Reader


def exact_doubts(journal: Reader, *, live: bool = False) -> DoubtIndex:
    def find_suspects(earlier: Calibration, later: Calibration) -> Iterator[int]:
        from gaugeline.calibration.drift import suspects  # This takes a second to import, and is seldom needed.

        return (suspect.seq for suspect in suspects(journal, earlier, later))

    return DoubtIndex(journal, live=live, find_suspects=find_suspects)
