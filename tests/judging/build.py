"""Builds what a judge needs from the keys of a station file. No instrument and no journal takes part."""

import tempfile
from pathlib import Path
from statistics import NormalDist

import tomli_w
from msgspec.structs import replace

from gaugeline.judging.derivation import Corrected, corrected
from gaugeline.judging.inputs import declared_inputs
from gaugeline.judging.judge import judge_for
from gaugeline.judging.preflight import planned_inputs
from gaugeline.records.calibration import Calibration, Standard
from gaugeline.records.verdict import ResultSource
from gaugeline.stationfile.loader import load

PHI = NormalDist().cdf
Z95 = NormalDist().inv_cdf(0.95)
LIMITS = {"lower": 10.0, "upper": 20.0}


def station(channels, characteristics, *, recipe=None, first=None, groups=None, loader=load):
    """A station file with the recipe `r`. `first` has the characteristics of an earlier test."""
    recipes = {"r": {"characteristics": characteristics, **(recipe or {})}}
    if first:
        recipes["first"] = {"characteristics": first}
    tables = {
        "station": {"name": "test"},
        "instruments": {"dmm": {"driver": "visa", "resource": "TCPIP::127.0.0.1::5025::SOCKET"}},
        "channels": {name: _channel(name, keys) for name, keys in channels.items()},
        "recipes": recipes,
        "groups": groups or {},
    }
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "station.toml")
        path.write_text(tomli_w.dumps(tables), "utf-8")
        return loader(path)


def _channel(name, keys):
    is_derived = "formula" in keys or "sweep" in keys
    return keys if is_derived else {"instrument": "dmm", "query": f"READ:{name}?", **keys}


def calibration(method, readings, uncertainty=0.0, **fields):
    """A record. `readings` maps each standard's value to its readings. `uncertainty` is one number, or one for each."""
    each = uncertainty if isinstance(uncertainty, list) else [uncertainty] * len(readings)
    standards = [
        Standard(name=f"s{n}", value=value, uncertainty=u, raw=list(raw))
        for n, ((value, raw), u) in enumerate(zip(readings.items(), each, strict=True))
    ]
    unused = dict.fromkeys(("gain", "offset", "knobs")) | dict.fromkeys(("station", "unit", "fingerprint"), "")
    usual = {"seq": 7, "channel": "x", "accepted": True, "noise": 0.0, "resolution": 0.0, "after_verdict": 0}
    return Calibration(method=method, standards=standards, **unused | usual | fields)


def standards_of(record, **keys):
    """The keys of a channel that is calibrated as this record was."""
    standards = [{"name": s.name, "value": s.value, "uncertainty": s.uncertainty} for s in record.standards]
    return {"calibration": {"method": record.method, "standards": standards, **keys}}


def inputs(file, name="x", **states):
    """What decides a characteristic. Each of `states` gives a channel a calibration record, or a `Corrected`."""

    def state(channel, near):
        found = states.get(channel, Corrected())
        return Corrected(replace(found, channel=channel)) if isinstance(found, Calibration) else found

    basis = declared_inputs(file, "r", name)
    return planned_inputs(file, "r", name) if basis.results else corrected(basis, file, "r", state)


def judge_of(file, name="x", **states):
    return judge_for(inputs(file, name, **states))


def judge(channel, keys=LIMITS, state=None):
    """The judge of one channel `x`, with one characteristic."""
    record = state.calibration if isinstance(state, Corrected) else state
    channel = (standards_of(record) if record else {}) | channel
    return judge_of(station({"x": channel}, {"x": keys}), x=state or Corrected())


def as_recorded(found, **changes):
    """The same judge, as it is made again from its statement in the journal."""
    return judge_for(found.basis, replace(found.describe(), **changes))


def verdict(found, *raw):
    result = found.decide(raw)
    return result and result.verdict


def source(found, *raw):
    """The result of these readings, as a formula gets it."""
    result = found.decide(raw)
    return ResultSource(
        name=result.name, value=result.value, uncertainty=result.uncertainty, errors=found.errors(result)
    )


class Supply:
    """The readings of a derived channel's inputs: a list for each. A sweep takes `samples` of them."""

    def __init__(self, samples=0, **readings):
        self._samples = samples
        self._readings = {name: iter(values) for name, values in readings.items()}

    def readings(self, names):
        return {name: next(self._readings[name]) for name in names}

    def turn(self, name, sweep):
        return range(self._samples)


def derived_result(found, **values):
    """The result on a steady part whose inputs read so, after as many readings as the judge asks for."""
    raw = []
    result = None
    while result is None:
        reading, behind = found.derived.read(Supply(**{name: [value] for name, value in values.items()}))
        raw.append(reading)
        result = found.at(behind).decide(raw)
    return replace(result, inputs={name: [value] * len(raw) for name, value in values.items()})
