"""Prometheus metrics, gathered when they are asked for."""

from collections.abc import Iterable, Iterator

from prometheus_client import CollectorRegistry, Metric, ProcessCollector
from prometheus_client.registry import Collector

from gaugeline.line.status import State
from gaugeline.line.worker import Worker


def _family(name: str, kind: str, text: str, label: str, values: Iterable[tuple[str, float]]) -> Metric:
    metric = Metric(f"gaugeline_{name}", text, kind)
    for key, value in values:
        metric.add_sample(metric.name + ("_total" if kind == "counter" else ""), {label: key} if label else {}, value)
    return metric


class _Station(Collector):
    def __init__(self, worker: Worker) -> None:
        self._worker = worker

    def collect(self) -> Iterator[Metric]:
        current, state = self._worker.current, self._worker.state
        tally, status = current.tally, current.snapshot
        yield _family("verdicts", "counter", "Verdicts", "verdict", dict(tally.verdicts).items())
        yield _family("faults", "counter", "Fault verdicts", "fault", dict(tally.faults).items())
        yield _family("readings", "counter", "Readings behind accepts and rejects", "", [("", tally.readings)])
        yield _family("inspection_seconds", "counter", "Time spent on parts", "", [("", tally.seconds)])
        yield _family("refused_requests", "counter", "Requests refused as busy", "", [("", current.refused)])
        yield _family(
            "state", "gauge", "1 for the current state", "state", [(s.name.lower(), s is state) for s in State]
        )
        yield _family("alarms", "gauge", "Active alarms", "", [("", len(status.alarms))])
        answering = [(instrument.name, instrument.ok) for instrument in status.instruments]
        yield _family("instrument_up", "gauge", "1 if it answers", "instrument", answering)
        ages = [(found.channel, found.age) for found in status.calibrations if found.age is not None]
        yield _family("calibration_age_seconds", "gauge", "Time since calibration", "channel", ages)


def registry_for(worker: Worker) -> CollectorRegistry:
    registry = CollectorRegistry()
    registry.register(_Station(worker))
    ProcessCollector(registry=registry)
    return registry
