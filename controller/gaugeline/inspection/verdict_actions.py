"""The actions that follow a recorded verdict."""

from gaugeline.calibration.rig import Rig
from gaugeline.records.alarms import AlarmKind
from gaugeline.records.fault import Fault
from gaugeline.records.verdict import Verdict


def run_verdict_actions(rig: Rig, verdict: Verdict) -> None:
    if verdict.recipe is None:
        return
    keys, station = rig.file.recipes[verdict.recipe], verdict.station
    try:
        # The chute is set before the part is let go.
        if actions := [*keys.on_class.get(verdict.grade or "", ()), *getattr(keys, f"on_{verdict.verdict}")]:
            rig.pool.run(actions, rig.file.default_instrument(list(keys.channels.values())))
    except Fault as fault:
        if not rig.alarms.message(AlarmKind.ACTION, station):
            message = (
                f"on_{verdict.verdict} failed, so a part may have gone the wrong way: {fault}. Then clear the alarm"
            )
            rig.alarms.raise_alarm(AlarmKind.ACTION, station, message)
