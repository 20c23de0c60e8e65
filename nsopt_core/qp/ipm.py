"""The interior-point method (IPM) of the NonOpt paper, sections 4 and 5: its start and its stopping test."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nsopt_core.arrays import ROUNDING, Array, Mask
from nsopt_core.qp._interior import Iterate
from nsopt_core.qp.subproblem import Dual, Subproblem

MAX_ITERATIONS = 200
MAX_ITERATIONS_WITHOUT_GAIN = 3
FIRST_STEP_SHARE = 0.3  # of the bound on the step; the first slacks allow for a step of this size
NOISE = 8 * ROUNDING
# Shares of the first gap or complementarity, whichever is less:
FAR_RTOL = 1e-12  # while complementarity is above this and falls, the gap is not worth measuring
ZERO_RTOL = 1e-22  # a gap below this ends a solve whose step is zero, and so has no rounding to reach
SOLVED_RTOL = 1e-9  # a solve that stalls above this has failed


class _StandardForm(NamedTuple):
    """(9), over theta = (omega, sigma, rho)."""

    rows: Array  # the columns, then the axes unless they are the identity's
    cost: Array  # c
    lengths: Array  # of each weight's row


def interior_point(problem: Subproblem, inexact: float = 0.0) -> Dual:
    """Algorithm 2, to rounding or until the duality gap is at most `inexact` times the model's decrease.

    The gap, unlike the paper's residuals, bounds the error in d.
    """
    m = len(problem.columns)
    best, gap_share = problem.best_vertex(), max(inexact, NOISE)
    decrease, first_gap = problem.decrease_and_gap(*best[:3])
    if not (math.isfinite(first_gap) and first_gap > gap_share * max(decrease, 0.0)):
        return best._replace(solved=math.isfinite(first_gap))
    step_bound = problem.step_bound()
    # The model is above -bound^2 at the solution. The rounding of a plane far below that would swamp the others.
    reachable = problem.offsets + step_bound * problem.lengths >= -2 * step_bound**2
    if not reachable.all():
        return _on_some_planes(problem, reachable, inexact)
    form, weights, slacks = _start(problem, step_bound)
    iterate = Iterate(form.rows, m, form.cost, form.lengths, weights, slacks)
    k = (len(weights) - m) // 2
    complementarity = float(weights.dot(slacks))
    unit = min(first_gap, complementarity)
    least_gap, iterations, without_gain, noise = first_gap, 0, 0, 0.0
    while iterations < MAX_ITERATIONS and without_gain < MAX_ITERATIONS_WITHOUT_GAIN:
        iterations += 1
        previous, complementarity = complementarity, iterate.advance()
        if not math.isfinite(complementarity):
            break
        if not inexact and FAR_RTOL * unit < complementarity < 0.9 * previous:
            continue
        omega, combination = weights[:m] / weights[:m].sum(), iterate.combination.copy()
        gamma = weights[m : m + k] - weights[m + k :] if k else best.gamma
        decrease, gap = problem.decrease_and_gap(omega, gamma, combination)
        gap += iterate.drift.dot(combination + 0.5 * iterate.drift)  # to the weights' own dual value
        # The rounding of the active planes' heights, in the mean and at most.
        size, offset = math.sqrt(combination.dot(combination)), omega.dot(form.cost[:m])
        rounding = ROUNDING * (size * omega.dot(problem.lengths) + offset)
        noise = NOISE * (size * problem.lengths.max() + offset)
        if gap <= max(
            gap_share * decrease, ZERO_RTOL * unit, noise if complementarity <= rounding else rounding
        ):
            return Dual(omega, gamma, combination, iterations, True)
        # Once complementarity is far below the gap, what is left of that is rounding.
        at_rounding = gap > 0.5 * least_gap and complementarity < 0.1 * min(least_gap, SOLVED_RTOL * unit)
        without_gain = without_gain + 1 if at_rounding else 0
        if gap <= 4 * least_gap:  # where the gap is rounding, the later point has the better step
            best, least_gap = Dual(omega, gamma, combination, 0, True), min(gap, least_gap)
    return best._replace(iterations=iterations, solved=least_gap <= SOLVED_RTOL * unit + 100 * noise)


def _on_some_planes(problem: Subproblem, kept: Mask, inexact: float) -> Dual:
    dual = interior_point(
        replace(problem, columns=problem.columns[kept], offsets=problem.offsets[kept]), inexact
    )
    omega = np.zeros(len(kept))
    omega[kept] = dual.omega
    return dual._replace(omega=omega)


def _start(problem: Subproblem, step_bound: float) -> tuple[_StandardForm, Array, Array]:
    """The problem, and its first weights and slacks, whose products are all equal as in section 5.

    Each slack is what d = 0 leaves, plus what a step of the likely size could change it by.
    """
    rows, cost = problem.columns, -problem.offsets
    m, r = rows.shape
    size = step_bound / math.sqrt(r)  # of one entry
    axes = np.empty(0)
    if problem.region_can_bind(step_bound):
        axes = problem.axis_lengths()
        cost = np.append(cost, np.full(2 * len(axes), problem.radius))
        if problem.axes is not None:
            rows = np.concatenate([rows, problem.axes])
        if len(axes) >= r:
            size = min(size, problem.radius / axes.min())
    lengths = np.concatenate([np.maximum(problem.lengths, size), axes, axes])
    # The planes' slacks are measured from the highest plane, so they all change as much as it does.
    slacks = cost + FIRST_STEP_SHARE * size * np.append(np.full(m, lengths[:m].sum() / m), lengths[m:])
    weights = 1 / slacks
    return _StandardForm(np.ascontiguousarray(rows), cost, lengths), weights / weights[:m].sum(), slacks
