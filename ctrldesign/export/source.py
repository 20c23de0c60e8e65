"""The text of the C header and source."""

import math
import re
import textwrap
from collections.abc import Sequence
from string import Template
from typing import NamedTuple

import numpy as np

from ctrldesign import __version__
from ctrldesign.export.realization import Increments
from ctrldesign.export.windup import ActuatorLimits, AntiWindup
from nsopt_core.arrays import Array

WIDTH = 100
INDENT = "    "

MAX_INPUT = 1e30  # No measurement is this large: it is a sensor's mark for a fault, or damaged data.
MAX_STATE = 1e37  # This leaves Kahan's sum room below the largest float, 3.4e38.

_FAST_MATH_GUARD = Template("""\
#if !defined(${macro}_ALLOW_FAST_MATH) && (defined(__FAST_MATH__) || defined(__ASSOCIATIVE_MATH__) \\
    || defined(_M_FP_FAST) || (defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__))
#error "Fast math may remove Kahan's sum and the tests for NaN. Turn it off, or define ${macro}_ALLOW_FAST_MATH."
#endif""")

_WITHIN = Template("""\
/* Whether |value| <= bound, which is false for a NaN. It compares bits, since fast math assumes no NaN. */
static int ${name}_within(float value, float bound)
{
    union { float number; uint32_t bits; } given, most;
    given.number = value;
    most.number = bound;
    return (given.bits & 0x7fffffffu) <= most.bits;
}""")

_ACCUMULATE = Template("""\
/* Kahan's sum: an increment below the state's last digit is kept for later, and not lost. */
static void ${name}_accumulate(float *x, float *carry, float increment)
{
    const float added = increment + *carry;
    const float sum = *x + added;
    *carry = added - (sum - *x);
    *x = sum;
}""")

_STATE = Template("""\
typedef struct {
    float x[$length];$remark
    float carry[$length]; /* what rounding has kept out of x so far */
    float u[${macro}_OUTPUTS]; /* the last u, which a rejected sample holds */
    uint32_t faults; /* the number of samples that were rejected since ${name}_init */
} ${name}_state;""")

_MAX_INPUT = Template("""\
/*
 * A sample is rejected if an entry of y is NaN or larger in size than this, or if u or the state
 * would overflow. The step then holds the last u, leaves the state alone, and adds 1 to faults.
 */
#ifndef ${macro}_MAX_INPUT
#define ${macro}_MAX_INPUT $bound
#endif""")


class ExportedBlock(NamedTuple):
    """The whole controller, or one tunable block of a diagram."""

    name: str | None
    law: Increments
    limits: ActuatorLimits
    windup: AntiWindup
    inputs: Sequence[str]  # a description of each signal, for the header
    outputs: Sequence[str]


def identifier(name: str) -> str:
    """A prefix for C names, made of a file's name whatever characters that has."""
    word = re.sub(r"[^A-Za-z0-9]+", "_", name).strip("_")
    return word if word[:1].isalpha() else f"law_{word}".rstrip("_")


def header(name: str, blocks: Sequence[ExportedBlock], period: float | None, remarks: Sequence[str]) -> str:
    macro, states = name.upper(), sum(len(block.law.F) for block in blocks)
    sizes = {
        "INPUTS": f"{sum(len(block.inputs) for block in blocks)} /* the length of y */",
        "OUTPUTS": f"{sum(len(block.outputs) for block in blocks)} /* the length of u */",
        "STATES": str(states),
    } | ({"DT": f"{_literal(period)} /* the period, in the plant's unit of time */"} if period else {})
    state = _STATE.substitute(
        name=name,
        macro=macro,
        length=f"{macro}_STATES" if states else "1",
        remark="" if states else " /* unused: C has no empty array */",
    )
    parts = [
        _comment(
            [
                f"A controller from ctrldesign {__version__}. C99, with no allocation and no dependency.",
                *remarks,
            ]
        ),
        f"#ifndef CTRLDESIGN_{macro}_H\n#define CTRLDESIGN_{macro}_H",
        "#include <stdint.h>",
        '#ifdef __cplusplus\nextern "C" {\n#endif',
        "\n".join(f"#define {macro}_{key} {value}" for key, value in sizes.items()),
        _MAX_INPUT.substitute(macro=macro, bound=_literal(MAX_INPUT)),
        state,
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
        _FAST_MATH_GUARD.substitute(macro=name.upper()),
        _WITHIN.substitute(name=name),
        *[_ACCUMULATE.substitute(name=name)] * bool(states[-1]),
        _init(name, has_states=bool(states[-1])),
    ]
    if blocks[0].name is None:
        return "\n\n".join([*parts, _function(name, name, _step(name, blocks[0], 0, 0))]) + "\n"
    calls, y, u = [], 0, 0
    for block, function, first in zip(blocks, block_functions(name, blocks), states, strict=False):
        parts.append(_function(name, function, _step(name, block, first, u)))
        calls.append(f"{function}_step(state, &y[{y}], &u[{u}]);")
        y, u = y + len(block.inputs), u + len(block.outputs)
    return "\n\n".join([*parts, _function(name, name, calls)]) + "\n"


def block_functions(name: str, blocks: Sequence[ExportedBlock]) -> list[str]:
    """A distinct name for each block's step function, without the ending "_step"."""
    functions: list[str] = []
    for block in blocks:
        function = f"{name}_{re.sub(r'[^A-Za-z0-9]+', '_', block.name or '').strip('_') or 'block'}"
        while function in functions:
            function += f"_{len(functions) + 1}"
        functions.append(function)
    return functions


def _init(name: str, has_states: bool) -> str:
    macro = name.upper()
    lines = [
        f"for (int i = 0; i < {f'{macro}_STATES' if has_states else 1}; ++i) {{",
        *_indented(["state->x[i] = 0.0f;", "state->carry[i] = 0.0f;"]),
        "}",
        f"for (int i = 0; i < {macro}_OUTPUTS; ++i) {{",
        *_indented(["state->u[i] = 0.0f;"]),
        "}",
        "state->faults = 0;",
    ]
    return "\n".join([f"void {name}_init({name}_state *state)", "{", *_indented(lines), "}"])


def _step(name: str, block: ExportedBlock, first_state: int, first_output: int) -> list[str]:
    """The body of a block's step. Its states and outputs start at these places among those of all blocks."""
    (F, G, C, D), L = block.law, block.windup.gain
    x = [f"state->x[{first_state + i}]" for i in range(len(F))]
    y = [f"y[{j}]" for j in range(D.shape[1])]
    last_u = [f"state->u[{first_output + i}]" for i in range(len(D))]
    limits = list(zip(*block.limits, strict=True))
    used = [entry for entry, column in zip(y, np.vstack([G, D]).T, strict=True) if column.any()]
    lines = [] if used else ["(void)y;"]
    if not len(F):
        lines += [
            f"{name}_state at_rest; /* A gain may be called with no state. It then holds u at rest. */",
            "if (!state) {",
            *_indented([f"{name}_init(&at_rest);", "state = &at_rest;"]),
            "}",
        ]
    for i in range(len(D)):
        lines += _sum(f"const float wanted{i}", np.append(C[i], D[i]), x + y)
        lines.append(f"const float u{i} = {_clipped(f'wanted{i}', *limits[i])};")
    if L.any():
        lines.append("/* Anti-windup: the terms in u - wanted are zero within the limits. */")
    excess = [f"(u{i} - wanted{i})" for i in range(len(D))]
    for i in range(len(F)):
        lines += _sum(f"const float dx{i}", np.concatenate([F[i], G[i], L[i]]), x + y + excess)

    bounded = [(entry, f"{name.upper()}_MAX_INPUT") for entry in used]
    bounded += [(f"wanted{i}", _literal(MAX_STATE)) for i in range(len(D))]
    bounded += [(f"{x[i]} + dx{i}", _literal(MAX_STATE)) for i in range(len(F))]
    condition = f"\n{INDENT}&& ".join(f"{name}_within({value}, {bound})" for value, bound in bounded)
    accepted = [
        f"{name}_accumulate(&{x[i]}, &state->carry[{first_state + i}], dx{i});" for i in range(len(F))
    ]
    accepted += [f"{last_u[i]} = u{i};" for i in range(len(D))]
    # The u of a controller at rest is 0, which the limits may leave out.
    rejected = [
        f"{last_u[i]} = {_clipped(last_u[i], *limits[i])};" for i in np.flatnonzero(block.limits.limited)
    ]
    lines += [*f"if ({condition}) {{".splitlines(), *_indented(accepted)]
    lines += ["} else {", *_indented(["++state->faults;", *rejected]), "}"]
    return lines + [f"u[{i}] = {last_u[i]};" for i in range(len(D))]


def _clipped(value: str, lower: float, upper: float) -> str:
    ends = [(sign, _literal(end)) for sign, end in (("<", lower), (">", upper)) if math.isfinite(end)]
    return "".join(f"{value} {sign} {end} ? {end} : " for sign, end in ends) + value


def _indented(lines: Sequence[str]) -> list[str]:
    return [INDENT + line for line in lines]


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
    return "\n".join([_signature(name, function), "{", *_indented(lines), "}"])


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
    """A C comment. No name in it can end it, nest another, continue a line or make a trigraph."""
    lines = []
    for paragraph in paragraphs:
        for line in re.sub(r"[^ -~\n]|[*?\\]", "_", paragraph).splitlines():
            lines += textwrap.wrap(line, WIDTH - 3, break_on_hyphens=False)
        lines.append("")
    return "/*\n" + "".join(f" * {line}".rstrip() + "\n" for line in lines[:-1]) + " */"
