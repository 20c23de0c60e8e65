"""NonOpt's Algorithm 1."""

import itertools
import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from nsopt_core.arrays import Array
from nsopt_core.metrics import pairs_for
from nsopt_core.metrics.damping import share_of_secant
from nsopt_core.metrics.limited_memory import LimitedMemoryBFGS, LimitedMemoryDFP
from nsopt_core.metrics.symmetric import SymmetricBFGS, SymmetricDFP
from nsopt_core.problem import Point
from nsopt_core.result import Status
from nsopt_core.running.run import Run
from nsopt_core.running.views import UniformlyScaled
from nsopt_core.solvers.base import Solver
from nsopt_core.solvers.nonopt.bundle import Bundle
from nsopt_core.solvers.nonopt.directions import DirectionFinder
from nsopt_core.solvers.nonopt.model import Direction
from nsopt_core.solvers.nonopt.options import PRESETS, Options
from nsopt_core.solvers.nonopt.radii import Radii
from nsopt_core.solvers.shared.aggregation import least_norm_combination
from nsopt_core.solvers.shared.line_search import AcceptedStep, Backtracking, WeakWolfe

MAX_GRADIENT = 100.0  # the objective is scaled so that no entry of its first gradient is larger
MAX_SCALE_ERROR = 1e4  # the factor by which the scale may be out before the method starts afresh
GROWTH = 10.0  # of the step length, within a search and from one to the next
LEAST_STEP = 1e-8  # a shorter step teaches the metric nothing but its damping
LONG_STEP = 1e4
MIN_EXTENT = 10.0  # last radii: variables smaller than this are solved for again, in units of their own
MIN_NORM_PERIOD = 10  # iterations
MAX_POINT_NUMBERS = 5_000_000  # of gradients kept by default, so that memory stays linear in n


@dataclass(frozen=True, kw_only=True)
class NonOpt(Options, Solver):
    """A quasi-Newton method that turns to a proximal bundle or gradient sampling where its own step fails.

    Parameters
    ----------
    direction : "cutting-plane", "gradient-combination" or "gradient"
        Proximal bundle, gradient sampling, or the quasi-Newton step alone.
    preset : "speed" or "accuracy"
        Sets `least_progress` and `patience` to 1e-5 and 10, or to 1e-8 and 20.
    least_progress, patience : optional
        After more than `patience` iterations in a row that each lower f by less than `least_progress`
        max(1, |f|), the radii shrink, or the run ends.
    tolerance : float
        The last sampling radius. The run has converged when gradients from within this distance have a
        convex combination no longer than this.
    termination : "basic" or "min-norm"
        That combination is the subproblem's; or also, every tenth iteration, the shortest there is.
    update : "bfgs" or "dfp"
    memory : int, "dense" or None
        The number of pairs of a limited-memory metric. None is dense up to 2,000 variables, then 20 pairs.
    rescale : bool
        Whether a limited-memory metric is built on s's / s'v times the identity, from its latest pair,
        instead of the identity. That usually takes fewer evaluations.
    damping : (float, float)
        eta and psi of (7), the bounds on the curvature that an update may record.
    line_search : "wolfe" or "backtracking"
    sufficient_decrease, curvature : float
        c of (5), and the weak Wolfe condition's c_2.
    initial_step : float
        The line search's first trial, as a multiple of the direction. After a short step it starts lower.
    envelope : float
        Points further from the iterate than this many sampling radii are dropped: (6).
    trust_radius : float, optional
        The first bound on the subproblem's step. By default it is too large to matter.
    max_points : int, optional
        The points kept beside the iterate. By default n / 20, between 50 and 100, and fewer above 50,000
        variables.
    inner_iterations : int
        The most subproblems solved for one direction.
    samples : int
        The points that "gradient-combination" draws between two of those.
    try_gradient_step, try_shortened_step : bool
        Whether to test a short quasi-Newton step before the subproblem, and a short step along its
        solution before adding to it.
    aggregation : bool
        Whether to replace a subproblem's planes by their optimal combination before adding to them.
    qp : "auto", "das" or "ipm"
    inexact : float
        As in `solve_qp`. It is halved after each line search that fails.

    Examples
    --------
    >>> import numpy as np
    >>> import nsopt_core as ns
    >>> def fun(x):
    ...     return np.abs(x - [1, 2]).sum(), np.sign(x - [1, 2])
    >>> ns.minimize(fun, [0.3, 0.4], ns.NonOpt(preset="accuracy")).x.round(3).tolist()
    [1.0, 2.0]
    """

    name: ClassVar[str] = "nonopt"

    def default_iterations(self, n: int) -> int:
        return min(max(2000, 20 * n), 100_000)

    def requested_accuracy(self) -> float:
        return max(0.1 * self.tolerance, self.least_progress or 0.0)

    def solve(self, run: Run) -> Status:
        point, status = self._solve_scaled(run)
        # The radii are absolute, so they take a problem whose variables are all tiny for a single point.
        extent = max(_largest(run.start.x), _largest(point.x))
        if 1e-100 < extent < min(MIN_EXTENT * self.tolerance, 1.0):
            _, status = self._solve_scaled(UniformlyScaled(run, point, extent))
        return status

    def _solve_scaled(self, run: Run) -> tuple[Point, Status]:
        size = _largest(run.start.g)
        # Section 5 only scales down. Scaling up as well keeps a flat objective from passing for stationary.
        point, scale = run.start, (min(max(size, 1.0), MAX_GRADIENT) / size if size > 1e-100 else 1.0)
        while True:
            point, status = self._descend(run, point, scale)
            if status is not None:
                return point, status
            scale = _revised(scale, point.g)

    def _descend(self, run: Run, start: Point, scale: float) -> tuple[Point, Status | None]:
        """Algorithm 1 on the objective times `scale`. The status is None where that scale is outdated."""
        least_progress, patience = PRESETS[self.preset]
        least_progress = least_progress if self.least_progress is None else self.least_progress
        bundle, radii, max_points = self._initialize(start, scale)  # line 1
        finder = DirectionFinder(self, run, bundle, radii)
        length = self.initial_step
        for iteration in itertools.count(1):
            # Lines 3 to 5: the direction. Far points leave on the way, which is line 10.
            direction = finder.find()
            stationary = self._test_stationarity(run, bundle, radii, direction, iteration)
            if not bundle.gradients[0].any():
                return bundle.iterate, Status.CONVERGED

            # Lines 6 to 8, 12 and 13: the line search, the new iterate and the update of W
            before = bundle.values[0]
            found = self._search(run, bundle, direction, *self._first_trial(finder, length))
            if found is None:
                self._learn_from_failure(run, bundle, finder, direction.step, radii.sampling)
            else:
                length = found.length
                self._update_metric(bundle, length * direction.step, bundle.move_to(found.point))
            run.advance(bundle.iterate)

            # Line 9: the radii, whose fall ends the run (section 6.2)
            radii.record(before, bundle.values[0], least_progress)
            if stationary or radii.idle > (self.patience or patience):
                if not radii.are_least:
                    radii.shrink()
                    self._reset_metric_if_collapsed(bundle, stationary)
                elif radii.idle:
                    return bundle.iterate, Status.CONVERGED if stationary else Status.STALLED
            if _is_outdated(scale, bundle.iterate):
                break
            bundle.prune(max_points)  # line 11
        return bundle.iterate, None

    def _initialize(self, start: Point, scale: float) -> tuple[Bundle, Radii, int]:
        """The first point set and radii, and the limit of line 11."""
        n = len(start.x)
        max_points = self.max_points or max(2, min(max(50, n // 20), 100, MAX_POINT_NUMBERS // n))
        samples = self.samples if self.direction == "gradient-combination" else 0
        added = (self.inner_iterations - 1) * (2 + samples)
        bundle = Bundle(start, scale, self._metric(n), max_points + added + 2, self.envelope)
        radii = Radii(bundle.gradients[0], scale, self.tolerance, self.trust_radius, eager=samples > 0)
        return bundle, radii, max_points

    def _test_stationarity(
        self, run: Run, bundle: Bundle, radii: Radii, direction: Direction, iteration: int
    ) -> bool:
        """Whether the iterate is stationary at the present radius. Notes the measure in the run."""
        combination = direction.combination
        stationary = radii.is_short(combination, direction.step)
        if self.termination == "min-norm" and not stationary and not iteration % MIN_NORM_PERIOD:
            combination = least_norm_combination(bundle.gradients[bundle.near(radii.sampling)])
            stationary = radii.is_short(combination)
        run.stationarity = _largest(combination) / bundle.scale
        return stationary

    def _first_trial(self, finder: DirectionFinder, last_length: float) -> tuple[float, Point | None]:
        """The step length, and its point if that is known. Our addition: lengths that would fail are skipped."""
        if finder.full_step:
            return self.initial_step, finder.full_step if self.initial_step == 1 else None
        longest = self.initial_step if finder.longest == 1 else min(self.initial_step, finder.longest)
        return min(longest, GROWTH * last_length), None

    def _search(
        self, run: Run, bundle: Bundle, direction: Direction, length: float, known: Point | None
    ) -> AcceptedStep | None:
        """Line 6, with the sufficient decrease of (5)."""
        slope, promised = float(bundle.gradients[0].dot(direction.step)), -0.5 * direction.square
        if not -math.inf < slope < 0:
            if direction.step.any():  # with a definite W the step would descend
                bundle.reset_metric()
            return None
        start, step, scale = bundle.iterate, direction.step, bundle.scale
        if self.line_search == "backtracking":
            backtracking = Backtracking(sufficient_decrease=self.sufficient_decrease)
            return backtracking.search(run, start, step, promised, scale, length, known)
        wolfe = WeakWolfe(
            sufficient_decrease=self.sufficient_decrease, curvature=self.curvature, growth=GROWTH
        )
        return wolfe.search(run, start, step, slope, scale, length, promised, known)

    def _reset_metric_if_collapsed(self, bundle: Bundle, stationary: bool) -> None:
        """Our addition, where f has stopped falling. Only BFGS with Wolfe steps mends such a W by itself."""
        if not stationary and (self.update, self.line_search) != ("bfgs", "wolfe"):
            bundle.reset_metric()

    def _learn_from_failure(
        self, run: Run, bundle: Bundle, finder: DirectionFinder, step: Array, radius: float
    ) -> None:
        """Our addition, or the search would fail there again: a more exact QP, or W updated from across the kink."""
        finder.inexact *= 0.5
        if self.direction != "gradient":
            return
        s = step * (radius / max(radius, float(np.linalg.norm(step))))
        if np.isfinite(s).all() and (point := run.evaluate(bundle.iterate.x + s)).f < math.inf:
            self._update_metric(bundle, -s, bundle.add(point))

    def _update_metric(self, bundle: Bundle, s: Array, previous: int) -> None:
        """Lines 12 and 13, for the step `s` from the point in slot `previous` to the iterate."""
        y = bundle.gradients[0] - bundle.gradients[previous]
        square = float(s.dot(s))
        if LEAST_STEP**2 < square < math.inf:
            # eta gives way to very long steps, or an unbounded descent could never gather speed.
            least = self.damping[0] * min(1.0, LONG_STEP**2 / square)
            bundle.update_metric(s, y, share_of_secant(s, y, least, self.damping[1]), previous, self.rescale)

    def _metric(self, n: int) -> SymmetricBFGS | LimitedMemoryBFGS:
        if (pairs := pairs_for(self.memory, n)) is None:
            return (SymmetricBFGS if self.update == "bfgs" else SymmetricDFP)(n)
        kind = LimitedMemoryBFGS if self.update == "bfgs" else LimitedMemoryDFP
        return kind(n, pairs, rescale=False)


def _largest(vector: Array) -> float:
    return float(np.abs(vector).max())


def _revised(scale: float, gradient: Array) -> float:
    """The scale that suits this gradient, between `scale` and one."""
    return sorted([scale, 1.0, MAX_GRADIENT / max(_largest(gradient), 1e-100)])[1]


def _is_outdated(scale: float, point: Point) -> bool:
    """Our addition: whether the objective's scale, taken from an earlier gradient, is far out at `point`."""
    return scale != 1 and not 1 / MAX_SCALE_ERROR < _revised(scale, point.g) / scale < MAX_SCALE_ERROR
