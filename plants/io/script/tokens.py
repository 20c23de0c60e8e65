"""From MATLAB text to statements, each a list of tokens.

Within brackets, the spaces and line breaks that separate entries become commas and semicolons.
"""

import re
from collections.abc import Container, Iterator
from itertools import islice, pairwise
from typing import Any, NamedTuple

import numpy as np

from plants.errors import InputError
from plants.io.limits import (
    MAX_DIMENSION,
    MAX_LINES,
    MAX_SCRIPT_TOKENS,
    MAX_SCRIPT_VECTOR,
    check_nesting,
    too_tall,
)
from plants.io.script.arithmetic import check_result
from plants.io.text import pieces
from plants.io.variables import Unreadable, attempt

OPENERS = {"if", "for", "parfor", "while", "switch", "try", "do", "unwind_protect", "function", "arguments"}
CLOSERS = {"end", "until", "end_try_catch", "end_unwind_protect"} | {f"end{word}" for word in OPENERS}
KEYWORDS = OPENERS | CLOSERS | {"else", "elseif", "case", "otherwise", "catch", "return"}

_TOKEN = re.compile(
    r"(?P<block>(?<![^\n])[ \t]*+[%#]\{[ \t]*+$)"
    r"|(?P<space>[^\S\n]++|\.\.\..*\n?|[%#].*)"
    r"|(?P<number>(?:[0-9]++(?:\.(?![*/\\^']|\.\.)[0-9]*+)?|\.[0-9]++)(?:[eEdD][-+]?[0-9]++)?+[ij]?+(?!\w))"
    r"|(?P<name>[A-Za-z_]\w*+)"
    r"|(?P<newline>\n(?:[ \t]*+\n)*+)"
    r"|(?P<mark>[=~!<>]=|\.?[-+*/\\^|&]=|\.[*/\\^']|\w++|.)",
    re.MULTILINE,
)
_TEXT = {"'": re.compile(r"'((?:[^'\n]++|'')*+)'"), '"': re.compile(r'"((?:[^"\n]++|"")*+)"')}
_ESCAPED_TEXT = re.compile(r'"((?:[^"\\\n]++|\\.|"")*+)"')  # as Octave reads it
_BLOCK_MARK = re.compile(r"^[ \t]*+[%#]([{}])[ \t]*+$", re.MULTILINE)
_COMMAND = re.compile(r"""[ \t]++((?:[\w'"*]|-[A-Za-z])(?:[^\n;,%#'"]++|'[^'\n]*+'|"[^"\n]*+"|['"])*+)""")
_ASSIGNED = re.compile(r"[ \t]*=(?!=)")
_PLAIN = re.compile(r"[-+.0-9eE \t,]*+")
_WIDE_ROW = re.compile(r"\s*+[-+]?[.0-9][-+.0-9eE]*+[ \t,]++[-+]?[.0-9]")  # starts with two numbers
_NOT_PLAIN = ("...", *"%#'\"({")
_CONTINUED = re.compile(r"\.\.\..*\n")
_PAIRS = {"(": ")", "[": "]", "{": "}"}
_CLOSING = set(_PAIRS.values())


class Token(NamedTuple):
    """A piece of a script.

    `kind` is number, name, keyword, text, row (of plain numbers), words (of a command) or a mark.
    """

    kind: str
    value: Any
    line: int


def split_statements(text: str) -> list[list[Token]]:
    return _Scanner(text).run()


def closing(tokens: list[Token], start: int) -> int:
    """The position of the bracket that closes the one at `start`."""
    depth = 0
    for position in range(start, len(tokens)):
        depth += (tokens[position].kind in _PAIRS) - (tokens[position].kind in _CLOSING)
        if not depth:
            break
    return position


def split_arguments(tokens: list[Token], start: int) -> list[list[Token]]:
    """The tokens of each argument within the bracket at `start`."""
    arguments: list[list[Token]] = [[]]
    position, end = start + 1, closing(tokens, start)
    while position < end:
        last = closing(tokens, position)
        if tokens[position].kind == ",":
            arguments.append([])
        else:
            arguments[-1] += tokens[position : last + 1]
        position = last + 1
    return arguments


def calls(tokens: list[Token], functions: Container[str]) -> Iterator[tuple[str, list[list[Token]]]]:
    """Each call of one of the `functions`, with its arguments."""
    for position, (token, following) in enumerate(pairwise(tokens), 1):
        if token.kind == "name" and following.kind == "(" and token.value in functions:
            yield token.value, split_arguments(tokens, position)


def names_in(tokens: list[Token]) -> set[str]:
    """The variables and functions that are named; not the fields."""
    kinds = ["", *(token.kind for token in tokens)]
    return {t.value for t, before in zip(tokens, kinds, strict=False) if t.kind == "name" and before != "."}


def spelled(tokens: list[Token]) -> str:
    """The names and the kinds of the other tokens, each between spaces, to search for a pattern."""
    return f" {' '.join(token.value if token.kind == 'name' else token.kind for token in tokens)} "


def lone_name(tokens: list[Token]) -> str:
    return tokens[0].value if len(tokens) == 1 and tokens[0].kind == "name" else ""


class _Scanner:
    def __init__(self, text: str) -> None:
        self.text, self.position, self.line = text, 0, 1
        self.statements: list[list[Token]] = []
        self.tokens: list[Token] = []
        self.brackets: list[Token] = []
        self.rows = 0  # of plain numbers, since the last bracket opened
        self.spaced = False

    def run(self) -> list[list[Token]]:
        for _ in range(MAX_SCRIPT_TOKENS):
            match = _TOKEN.match(self.text, self.position)
            if match is None:
                break
            self.position = match.end()
            self._take(match.lastgroup or "", match[0])
        else:
            raise InputError(
                f"It is longer than the limit of {MAX_SCRIPT_TOKENS:,} words and signs, apart from rows of "
                "plain numbers. Run it, and save the plant as .mat."
            )
        if self.brackets:
            raise InputError(f"line {self.brackets[0].line}: The {self.brackets[0].kind} is never closed.")
        self._end_statement()
        return self.statements

    def _take(self, kind: str, word: str) -> None:
        if kind in ("space", "block", "newline"):
            self._blank(kind, word)
            return
        in_list = bool(self.brackets) and self.brackets[-1].kind != "("
        after_value = bool(self.tokens) and self._ends_value(self.tokens[-1])
        if in_list and after_value and self.spaced and self._starts_value(kind, word):
            self._add(",")
            after_value = False
        self.spaced = False
        if kind == "number":
            number = float(word.rstrip("ij").lower().replace("d", "e"))
            self._add(kind, number * 1j if word[-1] in "ij" else number)
        elif kind == "name":
            self._name(word)
        elif word == '"' or (word == "'" and not after_value):
            self._text(word)
        else:
            self._mark(word)

    def _blank(self, kind: str, word: str) -> None:
        self.spaced = True
        if kind == "block":
            word = self._block_comment()
        elif kind == "newline" and not self.brackets:
            self._end_statement()
        elif kind == "newline" and self.brackets[-1].kind != "(":
            self._add(";")
        self.line += word.count("\n")
        if word.endswith("\n") and self.tokens:
            self._plain_row()

    def _block_comment(self) -> str:
        start, depth = self.position, 1
        self.position = len(self.text)
        for mark in _BLOCK_MARK.finditer(self.text, start):
            depth += 1 if mark[1] == "{" else -1
            if not depth:
                self.position = mark.end()
                break
        return self.text[start : self.position]

    def _name(self, word: str) -> None:
        is_field = bool(self.tokens) and self.tokens[-1].kind == "."
        # In MATLAB, Octave's `do` and `until` are free names.
        is_variable = is_field or _ASSIGNED.match(self.text, self.position) or (word == "do" and self.tokens)
        if word in KEYWORDS and not self.brackets and not is_variable:
            self._end_statement()
            self._add("keyword", word)
            if word in CLOSERS - {"until"} or word in ("else", "try", "otherwise", "do"):
                self._end_statement()
            return
        self._add("name", word)
        command = _COMMAND.match(self.text, self.position) if len(self.tokens) == 1 else None
        if command:  # such as `clear all`
            self._add("words", command[1].split())
            self.position = command.end()

    def _text(self, quote: str) -> None:
        match = _TEXT[quote].match(self.text, self.position - 1)
        if match and quote == '"' and match[1].endswith("\\"):
            match = _ESCAPED_TEXT.match(self.text, self.position - 1) or match
        if not match:
            raise InputError(f"line {self.line}: The quote {quote} is never closed.")
        self._add("text", match[1])
        self.position = match.end()

    def _mark(self, word: str) -> None:
        if word in (",", ";") and not self.brackets:
            self._end_statement()
            return
        self._add(word)
        if word in _PAIRS:
            self.brackets.append(self.tokens[-1])
            self.rows = 0
            check_nesting(len(self.brackets))
            if word == "[":
                self._skip_if_too_tall()
        elif word in _CLOSING:
            if not self.brackets:
                raise InputError(f"line {self.line}: The {word} closes nothing.")
            if _PAIRS[(opener := self.brackets.pop()).kind] != word:
                raise InputError(
                    f"line {self.line}: The {opener.kind} of line {opener.line} is closed by {word}."
                )
        self._plain_row()

    def _skip_if_too_tall(self) -> None:
        """Skip a matrix that has too many rows. Counting them takes far less time than reading them."""
        following = self.text.find("[", self.position)  # Searching no further keeps the scan linear.
        end = self.text.find("]", self.position, following if following >= 0 else None)
        body = self.text[self.position : max(end, 0)]
        if any(mark in body for mark in _NOT_PLAIN):
            return
        rows = (row for line in pieces(body, "\n") for row in pieces(line, ";"))
        if sum(bool(_WIDE_ROW.match(row)) for row in islice(rows, MAX_LINES)) > MAX_DIMENSION:
            self._add("row", Unreadable(too_tall().message))
            self.position, self.line = end, self.line + body.count("\n")

    def _plain_row(self) -> None:
        """Take a whole row at once if it holds nothing but numbers, as nearly all do."""
        if not self.brackets or self.brackets[-1].kind != "[" or self.tokens[-1].kind not in ("[", ";"):
            return
        parts, end = [], self.position
        while run := _PLAIN.match(self.text, end):
            part, continued, _ = run[0].partition("...")
            parts.append(part)
            end += len(part)
            if not (continued and (rest := _CONTINUED.match(self.text, end))):
                break
            end = rest.end()
        row = " ".join(parts)
        if self.text[end : end + 1] not in (";", "\n", "]", "%", "#") or (
            len(parts) > 1 and not part.strip()
        ):
            return
        if "," in row and ",," in "," + row.replace(" ", "").replace("\t", ""):
            return
        words = row.replace(",", " ").split(maxsplit=MAX_SCRIPT_VECTOR)
        if not words:
            return
        try:
            value = attempt(check_result, (self.rows + 1, len(words))) or np.array([words], dtype=float)
        except ValueError:  # arithmetic, such as 1 - 2
            return
        self._add("row", value)
        self.rows, self.position, self.spaced = self.rows + 1, end, False
        self.line += len(parts) - 1

    def _starts_value(self, kind: str, word: str) -> bool:
        if word in ("+", "-"):  # [1 -2] has two entries, and [1 - 2] one.
            following = self.text[self.position : self.position + 3]
            return not following[:1].isspace() and following != "..."
        return kind in ("number", "name") or word in ("(", "[", "{", "'", '"', "@", "~", "!")

    @staticmethod
    def _ends_value(token: Token) -> bool:
        return token.kind in ("number", "name", "text", "row", ")", "]", "}", "'", ".'")

    def _add(self, kind: str, value: Any = None) -> None:
        self.tokens.append(Token(kind, kind if value is None else value, self.line))

    def _end_statement(self) -> None:
        if self.tokens:
            self.statements.append(self.tokens)
            self.tokens = []
