"""`ctrldesign compare`."""

import os
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from datetime import timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from ctrldesign.cli import options
from ctrldesign.cli.flags import with_flags
from ctrldesign.cli.output import INTERRUPTED, note, progress_bar, say, say_json
from ctrldesign.cli.parameters import Exit, Option
from plants.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ctrldesign.comparison.outcome import Comparison
    from plants.families import ControlProblem

SOLVERS = (
    "From bfgs-sqp, sqp-gs, sfpp, nonopt, nqn, smdb, slsqp and barrier; with options, as in "
    "bfgs-sqp:max_condition=1e6; or your own, as FILE.py:FUNCTION."
)


def compare(
    out: Annotated[Path, Option(metavar="DIR", help="Where the runs and the results are saved.")],
    family: Annotated[
        str | None, Option(metavar="NAME", help="spectral-radius (the default) or pseudospectral-radius.")
    ] = None,
    problems: Annotated[
        str, Option(metavar="N | FOLDER", help="How many of the family, or a folder of plants or specs.")
    ] = "100",
    solvers: Annotated[str, Option(metavar="A,B,...", help=SOLVERS)] = "bfgs-sqp,sqp-gs,sfpp,slsqp",
    max_iter: Annotated[int, Option(metavar="N", help="Iterations in each run.")] = 500,
    max_time: Annotated[float, Option(metavar="S", help="A run that takes longer has failed.")] = 3600,
    seed: Annotated[int, Option(metavar="N", help="Decides the problems, starts and samples.")] = 0,
    start: Annotated[str, Option(metavar="WHERE", help="origin, or random: an infeasible point.")] = "origin",
    states: Annotated[str | None, Option(metavar="N[-M]", help="The family's number of states.")] = None,
    plants: Annotated[str | None, Option(metavar="N[-M]", help="The family's plants a problem.")] = None,
    eps: options.Eps = None,
    objective: Annotated[
        str | None, Option(metavar="NAME", help="For your own plants: as in the design command.")
    ] = None,
    discrete: options.Discrete = False,
    continuous: options.Continuous = False,
    nmeas: options.Nmeas = None,
    ncon: options.Ncon = None,
    reference: Annotated[
        str | None,
        Option(
            metavar="SOLVER", help="Whose cost sets the budgets (bfgs-sqp, else the first); or mean, median."
        ),
    ] = None,
    cost: Annotated[str, Option(metavar="WHAT", help="time (CPU) or evaluations.")] = "time",
    beta: Annotated[
        list[float] | None,
        Option(
            metavar="B", help="A budget, as a multiple of the reference's cost (1, 5, 10, inf). Repeatable."
        ),
    ] = None,
    relative_to: Annotated[
        str,
        Option(metavar="WHAT", help="Score relative to the target, or where that is near 0 to the start."),
    ] = "target",
    plot_problem: Annotated[
        list[int] | None, Option(metavar="I", help="Also draw this problem's runs, from 0. Repeatable.")
    ] = None,
    workers: Annotated[int | None, Option(metavar="N", help="Local processes (one a core).")] = None,
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="Use this Dask cluster.")] = None,
    figure_format: options.Format = options.FigureFormat.png,
    as_json: options.Json = False,
) -> None:
    """Compare solvers by relative minimization profiles.

    Each solver gets one run on each problem, from the same start. Every finished run is saved, and the same
    command resumes. The scoring (--reference, --cost, --beta, --relative-to), --plot-problem and the workers may
    change in between.
    """
    from ctrldesign.comparison import experiment
    from ctrldesign.comparison.cases import plant_files

    dt = options.stated_time(discrete, continuous, None)
    arguments: dict[str, Any] = {"states": _range("--states", states), "plants": _range("--plants", plants)}
    if problems.lstrip("-").isdecimal():
        if objective or dt is not None:
            raise InputError("--objective, --discrete and --continuous go with --problems FOLDER.")
        if nmeas is not None or ncon is not None:
            raise InputError("--nmeas and --ncon go with --problems FOLDER.")
        count = int(problems)
        arguments |= {"problems": count, "eps": eps}
    else:
        source = options.plant_source(problems)
        files: Sequence[str | Path] = [source] if isinstance(source, str) else plant_files(source)
        if family:
            raise InputError("Give either --family or a folder of your own plants, not both.")
        count = len(files)
        given = {"eps": eps, "dt": dt, "nmeas": nmeas, "ncon": ncon}
        settings = {name: value for name, value in given.items() if value is not None}
        arguments["problems"] = [_read_problem(path, objective, settings) for path in files]
    arguments |= {"relative_to": relative_to} | ({"betas": beta} if beta else {})
    for index in plot_problem or ():
        if not 0 <= index < count:
            raise InputError(f"--plot-problem {index}: the problems go from 0 to {count - 1}.")
    try:
        with _prints_to_stderr(), progress_bar("Comparing") as update:
            comparison = experiment.compare(
                family,
                solvers=solvers,
                max_iter=max_iter,
                max_time=max_time,
                seed=seed,
                start=start,
                reference=reference,
                cost=cost,  # type: ignore[arg-type]  # checked there
                workers=workers,
                scheduler=scheduler,
                out=out,
                progress=_with_time_left(update),
                **arguments,
            )
    except KeyboardInterrupt:
        note(f"Interrupted. The finished runs are in {out}; the same command resumes.")
        raise Exit(INTERRUPTED) from None
    figures = _draw(comparison, out, plot_problem or [], figure_format)
    if as_json:
        say_json(comparison.summary())
    else:
        written = ", ".join(["summary.json", "runs.csv", "profiles.png", *figures])
        say(f"{with_flags(str(comparison))}\n\nWrote {written} in {out}.")


def _range(flag: str, text: str | None) -> tuple[int, int] | None:
    if text is None:
        return None
    ends = text.split("-")
    if len(ends) > 2 or not all(end.isdecimal() for end in ends):
        raise InputError(f"{flag} must be a number or a range such as 4-8, not {text!r}.")
    return int(ends[0]), int(ends[-1])


def _read_problem(source: str | Path, objective: str | None, settings: dict[str, Any]) -> "ControlProblem":
    """The problem in a plant file or a spec, which is read as the design command reads it."""
    from ctrldesign.cli.spec import design_arguments
    from plants.families import ControlProblem
    from plants.goals import Stabilize

    asked = design_arguments([source], objective, settings)
    for key in ("order", "structure", "initial", "max_gain", "gain_penalty"):
        if asked.get(key):
            raise InputError(
                f"{Path(source).name} sets {key}, but compare seeks a free static gain from zero."
            )
    bounds = [each.as_bound() if isinstance(each, Stabilize) else each for each in asked["subject_to"]]
    return ControlProblem(asked["goals"], bounds, source if isinstance(source, str) else source.stem)


@contextmanager
def _prints_to_stderr() -> Iterator[None]:
    """Keeps what a user's solver prints, here or in a worker, out of the results."""
    kept = os.dup(1)
    os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        os.dup2(kept, 1)
        os.close(kept)


def _with_time_left(update: Callable[[int, int, str], None]) -> Callable[[int, int], None]:
    """A progress callback that shows the time left, from the mean pace so far: single runs differ a hundredfold."""
    first: list[tuple[int, float]] = []

    def report(done: int, total: int) -> None:
        if not first:
            first.append((done, time.monotonic()))
            update(done, total, "")
            return
        resumed, began = first[0]
        seconds = (time.monotonic() - began) * (total - done) / (done - resumed)
        update(done, total, f"about {timedelta(seconds=round(seconds))} remaining")

    return report


def _draw(comparison: "Comparison", out: Path, problems: list[int], suffix: str) -> list[str]:
    """Draw the figures besides profiles.png, and return their names."""
    from ctrldesign.plots.style import save_figure

    names = []

    def save(stem: str, figure: "Figure") -> None:
        names.append(f"{stem}.{suffix}")
        save_figure(figure, out / names[-1])

    if suffix != "png":
        save("profiles", comparison.plot(pyplot=False))
    for index in problems:
        save(f"problem-{index}-histories", comparison.plot_histories(index, pyplot=False))
        save(f"problem-{index}-spectra", comparison.plot_spectra(index, pyplot=False))
    return names
