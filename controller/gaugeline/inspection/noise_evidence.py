"""Says where the declared noise rests on the user's word alone."""

import math

from gaugeline.calibration.rig import Rig
from gaugeline.inspection.program import Program
from gaugeline.inspection.rule_cache import DecisionRule
from gaugeline.records.study import NoiseStudy

_ALLOWANCE = 1.5


def unproven_noise(rig: Rig, program: Program, rules: list[DecisionRule]) -> list[str]:
    """A sentence for each channel whose noise no audit checks, and no study or calibration has measured."""
    found = []
    for rule in rules:
        basis = rule.judge.basis
        is_audited = rule.is_audited and basis.name in program.audit
        always_repeats = basis.rule.sample > 1 and rule.judge.reads_more_than_once
        if not basis.gauge.noise or not basis.channel or basis.expect is not None or is_audited or always_repeats:
            continue
        if basis.rule.name in ("simple", "interval") or basis.comparison:
            continue
        if basis.calibration and len(basis.calibration.standards[0].raw) > 1:
            continue
        study = rig.journal.latest(NoiseStudy, basis.channel)
        most = _ALLOWANCE * math.hypot(basis.gauge.noise, basis.gauge.resolution / 2)
        if study is None or study.setup != rig.file.setup(basis.channel) or study.noise > most:
            found.append(
                f"the noise of {basis.channel} is unproven, because no part is read again to check it; "
                f"measure it with `gaugeline study noise`, and correct noise if it differs"
            )
    return found
