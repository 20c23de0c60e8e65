"""The function `tune`, and the checks of its arguments."""

import math
import os
from collections.abc import Sequence
from typing import Literal

from ctrldesign.analysis.feedback_loop import LoopLike
from ctrldesign.fitting.for_design import with_fits, with_models
from ctrldesign.result import Design
from ctrldesign.synthesis.search.schedule import Progress
from ctrldesign.tuning.formula import tuned_formula
from ctrldesign.tuning.limits import Limits
from ctrldesign.tuning.set_point import tuned_with_weights
from ctrldesign.tuning.tuner import Tuner
from ctrldesign.tuning.wording import explained
from nsopt_core.solvers import Solver
from plants.checks import finite_number, positive_number
from plants.controllers.formula.structure import Formula
from plants.controllers.pid import PID
from plants.errors import InputError
from plants.fitting.step_test import StepTest
from plants.goals import default_goal
from plants.goals.base import Law
from plants.loops.diagram import Diagram
from plants.loops.loop import Loop
from plants.messages import Argument

WITH_WEIGHTS = ("pi2", "pid2")
LEAST_PEAK = 1 + 1e-7  # T is 1 at rest and S at high frequency, so under a limit of 1 rounding would decide


def tune(
    plant: LoopLike | StepTest | Sequence[LoopLike | StepTest],
    terms: str | Formula = "pid",
    *,
    ms: float | None = None,
    mt: float | None = None,
    bandwidth: float | None = None,
    max_effort: float | None = None,
    overshoot: float | None = None,
    settling_time: float | None = None,
    max_tf: float | None = None,
    initial: "Law | os.PathLike[str]" = None,
    solver: str | Solver = "auto",
    starts: int | None = None,
    restarts: int | None = None,
    max_iter: int | None = None,
    max_time: float | None = None,
    seed: int = 0,
    workers: int | None = None,
    precision: Literal["double", "single"] = "double",
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Design:
    """A P, PI or PID controller, u = K (r - y), with the least integrated error after a load step.

    It is a shorthand for `design` on `Loop(plant)`, with limits on the peaks of S, T and KS. It finds the plant's sign
    itself. Where the plant rules out the default limits, they are relaxed as little as need be, and the message says
    so. A limit that is given is never relaxed: look at the result's `feasible`.

    Parameters
    ----------
    plant : Plant, system, Measured, StepTest, Loop or a list of them
        A step test stands for the model that `fit` makes of it.
        On a `perturbed` model the peaks are limited for every perturbation, and the error and the steps are nominal.
        One controller serves all of a list. With several inputs and outputs the gains are matrices.
    terms : "p", "i", "pi", "pd", "pid", "pi2", "pid2" or a Formula
        "pi2" and "pid2" add the set-point weights of u = kp (b r - y) + ki / s (r - y) + kd s / (tf s + 1) (c r - y),
        which are in the result's `parameters`. They give the least integrated absolute error after a set-point step.
        Without an integral, the error that remains after a load step is made least. A formula keeps to its own
        ranges, has no default limit on the effort, and without an integrator gets the highest bandwidth.
    ms : float, optional
        A limit on the peak of the sensitivity S, by default 1.4. Up to 2 gives a faster and less robust loop.
    mt : float, optional
        Likewise for the complementary sensitivity T; by default the same as for S.
    bandwidth : float, optional
        The frequency in rad/s from which T stays below -3 dB. The loop is made as fast as that and the other limits
        allow, and must reject loads up to a quarter of it.
    max_effort : float, optional
        A limit on the peak of KS: how far the control signal moves for a unit of set point or of noise. By default it
        is 10 times what the plant needs.
    overshoot : float, optional
        A limit on the overshoot after a set-point step, as a share: 0.05 is 5%.
    settling_time : float, optional
        The time after a set-point step from which the error stays within 2%.
    max_tf : float, optional
        A limit on the time constant of the derivative's filter. By default the filter's corner is at least four times
        the crossover of a first guess. A slower filter may allow more integral gain, but takes the place of kp.
    initial : system, Controller, Design or path, optional
        A controller to start from, beside the start that is found from the plant's frequency response.
    solver, starts, restarts, max_iter, max_time, seed, workers, precision, scheduler, progress : optional
        As for `design`. By default one run is made in this process, or three for a plant with several inputs.
        `max_time` covers the whole call.

    Returns
    -------
    Design
        Its `pid` has the gains, and ``control.feedback(G * result.controller)`` closes the loop.

    Examples
    --------
    >>> import control, ctrldesign as cd
    >>> result = cd.tune(control.tf(1, [1, 3, 3, 1]), "pi")
    >>> print(f"{result.pid.kp.item():.2f} {result.pid.ki.item():.3f}", result.warnings)
    0.63 0.325 []
    """
    if isinstance(terms, PID):
        raise InputError(
            f'tune takes only the terms, as "{terms.terms}". For a diagonal PID, or bounds on its gains, use '
            "design(IntegratedError(loop.GS), [HinfNorm(loop.S) <= 1.4], structure=PID(...)) with loop = Loop(plant)."
        )
    models, fits = with_models(plant if isinstance(plant, list | tuple) else [plant])
    has_weights = isinstance(terms, str) and terms.lower() in WITH_WEIGHTS
    terms = terms[:-1] if isinstance(terms, str) and has_weights else terms
    terms, loops = terms if isinstance(terms, Formula) else PID(terms).terms, _loops(models)
    given = Limits(
        ms=_peak("ms", ms),
        mt=_peak("mt", mt),
        max_effort=None if max_effort is None else positive_number(Argument("max_effort"), max_effort),
        bandwidth=None if bandwidth is None else positive_number(Argument("bandwidth"), bandwidth),
        overshoot=None if overshoot is None else _share(overshoot),
        settling_time=None
        if settling_time is None
        else positive_number(Argument("settling_time"), settling_time),
        max_tf=None if max_tf is None else positive_number(Argument("max_tf"), max_tf),
    )
    if max_tf is not None and isinstance(terms, Formula):
        raise InputError("A formula's filter has its own range. Leave ", Argument("max_tf"), " out.")
    if max_tf is not None and isinstance(terms, str) and "d" not in terms:
        raise InputError(f"A {terms.upper()} controller has no filter. Leave ", Argument("max_tf"), " out.")
    if max_time not in (None, math.inf) and finite_number("max_time", max_time) < 0:
        raise InputError(f"max_time must not be negative, and is {max_time:g}.")
    dt = loops[0].wiring.dt
    if dt and given.bandwidth is not None and given.bandwidth >= math.pi / dt:
        raise InputError(
            Argument("bandwidth"),
            f" is {bandwidth:g}, but this sampled plant has no frequency above {math.pi / dt:.4g}.",
        )
    options: dict[str, object] = {
        "initial": initial,
        "solver": solver,
        "starts": starts,
        "restarts": restarts,
        "max_iter": max_iter,
    }
    options |= {"max_time": max_time, "seed": seed, "workers": workers, "precision": precision}
    options |= {"scheduler": scheduler, "progress": progress}
    if isinstance(terms, Formula):
        return with_fits(tuned_formula(loops, terms, given, options), fits)
    if has_weights:
        return with_fits(tuned_with_weights(loops, terms, given, options), fits)
    tuner = Tuner(loops, terms, given, options)
    result, limits = tuner.run()
    return with_fits(explained(result, tuner, limits), fits)


def _loops(plants: Sequence[LoopLike]) -> list[Loop]:
    if not plants:
        raise InputError("There is nothing to tune. Give a plant.")
    if any(
        isinstance(plant, Diagram) or (isinstance(plant, Loop) and plant.inputs is None) for plant in plants
    ):
        raise InputError("tune takes a plant. For the blocks of a diagram, use design.")
    loops = [plant if isinstance(plant, Loop) else Loop(plant) for plant in plants]
    first = loops[0].wiring.plant
    for loop in loops:
        plant = default_goal(loop).plant  # which refuses a plant without a time base
        name = plant.name or "The plant"
        if plant.outputs > plant.inputs:
            raise InputError(
                f"{name} has more outputs ({plant.outputs}) than inputs ({plant.inputs}), so they cannot all follow a "
                "set point. Keep those that are to be controlled, or use design."
            )
        if (plant.inputs, plant.outputs, plant.dt) != (first.inputs, first.outputs, first.dt):
            raise InputError(
                "The plants differ in their inputs, outputs or sample time. One controller must fit all."
            )
    return loops


def _peak(name: str, limit: float | None) -> float | None:
    if limit is not None and finite_number(Argument(name), limit) < 1:
        raise InputError(
            Argument(name), f" is {limit:g}, but a loop's peak is at least 1. Usual limits are from 1.2 to 2."
        )
    return None if limit is None else max(float(limit), LEAST_PEAK)


def _share(overshoot: float) -> float:
    if not 0 <= finite_number(Argument("overshoot"), overshoot) < 1:
        raise InputError(
            Argument("overshoot"), f" is a share from 0 to below 1, not {overshoot:g}. For 5%, give 0.05."
        )
    return max(float(overshoot), 1e-4)  # a response that ends at its final value has no room below zero
