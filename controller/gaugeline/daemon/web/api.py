"""Builds the HTTP application from its routes, and turns errors into answers."""

import json
import mimetypes
from pathlib import Path

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import FileResponse, JSONResponse, Response
from fastapi.staticfiles import StaticFiles

from gaugeline.common.errors import JournalError, UsageError
from gaugeline.common.version import VERSION
from gaugeline.daemon.part_search import PartSearch
from gaugeline.daemon.procedure_runner import Conflict
from gaugeline.daemon.web.answers import answer, describe_answers
from gaugeline.daemon.web.command_routes import add_command_routes
from gaugeline.daemon.web.history_routes import add_history_routes
from gaugeline.daemon.web.search_routes import add_search_routes
from gaugeline.daemon.web.status_routes import add_status_routes
from gaugeline.daemon.web.views import Views
from gaugeline.daemon.worker import Busy, Worker
from gaugeline.records.fault import Fault
from gaugeline.records.reader import Reader
from gaugeline.stationfile.messages import dotted, explain

_PAGE = Path(__file__).with_name("page")
_MEDIA_TYPES = {".js": "text/javascript", ".css": "text/css", ".html": "text/html", ".json": "application/json"}
_HTTP_STATUS = {UsageError: 422, Conflict: 409, Busy: 429, Fault: 503, JournalError: 503}


def build_app(
    worker: Worker, views: Views, journal: Reader, history: Reader, by_id: PartSearch, by_lot: PartSearch
) -> FastAPI:
    """`journal` is read on the server's thread, and `history` on the thread for slow questions."""
    # The interactive documentation pages are off, because they would load scripts from the internet.
    app = FastAPI(title="Gaugeline", version=VERSION, docs_url=None, redoc_url=None)

    async def refuse(request: Request, error: Exception) -> Response:
        if request.url.path == "/api/inspect":
            worker.withdraw()  # Another part is on the gauge now.
        return _refusal(error)

    for kind in (*_HTTP_STATUS, RequestValidationError):
        app.add_exception_handler(kind, refuse)
    _add_page(app)
    add_status_routes(app, worker, views, journal)
    add_history_routes(app, worker, history)
    add_search_routes(app, by_id, by_lot)
    add_command_routes(app, worker, views)
    describe_answers(app)
    return app


def _add_page(app: FastAPI) -> None:
    @app.get("/", include_in_schema=False)
    async def page() -> Response:
        return FileResponse(_PAGE / "index.html")

    @app.get("/page/words", include_in_schema=False)
    async def languages() -> Response:
        files = sorted((_PAGE / "words").glob("*.json"))
        return answer({path.stem: json.loads(path.read_bytes())["language"] for path in files})

    # Windows takes these from its registry, where a script is often plain text. A browser would not run it then.
    for suffix, media_type in _MEDIA_TYPES.items():
        mimetypes.add_type(media_type, suffix)
    app.mount("/page", StaticFiles(directory=_PAGE))


def _refusal(error: Exception) -> Response:
    if isinstance(error, RequestValidationError):
        place, problem = explain(error.errors())[0]
        return JSONResponse({"detail": f"{dotted(place)}: {problem}"}, 422)
    status = next(status for kind, status in _HTTP_STATUS.items() if isinstance(error, kind))
    if isinstance(error, Busy):
        return JSONResponse({"detail": f"{error}; try again shortly"}, status, {"retry-after": "1"})
    # The message may quote text from the request that is not valid Unicode.
    return JSONResponse({"detail": str(error).encode(errors="replace").decode()}, status)
