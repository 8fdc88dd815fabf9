"""One characteristic of one part, from its first reading to its result."""

from collections.abc import Mapping

from msgspec.structs import replace

from gaugeline.bench.sampling import Sampler
from gaugeline.inspection.rule_cache import DecisionRule
from gaugeline.judging.judge import faulted
from gaugeline.records.fault import Fault
from gaugeline.records.verdict import Result

_REPEATED_SHARE = 1 / 3
"""A formula's reading is a copy if the inputs that repeated themselves make more than this share of its noise."""


class ReadingSeries:
    """Collects the readings of one characteristic, and asks its judge after each."""

    # These defaults spare each part the time of setting them.
    text: str | None = None
    decided: Result | None = None
    awaits_audit = False
    awaits_change = False
    """The next reading counts only if it differs from the last."""
    copies = 0
    copies_since: float | None = None
    """When the present run of copies began."""

    def __init__(self, rule: DecisionRule, *, audit: bool) -> None:
        self.rule = rule
        self.judge = rule.judge
        self.raw: list[float] = []
        self.withdrawn: list[float] = []
        self._samplers: list[Sampler] = []
        self._audit = audit

    @property
    def wants_reading(self) -> bool:
        return self.decided is None or self.awaits_audit

    def add(self, reading: float, sampler: Sampler | None = None, values: Mapping[str, float] | None = None) -> None:
        """`sampler` has the readings of a derived channel's inputs, and `values` their corrected values."""
        if self.awaits_audit:
            assert self.decided
            self.decided = self.judge.audited(self.decided, reading)
            self.awaits_audit = False
            return
        if sampler:
            self._samplers.append(sampler)
        if values is not None and not self.raw:
            self.judge = self.rule.judge.at(values)
        self.raw.append(reading)
        self.copies_since = None
        self.decided = self.judge.decide(self.raw)
        if self.decided is None:
            self.awaits_change = self.judge.needs_fresh_reading(self.raw)
        elif self._audit:
            self.awaits_audit = len(self.raw) == 1 and not self.decided.fault

    def is_copy(self, reading: float, sampler: Sampler | None) -> bool:
        if reading == self.raw[-1]:
            return True
        if sampler is None or self.judge.derived is None:
            return False
        last = self._samplers[-1].inputs
        shares = self.judge.derived.noise_shares.items()
        repeated = sum(share for name, share in shares if name in last and sampler.inputs[name] == last[name])
        return repeated > _REPEATED_SHARE

    def fail(self, fault: Fault, sampler: Sampler | None = None) -> None:
        """`sampler` has the inputs of a reading that was not finished. They stay on the record."""
        if sampler and not self.awaits_audit and sampler not in self._samplers:
            self._samplers.append(sampler)
        self.decided = faulted(self.judge.basis, self.raw, fault)
        self.awaits_audit = False

    def take_back(self, count: int = 1) -> None:
        kept = max(len(self.raw) - count, 0)
        self.withdrawn += self.raw[kept:]
        del self.raw[kept:]
        del self._samplers[kept:]
        self.decided = None
        self.awaits_audit = self.awaits_change = False

    def result(self) -> Result:
        assert self.decided
        if not (self._samplers or self.withdrawn or self.copies or self.text is not None):
            return replace(self.decided, table=self.rule.table)
        inputs: dict[str, list[float]] = {}
        for sampler in self._samplers:
            for name, readings in sampler.inputs.items():
                inputs.setdefault(name, []).extend(readings)
        samples = [count for sampler in self._samplers for count in sampler.samples]
        return replace(
            self.decided,
            table=self.rule.table,
            inputs=inputs or None,
            samples=samples or None,
            withdrawn=self.withdrawn or None,
            text=self.text,
            copies=self.copies,
        )
