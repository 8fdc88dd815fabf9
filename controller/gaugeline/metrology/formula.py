"""Arithmetic over named values: its parser, its value and its sensitivities."""

import math
import operator
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from statistics import fmean

from gaugeline.metrology.correction import Implausible

MAX_LENGTH = 500
_MAX_DEPTH = 40
_MAX_VALUE = 1e100
_TOKEN = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?|[^\W\d]\w*|\*\*|\S")
_NAME = re.compile(r"[^\W\d]")
_NUMBER = re.compile(r"\.?[0-9]")
_SPELLINGS = {"**": "^", "−": "-", "·": "*", "×": "*"}
LOOKUPS = ("earlier", "hours_since")
"""`earlier(x)` and `hours_since(x)` look like functions, but each is one variable whose value the caller gives."""


@dataclass(frozen=True)
class _Function:
    """A function or an operator, with its partial derivatives."""

    value: Callable[..., float]
    slopes: Callable[..., list[float]]
    arguments: int | None = 1
    """None if it takes any number of them."""


def _slopes_of_max(*values: float) -> list[float]:
    slopes = [0.0] * len(values)
    slopes[values.index(max(values))] = 1.0
    return slopes


def _slopes_of_min(*values: float) -> list[float]:
    # Among equal values, max follows the first and min the last. Otherwise `max - min` would have no noise.
    slopes = [0.0] * len(values)
    slopes[-1 - values[::-1].index(min(values))] = 1.0
    return slopes


def _slopes_of_hypot(*values: float) -> list[float]:
    length = math.hypot(*values)
    if length == 0:
        return [len(values) ** -0.5] * len(values)
    return [value / length for value in values]


def _slopes_of_power(base: float, exponent: float) -> list[float]:
    by_exponent = math.pow(base, exponent) * math.log(base) if base > 0 else 0.0
    return [exponent * math.pow(base, exponent - 1), by_exponent]


FUNCTIONS = {
    "abs": _Function(abs, lambda x: [math.copysign(1, x)]),
    "sqrt": _Function(math.sqrt, lambda x: [0.5 / math.sqrt(x)]),
    "exp": _Function(math.exp, lambda x: [math.exp(x)]),
    "ln": _Function(math.log, lambda x: [1 / x]),
    "log10": _Function(math.log10, lambda x: [1 / x / math.log(10)]),
    "sin": _Function(math.sin, lambda x: [math.cos(x)]),
    "cos": _Function(math.cos, lambda x: [-math.sin(x)]),
    "tan": _Function(math.tan, lambda x: [math.cos(x) ** -2]),
    "asin": _Function(math.asin, lambda x: [1 / math.sqrt(1 - x * x)]),
    "acos": _Function(math.acos, lambda x: [-1 / math.sqrt(1 - x * x)]),
    "atan": _Function(math.atan, lambda x: [1 / (1 + x * x)]),
    "radians": _Function(math.radians, lambda x: [math.pi / 180]),
    "degrees": _Function(math.degrees, lambda x: [180 / math.pi]),
    "hypot": _Function(math.hypot, _slopes_of_hypot, None),
    "min": _Function(lambda *x: min(x), _slopes_of_min, None),
    "max": _Function(lambda *x: max(x), _slopes_of_max, None),
    "mean": _Function(lambda *x: fmean(x), lambda *x: [1 / len(x)] * len(x), None),
}
_OPERATORS = {
    "+": _Function(operator.add, lambda a, b: [1, 1]),
    "-": _Function(operator.sub, lambda a, b: [1, -1]),
    "*": _Function(operator.mul, lambda a, b: [b, a]),
    "/": _Function(operator.truediv, lambda a, b: [1 / b, -a / b / b]),
    "^": _Function(math.pow, _slopes_of_power),
}
_OPERATIONS = FUNCTIONS | _OPERATORS
PRECEDENCE = {"+": 1, "-": 1, "*": 2, "/": 2, "^": 3}
Operation = float | str | tuple[str, int]
"""One step in postfix order: a number, a name, or an operation with its number of arguments."""


class _Parser:
    """Turns the text of a formula into steps in postfix order."""

    def __init__(self, text: str) -> None:
        tokens = [(found.start() + 1, _SPELLINGS.get(found[0], found[0])) for found in _TOKEN.finditer(text)]
        tokens.append((len(text) + 1, ""))
        self._tokens = tokens[::-1]  # The next token is the last in this list.
        self.steps: list[Operation] = []
        self._expression(1, 0)
        self._expect("", "an operator")

    def _peek(self) -> str:
        return self._tokens[-1][1]

    def _take(self, token: str) -> bool:
        if self._peek() != token:
            return False
        self._tokens.pop()
        return True

    def _expect(self, token: str, what: str) -> None:
        if not self._take(token):
            raise self._error(what)

    def _error(self, what: str) -> ValueError:
        position, found = self._tokens[-1]
        cure = "; write numbers with a decimal point" if found == "," else ""
        return ValueError(f"needs {what} at character {position}, not {repr(found) if found else 'its end'}{cure}")

    def _expression(self, lowest_precedence: int, depth: int) -> None:
        if depth > _MAX_DEPTH:
            raise ValueError("is nested too deeply; move a part of it into a channel of its own")
        self._operand(depth + 1)
        while PRECEDENCE.get(self._peek(), 0) >= lowest_precedence:
            sign = self._tokens.pop()[1]
            # Powers group from the right, and all other operators from the left.
            self._expression(PRECEDENCE[sign] if sign == "^" else PRECEDENCE[sign] + 1, depth + 1)
            self.steps.append((sign, 2))

    def _operand(self, depth: int) -> None:
        token = self._peek()
        if not (token in ("+", "-", "(") or _NAME.match(token) or _NUMBER.match(token)):
            raise self._error("a number or a name")
        self._take(token)
        if token in ("+", "-"):
            self.steps.append(0.0)
            self._expression(PRECEDENCE["^"], depth)
            self.steps.append((token, 2))
        elif token == "(":
            self._expression(1, depth)
            self._expect(")", "')'")
        elif _NUMBER.match(token):
            self.steps.append(float(token))
        elif not self._take("("):
            self.steps.append(token)
        elif token in LOOKUPS:
            self._lookup(token)
        else:
            self._call(token, depth)

    def _lookup(self, function: str) -> None:
        name = self._peek()
        if not _NAME.match(name):
            raise self._error("the name of a characteristic")
        self._take(name)
        self._expect(")", f"')', because {function}() takes only a name,")
        self.steps.append(f"{function}({name})")

    def _call(self, name: str, depth: int) -> None:
        if name not in FUNCTIONS:
            raise ValueError(f"has no function {name!r}; choose from {', '.join([*FUNCTIONS, *LOOKUPS])}")
        self._expression(1, depth)
        count = 1
        while self._take(","):
            self._expression(1, depth)
            count += 1
        self._expect(")", "')'")
        if FUNCTIONS[name].arguments not in (None, count):
            raise ValueError(f"gives {name} {count} values, and it takes one")
        self.steps.append((name, count))


def _in_range(number: float) -> float:
    if not abs(number) < _MAX_VALUE:  # This form also catches NaN.
        raise OverflowError
    return number


class Formula:
    """A parsed formula. Where it has no value or no slope, its methods raise Implausible and nothing else."""

    def __init__(self, text: str) -> None:
        """Raises ValueError, with the place and the cure."""
        if len(text) > MAX_LENGTH:
            raise ValueError(f"is over the limit of {MAX_LENGTH} characters; move a part into a channel of its own")
        self.steps = _Parser(text).steps
        self.names = list(dict.fromkeys(step for step in self.steps if isinstance(step, str)))
        self.kinks = any(isinstance(step, tuple) and step[0] in ("abs", "min", "max", "hypot") for step in self.steps)
        """Whether the slopes can jump, so that another input counts, or with another sign, for another part."""

    def value(self, values: Mapping[str, float]) -> float:
        return self._evaluate(values, with_slopes=False)[0]

    def slopes(self, values: Mapping[str, float]) -> dict[str, float]:
        """The sensitivity to each name, summed over the places where it stands."""
        return self._evaluate(values, with_slopes=True)[1]

    def worst_slopes(self, values: Mapping[str, float], uncertainties: Mapping[str, float]) -> dict[str, float]:
        """The slopes near these values that give the largest uncertainty.

        Under `max`, an uncertain input that was not read as the greatest may still be the greatest in truth.
        """

        def uncertainty(slopes: Mapping[str, float]) -> float:
            return math.hypot(*(slopes.get(name, 0.0) * u for name, u in uncertainties.items()))

        worst = self.slopes(values)
        if not self.kinks:
            return worst
        least_certain = sorted(uncertainties, key=lambda name: uncertainties[name], reverse=True)[:3]
        for name in least_certain:
            for moved in [{**values, name: values[name] + k * uncertainties[name]} for k in (3, -3)]:
                try:
                    slopes = self.slopes(moved)
                except Implausible:
                    continue
                if uncertainty(slopes) > math.sqrt(1.01) * uncertainty(worst):
                    values = moved
                    worst = slopes
        return worst

    def _evaluate(self, values: Mapping[str, float], *, with_slopes: bool) -> tuple[float, dict[str, float]]:
        stack: list[tuple[float, dict[str, float]]] = []
        try:
            for step in self.steps:
                if isinstance(step, str):
                    stack.append((_in_range(values[step]), {step: 1.0}))
                elif not isinstance(step, tuple):
                    stack.append((_in_range(step), {}))
                else:
                    name, count = step
                    operands = stack[-count:]
                    arguments = [value for value, _ in operands]
                    slopes: dict[str, float] = {}
                    if with_slopes and any(inner for _, inner in operands):
                        for outer, (_, inner) in zip(_OPERATIONS[name].slopes(*arguments), operands, strict=True):
                            for variable, slope in inner.items():
                                slopes[variable] = _in_range(slopes.get(variable, 0.0) + outer * slope)
                    stack[-count:] = [(_in_range(_OPERATIONS[name].value(*arguments)), slopes)]
        except (ArithmeticError, ValueError, KeyError) as error:
            raise Implausible(self._failure(error, values)) from None
        return stack[0]

    def _failure(self, error: Exception, values: Mapping[str, float]) -> str:
        missing = [name for name in self.names if name not in values]
        if missing:
            return f"the formula has no value for {missing[0]}"
        problem = "the formula divides by zero" if isinstance(error, ZeroDivisionError) else "the formula has no value"
        if not self.names:
            return problem
        return f"{problem} at " + ", ".join(f"{name} = {values[name]:.9g}" for name in self.names)

    def is_linear(self, inputs: list[str]) -> bool:
        """Whether its sensitivity to these inputs is the same at all their values."""
        degrees: list[int] = []
        for step in self.steps:
            if not isinstance(step, tuple):
                degrees.append(1 if step in inputs else 0)
                continue
            name, count = step
            operands = degrees[-count:]
            # The slopes of abs, min and max jump, but their size stays the same.
            if name in ("+", "-", "mean", "radians", "degrees", "abs", "min", "max"):
                degree = max(operands)
            elif name == "*" or (name == "/" and operands[1] == 0):
                degree = sum(operands)
            else:
                degree = 2 * sum(operands)
            degrees[-count:] = [degree]
        return degrees[0] <= 1

    def solved(self, values: Mapping[str, float], name: str, target: float) -> float:
        """The value of one name that brings the formula nearest to `target`, by Newton's method with step halving."""

        def distance(x: float) -> float:
            try:
                return abs(self.value({**values, name: x}) - target)
            except Implausible:
                return math.inf

        x = values[name]
        for _ in range(80):
            here = {**values, name: x}
            gap = target - self.value(here)
            if abs(gap) <= 1e-14 * abs(target):
                break
            step = gap / (self.slopes(here).get(name) or 1.0)
            tries = (x + step / 2**halvings for halvings in range(40))
            better = next((tried for tried in tries if distance(tried) < abs(gap)), None)
            if better is None:
                break
            x = better
        return x


parsed = lru_cache(maxsize=1024)(Formula)
