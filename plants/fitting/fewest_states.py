"""The realisation of a fit with common poles. With several inputs and outputs, most copies of a pole are needless."""

from bisect import bisect_left
from functools import cache

import numpy as np
from scipy.linalg import solve_continuous_lyapunov

from nsopt_core.arrays import Array
from plants.fitting.vector_fitting import CommonPoleFit, solve, stacked
from plants.lti.system import Realization, parallel
from plants.measures.resolvent import Complex


def realized(
    fit: CommonPoleFit, shape: tuple[int, int], integrators: int, order: int | None, allowed: float
) -> tuple[Realization, float]:
    """The system and its error. It has `order` states, or else the fewest that keep the error within `allowed`."""
    numerators = fit.numerators.reshape(*shape, -1)
    stable, unstable, integrating = fit.poles.systems(numerators)
    if min(shape) == 1:
        D = numerators[:, :, -1] if fit.feedthrough else np.zeros(shape)
        return parallel([stable, unstable, integrating])._replace(D=D), fit.error
    samples = fit.samples.advanced(fit.delays)
    values, weights = samples.values.reshape(-1, *shape), samples.weights.reshape(-1, *shape)
    sizes = np.log(weights).mean(axis=0)
    scales = np.exp(sizes.mean(axis=1) - sizes.mean()), np.exp(sizes.mean(axis=0))
    mirrored = _truncated(unstable._replace(A=-unstable.A), len(fit.poles.unstable), scales)
    fixed = [
        mirrored._replace(A=-mirrored.A),
        _truncated(integrating, integrators, scales, abs(samples.s[0])),
    ]

    @cache
    def with_states(count: int) -> tuple[Realization, float]:
        system = parallel([_truncated(stable, count, scales), *fixed])
        for _ in range(2):
            system = _refitted(system.T, samples.s, values.mT, weights.mT, fit.feedthrough)[0].T
            system, error = _refitted(system, samples.s, values, weights, fit.feedthrough)
        return system, error

    if order is not None:
        return with_states(order - sum(part.states for part in fixed))
    counts = range(len(fit.poles.stable), stable.states)
    return with_states(counts.start + bisect_left(counts, True, key=lambda n: with_states(n)[1] <= allowed))


def _truncated(
    system: Realization, count: int, scales: tuple[Array, Array], shift: float = 0.0
) -> Realization:
    """Balanced truncation to at most `count` states, of a system that is stable once it is moved left by `shift`."""
    if count >= system.states:
        return system
    A, B, C, D = system
    shifted = A - shift * np.eye(len(A))
    reached, seen = _gramian_root(shifted, B * scales[1]), _gramian_root(shifted.T, C.T * scales[0])
    U, hankel, Vh = np.linalg.svd(seen.T @ reached)
    count = min(count, int(np.sum(hankel > 1e-14 * hankel[0])))
    left, right = (each[:, :count] / np.sqrt(hankel[:count]) for each in (seen @ U, reached @ Vh.T))
    return Realization(left.T @ A @ right, left.T @ B, C @ right, D)


def _gramian_root(A: Array, B: Array) -> Array:
    values, vectors = np.linalg.eigh(solve_continuous_lyapunov(A, -B @ B.T))
    return np.asarray(vectors * np.sqrt(values.clip(0)))


def _refitted(
    system: Realization, s: Complex, values: Complex, weights: Array, feedthrough: bool
) -> tuple[Realization, float]:
    """The system with the C and D that fit best, and its error."""
    A, B, _, D = system
    count, inputs = B.shape
    states = Realization.strictly_proper(A, B, np.eye(count)).at(s).mT
    if feedthrough:
        states = np.concatenate([states, np.broadcast_to(np.eye(inputs), (len(s), inputs, inputs))], axis=2)
    rows = np.array(
        [
            solve(
                stacked((states * weight[:, :, None]).reshape(weight.size, -1)),
                stacked((value * weight).reshape(-1, 1))[:, 0],
            )
            for value, weight in zip(values.swapaxes(0, 1), weights.swapaxes(0, 1), strict=True)
        ]
    )
    error = float(np.linalg.norm(weights * (rows @ states.mT - values)))
    return Realization(A, B, rows[:, :count], rows[:, count:] if feedthrough else D), error
