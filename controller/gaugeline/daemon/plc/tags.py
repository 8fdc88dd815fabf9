"""The registers through which a PLC sets the station's tags."""

from collections.abc import Sequence
from concurrent.futures import Future

from gaugeline.daemon.plc.registers import MOST_TAGS, STATION, TAGS, TEXT_WORDS, is_plain_text, text_in, words_of
from gaugeline.daemon.worker import Worker
from gaugeline.records.tags import check_tags


class TagRegisters:
    """Registers 20 to 99, which hold the first five of the station's tags."""

    def __init__(self, worker: Worker) -> None:
        self._worker = worker
        self._words = [0] * (STATION - TAGS)
        self._tags_shown: dict[str, str] = {}
        self._change: Future[dict[str, str]] | None = None

    @property
    def words(self) -> list[int]:
        """They are as the PLC wrote them, except for a tag that has since been set in another way."""
        tags = self._worker.snapshot.tags
        if tags != self._tags_shown and not self._is_changing():
            for place, text in enumerate(list(tags.values())[:MOST_TAGS]):
                if words_of(text_in(self._words[_words_at(place)])) != words_of(text):
                    self._words[_words_at(place)] = words_of(text)
            self._tags_shown = tags
        return self._words

    @property
    def end(self) -> int:
        """The first register after those of the station's tags."""
        return TAGS + TEXT_WORDS * min(len(self._worker.snapshot.tags), MOST_TAGS)

    def write(self, offset: int, values: Sequence[int]) -> None:
        """The change is queued before any later request. Raises ValueError or Busy, and then nothing has changed."""
        words = list(self.words)
        words[offset : offset + len(values)] = values
        in_force = self._worker.snapshot.tags
        names = list(in_force)
        touched = range(offset // TEXT_WORDS, (offset + len(values) - 1) // TEXT_WORDS + 1)
        texts = {names[place]: text_in(words[_words_at(place)]) for place in touched}
        if not all(map(is_plain_text, texts.values())):
            raise ValueError("a tag is not printable ASCII")
        tags = check_tags(texts)
        # A PLC may write the same tags in every cycle, and that must not fill the worker's queue.
        is_known = self._is_changing() or tags.items() <= in_force.items()
        if words != self.words or not is_known:
            self._change = self._worker.keep_tags(tags)
            self._words = words

    def _is_changing(self) -> bool:
        return self._change is not None and not self._change.done()


def _words_at(place: int) -> slice:
    return slice(place * TEXT_WORDS, (place + 1) * TEXT_WORDS)
