"""JSON files, and the format number of those that we write."""

import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from plants.errors import InputError
from plants.io.documents.brackets import check_brackets
from plants.io.limits import MAX_NESTING, check_nesting
from plants.io.reporting import PathName, prefixed, quoted, reading
from plants.io.text import plain, read_text
from plants.io.variables import UNNAMED, Variables

RESULT_FORMAT = 1
NEWEST_FORMAT = 3  # of result.json: 2 added loops and diagrams, and 3 findings

_STRING = r'"(?:[^"\\\n]|\\.)*+"?'
_COMMENT = re.compile(rf"({_STRING})|//[^\n]*|/\*(?s:.*?)(?:\*/|\Z)")
_TRAILING_COMMA = re.compile(rf"({_STRING})|(?<![\[{{,]),(?=\s*+[\]}}])")


def read_json(path: PathName) -> Any:
    """The document in a JSON file, in any encoding and within the limits."""
    with reading(path) as file:
        return _document(read_text(file))


def check_format(document: Any, path: PathName) -> None:
    """Refuse a document whose format number is missing, malformed or newer than this release's."""
    with prefixed(Path(path).name):
        check_format_number(document)


def check_format_number(document: Any) -> None:
    if not isinstance(document, Mapping) or "format" not in document:
        raise InputError('It has no "format" number, so it is not a result of ctrldesign.')
    number = document["format"]
    if type(number) is not int or number < 1:
        raise InputError(f'Its "format" is {quoted(number)}, but must be a whole number from 1 up.')
    if number > NEWEST_FORMAT:
        raise InputError(
            f"It is in format {quoted(number)}, from a newer ctrldesign; this release reads up to format "
            f"{NEWEST_FORMAT}. Upgrade ctrldesign."
        )


def parse(text: str) -> Variables:
    document = _document(text)
    return document if isinstance(document, dict) else {UNNAMED: document}


def _document(text: str) -> Any:
    check_brackets(text, skip=_COMMENT, spare_entries=2_000_000)
    try:
        try:
            return json.loads(text, object_pairs_hook=_object)
        except json.JSONDecodeError:
            return json.loads(_strict(text), object_pairs_hook=_object)
    except json.JSONDecodeError as error:
        cause = error.msg.removesuffix(" at")
        raise InputError(
            f"line {error.lineno}, column {error.colno}: It is not valid JSON ({cause})."
        ) from None
    except RecursionError:
        check_nesting(MAX_NESTING + 1)
    except InputError:
        raise
    except ValueError:
        raise InputError("It holds an integer with thousands of digits.") from None


def _strict(text: str) -> str:
    """Hand-edited JSON without its comments and trailing commas, on the same lines."""
    text = _COMMENT.sub(lambda match: match[1] or " " + "\n" * match[0].count("\n"), plain(text))
    return _TRAILING_COMMA.sub(lambda match: match[1] or " ", text)


def _object(pairs: list[tuple[str, Any]]) -> Variables:
    fields: Variables = {}
    for key, value in pairs:
        if fields.setdefault(key, value) is not value and fields[key] != value:
            raise InputError(f"{quoted(key)} is given twice, with different values. Keep one of them.")
    return fields
