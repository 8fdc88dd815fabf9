"""The HTTP routes."""

import asyncio
import json
from collections.abc import Callable
from importlib.metadata import version
from itertools import islice
from pathlib import Path
from typing import Annotated, Any, TypeVar

from fastapi import FastAPI, HTTPException, Query
from fastapi.exceptions import RequestValidationError
from fastapi.responses import FileResponse, JSONResponse, Response, StreamingResponse
from fastapi.staticfiles import StaticFiles
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest

from gaugeline.common.errors import JournalError, UsageError
from gaugeline.inspection.live import LiveReading, live_readings
from gaugeline.inspection.request import Request, check_part_id
from gaugeline.inspection.station import Station
from gaugeline.line.procedure_runner import Conflict, Progress
from gaugeline.line.status import Status
from gaugeline.line.web import bodies
from gaugeline.line.web.answers import (
    Asked,
    Chosen,
    Cleared,
    Disturbed,
    Health,
    Reloaded,
    Tagged,
    answer,
    describe_answers,
    gives,
)
from gaugeline.line.web.history import add_history
from gaugeline.line.web.metrics import registry_for
from gaugeline.line.web.views import Explanation, Views
from gaugeline.line.worker import Busy, Worker
from gaugeline.records.fault import Fault
from gaugeline.records.group import Comparison
from gaugeline.records.reader import Reader, Selection
from gaugeline.records.tags import check_tags
from gaugeline.records.verdict import Verdict
from gaugeline.simulation.simulator import Simulator
from gaugeline.stationfile.messages import dotted, explain

T = TypeVar("T")
_PAGE = Path(__file__).with_name("page")
_STATUS = {UsageError: 422, Conflict: 409, Busy: 429, Fault: 503, JournalError: 503}


def build_app(worker: Worker, views: Views, journal: Reader, history: Reader) -> FastAPI:
    # The interactive documentation pages would load scripts from the internet.
    app = FastAPI(title="Gaugeline", version=version("gaugeline"), docs_url=None, redoc_url=None)

    @app.get("/page/words", include_in_schema=False)
    async def languages() -> Response:
        files = sorted((_PAGE / "words").glob("*.json"))
        return answer({path.stem: json.loads(path.read_bytes())["language"] for path in files})

    app.mount("/page", StaticFiles(directory=_PAGE))

    async def refuse(request: Any, error: Exception) -> Response:
        if request.url.path == "/api/inspect":
            worker.withdraw()  # Another part is on the gauge now.
        return _refusal(error)

    for kind in (*_STATUS, RequestValidationError):
        app.add_exception_handler(kind, refuse)
    _add_views(app, worker, views, journal)
    add_history(app, worker, history)
    _add_commands(app, worker)
    describe_answers(app)
    return app


def _refusal(error: Exception) -> Response:
    if isinstance(error, RequestValidationError):
        place, problem = explain(error.errors())[0]
        return JSONResponse({"detail": f"{dotted(place)}: {problem}"}, 422)
    headers = {"retry-after": "1"} if isinstance(error, Busy) else None
    detail = f"{error}; try again shortly" if isinstance(error, Busy) else str(error)
    return JSONResponse({"detail": detail.encode(errors="replace").decode()}, _STATUS[type(error)], headers)


def _add_views(app: FastAPI, worker: Worker, views: Views, journal: Reader) -> None:
    """All are coroutines, so the journal's reader stays on one thread."""
    registry = registry_for(worker)

    @app.get("/", include_in_schema=False)
    async def page() -> Response:
        return FileResponse(_PAGE / "index.html")

    @app.get("/api/status", openapi_extra=gives(Status))
    async def status() -> Response:
        """State, recipe, last verdict, counts, instruments, calibrations and alarms."""
        return answer(views.status())

    @app.get("/api/verdicts", openapi_extra=gives(list[Verdict]))
    async def verdicts(
        after: Annotated[int, Query(ge=0, lt=2**63)] = 0,
        limit: Annotated[int, Query(ge=1, le=1000)] = 100,
        part: str | None = None,
    ) -> Response:
        """Journalled verdicts whose seq is above `after`, oldest first."""
        if part is not None:
            found = (verdict for verdict in journal.verdicts(Selection(part=part)) if verdict.seq > after)
            return answer(list(islice(found, limit)))
        return answer(journal.following(Verdict, after, limit))

    @app.get("/api/verdicts/{seq}/explanation", openapi_extra=gives(list[Explanation]))
    async def explanation(seq: int) -> Response:
        """The running means behind a verdict, and each stage's limits."""
        if not 0 < seq <= journal.count(Verdict):
            raise HTTPException(404, f"there is no verdict {seq}")
        return answer(views.explanation(seq))

    @app.get("/api/events")
    async def events() -> Response:
        """Server-sent events: `verdict` and `status`."""
        return StreamingResponse(views.events(), media_type="text/event-stream")

    @app.get("/metrics")
    async def metrics() -> Response:
        """Prometheus metrics."""
        return Response(generate_latest(registry), media_type=CONTENT_TYPE_LATEST)

    @app.get("/healthz", openapi_extra=gives(Health))
    async def health() -> Response:
        """200 while the engine thread is alive, even if the station is blocked."""
        alive = views.is_alive()
        return answer(Health(alive, worker.state), 200 if alive else 503)


def _add_commands(app: FastAPI, worker: Worker) -> None:
    async def between_parts(job: Callable[[Station], T]) -> T:
        return await asyncio.wrap_future(worker.submit(job))

    def progress(outcome: Progress) -> Response:
        return answer(outcome, 202 if outcome.prompt else 200)

    @app.post("/api/inspect", openapi_extra=gives(Verdict))
    async def inspect(body: bodies.Inspect | None = None) -> Response:
        """Inspect one part, and answer with its verdict."""
        body = body or bodies.Inspect()
        recipe = None if body.recipe is None else worker.file.require("recipe", body.recipe)
        request = Request(check_part_id(body.part), recipe, "http", tags=check_tags(body.tags or {}))
        return answer(await asyncio.wrap_future(worker.trigger(request)))

    @app.delete("/api/standing", status_code=204)
    async def withdraw() -> None:
        """Another part was presented and not measured, so no page may show the last verdict any longer."""
        worker.withdraw()

    @app.post("/api/answer", openapi_extra=gives(Asked))
    async def by_hand(body: bodies.Answer) -> Response:
        """Answer the status's `question`, take the last reading back, or give the part up."""
        operator = worker.operator
        operator.answer(body.step, body.text, take_back=body.take_back, give_up=body.give_up)
        for _ in range(100):  # The next one usually follows at once.
            if ((question := operator.question) and question.step != body.step) or not (
                question or worker.parts_waiting
            ):
                break
            await asyncio.sleep(0.005)
        return answer(Asked(question if question and question.step != body.step else None))

    @app.post("/api/readings", openapi_extra=gives(list[LiveReading]))
    async def readings() -> Response:
        """One reading of each of the recipe's channels, between parts."""
        return answer(await between_parts(lambda station: list(live_readings(station))))

    @app.put("/api/tags", openapi_extra=gives(Tagged))
    async def tags(body: bodies.Tags) -> Response:
        """Change some of the tags that the station keeps. An empty value ends one."""
        given, kept = check_tags(body.tags), worker.file.station.tags
        if unknown := [name for name in given if name not in kept]:
            raise UsageError(f"the station keeps no tag called {unknown[0]!r}; add it to tags under [station]")
        return answer(Tagged(await asyncio.wrap_future(worker.keep_tags(given))))

    @app.put("/api/recipe", openapi_extra=gives(Chosen))
    async def recipe(body: bodies.Recipe) -> Response:
        """Change the recipe, between parts."""
        await between_parts(lambda station: station.choose(body.name))
        return answer(Chosen(body.name, body.name))

    @app.post("/api/calibrate", openapi_extra=gives(Progress))
    async def calibrate(body: bodies.Calibrate | None = None) -> Response:
        """Calibrate one channel, or the recipe's. 202 carries a prompt for the operator."""
        return progress(
            await between_parts(lambda station: worker.procedures.start(station, body.channel if body else None))
        )

    @app.post("/api/prove", openapi_extra=gives(Progress))
    async def prove(body: bodies.Prove | None = None) -> Response:
        """Run one check, or those that are due, or else all. It goes on and ends as a calibration does."""
        return progress(
            await between_parts(lambda station: worker.procedures.prove(station, body.check if body else None))
        )

    @app.post("/api/calibrate/continue", openapi_extra=gives(Progress))
    async def confirm(body: bodies.Continue | None = None) -> Response:
        """The operator has done what the prompt asked."""
        return progress(
            await between_parts(lambda station: worker.procedures.confirm(station, body.step if body else None))
        )

    @app.delete("/api/calibrate", openapi_extra=gives(Progress))
    async def cancel() -> Response:
        """Abandon a calibration that waits for the operator."""
        await between_parts(worker.procedures.cancel)
        return answer(Progress(None, []))

    @app.post("/api/compare", openapi_extra=gives(Comparison))
    async def compare(body: bodies.Compare) -> Response:
        """One round of a group standard, after recording a member's external calibration if one is given."""
        return answer(
            await between_parts(
                lambda station: station.compare(body.group, body.calibrated, body.error, body.uncertainty)
            )
        )

    @app.post("/api/alarms/clear", openapi_extra=gives(Cleared))
    async def clear(body: bodies.Clear | None = None) -> Response:
        """Clear every alarm that a person may, or those that match."""
        chosen = body or bodies.Clear()
        return answer(Cleared(await between_parts(lambda station: station.clear(chosen.kind, chosen.subject))))

    @app.post("/api/reload", openapi_extra=gives(Reloaded))
    async def reload() -> Response:
        """Take up the edited station file. A bad one is refused, and the old one runs on."""
        await asyncio.wrap_future(worker.reload())
        return answer(Reloaded(True))

    @app.post("/api/simulation", openapi_extra=gives(Disturbed))
    async def disturb(body: bodies.Disturb) -> Response:
        """Inject a fault or drift into a simulated station, mend it, or measure by hand what it asks for."""
        simulator = worker.simulator
        if not isinstance(simulator, Simulator):
            raise HTTPException(404, "this station is not simulated")
        if body.action == "fault":
            simulator.inject(body.instrument, body.fault)
        elif body.action == "drift":
            simulator.shift(body.channel, body.amount)
        elif body.action == "mend":
            simulator.mend()
        elif body.channel:
            simulator.press(body.channel)
        elif question := worker.operator.question:
            (hands := simulator.hands()).show(question)
            if (text := hands.typed(question)) is not None:
                worker.operator.answer(question.step, text)
        else:
            raise Conflict("no reading is asked for")
        return answer(Disturbed(body.action))
