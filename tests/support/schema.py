"""Checks a station file against its JSON Schema, with a validator that is not ours."""

import json
import tomllib
from functools import cache

from jsonschema import Draft7Validator

from gaugeline.stationfile.schema import station_schema


@cache
def _validator():
    return Draft7Validator(json.loads(json.dumps(station_schema())), format_checker=Draft7Validator.FORMAT_CHECKER)


def as_an_editor_reads(text):
    """JSON has no dates, so an editor hands them to the validator as text."""
    return json.loads(json.dumps(tomllib.loads(text), default=str))


def schema_errors(tables):
    return [f"{error.json_path}: {error.message}" for error in _validator().iter_errors(tables)]
