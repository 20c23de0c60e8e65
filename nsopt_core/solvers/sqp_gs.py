"""SQP-GS: sequential quadratic programming with gradient sampling. Curtis and Overton, SIOPT 22 (2012)."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from nsopt_core.arrays import ROUNDING, Array
from nsopt_core.metrics.limited_memory import LimitedMemoryBFGS
from nsopt_core.options import check_count, check_number
from nsopt_core.problem import Point
from nsopt_core.qp.boxed_model import penalty_model
from nsopt_core.qp.penalty_model import Indices, QPFailure, Step
from nsopt_core.result import Status
from nsopt_core.running.run import Run
from nsopt_core.running.views import Projected
from nsopt_core.solvers.base import Solver
from nsopt_core.solvers.shared.line_search import Backtracking
from nsopt_core.solvers.shared.sampling import sample_ball

MIN_RHO_RATIO = 1e-12  # relative to rho0; below this the objective is lost in the violation's rounding
MAX_NUMBERS = 100_000_000  # in one iteration's sampled gradients: 0.8 GB, of which the QP holds copies
MAX_QP_FAILURES = 5  # in a row, each with new samples
STRAIGHT_STEPS = 25  # full steps in a row that meet no curvature, after which longer ones are tried


@dataclass(frozen=True, kw_only=True)
class SQPGS(Solver):
    """Minimises rho f + violation, with a model made of gradients sampled around each iterate.

    It is the one method here that provably converges on locally Lipschitz constrained problems. It pays with
    as many evaluations an iteration as it takes samples.

    Parameters
    ----------
    samples : int, optional
        The objective's sample points, by default 2 n. The theory needs n + 1, or 0 for a smooth function.
    constraint_samples : int or sequence of int, optional
        The same for the constraints, or one count each, the inequalities first. By default 2 n.
    rho0, rho_shrink : float
        The first weight of the objective, and the factor that lowers it.
    radius0, radius_shrink : float
        The same for the sampling radius, the paper's epsilon.
    theta0, theta_shrink : float
        The same for the violation above which a null step lowers rho.
    nu : float
        A step is null unless the model promises a reduction of nu radius^2.
    sufficient_decrease : float
        The share of that promise which the line search demands, eta.
    memory : int
        The number of L-BFGS pairs. With 0 the Hessian approximation is the identity.
    tolerance : float
        The run has converged at a feasible point whose step is null at a radius below this.

    Examples
    --------
    >>> import numpy as np
    >>> import nsopt_core as ns
    >>> def fun(x):
    ...     return x.sum(), np.ones(2)
    >>> def disc(x):
    ...     return x @ x - 2, 2 * x
    >>> ns.minimize(fun, [0.5, 0], ns.SQPGS(samples=3), ineq=disc).x.round(2).tolist()
    [-1.0, -1.0]
    """

    name: ClassVar[str] = "sqp-gs"
    handles_constraints: ClassVar[bool] = True
    handles_bounds: ClassVar[bool] = True

    samples: int | None = None
    constraint_samples: int | Sequence[int] | None = None
    rho0: float = 0.1
    rho_shrink: float = 0.5
    radius0: float = 0.1
    radius_shrink: float = 0.5
    theta0: float = 0.1
    theta_shrink: float = 0.8
    nu: float = 10.0
    sufficient_decrease: float = 1e-8
    memory: int = 10
    tolerance: float = 1e-8

    def __post_init__(self) -> None:
        if self.samples is not None:
            check_count("samples", self.samples, 0)
        if isinstance(self.constraint_samples, list | tuple | np.ndarray):
            object.__setattr__(self, "constraint_samples", tuple(self.constraint_samples))
            for count in self.constraint_samples:
                check_count("Each of constraint_samples", count, 0)
        elif self.constraint_samples is not None:
            check_count("constraint_samples", self.constraint_samples, 0)
        for name in ("rho0", "radius0", "theta0", "nu"):
            check_number(name, getattr(self, name), 0)
        for name in ("rho_shrink", "radius_shrink", "theta_shrink", "sufficient_decrease"):
            check_number(name, getattr(self, name), 0, 1)
        check_count("memory", self.memory, 0)
        check_number("tolerance", self.tolerance, 0, ends="[)")

    def solve(self, run: Run) -> Status:
        counts = self._sample_counts(run.start)
        if run.bounds is not None:
            run = Projected(run, run.bounds)
        point, rho, radius, theta = run.start, self.rho0, self.radius0, self.theta0
        sampler = Sampler(counts, len(point.x))
        hessian = SampledHessian(len(point.x), self.memory)
        line_search = GrowingBacktracking(self.sufficient_decrease)
        failures = 0
        while True:
            # The QP, on gradients sampled within the radius
            rows, owners = sampler.gradients(run, point, radius)
            model = penalty_model(point, hessian.metric(radius), run.bounds, rows, owners)
            try:
                step = model.minimize(rho)
            except QPFailure:
                failures += 1
                if failures == MAX_QP_FAILURES:
                    return Status.QP_FAILED
                hessian.reset()
                continue
            failures = 0
            run.stationarity = math.sqrt(step.direction.dot(step.direction))

            # A step, if the model promises enough
            reduction = model.reduction(step)
            if reduction > self.nu * radius**2 and (found := line_search.search(run, point, step, reduction)):
                hessian.learn(point.x, step.multipliers[: len(rows)].dot(rows))
                point = found
                run.advance(point)
                continue

            # Otherwise a null step, which shrinks the radius and either theta or rho
            run.advance(point)
            if radius > max(self.tolerance, ROUNDING * np.abs(point.x).max(), ROUNDING**2):
                if point.violation <= theta:
                    theta *= self.theta_shrink
                else:
                    rho *= self.rho_shrink
                radius *= self.radius_shrink
            elif point.violation <= run.tolerance:
                return Status.CONVERGED if reduction <= self.nu * self.tolerance**2 else Status.STALLED
            elif rho < MIN_RHO_RATIO * self.rho0:
                return Status.INFEASIBLE
            else:
                # Our addition: the radius has run out before theta came down to the violation.
                rho *= self.rho_shrink
                radius = min(self.radius0, max(radius, point.violation))

    def _sample_counts(self, start: Point) -> Indices:
        """One for each function, the objective first."""
        usual = 2 * len(start.x)
        given = usual if self.constraint_samples is None else self.constraint_samples
        if isinstance(given, tuple) and len(given) != len(start.c):
            raise ValueError(
                f"constraint_samples has {len(given)} counts, but there are {len(start.c)} constraints."
            )
        counts = np.full(1 + len(start.c), usual if self.samples is None else self.samples, dtype=np.intp)
        counts[1:] = given
        return counts


class Sampler:
    """Gradients at points drawn uniformly from a ball.

    One evaluation gives every function's gradient, so the functions share the points: each takes the first
    so many.
    """

    def __init__(self, counts: Indices, n: int) -> None:
        if (numbers := int(counts.sum()) * n) > MAX_NUMBERS:
            raise ValueError(
                f"SQP-GS would hold {8 * numbers / 1e9:,.1f} GB of sampled gradients for {n:,} variables. "
                "Lower its options samples and constraint_samples, or choose another method."
            )
        functions = np.arange(len(counts))
        self._owners = [functions, *(functions[counts > i] for i in range(counts.max()))]

    def gradients(self, run: Run, centre: Point, radius: float) -> tuple[Array, Indices]:
        """The gradients, one a row, and the function that each belongs to."""
        count, n = len(self._owners) - 1, len(centre.x)
        offsets = sample_ball(run.rng, count, n, radius)
        rows, owners = [centre.gradients], [self._owners[0]]
        for x, functions in zip(centre.x + offsets, self._owners[1:], strict=True):
            sample = run.evaluate(x)
            if sample.f < math.inf:
                gradients = sample.gradients
                rows.append(gradients if len(functions) == len(gradients) else gradients[functions])
                owners.append(functions)
        return np.concatenate(rows), np.concatenate(owners)


class SampledHessian:
    """L-BFGS from the identity, on the sampled Lagrangian's gradient.

    Only pairs in proportion to the present radius count, which bounds the eigenvalues as the proof needs.
    """

    LONGEST = 1e3  # |s| and |y|, over the radius
    LEAST_CURVATURE = 1e-6  # s'y, over the radius squared

    def __init__(self, n: int, memory: int) -> None:
        self._metric = LimitedMemoryBFGS(n, max(memory, 1), rescale=False)
        self._pairs: deque[tuple[Array, Array, float, float]] = deque(maxlen=memory)
        self._last: tuple[Array, Array] | None = None

    def learn(self, x: Array, gradient: Array) -> None:
        if self._last is not None:
            s, y = x - self._last[0], gradient - self._last[1]
            self._pairs.append((s, y, math.sqrt(max(s.dot(s), y.dot(y))), s.dot(y)))
        self._last = x, gradient

    def reset(self) -> None:
        self._pairs.clear()

    def metric(self, radius: float) -> LimitedMemoryBFGS:
        self._metric.reset()
        for s, y, length, curvature in self._pairs:
            if length <= self.LONGEST * radius and curvature >= self.LEAST_CURVATURE * radius**2:
                self._metric.update(s, y)
        return self._metric


class GrowingBacktracking:
    """Backtracking from the full step.

    The paper's steps are never longer, so on a straight slope it would crawl for ever, and not report that a
    problem is unbounded. After many steps down one, the first trial doubles each time.
    """

    def __init__(self, sufficient_decrease: float) -> None:
        self._backtracking = Backtracking(sufficient_decrease=sufficient_decrease)
        self._straight = 0

    def search(self, run: Run, start: Point, step: Step, reduction: float) -> Point | None:
        length = 2.0 ** min(max(self._straight - STRAIGHT_STEPS, 0), 500)
        found = self._backtracking.search(run, start, step.direction, -reduction, step.mu, length)
        if found is None:
            self._straight = 0
            return None
        linear_fall = length * (reduction + 0.5 * step.whitened.dot(step.whitened))
        fall = start.penalty(step.mu) - found.point.penalty(step.mu)
        self._straight = self._straight + 1 if fall >= (1 - 1e-3) * linear_fall else 0
        return found.point
