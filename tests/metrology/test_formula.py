"""The formula parser, beside Python's own arithmetic and numerical derivatives."""

import math

import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from gaugeline.metrology.correction import Implausible
from gaugeline.metrology.formula import Formula

AT = {"a": 1.3, "b": -0.7, "c": 2.9}
TEXTS = st.recursive(
    st.sampled_from([*AT, "2", "0.5", "1e-1"]),
    lambda inner: (
        st.tuples(inner, st.sampled_from([" + ", "-", "*", " / "]), inner).map("".join)
        | st.tuples(st.sampled_from(["({})", "-{}", "sin({})", "atan({})", "({})**2", "hypot({}, c)"]), inner).map(
            lambda pair: pair[0].format(pair[1])
        )
    ),
    max_leaves=8,
)


def by_python(text, **moved):
    return eval(text, vars(math) | AT | moved)


@given(TEXTS)
def test_value_and_slopes_are_pythons(text):
    try:
        expected = by_python(text)
    except ZeroDivisionError:
        with pytest.raises(Implausible, match="divides by zero"):
            Formula(text).value(AT)
        return
    assume(abs(expected) < 1e3)
    assert Formula(text).value(AT) == pytest.approx(expected, abs=1e-12)
    for name, slope in Formula(text).slopes(AT).items():
        rise = by_python(text, **{name: AT[name] + 1e-6}) - by_python(text, **{name: AT[name] - 1e-6})
        assert slope == pytest.approx(rise / 2e-6, rel=1e-4, abs=1e-5)


@pytest.mark.parametrize(("text", "value"), [("-2^2", -4), ("2^3^2", 512), ("2^-1", 0.5), ("8/4/2", 1), ("3 − 1·2", 1)])
def test_precedence(text, value):
    assert Formula(text).value({}) == value


@pytest.mark.parametrize(
    "text",
    ["__import__('os')", "a.real", "a[0]", "a if b else c", "a b", "1,5*a", "a +", "", "(" * 200 + "a", "a+" * 400],
)
def test_anything_but_arithmetic_is_refused(text):
    with pytest.raises(ValueError, match=r"character|function|deeply|limit"):
        Formula(text)


def test_an_earlier_result_and_its_age_are_variables():
    formula = Formula("(earlier( ocv ) - ocv) / hours_since(ocv)")
    values = {"earlier(ocv)": 3.7, "ocv": 3.6, "hours_since(ocv)": 50}
    assert formula.names == list(values)
    assert formula.value(values) == pytest.approx(0.002)
    assert formula.slopes(values)["earlier(ocv)"] == pytest.approx(0.02)


@pytest.mark.parametrize("text", ["earlier(a + b)", "earlier(2)", "hours_since()", "earlier(earlier(a))"])
def test_earlier_takes_only_a_name(text):
    with pytest.raises(ValueError, match="name"):
        Formula(text)


@given(
    st.sampled_from(["a^b", "sqrt(a) / b", "max(1, a, b)", "exp(a * b)", "asin(a) + ln(b)", "hypot(a, b)", "a + c"]),
    st.tuples(st.floats(), st.floats(), st.floats()),
)
def test_a_formula_gives_finite_numbers_or_says_that_it_has_none(text, numbers):
    a, b, third = numbers
    formula, values = Formula(text), {"a": a, "b": b}
    try:
        found = [formula.value(values), *formula.worst_slopes(values, {"a": abs(third)}).values()]
        found.append(formula.solved(values, "a", third))
    except Implausible:
        return
    assert all(math.isfinite(number) for number in (a, b, *found))
