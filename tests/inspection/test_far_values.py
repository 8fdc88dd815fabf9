"""A value far beyond the open side of a one-sided limit is read again before it is accepted."""

from contextlib import closing

import pytest

from tests.support.scripted import OnSocket, in_turn


@pytest.fixture
def inspected(bench, stack):
    def inspect(limits, *replies, channel="noise = 0.1"):
        device = stack.enter_context(closing(OnSocket(in_turn(*(f"{reply}\n".encode() for reply in replies)))))
        text = f"""
            station.name = "far"
            instruments.dmm = {{ driver = "visa", resource = "{device.resource}" }}
            channels.x = {{ instrument = "dmm", {channel} }}
            recipes.r.characteristics.x = {{ {limits} }}
        """
        verdict = bench(text, simulate=False).engine.inspect()
        return verdict.fault or verdict.verdict, device.heard.count(b"READ?")

    return inspect


@pytest.mark.parametrize("rule", ["", ', rule = "simple"'])
@pytest.mark.parametrize(("limits", "torn", "true"), [("upper = 20", -65509, 27), ("lower = 20", 65555, 13)])
def test_a_number_that_was_read_while_it_changed_is_not_accepted(inspected, limits, torn, true, rule):
    assert inspected(limits + rule, torn, true, channel="noise = 0") == ("scatter", 2)


@pytest.mark.parametrize(
    ("limits", "replies", "readings"),
    [
        ("lower = 100", (50_000, 48_000), 2),
        ("lower = 100, process = { mean = 50000, sd = 2000 }", (50_000,), 1),
        ("upper = 20", (-5,), 1),
        ("lower = -70000, upper = 20", (-65509,), 1),
    ],
)
def test_a_part_that_is_really_far_inside_passes(inspected, limits, replies, readings):
    assert inspected(limits, *replies) == ("accept", readings)
