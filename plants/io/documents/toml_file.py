"""TOML files."""

import re
import tomllib

from plants.errors import InputError
from plants.io.documents.brackets import check_brackets
from plants.io.limits import MAX_NESTING, check_nesting, check_variables
from plants.io.reporting import PathName, reading
from plants.io.text import plain, read_text
from plants.io.variables import Variables

_STRING_OR_COMMENT = re.compile(
    r'"""(?s:.*?)(?:"""|\Z)|' r"'''(?s:.*?)(?:'''|\Z)|" r'"(?:[^"\\\n]|\\.)*+"?|' r"'[^'\n]*'?|#.*"
)
# tomllib needs quadratic time and memory for a key such as a.a.a...
_KEY = r"""[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+"""
_DEEP_KEY = re.compile(rf"\.(?:{_KEY}\.){{{MAX_NESTING}}}")


def read_toml(path: PathName) -> Variables:
    """The document in a TOML file, in any encoding and within the limits."""
    with reading(path) as file:
        return parse(read_text(file))


def parse(text: str) -> Variables:
    check_variables(text.count("="))
    check_brackets(text, skip=_STRING_OR_COMMENT, spare_entries=200_000)
    if _DEEP_KEY.search(text):
        check_nesting(MAX_NESTING + 1)
    try:
        try:
            return tomllib.loads(text)
        except tomllib.TOMLDecodeError:  # Only then, since a file name in a string may hold a real dash.
            return tomllib.loads(plain(text))
    except (ValueError, RecursionError) as error:
        raise InputError(f"It is not valid TOML: {str(error)[:200]}.") from None
