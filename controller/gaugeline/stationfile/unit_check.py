"""Follows the units through one formula.

A number has no unit: the 1000 in `(a - b) * 1000` may turn mm into um. So each part of a formula carries the numbers
that multiply it, and those show whether the user has converted already. If they do not show it, the formula is refused.
"""

import copy
import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace

from gaugeline.metrology.correction import Implausible
from gaugeline.metrology.formula import PRECEDENCE, parsed
from gaugeline_drivers.text.unit_table import SYMBOLS, UnitSize, size_of, split_remark, temperature_zero

_SMALL = 8.0
"""A factor from 1/8 to 8 is taken as part of the calculation, such as the 2 of a mean or pi, not as a conversion."""
_OF_GEOMETRY = [number * pi for number in (1, 2, 1 / 2, 1 / 3, 1 / 4) for pi in (1, math.pi, 1 / math.pi)]
"""The factors of a mean, a radius or an area. Any other, such as the 0.2 of a current transformer, may convert."""
_UNLIKE = [{"g", "a"}, {"pp", "pk"}, {"pp", "rms"}, {"pk", "rms"}, {"rms", "dc"}, {"rh", "fs"}]
"""Remarks on a unit that no factor turns into each other, as in barg and bara."""
_ATOM = max(PRECEDENCE.values()) + 1

Unit = dict[str, float]
"""The exponent of each declared unit: V/mA is {"V": 1, "mA": -1}."""


class Misfit(ValueError):
    """Two units are not of one kind."""


@dataclass(frozen=True)
class _Term:
    """A part of a formula, and what is known about its unit."""

    text: str
    precedence: int = _ATOM
    unit: Unit | None = None
    """None for a number, a constant, and whatever else has no known unit."""
    value: float | None = None
    """Its value, if no measurement is in it."""
    factors: tuple[float, ...] = (1.0,)
    """The product of the numbers that multiply it. A sum has one for each of its terms."""
    numbers: frozenset[float] = frozenset()
    """The single numbers that multiply all of it."""
    scaled: bool = False
    """Whether a number or a constant multiplies it, and so may give it another unit."""
    has_constant: bool = False
    """Whether it is, or is multiplied by, a name with no unit."""
    has_unknown: bool = False
    """Whether the value of such a name is not known."""
    added: str | None = None
    """A number or constant that is added in it."""
    spelling: str = ""
    """Its unit as the user wrote it, such as Vpp, while no number has changed it."""
    mixed: bool = False
    """Whether its unit was chosen here, for a sum of different units."""
    temperatures: float = 0.0
    """1 for a temperature, 0 for a difference or anything else, and NaN once a number has moved its zero."""


def _as_unit(symbol: str) -> Unit | None:
    return None if not symbol else {} if symbol == "1" else {symbol: 1}


def _label(unit: Unit) -> str:
    def power(name: str, exponent: float) -> str:
        return name if exponent == 1 else f"{name}^{exponent:g}"

    above = "*".join(power(name, exponent) for name, exponent in unit.items() if exponent > 0)
    below = [power(name, -exponent) for name, exponent in unit.items() if exponent < 0]
    return "/".join([above or "1", *below]) if unit else "a pure number"


def _product(left: Unit, right: Unit, power: float) -> Unit:
    """left * right^power."""
    exponents = {name: left.get(name, 0) + power * right.get(name, 0) for name in left | right}
    return {name: exponent for name, exponent in exponents.items() if abs(exponent) > 1e-9}


def _size(unit: Unit) -> UnitSize | None:
    scale = 1.0
    base: Unit = {}
    for name, exponent in unit.items():
        size = size_of(name)
        if size is None:
            return None
        scale *= size.scale**exponent
        base = _product(base, size.base, exponent)
    return UnitSize(scale, base)


def _factor(source: Unit, target: Unit) -> float | None:
    """What turns one unit into the other. None if they are not known to be of one kind."""
    ratio = _size(_product(source, target, -1))
    if ratio is None or ratio.base.keys() - {"radian"}:
        return None
    return float(f"{ratio.scale:.14g}")


def is_pure_number(symbol: str) -> bool:
    """Whether it is %, ppm, mV/V or the like."""
    size = None if symbol in SYMBOLS else size_of(symbol)
    return symbol in ("1", "ppm") or (size is not None and not size.base)


def _has_angle(unit: Unit) -> bool:
    size = _size(unit)
    return size is not None and "radian" in size.base


def _temperature_zero(unit: Unit | None) -> float | None:
    return temperature_zero(next(iter(unit))) if unit and list(unit.values()) == [1] else None


def _is_small(factor: float) -> bool:
    return 1 / _SMALL <= factor <= _SMALL


def _bracketed(term: _Term, precedence: int) -> str:
    return term.text if term.precedence >= precedence else f"({term.text})"


def _written(operation: str, operands: list[_Term]) -> _Term:
    """The operation as text, with nothing known about its unit yet."""
    if operation not in PRECEDENCE:
        return _Term(f"{operation}({', '.join(operand.text for operand in operands)})")
    precedence = PRECEDENCE[operation]
    left = _bracketed(operands[0], _ATOM if operation == "^" else precedence)
    right = _bracketed(operands[1], precedence + 1)
    return _Term(f"{left} {operation} {right}", precedence)


def _rewritten(term: _Term, written: _Term) -> _Term:
    return replace(term, text=written.text, precedence=written.precedence)


def _is_right_as_written(term: _Term, factor: float) -> bool:
    """Whether it needs no factor, or the user has written that factor into it."""
    if factor == 1 or term.has_unknown:
        return True
    if not term.scaled:
        return False
    if any(math.isclose(number, factor, rel_tol=0.005) for number in term.numbers):  # People round, as in 57.3.
        return True
    return all(
        math.isclose(own, factor, rel_tol=0.005) or (_is_small(own / factor) and not _is_small(own))
        for own in term.factors
    )


def _in_unit(term: _Term, target: Unit) -> _Term:
    """The term in another unit of its kind. Raises ValueError if it can be read in two ways."""
    assert term.unit is not None
    factor = _factor(term.unit, target)
    assert factor is not None
    problem = f"`{term.text}` is in {_label(term.unit)}, where {_label(target)} is needed"
    zeros = {_temperature_zero(term.unit), _temperature_zero(target)}
    if math.isclose(abs(term.temperatures), 1, rel_tol=0.02) and None not in zeros and len(zeros) == 2:
        raise ValueError(
            f"{problem}, and these have different zeros; write the conversion out, as in (t + 273.15), "
            f"or give both one unit"
        )
    if _is_right_as_written(term, factor):
        factors = term.factors if term.has_unknown else tuple(own / factor for own in term.factors)
        return replace(term, unit=target, factors=factors, numbers=term.numbers if factor == 1 else frozenset())
    cure = f"write the conversion as a number of its own, as in (...) * {factor:.10g}"
    unclear = any(not _is_small(own) or _is_small(own / factor) for own in term.factors)
    if term.has_constant or (term.scaled and unclear):
        raise ValueError(f"{problem}, and it is not clear whether its numbers convert it already; {cure}")
    if term.added:
        raise ValueError(f"{problem}, and `{term.added}` may be in either; make it a constant with a unit, or {cure}")
    if _has_angle(term.unit) != _has_angle(target):
        raise ValueError(f"{problem}, and an angle can be counted in turns or in radians; write the factor out")
    written = _written("*", [term, _Term(f"{factor:.14g}")])
    return replace(_rewritten(term, written), unit=target)


def _unmixed(term: _Term) -> _Term:
    """For a term whose unit cannot be followed any further."""
    if term.mixed:
        raise ValueError(f"`{term.text}` mixes units; give its inputs one unit, or write the conversion out")
    return term


def _scaled(term: _Term, by: _Term, power: int) -> _Term:
    """A term with a unit, multiplied (power 1) or divided (power -1) by one with no unit."""
    # The 1000 of a prefix leaves Vpp what it is. Any other number may turn it into Vrms.
    spelling = term.spelling if by.value in (1e-6, 1e-3, 1e3, 1e6) else ""
    term = replace(term, scaled=True, spelling=spelling, has_constant=term.has_constant or by.has_constant)
    if not by.value:
        return replace(term, has_constant=True, has_unknown=True)
    number = abs(by.value) ** power
    return replace(
        term,
        factors=tuple(own * number for own in term.factors),
        numbers=term.numbers | {number},
        temperatures=term.temperatures * by.value**power,
    )


def _raised(term: _Term, power: float) -> _Term:
    assert term.unit is not None
    return replace(
        term,
        unit=_product({}, term.unit, power),
        factors=tuple(own**power for own in term.factors),
        numbers=frozenset(number**power for number in term.numbers),
        temperatures=0.0,
        spelling="",
    )


def _merged(left: _Term, right: _Term, factors: list[float]) -> _Term:
    return replace(
        left,
        factors=(min(factors), max(factors)),
        scaled=left.scaled or right.scaled,
        has_constant=left.has_constant or right.has_constant,
        has_unknown=left.has_unknown or right.has_unknown,
        added=left.added or right.added,
        mixed=left.mixed or right.mixed,
        spelling="",
    )


def _multiplied(left: _Term, right: _Term, power: int) -> _Term:
    if right.unit is None:
        return _scaled(left, right, power)
    if power == -1:
        right = _raised(right, -1)
    if left.unit is None:
        return _scaled(right, left, 1)
    assert right.unit is not None
    term = _merged(left, right, [one * other for one in left.factors for other in right.factors])
    return replace(term, unit=_product(left.unit, right.unit, 1), numbers=left.numbers | right.numbers, temperatures=0)


def _refuse_unlike(spellings: list[str]) -> None:
    remarks = {split_remark(spelling)[1]: spelling for spelling in spellings}
    for pair in _UNLIKE:
        if pair <= remarks.keys():
            one, other = (remarks[remark] for remark in sorted(pair))
            raise ValueError(
                f"takes {one} and {other} as equal, but they are not; give both the unit {one} or the unit {other}, "
                f"and write the conversion out in a formula of its own"
            )


class UnitCheck:
    """One way to read the units of a formula. `symbols` says what each spelling is taken to mean."""

    def __init__(
        self, spellings: Mapping[str, str], result: str, symbols: Mapping[str, str], constants: Mapping[str, float]
    ) -> None:
        self._spellings = {**spellings, "": result}
        # Decibels may be added to any level, so they count as no unit.
        self.units = {name: symbols[unit] for name, unit in spellings.items() if unit not in ("dB", "dBc")}
        self.constants = constants
        self.result = "" if result in ("", "dB", "dBc") else symbols[result]
        self.result_remark = split_remark(result)[1]
        self._result = _as_unit(self.result)
        self._declared = {self.units[name] for name in constants if name in self.units}
        self.assumed: dict[str, str] = {}
        """The units that are tried for constants that have none."""
        self._beside: dict[str, str] = {}
        self.warnings: list[str] = []
        self.text = ""
        self.gives = ""
        """The unit of the formula as it is written."""
        self.fits = True
        """Whether the formula gives the kind of unit that its result has."""
        self.has_offset = False
        """Whether a number or constant is added to a reading, as in the equation of a sensor."""
        self.factor = 1.0
        """What the whole formula is multiplied by."""

    def assuming(self, formula: str, units: dict[str, str]) -> "UnitCheck | None":
        """The check with these units for constants, if the formula then fits. Others take what they are added to."""
        check = copy.copy(self)
        check.assumed = units
        for _ in self.constants:
            with suppress(ValueError):
                check.run(formula)
            check.assumed = check._beside | check.assumed
        try:
            check.run(formula)
        except ValueError:
            return None
        return check if check.assumed and check.fits and not check.warnings else None

    def run(self, formula: str) -> None:
        self._beside, self.warnings, self.fits = {}, [], True
        self._numbers = [step for step in parsed(formula).steps if isinstance(step, float)]
        stack: list[_Term] = []
        for step in parsed(formula).steps:
            if isinstance(step, str):
                stack.append(self._variable(step))
            elif isinstance(step, tuple):
                operation, count = step
                stack[-count:] = [self._apply(operation, stack[-count:])]
            else:
                stack.append(_Term(repr(step).removesuffix(".0"), value=step))
        (term,) = stack
        self.gives = _label(term.unit or {})
        self.has_offset = term.added is not None
        _refuse_unlike([term.spelling, self._spellings[""]])
        text = self._in_result_unit(term).text
        self.factor = float(text.rpartition(" ")[2]) if text != term.text else 1.0
        self.text = formula if parsed(text).steps == parsed(formula).steps else text

    def _variable(self, name: str) -> _Term:
        unit = _as_unit(self.units.get(name) or self.assumed.get(name, ""))
        if unit is None:
            return _Term(name, value=self._value(name), has_constant=name != "pi")
        is_temperature = _temperature_zero(unit) is not None
        term = _Term(name, unit=unit, temperatures=float(is_temperature), spelling=self._spellings.get(name, ""))
        if name in self.constants and name in self.units and not is_temperature:
            # A constant takes the unit of an input of its kind, unless a number of the formula may convert it.
            inputs = [{symbol: 1.0} for other, symbol in self.units.items() if other not in self.constants]
            for target in [] if unit in inputs else inputs:
                factor = _factor(unit, target)
                if factor and not any(math.isclose(one, factor**power) for one in self._numbers for power in (1, -1)):
                    return _in_unit(term, target)
        return term

    def _apply(self, operation: str, operands: list[_Term]) -> _Term:
        written = _written(operation, operands)
        first = operands[0]
        if all(operand.unit is None for operand in operands):
            has_constant = any(operand.has_constant for operand in operands)
            return replace(written, value=self._value(written.text), has_constant=has_constant)
        if operation in ("+", "-", "min", "max", "mean", "hypot"):
            return self._sum(operation, operands)
        if operation in ("*", "/"):
            term = _multiplied(first, operands[1], 1 if operation == "*" else -1)
            # In `(i - 4) * gain`, a gain that has a unit shows that the 4 is in the unit of i.
            gains = [one.text for one in operands if one.text in self.constants and one.unit]
            is_clear = any(operation == "*" or name in self.units for name in gains)
            return _rewritten(replace(term, added=None) if is_clear else term, written)
        if operation == "abs":
            return _rewritten(first, written)
        if operation == "sqrt":
            return _rewritten(_raised(first, 0.5), written)
        if operation == "^":
            exponent = operands[1]
            if first.unit is None or exponent.value is None or exponent.has_constant:
                return _written(operation, [_unmixed(operand) for operand in operands])
            return _rewritten(_raised(first, exponent.value), written)
        return self._function(operation, first)

    def _value(self, text: str) -> float | None:
        try:
            return parsed(text).value({"pi": math.pi, **self.constants})
        except Implausible:
            return None

    def _function(self, name: str, argument: _Term) -> _Term:
        assert argument.unit is not None
        if name in ("radians", "degrees"):
            takes, gives = ("deg", "rad") if name == "radians" else ("rad", "deg")
            if not _has_angle(argument.unit):
                return replace(_written(name, [argument]), unit={gives: 1} if not argument.unit else None)
            if _factor(argument.unit, {gives: 1}) == 1 and not argument.scaled:
                raise ValueError(f"`{argument.text}` is in {gives} already; remove {name}()")
            if _factor(argument.unit, {takes: 1}) is None:  # Such as degrees per second.
                factor = _Term("", value=math.pi / 180 if name == "radians" else 180 / math.pi)
                return _rewritten(_scaled(argument, factor, 1), _written(name, [argument]))
            return replace(_written(name, [_in_unit(argument, {takes: 1})]), unit={gives: 1})
        if name in ("exp", "ln", "log10"):
            # Sensor equations take the logarithm of ohms or of a percentage. Only a ratio, as of mV to V, is converted.
            if len(argument.unit) > 1 and _factor(argument.unit, {}) is not None:
                return _written(name, [_in_unit(argument, {})])
            return _written(name, [_unmixed(argument)])
        if name in ("sin", "cos", "tan"):
            argument = self._in_kind(argument, {"rad": 1} if _has_angle(argument.unit) else {}, f"{name}() takes")
            return replace(_written(name, [argument]), unit={})
        if argument.unit == {"g": 1}:  # A tilt sensor reads in multiples of gravity, not in grams.
            argument = replace(argument, unit={})
        return replace(_written(name, [self._in_kind(argument, {}, f"{name}() takes")]), unit={"rad": 1})

    def _in_kind(self, term: _Term, target: Unit, user: str) -> _Term:
        """The term in a unit that may be of another kind."""
        assert term.unit is not None
        if _factor(term.unit, target) is not None:
            return _in_unit(term, target)
        if term.scaled or _size(term.unit) is None or _size(target) is None:
            return _unmixed(term)
        raise Misfit(
            f"`{term.text}` is in {_label(term.unit)}, but {user} {_label(target)}; correct the units, "
            f"or multiply by the factor between them, even if it is 1"
        )

    def _sum(self, operation: str, operands: list[_Term]) -> _Term:
        """An operation whose operands must all have one unit."""
        plain = [operand for operand in operands if operand.unit is None and operand.value != 0]
        terms = [operand for operand in operands if operand.unit is not None]
        spellings = [term.spelling for term in terms]
        remarks = {split_remark(spelling)[1] for spelling in spellings}
        # The air's absolute pressure may be added to a gauge pressure, and hypot joins AC and DC.
        if operation != "hypot" and (operation, remarks) != ("+", {"g", "a"}):
            _refuse_unlike(spellings)
        if len(terms) == 1 and not terms[0].scaled and terms[0].unit:
            self._beside |= {one.text: _label(terms[0].unit) for one in plain if one.text in self.constants}
            # In `1 + alpha * t`, with alpha in %/K, the 1 is the whole.
            has_constant = {*self._declared, *self.assumed.values()} & terms[0].unit.keys()
            if has_constant and _factor(terms[0].unit, {}) is not None and [one.value for one in plain] == [1]:
                terms = [_in_unit(terms[0], {})]
        aligned = self._aligned(operation, terms)
        in_order = iter(aligned)
        written = _written(operation, [operand if operand.unit is None else next(in_order) for operand in operands])
        known = [term for term in aligned if term.unit is not None]
        if not known:
            return written
        total = known[0]
        for term in known[1:]:
            total = _merged(total, term, [*total.factors, *term.factors])
            total = replace(total, numbers=total.numbers & term.numbers)
        if plain and total.mixed:
            raise ValueError(
                f"`{plain[0].text}` has no unit, and stands beside values of different units; "
                f"give the inputs one unit, or write the conversion out"
            )
        if plain:
            total = replace(total, added=plain[0].text if total.unit else total.added, temperatures=math.nan)
        elif operation == "+":
            total = replace(total, temperatures=sum(operand.temperatures for operand in operands))
        elif operation == "-":
            total = replace(total, temperatures=round(operands[0].temperatures - operands[1].temperatures, 9))
        # A sum or difference of pressures may be gauge or absolute.
        keeps_remark = len(remarks) == 1 and not (remarks & {"g", "a"} and operation in ("+", "-"))
        return _rewritten(replace(total, spelling=spellings[0] if keeps_remark and not plain else ""), written)

    def _aligned(self, operation: str, terms: list[_Term]) -> list[_Term]:
        """The terms in one unit. A term whose unit is changed by its numbers comes back with none."""
        units = [term.unit for term in terms if term.unit is not None]
        if all(unit == units[0] for unit in units):
            return terms
        kind = self._kind_of_sum(terms)
        fitting: dict[int, _Term] = {}
        for index, (term, unit) in enumerate(zip(terms, units, strict=True)):
            if kind is not None and _factor(unit, kind) is not None:
                fitting[index] = term
            elif not _unmixed(term).scaled:
                raise Misfit(
                    f"`{term.text}` is in {_label(unit)}, which does not convert to {_label(kind or {})}; "
                    f"correct the units, or multiply it by the factor between them, even if that is 1"
                )
        if operation == "+":  # A temperature plus a rise in kelvin needs no common zero.
            fitting |= {n: replace(term, temperatures=0.0) for n, term in fitting.items() if term.unit == {"K": 1}}
        fitting = dict(zip(fitting, self._in_one_unit(list(fitting.values())), strict=True))
        return [fitting.get(index, replace(term, unit=None)) for index, term in enumerate(terms)]

    def _kind_of_sum(self, terms: list[_Term]) -> Unit | None:
        """A term that nothing multiplies has a sure unit. Without one, the unit of the result is the best sign."""
        for term in terms:
            if not term.scaled:
                return term.unit
        units = [term.unit for term in terms if term.unit is not None]
        if all(_factor(unit, units[0]) is not None for unit in units):
            return units[0]
        return self._result

    def _in_one_unit(self, terms: list[_Term]) -> list[_Term]:
        units = [term.unit for term in terms if term.unit is not None]
        if all(unit == units[0] for unit in units):
            return terms
        # A temperature cannot change its unit by a factor, so its unit is tried first.
        targets = [term.unit or {} for term in sorted(terms, key=lambda term: term.scaled or term.temperatures != 1)]
        if self._result is not None and _factor(units[0], self._result) is not None:
            targets.append(self._result)
        for target in targets:
            if all(_is_right_as_written(term, _factor(term.unit or {}, target) or 1) for term in terms):
                return [_in_unit(term, target) for term in terms]
        if self._result is None or not all(_is_small(own) for term in terms for own in term.factors):
            mixed = " and ".join(dict.fromkeys(_label(unit) for unit in units))
            cure = "give the result a unit" if self._result is None else "give the inputs one unit"
            raise ValueError(f"mixes {mixed}; {cure}, or write the conversion as a number of its own")
        target = self._result if self._result in targets else targets[0]
        return [replace(_in_unit(term, target), mixed=True) for term in terms]

    def _in_result_unit(self, term: _Term) -> _Term:
        if term.unit is None or self._result is None:
            return term
        if term.mixed and (term.has_constant or not all(_is_small(own) for own in term.factors)):
            raise ValueError(
                "mixes units, and it is not clear whether its numbers convert some of them; write all conversions out"
            )
        problem = f"`{term.text}` is in {_label(term.unit)}, but the result's unit is {_label(self._result)}"
        factor = _factor(term.unit, self._result)
        if factor is None:
            self.fits = term.unit == self._result
            is_known = _size(term.unit) is not None or _size(self._result) is not None
            if not term.scaled and is_known and "count" not in _label(term.unit) + self.result:
                cure = "correct the unit, or if one stands for the other, multiply by 1"
                if self._declared:
                    raise Misfit(f"{problem}; {cure}")
                self.warnings.append(f"{problem}; {cure}")
            return _unmixed(term)
        if term.scaled and term.unit != self._result and _has_angle(term.unit) != _has_angle(self._result):
            return term  # From Hz to rpm, the factor depends on the pulses in a turn.
        if _is_right_as_written(term, factor) or not term.scaled:
            return _in_unit(term, self._result)
        cure = f"write the conversion as a number of its own, as in (...) * {factor:.10g}"
        # In `a * 50`, from mm to um, the 50 may be the 1000 and a lever of 1 to 20 in one number.
        if not self._declared and all(not _is_small(own) and (own > 1) == (factor > 1) for own in term.factors):
            self.warnings.append(f"{problem}, and its numbers are taken to convert it; if they do not, {cure}")
            return term
        if not all(any(math.isclose(own, plain) for plain in _OF_GEOMETRY) for own in term.factors):
            raise ValueError(f"{problem}, and it is not clear whether its numbers convert it already; {cure}")
        return _in_unit(term, self._result)
