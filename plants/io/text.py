"""From bytes to text and from text to numbers, however they were saved or typed."""

import codecs
import re
from collections.abc import Iterator
from pathlib import Path

from plants.errors import InputError
from plants.io.limits import MAX_TEXT_BYTES, check_file_size, most_bytes

# UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_MINUS_SIGNS = "\u2212\u2010\u2011\u2012\u2013\ufe63\uff0d"
_SPACES = "\u00a0\u2007\u2009\u202f\u3000"
_INVISIBLE = "\ufeff\u200b\u200e\u200f"
_CODE_FENCE = re.compile(r"```\w*(?=\n)")
_VARIABLE = re.compile(r"(?<![A-Za-z_])[sz](?![A-Za-z_0-9.])|^\s*(?:tf|zpk|ss)\(")
_FORTRAN_EXPONENT = re.compile(r"(?<=[\d.])[dD](?=[-+]?\d)")


def read_text(path: Path) -> str:
    """The file's text, with "\\n" for every line ending."""
    check_file_size(path, most_bytes(MAX_TEXT_BYTES))
    text = _decode(path.read_bytes()).lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        raise InputError("It is not a text file.")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if fence := _CODE_FENCE.match(text):  # copied from a chat or a README; the line numbers are kept
        text = text[fence.end() :].rstrip().removesuffix("```")
    if not text or text.isspace():
        raise InputError("The file is empty.")
    return text


def plain(text: str) -> str:
    """`text` with the minus signs and spaces of word processors replaced by those of ASCII."""
    if not text.isascii():
        for letters, replacement in ((_MINUS_SIGNS, "-"), (_SPACES, " "), ("\uff0e", "."), (_INVISIBLE, "")):
            for letter in letters:
                text = text.replace(letter, replacement)
    return text


def to_number(text: str) -> float | None:
    """The number that `text` spells with a decimal point, if it spells one."""
    if "_" in text:  # which float() would skip
        return None
    try:
        return float(_FORTRAN_EXPONENT.sub("e", plain(text)))
    except ValueError:
        return None


def is_formula(text: str) -> bool:
    """Whether a text reads as a transfer function, rather than as a path such as models/s/plant(2)."""
    has_words = bool(set(re.findall(r"[A-Za-z_]{2,}", text)) - {"exp", "pi"})
    has_signs = bool(re.search(r"[(^*+]", text)) or ("/" in text and not has_words)
    is_fraction = bool(re.match(r"\s*[-+]?[\d.]+\s*/\s*\(", text))  # also if its s is mistyped
    return (
        has_signs and (is_fraction or bool(_VARIABLE.search(text))) and not re.search(r"\.[A-Za-z]\w*$", text)
    )


def pieces(text: str, separator: str) -> Iterator[str]:
    """`text.split(separator)` without holding all the pieces at once."""
    start = 0
    while (end := text.find(separator, start)) >= 0:
        yield text[start:end]
        start = end + len(separator)
    yield text[start:]


def _decode(data: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    start = data[:400]
    if encoding is None and start.count(0) > len(start) // 4:
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    try:
        return data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding:
            raise InputError(f"It is not a text file, or is damaged {encoding.upper()}.") from None
    # Code pages agree on digits and punctuation, so a wrong guess can only garble comments and labels.
    return data.decode("cp1252", errors="replace")
