"""Following a script's statements. A value is known only if all that could have set it was understood."""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from nsopt_core.arrays import Array
from plants.errors import InputError
from plants.io.conventions import is_plant_name
from plants.io.limits import check_nesting, check_variables
from plants.io.script.arithmetic import Arithmetic, array, scalar
from plants.io.script.expressions import Expression, Scope
from plants.io.script.functions import CONSTANTS, FUNCTIONS
from plants.io.script.history import AssignmentHistory, SystemGuess, guess_system
from plants.io.script.systems import connections, properties
from plants.io.script.systems.model import ExtractedMatrix, ScriptModel
from plants.io.script.targets import right_side, set_in_passing, signature, targets_of
from plants.io.script.tokens import (
    CLOSERS,
    OPENERS,
    Token,
    calls,
    lone_name,
    names_in,
    spelled,
    split_arguments,
    split_statements,
)
from plants.io.script.values import RUN_FIRST, known
from plants.io.variables import UNNAMED, Located, Unreadable, bare

_EVALUATES_TEXT = {"run", "source", "eval", "evalc", "evalin", "assignin", "keyboard"}
_LOADS = {"load", "uiopen", "uiload", "uiimport"}  # These set variables unless their result is taken.
_ENDS = {"error", "exit", "quit", "break"}
# Any other name that stands alone may be a script, which shares the variables.
_HARMLESS = re.compile(
    "ans|axis|beep|box|break|cl[acf]|close|colorbar|continue|diary|drawnow|echo|exit|quit|figure|format|gc[af]"
    "|[nsz]?grid|hold|home|legend|more|nexttile|pause|pwd|shg|snapnow|tic|toc|unwind_protect_cleanup|whos?|zoom"
    "|controlSystemDesigner|linearSystemAnalyzer|ltiview|pidTuner|rltool|simulink|sisotool"
)
_OF_COEFFICIENTS = ("series", "parallel", "feedback", "append", "pade")  # as in [num, den] = series(...)
_SYNTHESES = ("hinfsyn", "h2syn")


# A name stands for all that is assigned to it; with a `Setting`'s `earlier`, for that assignment alone.
Overrides: TypeAlias = Mapping[str | tuple[str, int], float]


class Setting(NamedTuple):
    """An assignment that gives a variable or a field a number afresh, and so makes it a parameter."""

    name: str
    earlier: int  # how many there are to that name before it
    line: int
    value: float | None  # None for an argument of the file's function


class ScriptRun:
    """The state of a script after its last statement. `overrides` replace what it assigns to those names."""

    def __init__(self, text: str, overrides: Overrides | None = None) -> None:
        self.overrides = overrides or {}
        self.settings: list[Setting] = []
        self._times_set: Counter[str] = Counter()
        self.scope, self.arithmetic, self.history = Scope(), Arithmetic(), AssignmentHistory()
        self.variables = self.scope.variables
        self.results: list[str] = []  # of the file's function
        self.channels: dict[int, list[Any]] = {}  # nmeas and ncon, by the model given to hinfsyn
        self.unpacked: dict[str, list[str]] = {}  # systems that ssdata took apart, with their variables
        self._blocks: list[Token] = []
        self._early_return: Token | None = None
        self._fresh: set[str] = set()  # the variables set since all were last put in doubt
        self._shared: set[str] = set()  # the variables that a called function can set

        statements = split_statements(text)
        headers = [tokens for tokens in statements if tokens[0][:2] == ("keyword", "function")]
        self.scope.own_functions = {signature(tokens)[1] for tokens in headers}
        self._is_function = bool(headers) and headers[0] is statements[0]
        if self._is_function:
            self._enter(statements)
        with np.errstate(all="ignore"):
            for tokens in statements[self._is_function :]:
                if not self._follow(tokens):
                    break

    def _enter(self, statements: list[list[Token]]) -> None:
        self.results, _, arguments = signature(statements[0])
        for name in arguments:
            unknown = Unreadable(
                f"{name} is an argument of the function. Call it, and save the plant as .mat."
            )
            line = statements[0][0].line
            self._store([name], self._setting(name, unknown, line), line)
        # A function that begins before the first one ends is nested, and shares its variables.
        depth, is_nested, assigned = 1, False, set()
        for tokens in statements[1:]:
            word = tokens[0].value if tokens[0].kind == "keyword" else ""
            depth += (word in OPENERS) - (word in CLOSERS)
            is_nested = depth > 1 and (is_nested or word == "function")
            if is_nested:
                assigned |= {path[0] for path in targets_of(tokens)}
            if not depth:
                self._shared = assigned
                break

    def _follow(self, tokens: list[Token]) -> bool:
        """Take in one statement, and tell whether the script goes on."""
        first = tokens[0]
        if first.kind == "keyword" and not self._keyword(first):
            return False
        if self._blocks and self._blocks[0].value == "function":
            return True
        condition = self._blocks[0] if self._blocks else self._early_return
        targets, right = list(targets_of(tokens)), right_side(tokens)
        called = {name for name in names_in(right) if name not in self.variables}
        if not targets and not condition and first.kind == "name" and first.value in _ENDS & called:
            return False
        if len(tokens) > 1:
            self.history.note_uses(right)
        self._side_effects(tokens, called, has_targets=bool(targets))
        if called.intersection(_SYNTHESES):
            self._synthesis(right)
        if targets and condition:
            reason = f"It depends on the `{condition.value}` of line {condition.line}, which is not run."
            self._assign(targets, [Unreadable(f"{reason} {RUN_FIRST}")] * len(targets), tokens, certain=False)
        elif targets:
            self._assignment(tokens, targets)
        elif first.kind != "keyword":
            self._command(tokens, certain=not condition)
        check_variables(len(self.variables))
        return True

    def _keyword(self, token: Token) -> bool:
        if token.value in OPENERS:
            self._blocks.append(token)
        elif not self._blocks:
            return token.value != "return" and not (self._is_function and token.value in CLOSERS)
        elif token.value in CLOSERS:
            self._blocks.pop()
        elif token.value == "return" and self._blocks[0].value != "function":
            self._early_return = self._early_return or token
        return True

    def _side_effects(self, tokens: list[Token], called: set[str], has_targets: bool) -> None:
        """Put in doubt what a statement may set besides its own targets."""
        first, line = tokens[0], tokens[0].line
        words = tokens[1].value if tokens[-1].kind == "words" and len(tokens) == 2 else []
        if words and first.value == "global":
            self._shared.update(words)
        loads = called & _LOADS if not has_targets or first.kind == "keyword" else set()
        if loads and len(words) > 1 and all(word.isidentifier() for word in words[1:]):  # load FILE A B
            self._doubt(set(words[1:]), "load", line)
        elif setters := loads | called & _EVALUATES_TEXT:
            self._doubt_all(min(setters), line)
        elif self._shared and (unknown := called - FUNCTIONS.keys() - CONSTANTS.keys() - {"global"}):
            self._doubt(self._shared & self._fresh, min(unknown), line)
        for name in set_in_passing(tokens):
            self._store(
                [name], Unreadable(f"It is set within an expression (line {line}). {RUN_FIRST}"), line
            )

    def _assignment(self, tokens: list[Token], targets: list[list[str]]) -> None:
        expression = Expression(tokens, self.scope, self.arithmetic)
        values: Any
        if tokens[-1].kind == "words":
            values = Unreadable(
                f"`{tokens[0].value}` of line {tokens[0].line} gives it no number. {RUN_FIRST}"
            )
        elif tokens[0].kind == "[":
            values = expression.attempt(lambda: self._several(expression))
        else:
            values = expression.attempt(lambda: [self._assigned(expression, targets)])
        if not isinstance(values, Unreadable) and len(values) != len(targets):
            values = Unreadable(f"The left side of line {tokens[0].line} is not understood.")
        values = [values] * len(targets) if isinstance(values, Unreadable) else values
        *owner, field = targets[0]
        if owner and len(targets) == 1 and self._guess(owner) and properties.is_label(field):
            self._name_signals(owner, [field, values[0]])
            return
        self._assign(targets, values, tokens, certain=True)
        right = right_side(tokens)
        if len(targets) > 2 and lone_name(right[:1]) == "ssdata" and all(len(path) == 1 for path in targets):
            self._keep_unpacked([path[0] for path in targets], values[0], right)

    def _several(self, expression: Expression) -> list[Any]:
        """The values for [a, ~, b] = ..., without those of the tildes."""
        places = split_arguments(expression.tokens, 0)
        is_taken = [[token.kind for token in place] not in (["~"], ["!"]) for place in places]
        if any(token.kind not in ("name", ".", "~", "!") for place in places for token in place):
            raise InputError("Several results are only assigned to whole variables")
        expression.position = sum(map(len, places)) + len(places) + 1
        expression.expect("=")
        values = expression.results(len(places)) if len(places) > 1 else [expression.whole()]
        return [value for value, taken in zip(values, is_taken, strict=True) if taken]

    def _assigned(self, expression: Expression, targets: list[list[str]]) -> Any:
        """The new value of the variable or field on the left."""
        expression.expect("name")
        while expression.accept("."):
            expression.expect("name")
        if len(targets) > 1 or not expression.accept("("):
            expression.expect("=")
            return expression.whole()
        path = targets[0]
        owner = known(self._lookup(path[:-1]))
        old = properties.get(owner, path[-1]) if isinstance(owner, ScriptModel) else known(self._lookup(path))
        if len(path) > 1 and isinstance(old, np.ndarray):
            old.flags.writeable = False  # A copy of the struct may share it.
        shape = (0, 0) if old is None else old.shape if isinstance(old, ScriptModel) else array(old).shape
        indices = expression.indices(shape)
        expression.expect("=")
        value = expression.whole()
        if isinstance(old, ScriptModel) or isinstance(value, ScriptModel):
            return connections.assign(self.arithmetic, old, indices, value)
        return self.arithmetic.assign(None if old is None else array(old), indices, array(value))

    def _assign(
        self, targets: list[list[str]], values: list[Any], tokens: list[Token], certain: bool
    ) -> None:
        right = right_side(tokens)
        failed = any(isinstance(value, Unreadable) for value in values)
        guessed = guess_system(right, self._guess) if failed else SystemGuess.NO
        if len(targets) > 1 and lone_name(right[:1]) in _OF_COEFFICIENTS:
            guessed = SystemGuess.NO
        is_indexed = any(token.kind in ("(", "{") for token in tokens[: len(tokens) - len(right)])
        is_update = len(right) == len(tokens) or tokens[-len(right) - 1].kind != "="  # as in A += 1
        in_part = is_indexed or is_update or not certain
        for path, value in zip(targets, values, strict=True):
            guess = SystemGuess.YES if isinstance(value, ScriptModel) else SystemGuess.NO
            if isinstance(value, Unreadable):
                guess = max(guessed, (in_part and self._guess(path)) or SystemGuess.NO)
                if is_plant_name(path[-1]) and len(path[-1]) > 1:
                    guess = SystemGuess.YES
                value = replace(value, is_system=guess > SystemGuess.NO)
            elif len(path) == 1 and path[0] in self.overrides and not in_part:
                value = scalar(self.overrides[path[0]])
            elif not in_part and _is_number(value) and not _mentions(right, path):
                value = self._setting(".".join(path), value, tokens[0].line)
            self._store(path, value, tokens[0].line, right, guess, in_part or len(path) > 1)

    def _setting(self, name: str, value: Array | Unreadable, line: int) -> Array | Unreadable:
        own = None if isinstance(value, Unreadable) else float(value.item())
        self.settings.append(setting := Setting(name, self._times_set[name], line, own))
        self._times_set[name] += 1
        return scalar(self.overrides[setting[:2]]) if setting[:2] in self.overrides else value

    def _keep_unpacked(self, names: list[str], first: Any, right: list[Token]) -> None:
        """Keep the matrices of [Ad, Bd, Cd, Dd] = ssdata(...) as a system too, under the name Ad..Dd."""
        if names[0].lower() != "a" and (isinstance(first, Unreadable) or getattr(first, "role", "") == "A"):
            name = f"{names[0]}..{names[:4][-1]}"
            value = first.model if isinstance(first, ExtractedMatrix) else replace(first, is_system=True)
            self._store([name], value, right[0].line, right, SystemGuess.YES)
            self.unpacked[name] = names

    def _synthesis(self, tokens: list[Token]) -> None:
        """Note from a call such as hinfsyn(P, nmeas, ncon) which system is the plant, and its channels."""
        for function, arguments in calls(tokens, _SYNTHESES):
            if len(arguments) < 3 or not all(arguments):
                continue
            name = lone_name(arguments[0])
            if name not in self.variables:
                name, line = f"{function}_plant", tokens[0].line
                statement = [Token("name", name, line), Token("=", "=", line), *arguments[0]]
                self._assign([[name]], [self._value(arguments[0])], statement, certain=True)
            counts, model = [self._value(each) for each in arguments[1:3]], self.history.origins[name].model
            earlier = self.channels.setdefault(model, counts)
            if not all(a is b or np.array_equal(a, b) for a, b in zip(earlier, counts, strict=True)):
                self.channels[model] = [Unreadable(f"The calls of {function} differ in it.")] * 2

    def _command(self, tokens: list[Token], certain: bool) -> None:
        """Follow a statement that assigns nothing, though it may change variables all the same."""
        name, line = tokens[0].value, tokens[0].line
        kinds = [token.kind for token in tokens]
        if "ans" in self.variables:
            self._doubt({"ans"}, "statement", line)
        if kinds[0] == "[" and certain:  # a file that holds one matrix and no name
            if not self.variables:
                self._store([UNNAMED], self._value(tokens), line)
        elif kinds[0] != "name" or name in self.variables:
            return
        elif name in ("clear", "clearvars"):
            self._clear(tokens, certain)
        elif name == "set" and kinds[1:4] == ["(", "name", ","]:
            self._set(tokens, certain)
        elif kinds[1:] in ([], ["(", ")"]) and not (_HARMLESS.fullmatch(name) or self.scope.defines(name)):
            self._doubt_all(name, line)

    def _clear(self, tokens: list[Token], certain: bool) -> None:
        given = [token for token in tokens[1:] if token.kind not in ("(", ",", ")")]
        words = [
            word
            for token in given
            for word in (
                token.value if token.kind == "words" else [token.value if token.kind == "text" else "*"]
            )
        ]
        if certain and words[:1] == ["-except"] and all(word.isidentifier() for word in words[1:]):
            for name in self.variables.keys() - set(words):
                del self.variables[name], self.history.origins[name]
        elif not certain or not all(word.isidentifier() or word == "-all" for word in words):
            self._doubt(self._fresh & self.variables.keys(), "clear", tokens[0].line)
        elif not words or words[0] in ("all", "-all", "variables", "classes"):
            self.variables.clear()
            self.history.origins.clear()
            self.scope.anything_set_by = None
        else:
            for word in words:
                self.variables.pop(word, None)
                self.history.origins.pop(word, None)

    def _set(self, tokens: list[Token], certain: bool) -> None:
        """Follow a call such as set(sys, 'InputDelay', 2), which changes sys."""
        name, line = tokens[2].value, tokens[0].line
        if isinstance(system := self._lookup([name]), ScriptModel):
            expression = Expression(tokens[4:], self.scope, self.arithmetic)
            changed = expression.attempt(lambda: properties.with_properties(system, expression.arguments()))
            pairs = Expression(tokens[4:], self.scope, self.arithmetic).arguments
            if changed is system:
                self._name_signals([name], pairs())
                return
            if not isinstance(changed, Unreadable):
                changed = properties.with_signal_names(changed, pairs())
            if not certain or isinstance(changed, Unreadable):
                changed = Unreadable(f"The `set` of line {line} may change it. {RUN_FIRST}", is_system=True)
            self._store([name], changed, line, tokens, SystemGuess.YES, keeps_rest=True)

    def _name_signals(self, path: list[str], pairs: list[Any]) -> None:
        """Set a system's signal names. That is no use of the system, so its history stays as it is."""
        if len(path) == 1 and isinstance(system := self._lookup(path), ScriptModel):
            named = properties.with_signal_names(system, pairs)
            self.variables[path[0]] = replace(self.variables[path[0]], value=named)

    def _doubt_all(self, command: str, line: int) -> None:
        self._doubt(self._fresh & self.variables.keys(), command, line)
        self.scope.anything_set_by = f"`{command}` of line {line}"

    def _doubt(self, names: set[str], command: str, line: int) -> None:
        reason = f"The `{command}` of line {line} may change it, and is not run. {RUN_FIRST}"
        for name in names:
            old = self._lookup([name])
            is_gain = isinstance(old, ScriptModel) and old.record.is_gain_or_variable
            doubt = Unreadable(reason, is_system=bool(self._guess([name])) and not is_gain)
            if name in self.variables:
                self.variables[name] = replace(self.variables[name], value=doubt)
            else:
                self._store([name], doubt, line)
        self._fresh -= names

    def _value(self, tokens: list[Token]) -> Any:
        expression = Expression(tokens, self.scope, self.arithmetic)
        return expression.attempt(expression.whole)

    def _guess(self, path: list[str]) -> SystemGuess | None:
        if path[0] not in self.variables:
            return None
        value = self._lookup(path)
        if (
            isinstance(value, Unreadable)
            and value.is_system
            and (len(path) == 1 or value != self._lookup(path[:-1]))
        ):
            return self.history.origins[path[0]].guess or SystemGuess.YES
        return SystemGuess.YES if isinstance(value, ScriptModel) else SystemGuess.NO

    def _lookup(self, path: list[str]) -> Any:
        """The value of a variable or field, or None if it certainly has none."""
        if path and path[0] not in self.variables:
            return self.scope.unset(path[0])
        value: Any = self.variables
        for name in path:
            if isinstance(value, Unreadable):
                break
            value = bare(value.get(name)) if isinstance(value, dict) else None
        return value

    def _store(
        self,
        path: list[str],
        value: Any,
        line: int,
        right: list[Token] | None = None,
        guess: SystemGuess = SystemGuess.NO,
        keeps_rest: bool = False,
    ) -> None:
        check_nesting(len(path))
        while len(path) > 1:  # Structs and systems are values: a changed one is a copy.
            *path, field = path
            value = self._with_field(self._lookup(path), field, value, line)
            guess = max(guess, self._guess(path) or SystemGuess.NO)
        self.variables[path[0]] = Located(value, line)
        self.history.record(path[0], right or [], guess, keeps_rest)
        self._fresh.add(path[0])

    def _with_field(self, owner: Any, field: str, value: Any, line: int) -> Any:
        if isinstance(owner, Unreadable):
            return replace(owner, is_system=owner.is_system or isinstance(value, ScriptModel))
        if isinstance(owner, ScriptModel):
            expression = Expression([Token("name", field, line)], self.scope, self.arithmetic)
            changed = expression.attempt(lambda: properties.with_properties(owner, [field, value]))
            return replace(changed, is_system=True) if isinstance(changed, Unreadable) else changed
        owner = owner if isinstance(owner, dict) else {}
        self.arithmetic.pay((1, len(owner)))
        return owner | {field: Located(value, line)}


def _is_number(value: object) -> bool:
    return isinstance(value, np.ndarray) and value.shape == (1, 1) and value.dtype.kind == "f"


def _mentions(tokens: list[Token], path: list[str]) -> bool:
    """Whether an expression reads the variable that it sets, as m = m / 1000 does to convert a parameter."""
    return f" {' . '.join(path)} " in spelled(tokens)
