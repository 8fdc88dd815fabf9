"""Every kind of record, by its name in the journal."""

from gaugeline.records.alarms import Alarm
from gaugeline.records.archive import Archive
from gaugeline.records.calibration import Calibration, Note, Trim
from gaugeline.records.clock_jumps import ClockJump
from gaugeline.records.entry import Entry
from gaugeline.records.given_up import GivenUp
from gaugeline.records.group import Certificate, Comparison
from gaugeline.records.mark import Mark
from gaugeline.records.recipe import Choice, LimitTable, RecipeVersion
from gaugeline.records.restore import Restore
from gaugeline.records.study import InstrumentIdentity, NoiseStudy
from gaugeline.records.tags import KeptTags
from gaugeline.records.verdict import Check, Verdict

_CLASSES = (
    Verdict,
    Check,
    RecipeVersion,
    Choice,
    LimitTable,
    Calibration,
    Trim,
    Certificate,
    Comparison,
    Alarm,
    Note,
    Restore,
    KeptTags,
    Archive,
    NoiseStudy,
    InstrumentIdentity,
    ClockJump,
    Mark,
    GivenUp,
)
KINDS: dict[str, type[Entry]] = {kind.KIND: kind for kind in _CLASSES}
