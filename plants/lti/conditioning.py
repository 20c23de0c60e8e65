"""States in which rounding does no harm, for a model that came in a form where it does.

The companion form of a transfer function with crowded poles, as fast sampling gives, is the usual case.
"""

import math
import warnings
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import schur, svdvals

from nsopt_core.arrays import ROUNDING, Array
from plants.checks import SampleTime
from plants.errors import AccuracyWarning
from plants.lti.similarity import balanced_about, nearly_triangular
from plants.measures.stability import boundary

Complex = NDArray[np.complex128]

MAX_STATES = 200  # larger models do not come from polynomials, and the test would cost more than a measure
MAX_PROBES = 12
SENSITIVE = 1e4  # the condition number of the eigenvectors from which other states are tried
LEAST_GAIN = 1e3  # and they are taken if the resolvent is somewhere this many times smaller in them
MARGINAL = 1e-5  # times A's size: the farthest that rounding is taken to have moved a pole off the boundary
WARNING_LEVEL = 1e-4  # the relative uncertainty of the response that is worth a warning


def better_states(A: Array, B: Array, C: Array, dt: SampleTime, name: str) -> Array | None:
    """The matrix [[A, B], [C, 0]] in well-conditioned states, or None if there is little to gain."""
    better, doubt = better_with_doubt(A, B, C, dt, name) or (None, "")
    _warn(doubt)
    return better


def better_with_doubt(A: Array, B: Array, C: Array, dt: SampleTime, name: str) -> tuple[Array, str] | None:
    """As `better_states`, with the warning's text in place of the warning."""
    n = len(A)
    if not 1 < n <= MAX_STATES:
        return None
    discrete = bool(A.trace() > n / 2 if dt is None else dt)  # fast sampling crowds the poles at 1
    origin = boundary(discrete)
    system = np.zeros((n + len(C), n + B.shape[1]))
    system[:n, :n], system[:n, n:], system[n:, :n] = A, B, C
    with np.errstate(all="ignore"):
        given = balanced_about(system, n, origin)
        if not np.vdot(given, given) < 1e200 or np.linalg.cond(np.linalg.eig(given[:n, :n])[1]) < SENSITIVE:
            return None
        better = nearly_triangular(given, n, origin)
        poles = np.linalg.eigvals(better[:n, :n]).astype(complex)
        gains = [_distance(better[:n, :n], s) / _distance(given[:n, :n], s) for s in probes(poles, discrete)]
        if not any(gain > LEAST_GAIN for gain in gains):
            return None
        better, others = _with_marginal_poles_restored(better, given[:n, :n], discrete)
        uncertainty = _uncertainty(given, n, probes(others, discrete, among=poles))
        if _passes_for_integrators(poles, given[:n, :n], discrete):
            uncertainty = math.inf
        return better, _doubt(name, uncertainty, discrete)


def probes(poles: Complex, discrete: bool, most: int = MAX_PROBES, among: Complex | None = None) -> Complex:
    """The points of the boundary at these poles' natural frequencies, where they shape the response.

    The points keep off the undamped poles, and off the undamped ones of `among`.
    """
    rates, every = _rates(poles, discrete), _rates(poles if among is None else among, discrete)
    undamped = np.abs(every)[np.abs(every.real) < 1e-6 * np.abs(every)]
    rates = rates[np.unique(np.linspace(0, len(rates) - 1, min(most, len(rates))).round().astype(int))]
    frequencies = np.abs(rates)
    frequencies[np.isclose(frequencies[:, None], undamped, rtol=1e-3, atol=0).any(axis=1)] *= (
        1.0137  # off the pole
    )
    return np.exp(1j * np.minimum(frequencies, 3.0)) if discrete else 1j * frequencies


def _rates(poles: Complex, discrete: bool) -> Complex:
    """The poles in continuous time, one of each pair, slowest first, and without the integrators."""
    with np.errstate(all="ignore"):
        rates = np.log(poles[poles != 0]) if discrete else poles
    rates = np.unique(rates[(rates.imag >= 0) & (rates != 0)])
    return rates[np.argsort(np.abs(rates))]


def warn_if_uncertain(name: str, uncertainty: float, discrete: bool) -> None:
    _warn(_doubt(name, uncertainty, discrete))


def _warn(doubt: str) -> None:
    if doubt:
        warnings.warn(doubt, AccuracyWarning, stacklevel=3)


def _doubt(name: str, uncertainty: float, discrete: bool) -> str:
    if not uncertainty > WARNING_LEVEL:
        return ""
    extent = (
        f"by up to {100 * uncertainty:.1g}%"
        if uncertainty < 0.095
        else "by 10% or more, and perhaps its stability"
    )
    advice = "sample it in that form, or less fast" if discrete else "do not pass it through polynomials"
    return (
        f"{name}: The rounding of its coefficients alone leaves its response uncertain {extent}. Its poles are too "
        f"crowded for a transfer function or a companion form. Build the model in state space, and {advice}."
    )


def put_on_boundary(T: Array, is_marginal: Callable[[complex], bool], discrete: bool) -> Complex:
    """Moves the marginal poles of the real Schur form T onto the boundary, in place. Returns the other poles."""
    others, marginal, k = [], [], 0
    while k < len(T):
        size = 2 if k + 1 < len(T) and T[k + 1, k] else 1
        block = T[k : k + size, k : k + size]
        pole = complex(block[0, 0], math.sqrt(abs(block[0, 1] * block[1, 0])) if size == 2 else 0.0)
        if is_marginal(pole):
            marginal.append((pole, block))
        else:
            others.append(pole)
        k += size
    # A repeated pole splits to both sides, and by far more than the error that joining it again would mend.
    if len(marginal) == 1 or all(margin(pole, discrete) >= 0 for pole, _ in marginal):
        for pole, block in marginal:
            if discrete:
                block /= abs(pole)
            else:
                np.fill_diagonal(block, 0.0)
    return np.array(others, dtype=complex)


def margin(pole: complex, discrete: bool) -> float:
    return 1 - abs(pole) if discrete else -pole.real


def _with_marginal_poles_restored(system: Array, given: Array, discrete: bool) -> tuple[Array, Complex]:
    """The system with its marginal poles on the boundary, and the poles that are not marginal.

    An integrator that the rounding of `given` has moved inside would otherwise pass for stable.
    """
    n = len(given)
    T, Z = schur(system[:n, :n])
    moved = T.copy()
    others = put_on_boundary(moved, lambda pole: _is_marginal(pole, given, discrete), discrete)
    if (moved != T).any():
        system = np.block([[moved, Z.T @ system[:n, n:]], [system[n:, :n] @ Z, system[n:, n:]]])
    return system, others


def _is_marginal(pole: complex, A: Array, discrete: bool) -> bool:
    """Whether the rounding of A's entries may have moved this pole off the boundary."""
    if abs(margin(pole, discrete)) > MARGINAL * np.abs(A).max():
        return False
    nearest = pole / abs(pole) if discrete else 1j * pole.imag
    # Two points on the way, since another pole may lie at one of them.
    return all(_rounding_reaches(A, pole + share * (nearest - pole)) for share in (0.5, 0.382))


def _rounding_reaches(A: Array, point: complex) -> bool:
    """Whether rounding A's entries can put an eigenvalue at this point, by the bound of Bauer and Skeel."""
    spread = np.abs(_resolvent(A, point)) @ _rounding(A)
    return not np.isfinite(spread).all() or 4 * np.abs(np.linalg.eigvals(spread)).max() >= 1


def _passes_for_integrators(poles: Complex, A: Array, discrete: bool) -> bool:
    """Whether several slow poles are each marginal, though they cannot all be integrators.

    Rounding scatters a chain of integrators, but moves their mean only by the square of that over the distance to
    the next pole.
    """
    offsets, size = poles - boundary(discrete), np.abs(A).max()
    crowded = np.array([_is_marginal(pole, A, discrete) for pole in poles])
    crowded &= np.abs(offsets) <= 10 * np.abs(offsets[crowded].real).max(initial=0.0)
    if crowded.sum() < 2:
        return False
    scatter, gap = np.abs(offsets[crowded]).max(), np.abs(offsets[~crowded]).min(initial=size)
    return bool(abs(offsets[crowded].mean()) > 10 * (scatter**2 / gap + len(A) * ROUNDING * size))


def _uncertainty(system: Array, n: int, points: Complex) -> float:
    """The most by which A's rounding changes the response at these points, relative to it and to first order."""
    A, B, C = system[:n, :n], system[:n, n:], system[n:, :n]
    worst = 0.0
    for point in points:
        R = _resolvent(A, point)
        change = np.abs(C @ R) @ _rounding(A) @ np.abs(R @ B)
        worst = max(worst, float(np.nan_to_num(change.max() / np.abs(C @ R @ B).max())))
    return worst


def _rounding(A: Array) -> Array:
    """Half a unit in each entry's last place. A power of two, such as a companion form's 1, is exact."""
    return np.where(np.abs(np.frexp(A)[0]) > 0.5, np.spacing(np.abs(A)) / 2, 0.0)


def _resolvent(A: Array, point: complex) -> Complex:
    try:
        return np.linalg.inv(complex(point) * np.eye(len(A)) - A).astype(complex)
    except np.linalg.LinAlgError:
        return np.full(A.shape, np.inf, dtype=complex)


def _distance(A: Array, point: complex) -> float:
    """The distance to the nearest matrix with this eigenvalue, relative to A's size; no less than its rounding."""
    return max(svdvals(point * np.eye(len(A)) - A)[-1] / np.abs(A).max(), ROUNDING)
