"""Procedures that pause for an operator."""

import dataclasses
from collections.abc import Callable, Generator
from dataclasses import dataclass
from typing import Literal, TypeVar

T = TypeVar("T")


@dataclass(frozen=True)
class Prompt:
    """Something that an operator must do before a procedure goes on."""

    channel: str
    text: str
    action: Literal["place", "remove"]
    what: str
    """The standard or check part."""
    left: int = 0
    """How many more will follow."""
    where: str = ""


def with_prompts_after(procedure: "Procedure[T]", more: int) -> "Procedure[T]":
    """The same procedure, whose prompts count `more` prompts of later procedures among those that are left."""
    try:
        while True:
            prompt = next(procedure)
            yield dataclasses.replace(prompt, left=prompt.left + more)
    except StopIteration as done:
        return done.value  # type: ignore[no-any-return]
    finally:
        procedure.close()


Procedure = Generator[Prompt, None, T]


def run_procedure(procedure: Procedure[T], ask: Callable[[Prompt], None] = lambda prompt: None) -> T:
    """Run it to its end. `ask` returns when the operator has done what a prompt says."""
    try:
        while True:
            ask(next(procedure))
    except StopIteration as done:
        return done.value  # type: ignore[no-any-return]
    finally:
        procedure.close()
