"""The convex method of Karimi and Kammer (Automatica 85, 2017) for a single loop, written from the paper.

The controller is K = X / Y, with X and Y affine in the variables. With P = Y + G X and the last iterate's Pc, a peak
|W N / P| <= gamma is implied by |W N|^2 <= gamma^2 (2 Re(P conj(Pc)) - |Pc|^2), a cone at each frequency. That also
keeps P and Pc within 90 degrees of each other, and so keeps the loop stable. The method needs a stable start.
"""

from collections.abc import Sequence
from typing import NamedTuple

import clarabel
import numpy as np
from scipy import sparse

MOST_ITERATIONS = 200
SETTLED = 1e-4  # the relative gain at which it stops


class Problem(NamedTuple):
    """Each function of frequency is an array (points, variables + 1), whose last column is the constant term."""

    P: np.ndarray
    limited: Sequence[np.ndarray]  # each over P must be at most 1
    minimised: Sequence[np.ndarray] = ()  # the rows of one stacked peak, each over P
    cost: np.ndarray | None = None  # a linear objective, in place of that


def solve(problem: Problem, x: np.ndarray) -> np.ndarray:
    """The last iterate. Limits that the start breaks are first brought down to 1."""
    for _ in range(MOST_ITERATIONS):
        if max((peak([each], problem.P, x) for each in problem.limited), default=0.0) <= 1:
            break
        x = _step(problem.P, [], [[each] for each in problem.limited], None, x)
    last = np.inf
    for _ in range(MOST_ITERATIONS):
        x = _step(problem.P, problem.limited, [problem.minimised] * bool(problem.minimised), problem.cost, x)
        value = peak(problem.minimised, problem.P, x) if problem.cost is None else problem.cost @ x
        if last - value < SETTLED * abs(value):
            break
        last = value
    return x


def peak(rows: Sequence[np.ndarray], P: np.ndarray, x: np.ndarray) -> float:
    point = np.append(x, 1)
    return float((np.linalg.norm([row @ point for row in rows], axis=0) / np.abs(P @ point)).max())


def _step(
    P: np.ndarray,
    limited: Sequence[np.ndarray],
    minimised: Sequence[Sequence[np.ndarray]],
    cost: np.ndarray | None,
    x: np.ndarray,
) -> np.ndarray:
    """One cone program in x and gamma^2. |a|^2 <= u v is the cone |(2 a, u - v)| <= u + v."""
    count, size, Pc = len(P), len(x), (P @ np.append(x, 1))[:, None]
    constant, gamma_squared = np.eye(size + 2)[size], np.eye(size + 2)[size + 1]
    u = np.pad(2 * (P / Pc).real, ((0, 0), (0, 1))) - constant
    blocks, cones = [], []
    for rows, v in [
        *(([each], constant) for each in limited),
        *((each, gamma_squared) for each in minimised),
    ]:
        scaled = [np.pad(2 * row / Pc, ((0, 0), (0, 1))) for row in rows]
        parts = [u + v, u - v, *(part for row in scaled for part in (row.real, row.imag))]
        blocks.append(np.stack(parts, axis=1).reshape(-1, size + 2))
        cones += [clarabel.SecondOrderConeT(len(parts))] * count
    whole = np.vstack(blocks)
    A = -np.delete(whole, size, axis=1)[:, : size + bool(minimised)]
    objective = np.eye(size + 1)[size] if minimised else cost
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads = False, 1
    none = sparse.csc_matrix((A.shape[1], A.shape[1]))
    found = clarabel.DefaultSolver(
        none, objective, sparse.csc_matrix(A), whole[:, size], cones, settings
    ).solve()
    return np.array(found.x[:size])
