"""The records of a group standard: its members' certificates, and the rounds in which they are compared."""

from gaugeline.metrology.statistics import Cochran, Gaussian
from gaugeline.records.entry import Entry, Fields, OnChannel


class Certificate(OnChannel, frozen=True, kw_only=True):
    """An external calibration of one member. It found that the member reads too high by `error`."""

    KIND = "certificate"
    group: str
    error: float
    assumed: bool
    uncertainty: float
    dated: str


class ComparedMember(Fields, frozen=True, kw_only=True):
    """What one round found about one member."""

    raw: list[float]
    sd: float
    repeatability: float
    error: float | None
    differs: bool
    failed: bool
    weight: float
    stability: Cochran | None
    certificate: int
    fingerprint: str
    due_alone: str
    due: str | None
    identity: str | None = None
    serials: dict[str, str] | None = None
    """The `serial_number` of each instrument behind it."""
    correction: float | None = None
    uncertainty: float | None = None


class Knowledge(Fields, frozen=True, kw_only=True):
    """The estimate of the members' errors after a round, with the certificates and settings that it rests on."""

    at: float
    errors: Gaussian
    anchored: Gaussian | None = None
    """The same estimate, with the readings of an artefact taken into account."""
    certificates: dict[str, int]
    setups: dict[str, str]


class Comparison(Entry, frozen=True, kw_only=True):
    """One round of a group standard."""

    KIND = "comparison"
    group: str
    unit: str
    value: float | None
    uncertainty: float | None
    covariances: dict[str, float]
    fused: bool
    members: dict[str, ComparedMember]
    failed: list[str]
    stability: Cochran
    shared_drift: float
    interval: float | None
    due: str
    overdue: bool
    warnings: list[str]
    pairs: list[dict[str, list[float]]] | None = None
    absent: dict[str, str] | None = None
    """The members that could not be read, and why."""
    discarded: dict[str, int] | None = None
    """For each member that failed in this round: the first round whose readings of it no longer count."""
    surprise: float | None = None
    """How far a new certificate moved the other members, if their drift does not explain that."""
    estimate: Knowledge | None = None

    @property
    def comparisons(self) -> list[dict[str, list[float]]]:
        """The readings of each set of members that were read together."""
        return self.pairs or [{name: member.raw for name, member in self.members.items()}]

    @property
    def key(self) -> str:
        return self.group
