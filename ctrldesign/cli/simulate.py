"""`ctrldesign simulate`."""

from pathlib import Path
from typing import Annotated

from ctrldesign.cli import options
from ctrldesign.cli.output import progress_bar, say
from ctrldesign.cli.parameters import Argument, Option


def simulate(
    result: Annotated[
        Path, Argument(metavar="RESULT.json", help="What design or tune saved, or its folder.")
    ],
    time: Annotated[float, Option(metavar="T", help="The length of the run.")],
    r: Annotated[
        str | None, Option(metavar="COURSE", help="The set point; 1 if nothing else is given.")
    ] = None,
    load: Annotated[str | None, Option(metavar="COURSE", help="Added to u at the plant's input.")] = None,
    noise: Annotated[
        float | None,
        Option(metavar="SIZE", help="The standard deviation of white noise on the measurements."),
    ] = None,
    at: Annotated[
        list[str] | None,
        Option(metavar="NAME=COURSE", help="The operating point, or a parameter. Repeatable."),
    ] = None,
    signal: Annotated[
        list[str] | None, Option(metavar="NAME=COURSE", help="A diagram's source or disturbance. Repeatable.")
    ] = None,
    plant: Annotated[
        str | None, Option("--plant", metavar="PLANT", help="In the place of the design's.")
    ] = None,
    dt: options.LawDt = None,
    limits: options.ExportLimits = None,
    rate: options.ExportRate = None,
    inputs: options.LawInputs = None,
    outputs: options.LawOutputs = None,
    method: options.LawMethod = "tustin",
    out: Annotated[
        list[Path] | None,
        Option(metavar="FILE", help="Write the signals as .csv, or a .png, .pdf or .svg figure."),
    ] = None,
) -> None:
    """Run a saved design's law against its plant, with the sampling and the limits of the C code.

    A COURSE is a number, steps such as 1@0,0.5@25 (each a value and its time), or a ramp over the run such as 5:30.
    """
    from ctrldesign.cli.code_files import law_from_flags, named_values
    from ctrldesign.cli.runs import PlannedRun
    from ctrldesign.cli.sources import read_model
    from ctrldesign.result import load_result
    from ctrldesign.results.json_file import RESULT_NAME

    design = load_result(result / RESULT_NAME if result.is_dir() else result)
    table: dict[str, object] = {"time": time, "r": r, "load": load, "noise": noise, "files": out}
    table |= {"at": named_values("--at", at), "signals": named_values("--signal", signal)}
    planned = PlannedRun(table, law_from_flags(dt, limits, rate, inputs, outputs) | {"method": method})
    other = None if plant is None else read_model(options.plant_source(plant))
    with progress_bar("Simulating"):
        said = planned.carry_out(design, other)
    say(said)
