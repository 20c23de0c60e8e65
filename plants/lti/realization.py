"""A minimal state-space realisation of a transfer function matrix, checked against it."""

import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from nsopt_core.arrays import Array
from plants.errors import AccuracyWarning, ImproperError
from plants.lti.conditioning import Complex, probes, warn_if_uncertain
from plants.lti.pole_groups import (
    Entries,
    Poles,
    equilibrated,
    least_realization,
    pole_groups,
    with_exact_integrators,
)
from plants.lti.polynomials import COMPUTED, IMPROPER, Ratio
from plants.lti.system import Realization, parallel

Polynomials = Sequence[Sequence[ArrayLike]]

# Tried in turn until one passes the check: how near the poles of a group are, and how weak a mode that is dropped.
ATTEMPTS = ((0.05, 1e-10), (0.3, 1e-10), (0.9, 1e-10), (0.05, 1e-13), (0.9, 1e-13))
USABLE_RTOL = 1e-3  # a realisation that fails the check by less is still better than one with copies
ZERO_RTOL = 1e-12  # an entry this small beside its row and its column is rounding
CHECK_RTOL = 1e-7  # of each entry's peak, beyond what its coefficients' errors explain


class _Reduced(NamedTuple):
    states: int
    system: Realization | None = None  # None if each entry keeps its own states
    error: float = 0.0  # as a share of the peak, if it has failed the check
    doubt: float = 0.0  # the share of the response that the coefficients' rounding leaves open


def realize(numerators: Polynomials, denominators: Polynomials) -> Realization:
    """A realisation from each entry's polynomials, highest power first. See `realize_in` if they are in z."""
    return realize_in(False, numerators, denominators)


def realize_in(
    discrete: bool, numerators: Polynomials, denominators: Polynomials, name: str = "The transfer function"
) -> Realization:
    """A realisation in s or in z. The time base tells where the realisation has to be accurate.

    A single entry keeps every pole it was given. In a matrix, a pole that entries share is kept only as often as
    it must be: a copy could not be moved, and an unstable one would make the plant impossible to stabilise.
    """
    shape = len(numerators), len(numerators[0])
    D, entries, parts = np.zeros(shape), {}, []
    for i, j in np.ndindex(shape):
        entry = Ratio.checked(numerators[i][j], denominators[i][j])
        form, n = entry.companion(), entry.degree
        B, C = np.zeros((n, shape[1])), np.zeros((shape[0], n))
        B[:, j], C[i], D[i, j] = form[:n, n], form[n, :n], form[n, n]
        if n:
            entries[i, j] = entry
            parts.append(Realization.strictly_proper(form[:n, :n], B, C))
    system = parallel([Realization.static(D), *parts])
    if len(entries) < 2:
        return system
    with np.errstate(all="ignore"):
        return (_without_copies(entries, D, discrete, name) or system).balanced()


def realize_factors(zeros: Complex, poles: Complex, gain: float) -> Realization:
    """A realisation as sections of one or two poles in series. Multiplying the factors out would blur crowded poles.

    Complex zeros and poles come in conjugate pairs.
    """
    if len(zeros) > len(poles):
        raise ImproperError(IMPROPER)
    # Each section takes one or two zeros; a complex pair of them needs a pair of poles.
    real = sorted(poles[poles.imag == 0].real, key=abs)
    sections = [[pole, pole.conjugate()] for pole in poles[poles.imag > 0]]
    sections += [real[k : k + 2] for k in range(0, len(real), 2)]
    taken: list[list[complex]] = [[] for _ in sections]
    for zero in (*zeros[zeros.imag > 0], *zeros[zeros.imag == 0]):
        factor = [zero, zero.conjugate()] if zero.imag else [zero]
        free = [k for k, section in enumerate(sections) if len(taken[k]) + len(factor) <= len(section)]
        taken[min(free, key=lambda k: abs(sections[k][0] - zero))] += factor
    system = Realization.static(np.ones((1, 1)))
    for own_poles, own_zeros in zip(sections, taken, strict=True):
        system = _section(np.array(own_zeros), np.array(own_poles)) @ system
    return Realization.static(np.full((1, 1), gain)) @ system


def _section(zeros: Complex, poles: Complex) -> Realization:
    """One section, expanded about its first pole's real part, which A then holds exactly."""
    centre, through = poles[0].real, float(len(zeros) == len(poles))
    top = np.pad(np.atleast_1d(np.poly(zeros - centre)).real, (len(poles) - len(zeros), 0))
    rest = (top - through * np.poly(poles - centre).real)[:0:-1]
    A = [[centre]] if len(poles) == 1 else [[centre, 1], [-(poles[0].imag ** 2), poles[1].real]]
    return Realization(np.array(A), np.eye(len(A))[:, -1:], rest[None], np.full((1, 1), through))


def _without_copies(entries: Entries, D: Array, discrete: bool, name: str) -> Realization | None:
    """A realisation that has each shared pole only as often as it must.

    It is None if that saves no states, or does not reproduce the transfer function.
    """
    poles = {place: entry.poles(discrete) for place, entry in entries.items()}
    tidied, exact, moved = (entries, poles, 0.0) if discrete else with_exact_integrators(entries, poles)
    reduced, remark = _reduce(entries, tidied, exact, D, discrete), ""
    if tidied is not entries:
        # They may be the true slow poles of a stiff system, so they are kept unless that leaves copies.
        as_given = _reduce(entries, entries, poles, D, discrete)
        if as_given.states <= reduced.states:
            reduced = as_given
        elif moved:
            remark = f"Its poles within {moved:.1e} of the origin are taken for integrators that rounding has moved."
    if reduced.error > USABLE_RTOL:
        remark = "Its entries share poles only roughly, so each keeps its own, and no controller can move the copies."
    elif reduced.error:
        remark = (
            "Its entries share poles only roughly, so joining them has changed its response by "
            f"{reduced.error:.0e} of its peak."
        )
    if remark:
        warnings.warn(f"{name}: {remark} Build the model in state space.", AccuracyWarning, stacklevel=2)
    else:
        warn_if_uncertain(name, reduced.doubt, discrete)  # here, since the fewer states hide it
    return reduced.system


def _reduce(entries: Entries, tidied: Entries, poles: Poles, D: Array, discrete: bool) -> _Reduced:
    """Realises `tidied`, whose poles are given, and checks that against `entries`."""
    every = np.concatenate(list(poles.values()))
    points = probes(every, discrete, most=len(every))
    if not len(points):  # only integrators or delays
        points = np.exp(1j * np.array([0.5, 2.0]))
    values, errors = np.tile(D.astype(complex), (len(points), 1, 1)), np.zeros((len(points), *D.shape))
    for (i, j), entry in entries.items():
        values[:, i, j], errors[:, i, j] = entry.at(points), entry.rounding_error(points)
    peaks = np.abs(values).max(axis=0)
    scales = np.outer(*equilibrated(peaks))
    # An error beside one pole fades slowly, and spreads over its row and column.
    doubts = errors.max(axis=(1, 2)) / np.abs(values).max(axis=(1, 2))
    spread = 8 * doubts[doubts < USABLE_RTOL].max(initial=0.0) + 8 * doubts[:, None, None]
    allowed = 8 * COMPUTED * errors + spread * scales + CHECK_RTOL * np.maximum(peaks, 1e-2 * scales)
    # A conversion leaves rounding where an entry should be zero. Its poles count only if no other entry has them.
    genuine = (peaks > ZERO_RTOL * scales) & (np.abs(values) > errors).any(axis=0)

    failed: list[tuple[float, Realization]] = []
    for nearby, rtol in ATTEMPTS:
        groups = [
            group._replace(counts=group.counts * genuine) if group.counts[genuine].any() else group
            for group in pole_groups(tidied, poles, D.shape, nearby, discrete)
        ]
        system = parallel(
            [Realization.static(D), *(least_realization(tidied, group, rtol, discrete) for group in groups)]
        )
        if system.states >= len(every):
            return _Reduced(len(every))
        if failed and system.states < failed[0][1].states:
            continue  # a wide group has hidden a pole that narrow ones showed
        misfit = np.abs(np.array([system.at(point) for point in points]) - values)
        if (misfit <= allowed).all():
            return _Reduced(system.states, system, doubt=doubts.max())
        failed.append((float((misfit / scales).max()), system))

    error, nearest = min(failed, key=lambda attempt: attempt[0])
    return (
        _Reduced(nearest.states, nearest, error)
        if error <= USABLE_RTOL
        else _Reduced(len(every), None, error)
    )
