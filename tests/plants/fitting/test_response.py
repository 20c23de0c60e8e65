"""Rational fits, held to the systems whose responses they are given."""

import control
import numpy as np
import pytest

from plants.errors import InputError
from plants.fitting.response import fit_response

s = control.tf("s")
OMEGA = np.geomspace(0.01, 100, 300)
COLUMN = control.tf([[[12.8], [-18.9]], [[6.6], [-19.4]]], [[[1.67, 1], [2.1, 1]], [[1.09, 1], [1.42, 1]]])


def measure(system, delays=0.0, noise=0.0, omega=OMEGA):
    points = np.exp(1j * omega * system.dt) if system.dt else 1j * omega
    response = system(points, squeeze=False) * np.exp(-1j * omega * np.asarray(delays)[..., None])
    scatter = np.random.default_rng(0).normal(size=(2, *response.shape))
    return response * (1 + noise * (scatter[0] + 1j * scatter[1]) / np.sqrt(2))


@pytest.mark.parametrize("noise", [0, 0.005])
@pytest.mark.parametrize(
    ("system", "delays", "order", "known"),
    [
        (1 / (s + 1) ** 3, 0, 3, {}),
        (1 / (s + 1) ** 3, 15, 3, {}),
        ((1 - 2 * s) / (s + 1) ** 3, 0.1, 3, {}),
        ((s + 3) / (s + 1), 0, 1, {}),
        (1 / (s * s - 1), 0, 2, {"unstable_poles": 1}),
        (1 / s**2 + 1 / (s * s + 0.2 * s + 25), 0.02, 4, {"integrators": 2}),
        (COLUMN, [[0.1, 0.3], [0.7, 0.3]], 4, {}),
        (
            control.ss(np.diag([0, -1, -5]), [[1, 2], [1, 0], [1, 1]], [[1, 1, 0], [3, 1, 2]], 0),
            0,
            3,
            {"integrators": 1},
        ),
    ],
)
def test_the_order_the_delays_and_the_response_are_found(system, delays, order, known, noise):
    fit = fit_response(OMEGA, measure(system, delays, noise), **known)
    assert fit.system.states == order
    assert fit.delays == pytest.approx(np.broadcast_to(delays, fit.delays.shape), rel=noise, abs=2e-3)
    assert measure(control.ss(*fit.system), fit.delays) == pytest.approx(
        measure(system, delays), rel=1e-5 + 2 * noise
    )
    assert fit.error == pytest.approx(noise, rel=0.2, abs=1e-5)


@pytest.mark.parametrize(("rate", "gain"), [(1e9, 1e-6), (1e-5, 1e8)])
def test_units_do_not_matter(rate, gain):
    fit = fit_response(rate * OMEGA, gain * measure(1 / (s * s + s + 1), 0.2))
    assert abs(np.linalg.eigvals(fit.system.A)) == pytest.approx([rate, rate])
    assert (fit.delays.item(), fit.system.at(0).item()) == pytest.approx((0.2 / rate, gain))


def test_a_discrete_response_gets_whole_samples_of_delay():
    system, omega = control.c2d(1 / (s * s + s + 1), 0.1), np.geomspace(0.01, 31, 200)
    fit = fit_response(omega, measure(system, 0.3, omega=omega), 0.1)
    assert (fit.system.states, fit.delays.item()) == pytest.approx((2, 0.3))
    assert np.poly(fit.system.A) == pytest.approx(system.den[0][0])


def test_a_band_that_ends_in_noise_gives_no_false_resonance():
    omega, system = np.linspace(0.05, 100, 2000), 1 / (s * s + s + 0.25) / (s * s / 9 + 0.01 * s + 1)
    floor = np.random.default_rng(1).normal(size=(2, len(omega)))
    response = measure(system, noise=0.02, omega=omega) + 3e-4 * (floor[0] + 1j * floor[1])
    response[0, 0, 0] *= -1
    fit = fit_response(omega, response)
    assert np.poly(fit.system.A) == pytest.approx(np.polymul([1, 1, 0.25], [1, 0.09, 9]), rel=0.03)
    assert fit.error < 0.06


def test_a_fit_is_stable_unless_unstable_poles_are_given():
    fit = fit_response(OMEGA, measure(1 / (s - 1)), order=3)
    assert fit.system.states == 3
    assert np.linalg.eigvals(fit.system.A).real.max() < 0


def test_an_order_below_the_known_poles_is_refused():
    with pytest.raises(InputError, match="order=2 or more"):
        fit_response(OMEGA, measure(1 / s**2), order=1, integrators=2)
