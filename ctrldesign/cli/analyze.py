"""`ctrldesign analyze`."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

from ctrldesign.cli import options
from ctrldesign.cli.flags import with_flags
from ctrldesign.cli.output import UNMET, note, progress_bar, say, say_json
from ctrldesign.cli.parameters import Argument, Exit, Option


def analyze(
    plant: Annotated[
        str, Argument(metavar="PLANT", help="A file, a folder or a transfer function: 1/(s+1)^3.")
    ],
    controller: Annotated[
        Path | None, Option(metavar="FILE", help="Close the loop with this controller, or result.json.")
    ] = None,
    loop: Annotated[
        bool | None,
        Option(
            "--loop/--no-loop",
            help="The law is u = K (r - y), not u = +K y. By default, as the controller's file says.",
        ),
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
    eps: options.Eps = None,
    every_measure: Annotated[
        bool, Option("--every-measure", help="The norms and stability radius even above 1,000 states.")
    ] = False,
    as_json: options.Json = False,
) -> None:
    """Measure a plant, or its closed loop.

    The exit status is 1 if the controller leaves the loop unstable.
    """
    from ctrldesign import analysis
    from ctrldesign.cli.sources import read_model
    from plants.checks import compatible_times, describe_time
    from plants.io import load_controller
    from plants.loops.loop import Loop

    stated = options.stated_time(discrete, continuous, dt)
    model = read_model(
        plant,
        dt=stated,
        pick=pick,
        state_feedback=state_feedback,
        nmeas=nmeas,
        ncon=ncon,
        sparse=sparse,
        units=units,
        unstable_poles=unstable_poles,
        integrators=integrators,
        vary=vary or None,
    )
    if sample is not None:
        model = model.sample(sample)
    law = None if controller is None else load_controller(controller)
    if loop is None and law is not None:
        loop = law.convention == "u = K e"
    elif law is not None:  # The flag overrules the file.
        law = replace(law, convention=None)
    with progress_bar("Measuring"):
        measures = analysis.analyze(Loop(model) if loop else model, law, eps=eps, every_measure=every_measure)
    if law is not None and not compatible_times(law.dt, model.dt):
        note(
            f"Note: the gain was designed in {describe_time(law.dt)}, but the plant is in "
            f"{describe_time(model.dt)}.{' Is --sample missing?' if law.dt and not model.dt else ''}"
        )
    if as_json:
        say_json(measures)
    else:
        say(with_flags(str(measures)))
    if law is not None and not measures["stable"]:
        raise Exit(UNMET)
