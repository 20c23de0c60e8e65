"""A transfer function typed as one expression, such as 1/(s+1)^3. It is parsed and never executed."""

import re

import numpy as np

from plants.errors import InputError
from plants.io.reporting import quoted
from plants.io.script.arithmetic import Arithmetic
from plants.io.script.expressions import Expression, Scope
from plants.io.script.systems.model import ScriptModel, TransferEntry, ratios
from plants.io.script.tokens import Token, names_in, split_statements
from plants.io.text import plain
from plants.io.variables import System, Unreadable

_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_SUPERSCRIPTS = str.maketrans("\u2070\u00b9\u00b2\u00b3\u2074\u2075\u2076\u2077\u2078\u2079", "0123456789")
_SPELLINGS = {"**": "^", "\u00b7": "*", "\u00d7": "*", "\u22c5": "*"}


def parse_transfer_function(text: str) -> System:
    """In s it is continuous, and in z discrete with a period that is not stated."""
    try:
        statements = split_statements(_in_ascii(text))
    except InputError as error:
        raise InputError(str(error).removeprefix("line 1: ").replace(" of line 1", "")) from None
    if len(statements) != 1:
        raise InputError("It must be one expression, such as 2/(0.5*s + 1), with points in its numbers.")
    tokens = _with_products(statements[0])
    variable = ratios([[TransferEntry([1, 0])]])
    scope = Scope({"s": ScriptModel(variable, 0.0), "z": ScriptModel(variable, True)})
    expression = Expression(tokens, scope, Arithmetic())
    with np.errstate(all="ignore"):
        model = expression.attempt(expression.whole)
    if isinstance(model, Unreadable):
        reason = model.reason.replace(" (line 1)", "").partition(": run the file")[0].rstrip(".")
        advice = "is not known. Use only numbers and s or z, with powers as in s^2"
        raise InputError(reason.replace("is not defined in the file", advice) + ".")
    if not isinstance(model, ScriptModel) or not ({"s", "z", "tf", "zpk", "ss"} & names_in(tokens)):
        raise InputError("It is no transfer function. Write one in s or z, such as 1/(s + 1).")
    return model.record


def _in_ascii(text: str) -> str:
    """With the powers and products of print and of Python spelled as in MATLAB, and 2s as 2 s."""
    text = re.sub(
        "[\u2070\u00b9\u00b2\u00b3\u2074-\u2079]+", lambda m: "^" + m[0].translate(_SUPERSCRIPTS), plain(text)
    )
    text = re.sub(r"^\s*\w+\s*(?:\([sz]\))?\s*=(?!=)", "", text)  # G(s) =
    for spelling, sign in _SPELLINGS.items():
        text = text.replace(spelling, sign)
    text = re.sub(r"(?<![A-Za-z_])e\^\(", "exp(", text)
    # The plus keeps a leading name from being read as a command.
    return "+" * bool(re.match(r"\s*\w+ ", text)) + re.sub(
        rf"(?<![\w.])({_NUMBER})(?=[sz]\b|exp\()", r"\1 ", text
    )


def _with_products(tokens: list[Token]) -> list[Token]:
    """With the * that 2 s and (s + 1)(s + 2) leave out."""
    result: list[Token] = []
    divided = [False]  # for each open bracket, whether the term at hand has a division
    for token in tokens:
        last = result[-1] if result else Token("", "", 1)
        ends = last.kind in ("number", ")") or last[:2] in (("name", "s"), ("name", "z"), ("name", "pi"))
        if ends and token.kind in ("name", "("):
            if divided[-1]:
                raise InputError(
                    f"The factor that starts with {quoted(token.value)} may be above or below the line. "
                    "Put the whole denominator in parentheses, as in 1/(s(s + 1))."
                )
            result.append(Token("*", "*", token.line))
        if token.kind in ("(", "[", "{"):
            divided.append(False)
        elif token.kind in (")", "]", "}"):
            divided.pop()
        elif token.kind in ("/", "*", ",", ";") or (ends and token.kind in ("+", "-")):
            divided[-1] = token.kind == "/"
        result.append(token)
    return result
