"""Prometheus metrics, gathered when they are asked for."""

from collections import Counter
from collections.abc import Iterator, Mapping

from prometheus_client import CollectorRegistry, Metric, ProcessCollector
from prometheus_client.registry import Collector

from gaugeline.daemon.status import State
from gaugeline.daemon.web.views import Views
from gaugeline.daemon.worker import Worker
from gaugeline.records.alarms import AlarmKind


def _metric(kind: str, name: str, text: str, value: float | Mapping[str, float], label: str = "") -> Metric:
    """A mapping gives one sample for each value of `label`."""
    metric = Metric(f"gaugeline_{name}", text, kind)
    sample = f"{metric.name}_total" if kind == "counter" else metric.name
    if isinstance(value, Mapping):
        for key, number in value.items():
            metric.add_sample(sample, {label: key}, number)
    else:
        metric.add_sample(sample, {}, value)
    return metric


class _StationCollector(Collector):
    """Gives Prometheus the worker's state at the moment of its request."""

    def __init__(self, views: Views, worker: Worker) -> None:
        self._views = views
        self._worker = worker

    def collect(self) -> Iterator[Metric]:
        current = self._worker.current
        tally = current.tally
        verdicts = {str(outcome): count for outcome, count in tally.verdicts.items()}
        yield _metric("counter", "verdicts", "Verdicts", verdicts, "verdict")
        results = {str(outcome): count for outcome, count in tally.results.items()}
        yield _metric("counter", "results", "Results of single characteristics", results, "verdict")
        yield _metric("counter", "faults", "Fault verdicts", tally.faults, "fault")
        yield _metric("counter", "readings", "Readings behind accepts and rejects", tally.readings)
        yield _metric("counter", "inspection_seconds", "Time spent on parts", tally.seconds)
        yield _metric("counter", "refused_requests", "Requests refused as busy", current.refused)

        snapshot = current.snapshot
        shown = self._worker.state
        states = {str(state): state is shown for state in State}
        answering = {instrument.name: instrument.ok for instrument in snapshot.instruments}
        ages = {status.channel: status.age for status in snapshot.calibrations if status.age is not None}
        yield _metric("gauge", "state", "1 for the current state", states, "state")
        yield _metric("gauge", "alarms", "Active alarms", len(snapshot.alarms))
        yield _metric("gauge", "instrument_up", "1 if it answers", answering, "instrument")
        yield _metric("gauge", "calibration_age_seconds", "Time since calibration", ages, "channel")
        kinds = Counter(alarm.kind for alarm in snapshot.alarms)
        yield _metric(
            "gauge", "alarms_of_kind", "Active alarms", {str(kind): kinds[kind] for kind in AlarmKind}, "kind"
        )

        risk = self._views.status().risk
        if risk:
            yield _metric("gauge", "recent_accepted", "Accepted parts that the estimate covers", risk.accepted)
            yield _metric("gauge", "recent_expected_bad", "Estimated bad parts among those", risk.expected_bad)


def registry_for(views: Views, worker: Worker) -> CollectorRegistry:
    registry = CollectorRegistry()
    registry.register(_StationCollector(views, worker))
    ProcessCollector(registry=registry)
    return registry
