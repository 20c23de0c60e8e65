"""`ctrldesign tune`."""

from pathlib import Path
from typing import Annotated

from ctrldesign.cli import options
from ctrldesign.cli.output import progress_bar
from ctrldesign.cli.parameters import Argument, Option

TERMS = ("p", "i", "pi", "pd", "pid", "pi2", "pid2")


def tune(
    plants: Annotated[
        list[str],
        Argument(
            metavar="PLANT... [p|pi|pid]",
            help='Files of models, responses or logs, folders, or transfer functions such as "1/(s+1)^3".',
        ),
    ],
    structure: Annotated[
        str | None,
        Option(
            metavar="TERMS", help="p, i, pi, pd or pid (the default); pi2 or pid2 with set-point weights."
        ),
    ] = None,
    formula: options.Formula = None,
    parameter: options.Parameter = None,
    scheduled_on: options.ScheduledOn = None,
    ms: Annotated[
        float | None, Option(metavar="M", help="The largest peak of the sensitivity S (1.4).")
    ] = None,
    mt: Annotated[
        float | None, Option(metavar="M", help="The largest peak of T; by default as for S.")
    ] = None,
    bandwidth: Annotated[
        float | None, Option(metavar="W", help="The closed loop's bandwidth in rad/s.")
    ] = None,
    max_effort: Annotated[
        float | None,
        Option(metavar="U", help="The largest peak of KS; by default 10 times what the plant needs."),
    ] = None,
    overshoot: Annotated[
        float | None, Option(metavar="SHARE", help="The largest overshoot: 0.05 is 5%.")
    ] = None,
    settling_time: Annotated[
        float | None, Option(metavar="T", help="The longest time to settle within 2%.")
    ] = None,
    max_tf: Annotated[
        float | None, Option(metavar="T", help="The largest time constant of the derivative's filter.")
    ] = None,
    discrete: options.Discrete = False,
    continuous: options.Continuous = False,
    dt: options.Dt = None,
    sample: options.Sample = None,
    pick: options.Pick = None,
    nmeas: options.Nmeas = None,
    ncon: options.Ncon = None,
    sparse: options.Sparse = False,
    units: options.Units = None,
    unstable_poles: options.UnstablePoles = None,
    integrators: options.Integrators = None,
    input: options.Input = None,
    output: options.Output = None,
    time: options.Time = None,
    input_before: options.InputBefore = None,
    vary: options.Vary = None,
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
    """Tune a P, PI or PID controller or a formula, u = K (r - y), for one or more plants.

    It gives the least integrated error after a load step, within limits on the sensitivities and the effort. Default
    limits that the plant rules out are relaxed; those that you give are not.
    """
    from ctrldesign import tuning
    from ctrldesign.cli.destination import Destination, deliver
    from ctrldesign.fitting.for_design import with_fits, with_models
    from plants.controllers.formula.structure import Formula
    from plants.io import read_plant

    if (
        structure is None
        and len(plants) > 1
        and plants[-1].lower() in TERMS
        and not Path(plants[-1]).exists()
    ):
        *plants, structure = plants
    terms: str | Formula = structure or "pid"
    if formula is not None or parameter or scheduled_on:
        from ctrldesign.cli.spec.formulas import formula_table, read_formula, with_formula_flags

        terms = read_formula(
            with_formula_flags(None, formula_table(formula, parameter, scheduled_on, structure))
        )
    stated = options.stated_time(discrete, continuous, dt)
    reading = {
        "dt": stated,
        "pick": pick,
        "nmeas": nmeas,
        "ncon": ncon,
        "sparse": sparse,
        "vary": vary or None,
    }
    measured = {"units": units, "unstable_poles": unstable_poles, "integrators": integrators}
    logged = {"input": input, "output": output, "time": time, "input_before": input_before}
    models, fits = with_models([read_plant(plant, **reading, **measured, **logged) for plant in plants])
    if sample is not None:
        models = [model.sample(sample) for model in models]
    code = None
    if (export, export_dt, export_limits, export_rate) != (None, None, None, None):
        from ctrldesign.cli.code_files import code_files, law_from_flags

        code = code_files(
            export, law_from_flags(export_dt, export_limits, export_rate), models[0], models[0].dt
        )
    destination = Destination(out, save_controller or [])
    with progress_bar("Tuning"):
        result = tuning.tune(
            models,
            terms,
            ms=ms,
            mt=mt,
            bandwidth=bandwidth,
            max_effort=max_effort,
            overshoot=overshoot,
            settling_time=settling_time,
            max_tf=max_tf,
        )
    deliver(with_fits(result, fits), destination, None if no_figures else figure_format, as_json, code)
