"""The value of an expression, by recursive descent in MATLAB's order of precedence."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from plants.errors import InputError
from plants.io.reporting import quoted
from plants.io.script.arithmetic import Arithmetic, Index, array, numeric, real, scalar
from plants.io.script.functions import CONSTANTS, FUNCTIONS, SEVERAL_RESULTS, function
from plants.io.script.systems import connections, properties, toolbox
from plants.io.script.systems.model import ScriptModel
from plants.io.script.tokens import Token, closing
from plants.io.script.values import RUN_FIRST, Cells, Inherited, known
from plants.io.variables import Unreadable, Variables

_COMPARISONS = ("==", "~=", "!=", "<", "<=", ">", ">=")


@dataclass
class Scope:
    """What the names of a script mean at one point of it."""

    variables: Variables = field(default_factory=dict)
    own_functions: set[str] = field(default_factory=set)  # defined in the file, in place of MATLAB's
    anything_set_by: str | None = None  # such as "`load` of line 2": any other name may be a variable too

    def defines(self, name: str) -> bool:
        return name in self.variables or name in self.own_functions

    def unset(self, name: str) -> Unreadable | None:
        """The value of a name that the script has not set, if something else may have."""
        if self.anything_set_by is None:
            return None
        return Unreadable(f"The {self.anything_set_by} may set {name}, and is not run. {RUN_FIRST}")


@function("struct", takes=lambda value: value)
def _struct(_: Arithmetic, *pairs: Any) -> Variables:
    if any(isinstance(value, Cells) and list(map(len, value.rows)) != [1] for value in pairs):
        raise InputError("An array of structs is not evaluated")
    fields = properties.named_pairs(list(pairs))
    return {name: value.rows[0][0] if isinstance(value, Cells) else value for name, value in fields}


class Expression:
    """A cursor over the tokens of one statement."""

    def __init__(self, tokens: list[Token], scope: Scope, arithmetic: Arithmetic) -> None:
        self.tokens = [*tokens, Token("stop", "", tokens[-1].line)]
        self.position = 0
        self.scope, self.arithmetic = scope, arithmetic
        self.ends: list[int] = []  # what `end` means in each index that is open

    def attempt(self, step: Callable[[], Any]) -> Any:
        """What `step` returns, or an `Unreadable` that says why not and on which line."""
        depth = len(self.ends)
        try:
            return step()
        except Inherited as error:
            return Unreadable(str(error))
        except InputError as error:
            cause = str(error).rstrip(".")
        except (ValueError, TypeError, IndexError, OverflowError):
            cause = "These arguments or indices are not evaluated: run the file, and save the plant as .mat"
        finally:
            del self.ends[depth:]
        return Unreadable(f"{cause} (line {self.tokens[max(self.position - 1, 0)].line}).")

    def whole(self) -> Any:
        """The value of all the tokens that are left."""
        value = self._either()
        self.expect("stop")
        return value

    def results(self, count: int) -> list[Any]:
        """The first results of the call that the tokens which are left make."""
        name = self.expect("name").value
        is_ours = name in SEVERAL_RESULTS and not self.scope.defines(name)
        if not (is_ours and self.accept("(")):
            raise InputError(
                f"The results of {name} are not evaluated: run the file, and save the plant as .mat"
            )
        values = list(SEVERAL_RESULTS[name](self.arithmetic, *self.arguments()))
        self.expect("stop")
        if len(values) < count:
            raise InputError(f"Only {len(values)} results of {name} are evaluated")
        return values[:count]

    def accept(self, *kinds: str) -> Token | None:
        token = self.tokens[self.position]
        if token.kind not in kinds:
            return None
        self.position += token.kind != "stop"
        return token

    def expect(self, kind: str) -> Token:
        if token := self.accept(kind):
            return token
        token = self.tokens[self.position]
        self.position += token.kind != "stop"
        if token.kind == "stop":
            raise InputError("The statement ends too early")
        raise InputError(f"{quoted(token.value)} is not understood here")

    def indices(self, shape: tuple[int, ...]) -> list[Index]:
        """The indices into a value of this shape, from after the opening parenthesis."""
        count = len(self._argument_ends())
        if count > 2:
            raise InputError("A matrix has at most two indices")
        indices: list[Index] = []
        for length in shape if count == 2 else (shape[0] * shape[1],):
            self.ends.append(length)
            indices.append(slice(None) if self.accept(":") else array(self._either()))
            self.ends.pop()
            self.expect("," if len(indices) < count else ")")
        return indices

    def arguments(self) -> list[Any]:
        """The arguments of a call, from after the opening parenthesis; some may be `Unreadable`."""
        values: list[Any] = []
        for end in [] if self.accept(")") else self._argument_ends():
            if [token.kind for token in self.tokens[self.position : self.position + 2]] == ["name", "="]:
                values.append(self.tokens[self.position].value)  # Name=value
                self.position += 2
            values.append(self.attempt(self._argument))
            self.position = end + 1
        return values

    def _argument(self) -> Any:
        value = self._either()
        if not self.accept(","):
            self.expect(")")
        return value

    def _argument_ends(self) -> list[int]:
        ends, position = [], self.position
        while self.tokens[position].kind not in (")", "stop"):
            if self.tokens[position].kind == ",":
                ends.append(position)
            position = closing(self.tokens, position) + 1
        return [*ends, position]

    def _either(self) -> Any:
        return self._chain(("|",), self._both)

    def _both(self) -> Any:
        return self._chain(("&",), self._comparison)

    def _comparison(self) -> Any:
        return self._chain(_COMPARISONS, self._range)

    def _range(self) -> Any:
        parts = [self._sum()]
        while len(parts) < 3 and self.accept(":"):
            parts.append(self._sum())
        if len(parts) == 1:
            return parts[0]
        start, *step, stop = (real(part).item() for part in parts)
        return self.arithmetic.range(start, step[0] if step else 1.0, stop)

    def _sum(self) -> Any:
        return self._chain(("+", "-"), self._product)

    def _product(self) -> Any:
        return self._chain(("*", "/", "\\", ".*", "./", ".\\"), lambda: self._signed(self._power))

    def _chain(self, operators: tuple[str, ...], operand: Callable[[], Any]) -> Any:
        value = operand()
        while operator := self.accept(*operators):
            value = self._binary(operator.kind, value, operand())
        return value

    def _binary(self, operator: str, left: Any, right: Any) -> Any:
        if isinstance(left, ScriptModel) or isinstance(right, ScriptModel):
            return connections.binary(self.arithmetic, operator, left, right)
        return self.arithmetic.binary(operator, numeric(left), numeric(right))

    def _signed(self, operand: Callable[[], Any]) -> Any:
        signs = []
        while sign := self.accept("+", "-", "~", "!"):
            signs.append(sign.kind)
        value = operand()
        for kind in reversed(signs):
            if kind in "~!":
                value = self._binary("==", value, scalar(0))
            else:
                value = self._binary("*", scalar(-1 if kind == "-" else 1), value)
        return value

    def _power(self) -> Any:
        """A chain of powers and transposes. They bind alike, from the left, and tighter than a sign: -2^2 is -4."""
        value = self._operand()
        while operator := self.accept("^", ".^", "'", ".'"):
            if not operator.kind.endswith("'"):
                value = self._binary(operator.kind, value, self._signed(self._operand))
            elif operator.kind == "'" and np.iscomplexobj(array(value)):
                value = FUNCTIONS["conj"](self.arithmetic, value).T
            else:
                value = array(value).T
        return value

    def _operand(self) -> Any:
        if token := self.accept("number"):
            return scalar(token.value or 0.0)
        if token := self.accept("text", "row"):
            return known(token.value)
        if self.accept("("):
            value = self._either()
            self.expect(")")
            return value
        if self.accept("["):
            return self._joined([self._joined(row, 1) for row in self._rows("]")], 0)
        return Cells(self._rows("}")) if self.accept("{") else self._named(self.expect("name").value)

    def _rows(self, bracket: str) -> list[list[Any]]:
        rows = []
        while not self.accept(bracket):
            if self.accept(";"):
                continue
            rows.append([self._either()])
            while self.accept(",") and self.tokens[self.position].kind not in (";", bracket):
                rows[-1].append(self._either())
            if self.tokens[self.position].kind not in (";", bracket):
                self.expect(bracket)
        return rows

    def _joined(self, blocks: list[Any], axis: int) -> Any:
        if any(isinstance(block, ScriptModel) for block in blocks):
            return connections.join(self.arithmetic, blocks, axis)
        return self.arithmetic.join(list(map(array, blocks)), axis)

    def _named(self, name: str) -> Any:
        if name == "end" and self.ends:
            return scalar(self.ends[-1])
        if name not in self.scope.variables:
            return self._call(name)
        value = known(self.scope.variables[name])
        while self.accept("."):
            key = self.expect("name").value
            if not isinstance(value, ScriptModel) and not (isinstance(value, dict) and key in value):
                raise InputError(f"{name} has no field {key}")
            value = properties.get(value, key) if isinstance(value, ScriptModel) else known(value[key])
        if not self.accept("("):
            if isinstance(value, np.ndarray):
                value.flags.writeable = False  # It may be shared from now on; see Arithmetic.assign.
            return value
        if isinstance(value, ScriptModel):
            return connections.select(self.arithmetic, value, self.indices(value.shape))
        return self.arithmetic.select(array(value), self.indices(array(value).shape))

    def _call(self, name: str) -> Any:
        called = self.accept("(")
        if name in self.scope.own_functions:
            raise InputError(
                f"The file's own function {name} is not run: run the file, and save the plant as .mat"
            )
        if called and name in FUNCTIONS:
            return toolbox.call(self.arithmetic, name, self.arguments())
        if unset := self.scope.unset(name):
            return known(unset)
        if name in CONSTANTS and (not called or self.accept(")")):
            return scalar(CONSTANTS[name])
        if called:
            raise InputError(f"{name}(...) is not evaluated: run the file, and save the plant as .mat")
        raise InputError(f"{name} is not defined in the file")
