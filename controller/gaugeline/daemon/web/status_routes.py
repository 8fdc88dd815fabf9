"""The routes that show the station and its verdicts. They change nothing, and never wait for the engine."""

from itertools import islice
from typing import Annotated

from fastapi import FastAPI, HTTPException, Query, Request
from fastapi.responses import Response, StreamingResponse
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest

from gaugeline.daemon.status import Explanation, Status
from gaugeline.daemon.web.answers import (
    Access,
    Health,
    Tagged,
    answer,
    gives,
)
from gaugeline.daemon.web.metrics import registry_for
from gaugeline.daemon.web.views import Views, served
from gaugeline.daemon.worker import Worker
from gaugeline.inspection.request import Request as PartRequest
from gaugeline.records.doubt import MarkedVerdict
from gaugeline.records.reader import Reader, Selection
from gaugeline.records.verdict import Verdict


def add_status_routes(app: FastAPI, worker: Worker, views: Views, journal: Reader) -> None:
    """Every route is a coroutine, so that the journal's reader stays on one thread."""
    registry = registry_for(views, worker)

    @app.get("/api/access", openapi_extra=gives(Access))
    async def access(request: Request) -> Response:
        """The rights of the token that was sent."""
        return answer(Access(request.state.role))

    @app.get("/api/status", openapi_extra=gives(Status))
    async def status(explain: bool = False) -> Response:
        """State, recipe, last verdict, counts, instruments, calibrations and alarms.

        `explain` adds the explanation of the last verdict.
        """
        return answer(views.served_status(explain=explain))

    @app.get("/api/verdicts", openapi_extra=gives(list[MarkedVerdict]))
    async def verdicts(
        after: Annotated[int, Query(ge=0, lt=2**63)] = 0,
        limit: Annotated[int, Query(ge=1, le=1000)] = 100,
        part: str | None = None,
        explain: bool = False,
    ) -> Response:
        """Journalled verdicts whose seq is above `after`, oldest first. They may have `doubt` and `marks`."""
        if part is None:
            found = journal.following(Verdict, after, limit)
        else:
            later = (verdict for verdict in journal.verdicts(Selection(part=part)) if verdict.seq > after)
            found = list(islice(later, limit))
        return answer([served(views.doubts.annotated(verdict) or verdict, explain=explain) for verdict in found])

    @app.get("/api/verdicts/{seq}/explanation", openapi_extra=gives(list[Explanation]))
    async def explanation(seq: int) -> Response:
        """The running means behind a verdict, and each stage's limits."""
        if not 0 < seq <= journal.count(Verdict):
            raise HTTPException(404, f"there is no verdict {seq}")
        verdict = journal.find(Verdict, seq)
        if verdict is None:
            raise HTTPException(404, f"verdict {seq} was moved to an archive")
        return answer(views.explanation(verdict))

    @app.get("/api/label", openapi_extra=gives(Tagged))
    async def label(scan: str) -> Response:
        """The tags that a scanned label gives its part."""
        return answer(Tagged(dict(PartRequest(scan).checked(worker.file).tags or {})))

    @app.get("/api/events")
    async def events(explain: bool = False) -> Response:
        """Server-sent events: `verdict` and `status`."""
        return StreamingResponse(views.events(explain=explain), media_type="text/event-stream")

    @app.get("/metrics")
    async def metrics() -> Response:
        """Prometheus metrics."""
        return Response(generate_latest(registry), media_type=CONTENT_TYPE_LATEST)

    @app.get("/healthz", openapi_extra=gives(Health))
    async def health() -> Response:
        """200 while the engine thread is alive, even if the station is blocked."""
        alive = views.is_alive()
        return answer(Health(alive, worker.state), 200 if alive else 503)
