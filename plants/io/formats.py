"""Which reader reads which file.

A new format is a module with a `read(path)`, or a `parse(text)`, and a line here. What a file starts with
counts for more than its suffix: Octave saves text as .mat, for one.
"""

import re
from importlib import import_module
from pathlib import Path
from types import ModuleType

from plants.errors import InputError
from plants.io.tables.blocks import Block, text_blocks
from plants.io.text import read_text
from plants.io.variables import Variables, attempt

_MAT_VERSIONS = {
    b"\0\1IM": "matlab.mat",
    b"\1\0MI": "matlab.mat",
    b"\0\2IM": "matlab.mat_hdf5",
    b"\2\0MI": "matlab.mat_hdf5",
}
_BINARY_SUFFIXES = {
    ".npz": "arrays.npz",
    ".npy": "arrays.npy",
    ".xlsx": "tables.xlsx",
    ".xlsm": "tables.xlsx",
}
TEXT_SUFFIXES = {
    ".json": "documents.json_file",
    ".toml": "documents.toml_file",
    ".m": "script",
    ".mtx": "arrays.matrix_market",
}
TEXT_SUFFIXES |= dict.fromkeys((".csv", ".tsv", ".txt", ".dat"), "tables.delimited")
_TEXT_SIGNATURES = {
    "arrays.matrix_market": re.compile(r"\A\s*%+MatrixMarket", re.IGNORECASE),
    "matlab.octave_text": re.compile(r"^[#%] name: .*\s+[#%] type: ", re.MULTILINE),
    "documents.json_file": re.compile(r'\A\s*(?:\{\s*"|\[\s*\[.*\],)'),
    "script": re.compile(
        r"^[ \t]*+(?:[A-Za-z][\w.]*+[ \t]*=[ \t.\n]*+"
        r"(?:\[|(?:zeros|eye)\(|[-.\d]++;\s*+\w++ ?=)|\[(?![-1]\]|1/[a-z(])[-+.\d\s])",
        re.MULTILINE,
    ),
}
_REFUSED = {
    b"Octave-1-": "It is in Octave's binary format. Save it with save -v7 or save -text.",
    b"\x89HDF": "It is HDF5, but not a .mat file of MATLAB. Save it with save -v7.",
    b"\x1f\x8b": "It is packed with gzip. Unpack it first.",
    b"\xd0\xcf\x11\xe0": "It is an old or password-protected Excel file. Save it as .xlsx, with no password.",
}


def read_file(path: Path) -> Variables:
    suffix = path.suffix.lower()
    with path.open("rb") as stream:
        start = stream.read(128)
    for signature, message in _REFUSED.items():
        if start.startswith(signature):
            raise InputError(message)
    name = _MAT_VERSIONS.get(start[124:])
    # Version 4 has no signature, but starts with small integers, which no text does in any encoding.
    if suffix == ".mat" and start[13:15] == b"\0\0":
        name = name or "matlab.mat"
    if name := name or _BINARY_SUFFIXES.get(suffix):
        return _reader(name).read(path)
    try:
        text = read_text(path)
    except InputError:
        if suffix in TEXT_SUFFIXES or not start:
            raise
        text = ""
    return parse_text(text, suffix)


def read_blocks(path: Path) -> list[list[Block]]:
    """The long tables of a text file or of a workbook's sheets, each in its blocks. Other formats have none."""
    suffix = path.suffix.lower()
    if _BINARY_SUFFIXES.get(suffix) == "tables.xlsx":
        return list(filter(None, _reader("tables.xlsx").read_blocks(path)))
    if (
        suffix in (".mat", *_BINARY_SUFFIXES)
        or TEXT_SUFFIXES.get(suffix, "tables.delimited") != "tables.delimited"
    ):
        return []
    text = attempt(read_text, path)
    if not isinstance(text, str) or _text_format(text, suffix) in (
        "arrays.matrix_market",
        "matlab.octave_text",
    ):
        return []
    return list(filter(None, [text_blocks(text)]))


def parse_text(text: str, suffix: str) -> Variables:
    name = _text_format(text, suffix)
    if name is None:
        known = ", ".join(sorted({".mat", *_BINARY_SUFFIXES, *TEXT_SUFFIXES}))
        raise InputError(
            "It is damaged, or not a .mat file. Save it again."
            if suffix == ".mat"
            else f"Its format is not known. Use one of {known}, or a folder."
        )
    return _reader(name).parse(text, suffix) if name == "tables.delimited" else _reader(name).parse(text)


def is_table(text: str, suffix: str) -> bool:
    return _text_format(text, suffix) == "tables.delimited"


def _text_format(text: str, suffix: str) -> str | None:
    by_suffix, start = TEXT_SUFFIXES.get(suffix), text[:20_000]
    if suffix in (".json", ".toml"):
        return by_suffix
    for name, signature in _TEXT_SIGNATURES.items():
        if signature.search(start) and not (suffix == ".m" and name == "documents.json_file"):
            return name
    return by_suffix or (
        "tables.delimited" if re.match(r"\s*[-+.]?\d", start) else None
    )  # as from save -ascii


def _reader(name: str) -> ModuleType:
    """A format's module. It is imported on first use, since some formats' libraries are slow to load."""
    return import_module(f"plants.io.{name}")
