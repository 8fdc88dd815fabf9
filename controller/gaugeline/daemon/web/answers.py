"""The bodies of HTTP answers, and their description in `/openapi.json`."""

from functools import cache
from typing import Any

import msgspec
from fastapi import FastAPI
from fastapi.responses import Response

from gaugeline.bench.operator import Question
from gaugeline.daemon.status import State
from gaugeline.daemon.web.access import Role
from gaugeline.records.alarms import Alarm
from gaugeline.records.entry import Fields
from gaugeline.records.given_up import GivenUp
from gaugeline.records.history import Change


class Access(Fields, frozen=True):
    """The rights of the sender's token."""

    role: Role


class Health(Fields, frozen=True):
    """Whether the engine thread is alive."""

    ok: bool
    state: State


class Chosen(Fields, frozen=True):
    """The recipe that is now in use. Both fields hold its name."""

    name: str
    recipe: str


class Tagged(Fields, frozen=True):
    """The tags that the station now keeps, or those of a label."""

    tags: dict[str, str]


class Asked(Fields, frozen=True):
    """The next question for the operator, if one came at once."""

    question: Question | None


class GaveUp(Fields, frozen=True):
    """The clean-ups that were given up."""

    given_up: list[GivenUp]


class Cleared(Fields, frozen=True):
    """The alarms that were cleared."""

    cleared: list[Alarm]


class Reloaded(Fields, frozen=True):
    """The edited station file is in use."""

    reloaded: bool
    changes: list[Change]


class Disturbed(Fields, frozen=True):
    """The simulator's action that was carried out."""

    done: str


def answer(body: object, status: int = 200) -> Response:
    return Response(msgspec.json.encode(body), status, media_type="application/json")


def describe_answers(app: FastAPI) -> None:
    """Add the answers to `/openapi.json`. FastAPI cannot do that itself, because they are not pydantic models."""
    generate = app.openapi

    @cache
    def described() -> dict[str, Any]:
        document = generate()
        every_operation = [operation for path in document["paths"].values() for operation in path.values()]
        operations = [operation for operation in every_operation if "x-answer" in operation]
        kinds = [_ANSWERS[operation.pop("x-answer")] for operation in operations]
        schemas, components = msgspec.json.schema_components(kinds, ref_template="#/components/schemas/{name}")
        for operation, schema in zip(operations, schemas, strict=True):
            operation["responses"]["200"]["content"] = {"application/json": {"schema": schema}}
        document["components"]["schemas"] |= components
        return document

    app.openapi = described  # type: ignore[method-assign]


_ANSWERS: dict[str, object] = {}


def gives(kind: object) -> dict[str, Any]:
    """Names the type of a route's answer. Pass the result as the route's `openapi_extra`."""
    _ANSWERS[repr(kind)] = kind
    return {"x-answer": repr(kind)}
