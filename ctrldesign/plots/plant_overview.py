"""A plant at a glance."""

from matplotlib.figure import Figure

from ctrldesign.analysis.feedback_loop import feedback_loop
from ctrldesign.plots.margins import draw_bode, draw_nyquist
from ctrldesign.plots.planes import Picture
from ctrldesign.plots.responses import step_response
from ctrldesign.plots.style import literal, new_figure, paper_style
from plants.models.model import Model
from plants.models.plant import PlantLike, as_model


def overview(plant: PlantLike | Model, *, eps: float | None = None, hz: bool = False) -> Figure:
    """A plant without a controller: its Bode diagram, its poles, and its response to a step in the first input.

    Measured data have their Nyquist diagram in the place of the poles.

    Parameters
    ----------
    plant : Plant, or a python-control or scipy.signal system
    eps : float, optional
        Adds to the poles where perturbations of this size can move them.
    hz : bool
        Show the frequencies in hertz, and not in rad/s.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import control, ctrldesign as cd
    >>> cd.plots.overview(control.tf(1, [1, 0.2, 1])).savefig("plant.png")
    """
    return draw_overview(plant, eps, pyplot=True, hz=hz)


@paper_style()
def draw_overview(plant: PlantLike | Model, eps: float | None, pyplot: bool, hz: bool = False) -> Figure:
    model = as_model(plant)
    case = feedback_loop(model, None)
    picture = Picture(model, None, eps) if case.closed.nominal.knows_poles or eps else None
    figure = new_figure(pyplot)
    figure.set_size_inches(8.2, 5.4)
    left, right = figure.subfigures(1, 2, width_ratios=(5, 4), squeeze=False)[0]
    gain, phase = left.subplots(2, sharex=True)
    draw_bode(gain, phase, case, bare=True, hz=hz)
    poles, step = right.subplots(2, height_ratios=(4, 3))
    if picture:
        picture.draw(poles, picture.window).set_title(f"poles, {picture.caption}")
    else:
        draw_nyquist(poles, case, bare=True)
    step_response(model, ax=step)
    if model.name:
        figure.suptitle(literal(model.name))
    return figure
