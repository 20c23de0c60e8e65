"""The text of the C header and source."""

import math
import re
import textwrap
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ctrldesign import __version__
from ctrldesign.export.realization import Increments
from ctrldesign.export.windup import ActuatorLimits, AntiWindup
from nsopt_core.arrays import Array

WIDTH = 100
INDENT = "    "

ACCUMULATE = """\
/* Kahan's sum: an increment below the state's last digit is kept for later, and not lost. */
static void accumulate(float *x, float *carry, float increment)
{
    const float added = increment + *carry;
    const float sum = *x + added;
    *carry = added - (sum - *x);
    *x = sum;
}"""


class ExportedBlock(NamedTuple):
    """The whole controller, or one tunable block of a diagram."""

    name: str | None
    law: Increments
    limits: ActuatorLimits
    windup: AntiWindup
    inputs: Sequence[str]  # what each is, in words
    outputs: Sequence[str]


def identifier(name: str) -> str:
    """Safe as the start of a C name, whatever a file was called."""
    word = re.sub(r"[^A-Za-z0-9]+", "_", name).strip("_")
    return word if word[:1].isalpha() else f"law_{word}".rstrip("_")


def header(name: str, blocks: Sequence[ExportedBlock], period: float | None, remarks: Sequence[str]) -> str:
    macro, states = name.upper(), sum(len(block.law.F) for block in blocks)
    sizes = {
        "INPUTS": f"{sum(len(block.inputs) for block in blocks)} /* the length of y */",
        "OUTPUTS": f"{sum(len(block.outputs) for block in blocks)} /* the length of u */",
        "STATES": str(states),
    } | ({"DT": f"{_literal(period)} /* the period, in the plant's unit of time */"} if period else {})
    length = f"{macro}_STATES" if states else "1"
    parts = [
        _comment(
            [
                f"A controller from ctrldesign {__version__}. C99, with no allocation and no dependency.",
                *remarks,
            ]
        ),
        f"#ifndef CTRLDESIGN_{macro}_H\n#define CTRLDESIGN_{macro}_H",
        '#ifdef __cplusplus\nextern "C" {\n#endif',
        "\n".join(f"#define {macro}_{key} {value}" for key, value in sizes.items()),
        f"typedef struct {{\n{INDENT}float x[{length}];{' /* unused: C has no empty struct */' * (not states)}\n"
        f"{INDENT}float carry[{length}]; /* what rounding has kept out of x so far */\n}} {name}_state;",
        f"/* Puts the controller at rest. Call it before the first step. */\nvoid {name}_init({name}_state *state);",
    ]
    once = "Call it once in each period, and hold u until the next."
    if blocks[0].name is None:
        parts.append(f"{_comment([once, _signals(blocks)])}\n{_signature(name, name)};")
    else:
        for block, function in zip(blocks, block_functions(name, blocks), strict=True):
            described = _comment([f"The block {block.name}. {once}", _signals([block])])
            parts.append(f"{described}\n{_signature(name, function)};")
        every = (
            "Every block at once, in the place of the calls above, for inputs that are all known beforehand."
        )
        parts.append(f"{_comment([every, _signals(blocks)])}\n{_signature(name, name)};")
    return "\n\n".join([*parts, "#ifdef __cplusplus\n}\n#endif", "#endif\n"])


def source(name: str, header_file: str, blocks: Sequence[ExportedBlock]) -> str:
    states = np.cumsum([0, *(len(block.law.F) for block in blocks)])
    form = "u = C x + D y, and then x += F x + G y. F is A - I, which keeps the digits of slow poles."
    parts = [
        _comment(
            [f"A controller from ctrldesign {__version__}; the header tells how to call it."]
            + [form] * bool(states[-1])
        ),
        f'#include "{header_file}"',
        *[ACCUMULATE] * bool(states[-1]),
        f"void {name}_init({name}_state *state)\n{{\n{INDENT}for (int i = 0; i < "
        f"{f'{name.upper()}_STATES' if states[-1] else 1}; ++i) {{\n{INDENT * 2}state->x[i] = 0.0f;\n"
        f"{INDENT * 2}state->carry[i] = 0.0f;\n{INDENT}}}\n}}",
    ]
    if blocks[0].name is None:
        return "\n\n".join([*parts, _function(name, name, _step(blocks[0], 0))]) + "\n"
    calls, y, u = [], 0, 0
    for block, function, first in zip(blocks, block_functions(name, blocks), states, strict=False):
        parts.append(_function(name, function, _step(block, first)))
        calls.append(f"{function}_step(state, &y[{y}], &u[{u}]);")
        y, u = y + len(block.inputs), u + len(block.outputs)
    return "\n\n".join([*parts, _function(name, name, calls)]) + "\n"


def block_functions(name: str, blocks: Sequence[ExportedBlock]) -> list[str]:
    """Each without its "_step", and each different."""
    functions: list[str] = []
    for block in blocks:
        function = f"{name}_{re.sub(r'[^A-Za-z0-9]+', '_', block.name or '').strip('_') or 'block'}"
        while function in functions:
            function += f"_{len(functions) + 1}"
        functions.append(function)
    return functions


def _step(block: ExportedBlock, first: int) -> list[str]:
    """`first` is the place of its states among those of all blocks."""
    (F, G, C, D), L = block.law, block.windup.gain
    x = [f"state->x[{first + i}]" for i in range(len(F))]
    y = [f"y[{j}]" for j in range(D.shape[1])]
    lines = [] if D.any() or G.any() else ["(void)y;"]
    lines += [] if len(F) else ["(void)state;"]
    for i, (lower, upper) in enumerate(zip(*block.limits, strict=True)):
        if not block.limits.limited[i]:
            lines += _sum(f"const float u{i}", np.append(C[i], D[i]), x + y)
            continue
        lines += _sum(f"const float wanted{i}", np.append(C[i], D[i]), x + y)
        ends = [(sign, _literal(end)) for sign, end in (("<", lower), (">", upper)) if math.isfinite(end)]
        clipped = "".join(f"wanted{i} {sign} {end} ? {end} : " for sign, end in ends)
        lines.append(f"const float u{i} = {clipped}wanted{i};")
    if L.any():
        lines.append("/* Anti-windup: the terms in u - wanted are zero within the limits. */")
    excess = [f"(u{i} - wanted{i})" for i in range(len(D))]
    for i in range(len(F)):
        lines += _sum(f"const float dx{i}", np.concatenate([F[i], G[i], L[i]]), x + y + excess)
    lines += [f"accumulate(&{x[i]}, &state->carry[{first + i}], dx{i});" for i in range(len(F))]
    return lines + [f"u[{i}] = u{i};" for i in range(len(D))]


def _sum(target: str, coefficients: Array, names: Sequence[str]) -> list[str]:
    """An assignment without its zero terms, on as many lines as it takes."""
    lines = [f"{target} ="]
    terms = [(value, name) for value, name in zip(coefficients, names, strict=True) if value]
    for k, (value, name) in enumerate(terms):
        sign = ("- " if value < 0 else "+ ") if k else "-" * bool(value < 0)
        term = sign + (name if abs(value) == 1 else f"{_literal(abs(value))} * {name}")
        if len(INDENT + lines[-1] + term) + 2 > WIDTH:
            lines.append(INDENT + term)
        else:
            lines[-1] += f" {term}"
    lines[-1] += ";" if terms else " 0.0f;"
    return lines


def _literal(value: float) -> str:
    """The fewest digits that give this float32 number."""
    return f"{np.float32(value)!s}f"


def _signature(name: str, function: str) -> str:
    return f"void {function}_step({name}_state *state, const float *y, float *u)"


def _function(name: str, function: str, lines: Sequence[str]) -> str:
    return "\n".join([_signature(name, function), "{", *(INDENT + line for line in lines), "}"])


def _signals(blocks: Sequence[ExportedBlock]) -> str:
    lines = [f"y[{j}]: {name}" for j, name in enumerate(name for block in blocks for name in block.inputs)]
    outputs = (each for block in blocks for each in zip(block.outputs, *block.limits, strict=True))
    for i, (name, lower, upper) in enumerate(outputs):
        ends = [
            f"at {word} {end:g}" for word, end in (("least", lower), ("most", upper)) if math.isfinite(end)
        ]
        lines.append(f"u[{i}]: {', '.join([name, *ends])}")
    return "\n".join(lines)


def _comment(paragraphs: Sequence[str]) -> str:
    """No name from a file can end it, nest another, continue its line or make a trigraph."""
    lines = []
    for paragraph in paragraphs:
        for line in re.sub(r"[^ -~\n]|[*?\\]", "_", paragraph).splitlines():
            lines += textwrap.wrap(line, WIDTH - 3, break_on_hyphens=False)
        lines.append("")
    return "/*\n" + "".join(f" * {line}".rstrip() + "\n" for line in lines[:-1]) + " */"
