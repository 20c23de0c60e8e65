"""Runs a method until the point to be returned bears out its status.

A method's own stopping test speaks of its last iterate, in its own metric and the caller's units. So here the best
point is examined afresh, and where the evidence is wanting the method goes on from there, rescaled.
"""

import math
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from nsopt_core.arrays import Array, Mask
from nsopt_core.problem import Point
from nsopt_core.result import Status
from nsopt_core.running.certificate import LARGE, MAX_EXACT, MAX_RADIUS, Evidence, examine
from nsopt_core.running.domain import within_edges
from nsopt_core.running.restoration import (
    follow_violation,
    is_feasible_but_for_rounding,
    nearer_to_constraints,
    restore_feasibility,
)
from nsopt_core.running.run import Method, Run, Stop, Tracker
from nsopt_core.running.scaling import ScaledProblem, looks_badly_scaled, slopes_of, variable_units
from nsopt_core.running.sequential_penalty import solve_any
from nsopt_core.running.views import FixedPenalty, Unchanged, evaluate_within, source_of

ACCURACY = 1e-5  # the share of the objective's size that a success may leave to be gained
# Each digit of evidence costs about n gradients, and ill-conditioning comes with size. So above SMALL variables
# this share is accepted from a method that can get no further, and above LARGE from any.
LOW_ACCURACY, SMALL = 1e-3, 20
LOWEST_ACCURACY = 1e-2  # above LARGE, if the method can get no further and no lower point turns up
MAX_VIOLATION_WORTH = 5.0  # allowances by which f may be too low for using up the default violation_tol
MAX_UNCANCELLED = 1e-2  # the share of the gradient that may be left above LARGE variables
NOISE = 1e-12  # the share of the objective's terms that rounding may hide
VIOLATION_RTOL = 1e-3  # the share of the violation that may be left to gain at a point called infeasible
MAX_RESTARTS = 30
MAX_RESTARTS_WITHOUT_GAIN = 3  # in a row; one above MAX_EXACT variables, where the evidence has fewer planes
CONSTRAINT_WEIGHT = 4.0  # the constraints' slope in a restart, over the objective's; tenfold after no gain
VALLEY_MOVE = (
    1e-3  # units; a run that still moved this far in its last quarter may be creeping along a valley
)
LEAP = 0.1  # units along that valley, or off a saddle, from where the method is started for a short run
PERTURBATION = 1e-6  # of a restart's point, in units, so that it is not on a tie


class _Interrupted(Exception):
    """Ends one call of the method."""


class _Checked(Unchanged):
    """Interrupts the method if `should_stop`, which is given the iterations so far, says so."""

    def __init__(self, run: Run, should_stop: Callable[[int], bool]) -> None:
        super().__init__(run)
        self._should_stop, self._iterations = should_stop, 0

    def advance(self, point: Point) -> None:
        super().advance(point)
        self._iterations += 1
        if self._should_stop(self._iterations):
            raise _Interrupted


class _Probe(Unchanged):
    """A run beside the best point. Its iterations count, but the history and the callback stay with the best point."""

    def __init__(self, domain: Run, tracker: Tracker) -> None:
        super().__init__(domain)
        self._tracker = tracker

    def advance(self, point: Point) -> None:
        self._tracker.advance(self._tracker.best())


class Verifier:
    """Takes one method through one run, with as many restarts as its verdict needs."""

    def __init__(self, solver: Method, run: Tracker) -> None:
        self._solver, self._run = solver, run
        n = len(run.start.x)
        self._accuracy = max(ACCURACY if n <= LARGE else LOW_ACCURACY, solver.requested_accuracy())
        self._patience = MAX_RESTARTS_WITHOUT_GAIN if n <= MAX_EXACT else 1
        self._usual_limit = solver.default_iterations(n)
        # A method that is far from done after this many iterations is probably held up by bad scaling.
        self._checkpoint = max(self._usual_limit // 4, 50 * n)
        self._allowance = 0.0  # of the last examination
        self._domain: Run = run  # with any bounds that the last examination has found
        self._trail: list[Point] = []  # the best point after each iteration of the last call, if n is small

    def solve(self) -> Status:
        try:
            return self._solve_with_restarts()
        except Stop as stop:
            # A method may spend its whole budget on digits that nobody needs. A short budget is just obeyed.
            spent = stop.status is Status.MAX_ITER and self._run.iterations >= self._usual_limit
            if spent and (
                (evidence := self._examine_best()).stationary or self._is_nearly_stationary(evidence)
            ):
                return stop.status if self._is_creeping() else Status.STALLED
            raise

    def _solve_with_restarts(self) -> Status:
        run = self._run
        view: Run = run
        previous: Point | None = None
        fruitless = 0
        for _ in range(1 + MAX_RESTARTS):
            status = self._call(view)
            if status is Status.UNBOUNDED:
                return status
            at_end = run.last
            self._follow_valley()
            evidence = self._examine_best(saddles=previous is None)
            if not run.has_feasible_point:
                if verdict := self._seek_feasibility():
                    return verdict
                evidence = self._examine_best()
            if evidence.stationary and not self._leaves_saddle(evidence.flat):
                at_best = abs(at_end.f - run.best().f) <= self._allowance
                if evidence.violation_worth > MAX_VIOLATION_WORTH and run.has_default_tolerance:
                    self._reduce_violation(evidence.violation_worth)
                return status if status is Status.CONVERGED and at_best else Status.STALLED
            best = run.best()
            fruitless = 0 if previous is None or best.f < previous.f - self._allowance else fruitless + 1
            if fruitless >= self._patience:
                break
            view, previous = self._restart(evidence.lower or best, previous, fruitless), best
            self._solver = self._solver.for_restart(len(best.x))
        if self._is_nearly_stationary(evidence):
            return Status.STALLED
        return Status.QP_FAILED if status is Status.QP_FAILED else Status.UNCONFIRMED

    def _is_nearly_stationary(self, evidence: Evidence) -> bool:
        """By the lower standard for a method that can get no further. `evidence` is the latest."""
        run, n = self._run, len(self._run.start.x)
        accuracy = LOW_ACCURACY if n <= LARGE else LOWEST_ACCURACY
        if n <= SMALL or self._accuracy >= accuracy:
            return False
        self._accuracy = accuracy
        if n <= LARGE:
            return self._examine_best().stationary
        allowance = self._allowance_at(run.best(), variable_units(run, run.best()))
        return evidence.lower is None and evidence.gap * self._allowance <= allowance

    def _reduce_violation(self, worth: float) -> None:
        """Where the constraints' gradients vanish or cancel, a slight violation buys much of f. This gives it back."""
        run, best = self._run, self._run.best()
        with suppress(Stop):  # the point in hand is a success, whatever is left of the budget
            # The distance to the constraints may go with the violation's cube root, as at a cusp.
            point = nearer_to_constraints(run, best, best.violation / (3 * worth) ** 3)
            is_nearer = point.violation < best.violation
            if (
                is_nearer
                and examine(self._domain, point, variable_units(run, best), self._allowance).stationary
            ):
                best = point
        run.settle_on(best)

    def _call(self, view: Run) -> Status:
        n, checkpoint = len(view.start.x), self._checkpoint
        if view is self._run and n <= LARGE and looks_badly_scaled(view):
            checkpoint = 30 + 10 * n

        def is_held_up(iterations: int) -> bool:
            if n <= SMALL:
                self._trail.append(self._run.best())
            return iterations == checkpoint and (not self._examine_best().stationary or self._is_creeping())

        self._trail = []
        with suppress(_Interrupted):
            return solve_any(self._solver, _Checked(view, is_held_up))
        return Status.STALLED

    def _late_start(self) -> Point | None:
        """The best point before the last quarter of a long call, if the method has moved far since."""
        run, trail = self._run, self._trail
        if len(trail) < 10 * len(run.start.x) + 30 or not run.has_feasible_point:
            return None
        earlier, best = trail[3 * len(trail) // 4], run.best()
        moved = np.abs((best.x - earlier.x) / variable_units(run, best)).max()
        return earlier if moved > VALLEY_MOVE else None

    def _is_creeping(self) -> bool:
        """Whether the method was still moving and gaining when it was last examined."""
        earlier = self._late_start()
        return earlier is not None and self._run.best().f < earlier.f - 0.1 * self._allowance

    def _follow_valley(self) -> None:
        """Leaps ahead of a method that creeps, for as long as short runs from there end lower.

        In a curved valley every straight step soon rises, so the planes promise less than is left to gain.
        """
        run, earlier = self._run, self._late_start()
        if earlier is None:
            return
        heading, length = run.best().x - earlier.x, LEAP
        for leaps in range(MAX_RESTARTS):
            before = run.best()
            if self._gains_from_leap(heading, length):
                heading, length = run.best().x - before.x, abs(length)
            elif not leaps or abs(length) < LEAP / 3:
                return
            else:  # it may have passed the valley's lowest point
                length /= -2

    def _gains_from_leap(self, heading: Array, length: float) -> bool:
        """Whether a short run from `length` units beside the best point ends lower."""
        run, best = self._run, self._run.best()
        units = variable_units(run, best)
        allowance, iterations = self._allowance_at(best, units), 20 * len(units) + 30
        start = evaluate_within(self._domain, best.x + length * heading / np.abs(heading / units).max())
        if start.f < math.inf:
            view = ScaledProblem(_Probe(self._domain, run), start, units, CONSTRAINT_WEIGHT)
            with suppress(_Interrupted):
                solve_any(self._solver, _Checked(view, lambda count: count >= iterations))
        gain = best.f - run.best().f
        if gain < allowance:  # the creeping has come to its end
            self._trail = []
        return gain > 0.1 * allowance

    def _leaves_saddle(self, flat: Mask | None) -> bool:
        """At a kink no straight step shows a gain of second order, since the other variables must follow."""
        run = self._run
        if flat is None or len(flat) > SMALL:
            return False
        heading = flat * variable_units(run, run.best()) * run.rng.normal(size=len(flat))
        return any(self._gains_from_leap(heading, length) for length in (LEAP, -10 * LEAP))

    def _restart(self, point: Point, previous: Point | None, fruitless: int) -> Run:
        """The problem rescaled at `point`, which has been reached from the best point before the last call."""
        units = variable_units(self._run, point)
        # The methods' own tolerances are absolute, so the units follow the size of the latest progress.
        moved = 1.0 if previous is None else float(np.abs((point.x - previous.x) / units).max())
        zoom = 2.0 ** (
            -5 * fruitless if fruitless else min(max(round(math.log2(1e3 * moved or 1.0)), -20), 0)
        )
        point = self._perturbed(point, PERTURBATION * zoom * units)
        min_slope = 1e-2 * zoom * self._allowance / self._accuracy
        return ScaledProblem(self._domain, point, zoom * units, CONSTRAINT_WEIGHT * 10**fruitless, min_slope)

    def _perturbed(self, point: Point, spread: Array) -> Point:
        nearby = evaluate_within(self._domain, point.x + spread * self._run.rng.normal(size=len(spread)))
        return nearby if nearby.f < math.inf else point

    def _examine_best(self, saddles: bool = False) -> Evidence:
        """First makes the last iterate feasible, if it would then be the best."""
        run, last = self._run, self._run.last
        if not run.has_feasible_point or last.f < run.best().f:
            restore_feasibility(run, last)
        if not run.has_feasible_point:
            return Evidence(False)
        if last.f < run.floor and is_feasible_but_for_rounding(last):
            raise Stop(Status.UNBOUNDED)
        best = run.best()
        units = variable_units(run, best)
        self._allowance = self._allowance_at(best, units)
        evidence, self._domain = examine(run, best, units, self._allowance, saddles), run
        if evidence.met_edge:
            self._domain = within_edges(run, best, units, self._allowance)
        return evidence if self._domain is run else examine(self._domain, best, units, self._allowance)

    def _allowance_at(self, point: Point, units: Array) -> float:
        """The gain that may be left: a share of |f| + 1, with both terms cut down to how much f varies."""
        start = self._run.start
        slope = slopes_of(point, units)[0]
        variation = max(abs(start.f - point.f), slopes_of(start, units)[0], slope)
        # The start may have been a minimiser already, where f shows nothing of its scale.
        if 0 < variation < 1:
            aside = evaluate_within(self._run, point.x - MAX_RADIUS * units * np.sign(point.g))
            variation = max(variation, slopes_of(aside, units)[0] if aside.f < math.inf else 0.0)
        size = min(abs(point.f) + min(1.0, max(slope, 1e-3 * variation)), variation)
        gain = self._accuracy * size
        if len(point.x) > LARGE:  # a sum of many terms is large beside what any step of one unit can gain
            gain = min(gain, MAX_UNCANCELLED * max(slope, slopes_of(start, units)[0]))
        return float(gain + NOISE * (abs(point.f) + np.abs(point.g).dot(np.abs(point.x))))

    def _seek_feasibility(self) -> Status | None:
        """None once there is a feasible point; else INFEASIBLE, if the least violation is stationary."""
        run = self._run
        best = run.best()
        units = variable_units(run, best)
        # The violation is stationary also at its peaks and saddles, so other starts are tried first.
        for point, spread in ((best, 1e-3), (run.start, 1e-3), (best, 0.1), (best, 1.0), (run.start, 1.0)):
            restore_feasibility(run, nearby := self._perturbed(point, spread * units))
            if not run.has_feasible_point:
                follow_violation(run, nearby, units)
            if run.has_feasible_point:
                return None
        self._lower_violation(ScaledProblem(run, self._perturbed(run.best(), 1e-3 * units), units, 1.0))
        for _ in range(self._patience):
            if run.has_feasible_point:
                return None
            best = run.best()
            violation = FixedPenalty(run, best, 0.0, keep_bounds=True)
            evidence = examine(
                violation, violation.start, variable_units(run, best), VIOLATION_RTOL * best.violation
            )
            if evidence.stationary and not run.has_feasible_point:
                return Status.INFEASIBLE
            self._lower_violation(Unchanged(run, source_of(evidence.lower or violation.start)))
        return None if run.has_feasible_point else Status.UNCONFIRMED

    def _lower_violation(self, view: Run) -> None:
        """Gives the method the violation alone to minimise."""

        def is_done(iterations: int) -> bool:
            return self._run.has_feasible_point or iterations >= self._checkpoint // 2

        with suppress(_Interrupted):
            solve_any(self._solver, _Checked(FixedPenalty(view, view.start, 0.0, keep_bounds=True), is_done))
        restore_feasibility(self._run, self._run.last)
