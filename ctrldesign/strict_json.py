"""JSON that every parser accepts: infinity is "inf" or "-inf", and NaN is null."""

import json
import math
import reprlib
from collections.abc import Mapping
from typing import Any

INFINITIES = ("inf", "-inf")


def dumps(document: Any) -> str:
    """The document at full precision, with a line for each key and for each row of a matrix."""
    return _layout(_strict(document), "") + "\n"


def to_float(value: Any) -> float:
    """A number as `dumps` wrote it."""
    if type(value) not in (int, float) and value not in (None, *INFINITIES):
        raise ValueError(f"{reprlib.repr(value)} is not a number")
    return math.nan if value is None else float(value)


def with_infinities(value: object) -> object:
    """A value that `dumps` wrote, with each "inf" and "-inf" in it or in its lists as a number again."""
    if isinstance(value, list):
        return [with_infinities(entry) for entry in value]
    return float(value) if isinstance(value, str) and value in INFINITIES else value


def _strict(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _strict(entry) for key, entry in value.items()}
    if isinstance(value, list) and set(map(type, value)) == {float} and math.isfinite(sum(value)):
        return value  # a row of a matrix, of which there may be thousands
    if isinstance(value, list | tuple):
        return [_strict(entry) for entry in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value


def _layout(value: Any, indent: str) -> str:
    inner = indent + "  "
    if isinstance(value, dict) and value:
        lines = (f"{inner}{json.dumps(key)}: {_layout(entry, inner)}" for key, entry in value.items())
        return "{\n" + ",\n".join(lines) + f"\n{indent}}}"
    if isinstance(value, list) and value and isinstance(value[0], dict | list):
        return "[\n" + ",\n".join(inner + _layout(entry, inner) for entry in value) + f"\n{indent}]"
    return json.dumps(value, allow_nan=False)
