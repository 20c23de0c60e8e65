"""A C program that holds the exported code to recorded inputs and outputs, on the machine that will run it."""

import math
import textwrap
from collections.abc import Mapping
from string import Template

import numpy as np

from ctrldesign.export.c_text import INDENT, WIDTH, literal
from ctrldesign.export.law import SampledLaw
from ctrldesign.export.realization import single
from ctrldesign.export.running import RunningLaw
from nsopt_core.arrays import Array
from plants.uncertain.operating_range import OperatingRange

ROWS = 48
LEAST_REPEATS = 4  # steps for each row
MOST_GROWTH = 10.0  # of an unstable law during the test, by which its rounding errors grow too
TOLERANCE = 1e-4  # of each output's largest size

_PROGRAM = Template("""\
/*
 * Runs the law on recorded inputs, and compares its outputs with those that were computed in double precision.
 * On the board, call ${name}_test(), which returns the number of wrong outputs. Or compile this file and the law
 * with -D${macro}_TEST_MAIN, for a program that prints the verdict.
 */

#include "$header"

/* Each row has y, then the operating point if there is one, and then u after $repeats steps with them. */
static const float ${name}_recorded[$rows][$columns] = {
$table
};

static const float ${name}_tolerance[${macro}_OUTPUTS] = {$tolerances};

int ${name}_test(void);

int ${name}_test(void)
{
    static ${name}_state state;
    float u[${macro}_OUTPUTS];
    int wrong = 0;
    ${name}_init(&state);
    for (int k = 0; k < $rows; ++k) {
        const float *row = ${name}_recorded[k];$schedule
        for (int32_t step = 0; step < $repeats; ++step) {
            ${name}_step(&state, row, u);
        }
        for (int i = 0; i < ${macro}_OUTPUTS; ++i) {
            const float error = u[i] - row[$first_output + i];
            wrong += !(-${name}_tolerance[i] <= error && error <= ${name}_tolerance[i]);
        }
    }
    return wrong;
}

#ifdef ${macro}_TEST_MAIN
#include <stdio.h>

int main(void)
{
    const int wrong = ${name}_test();
    printf("%s: %d of $count outputs are wrong.\\n", wrong ? "FAILED" : "Passed", wrong);
    return wrong != 0;
}
#endif
""")


def test_program(name: str, header_file: str, law: SampledLaw, ranges: Mapping[str, OperatingRange]) -> str:
    """The inputs rise until they reach the limits, last longer than the delays, and sweep the operating range."""
    repeats = max(LEAST_REPEATS, math.ceil(3 * sum(each.length for each in law.buffers) / ROWS))
    n = len(law.states)
    steps = np.eye(n) + law.matrix(law.nominal)[len(law.signals) :][:n, :n]
    if (radius := np.abs(np.linalg.eigvals(steps)).max(initial=0.0)) ** (ROWS * repeats) > MOST_GROWTH:
        length = max(int(math.log(MOST_GROWTH) / math.log(radius)), 1)
        repeats, rows = max(length // ROWS, 1), min(length, ROWS)
    else:
        rows = ROWS
    progress = np.linspace(1, 0, rows, endpoint=False)[::-1, None]
    waves = progress * np.sin((7 + 3 * np.arange(len(law.inputs))) * progress)
    y = single(waves * _input_sizes(law, rows * repeats))
    low, high = np.reshape([ranges[each][:2] for each in law.nominal], (-1, 2)).T
    at = single(low + (high - low) * progress)
    running, u = RunningLaw(law), np.zeros((rows, len(law.outputs)))
    for k in range(rows):
        running.schedule(dict(zip(law.nominal, at[k], strict=True)))
        for _ in range(repeats):
            u[k] = running.step(y[k])
    lines = ["{" + ", ".join(map(literal, row)) + "}," for row in np.hstack([y, at, u])]
    return _PROGRAM.substitute(
        name=name,
        macro=name.upper(),
        header=header_file,
        rows=rows,
        repeats=repeats,
        count=u.size,
        first_output=y.shape[1] + at.shape[1],
        columns=y.shape[1] + at.shape[1] + u.shape[1],
        table="\n".join(
            textwrap.fill(each, WIDTH, initial_indent=INDENT, subsequent_indent=INDENT) for each in lines
        ),
        tolerances=", ".join(map(literal, TOLERANCE * np.abs(u).max(axis=0))),
        schedule=f"\n{2 * INDENT}{name}_schedule(&state, row + {y.shape[1]});" * bool(law.nominal),
    )


def _input_sizes(law: SampledLaw, steps: int) -> Array:
    """For each input, the size of the step that would take some signal to twice its limit; 1 if there is none."""
    places = [list(law.signals).index(signal) for signal in law.limits]
    ends = [
        min(abs(each) for each in (lower, upper, change * steps) if each)
        for lower, upper, change in law.limits.values()
    ]
    sizes = np.ones(len(law.inputs))
    for j, unit in enumerate(np.eye(len(sizes)) if places else ()):
        running, share = RunningLaw(law.without_limits), 0.0
        for _ in range(steps // 4 + 1):
            running.step(unit)
            share = max(share, np.max(np.abs(running.signals[places]) / ends))
        sizes[j] = 2 / share if share else 1.0
    return sizes
