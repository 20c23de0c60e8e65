"""The barrier's path of a design problem, from a start that need not be feasible."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from nsopt_core.arrays import Array
from nsopt_core.barrier.path import PathFollowing
from plants.measures import measure_once
from plants.measures.barriers.poles import AbscissaBarrier, PoleBarrier
from plants.measures.barriers.pseudospectral import PseudospectralBarrier
from plants.problems.barrier_problem import TermBarriers
from plants.problems.problem import TermProblem
from plants.problems.terms import Term

# The poles' path starts far out, where it cancels the traces of the loop's powers one after the other. Its later
# stages gain least on the abscissa, whose minima the Gauss-Newton Hessian approaches slowly.
RADIUS_PATH = PathFollowing(first_mu=10.0, last_mu=1e-4, max_steps=50, tolerance=1e-4)
ABSCISSA_PATH = PathFollowing(first_mu=1.0, last_mu=1e-3, max_steps=25, tolerance=1e-3)
STABILIZATION_PATH = PathFollowing(first_mu=1.0, last_mu=1e-6, max_steps=15, tolerance=1e-2)
PEAK_PATH = PathFollowing(first_mu=0.1, last_mu=1e-6, max_steps=100, tolerance=0.02)
PSEUDOSPECTRAL_PATH = replace(PEAK_PATH, first_mu=0.02, max_steps=30)  # it has several times as many pieces
STAGES, LEAST_STAGE_STEPS = 10, 4  # among which few steps are shared


class DesignIterate(NamedTuple):
    x: Array
    objective: float
    violation: float
    evaluations: int  # evaluations of the barriers since the last iterate
    ended_mu: float | None  # the barrier parameter of the stage that this iterate ends
    stationarity: float = math.nan  # that of the path, once it is on its way down the objective


def path_iterates(
    problem: TermProblem,
    x: Array,
    stability: Sequence[Term] = (),
    stages_skipped: int = 0,
    stabilizing: bool = False,
    max_steps: int = 1000,
) -> Iterator[DesignIterate]:
    """The path's iterates: first towards the constraints, if need be, and then down the objective.

    Parameters
    ----------
    stability : sequence of Term
        Constraints that keep the objective finite while it is left aside.
    stages_skipped : int
        How many of the first stages are left out. The more, the nearer the path stays to the start.
    stabilizing : bool
        The caller will stop once the poles are inside, so the path need not be followed closely.
    max_steps : int
        The most steps that the caller will take. If they are few, each stage gets its share.
    """
    constraints, spent = problem.terms[len(problem.objectives) :], 0
    for signed in (True, False):
        # An abscissa is lowered by differences and a positive measure by ratios, so they take turns.
        pairs = zip(constraints, problem.gains(x)[len(problem.objectives) :], strict=True)
        unmet = [
            term for term, K in pairs if not measure_once(term.measure, term.matrix.close(K)) < term.limit
        ]
        lowered = [term for term in unmet if _is_signed(term) is signed]
        if not lowered:
            continue
        kept = [term for term in (*constraints, *stability) if term not in unmet]
        levels = lowered if signed else [replace(term, weight=1 / term.limit, limit=0.0) for term in lowered]
        barriers, spent = TermBarriers(problem.variables, levels, kept, None, problem.gain_limit), 0
        for point in (STABILIZATION_PATH if signed else _path_for(barriers)).follow(barriers, x):
            x, values = point.x, problem.evaluate(point.x)
            if values.f < math.inf:
                yield DesignIterate(x, values.f, values.violation, point.evaluations - spent, None)
            spent = point.evaluations
            if point.objective < (0.0 if signed else 1.0):
                break
        else:
            return
    barriers = TermBarriers(
        problem.variables, problem.objectives, constraints, problem.penalty, problem.gain_limit
    )
    path, spent = STABILIZATION_PATH if stabilizing else _path_for(barriers), 0
    steps = min(path.max_steps, max(max_steps // STAGES, LEAST_STAGE_STEPS))
    path = replace(
        path, max_steps=steps, first_mu=max(path.first_mu * path.shrink**stages_skipped, path.last_mu)
    )
    for point in path.follow(barriers, x):
        ended_mu = point.mu if point.ends_stage else None
        yield DesignIterate(
            point.x, point.objective, 0.0, point.evaluations - spent, ended_mu, point.stationarity
        )
        spent = point.evaluations


def _path_for(barriers: TermBarriers) -> PathFollowing:
    if isinstance(barriers.objectives[0].barrier, PseudospectralBarrier):
        return PSEUDOSPECTRAL_PATH
    if not all(isinstance(barrier, PoleBarrier) for _, barrier, _ in barriers.objectives):
        return PEAK_PATH
    return ABSCISSA_PATH if isinstance(barriers.objectives[0].barrier, AbscissaBarrier) else RADIUS_PATH


def _is_signed(term: Term) -> bool:
    barrier = term.barrier()
    return term.limit <= 0 or (barrier is not None and barrier.unit is not None)
