"""The text of the C header and source, from the equations of a sampled law."""

import math
import re
from collections.abc import Iterable, Sequence
from functools import cached_property
from string import Template
from typing import NamedTuple

from ctrldesign import __version__
from ctrldesign.export import c_text
from ctrldesign.export.c_text import INDENT, braced, clipped, comment, function, indented, literal, loop
from ctrldesign.export.equations import Terms, Variable
from ctrldesign.export.law import SampledLaw
from plants.expressions.tree import Node, Number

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

_CLAMP = Template("""\
static float ${name}_clamp(float value, float lower, float upper)
{
    return value < lower ? lower : value > upper ? upper : value;
}""")

_MAX_INPUT = Template("""\
/*
 * A sample is rejected if an entry of y is NaN or larger in size than this, or if u or the state
 * would overflow. The step then holds the last u, leaves the state alone, and adds 1 to faults.
 */
#ifndef ${macro}_MAX_INPUT
#define ${macro}_MAX_INPUT $bound
#endif""")


class Step(NamedTuple):
    """One step function: that of the whole law, or of one tunable block of a diagram."""

    block: str | None
    inputs: range
    outputs: range
    states: range
    signals: Sequence[Variable]


class Code:
    """The C of a law. `steps` is the whole law's, or one for each block."""

    def __init__(self, name: str, law: SampledLaw, steps: Sequence[Step]) -> None:
        self.name, self.macro, self.law, self.steps = name, name.upper(), law, steps
        self._state = f"{name}_state *state"

    def header(
        self, remarks: Sequence[str], inputs: Sequence[str], outputs: Sequence[str], at: Sequence[str]
    ) -> str:
        """The last three arguments describe each entry of the arrays y, u and at."""
        name, macro, law = self.name, self.macro, self.law
        sizes = {
            "INPUTS": f"{len(inputs)} /* the length of y */",
            "OUTPUTS": f"{len(outputs)} /* the length of u */",
            "STATES": str(len(law.states)),
        }
        sizes |= {"AT": f"{len(at)} /* the length of at */"} if at else {}
        sizes |= (
            {"DT": f"{literal(law.period)} /* the period, in the plant's unit of time */"}
            if law.period
            else {}
        )

        def signals(ys: Iterable[str], us: Iterable[str]) -> str:
            return "\n".join([*_numbered("y", ys), *_numbered("u", us)])

        start = (
            "For the change from manual to automatic, in the place of a step: sets the state so that a step with "
            "this y gives this u, with the filters at rest. A law without states cannot match u."
        )
        parts = [
            comment([f"A controller from ctrldesign {__version__}. C99, with no allocation.", *remarks]),
            f"#ifndef CTRLDESIGN_{macro}_H\n#define CTRLDESIGN_{macro}_H",
            "#include <stdint.h>",
            '#ifdef __cplusplus\nextern "C" {\n#endif',
            "\n".join(f"#define {macro}_{key} {value}" for key, value in sizes.items()),
            _MAX_INPUT.substitute(macro=macro, bound=literal(MAX_INPUT)),
            "\n".join(braced("typedef struct", self._fields())) + f" {name}_state;",
            f"/* Puts the controller at rest. Call it before anything else. */\nvoid {name}_init({self._state});",
            f"{comment([start])}\nvoid {name}_start({self._state}, const float *y, const float *u);",
        ]
        if at:
            schedule = (
                "Sets the operating point from now on. A point at which a coefficient is not finite is rejected, and "
                "adds 1 to faults. It must not interrupt a step."
            )
            described = comment([schedule, "\n".join(_numbered("at", at))])
            parts.append(f"{described}\nvoid {name}_schedule({self._state}, const float *at);")
        whole = once = "Call it once in each period, and hold u until the next."
        for step, prefix in zip(self.steps, self._prefixes, strict=True):
            if step.block is not None:
                own = signals((inputs[j] for j in step.inputs), (outputs[i] for i in step.outputs))
                parts.append(
                    f"{comment([f'The block {step.block}. {once}', own])}\n{self._signature(prefix)};"
                )
                whole = "Every block at once, in the place of the calls above, if all inputs are known beforehand."
        parts.append(f"{comment([whole, signals(inputs, outputs)])}\n{self._signature(name)};")
        return "\n\n".join([*parts, "#ifdef __cplusplus\n}\n#endif", "#endif\n"])

    def source(self, header_file: str) -> str:
        name, law = self.name, self.law
        form = "u = C x + D y, and then x += F x + G y. F is A - I, which keeps the digits of slow poles."
        opening = f"A controller from ctrldesign {__version__}; the header tells how to call it."
        clamps = bool(law.stops) or any(math.isfinite(limit.change) for limit in law.limits.values())
        parts = [
            comment([opening, *[form] * bool(law.states)]),
            f'#include "{header_file}"',
            *["#include <math.h>"] * c_text.needs_math_library(self._varying),
            _FAST_MATH_GUARD.substitute(macro=self.macro),
            _WITHIN.substitute(name=name),
            *[_ACCUMULATE.substitute(name=name)] * bool(law.states),
            *[_CLAMP.substitute(name=name)] * clamps,
            function(f"void {name}_init({self._state})", self._init()),
            function(f"void {name}_start({self._state}, const float *y, const float *u)", self._start()),
        ]
        if law.nominal:
            parts.append(function(f"void {name}_schedule({self._state}, const float *at)", self._schedule()))
        calls = []
        for step, prefix in zip(self.steps, self._prefixes, strict=True):
            parts.append(function(self._signature(prefix), self._step(step)))
            calls.append(f"{prefix}_step(state, &y[{step.inputs.start}], &u[{step.outputs.start}]);")
        if self.steps[0].block is not None:
            parts.append(function(self._signature(name), calls))
        return "\n\n".join(parts) + "\n"

    @cached_property
    def _prefixes(self) -> list[str]:
        """A distinct name for each step function, without the ending "_step"."""
        prefixes: list[str] = []
        for block in (step.block for step in self.steps):
            word = re.sub(r"[^A-Za-z0-9]+", "_", block or "").strip("_") or "block"
            prefix = self.name if block is None else f"{self.name}_{word}"
            while prefix in prefixes:
                prefix += f"_{len(prefixes) + 1}"
            prefixes.append(prefix)
        return prefixes

    @cached_property
    def _varying(self) -> list[Node]:
        """The coefficients that depend on the operating point, in their order in the state's k."""
        law = self.law
        sums = [*law.signals.values(), *law.increments, *law.start.values(), *law.other_held_at_start]
        sums += law.moving_rest.values()
        return list(
            dict.fromkeys(node for terms in sums for node in terms.values() if not isinstance(node, Number))
        )

    @cached_property
    def _arrays(self) -> dict[str, tuple[int, str]]:
        """The state's arrays of floats, each with its length and its meaning."""
        law = self.law
        arrays = {
            "x": (len(law.states) or 1, "the states" if law.states else "unused: C has no empty array"),
            "carry": (len(law.states) or 1, "what rounding has kept out of x so far"),
            "u": (len(law.held), "the last u, which a rejected sample holds, and any other limited signals"),
            "y": (len(law.inputs) * bool(law.moving_rest), "the last y"),
            "k": (len(self._varying), "the coefficients at the operating point"),
        }
        arrays |= {f"delayed{k}": (each.length, "a ring buffer") for k, each in enumerate(law.buffers)}
        return {name: each for name, each in arrays.items() if each[0]}

    def _fields(self) -> list[str]:
        fields = [
            f"float {name}[{length}]; /* {meaning} */" for name, (length, meaning) in self._arrays.items()
        ]
        fields.insert(
            3, f"uint32_t faults; /* the number of samples that were rejected since {self.name}_init */"
        )
        return fields + [f"uint32_t oldest{k}; /* in delayed{k} */" for k in range(len(self.law.buffers))]

    def _init(self) -> list[str]:
        law = self.law
        lines = [
            line for name, each in self._arrays.items() for line in loop(each[0], f"state->{name}[i] = 0.0f;")
        ]
        lines += [f"state->oldest{k} = 0;" for k in range(len(law.buffers))] + ["state->faults = 0;"]
        if law.nominal:
            lines.append(f"const float nominal[] = {{{', '.join(map(literal, law.nominal.values()))}}};")
            lines.append(f"{self.name}_schedule(state, nominal);")
        return lines

    def _start(self) -> list[str]:
        law, whole = self.law, range(len(self.law.inputs))
        lines = ["(void)y;"]
        for k, terms in enumerate(law.start.values()):
            lines += self._sum(f"const float m{k}", terms, whole)
        accepted = [f"state->x[{i}] = m{i};\nstate->carry[{i}] = 0.0f;" for i in range(len(law.states))]
        for k, buffer in enumerate(law.buffers):
            accepted += loop(buffer.length, f"state->delayed{k}[i] = m{len(law.states) + k};")
        accepted += [f"state->u[{i}] = u[{i}];" for i in range(len(law.outputs))]
        for i, terms in enumerate(law.other_held_at_start, start=len(law.outputs)):
            accepted += self._sum(f"state->u[{i}]", terms, whole)
        accepted += [f"state->y[{j}] = y[{j}];" for j in whole if law.moving_rest]
        values = [*(f"m{k}" for k in range(len(law.memory))), *(f"u[{i}]" for i in range(len(law.outputs)))]
        used = {variable for terms in (*law.start.values(), *law.other_held_at_start) for variable in terms}
        inputs = [f"y[{j}]" for j in whole if law.moving_rest or Variable("y", j) in used]
        return lines + self._guarded(inputs, values, "\n".join(accepted).splitlines())

    def _schedule(self) -> list[str]:
        law, at = self.law, {name: f"at[{k}]" for k, name in enumerate(self.law.nominal)}
        lines, values = c_text.formulas(self._varying, at)
        accepted = ["/* The states at rest move with the point, so that u does not jump. */"] * bool(
            law.moving_rest
        )
        for state, terms in law.moving_rest.items():
            places = {variable: self._varying.index(node) for variable, node in terms.items()}
            shifts = [
                (1.0, f"({values[k]} - state->k[{k}]) * state->{v.kind}[{v.number}]")
                for v, k in places.items()
            ]
            accepted += c_text.assigned_sum(f"const float shift{state.number}", shifts)
            accepted.append(self._accumulated(state.number, f"shift{state.number}"))
        accepted += [f"state->k[{k}] = {value};" for k, value in enumerate(values)]
        return lines + self._guarded(list(at.values()), values, accepted, most_input=literal(MAX_STATE))

    def _step(self, step: Step) -> list[str]:
        law, name = self.law, self.name
        sums = [*(law.signals[each] for each in step.signals), *(law.increments[i] for i in step.states)]
        read = {variable for terms in sums for variable in terms} | {each.source for each in law.buffers}
        used = [j for j in step.inputs if Variable("y", j) in read]
        lines = [] if used else ["(void)y;"]
        if not (step.states or law.buffers):
            lines.append(
                f"{name}_state at_rest; /* A gain may be called with no state. It then holds u at rest. */"
            )
            lines += braced("if (!state)", [f"{name}_init(&at_rest);", "state = &at_rest;"])
        for signal in step.signals:
            lines += self._signal(signal, step.inputs)
        if any(variable.kind == "excess" for variable in read) or law.stops:
            lines.append("/* Anti-windup: the terms in s - wanted are zero within the limits. */")
        for i in step.states:
            lines += self._increment(i, step.inputs)

        held = {signal: f"state->u[{i}]" for i, signal in enumerate(law.held) if signal in step.signals}
        accepted = [self._accumulated(i, f"dx{i}") for i in step.states]
        accepted += [f"{last} = s{signal.number};" for signal, last in held.items()]
        accepted += [f"state->y[{j}] = y[{j - step.inputs.start}];" for j in used if law.moving_rest]
        # The last buffer comes first, since it may read the entry that the one before it is about to replace.
        for k, (source, length) in reversed(list(enumerate(law.buffers))):
            accepted.append(f"state->delayed{k}[state->oldest{k}] = {self._name(source, step.inputs)};")
            accepted.append(f"state->oldest{k} = (state->oldest{k} + 1u) % {length}u;")
        # The u of a controller at rest is 0, which the limits may leave out.
        rejected = [
            f"{last} = {clipped(last, *law.limits[s][:2])};" for s, last in held.items() if s in law.limits
        ]
        values = [f"{'wanted' if each in law.limits else 's'}{each.number}" for each in step.signals]
        values += [f"state->x[{i}] + dx{i}" for i in step.states]
        lines += self._guarded([f"y[{j - step.inputs.start}]" for j in used], values, accepted, rejected)
        return lines + [f"u[{i - step.outputs.start}] = state->u[{i}];" for i in step.outputs]

    def _signal(self, signal: Variable, inputs: range) -> list[str]:
        law, k = self.law, signal.number
        is_named = len(law.names) > len(law.outputs) and signal in law.names
        lines = [f"/* {c_text.harmless(law.names[signal])} */"] if is_named else []
        if signal not in law.limits:
            return lines + self._sum(f"const float s{k}", law.signals[signal], inputs)
        (lower, upper, change), value = law.limits[signal], f"wanted{k}"
        lines += self._sum(f"const float {value}", law.signals[signal], inputs)
        if math.isfinite(change):
            last, most, value = f"state->u[{law.held.index(signal)}]", literal(change), f"reached{k}"
            lines.append(
                f"const float {value} = {self.name}_clamp(wanted{k}, {last} - {most}, {last} + {most});"
            )
        return [*lines, f"const float s{k} = {clipped(value, lower, upper)};"]

    def _increment(self, i: int, inputs: range) -> list[str]:
        stops = [stop for stop in self.law.stops if stop.state == i]
        lines = self._sum(f"{'const ' * (not stops)}float dx{i}", self.law.increments[i], inputs)
        for _, signal, gain in stops:
            back = f"{literal(gain)} * {self._name(Variable('excess', signal.number), inputs)}"
            lines.append(f"dx{i} = {self.name}_clamp(dx{i} + {back}, /* it stops, and does not turn back */")
            lines.append(f"{INDENT}dx{i} < 0.0f ? dx{i} : 0.0f, dx{i} > 0.0f ? dx{i} : 0.0f);")
        return lines

    def _guarded(
        self,
        inputs: Sequence[str],
        values: Sequence[str],
        accepted: Sequence[str],
        rejected: Sequence[str] = (),
        most_input: str | None = None,
    ) -> list[str]:
        """Statements that change the state only if the inputs and these values are all in range."""
        bounded = [(entry, most_input or f"{self.macro}_MAX_INPUT") for entry in inputs]
        bounded += [(value, literal(MAX_STATE)) for value in values]
        condition = f"\n{INDENT}&& ".join(f"{self.name}_within({value}, {bound})" for value, bound in bounded)
        return [
            *braced(f"if ({condition})", accepted)[:-1],
            "} else {",
            *indented(["++state->faults;", *rejected]),
            "}",
        ]

    def _sum(self, target: str, terms: Terms, inputs: range) -> list[str]:
        products = [
            (node.value, name)
            if isinstance(node, Number)
            else (1.0, f"state->k[{self._varying.index(node)}] * {name}")
            for name, node in ((self._name(variable, inputs), node) for variable, node in terms.items())
        ]
        return c_text.assigned_sum(target, products)

    def _name(self, variable: Variable, inputs: range) -> str:
        k = variable.number
        return {
            "x": f"state->x[{k}]",
            "y": f"y[{k - inputs.start}]",
            "u": f"u[{k}]",
            "delayed": f"state->delayed{k}[state->oldest{k}]",
            "signal": f"s{k}",
            "excess": f"(s{k} - wanted{k})",
        }[variable.kind]

    def _accumulated(self, i: int, increment: str) -> str:
        return f"{self.name}_accumulate(&state->x[{i}], &state->carry[{i}], {increment});"

    def _signature(self, prefix: str) -> str:
        return f"void {prefix}_step({self._state}, const float *y, float *u)"


def _numbered(array: str, descriptions: Iterable[str]) -> list[str]:
    return [f"{array}[{k}]: {each}" for k, each in enumerate(descriptions)]
