"""The options that several commands share."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

from ctrldesign.cli.parameters import Option
from plants.errors import InputError


class FigureFormat(StrEnum):
    png = "png"
    svg = "svg"
    pdf = "pdf"


Format = Annotated[FigureFormat, Option("--format", help="The figures' format.")]
Out = Annotated[
    Path | None,
    Option(metavar="DIR", help="Write result.json and the figures. Earlier ones move to DIR/earlier."),
]
SaveController = Annotated[
    list[Path] | None, Option(metavar="FILE", help="Write the controller as .mat, .json or .csv.")
]
Export = Annotated[Path | None, Option(metavar="FILE.c", help="Write the controller as C, with its header.")]
ExportDt = Annotated[
    float | None, Option(metavar="T", help="The sample time of the C code, for a continuous controller.")
]
ExportLimits = Annotated[
    list[str] | None,
    Option(
        *("--export-limits", "--limits"),
        metavar="LOW:HIGH",
        help="The C code's limits on every control, or on one as NAME=LOW:HIGH. Repeatable.",
    ),
]
ExportRate = Annotated[
    list[str] | None,
    Option(
        *("--export-rate", "--rate"),
        metavar="R",
        help="The most change of every control in a unit of time, or of one as NAME=R. Repeatable.",
    ),
]
LawDt = Annotated[
    float | None,
    Option("--dt", "--export-dt", metavar="T", help="The sample time of a continuous controller."),
]
LawInputs = Annotated[
    str | None,
    Option(metavar="A,B", help="With --outputs: all of a diagram between these signals is one law."),
]
LawOutputs = Annotated[str | None, Option(metavar="A,B", help="The signals that this law writes.")]
LawMethod = Annotated[str, Option(metavar="NAME", help="How the controller is sampled: tustin or zoh.")]
NoFigures = Annotated[bool, Option("--no-figures", help="With --out, write result.json alone.")]
Json = Annotated[bool, Option("--json", help="Print one JSON document instead of the report.")]
Discrete = Annotated[bool, Option("--discrete", help="The matrices are in discrete time.")]
Continuous = Annotated[bool, Option("--continuous", help="The matrices are in continuous time.")]
Dt = Annotated[float | None, Option(metavar="T", help="The matrices are in discrete time, with period T.")]
Sample = Annotated[
    float | None, Option(metavar="T", help="Sample a continuous plant with a zero-order hold.")
]
Pick = Annotated[
    str | None,
    Option(metavar="WHAT", help="Which plant, trace or variables of a file: sys2, or A=Af,B=Bf,C=Cf."),
]
StateFeedback = Annotated[bool, Option("--state-feedback", help="Measure every state: C = I.")]
Nmeas = Annotated[int | None, Option(metavar="N", help="For a generalised plant: y is its last N outputs.")]
Ncon = Annotated[int | None, Option(metavar="N", help="For a generalised plant: u is its last N inputs.")]
Sparse = Annotated[bool, Option("--sparse", help="Keep a large plant sparse. E may be singular.")]
Vary = Annotated[
    list[str] | None,
    Option(
        metavar="NAME=RANGE",
        help="A variable of a script or a typed plant is uncertain: m=0.8:1.2, or m=20%. Repeatable.",
    ),
]
Formula = Annotated[
    str | None, Option(metavar="TEXT", help='The controller as a formula, such as "kp * (1 + wi/s)".')
]
Parameter = Annotated[
    list[str] | None,
    Option(
        metavar="NAME=RANGE", help="A parameter of the formula: wn=1000:4000, or c=0.7 to fix it. Repeatable."
    ),
]
ScheduledOn = Annotated[
    list[str] | None,
    Option(metavar="NAME", help="A parameter of the plant that the formula reads. Repeatable."),
]
Units = Annotated[
    str | None,
    Option(metavar="LIST", help="The units that a measurement does not state: Hz, or rad/s,dB,deg, or ms."),
]
UnstablePoles = Annotated[int | None, Option(metavar="N", help="The unstable poles of a measured plant (0).")]
Integrators = Annotated[
    int | None, Option(metavar="N", help="The integrators of a measured plant. By default its slope tells.")
]
Input = Annotated[str | None, Option(metavar="COLUMN", help="A log's input, by its header or its number.")]
Output = Annotated[str | None, Option(metavar="COLUMN", help="A log's output, by its header or its number.")]
Time = Annotated[str | None, Option(metavar="COLUMN", help="A log's times, if they are not recognised.")]
InputBefore = Annotated[float | None, Option(metavar="U", help="The input before a log began.")]
Eps = Annotated[
    float | None, Option(metavar="E", help="The size of the perturbations in a pseudospectral measure.")
]


def plant_source(argument: str) -> str | Path:
    """A typed transfer function stays text, and anything else is a path. `plants.io.read_plant` reads both."""
    from plants.io import is_typed_plant

    return argument if is_typed_plant(argument) else Path(argument)


def stated_time(discrete: bool, continuous: bool, dt: float | None) -> float | bool | None:
    """The `dt` that the three flags state."""
    if continuous and (discrete or dt):
        raise InputError(
            f"--continuous contradicts {'--discrete' if discrete else '--dt'}. Give one of them."
        )
    if discrete and dt == 0:
        raise InputError("--dt 0 means continuous time, which contradicts --discrete. Give one of them.")
    if dt is not None:
        return dt
    return True if discrete else 0.0 if continuous else None
