"""What HTTP clients are shown of the station. Nothing here waits for the engine thread."""

import asyncio
from collections.abc import AsyncIterator

import msgspec
from msgspec.structs import asdict

from gaugeline.decision.table import StageLimits
from gaugeline.judging.judge import recorded_judges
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
        worker, tally = self._worker, self._worker.tally
        first, last = dict(tally.first_attempts), tally.last
        return Status(
            state=worker.state,
            alive=self.is_alive(),
            seq=worker.last_seq,
            **asdict(worker.snapshot),
            counts=dict(tally.verdicts),
            accepted_share=tally.per_part(tally.verdicts[Outcome.ACCEPT]),
            readings_per_part=tally.per_part(tally.readings),
            first_pass_yield=first[Outcome.ACCEPT] / sum(first.values()) if any(first.values()) else None,
            standing=last is not None and worker.standing is last and not (worker.parts_waiting or worker.overtaken),
            last=last,
            question=worker.operator.question,
        )

    async def events(self) -> AsyncIterator[str]:
        """Each verdict, and the status: on a change of state, and twice a second as a sign of life."""
        tally, polls, shown = self._worker.tally, 0, None
        count = tally.count
        while not self._worker.stopping:
            fresh, text = tally.since(count), ""
            for count, verdict in fresh:  # noqa: B007
                text += f"event: verdict\ndata: {msgspec.json.encode(verdict).decode()}\n\n"
            state = (self._worker.state, self._worker.procedures.prompt, self._worker.operator.question)
            if fresh or state != shown or polls % _POLLS_PER_STATUS == 0:
                yield f"{text}event: status\ndata: {msgspec.json.encode(self.status()).decode()}\n\n"
            polls, shown = polls + 1, state
            await asyncio.sleep(_POLL)

    def explanation(self, seq: int) -> list[Explanation]:
        found = []
        for own in self._journal.get(Verdict, seq).characteristics:
            if own.verdict is not Outcome.FAULT:
                (table, judge), raw = self._table(own.table), own.raw
                means = [judge.value(raw[:n]) for n in range(1, len(raw) + 1)]
                found.append(Explanation(**asdict(own), means=means, stages=table.stages, rule=table.applied.name))
        return found
