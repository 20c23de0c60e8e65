"""The search direction: lines 3 to 5 of Algorithm 1, with the cheaper steps of section 3.2 tried first."""

import math

import numpy as np

from nsopt_core.problem import Point
from nsopt_core.running.run import Run
from nsopt_core.solvers.nonopt.bundle import Bundle
from nsopt_core.solvers.nonopt.model import Direction, Model
from nsopt_core.solvers.nonopt.options import Options
from nsopt_core.solvers.nonopt.radii import Radii
from nsopt_core.solvers.shared.sampling import sample_ball

SHORT_STEP = 1e-3  # the length at which the gradient step and the shortened step are tried
ACCEPTANCE = 1e-8  # the share of d'H d by which such a trial must lower f
AGGREGATE_ABOVE = 10  # planes


class DirectionFinder:
    """Adds planes to the model until its step descends.

    Attributes
    ----------
    inexact : float
        The QP's duality gap may be this many times its decrease.
    full_step : Point or None
        x + d, if the last direction was tried at full length and passed.
    longest : float
        The step length above which the last direction is not worth trying.
    """

    def __init__(self, options: Options, run: Run, bundle: Bundle, radii: Radii) -> None:
        self.inexact = options.inexact
        self.full_step: Point | None = None
        self.longest = 1.0
        self._options = options
        self._run = run
        self._bundle = bundle
        self._radii = radii

    def find(self) -> Direction:
        options, radii = self._options, self._radii
        self.full_step, self.longest = None, 1.0
        direction = self._gradient_step()
        if options.direction == "gradient" or radii.is_short(direction.combination, direction.step):
            return direction
        if options.try_gradient_step and self._try(direction, SHORT_STEP, keep=False)[1]:
            return direction
        model = Model(self._bundle, self._bundle.near(radii.sampling), options.direction == "cutting-plane")
        if len(model) > 1:
            direction = model.minimize(radii.trust, options.qp, self.inexact)
        elif options.try_gradient_step:  # this model's step is the one that has just failed
            self.longest = 0.5 * SHORT_STEP
        for _ in range(options.inner_iterations - 1):
            points = (
                []
                if radii.is_short(direction.combination, direction.step)
                else self._points_to_add(direction)
            )
            if not points:
                break
            if options.aggregation and len(model) > AGGREGATE_ABOVE:
                model.aggregate()
            model.add(np.array([self._bundle.add(point) for point in points]))
            direction, self.longest = model.minimize(radii.trust, options.qp, self.inexact), 1.0
        return direction

    def _gradient_step(self) -> Direction:
        """-W g, or the solution of (2) for that one plane if the trust region holds it back."""
        bundle = self._bundle
        gradient = bundle.gradients[0]
        square = float(gradient.dot(bundle.own_product()))
        if not 0 < square < math.inf:  # rounding has made W indefinite, or g is zero
            bundle.reset_metric()
            square = float(gradient.dot(gradient))
        step = -bundle.own_product()
        if max(step.max(), -step.min()) <= self._radii.trust:
            return Direction(step, square, gradient)
        return Model(bundle, np.zeros(1, np.intp), cutting=False).minimize(self._radii.trust, "das", 0.0)

    def _points_to_add(self, direction: Direction) -> list[Point]:
        """Nearby points that show where the model is wrong; none if its step descends."""
        options, radius = self._options, self._radii.sampling
        length = math.sqrt(direction.step.dot(direction.step))
        if not 0 < length < math.inf:
            return []
        points = []
        if length <= radius or self.longest == 1:
            point, descends = self._try(direction, 1.0, keep=length <= radius)
            if descends:
                self.full_step = point
                return []
            if length <= radius:
                points.append(point)
        if options.try_shortened_step:
            point, descends = self._try(direction, SHORT_STEP * min(1.0, radius / length), keep=True)
            if descends:
                return []
            points.append(point)
        if options.direction == "gradient-combination":
            x = self._bundle.iterate.x
            points += map(self._run.evaluate, x + sample_ball(self._run.rng, options.samples, len(x), radius))
        return [point for point in points if point.f < math.inf]

    def _try(self, direction: Direction, length: float, keep: bool) -> tuple[Point, bool]:
        """The point at that step, and whether f has fallen enough. With `keep` it is wanted even if not."""
        bundle = self._bundle
        cutoff = bundle.values[0] - ACCEPTANCE * length * direction.square
        x = bundle.iterate.x + length * direction.step
        point = self._run.evaluate(x, bundle.scale, math.inf if keep else cutoff)
        return point, bundle.scale * point.f < cutoff
