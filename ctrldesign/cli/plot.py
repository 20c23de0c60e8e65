"""`ctrldesign plot`."""

from pathlib import Path
from typing import Annotated

from ctrldesign.cli import options
from ctrldesign.cli.output import say
from ctrldesign.cli.parameters import Argument, Option
from ctrldesign.folders import prepare_folder


def plot(
    given: Annotated[
        str,
        Argument(metavar="RESULT.json | PLANT", help="What design or tune saved, or its folder; or a plant."),
    ],
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Where the figures go. By default, beside the result.")
    ] = None,
    figure_format: options.Format = options.FigureFormat.png,
    eps: Annotated[
        float | None, Option(metavar="E", help="Draw the pseudospectra for perturbations of this size.")
    ] = None,
    signals: Annotated[
        str | None,
        Option(metavar="NAMES", help="The signals that the step figure shows, with commas between."),
    ] = None,
    horizon: Annotated[float | None, Option(metavar="T", help="The time that the step figure shows.")] = None,
    hz: Annotated[bool, Option("--hz", help="Show the frequencies in hertz.")] = False,
    discrete: options.Discrete = False,
    continuous: options.Continuous = False,
    dt: options.Dt = None,
    sample: options.Sample = None,
    pick: options.Pick = None,
    state_feedback: options.StateFeedback = False,
    nmeas: options.Nmeas = None,
    ncon: options.Ncon = None,
    sparse: options.Sparse = False,
    units: options.Units = None,
    unstable_poles: options.UnstablePoles = None,
    integrators: options.Integrators = None,
) -> None:
    """Draw the figures of a saved design, or a plant's Bode diagram, poles and step response."""
    from ctrldesign.cli.sources import read_model
    from ctrldesign.plots.figures import View, save_figures
    from ctrldesign.result import load_result
    from ctrldesign.results.json_file import RESULT_NAME

    source = options.plant_source(given)
    result = Path("plant") if isinstance(source, str) else source  # A typed plant has no file's name.
    result = result / RESULT_NAME if (result / RESULT_NAME).is_file() else result
    if isinstance(source, str) or not _is_result(result):
        from ctrldesign.plots.plant_overview import draw_overview
        from ctrldesign.plots.style import save_figure

        stated = options.stated_time(discrete, continuous, dt)
        plant = read_model(
            source,
            dt=stated,
            pick=pick,
            state_feedback=state_feedback,
            nmeas=nmeas,
            ncon=ncon,
            sparse=sparse,
            units=units,
            unstable_poles=unstable_poles,
            integrators=integrators,
        )
        figure = draw_overview(plant if sample is None else plant.sample(sample), eps, False, hz)
        prepare_folder(folder := out or result.parent)
        save_figure(figure, path := folder / f"{result.stem}-overview.{figure_format}")
        say(str(path))
        return
    design = load_result(result)
    folder = out or result.parent
    prepare_folder(folder)
    view = View(signals and [name.strip() for name in signals.split(",")], horizon, hz)
    for path in save_figures(design, folder, figure_format, eps, view):
        say(str(path))


def _is_result(path: Path) -> bool:
    from plants.io import read_json

    if path.suffix.lower() != ".json":
        return False
    document = read_json(path)
    return isinstance(document, dict) and not {"controller", "objectives"}.isdisjoint(document)
