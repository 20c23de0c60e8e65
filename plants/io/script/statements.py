"""Following a script's assignments. A variable that might have another value when run is `Unreadable`."""

import re
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np

from plants.errors import InputError
from plants.io.limits import check_nesting, check_variables
from plants.io.reporting import option
from plants.io.script.arithmetic import Arithmetic, numeric
from plants.io.script.expressions import Expression
from plants.io.script.systems import System, field_name, with_fields
from plants.io.script.tokens import CLOSERS, OPENERS, Token, split_statements
from plants.io.text import plain
from plants.io.variables import UNNAMED, Located, Unreadable, Variables, Workspace, bare

_RUN_FIRST = "Run the file, and save the plant as .mat."
_SET_ANYTHING = {"load", "run", "source", "eval", "evalc", "evalin", "assignin", "uiopen", "uiload"}
# Any other name that stands alone may be a script, which shares the variables.
_HARMLESS = re.compile(
    "ans|axis|beep|box|break|cl[acf]|close|colorbar|continue|diary|drawnow|echo|figure|format|[nsz]?grid|hold"
    "|home|legend|more|nexttile|pause|shg|tic|toc|unwind_protect_cleanup|whos?"
)
_DISCRETIZERS = {"c2d", "c2dm", "lqrd", "expm"}


def parse(text: str) -> Variables:
    statements = split_statements(
        plain(text).replace("\u2019", "'").replace("\u2018", "'").replace("\u2026", "...")
    )
    is_function = bool(statements) and statements[0][0][:2] == ("keyword", "function")
    script = _Script(is_function)
    with np.errstate(all="ignore"):
        for tokens in statements[is_function:]:
            if not script.follow(tokens):
                break
    script.doubt_sample_time()
    return script.variables


class _Script:
    def __init__(self, is_function: bool) -> None:
        self.is_function = is_function
        self.variables = Workspace()
        self.arithmetic = Arithmetic()
        self.blocks: list[Token] = []
        self.early_return: Token | None = None
        self.discretized_by: set[str] = set()
        self.uses_of_dt: set[str] = set()
        self.fresh: set[str] = set()  # the variables set since all were last put in doubt

    def follow(self, tokens: list[Token]) -> bool:
        """Take in one statement, and tell whether the script goes on."""
        first = tokens[0]
        if first.kind == "keyword" and not self._keyword(first):
            return False
        if self.blocks and self.blocks[0].value == "function":
            return True
        names = {token.value for token in tokens if token.kind == "name"}
        if names & _DISCRETIZERS:
            self.discretized_by |= {name for name in names if name.lower() in ("ts", "dt")}
        targets = list(_targets(tokens))
        if "dt" in names:
            in_range = any(
                one.kind == ":" and other.value == "dt"
                for one, other in pairwise(tokens)
                if other.kind == "name"
            )
            self.uses_of_dt |= {"a range"} if in_range else {path[0] for path in targets}
        if condition := (self.blocks[0] if self.blocks else self.early_return):
            reason = f"It depends on the `{condition.value}` of line {condition.line}, which is not run."
            for path in targets:
                self._store(path, Unreadable(f"{reason} {_RUN_FIRST}"), first.line)
        elif targets:
            self._assignment(tokens, targets)
        if not targets and first.kind != "keyword":
            self._command(tokens, certain=not condition)
        elif not targets and (hidden := names & _SET_ANYTHING - set(self.variables)):
            self._doubt_all(hidden.pop(), first.line)
        check_variables(len(self.variables))
        return True

    def doubt_sample_time(self) -> None:
        """A dt or Ts that serves to discretize or to simulate need not be the plant's own."""
        for name in self.discretized_by:
            self.variables.pop(name, None)
        if "dt" not in self.variables or "a range" not in self.uses_of_dt or self.uses_of_dt & {"A", "a"}:
            return
        place = self.variables.pop("dt").place
        if not any(isinstance(bare(value), System) for value in self.variables.values()):
            reason = (
                "dt is the step of a range, so it may not be the plant's sample time. Leave it out with "
                f"{option('dt=')}, and add --continuous or --dt T."
            )
            self.variables["dt"] = Located(Unreadable(reason), place)

    def _keyword(self, token: Token) -> bool:
        if token.value in OPENERS:
            self.blocks.append(token)
        elif not self.blocks:
            return token.value != "return" and not (self.is_function and token.value in CLOSERS)
        elif token.value in CLOSERS:
            self.blocks.pop()
        elif token.value == "return" and self.blocks[0].value != "function":
            self.early_return = self.early_return or token
        return True

    def _assignment(self, tokens: list[Token], targets: list[list[str]]) -> None:
        expression = Expression(tokens, self.variables, self.arithmetic)
        if tokens[0].kind == "[":
            values = expression.attempt(lambda: _sizes(expression, len(targets)))
        else:
            values = expression.attempt(lambda: [self._assigned(expression, targets)])
        for index, path in enumerate(targets):
            self._store(path, values if isinstance(values, Unreadable) else values[index], tokens[0].line)

    def _assigned(self, expression: Expression, targets: list[list[str]]) -> Any:
        """The new value of the variable or field on the left."""
        expression.expect("name")
        while expression.accept("."):
            expression.expect("name")
        if len(targets) > 1 or not expression.accept("("):
            expression.expect("=")
            return expression.whole()
        old = self._lookup(targets[0])
        if isinstance(old, Unreadable):
            return old
        array = np.empty((0, 0)) if old is None else numeric(old)
        if len(targets[0]) > 1:
            array.flags.writeable = False  # A copy of the struct may share it.
        indices = expression.indices(array)
        expression.expect("=")
        return self.arithmetic.assign(array, indices, numeric(expression.whole()))

    def _command(self, tokens: list[Token], certain: bool) -> None:
        """A statement that assigns nothing, though it may change variables all the same."""
        name, line = tokens[0].value, tokens[0].line
        kinds = [token.kind for token in tokens]
        if kinds[0] == "[" and certain:  # a file that holds one matrix and no name
            expression = Expression(tokens, self.variables, self.arithmetic)
            if not self.variables:
                self._store([UNNAMED], expression.attempt(expression.whole), line)
        elif kinds[0] != "name" or name in self.variables:
            return
        elif name in ("clear", "clearvars"):
            words = (
                tokens[1].value if kinds[1:] == ["words"] else [t.value for t in tokens if t.kind == "text"]
            )
            self._clear(words, certain, line)
        elif name == "set" and kinds[1:4] == ["(", "name", ","]:
            self._set(tokens, certain)
        elif name in _SET_ANYTHING or (kinds[1:] in ([], ["(", ")"]) and not _HARMLESS.fullmatch(name)):
            self._doubt_all(name, line)

    def _clear(self, words: list[str], certain: bool, line: int) -> None:
        if not certain or not all(word.isidentifier() or word == "-all" for word in words):
            self._doubt_all("clear", line)
        elif not words or {"all", "-all", "variables"} & set(words):
            self.variables.clear()
        else:
            for word in words:
                self.variables.pop(word, None)

    def _set(self, tokens: list[Token], certain: bool) -> None:
        """set(sys, 'InputDelay', 2) changes sys."""
        name, line = tokens[2].value, tokens[0].line
        if isinstance(system := self._lookup([name]), System):
            expression = Expression(tokens[4:], self.variables, self.arithmetic)
            changed = expression.attempt(lambda: with_fields(system, expression.arguments()))
            if not certain or isinstance(changed, Unreadable):
                doubt = Unreadable(f"The `set` of line {line} may change it. {_RUN_FIRST}")
                changed = System(dict.fromkeys(system, doubt))
            self._store([name], changed, line)

    def _doubt_all(self, command: str, line: int) -> None:
        doubt = Unreadable(f"The `{command}` of line {line} may change it, and is not run. {_RUN_FIRST}")
        for name in self.fresh & self.variables.keys():
            self.variables[name] = Located(doubt, self.variables[name].place)
        self.fresh.clear()

    def _lookup(self, path: list[str]) -> Any:
        value: Any = self.variables
        for name in path:
            if not isinstance(value, dict):
                break
            value = bare(value.get(field_name(value, name)))
        return value

    def _store(self, path: list[str], value: Any, line: int) -> None:
        check_nesting(len(path))
        while len(path) > 1:  # Structs are values: a changed one is a copy.
            *path, field = path
            owner = self._lookup(path)
            if isinstance(owner, Unreadable):
                value = owner
                continue
            owner = owner if isinstance(owner, dict) else {}
            self.arithmetic.pay((1, len(owner)))
            value = with_fields(owner, [field, Located(value, f"line {line}")])
        self.variables[path[0]] = Located(value, f"line {line}")
        self.fresh.add(path[0])


def _sizes(expression: Expression, count: int) -> list[Any]:
    """[n, m] = size(B), the only call with several results that is evaluated."""
    kinds = [token.kind for token in expression.tokens]
    start = expression.position = kinds.index("=") + 1
    if count != 2 or start != 6 or expression.tokens[start].value != "size":
        expression.expect("name")
        called = expression.tokens[start].value
        raise InputError(
            f"The results of {called} are not evaluated: run the file, and save the plant as .mat"
        )
    rows, columns = numeric(expression.whole()).ravel()
    return [np.array([[rows]]), np.array([[columns]])]


def _targets(tokens: list[Token]) -> Iterator[list[str]]:
    """The variables or fields that a statement assigns to, each as its names up to the first index."""
    kinds = [token.kind for token in tokens]
    if kinds[1:] == ["words"]:  # such as `global D`, or a stray word before an assignment
        words = " ".join(tokens[1].value)
        declared = tokens[0].value in ("global", "persistent", "syms")
        names = tokens[1].value if declared else words.partition("=")[0].split()[-1:] * ("=" in words)
        yield from ([name] for name in names if name.isidentifier())
        return
    paths: list[list[str]] = []
    open_path = False
    brackets: list[str] = []
    in_loop_head = tokens[0].value in ("for", "parfor") if kinds[0] == "keyword" else False
    for index, (token, previous) in enumerate(zip(tokens, ["", *kinds], strict=False)):
        outside = brackets in ([], ["["]) or (in_loop_head and index < 4)
        if token.kind == "name" and outside and previous == ".":
            if open_path:
                paths[-1].append(token.value)
        elif token.kind == "name" and outside:
            paths, open_path = paths if brackets == ["["] else [], True
            paths.append([token.value])
        elif token.kind != ".":
            open_path = False
        if token.kind in ("(", "[", "{"):
            paths = [] if token.kind == "[" and not brackets else paths
            brackets.append(token.kind)
        elif token.kind in (")", "]", "}"):
            brackets.pop()
        elif outside and token.kind.endswith("=") and token.kind not in ("==", "~=", "!=", "<=", ">="):
            yield from paths
            paths = []
    if "=" not in kinds and (kinds[-2:] in (["+", "+"], ["-", "-"]) or kinds[:2] in (["+", "+"], ["-", "-"])):
        yield from paths  # Octave's A++
