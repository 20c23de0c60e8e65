"""`ctrldesign design`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option

from ctrldesign.cli import options
from ctrldesign.cli.output import UNMET, note, progress_bar, say, say_json
from ctrldesign.cli.signals import interrupting_once, uninterrupted
from ctrldesign.text import number

if TYPE_CHECKING:
    from ctrldesign.cli.destination import Destination
    from ctrldesign.result import Design

OBJECTIVES = (
    "spectral-radius or spectral-abscissa (the default), pseudospectral-radius, pseudospectral-abscissa, "
    "hinf, h2, stability-radius or stabilize."
)
SOLVERS = "bfgs-sqp (the default), sqp-gs, sfpp, nonopt, nqn or smdb."


def design(
    plants: Annotated[
        list[Path],
        Argument(metavar="PLANT... | SPEC.toml", help="The plants' files or folders, or one spec."),
    ],
    keep_stable: Annotated[
        list[Path] | None, Option(metavar="PLANT", help="A further plant that must be stable. Repeatable.")
    ] = None,
    objective: Annotated[str | None, Option(metavar="NAME", help=OBJECTIVES)] = None,
    eps: options.Eps = None,
    margin: Annotated[
        float | None, Option(metavar="M", help="The stability margin of --keep-stable and stabilize (1e-6).")
    ] = None,
    order: Annotated[int | None, Option(metavar="K", help="The controller's states; 0 is a gain.")] = None,
    structure: Annotated[
        str | None, Option(metavar="FORM", help='p, i, pi, pd, pid, or the free entries: "1 0; 0 1".')
    ] = None,
    initial: Annotated[
        Path | None, Option(metavar="FILE", help="Start from this controller, or result.json.")
    ] = None,
    stable_controller: Annotated[
        bool, Option("--stable-controller", help="The controller itself must be stable.")
    ] = False,
    max_gain: Annotated[
        float | None, Option(metavar="G", help="A bound on the gain's Frobenius norm.")
    ] = None,
    gain_penalty: Annotated[
        float | None, Option(metavar="W", help="Add W times that norm to the objective.")
    ] = None,
    discrete: options.Discrete = False,
    continuous: options.Continuous = False,
    dt: options.Dt = None,
    sample: options.Sample = None,
    pick: options.Pick = None,
    state_feedback: options.StateFeedback = False,
    solver: Annotated[str | None, Option(metavar="NAME", help=SOLVERS)] = None,
    starts: Annotated[int | None, Option(metavar="N", help="Independent starting points.")] = None,
    restarts: Annotated[
        int | None, Option(metavar="N", help="Further runs from near the best point.")
    ] = None,
    max_iter: Annotated[int | None, Option(metavar="N", help="Iterations in each run.")] = None,
    max_time: Annotated[float | None, Option(metavar="S", help="Seconds for the whole search.")] = None,
    seed: Annotated[int | None, Option(metavar="N", help="The same seed gives the same result (0).")] = None,
    workers: Annotated[int | None, Option(metavar="N", help="Processes that share the runs.")] = None,
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="Use this Dask cluster.")] = None,
    out: Annotated[
        Path | None,
        Option(metavar="DIR", help="Write result.json and the figures. Earlier ones move to DIR/earlier."),
    ] = None,
    save_controller: Annotated[
        list[Path] | None, Option(metavar="FILE", help="Write the controller as .mat, .json or .csv.")
    ] = None,
    figure_format: options.Format = options.FigureFormat.png,
    no_figures: Annotated[bool, Option("--no-figures", help="With --out, write result.json alone.")] = False,
    as_json: options.Json = False,
) -> None:
    """Design one controller for one or more plants.

    It minimises the largest of the plants' objectives, for the control law u = +K y. Options override a
    spec's settings. Ctrl-C ends the search and keeps the best controller so far.
    """
    from ctrldesign import synthesis
    from ctrldesign.cli.destination import Destination
    from ctrldesign.cli.spec import design_arguments

    flags = {
        "keep_stable": keep_stable,
        "eps": eps,
        "margin": margin,
        "order": order,
        "structure": structure,
        "initial": initial,
        "stable_controller": stable_controller or None,
        "max_gain": max_gain,
        "gain_penalty": gain_penalty,
        "dt": options.stated_time(discrete, continuous, dt),
        "sample": sample,
        "pick": pick,
        "state_feedback": state_feedback or None,
        "solver": solver,
        "starts": starts,
        "restarts": restarts,
        "max_iter": max_iter,
        "max_time": max_time,
        "seed": seed,
        "workers": workers,
        "scheduler": scheduler,
    }
    arguments = design_arguments(plants, objective, {k: v for k, v in flags.items() if v is not None})
    destination = Destination(out, save_controller or [])
    with interrupting_once(), progress_bar("Designing") as update:
        result = synthesis.design(
            **arguments, progress=lambda done, total, best: update(done, total, f"best {number(best)}")
        )
    _deliver(result, destination, as_json)
    if out is not None and not no_figures:
        from ctrldesign.plots.figures import save_figures

        with progress_bar("Drawing"):
            names = [path.name for path in save_figures(result, out, figure_format)]
        if not as_json:
            say(f"Drew {', '.join(names)} in {out}.")
    if not (result.feasible and result.stable):
        raise Exit(UNMET)


def _deliver(result: "Design", destination: "Destination", as_json: bool) -> None:
    """Saves before it prints, and prints even if it cannot save: neither failure loses the controller."""
    from ctrldesign.results.json_file import summary

    try:
        with uninterrupted():
            destination.save(result)
    finally:
        if as_json:
            say_json(summary(result))
        else:
            say(str(result))
        for shelf in destination.earlier:
            (note if as_json else say)(f"The earlier result was moved to {shelf}.")
    if not as_json:
        written = ", ".join(map(str, destination.files))
        say(
            f"Wrote {written}." if written else "Nothing was saved. Add --out DIR for the result and figures."
        )
