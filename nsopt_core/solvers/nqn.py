"""NQN: Keskar and Waechter, A limited-memory quasi-Newton algorithm for bound-constrained nonsmooth
optimization (2016). Equation numbers are theirs.
"""

import math
from collections import deque
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from nsopt_core.arrays import Array, Mask
from nsopt_core.metrics.subspace import SubspaceBFGS
from nsopt_core.options import check_choice, check_count, check_number
from nsopt_core.problem import Bounds, Point
from nsopt_core.result import Status
from nsopt_core.running.run import Run
from nsopt_core.solvers.shared.aggregation import least_norm_combination
from nsopt_core.solvers.shared.face import Face
from nsopt_core.solvers.shared.line_search import WeakWolfe
from nsopt_core.solvers.shared.progress import Progress, first_step_length
from nsopt_core.solvers.shared.projected_search import ProjectedSearch
from nsopt_core.solvers.short_memory import ShortMemorySolver

MIN_COSINE = 1e-8  # eps_skip: a pair counts if the cosine between s and y is above this
MAX_BISECTIONS = 20  # eps_rel = 1e-6
MAX_THETA = 1e8
PERTURBATION = 1e-7  # relative to each variable


@dataclass(frozen=True, kw_only=True)
class NQN(ShortMemorySolver):
    """Limited-memory BFGS on the variables that an active-set rule leaves free (Algorithm 3).

    Parameters
    ----------
    variant : 1, 2, 3 or 4
        How the variables to hold at their bounds are chosen (section 2.6). 1: by the gradient. 2: also by the
        shortest combination of recent gradients. 3 and 4: as 1 and 2, then corrected by Algorithm 1.
    memory : int or None
        m: the pairs of the metric. None is the paper's 20, or up to 60 below 100 variables, where they are
        cheap and make it nearly the dense method.
    samples : int
        M: the recent gradients of variants 2 and 4.
    adaptive : bool
        Whether the first trial step and the initial matrix follow the latest steps; the paper's do not.
    tolerance : float
        The run has converged where no entry of the projected gradient is above this. It is relative to the
        first gradient where that is below 1.
    least_progress, patience : float, int
        It also ends if so many iterations lower f by less than this share, and a fresh metric does no better.
    sufficient_decrease, curvature : float
        c_1 and c_2 of the Wolfe conditions (21) and (22).

    Examples
    --------
    >>> import numpy as np
    >>> import nsopt_core as ns
    >>> def fun(x):
    ...     return np.abs(x - [1, 2]).sum(), np.sign(x - [1, 2])
    >>> ns.minimize(fun, [0.3, 0.4], ns.NQN(variant=4), bounds=(0, 1.5)).x.round(3).tolist()
    [1.0, 1.5]
    """

    name: ClassVar[str] = "nqn"
    handles_bounds: ClassVar[bool] = True

    variant: int = 3
    memory: int | None = None
    samples: int = 20
    adaptive: bool = True
    tolerance: float = 1e-8
    least_progress: float = 1e-8
    patience: int = 100
    sufficient_decrease: float = 1e-8
    curvature: float = 0.9

    def __post_init__(self) -> None:
        check_choice("variant", self.variant, (1, 2, 3, 4))
        if self.memory is not None:
            check_count("memory, unless it is None,", self.memory, 1)
        check_count("samples", self.samples, 1)
        check_choice("adaptive", self.adaptive, (True, False))
        check_number("tolerance", self.tolerance, 0, ends="[)")
        check_number("least_progress", self.least_progress, 0, ends="[)")
        check_count("patience", self.patience, 1)
        check_number("sufficient_decrease", self.sufficient_decrease, 0, 1, ends="[)")
        check_number("curvature", self.curvature, self.sufficient_decrease, 1)

    def default_iterations(self, n: int) -> int:
        return min(max(5000, 100 * n), 100_000)

    def solve(self, run: Run) -> Status:
        """Our addition: Algorithm 3 starts again beside its end, with a fresh metric, while that gains."""
        best = point = run.start
        n = len(point.x)
        bounds = run.bounds or (np.full(n, -math.inf), np.full(n, math.inf))
        metric = SubspaceBFGS(n, self.memory or (min(max(20, 3 * n), 60) if n < 100 else 20))
        progress = Progress(point.f, self.least_progress, self.patience)
        while True:
            point, status = self._descend(run, point, bounds, metric, progress)
            best = point if point.f <= best.f else best
            if status is Status.CONVERGED or not progress.try_again():
                break
            metric.reset()
            point = _perturbed(run, point, bounds)
        if best is not point:
            run.advance(best)
        return status

    def _descend(
        self, run: Run, point: Point, bounds: Bounds, metric: SubspaceBFGS, progress: Progress
    ) -> tuple[Point, Status]:
        """Algorithm 3. `progress` and what `scaling` learns are our additions."""
        wolfe = WeakWolfe(
            sufficient_decrease=self.sufficient_decrease,
            curvature=self.curvature,
            max_bisections=MAX_BISECTIONS,
        )
        line_search = ProjectedSearch(run, bounds, wolfe)
        scaling = Scaling(first_step_length(point) if point is run.start else 1.0)
        enough = self.tolerance * min(1.0, float(np.abs(run.start.g).max()))
        predicts = self.variant in (2, 4) and run.bounds is not None
        recent: deque[Array] = deque(maxlen=self.samples if predicts else 1)
        while not progress.stuck:
            # Lines 3 to 5: the stopping test
            recent.append(point.g)
            face = Face(point.x, *bounds)
            free = ~face.binding(point.g)
            magnitudes = np.abs(point.g)
            run.stationarity = float((magnitudes * free).max())
            if run.stationarity <= enough:
                return point, Status.CONVERGED

            # Lines 6 and 7: the active set and the direction
            if len(recent) > 1:
                free &= ~face.binding(least_norm_combination(np.array(recent)))  # (8) and (9)
            metric.scale = scaling.scale(float(magnitudes.max()))
            direction = self._direction(metric, point.g, face, free)

            # Lines 8 to 10: the projected line search, Algorithm 2
            found = line_search.search(point, direction, scaling.first_length)
            if found is None and len(recent) > 1:
                recent.clear()  # our addition: the prediction may have held the variables that could descend
                continue
            if found is None:
                break
            previous, (point, length) = point, found
            run.advance(point)
            progress.note(point.f)

            # Lines 11 to 15: the curvature pair
            s, y = point.x - previous.x, point.g - previous.g
            if s.dot(y) > MIN_COSINE * math.sqrt(s.dot(s)) * math.sqrt(y.dot(y)):
                metric.update(s, y)
            if self.adaptive:
                scaling.learn(length, point.f - previous.f - float(previous.g.dot(s)), s, y * free)
            else:
                scaling.first_length = 1.0
        return point, Status.STALLED

    def _direction(self, metric: SubspaceBFGS, gradient: Array, face: Face, free: Mask) -> Array:
        """T(x, p) for the subspace step p of (2), with the corrections of Algorithm 1 in variants 3 and 4."""
        while True:
            step = metric.step(gradient, free)
            leaving = face.leaving(step)
            if self.variant < 3 or not leaving.any():
                step[leaving] = 0.0
                return step
            free = free & ~leaving


class Scaling:
    """The initial matrix and the first trial step. Until it is told of a step, they are the paper's.

    The paper's choices suit kinks. But near one, each search halves t = 1 a dozen times to reach the length
    that the last one found; and on a smooth function they take many times the steps of the usual s'y / y'y.
    """

    GROWTH = 4.0  # a search starts at this multiple of the last step, or at 1 if that is less
    PARABOLA_RTOL = 0.05  # of s'y: a step looks smooth if f departs no further from a parabola
    SMOOTH_STEPS = 3  # such steps in a row count as a smooth function; one may just have a kink in its middle

    def __init__(self, first_length: float) -> None:
        self.first_length = first_length
        self._smooth_steps = 0
        self._secant = 1.0

    def scale(self, largest_gradient: float) -> float:
        """1 / theta of section 2.3."""
        if self._smooth_steps >= self.SMOOTH_STEPS:
            return self._secant
        return 1 / max(1.0, min(largest_gradient, MAX_THETA))

    def learn(self, length: float, excess: float, s: Array, y: Array) -> None:
        """From a step that ended `excess` above the tangent, where a parabola would end s'y / 2 above it."""
        curvature, change = float(s.dot(y)), float(y.dot(y))
        if abs(excess - curvature / 2) < self.PARABOLA_RTOL * curvature and 0 < change < math.inf:
            self._smooth_steps += 1
            self._secant = curvature / change
        else:
            self._smooth_steps = 0
        rescaled = self._smooth_steps == self.SMOOTH_STEPS
        self.first_length = 1.0 if rescaled else min(1.0, self.GROWTH * length)


def _perturbed(run: Run, point: Point, bounds: Bounds) -> Point:
    """A random point close by, within the bounds; `point` itself if that is outside the domain.

    The paper assumes a gradient at every iterate. But the projection puts variables on equal bounds, and so
    on kinks, where the one-sided gradient need not descend.
    """
    shift = run.rng.uniform(-PERTURBATION, PERTURBATION, len(point.x)) * (np.abs(point.x) + (point.x == 0))
    shift[Face(point.x, *bounds).leaving(shift)] *= -1
    nearby = run.evaluate(np.clip(point.x + shift, *bounds))
    return nearby if nearby.f < math.inf else point
