"""`ctrldesign export`."""

from pathlib import Path
from typing import Annotated

from ctrldesign.cli import options
from ctrldesign.cli.output import progress_bar, say
from ctrldesign.cli.parameters import Argument, Option
from plants.errors import InputError


def export(
    result: Annotated[
        Path, Argument(metavar="RESULT.json", help="What design or tune saved, or its folder.")
    ],
    file: Annotated[Path, Argument(metavar="FILE.c", help="The header goes beside it.")],
    dt: options.LawDt = None,
    limits: options.ExportLimits = None,
    rate: options.ExportRate = None,
    inputs: options.LawInputs = None,
    outputs: options.LawOutputs = None,
    method: options.LawMethod = "tustin",
    check_on: Annotated[
        list[str] | None,
        Option(
            metavar="PLANT | SPEC.toml",
            help="Check the loop on this, and not on the design's plants. Repeatable.",
        ),
    ] = None,
    vary: options.Vary = None,
    sparse: options.Sparse = False,
) -> None:
    """Write a saved design's controller as C.

    The loop is checked again with the sampled, rounded controller, and nothing is written if it is unstable.
    """
    from ctrldesign.cli.code_files import CodeFiles, law_from_flags
    from ctrldesign.cli.sources import read_model
    from ctrldesign.cli.spec import design_arguments, goals_of, is_spec
    from ctrldesign.export.entry import Options
    from ctrldesign.result import load_result
    from ctrldesign.results.json_file import RESULT_NAME
    from plants.goals.base import Goal
    from plants.loops.subjects import SubjectLike

    if vary and not check_on:
        raise InputError("--vary needs the script that has those variables: add --check-on FILE.m.")
    flags = {name: value for name, value in (("vary", vary), ("sparse", sparse)) if value}
    design = load_result(result / RESULT_NAME if result.is_dir() else result)
    plants: list[Goal | SubjectLike] = []
    for source in map(options.plant_source, check_on or ()):
        if is_spec(source):
            plants += goals_of(design_arguments([source], None, flags))
        else:
            plants.append(read_model(source, dt=design.matrices.dt, vary=vary or None, sparse=sparse))
    law = Options(**law_from_flags(dt, limits, rate, inputs, outputs), method=method)
    with progress_bar("Checking"):
        said = CodeFiles(file, law).write(design, plants or None)
    say(said)
