"""The part of a transfer matrix that belongs to one group of nearby poles, with as few states as it allows.

This is Gilbert's (1963) realisation, pole by pole. In place of a pole's residue stand the coefficients of the
Laurent series on a circle round the group, which need no decision on which poles are equal. Ho and Kalman's (1966)
method turns those into states. Since each group has its own scale, a fast pole cannot hide a slow one.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import schur

from nsopt_core.arrays import ROUNDING, Array
from plants.graphs import components
from plants.lti.conditioning import Complex, margin, put_on_boundary
from plants.lti.polynomials import COMPUTED, Ratio
from plants.lti.system import Realization
from plants.measures.stability import boundary, stability_indices

Entries = dict[tuple[int, int], Ratio]
Poles = dict[tuple[int, int], Complex]

CLEARANCE = 0.78  # the most of the circle's radius that its poles take, and it of the distance to the others
SAMPLES = 256  # on a circle; CLEARANCE to this power is negligible
COPY_SLACK = 100  # a pole's copy matters less than the pole, so dropping it may cost this much more
INTEGRATOR_GAP = 1e-3  # poles that pass for integrators are this much slower than all the others
NEGLIGIBLE_MOVE = 1e-6  # of a pole to the origin, beside the slowest other pole
LOOSEST = 1e-2  # a part of an entry that is larger than this is never taken for an error of its coefficients


class Group(NamedTuple):
    centre: complex  # real, or else the group stands for its conjugate too
    radius: float
    counts: NDArray[np.int64]  # the number of each entry's poles in it
    marginal: bool  # its poles lie on the boundary, or round a point of it


def with_exact_integrators(entries: Entries, poles: Poles) -> tuple[Entries, Poles, float]:
    """The entries and their poles in continuous time, with the integrators put back at the origin.

    A conversion from state space moves an integrator a little, differently in each entry. The number that is
    returned is how far a pole has been moved back, or 0 if that is negligible.
    """
    fastest = max(abs(own[-1]) for own in poles.values()) or 1.0

    def count(own: Complex, rtol: float) -> int:
        """The conversion errs by the rounding of the fastest pole, in each coefficient."""
        several = [k for k in range(2, len(own) + 1) if np.abs(np.poly(own[:k] / fastest)[1:]).max() < rtol]
        return max(several, default=int(abs(own[0]) <= rtol * abs(own[-1])))

    rtol = COMPUTED * ROUNDING
    if any(count(own, rtol) for own in poles.values()):  # then more are likely
        rtol *= COMPUTED
    counts = {place: count(own, rtol) for place, own in poles.items()}
    moved = np.concatenate([own[: counts[place]] for place, own in poles.items()])
    others = np.concatenate([own[counts[place] :] for place, own in poles.items()])
    distance, slowest = np.abs(moved).max(initial=0.0), np.abs(others[others != 0]).min(initial=np.inf)
    if not 0 < distance <= INTEGRATOR_GAP * slowest:
        return entries, poles, 0.0
    entries, poles = dict(entries), dict(poles)
    for place, k in counts.items():
        kept = entries[place].denominator[: entries[place].degree + 1 - k]
        entries[place] = replace(entries[place], denominator=np.pad(kept, (0, k)))
        poles[place] = np.pad(poles[place][k:], (k, 0))
    return entries, poles, float(distance) * (distance > NEGLIGIBLE_MOVE * slowest)


def pole_groups(
    entries: Entries,
    poles: Poles,
    shape: tuple[int, int],
    nearby: float,
    discrete: bool,
) -> list[Group]:
    """The groups of poles. Poles share a group if they are closer than `nearby` times their distance from the boundary.

    Apart they would have large residues, which cancel on the boundary while their errors do not.
    """
    every = np.concatenate(list(poles.values()))
    owners = np.array([place for place, own in poles.items() for _ in own])
    margins = np.abs(stability_indices(every, discrete) - boundary(discrete))
    rates, apart = np.abs(every - boundary(discrete)), np.abs(every[:, None] - every)
    linked = apart <= np.maximum(nearby * margins, 1e-7 * rates)
    for place, entry in entries.items():  # the poles into which rounding has split a repeated one
        own = (owners == place).all(axis=1)
        steps = every - every[own, None]
        linked[own] |= np.all(
            [entry.may_have_pole(every[own, None] + share * steps) for share in (0.3, 0.55)], axis=0
        )

    while True:
        count, labels = components(linked)
        circles, crowded = [], False
        for inside in labels == np.arange(count)[:, None]:
            real, imaginary = every[inside].real, every[inside].imag
            centre = complex(real.min() + real.max(), imaginary.min() + imaginary.max()) / 2
            distances = np.abs(every - centre)
            inner, outer = distances[inside].max(), distances[~inside].min(initial=np.inf)
            if inner >= CLEARANCE**2 * outer:
                linked[np.argmax(inside)] |= CLEARANCE**2 * distances <= inner
                crowded = True
            circles.append((inside, centre, inner, outer))
        if not crowded:
            break

    groups = []
    for inside, centre, inner, outer in circles:
        if centre.imag >= 0:
            marginal = abs(margin(centre, discrete)) <= inner + 1e-9 * rates[inside].max()
            # What is negligible on the circle has to be so on the boundary, where the response is used.
            wanted = (rates.max() or 1.0) if marginal else max(margins[inside].min(), 4 * inner)
            radius = max(min(wanted, outer / 2), inner / CLEARANCE)
            counts = np.zeros(shape, dtype=np.int64)
            np.add.at(counts, tuple(owners[inside].T), 1)
            groups.append(Group(centre, float(radius), counts, marginal))
    return groups


def least_realization(entries: Entries, group: Group, rtol: float, discrete: bool) -> Realization:
    """The group's strictly proper part, with each entry right to `rtol` of its size or to its coefficients' errors."""
    depth = int(max(group.counts.sum(axis=0).max(), group.counts.sum(axis=1).max()))
    samples = SAMPLES + 4 * depth
    points = group.centre + group.radius * np.exp(2j * np.pi * np.arange(samples) / samples).astype(complex)
    series = np.zeros((2 * depth + 1, *group.counts.shape), dtype=complex)
    sizes, errors = np.zeros((2, *group.counts.shape))
    for (i, j), entry in entries.items():
        if group.counts[i, j]:
            values = entry.at(points)
            series[:, i, j] = np.fft.ifft(values)[1 : len(series) + 1]
            sizes[i, j], errors[i, j] = np.abs(values).max(), entry.rounding_error(points).mean()
    tolerance = rtol * sizes + np.minimum(COMPUTED * errors, LOOSEST * sizes)

    rows, columns = equilibrated(tolerance)
    scales = np.outer(rows, columns)
    allowed = np.where(group.counts > 0, tolerance / scales, 1.0)
    # An entry that is tiny beside its row and its column may have their errors, which must not pass for a copy.
    for_copies = np.maximum(allowed + COPY_SLACK * rtol * sizes / scales, 1.0)
    A, B, C = _ho_kalman((series if group.centre.imag else series.real) / scales, allowed, for_copies)
    rows, columns = rows * group.counts.any(axis=1), columns * group.counts.any(axis=0)
    A, B, C = group.centre * np.eye(len(A)) + group.radius * A, group.radius * B * columns, rows[:, None] * C
    if group.centre.imag:
        A = np.block([[A.real, -A.imag], [A.imag, A.real]])
        B, C = np.vstack([B.real, B.imag]), 2 * np.hstack([C.real, -C.imag])
    if not group.marginal or not len(A):
        return Realization.strictly_proper(A.real, B.real, np.asarray(C.real))
    T, Z = schur(A.real)
    put_on_boundary(T, lambda pole: abs(margin(pole, discrete)) < 1e-6 * group.radius, discrete)
    return Realization.strictly_proper(T, Z.T @ B, C @ Z)


def equilibrated(sizes: Array) -> tuple[Array, Array]:
    """Factors of the rows and columns whose products bound these sizes, and reach one in each row and column."""
    rows = sizes.max(axis=1)
    rows[rows == 0] = 1.0
    columns = (sizes / rows[:, None]).max(axis=0)
    return rows, np.where(columns > 0, columns, 1.0)


def _ho_kalman(
    series: NDArray[np.inexact], for_none: Array, for_some: Array
) -> tuple[NDArray[np.inexact], ...]:
    """The fewest states with C A^k B within a tolerance of series[k]; failing that, those that come nearest."""
    depth, outputs, inputs = len(series) // 2, *for_none.shape
    index = np.add.outer(np.arange(depth), np.arange(depth))
    hankel, shifted = (series[index + k].transpose(0, 2, 1, 3).reshape(depth * outputs, -1) for k in (0, 1))
    left, values, right = np.linalg.svd(hankel, full_matrices=False)
    attempts = []
    for order in range(np.count_nonzero(values > ROUNDING * values[0]) + 1):
        U, root, V = left[:, :order], np.sqrt(values[:order]), right[:order]
        A = U.conj().T @ shifted @ V.conj().T / np.outer(root, root)
        B, C = root[:, None] * V[:, :inputs], U[:outputs] * root
        misfit, states, allowed = 0.0, B, for_some if order else for_none
        for term in series:
            misfit, states = max(misfit, (np.abs(C @ states - term) / allowed).max()), A @ states
        attempts.append((misfit, (A, B, C)))
        if misfit <= 1:
            break
    return min(attempts, key=lambda attempt: attempt[0])[1]
