"""`ctrldesign plot`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ctrldesign.cli import options
from ctrldesign.cli.output import say
from ctrldesign.folders import prepare_folder


def plot(
    result: Annotated[Path, Argument(metavar="RESULT.json", help="What design saved, or its folder.")],
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Where the figures go. By default, beside the result.")
    ] = None,
    figure_format: options.Format = options.FigureFormat.png,
    eps: Annotated[
        float | None, Option(metavar="E", help="Draw the pseudospectra for perturbations of this size.")
    ] = None,
) -> None:
    """Draw the figures of a saved design."""
    from ctrldesign.plots.figures import save_figures
    from ctrldesign.result import load_result
    from ctrldesign.results.json_file import RESULT_NAME

    result = result / RESULT_NAME if result.is_dir() else result
    design = load_result(result)
    folder = out or result.parent
    prepare_folder(folder)
    for path in save_figures(design, folder, figure_format, eps):
        say(str(path))
