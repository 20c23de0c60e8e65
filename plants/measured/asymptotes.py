"""How a response goes on below and above the frequencies that were measured."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nsopt_core.arrays import Array
from plants.measured.noise import NOISY, Trusted, sizes
from plants.measures.resolvent import Complex

LOW_SPAN, HIGH_SPAN = 2.0, 3.0  # the factors of frequency over which the slopes are read
LEAST_POINTS = 3
SLOPE_ERROR = 0.1  # that noise may cause; the span grows until it is less
ORDERS = np.arange(-3, 5)  # the powers of 1 / s that a response may tend to
CLEAR_RISE = 0.8  # a slope below this is taken for a zero in the band, and not for one at s = 0
OFF_ASYMPTOTE = 0.6  # a slope this far from the asymptote's shows poles below the band
UNSETTLED = 0.3  # the same for an unstable plant, whose unstable pole may be among those
OPPOSED = 0.3  # a slope, and a phase in quarter turns, that bend this far opposite ways leave the asymptote in doubt
DEEPEST, SHALLOWEST = 16.0, 2.5
WIDEST_RANGE = 1e11
STEEPEST_FALL = -4.0


class LowAsymptote(NamedTuple):
    """Below `omega`, left.T G right has c / s^order on its diagonal. These orders are G's own at s = 0.

    `left` and `right` are real and orthogonal, so the asymptote of a matrix with one integrating direction has one
    integrator, however many of its entries show it.
    """

    omega: float
    left: Array
    right: Array
    first: Complex  # left.T G right at `omega`
    orders: NDArray[np.intp]
    slopes: Array  # of the singular values, in decades a decade
    is_settled: bool  # the samples are near enough to it for the poles below them to be told

    @property
    def integrators(self) -> int:
        return int(self.orders.clip(min=0).sum())

    @property
    def depth(self) -> float:
        """The logarithm of the factor by which it can be followed downwards.

        Further down, the weakest direction of several loops would be lost in the rounding of the strongest.
        """
        if self.first.size == 1 or self.orders.max() < 1:
            return DEEPEST
        room = math.log(WIDEST_RANGE / min(np.linalg.cond(self.first), WIDEST_RANGE))
        return float(np.clip(room / (self.orders.max() + 1), SHALLOWEST, DEEPEST))

    def at(self, frequencies: Array) -> Complex:
        """The response at frequencies below `omega`. It joins the first sample, and its limit is real."""
        share, diagonal = (frequencies / self.omega)[:, None, None], np.arange(len(self.orders))
        rows, columns = (
            np.append(self.orders, [self.orders.min()] * (count - len(diagonal)))
            for count in self.first.shape
        )
        orders = np.minimum.outer(rows, columns)
        coefficients = self.first * 1j**orders
        values = coefficients.real + 1j * coefficients.imag * share
        # Poles between the asymptote and the band are taken as stable, so their lag follows from the slope.
        excess = self.slopes + self.orders
        expected = np.where(np.abs(excess) > OFF_ASYMPTOTE, excess * math.pi / 2, 0.0)
        lag = expected + _off_real_axis(coefficients.diagonal() * np.exp(-1j * expected))
        values[:, diagonal, diagonal] = coefficients.diagonal() * np.exp(1j * lag * (share[:, 0] - 1))
        return np.asarray(self.left @ (values / (1j * share) ** orders) @ self.right.T)


def low_asymptote(samples: Trusted, integrators: int | None, unstable_poles: int) -> LowAsymptote:
    """The asymptote with this many integrators, or else with those that the slopes and the phases show."""
    omega, count = samples.omega, _low_count(samples)
    lowest = samples.balanced[:count]
    left, right = (
        np.linalg.eigh((each[0] @ each[0].conj().T).real)[1][:, ::-1] for each in (lowest, lowest.conj().mT)
    )
    values = np.linalg.svd(lowest, compute_uv=False)
    is_seen = values[0] > 1e-12 * values[0, 0]
    slopes = np.where(is_seen, _slopes(omega[:count], np.maximum(values, 1e-300)), 0.0)
    rotated = left.T @ lowest @ right
    diagonal = np.diagonal(rotated, axis1=1, axis2=2)
    phases = np.exp(1j * np.angle(diagonal[: max(count // 2, 1)])).mean(axis=0)
    # A corner near the band's end bends the slope and the phase alike, so each has one vote. Of a matrix whose
    # singular values are alike, the diagonal says nothing of the phase.
    clear = np.abs(diagonal[0]) > 0.7 * values[0]
    excess, lead = (
        slopes + ORDERS[:, None],
        clear * _off_real_axis(phases * 1j ** ORDERS[:, None]) / (math.pi / 2),
    )
    # They bend opposite ways at an unstable pole, which a stable plant has not, and at a zero in the right half plane.
    opposed = np.maximum(-excess * lead, 0.0)
    errors = excess**2 + lead**2 + 4 * opposed * ((excess < 0) != bool(unstable_poles))
    orders = ORDERS[np.where((ORDERS[:, None] < 0) & (slopes < CLEAR_RISE), math.inf, errors).argmin(axis=0)]
    while integrators is not None and (missing := integrators - orders.clip(min=0).sum()):
        if missing > 0:
            orders[np.argmin(slopes + orders)] += 1
        else:
            orders[np.argmax(np.where(orders > 0, slopes + orders, -math.inf))] -= 1
    chosen = (orders - ORDERS[0]).clip(max=len(ORDERS) - 1), np.arange(len(orders))
    is_near = np.abs(slopes + orders).max() < (UNSETTLED if unstable_poles else OFF_ASYMPTOTE)
    in_doubt = (opposed > 0) & (np.minimum(np.abs(excess), np.abs(lead)) > OPPOSED)
    is_settled = bool(is_near and not in_doubt[chosen].any())
    return LowAsymptote(float(omega[0]), left, right, rotated[0], orders, slopes, is_settled)


def high_asymptote(samples: Trusted, frequencies: Array) -> Complex:
    """The response above the band. It keeps its last phase, and falls as it did there, but never rises."""
    omega = samples.omega
    start = min(int(np.searchsorted(omega, omega[-1] / HIGH_SPAN)), len(omega) - LEAST_POINTS)
    slope = _slopes(omega[start:], sizes(samples.balanced[start:])[:, None]).clip(STEEPEST_FALL, 0)
    return np.asarray(samples.balanced[-1] * (frequencies / omega[-1])[:, None, None] ** slope)


def _low_count(samples: Trusted) -> int:
    """The number of the lowest samples from which the slope is read."""
    positions, counts = np.log(samples.omega / samples.omega[0]), np.arange(1, len(samples.omega) + 1)
    spread = np.sqrt(np.maximum(np.cumsum(positions**2) - np.cumsum(positions) ** 2 / counts, 0.0))
    values = np.linalg.svd(samples.balanced[0], compute_uv=False)
    noise = min(sizes(samples.noise[:1])[0] / max(values[-1], 1e-150), NOISY)
    enough = (positions >= math.log(LOW_SPAN)) & (noise <= SLOPE_ERROR * spread)
    return max(int(np.argmax(enough)) + 1 if enough.any() else len(counts), LEAST_POINTS)


def _slopes(omega: Array, magnitudes: Array) -> Array:
    """The least-squares slope of each column in a Bode plot."""
    positions = np.log(omega) - np.log(omega).mean()
    return np.asarray(positions @ np.log(magnitudes) / (positions @ positions))


def _off_real_axis(values: Complex) -> Array:
    """The angle from the nearer half of the real axis."""
    return np.asarray(np.angle(values**2) / 2)
