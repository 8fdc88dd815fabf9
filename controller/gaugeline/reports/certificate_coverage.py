"""Which parts of a lot its certificate covers."""

from functools import lru_cache

from gaugeline.records.doubt_index import DoubtIndex
from gaugeline.records.part_ids import fold_id
from gaugeline.records.reader import Reader
from gaugeline.records.verdict import Outcome, Verdict
from gaugeline.reports.summary import part_name


def _last_verdicts(journal: Reader, part: str) -> list[Verdict]:
    """For each recipe, the part's last accept or reject. A fault stands only where there is neither."""
    last: dict[str | None, Verdict] = {}
    for verdict in journal.verdicts_of(part):
        newer = last.get(verdict.recipe)
        if newer is None or (newer.fault and not verdict.fault):
            last[verdict.recipe] = verdict
    return list(last.values())


class Coverage:
    """Sorts a lot's parts by what became of them in the end.

    The whole journal counts, not only the selection: a part may have been rejected under another recipe, or at a
    retest that had the next lot's tag.
    """

    def __init__(self, journal: Reader, doubts: DoubtIndex) -> None:
        self._last_verdicts = lru_cache(maxsize=1024)(lambda part: _last_verdicts(journal, part))
        self._doubts = doubts
        self._conforming: set[int] = set()
        """The hashes of their keys, because a million ids as text would take too much memory."""
        self._rejected: dict[str, str] = {}
        self._in_doubt: dict[str, str] = {}
        self._no_verdict: dict[str, str] = {}

    def add(self, verdict: Verdict) -> bool:
        """Take the lot's next verdict. True if it is a final accept, of a part that nothing speaks against."""
        # The tab keeps a verdict's number apart from any part id.
        key = fold_id(verdict.part) if verdict.part else f"\t{verdict.seq}"
        name = part_name(verdict)
        finals = self._last_verdicts(verdict.part) if verdict.part else [verdict]
        rejects = [final for final in finals if final.verdict is Outcome.REJECT]
        if rejects:
            elsewhere = all(reject.recipe != verdict.recipe for reject in rejects)
            self._rejected.setdefault(key, f"{name} (under {rejects[0].recipe})" if elsewhere else name)
        elif any(self._doubts.on_verdict(final) for final in finals):
            self._in_doubt[key] = name
        elif verdict.fault:
            # Without an id, the part cannot be told from its next attempt.
            if verdict.part and any(final.fault and final.recipe == verdict.recipe for final in finals):
                self._no_verdict[key] = name
        elif verdict.verdict is Outcome.REJECT:
            # It passed later. Unless that verdict is in the lot too, this certificate has no result for it.
            self._rejected[key] = name
            self._conforming.discard(hash(key))
        else:
            self._rejected.pop(key, None)
            self._conforming.add(hash(key))
            return any(final.seq == verdict.seq for final in finals)
        return False

    @property
    def conforming(self) -> int:
        return len(self._conforming - {hash(key) for key in self._no_verdict})

    @property
    def rejected(self) -> list[str]:
        return list(self._rejected.values())

    @property
    def in_doubt(self) -> list[str]:
        return list(self._in_doubt.values())

    @property
    def no_verdict(self) -> list[str]:
        """The parts for which a recipe of the lot gave nothing but faults."""
        return list(self._no_verdict.values())
