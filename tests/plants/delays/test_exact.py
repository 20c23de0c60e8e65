"""The roots, norms and step responses of systems with delays, against closed forms and brute force."""

import math

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import lambertw

from plants.delays.exact.norms import Weighted, h2_norm, peak_gain
from plants.delays.exact.roots import rightmost_roots
from plants.delays.exact.steps import highest, step_response
from plants.delays.exact.system import DelaySystem
from plants.delays.pade import pade, with_echo


def system(matrix, delays):
    return DelaySystem(np.array(matrix, dtype=float), np.array(delays, dtype=float))


def scalar(a, b, delay):
    """x' = a x + b x(t - delay) + w, z = x."""
    return system([[a, b, 1], [1, 0, 0], [1, 0, 0]], [0, delay])


def random_system(rng, neutral=0.0):
    n, q = rng.integers(1, 5), rng.integers(1, 4)
    matrix = rng.standard_normal((n + q + 2, n + q + 2))
    matrix[:n, :n] -= rng.uniform(1, 4) * np.eye(n)
    matrix[n : n + q, n : n + q] *= neutral / q
    return system(matrix, [0] * n + list(rng.uniform(0.1, 4, q)))


def roots_right_of(loop, line):
    """Their number, by the argument principle on a dense grid."""
    w = np.concatenate([np.linspace(0, 60, 12_000), np.geomspace(60, 1e4, 500)])
    points = line + 1j * w
    values = np.linalg.det(loop.characteristic(points)[0]) / (points - line + 1) ** loop.n
    return round(-np.diff(np.unwrap(np.angle(values))).sum() / math.pi)


@pytest.mark.parametrize("order", [1, 2, 5, 20, 40])
def test_pade_is_all_pass_and_near_the_delay(order):
    approximant = pade(2.0, order)
    assert abs(approximant.at(7j).item()) == pytest.approx(1, abs=1e-10)
    assert approximant.at(0.02j * order**2 / 4).item() == pytest.approx(np.exp(-0.01j * order**2), abs=1e-6)


@pytest.mark.parametrize("phase", [0.0, 1.0, math.pi, -2.5])
def test_an_echo_is_the_delay_at_its_frequency(phase):
    echoing = with_echo(pade(2.0, 3), 2.0, 500.0, phase)
    assert echoing.at(500j - 0.05).item() == pytest.approx(np.exp(1j * phase + 0.1), abs=0.03)
    assert echoing.at(0.3j).item() == pytest.approx(np.exp(-0.6j), abs=1e-4)


@pytest.mark.parametrize(
    ("a", "b", "delay"),
    [
        *[
            (0, -1, 1),
            (-1, -0.5, 1),
            (1, -1.5, 0.3),
            (0, -2, 1),
            (-1, 3, 50),
            (0, -1e3, 1e-4),
            (-1e-3, -1e-3, 400),
        ],
        *[(0, -1e4, 1), (-300, 1e-9, 1), (40, 1, 2), (-20, -19.9, 10)],
    ],
)
def test_roots_agree_with_lamberts_w(a, b, delay):
    exact = a + lambertw(b * delay * math.exp(-a * delay)) / delay
    roots = rightmost_roots(scalar(a, b, delay))
    assert roots.values[0] == pytest.approx(exact, rel=1e-11)
    assert (
        roots.stable == rightmost_roots(scalar(a, b, delay), stability_only=True).stable == (exact.real < 0)
    )


def test_a_double_root_is_found_to_the_root_of_rounding():
    assert rightmost_roots(scalar(0, -1 / math.e, 1)).abscissa == pytest.approx(-1, abs=1e-6)


@pytest.mark.parametrize(("a", "b"), [(0, -math.pi / 2), (1, -1), (-1, 1), (0, 0)])
def test_a_root_on_the_axis_is_not_stable(a, b):
    assert not rightmost_roots(scalar(a, b, 1)).stable


@pytest.mark.parametrize("seed", range(12))
def test_no_root_is_right_of_the_abscissa(seed):
    loop = random_system(np.random.default_rng(seed))
    abscissa = rightmost_roots(loop).abscissa
    assert roots_right_of(loop, abscissa + 0.01) == 0 < roots_right_of(loop, abscissa - 0.01)


def test_an_unstable_pair_far_above_the_delays_band_is_found():
    """A resonance at 500 rad/s, which the feedback moves by gain exp(-j w delay) / (2 j w) to first order."""
    w, gain, damping = 500.0, 20.0, 0.01
    for delay in (1 + (k + 0.5) * math.pi / w - 1 % (2 * math.pi / w) for k in (0, 1)):
        loop = system([[0, 1, 0], [-(w**2), -2 * damping, gain], [1, 0, 0]], [0, 0, delay])
        expected = -damping - gain * math.sin(w * delay) / (2 * w)
        assert rightmost_roots(loop).abscissa == pytest.approx(expected, rel=0.05)
        assert rightmost_roots(loop, stability_only=True).stable == (expected < 0)


def test_a_neutral_chain_sets_the_abscissa():
    assert rightmost_roots(system([[-0.5]], [2])).abscissa == pytest.approx(math.log(0.5) / 2)
    assert not rightmost_roots(system([[1.0]], [2])).stable


def test_strong_stability_ignores_that_the_delays_are_commensurate():
    """x(t) = 0.75 x(t - 1) - 0.5 x(t - 2) is stable, but not once a delay changes by any amount."""
    roots = rightmost_roots(system([[0.75, -0.5], [0.75, -0.5]], [1, 2]))
    assert roots.abscissa == pytest.approx(
        brentq(lambda c: 0.75 * np.exp(-c) + 0.5 * np.exp(-2 * c) - 1, 0, 1)
    )
    assert not roots.stable


@pytest.mark.parametrize("seed", range(16))
def test_the_peak_gain_is_that_of_a_dense_grid(seed):
    rng = np.random.default_rng(seed)
    while not (
        roots := rightmost_roots(loop := random_system(rng, 0.4 * (seed % 2)), stability_only=True)
    ).stable:
        pass
    peak = peak_gain(Weighted.plain(loop), roots.values)
    w = np.concatenate([np.linspace(0, 40, 8000), np.geomspace(40, 1e6, 4000)])
    sampled = np.linalg.norm(loop.response(1j * w), 2, axis=(1, 2)).max()
    assert sampled * (1 - 1e-9) <= peak.value <= sampled * (1.001 if peak.frequency < 40 else 1.02)


def test_the_h2_norm_agrees_with_the_delay_lyapunov_equation():
    """The variance of x' = -x(t - delay) + noise (Kuchler and Mensch, 1992)."""
    loop = scalar(0, -1, 1.2)
    norm = h2_norm(Weighted.plain(loop), rightmost_roots(loop).values)
    assert norm**2 == pytest.approx((1 + math.sin(1.2)) / (2 * math.cos(1.2)), rel=1e-7)


def test_a_delayed_feedthrough_makes_the_h2_norm_infinite():
    loop = system([[-1, 0, 1], [0, 0, 1], [1, 0.1, 0]], [0, 1])
    assert h2_norm(Weighted.plain(loop), np.array([-1.0 + 0j])) == math.inf


@pytest.mark.parametrize("other", [None, math.sqrt(2), 1e-4])
def test_the_step_response_is_that_of_the_method_of_steps(other):
    """x' = 1 - x(t - 1), with a second delay that changes nothing but the grid."""
    loop = scalar(0, -1, 1)
    if other:
        loop = system([[0, -1, 0, 1], [1, 0, 0, 0], [1, 0, 0, 0], [1, 0, 0, 0]], [0, 1, other])
    times, outputs = step_response(loop, 6.0)
    exact = sum((-1) ** k * np.maximum(times - k, 0) ** (k + 1) / math.factorial(k + 1) for k in range(8))
    assert outputs.ravel() == pytest.approx(exact, abs=1e-4 if other else 1e-7)
    assert highest(times, outputs[:, 0]) == pytest.approx(1.5, abs=1e-4)


def test_jumps_stay_sharp():
    """z = w - 0.5 z(t - 1)."""
    times, outputs = step_response(system([[-0.5, 1], [-0.5, 1]], [1]), 40.0, start=1.0)
    assert (times[0], outputs[0].item()) == pytest.approx((1, 0.5))
    assert highest(times, outputs[:, 0]) == pytest.approx(0.75, abs=1e-12)


@pytest.mark.parametrize("gain", [-3e-5, -9e-5, -1.11e-4, -1.116e-4, 3e-10, -3e-10])
def test_a_newton_iteration_that_is_lost_gives_no_root(gain):
    """From a weak echo's first disc it leaves for the far right, where the determinant is flat."""
    roots = rightmost_roots(system([[gain]], [1]))
    assert roots.stable and roots.abscissa == pytest.approx(math.log(abs(gain)))
