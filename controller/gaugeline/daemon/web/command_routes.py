"""The routes that make the station do something."""

import asyncio
from collections.abc import Callable
from typing import TypeVar

from fastapi import FastAPI, HTTPException
from fastapi.responses import Response
from starlette.requests import HTTPConnection

from gaugeline.bench.operator import Question
from gaugeline.common.errors import UsageError
from gaugeline.daemon.procedure_runner import Conflict, Progress
from gaugeline.daemon.web import bodies
from gaugeline.daemon.web.access import Role
from gaugeline.daemon.web.answers import (
    Asked,
    Chosen,
    Cleared,
    Disturbed,
    GaveUp,
    Reloaded,
    Tagged,
    answer,
    gives,
)
from gaugeline.daemon.web.views import Views
from gaugeline.daemon.web_operator import NO_LONGER_ASKED, WebOperator
from gaugeline.daemon.worker import Worker
from gaugeline.inspection.file_changes import FileChanges
from gaugeline.inspection.live import LiveReading, live_readings
from gaugeline.inspection.request import Request, check_part_id
from gaugeline.inspection.station import Station
from gaugeline.records.author import Author, check_author
from gaugeline.records.group import Comparison
from gaugeline.records.marking import Marked, MarkRequest
from gaugeline.records.tags import check_tags, respell_tags
from gaugeline.records.verdict import Verdict
from gaugeline.simulation.simulator import Simulator

T = TypeVar("T")


def add_command_routes(app: FastAPI, worker: Worker, views: Views) -> None:
    _add_operator_routes(app, worker, views)
    _add_procedure_routes(app, worker)
    _add_engineer_routes(app, worker)


async def _between_parts(worker: Worker, command: Callable[[Station], T], author: Author | None = None) -> T:
    return await asyncio.wrap_future(worker.submit(command, author))


def _author(sender: HTTPConnection, body: bodies.Change | None) -> Author:
    """A sender who gives no name is recorded by address. The daemon's own account would be the wrong answer."""
    body = body or bodies.Change()
    address = sender.client.host if sender.client else "unknown"
    return check_author((body.by or "").strip() or f"HTTP client {address}", body.why)


async def _next_question(worker: Worker, answered: int) -> Question | None:
    """The next question usually follows at once, so wait up to half a second for it."""
    for _ in range(100):
        question = worker.operator.question
        if question and question.step != answered:
            return question
        if not question and not worker.parts_waiting:
            break
        await asyncio.sleep(0.005)
    return None


def _add_operator_routes(app: FastAPI, worker: Worker, views: Views) -> None:
    @app.post("/api/inspect", openapi_extra=gives(Verdict))
    async def inspect(body: bodies.Inspect | None = None) -> Response:
        """Inspect one part, and answer with its verdict."""
        body = body or bodies.Inspect()
        # A wrong request is refused here, so that it never becomes a part with a fault.
        request = Request(body.part, body.recipe, "http", tags=body.tags).checked(worker.file)
        return answer(views.with_doubt(await asyncio.wrap_future(worker.trigger(request, body.review))))

    @app.delete("/api/standing", status_code=204)
    async def withdraw() -> None:
        """Another part was presented and not measured, so no page may show the last verdict any longer."""
        worker.withdraw()

    @app.post("/api/answer", openapi_extra=gives(Asked))
    async def by_hand(sender: HTTPConnection, body: bodies.Answer) -> Response:
        """Answer the status's `question`, take the last reading back, or give the part up."""
        question = worker.operator.question
        is_open = question and question.step == body.step and not question.restricted
        if sender.state.role is not Role.FULL and not is_open:
            if question and question.restricted:
                raise HTTPException(403, "the operator's token may not answer in a calibration or a check")
            raise Conflict(NO_LONGER_ASKED)
        worker.operator.answer(body.step, body.review, body.text, take_back=body.take_back, give_up=body.give_up)
        return answer(Asked(await _next_question(worker, body.step)))

    @app.post("/api/readings", openapi_extra=gives(list[LiveReading]))
    async def readings() -> Response:
        """One reading of each of the recipe's channels, between parts."""
        return answer(await _between_parts(worker, lambda station: list(live_readings(station))))

    @app.put("/api/tags", openapi_extra=gives(Tagged))
    async def tags(body: bodies.Tags) -> Response:
        """Change some of the tags that the station keeps. An empty value ends one."""
        given = respell_tags(check_tags(body.tags), worker.file.station.tags)
        for name in given:
            if name not in worker.file.station.tags:
                raise UsageError(f"the station keeps no tag called {name!r}; add it to tags under [station]")
        return answer(Tagged(await asyncio.wrap_future(worker.keep_tags(given))))

    @app.put("/api/recipe", openapi_extra=gives(Chosen))
    async def recipe(sender: HTTPConnection, body: bodies.Recipe) -> Response:
        """Change the recipe, between parts."""
        await _between_parts(worker, lambda station: station.choose(body.name), _author(sender, body))
        return answer(Chosen(body.name, body.name))


def _add_procedure_routes(app: FastAPI, worker: Worker) -> None:
    procedures = worker.procedures

    async def progress(step: Callable[[Station], Progress], author: Author | None = None) -> Response:
        outcome = await _between_parts(worker, step, author)
        return answer(outcome, 202 if outcome.prompt else 200)

    @app.post("/api/calibrate", openapi_extra=gives(Progress))
    async def calibrate(sender: HTTPConnection, body: bodies.Calibrate | None = None) -> Response:
        """Calibrate one channel, or the recipe's. 202 carries a prompt for the operator."""
        channel = body.channel if body else None
        return await progress(lambda station: procedures.start(station, channel), _author(sender, body))

    @app.post("/api/prove", openapi_extra=gives(Progress))
    async def prove(sender: HTTPConnection, body: bodies.Prove | None = None) -> Response:
        """Run one check, or those that are due, or else all. It goes on and ends as a calibration does."""
        check = body.check if body else None
        return await progress(lambda station: procedures.prove(station, check), _author(sender, body))

    @app.post("/api/calibrate/continue", openapi_extra=gives(Progress))
    async def confirm(body: bodies.Continue | None = None) -> Response:
        """The operator has done what the prompt asked."""
        step = body.step if body else None
        return await progress(lambda station: procedures.confirm(station, step))

    @app.delete("/api/calibrate", openapi_extra=gives(Progress))
    async def cancel() -> Response:
        """Abandon a calibration that waits for the operator."""
        await _between_parts(worker, procedures.cancel)
        return answer(Progress(None, []))


def _add_engineer_routes(app: FastAPI, worker: Worker) -> None:
    @app.post("/api/compare", openapi_extra=gives(Comparison))
    async def compare(sender: HTTPConnection, body: bodies.Compare) -> Response:
        """One round of a group standard, after recording a member's external calibration if one is given."""

        def run_round(station: Station) -> Comparison:
            return station.compare(body.group, body.calibrated, body.error, body.uncertainty)

        return answer(await _between_parts(worker, run_round, _author(sender, body)))

    @app.post("/api/alarms/clear", openapi_extra=gives(Cleared))
    async def clear(sender: HTTPConnection, body: bodies.Clear | None = None) -> Response:
        """Clear every alarm that a person may, or those that match."""
        chosen = body or bodies.Clear()
        author = _author(sender, body)
        cleared = await _between_parts(worker, lambda station: station.clear(chosen.kind, chosen.subject), author)
        return answer(Cleared(cleared))

    @app.post("/api/give-up", openapi_extra=gives(GaveUp))
    async def give_up(sender: HTTPConnection, body: bodies.Change | None = None) -> Response:
        """Give up the clean-ups that cannot succeed, once the fixture is put right by hand. `why` is required."""
        return answer(GaveUp(await _between_parts(worker, Station.give_up, _author(sender, body))))

    @app.post("/api/marks", openapi_extra=gives(Marked))
    async def mark(sender: HTTPConnection, body: bodies.Mark) -> Response:
        """Mark a verdict or a part, or withdraw a mark. The answer comes when the mark is on disk."""
        by, why = _author(sender, body)
        part = check_part_id(body.part)
        request = MarkRequest(kind=body.kind, seq=body.seq, part=part, withdraw=body.withdraw, by=by, why=why)
        return answer(await _between_parts(worker, lambda station: station.mark(request)))

    @app.post("/api/reload/preview", openapi_extra=gives(FileChanges))
    async def preview() -> Response:
        """What a reload would change in limits, rules and characteristics. Nothing is changed."""
        return answer(await asyncio.wrap_future(worker.preview_reload()))

    @app.post("/api/reload", openapi_extra=gives(Reloaded))
    async def reload(sender: HTTPConnection, body: bodies.Reload | None = None) -> Response:
        """Use the edited station file. A bad one is refused, and the old one stays in use."""
        found = await asyncio.wrap_future(worker.reload(_author(sender, body), body.digest if body else None))
        return answer(Reloaded(True, found.changes))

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
        else:
            _measure_by_hand(simulator, worker.operator)
        return answer(Disturbed(body.action))


def _measure_by_hand(simulator: Simulator, operator: WebOperator) -> None:
    """The simulator's operator answers the question that the page shows."""
    question = operator.question
    if question is None:
        raise Conflict("no reading is asked for")
    simulated_operator = simulator.operator()
    simulated_operator.show(question)
    text = simulated_operator.typed(question)
    if text is not None:
        operator.answer(question.step, operator.review, text)
