"""What HTTP clients are shown of the station. Nothing here waits for the engine thread."""

import asyncio
import itertools
from collections.abc import AsyncIterator

import msgspec
from msgspec.structs import asdict

from gaugeline.decision.table import StageLimits
from gaugeline.judging.judge import recorded_judges
from gaugeline.line.state import WorkerState
from gaugeline.line.status import Status
from gaugeline.line.worker import Worker
from gaugeline.records.reader import Reader
from gaugeline.records.verdict import Outcome, Result, Verdict

_POLL = 0.1
_POLLS_PER_STATUS = 5


class Explanation(Result, frozen=True, kw_only=True):
    """A result with the running mean after each reading, and the limits that it was held to."""

    means: list[float]
    stages: list[StageLimits] | None
    rule: str


class Views:
    def __init__(self, worker: Worker, journal: Reader) -> None:
        self._worker, self._journal, self._table = worker, journal, recorded_judges(journal)

    def is_alive(self) -> bool:
        """A reading after a fault takes up to three timeouts of quiet, a probe, and its own."""
        worker = self._worker
        longest = max(
            (keys.timeout + getattr(keys, "startup", 0) / 6 for keys in worker.file.instruments.values()), default=0
        )
        return worker.heartbeat.silence() < 5 + 6 * longest

    def status(self) -> Status:
        return self._status_of(self._worker.current)

    def _status_of(self, current: WorkerState) -> Status:
        tally = current.tally
        return Status(
            **asdict(current.snapshot),
            state=current.shown(occupied=self._worker.heartbeat.occupied),
            alive=self.is_alive(),
            seq=current.last_seq,
            counts=dict(tally.verdicts),
            accepted_share=tally.accepted_share,
            readings_per_part=tally.readings_per_part,
            first_pass_yield=tally.first_pass_yield,
            standing=current.standing is not None,
            last=current.last,
            question=self._worker.operator.question,
        )

    async def events(self) -> AsyncIterator[str]:
        """Send each verdict. Send the status when it changes, and twice a second as a sign of life."""
        worker = self._worker
        verdicts_sent = worker.current.tally.count
        last_sent = None
        for poll in itertools.count():
            current = worker.current
            if current.stopping:
                return
            verdicts = current.tally.since(verdicts_sent)
            verdicts_sent = current.tally.count
            watched = (worker.state, current.standing is None, current.snapshot.prompt, worker.operator.question)
            if verdicts or watched != last_sent or poll % _POLLS_PER_STATUS == 0:
                text = "".join(_event("verdict", verdict) for verdict in verdicts)
                yield text + _event("status", self._status_of(current))
            last_sent = watched
            await asyncio.sleep(_POLL)

    def explanation(self, seq: int) -> list[Explanation]:
        found = []
        for own in self._journal.get(Verdict, seq).characteristics:
            if own.verdict is not Outcome.FAULT:
                (table, judge), raw = self._table(own.table), own.raw
                means = [judge.value(raw[:n]) for n in range(1, len(raw) + 1)]
                found.append(Explanation(**asdict(own), means=means, stages=table.stages, rule=table.applied.name))
        return found


def _event(name: str, data: Verdict | Status) -> str:
    return f"event: {name}\ndata: {msgspec.json.encode(data).decode()}\n\n"
