"""`ctrldesign fit`."""

from pathlib import Path
from typing import Annotated

from ctrldesign.cli import options
from ctrldesign.cli.flags import with_flags
from ctrldesign.cli.output import note, progress_bar, say, say_json
from ctrldesign.cli.parameters import Argument, Option


def fit(
    file: Annotated[
        Path, Argument(metavar="FILE", help="A logged step test, or a measured frequency response.")
    ],
    input: options.Input = None,
    output: options.Output = None,
    time: options.Time = None,
    input_before: options.InputBefore = None,
    order: Annotated[
        int | None, Option(metavar="N", help="The model's poles; 1 or 2 for a log. By default it is found.")
    ] = None,
    integrating: Annotated[
        bool | None, Option("--integrating/--no-integrating", help="Whether a log's model has an integrator.")
    ] = None,
    pick: options.Pick = None,
    units: options.Units = None,
    unstable_poles: options.UnstablePoles = None,
    integrators: options.Integrators = None,
    dt: options.Dt = None,
    out: Annotated[
        Path | None,
        Option(metavar="DIR", help="Write the model, which the other commands read, and its figure."),
    ] = None,
    figure_format: options.Format = options.FigureFormat.png,
    as_json: options.Json = False,
) -> None:
    """Fit a model with a delay to a step test or a frequency response."""
    from ctrldesign import fitting
    from ctrldesign.folders import prepare_folder, save_together
    from ctrldesign.strict_json import dumps
    from plants.io import load

    data = load(
        file,
        dt=dt,
        pick=pick,
        units=units,
        unstable_poles=unstable_poles,
        integrators=integrators,
        input=input,
        output=output,
        time=time,
        input_before=input_before,
    )
    with progress_bar("Fitting"):
        fitted = fitting.fit(data, order, integrating=integrating)
    if as_json:
        findings = [
            {"code": each.code, "text": str(with_flags(each.sentence)), "facts": each.facts}
            for each in fitted.findings
        ]
        say_json(
            {
                "order": fitted.order,
                "error": fitted.error,
                **fitted.numbers(),
                "model": fitted.plant_file(),
                "findings": findings,
            }
        )
    else:
        say(fitted.report(with_flags))
    if out is not None:
        from ctrldesign.plots.style import figure_file

        prepare_folder(out)
        contents = {
            out / f"{file.stem}-model.json": dumps(fitted.plant_file()).encode(),
            out / f"{file.stem}-fit.{figure_format}": figure_file(fitted.figure(pyplot=False), figure_format),
        }
        tell = note if as_json else say
        for archive in save_together(contents, keep=list(contents)):
            tell(f"The earlier fit was moved to {archive}.")
        tell(f"Wrote {', '.join(map(str, contents))}.")
