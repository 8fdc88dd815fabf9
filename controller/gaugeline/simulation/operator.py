"""A simulated operator, who measures what is asked."""

from collections.abc import Callable

from gaugeline.bench.operator import Operator, Question
from gaugeline.stationfile.model import StationFile
from gaugeline_sim.plant import Plant


class SimulatedOperator(Operator):
    """Presses the data button, or types what the display shows, as soon as a question comes."""

    def __init__(self, file: StationFile, plant: Plant, press: Callable[[str], None]) -> None:
        self._file = file
        self._plant = plant
        self._press = press

    def show(self, question: Question | None) -> None:
        if question and question.button:
            self._press(question.channel)

    def typed(self, question: Question) -> str | None:
        if question.button:
            return None
        if question.answer in ("done", "review"):
            return ""
        keys = self._file.channels[question.channel]
        shown = (self._plant.indication(question.channel) - keys.offset) / keys.scale
        if question.answer == "text":
            return self._file.texts.get(question.channel, "") if shown else "NO"
        return f"{shown:.12g}"
