"""What HTTP clients are shown of the station. Nothing here waits for the engine thread."""

import asyncio
import itertools
from collections.abc import AsyncIterator

import msgspec
from msgspec.structs import asdict, replace

from gaugeline.common.errors import JournalError
from gaugeline.common.version import VERSION
from gaugeline.daemon.risk_watcher import RiskWatcher
from gaugeline.daemon.status import Explanation, ShownResult, Status
from gaugeline.daemon.worker import Worker
from gaugeline.journal_audit.doubts import exact_doubts
from gaugeline.judging.judge import JUDGES, recorded_judges
from gaugeline.records.entry import recast
from gaugeline.records.reader import Reader
from gaugeline.records.verdict import Outcome, Verdict

_POLL = 0.1
_POLLS_PER_STATUS = 5


class Views:
    """Makes the status, the event stream and the explanations from the worker's state and the journal."""

    def __init__(self, worker: Worker, journal: Reader, risk: RiskWatcher) -> None:
        self.doubts = exact_doubts(journal, live=True)
        self._worker = worker
        self._risk = risk
        self._recorded_judge = recorded_judges(journal)
        self._explained: Verdict | None = None
        self._explanation: list[Explanation] = []

    def is_alive(self) -> bool:
        """False once the engine thread has been silent for longer than the slowest exchange can take."""
        longest = max((keys.longest_call for keys in self._worker.file.instruments.values()), default=0)
        return self._worker.heartbeat.silence() < 5 + longest

    def status(self) -> Status:
        """Any thread may call this, because it does not read the journal."""
        current = self._worker.current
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
            risk=self._risk.latest(current.snapshot.recipe),
            plc_trouble=self._worker.plc_trouble(),
            version=VERSION,
            reload_refused=current.reload_refused,
            interrupted=current.interrupted,
            standing=current.standing is not None,
            last=current.last,
            question=self._worker.operator.question,
        )

    # The following read the journal, so only the server's thread may call them.

    def served_status(self, *, explain: bool) -> Status:
        status = self.status()
        if status.last is None:
            return status
        explanation = self._explain_last(status.last) if explain else None
        return replace(status, last=served(self.with_doubt(status.last), explain=explain), explanation=explanation)

    def with_doubt(self, verdict: Verdict) -> Verdict:
        try:
            return self.doubts.annotated(verdict) or verdict
        except JournalError:
            return verdict  # A new verdict must go out even while the journal cannot be read.

    async def events(self, *, explain: bool) -> AsyncIterator[str]:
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
                marked = map(self.with_doubt, verdicts)
                text = "".join(_event("verdict", served(verdict, explain=explain)) for verdict in marked)
                yield text + _event("status", self.served_status(explain=explain))
            last_sent = watched
            await asyncio.sleep(_POLL)

    def _explain_last(self, last: Verdict) -> list[Explanation]:
        if last is not self._explained:
            try:
                self._explanation = self.explanation(last)
            except JournalError:
                return []  # The status must go out even while the journal cannot be read.
            self._explained = last
        return self._explanation

    def explanation(self, verdict: Verdict) -> list[Explanation]:
        """One for each result that was accepted or rejected."""
        found = []
        for result in verdict.characteristics:
            if result.verdict in (Outcome.ACCEPT, Outcome.REJECT):
                table, judge = self._recorded_judge(result.table)
                means = [judge.value(result.raw[:count]) for count in range(1, len(result.raw) + 1)]
                found.append(recast(result, Explanation, means=means, stages=table.stages, rule=table.applied.name))
        return found


def served(verdict: Verdict, *, explain: bool) -> Verdict:
    """`explain` adds to each result what the page shows of it."""
    if not explain:
        return verdict
    results = [recast(one, ShownResult, shown=JUDGES[one.kind].on_page(one)) for one in verdict.characteristics]
    return replace(verdict, characteristics=results)


def _event(name: str, data: Verdict | Status) -> str:
    return f"event: {name}\ndata: {msgspec.json.encode(data).decode()}\n\n"
