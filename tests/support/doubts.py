"""A station whose verdicts are later put in doubt."""

from tests.support.stations import TWO_POINT, resistor

DOUBTFUL = resistor(TWO_POINT.replace("every", "readings = 40\nevery"), channel="noise = 0.01\nresolution = 0.001")


def put_parts_in_doubt(station):
    """Returns, by part id, the start of the reason that each verdict should have. None means that it is sound."""
    station.inspect("sound", r=1500.0)
    station.simulator.shift("r", -0.1)
    assert station.inspect("bad", r=1500.25).verdict == "accept"
    station.inspect("far from the limits", r=1500.0)
    assert station.calibrate().suspects == 1
    station.inspect("after the calibration", r=1499.9)
    expected = {"sound": None, "bad": "r moved by -0.", "far from the limits": None, "after the calibration": None}
    station.inspect("last real reading", r=1500.0)
    expected["last real reading"] = "r was stuck"
    station.gauge().stuck = True
    for n in range(20):
        is_a_fault = station.inspect(f"stuck {n}").verdict == "fault"
        expected[f"stuck {n}"] = None if is_a_fault else "r was stuck"
    station.restart()
    station.engine.clear()
    assert station.inspect("mended", r=1500.1).fault is None
    return expected | {"mended": None}


def assert_doubts(found, expected):
    """`found` holds pairs of part id and reason."""
    starts = {part: doubt[: len(expected[part] or doubt)] if doubt else None for part, doubt in found}
    assert starts == expected, starts.items() ^ expected.items()
