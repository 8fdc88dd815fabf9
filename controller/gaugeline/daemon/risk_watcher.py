"""Keeps the estimate of bad parts among the recent ones up to date."""

import threading
from pathlib import Path

from gaugeline.common.log import log
from gaugeline.daemon.status import RecentRisk
from gaugeline.daemon.worker import Worker
from gaugeline.lots.bad_parts import RecentLot
from gaugeline.records.reader import Reader

_INTERVAL = 1.0


class RiskWatcher:
    """Makes the estimate from the journal on a thread of its own, so that neither a part nor a status waits for it."""

    def __init__(self, worker: Worker, journal: Path) -> None:
        self._worker = worker
        self._journal = Reader(journal)
        self._latest: RecentRisk | None = None
        self._closed = threading.Event()
        self._thread = threading.Thread(target=self._run, name="risk", daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._closed.set()
        self._thread.join()

    def latest(self, recipe: str | None) -> RecentRisk | None:
        """None until there is an estimate for this recipe."""
        latest = self._latest
        return latest if latest and latest.recipe == recipe else None

    def _run(self) -> None:
        recent = RecentLot(self._journal)
        last_error = None
        with self._journal:
            while not self._closed.wait(_INTERVAL):
                try:
                    self._latest = self._estimate(recent)
                except Exception as error:
                    self._latest = None  # An old figure must not look like a new one.
                    if str(error) != last_error:
                        log("warning", "the recent bad parts were not estimated", reason=str(error))
                    last_error = str(error)

    def _estimate(self, recent: RecentLot) -> RecentRisk | None:
        recipe = self._worker.snapshot.recipe
        if recipe is None:
            return None
        lot = recent.figures(recipe)
        if lot.expected_bad is None or lot.at_most_bad is None:
            return None
        return RecentRisk(
            recipe=recipe,
            parts=lot.parts,
            accepted=lot.accepted - lot.left_out,
            expected_bad=lot.expected_bad,
            at_most_bad=lot.at_most_bad,
            planned_bad=lot.planned_bad,
            missing=lot.missing,
        )
