"""Raises the alarms `noise` and `copies`, from the repeats and audits of each part."""

from itertools import islice

from gaugeline.decision.agreement import agree, scatter_bounds
from gaugeline.judging.inputs import DecisionInputs
from gaugeline.monitors.watches import NoiseWatch, TieWatch
from gaugeline.records.alarms import AlarmKind, Alarms, doubting, raised
from gaugeline.records.reader import Reader
from gaugeline.records.verdict import Result, Verdict
from gaugeline.stationfile.model import StationFile

_SEARCHED = 5000


class RepeatMonitor:
    """Compares each channel's repeated readings with its declared noise and resolution."""

    def __init__(self, file: StationFile, alarms: Alarms, journal: Reader) -> None:
        self._file = file
        self._alarms = alarms
        self._journal = journal
        self._noise: dict[str, NoiseWatch] = {}
        self._ties: dict[str, TieWatch] = {}
        self._calm_until: dict[str, int] = {}
        """By channel, the last verdict after which nothing spoke against its noise."""

    def result(self, basis: DecisionInputs, result: Result) -> None:
        if not self._file.watches.noise:
            return
        channel = basis.channel
        readings = result.raw if result.audit is None else [*result.raw, result.audit]
        if channel not in self._noise:
            self._noise[channel] = NoiseWatch(basis.gauge)
            self._ties[channel] = TieWatch(basis.gauge)
        watch = self._noise[channel]
        has_failed_audit = result.audit is not None and result.fault is not None
        # A first reading that called for repeats was more likely than not a noisy one, so it is no fair sample.
        was_repeated_by_choice = result.audit is None and basis.rule.sample == 1
        if watch.add(readings[1:] if was_repeated_by_choice else readings) or has_failed_audit:
            self._raise_noise_alarm(basis)
        elif watch.is_calm:
            self._calm_until[channel] = self._journal.count(Verdict) + 1
        if self._file.may_hold(channel) and self._ties[channel].add(readings):
            message = (
                f"{channel} repeats its reading more often than noise = {basis.gauge.noise:g} allows, so its repeats "
                "may be copies; set `interval` to the time between the instrument's updates, or measure the noise "
                "again with `gaugeline study noise`"
            )
            self._alarms.raise_alarm(AlarmKind.COPIES, channel, message)

    def _raise_noise_alarm(self, basis: DecisionInputs) -> None:
        if self._alarms.message(AlarmKind.NOISE, basis.channel):
            return
        message = (
            f"{basis.channel} is much noisier than noise = {basis.gauge.noise:g}, so the planned risks do "
            "not hold; check the fixture, or measure it again with `gaugeline study noise`"
        )
        self._alarms.add(doubting(raised(AlarmKind.NOISE, basis.channel, message), self._since_a_sound_audit(basis)))

    def _since_a_sound_audit(self, basis: DecisionInputs) -> list[Verdict]:
        """Oldest first. An audit that passed while the evidence was already growing does not count as sound."""
        calm_until = self._calm_until.get(basis.channel, self._journal.count(Verdict))
        # A sixth of the bound on the scatter is about three times the declared noise.
        bounds = [bound / 6 for bound in scatter_bounds(basis.gauge.noise, basis.gauge.resolution, 2)]
        found = []
        for verdict in islice(self._journal.backwards(Verdict), _SEARCHED):
            recipe = self._file.recipes.get(verdict.recipe or "")
            channels = recipe.channels if recipe else {}
            results = [own for own in verdict.characteristics if channels.get(own.name) == basis.channel]
            audits = [[own.raw[0], own.audit] for own in results if own.audit is not None]
            if verdict.seq <= calm_until and audits and all(agree(pair, bounds) for pair in audits):
                break
            if results:
                found.append(verdict)
        return found[::-1]

    def reset(self, channel: str) -> None:
        self._noise.pop(channel, None)
