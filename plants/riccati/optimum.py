"""The least H-infinity or H2 norm that any stabilising controller gives a standard problem."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from nsopt_core.arrays import ROUNDING, Array
from plants.measures.kernels._balance import balance
from plants.riccati.equation import RiccatiProblem, bilinear, solve
from plants.riccati.singular import RegularPart, fixed_gain, regular_part

LEVEL_RTOL = 1e-5
DECADES = 12  # searched for the level, either way from its first estimate
SHIFTS = (0.0, 1e-7, 1e-5, 1e-3)  # of the poles, beside the typical one's size
DOUBT = 30.0  # a matrix is indefinite if an eigenvalue is this many times its errors below zero
AGREEMENT_RTOL = 1e-4  # between two computations of one value


class StandardProblem(NamedTuple):
    """The generalised plant [[A, B1, B], [C1, D11, D12], [C, D21, D]].

    A controller can undo D, which therefore plays no part.
    """

    system: Array
    states: int
    controls: int
    measurements: int

    def after(self, gain: Array) -> "StandardProblem":
        """The problem under the feedback u = gain y + v, which a controller from y to v can undo."""
        system, _, m, p = self
        closed = system.copy()
        closed[:-p, :-m] += system[:-p, -m:] @ gain @ system[-p:, :-m]
        return self._replace(system=closed)

    def in_other_states(self) -> "StandardProblem":
        """The same problem with its states reversed, and scaled by factors that are no powers of two."""
        n, system = self.states, self.system.copy()
        factors = np.linspace(0.7, 1.3, n + 1)[1:]
        system[:n] = system[:n][::-1] / factors[:, None]
        system[:, :n] = system[:, :n][:, ::-1] * factors
        return self._replace(system=system)

    def riccati_problems(self) -> tuple[RiccatiProblem, RiccatiProblem]:
        n, m, p = self[1:]
        system = self.system.copy()
        system[-p:, -m:] = 0.0
        for _ in range(2):  # the units of u and y are arbitrary, and must not decide those of the states
            for side, count in ((system, m), (system.T, p)):
                lengths = np.linalg.norm(side[:, -count:], axis=0)
                side[:, -count:] *= (np.linalg.norm(side[:, n:-count]) or 1.0) / np.where(lengths, lengths, 1)
            system = balance(system, n)[0]
        return RiccatiProblem.of(system[:-p], n, m), RiccatiProblem.of(system.T[:-m], n, p)


class Unsolved(Exception):
    """The Riccati equations have no solution that can be trusted."""


class LeastNorm(NamedTuple):
    value: float  # never above the infimum
    tight: bool  # it is known to be the infimum


def least_hinf_norm(problem: StandardProblem, discrete: bool) -> LeastNorm:
    return _best_of(_hinf_norm, problem, discrete)


def least_h2_norm(problem: StandardProblem, discrete: bool) -> LeastNorm:
    """The least H2 norm. It is infinite if, in continuous time, no gain cancels the feedthrough."""
    if discrete:
        return _best_of(lambda image: _h2_norm(_filtered(image)), problem, discrete)
    strictly_proper = _without_feedthrough(problem)
    return _best_of(_h2_norm, strictly_proper, discrete) if strictly_proper else LeastNorm(math.inf, True)


def _best_of(
    norm: Callable[[StandardProblem], LeastNorm], problem: StandardProblem, discrete: bool
) -> LeastNorm:
    """The best lower bound from the relaxations.

    A value counts only if it comes out again in other coordinates, where the rounding errors differ.
    """
    values: list[float] = []
    for shift, relaxed in _relaxations(problem, discrete):
        with suppress(np.linalg.LinAlgError, Unsolved):
            low, high = sorted([norm(relaxed), norm(relaxed.in_other_states())])
            if high.value <= low.value * (1 + AGREEMENT_RTOL) or not low.value:
                settled = not shift or (bool(values) and math.isclose(values[-1], low.value, rel_tol=1e-3))
                values.append(low.value)
                if low.tight and settled:
                    return LeastNorm(max(values), True)
    if not values:
        raise Unsolved
    return LeastNorm(max(values), False)


def _relaxations(problem: StandardProblem, discrete: bool) -> Iterator[tuple[float, StandardProblem]]:
    """The problem in continuous time, and then the same with the boundary of stability moved ever further out.

    A stable loop's norms are no larger along such a boundary, so each of these gives a lower bound.
    """
    n = problem.states
    rates = np.abs(np.linalg.eigvals(problem.system[:n, :n]) - discrete)
    rates = rates[rates > 1e-7 * rates.max()]
    typical = float(np.exp(np.log(rates).mean())) if len(rates) else 1.0
    if discrete and _distance_from_nyquist(problem) < 1e-2:  # z = -1 goes to infinity, where no pole may be
        B, C = problem.system[:n, -problem.controls :], problem.system[-problem.measurements :, :n]
        gains = np.random.default_rng(0).normal(size=(4, B.shape[1], len(C)))
        moved = [problem.after(gain / (np.linalg.norm(B @ gain @ C) or 1.0) / 2) for gain in gains]
        problem = max([problem, *moved], key=_distance_from_nyquist)
    for shift in SHIFTS:
        relaxed = problem._replace(system=problem.system.copy())
        if not discrete:
            relaxed.system[:n, :n] -= shift * typical * np.eye(n)
            yield shift, relaxed
            continue
        relaxed.system[:n] /= 1 + shift * min(typical, 1.0)
        if _distance_from_nyquist(relaxed) > 1e-6:
            yield shift, relaxed._replace(system=bilinear(relaxed.system, n, -1))


def _distance_from_nyquist(problem: StandardProblem) -> float:
    n = problem.states
    return float(np.abs(np.linalg.eigvals(problem.system[:n, :n]) + 1).min())


def _hinf_norm(problem: StandardProblem) -> LeastNorm:
    """The least H-infinity norm, by bisection.

    It is tight if the equations had their solutions at each level that was not ruled out.
    """
    control, estimation = map(regular_part, problem.riccati_problems())
    X, Y = _h2_solution(control), _h2_solution(estimation)
    coupling = control.states @ estimation.states.T
    low = max(
        max(part.fixed_gain, float(np.linalg.norm(part.riccati.D11, 2))) for part in (control, estimation)
    )
    first = max(low, math.sqrt(_radius(X, Y, coupling))) or 1.0
    level, high, decided = 2 * first, math.inf, True
    while high > max(low * (1 + LEVEL_RTOL), first / 10**DECADES):
        if level > first * 10**DECADES:
            raise Unsolved
        excluded, solved = _excluded(control, estimation, coupling, level)
        if excluded:
            low = excluded
        else:
            high, decided = level, decided and (solved or level < 1.001 * low)
        level = 4 * low if high == math.inf else max(math.sqrt(low * high), high / 100)
    return LeastNorm(low, decided)


def _excluded(
    control: RegularPart, estimation: RegularPart, coupling: Array, level: float
) -> tuple[float, bool]:
    """A lower bound on the norm if `level` cannot be reached, or else 0; and whether the equations were solved."""
    solutions = [solve(part.riccati, level) for part in (control, estimation)]
    for part, solution in zip((control, estimation), solutions, strict=True):
        # An imaginary eigenvalue marks a frequency at which the fixed gain crosses the level.
        crossings = solution.near_axis
        between = np.concatenate([crossings[:1] / 2, (crossings[1:] + crossings[:-1]) / 2])
        if (gain := max((fixed_gain(part.riccati, each) for each in between), default=0.0)) >= level:
            return gain, True
    if not all(solution.separated for solution in solutions):
        return 0.0, False
    first, second = solutions
    if _radius(first.X, second.X, coupling) > level**2:
        return level, True
    # X >= 0, Y >= 0 and the same again, as one matrix without an inverse (Benner, Byers, Mehrmann and Xu, 2007).
    joint = first.U2.T @ coupling @ second.U2 / level
    test = np.block([[first.U1.T @ first.U2, joint], [joint.T, second.U1.T @ second.U2]])
    if not test.size:
        return 0.0, True
    # The errors are those of the bases, whose size the lack of symmetry shows.
    rounding = ROUNDING * max(len(test), float(np.linalg.norm(joint)))
    error = DOUBT * max(float(np.linalg.norm(test - test.T)), rounding)
    return level * bool(np.linalg.eigvalsh(test + test.T)[0] < -2 * error), True


def _radius(X: Array, Y: Array, coupling: Array) -> float:
    """The spectral radius of X Y, where each is in states of its own."""
    return float(np.abs(np.linalg.eigvals(X @ coupling @ Y @ coupling.T)).max(initial=0.0))


def _h2_solution(part: RegularPart) -> Array:
    solution = solve(part.riccati)
    A, B = part.riccati.A, part.riccati.B
    if not solution.separated or np.linalg.eigvals(A - B @ B.T @ (X := solution.X)).real.max(initial=-1) >= 0:
        raise Unsolved
    return X


def _h2_norm(problem: StandardProblem) -> LeastNorm:
    """The least H2 norm.

    Its square is tr(B1' X B1) + tr((A' X + X A + C1' C1) Y), for singular problems too (Stoorvogel, 1992).
    """
    (control, estimation), solutions, factors = problem.riccati_problems(), [], []
    for riccati in (control, estimation):
        part = regular_part(riccati)
        X, reduced = _h2_solution(part), part.riccati
        solutions.append(part.states.T @ X @ part.states)
        # A factor of A' X + X A + C1' C1.
        factors.append(riccati.C1 - (reduced.C1 - reduced.D12 @ reduced.B.T @ X) @ part.states)
    X, Y = solutions
    squares, sizes = [], []
    for riccati, own, other, factor in ((control, X, Y, factors[0]), (estimation, Y, X, factors[1])):
        squares.append(np.vdot(riccati.B1, own @ riccati.B1) + np.vdot(factor, factor @ other))
        sizes.append(
            np.sum(riccati.B1**2) * np.linalg.norm(own) + np.sum(riccati.C1**2) * np.linalg.norm(other)
        )
    gap = abs(squares[0] - squares[1])
    if not gap <= AGREEMENT_RTOL * max(squares) + 1e3 * ROUNDING * max(sizes):
        raise Unsolved
    least = min(squares) - gap
    return LeastNorm(math.sqrt(least) if least > 1e3 * ROUNDING * min(sizes) else 0.0, True)


def _without_feedthrough(problem: StandardProblem) -> StandardProblem | None:
    """The problem under a static gain that makes D11 + D12 K D21 zero, or None if there is no such gain."""
    system, n, m, p = problem
    D11, D12, D21 = system[n:-p, n:-m], system[n:-p, -m:], system[-p:, n:-m]
    gain = -np.linalg.pinv(D12) @ D11 @ np.linalg.pinv(D21)
    if np.linalg.norm(D11 + D12 @ gain @ D21) > 1e-9 * np.linalg.norm(D11):
        return None
    closed = problem.after(gain)
    closed.system[n:-p, n:-m] = 0.0
    return closed


def _filtered(problem: StandardProblem) -> StandardProblem:
    """The problem with sqrt(2) / (s + 1) on z.

    Its H2 norm is that of the discrete problem whose bilinear image this is.
    """
    system, n, _, p = problem
    k = len(system) - n - p
    filtered = np.insert(np.insert(system, [n + k] * k, 0.0, axis=0), [n] * k, 0.0, axis=1)
    # The filter of a z that is always zero cannot be balanced, and its gain would set the scale of the rounding.
    gains = math.sqrt(2) * system[n : n + k].any(axis=1)
    filtered[n : n + 2 * k, n : n + k] = np.vstack([-np.eye(k), np.diag(gains)])
    return problem._replace(system=filtered, states=n + k)
