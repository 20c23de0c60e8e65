"""SMDB: the splitting metrics diagonal bundle method (napsu.karmitsa.fi/smdb).

Equation and step numbers are those of its paper and its Algorithm 3.1.
"""

import math
from collections import deque
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nsopt_core.arrays import Array
from nsopt_core.metrics._diagonal import along, descent
from nsopt_core.metrics.diagonal import SplitMetric
from nsopt_core.options import check_choice, check_count, check_number
from nsopt_core.problem import Point
from nsopt_core.result import Status
from nsopt_core.running.run import Run
from nsopt_core.solvers.shared.aggregation import Aggregate
from nsopt_core.solvers.shared.face import Face
from nsopt_core.solvers.shared.progress import Progress, first_step_length
from nsopt_core.solvers.short_memory import ShortMemorySolver

# form: (halvings in search of a serious step before a null step may be taken, values of f in the test (17))
FORMS = {"basic": (0, 1), "armijo": (2, 1), "nonmonotone": (20, 10)}
MAX_BUNDLE_VARIABLES = 100  # variables up to which a larger bundle is the default
MAX_TRIALS = 60  # of one line search
NEARLY_LINEAR = 0.9  # a full step that gains this share of w is doubled
MAX_RISE = (
    1e3  # a trial is too far if f has risen this many times as fast as the iterate's subgradient allows
)


class Ray(NamedTuple):
    """Where a search looks."""

    start: Point
    direction: Array
    square: float  # of the direction's length
    steepness: float  # the length of the subgradient at the start
    predicted: float  # w

    def evaluate(self, run: Run, length: float, cutoff: float) -> Point:
        x = along(self.start.x, self.direction, length)
        return run.evaluate(x if run.bounds is None else np.clip(x, *run.bounds, out=x), cutoff=cutoff)


class BundleStep(NamedTuple):
    """The outcome of Steps 4 to 7."""

    point: Point
    length: float  # t
    taken: Array  # the step over t, which is the direction unless a bound was in the way
    serious: bool
    concave: bool  # the linearization error alpha is negative
    locality: float  # beta


@dataclass(frozen=True, kw_only=True)
class SMDB(ShortMemorySolver):
    """A bundle method with diagonal metrics, whose memory and time per iteration are linear in n.

    Parameters
    ----------
    form : "basic", "armijo" or "nonmonotone"
        Before it settles for a null step, the basic form tries the full step alone, and Armijo's halves it
        twice. The nonmonotone form halves it 20 times, against the highest of the last ten values: (17).
    memory : int
        m_c: the pairs to which each of the two metrics is fitted.
    bundle : int or None
        The earlier subgradients that join the three of (9), also across serious steps. 0 is the paper's
        method. None is n + 10 for up to 100 variables, where they cost little, and 0 beyond.
    tolerance : float
        The predicted decrease w, as a share of the size of f, at which the method ends.
    least_progress, patience : float, int
        It also ends if so many iterations lower f by less than this share, and a fresh metric does no better.
    min_scale, max_scale : float
        mu_min and mu_max, the limits of the metrics' entries. A step that proves too short raises the latter.
    sufficient_decrease, null_step : float
        eps_L of the serious step's test (4) and eps_R of the null step's (5).
    distance_weight : float
        gamma in the locality measure (6). It may be 0 for a convex function.

    Examples
    --------
    >>> import numpy as np
    >>> import nsopt_core as ns
    >>> def fun(x):
    ...     return np.abs(x - [1, 2]).sum(), np.sign(x - [1, 2])
    >>> ns.minimize(fun, [0.3, 0.4], ns.SMDB(form="nonmonotone")).x.round(3).tolist()
    [1.0, 2.0]
    """

    name: ClassVar[str] = "smdb"
    handles_bounds: ClassVar[bool] = True

    form: str = "armijo"
    memory: int = 7
    bundle: int | None = None
    tolerance: float = 1e-10
    least_progress: float = 1e-8
    patience: int = 100
    min_scale: float = 1e-10
    max_scale: float = 1.0
    sufficient_decrease: float = 1e-4
    null_step: float = 0.25
    distance_weight: float = 1e-4

    def __post_init__(self) -> None:
        check_choice("form", self.form, FORMS)
        check_count("memory", self.memory, 1)
        if self.bundle is not None:
            check_count("bundle, unless it is None,", self.bundle, 0)
        check_number("tolerance", self.tolerance, 0, ends="[)")
        check_number("least_progress", self.least_progress, 0, ends="[)")
        check_count("patience", self.patience, 1)
        check_number("min_scale", self.min_scale, 0)
        check_number("max_scale", self.max_scale, self.min_scale)
        check_number("sufficient_decrease", self.sufficient_decrease, 0, 0.5)
        check_number("null_step", self.null_step, self.sufficient_decrease, 1)
        check_number("distance_weight", self.distance_weight, 0, ends="[)")

    def default_iterations(self, n: int) -> int:
        return min(max(5000, 10 * n), 100_000)

    def solve(self, run: Run) -> Status:
        point = run.start
        n = len(point.x)
        metric = SplitMetric(n, self.memory, self.min_scale, self.max_scale, first_step_length(point))
        default_bundle = n + 10 if n <= MAX_BUNDLE_VARIABLES else 0
        aggregate = Aggregate(point, default_bundle if self.bundle is None else self.bundle)
        progress = Progress(point.f, self.least_progress, self.patience)
        while True:
            point, status = self._descend(run, point, metric, aggregate, progress)
            # w is small also where the metric has collapsed, so the paper's stop is tried on a fresh one.
            if not progress.try_again():
                return status
            metric.reset()
            aggregate.restart(point)

    def _descend(
        self, run: Run, point: Point, metric: SplitMetric, aggregate: Aggregate, progress: Progress
    ) -> tuple[Point, Status]:
        """Algorithm 3.1 from Step 2 on. `progress` and the bounds, in `_movable`, are our additions."""
        values = deque([point.f], maxlen=FORMS[self.form][1])
        direction, steepness = np.empty(len(point.x)), float(np.linalg.norm(point.g))
        null_steps, concave, before = 0, False, math.inf
        while not progress.stuck:
            # Steps 2 and 3: the convex direction, and the stopping test on w
            free_gradient = _movable(run, point, aggregate.gradient, aggregate.gradient)
            decrease, square = descent(metric.convex, free_gradient, direction)
            run.stationarity = predicted = decrease + 2 * aggregate.locality
            if not _is_meeting_tied_pieces(null_steps, len(point.x), predicted, before):
                progress.note(point.f)
            enough = self.tolerance * progress.size(point.f)
            if predicted <= (enough if before < math.inf else 0.0):  # the first metric knows nothing of f
                is_short = free_gradient.dot(free_gradient) <= 1e3 * enough
                return point, Status.CONVERGED if is_short else Status.STALLED
            before = predicted

            # Step 10: the concave direction, after a concave null step
            if concave:
                _, square = descent(metric.mixture(), free_gradient, direction)

            # Steps 4 to 7: the auxiliary point, and its pair
            trial = self._search(run, Ray(point, direction, square, steepness, predicted), max(values))
            if trial is None:
                break
            metric.pairs(trial.concave).add(trial.taken, trial.length, trial.point.g, point.g)

            if trial.serious:  # Steps 5 and 1
                if trial.length > 1:  # by our `_extend`
                    metric.allow(trial.length)
                metric.refit()
                aggregate.move(point, trial.point, _movable(run, trial.point, trial.point.g, metric.convex))
                point, null_steps, concave = trial.point, 0, False
                steepness = math.sqrt(point.g.dot(point.g))
                values.append(point.f)
            else:  # Steps 8 and 9: the aggregation, and the null step
                diagonal = _movable(run, point, aggregate.gradient, metric.convex)
                aggregate.include(trial.point.g, trial.locality, diagonal)
                concave = trial.concave
                if not (concave or null_steps):  # Step 9a; later null steps keep D+, for (8)
                    metric.refit()
                null_steps += 1
            run.advance(point)
        return point, Status.STALLED

    def _search(self, run: Run, ray: Ray, reference: float) -> BundleStep | None:
        """Finds a serious step (7) or a null step (5); None if rounding allows neither."""
        halvings = FORMS[self.form][0]
        start, direction, square, steepness, predicted = ray
        # From where f is higher still, a subgradient would swamp the metric and add nothing to the aggregate.
        ceiling = reference + MAX_RISE * (math.sqrt(square) * steepness + predicted)
        length = 1.0
        for count in range(MAX_TRIALS):
            target = reference - self.sufficient_decrease * length * predicted
            cutoff = target if count < halvings else ceiling
            point = ray.evaluate(run, length, cutoff)
            if point.f < cutoff:
                serious = point.f < target
                if serious and not count:
                    point, length = _extend(run, ray, point)
                slope = float(point.g.dot(direction))
                taken = direction if run.bounds is None else (point.x - start.x) / length
                error = start.f - point.f + length * (slope if taken is direction else point.g.dot(taken))
                locality = max(abs(error), self.distance_weight * length * length * square)  # (6)
                if serious or slope - locality >= -self.null_step * predicted:
                    return BundleStep(point, length, taken, serious, error < 0, locality)
            length *= 0.5 if count < halvings or point.f < cutoff else 0.1
        return None


def _is_meeting_tied_pieces(null_steps: int, n: int, predicted: float, before: float) -> bool:
    """Where n pieces of f tie, it takes n null steps to meet them all. Meanwhile w falls like 1 / k."""
    return 0 < null_steps <= n and predicted < (1 - 0.25 / null_steps) * before


def _movable(run: Run, point: Point, gradient: Array, entries: NDArray[Any]) -> NDArray[Any]:
    """`entries`, with zeros for the variables that `gradient` presses against a bound.

    The paper has no bounds. With a diagonal metric, dropping these variables and projecting is all they need.
    """
    return entries if run.bounds is None else entries * ~Face(point.x, *run.bounds).leaving(-gradient)


def _extend(run: Run, ray: Ray, point: Point) -> tuple[Point, float]:
    """Doubles the full step to `point` while f falls as if it were linear.

    The paper never steps beyond t = 1, and so crawls on a flat function and cannot tell an unbounded one.
    """
    length = 1.0
    while ray.start.f - point.f >= NEARLY_LINEAR * length * ray.predicted:
        further = ray.evaluate(run, 2 * length, point.f)
        if not further.f < point.f:
            break
        point, length = further, 2 * length
    return point, length
