"""Replies that hold many numbers, as a list in text or as an IEEE 488.2 binary block. No I/O."""

import math
import re
import struct
from collections.abc import Callable

from gaugeline_drivers.abilities import Burst
from gaugeline_drivers.binary import STRUCT_CODES, float32_spellings, refuse_subnormal, reorder
from gaugeline_drivers.faults import Cause, InstrumentFault, show
from gaugeline_drivers.text.decimal_mark import split_fields
from gaugeline_drivers.text.fields import without_header
from gaugeline_drivers.text.keys import TextKeys, TextSource
from gaugeline_drivers.text.patterns import compiled, finds
from gaugeline_drivers.text.replies import dissect, in_channel_unit, is_binary_block, not_a_reading, refuse_code

BYTES_PER_SAMPLE = 128
"""The most that one sample may take in a reply, with its time stamp and status."""

_LONGEST_SIMPLE_SAMPLE = 64
_PLAIN_NUMBER = re.compile(r"[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?", re.ASCII)


def parse_burst(frame: str, keys: TextKeys, source: TextSource, burst: Burst) -> list[float]:
    """Exactly `burst.samples` readings, in the source's unit. For a binary block, `frame` is its data alone."""
    if burst.type is None:
        return _parse_list(frame, keys, source, burst)
    numbers = _unpack(frame.encode("latin-1"), burst.type, burst.order)
    width = _values_per_sample(len(numbers), burst.samples, keys, source)
    readings = []
    for start in range(0, len(numbers), width):
        try:
            readings.append(_binary_reading(numbers[start : start + width], burst.type, keys, source))
        except InstrumentFault as fault:
            shown = f"{numbers[start + source.field_index(keys)]:g}"
            raise _in_sample(fault, shown, len(readings), burst.samples) from None
    return readings


def parse_block(frame: str, keys: TextKeys, source: TextSource) -> float:
    """The one reading in the data of a binary block."""
    return parse_burst(frame, keys, source, Burst("", 1, source.type, source.order))[0]


def _in_sample(fault: InstrumentFault, shown: str, index: int, samples: int) -> InstrumentFault:
    place = f" as sample {index + 1} of {samples}" if samples > 1 else ""
    return InstrumentFault(fault.cause, f"got {shown}{place}: {fault}")


def _values_per_sample(values: int, samples: int, keys: TextKeys, source: TextSource) -> int:
    """One, unless `field` or `status` says that each sample has several, such as a reading and its time."""
    status = source.status or keys.status
    status_field = status.field if status else None
    if source.field is None and status_field is None:
        if values != samples:
            raise InstrumentFault(
                Cause.GARBLED,
                f"got {values} values in place of {samples}; check the instrument's sample count and format. "
                "If it sends several values for each sample, give the channel a field",
            )
        return 1
    needed = max(source.field_index(keys), status_field or 0) + 1
    if values % samples or values // samples < needed:
        raise InstrumentFault(
            Cause.GARBLED,
            f"got {values} values, which do not make {samples} samples of {needed} or more values each; "
            "check the instrument's sample count and format, and the channel's field",
        )
    return values // samples


def _unpack(data: bytes, type: str, order: str) -> tuple[float, ...]:
    code = STRUCT_CODES[type]
    size = struct.calcsize(f">{code}")
    if len(data) % size:
        raise InstrumentFault(
            Cause.GARBLED, f"got a block of {len(data)} bytes, but a {type} has {size} bytes; check type"
        )
    if order != "ABCD":
        data = b"".join(reorder(data[start : start + size], order) for start in range(0, len(data), size))
    return struct.unpack(f">{len(data) // size}{code}", data)


def _binary_reading(values: tuple[float, ...], type: str, keys: TextKeys, source: TextSource) -> float:
    number = float(values[source.field_index(keys)])
    if not math.isfinite(number):
        raise InstrumentFault(Cause.OVERLOAD, "that means overload or no reading; check part, range and order")
    refuse_code(number, keys, source)
    if type == "float32" and (source.invalid or abs(number) > 1e6):
        # A code such as 9.9E37 may be a little smaller as a float32.
        for spelling in float32_spellings(number):
            refuse_code(spelling, keys, source)
    refuse_subnormal(number, type)
    unit = ""
    status = source.status or keys.status
    if status:
        if status.field is None or status.is_word or not float(values[status.field]).is_integer():
            raise InstrumentFault(Cause.GARBLED, "the block holds no status that is a whole number; check status")
        number, unit = status.apply(int(values[status.field]), number, source.field)
    return in_channel_unit(number, unit, keys, source)


def _parse_list(frame: str, keys: TextKeys, source: TextSource, burst: Burst) -> list[float]:
    if is_binary_block(frame.encode("latin-1")) or frame.strip() == burst.query:
        raise not_a_reading(frame, keys, burst.query).about(frame)
    if finds(keys.error, frame):
        raise InstrumentFault(Cause.INSTRUMENT, "the instrument reports an error; see its manual").about(frame)
    separator = keys.separator or (";" if keys.decimal == "," else ",")
    try:
        body = without_header(frame, keys, burst.query).strip(" ").removesuffix(separator)
    except InstrumentFault as fault:
        raise fault.about(frame) from None
    values = split_fields(body, separator, keys.decimal)
    width = _values_per_sample(len(values), burst.samples, keys, source)
    match_simple = _matcher_for_simple_samples(body, keys, source) if width == 1 else None
    readings = []
    for start in range(0, len(values), width):
        sample = separator.join(values[start : start + width])
        try:
            match = match_simple(sample) if match_simple and len(sample) <= _LONGEST_SIMPLE_SAMPLE else None
            if match and _PLAIN_NUMBER.fullmatch(match["value"] or ""):
                number = float(match["value"])
                unit = match.groupdict("").get("unit", "").strip()
                refuse_code(number, keys, source)
            else:
                number, unit = dissect(keys.prefix + sample, keys, source, "")
            readings.append(in_channel_unit(number, unit, keys, source))
        except InstrumentFault as fault:
            raise _in_sample(fault, show(sample), len(readings), burst.samples) from None
    return readings


def _matcher_for_simple_samples(
    body: str, keys: TextKeys, source: TextSource
) -> Callable[[str], re.Match[str] | None] | None:
    """The pattern's match function, if a sample can only be a number and a unit.

    Checking each sample as a whole reply takes four times as long, which would undo much of what a burst saves.
    """
    has_flags = source.status or keys.status or keys.unsettled or keys.overload or keys.error
    may_have_decimal_commas = keys.decimal == "," or (keys.separator not in ("", ",") and "," in body)
    if has_flags or may_have_decimal_commas or keys.units or not body.isprintable():
        return None
    pattern = compiled(source.pattern or keys.pattern)
    return pattern.fullmatch if pattern.groupindex.keys() <= {"value", "unit"} else None
