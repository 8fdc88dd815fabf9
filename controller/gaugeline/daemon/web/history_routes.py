"""The routes that look back through the journal. They work on a thread of their own, one at a time."""

import asyncio
import threading
import time
from collections.abc import Callable
from typing import TypeVar

from fastapi import FastAPI, Response
from fastapi.responses import HTMLResponse

from gaugeline.daemon.web.answers import answer, gives
from gaugeline.daemon.worker import Worker
from gaugeline.records.reader import Reader, Selection
from gaugeline.reports.shift import Shift, ShiftCounter, shift_start
from gaugeline.reports.trends import Chart, Trends

T = TypeVar("T")


def add_history_routes(app: FastAPI, worker: Worker, journal: Reader) -> None:
    counter = ShiftCounter(journal)
    trends = Trends(journal)
    turn = asyncio.Lock()
    journal_lock = threading.Lock()

    async def in_turn(work: Callable[[], T]) -> T:
        def alone() -> T:
            # A client that leaves gives up its turn while its work goes on, so the turn alone is not enough.
            with journal_lock:
                return work()

        async with turn:
            return await asyncio.to_thread(alone)

    def since() -> str:
        return shift_start(worker.file.station.shifts, time.time())

    @app.get("/api/shift", openapi_extra=gives(Shift))
    async def shift() -> Response:
        """The counts and first-pass yield of this shift, by recipe."""
        return answer(await in_turn(lambda: counter.counts(since())))

    @app.get("/api/charts", openapi_extra=gives(list[Chart]))
    async def charts() -> Response:
        """A control chart for each of the recipe's characteristics."""
        return answer(await in_turn(lambda: trends.charts(worker.snapshot.recipe or "")))

    @app.get("/api/report", response_class=HTMLResponse)
    async def report(part: str | None = None, lot: str | None = None) -> Response:
        """The report of this shift, or the certificate of a part or a lot."""
        from gaugeline.reports.certificate import render_lot_certificate
        from gaugeline.reports.report import render_report

        if lot and not part:
            _, page = await in_turn(lambda: render_lot_certificate(journal, Selection(lot=lot), worker.file))
            return HTMLResponse(page)
        selection = Selection(part=part) if part else Selection(since=since())
        return HTMLResponse(await in_turn(lambda: render_report(journal, selection, worker.file)))
