"""`ctrldesign design`."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated

from ctrldesign.cli import options
from ctrldesign.cli.output import note, progress_bar, say
from ctrldesign.cli.parameters import Argument, Option
from ctrldesign.cli.signals import interrupting_once
from ctrldesign.text import number

OBJECTIVES = (
    "spectral-radius or spectral-abscissa (the default), pseudospectral-radius, pseudospectral-abscissa, "
    "hinf, h2, stability-radius, bandwidth or stabilize."
)
SOLVERS = "auto (the default), barrier, bfgs-sqp, sqp-gs, sfpp, nonopt, nqn or smdb."


def design(
    plants: Annotated[
        list[str],
        Argument(metavar="PLANT... | SPEC.toml", help="Files, folders or transfer functions; or one spec."),
    ],
    keep_stable: Annotated[
        list[str] | None, Option(metavar="PLANT", help="A further plant that must be stable. Repeatable.")
    ] = None,
    objective: Annotated[str | None, Option(metavar="NAME", help=OBJECTIVES)] = None,
    eps: options.Eps = None,
    margin: Annotated[
        float | None, Option(metavar="M", help="The stability margin of --keep-stable and stabilize (1e-6).")
    ] = None,
    order: Annotated[int | None, Option(metavar="K", help="The controller's states; 0 is a gain.")] = None,
    lowest_order: Annotated[
        bool, Option("--lowest-order", help="Raise the order until a stable design meets the constraints.")
    ] = False,
    max_order: Annotated[int | None, Option(metavar="K", help="The same, up to this order (6).")] = None,
    structure: Annotated[
        str | None, Option(metavar="FORM", help='p, i, pi, pd, pid, or the free entries: "1 0; 0 1".')
    ] = None,
    formula: options.Formula = None,
    parameter: options.Parameter = None,
    scheduled_on: options.ScheduledOn = None,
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
    precision: Annotated[
        str | None, Option(metavar="P", help="double (the default), or single for float32 entries.")
    ] = None,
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
    vary: options.Vary = None,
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
    out: options.Out = None,
    save_controller: options.SaveController = None,
    export: options.Export = None,
    export_dt: options.ExportDt = None,
    export_limits: options.ExportLimits = None,
    export_rate: options.ExportRate = None,
    figure_format: options.Format = options.FigureFormat.png,
    no_figures: options.NoFigures = False,
    as_json: options.Json = False,
) -> None:
    """Design one controller for one or more plants.

    It minimises the largest of the plants' objectives, for the control law u = +K y. Options override a
    spec's settings. Ctrl-C ends the search and keeps the best controller so far.
    """
    from ctrldesign import synthesis
    from ctrldesign.cli.code_files import code_files, law_from_flags
    from ctrldesign.cli.destination import Destination, deliver
    from ctrldesign.cli.spec import command_settings, design_arguments, goals_of
    from ctrldesign.cli.spec.formulas import formula_table
    from ctrldesign.costs import orders
    from ctrldesign.result import Design

    flags = {
        "keep_stable": [options.plant_source(each) for each in keep_stable or ()] or None,
        "eps": eps,
        "margin": margin,
        "order": order,
        "structure": structure,
        "formula": formula_table(formula, parameter, scheduled_on, structure) or None,
        "initial": initial,
        "stable_controller": stable_controller or None,
        "max_gain": max_gain,
        "gain_penalty": gain_penalty,
        "precision": precision,
        "dt": options.stated_time(discrete, continuous, dt),
        "sample": sample,
        "pick": pick,
        "state_feedback": state_feedback or None,
        "nmeas": nmeas,
        "ncon": ncon,
        "sparse": sparse or None,
        "units": units,
        "unstable_poles": unstable_poles,
        "integrators": integrators,
        "vary": vary or None,
        "solver": solver,
        "starts": starts,
        "restarts": restarts,
        "max_iter": max_iter,
        "max_time": max_time,
        "seed": seed,
        "workers": workers,
        "scheduler": scheduler,
    }
    sources = list(map(options.plant_source, plants))
    arguments = design_arguments(sources, objective, {k: v for k, v in flags.items() if v is not None})
    first, settings = goals_of(arguments)[0], command_settings(sources[0])
    file = settings["export"].pop("file", None)
    law = settings["export"] | law_from_flags(export_dt, export_limits, export_rate)
    code = code_files(export or file, law, first.plant, first.plant.dt or first.discrete)
    planned = None
    if settings["simulate"]:
        from ctrldesign.cli.runs import PlannedRun

        planned = PlannedRun(settings["simulate"], law)
    max_order = settings["max_order"] if max_order is None else max_order
    search: Callable[..., Design] = synthesis.design
    if lowest_order or max_order is not None:
        search = orders.lowest_order
        arguments |= {} if max_order is None else {"max_order": max_order}
    destination = Destination(out, save_controller or [])
    with interrupting_once():
        with progress_bar("Designing") as update:
            result = search(
                **arguments, progress=lambda done, total, best: update(done, total, f"best {number(best)}")
            )
        deliver(result, destination, None if no_figures else figure_format, as_json, code)
        if planned:
            (note if as_json else say)(planned.carry_out(result))
