"""`design`: checks the request, runs the search, and reviews the controller that it finds."""

import math
import os
import time
from collections.abc import Sequence
from dataclasses import replace
from typing import Literal, TypeAlias

import numpy as np

from ctrldesign.parallel.interrupts import keeping_result
from ctrldesign.parallel.workers import Workers
from ctrldesign.result import Design
from ctrldesign.results.deferred import later
from ctrldesign.synthesis.diagnosis import wrong_sign
from ctrldesign.synthesis.explanation import explanation
from ctrldesign.synthesis.final_check import final_check
from ctrldesign.synthesis.loop_response import with_starts
from ctrldesign.synthesis.refinement.large import with_reduced_plants
from ctrldesign.synthesis.refinement.rounds import Refinement
from ctrldesign.synthesis.request import checked_request
from ctrldesign.synthesis.review import Review
from ctrldesign.synthesis.search.method import checked_method
from ctrldesign.synthesis.search.orders import whole_search
from ctrldesign.synthesis.search.schedule import Progress
from ctrldesign.synthesis.search.state import SearchOptions
from nsopt_core.solvers import Solver
from plants.checks import finite_number, whole_number
from plants.controllers.pid import pid_gains
from plants.controllers.registry import StructureLike
from plants.errors import InputError
from plants.goals.base import Bound, Goal, Law
from plants.loops.subjects import SubjectLike
from plants.messages import joined

Constraint: TypeAlias = "Bound | Goal | SubjectLike"


@keeping_result()
def design(
    goals: "Goal | SubjectLike | Sequence[Goal | SubjectLike] | None",
    subject_to: "Constraint | Sequence[Constraint] | None" = (),
    order: int = 0,
    structure: StructureLike = None,
    initial: "Law | os.PathLike[str]" = None,
    solver: str | Solver = "auto",
    starts: int | None = None,
    restarts: int | None = None,
    max_iter: int | None = None,
    max_time: float | None = None,
    seed: int = 0,
    workers: int | None = None,
    *,
    precision: Literal["double", "single"] = "double",
    stable_controller: bool = False,
    max_gain: float | None = None,
    gain_penalty: float = 0.0,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Design:
    """Designs one controller, u = +K y, that minimises the largest of the goals.

    It returns the best controller found even if that is unstable or infeasible, and also after Ctrl-C:
    look at the result's `stable`, `feasible`, `message` and `findings`.

    Parameters
    ----------
    goals : Goal, Plant or a list of them
        A plant, a `Loop` or a `Diagram` stands for its spectral radius (discrete time) or abscissa (continuous
        time). With None, the search stops at the first stable design that meets the bounds.
    subject_to : Bound, Stabilize, Plant or a list of them
        Hard constraints, such as ``PseudospectralRadius(plant, eps=0.1) <= 1``. A plant is kept stable.
    order : int
        The controller's number of states. If 0, a structure or an initial controller may imply another.
    structure : Structure, PID, Formula, a mask of the free entries, or "p", "pi", "pd" or "pid"
    initial : gain, python-control system, Controller, Design or path
        The first start, of this order or a lower one. If it is feasible, the result is no worse. For a
        `Formula` it may be a dict of parameters.
    solver : str or solver object
        "auto" follows the barrier's path and finishes with BFGS-SQP; "barrier" is the path alone. A method of
        `nsopt_core.minimize` runs by itself.
    starts, restarts : int, optional
        The number of independent starts (`initial`, then the structure's own or zero), and of further runs from a
        perturbed best point. By default runs are made until they agree, or a budget is spent.
    max_iter : int, optional
        Iterations of each run.
    max_time : float, optional
        Seconds for the whole call.
    seed : int
        The same seed gives the same result, whatever `workers` is.
    workers : int, optional
        Processes, by default one a core. They are started only if the job is long enough to pay for it.
    precision : "double" or "single"
        With "single" the controller's entries are float32 numbers, and the values reported are theirs.
    stable_controller : bool
        Requires the controller's own poles to be stable.
    max_gain, gain_penalty : float, optional
        A bound on the Frobenius norm of the controller's [[D, C], [B, A]], and its weight in the objective.
        For a PID it is that of (kp + kd / tf, ki, kd / tf).
    scheduler : str, optional
        The address of a Dask scheduler, whose workers then make the runs.
    progress : callable, optional
        Called after each run with the runs done, the runs expected and the best objective so far.

    Returns
    -------
    Design
        The controller, with every goal's value recomputed from its matrices.

    Examples
    --------
    >>> import ctrldesign as cd
    >>> plant = cd.Plant([[0, 1], [1, -2]], [0, 1], [1, 0], dt=0)
    >>> result = cd.design(cd.SpectralAbscissa(plant), workers=1)
    >>> result.stable, round(result.objective, 3)
    (True, -1.0)
    """
    began = time.time()
    request = checked_request(
        goals, subject_to, order, structure, initial, stable_controller, max_gain, gain_penalty
    )
    if max_time not in (None, math.inf) and finite_number("max_time", max_time) < 0:
        raise InputError(f"max_time must not be negative, and is {max_time:g}.")
    if workers is not None:
        whole_number("workers", workers, 1)
    options = SearchOptions(
        method=checked_method(solver),
        starts=None if starts is None else whole_number("starts", starts, 1),
        restarts=None if restarts is None else whole_number("restarts", restarts, 0),
        max_iter=None if max_iter is None else whole_number("max_iter", max_iter, 0),
        deadline=math.inf if max_time is None else began + max_time,
        seed=whole_number("seed", seed, 0),
        workers=workers,
        scheduler=scheduler,
    )
    if not isinstance(precision, str) or precision not in ("double", "single"):
        raise InputError(f'precision must be "double" or "single", not {precision!r}.')
    request = replace(
        request, single_precision=precision == "single", guards_rounding=not options.method.is_named_solver
    )
    if scheduler is not None and (starts, restarts) != (1, 0):
        # A wrong address is refused now; later, silence only ends the search.
        with Workers(scheduler=scheduler):
            pass
    with Workers(1), np.errstate(all="ignore"):  # one BLAS thread, which at these sizes is the fastest
        if options.max_iter != 0 and (request.initial is None or options.starts != 1):
            request = with_starts(request, options.seed)
        on_twins = None
        if any(goal.models or goal.is_searched_by_levels for goal in request.goals):
            search, obstacle, remark = Refinement(request, options, whole_search, progress).run()
        elif not options.method.is_named_solver and (reduced := with_reduced_plants(request)):
            search, obstacle, remark = Refinement(reduced, options, whole_search, progress).run()
            on_twins = final_check(search.best.controller, search.formulation)
            search.formulation.request = request  # the verdict is the dense plants' own
        else:
            (search, obstacle), remark = whole_search(request, options, progress), ""
        controller = search.best.controller
        check = final_check(controller, search.formulation)
        review = Review(search, controller, check, on_twins)
        on_edge = review.is_stable_by_rounding()
        sign = "" if obstacle else wrong_sign(search, controller, failed=on_edge or not check.stable)
        message = explanation(
            search,
            controller,
            check,
            obstacle=obstacle.message if obstacle else "",
            sign=sign,
            on_edge=on_edge,
        )
    parts = zip(request.blocks, request.blocks.split(controller), strict=True)
    return Design(
        matrices=controller,
        **check._asdict(),
        message=joined(" ", [message, remark]),
        obstacle=obstacle.code if obstacle else "wrong-sign" if sign else "",
        cut_short=str(search.cut_short or ""),
        findings=later(review.findings),
        margins=later(review.margins),
        pid=pid_gains(controller),
        pids={block.name: gains for block, part in parts if (gains := pid_gains(part))},
        stationarity=search.best.stationarity,
        history=replace(search.best.history, objective=request.reported(search.best.history.objective)),
        solver=options.method.name,
        seed=options.seed,
        runs=len(search.runs),
        evaluations=search.evaluations,
        seconds=time.time() - began,
    )
