"""The routes that find a part or a lot."""

import asyncio
from typing import Annotated

from fastapi import FastAPI, HTTPException, Query, Response
from msgspec.structs import replace

from gaugeline.common.errors import UsageError
from gaugeline.daemon.part_search import Found, PartSearch
from gaugeline.daemon.web.answers import answer, gives
from gaugeline.daemon.web.views import served
from gaugeline.inspection.request import check_part_id
from gaugeline.lots.part_state import PartState
from gaugeline.records.tags import MAX_VALUE


def add_search_routes(app: FastAPI, by_id: PartSearch, by_lot: PartSearch) -> None:
    """A search for a lot reads the whole journal, so a search for an id must not wait behind it."""

    @app.get("/api/part", openapi_extra=gives(PartState))
    async def state(part: str) -> Response:
        """The state of a part, from all its attempts, recipes, marks, doubts and archives."""
        found = await asyncio.wrap_future(by_id.state(check_part_id(part) or ""))
        if found is None:
            raise HTTPException(404, "the journal has no verdict on this part; check the id")
        return answer(found)

    @app.get("/api/search", openapi_extra=gives(Found))
    async def search(
        part: str | None = None,
        lot: Annotated[str | None, Query(max_length=MAX_VALUE)] = None,
        skip: Annotated[int, Query(ge=0, lt=2**31)] = 0,
        explain: bool = False,
    ) -> Response:
        """The state and all verdicts of one part, by its id or its label, or of 50 parts of a lot."""
        part, lot = check_part_id(part), (lot or "").strip()
        if bool(part) == bool(lot):
            raise UsageError("give either part or lot")
        found = await asyncio.wrap_future(by_id.part(part) if part else by_lot.lot(lot, skip))
        shown = [replace(one, verdicts=[served(own, explain=explain) for own in one.verdicts]) for one in found.parts]
        return answer(replace(found, parts=shown))
