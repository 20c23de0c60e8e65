import warnings
from fractions import Fraction

import control
import mpmath as mp
import numpy as np
import pytest
from scipy.linalg import companion
from scipy.optimize import brentq, minimize_scalar

import ctrldesign as cd
from plants.errors import AccuracyWarning
from plants.measures.extended import accurate_product
from plants.measures.h2 import H2
from plants.models.conditioned_plant import well_conditioned

pytestmark = pytest.mark.filterwarnings("ignore::plants.errors.AccuracyWarning")

# From python-control's issue 1241: denominator, numerator, sample time, and the H2 norm in 60 digits.
RESONANCES = [
    (
        [1, -3.9966433784194466, 5.990092027035259, -3.9902537608585584, 0.9968051145430328],
        2.3002868498878115e-09,
        0.004,
        0.11384751165690975,
    ),
    (
        [
            1,
            -5.965265736851364,
            14.829613279421284,
            -19.665750593886244,
            14.67223088588086,
            -5.839334416545342,
            0.9685065820791979,
        ],
        9.839073999984294e-11,
        0.01,
        0.15179799704294167,
    ),
]


class Exact:
    """The measures of a SISO system's stored doubles, from its poles and residues in 60 digits."""

    def __init__(self, A, B, C, discrete, gain=0.0):
        self.discrete = discrete
        with mp.workdps(60):
            A, B, C = (mp.matrix(np.asarray(each).tolist()) for each in (A, B, C))
            self.poles, vectors = mp.eig(A + B * gain * C)
            left, right = C * vectors, mp.lu_solve(vectors, B)
            self.modes = [(pole, left[k] * right[k]) for k, pole in enumerate(self.poles)]

    def spectral(self):
        return float(max(abs(pole) if self.discrete else mp.re(pole) for pole in self.poles))

    def h2(self):
        with mp.workdps(60):
            terms = (
                r * t / (1 - p * q if self.discrete else -p - q) for p, r in self.modes for q, t in self.modes
            )
            return float(mp.sqrt(mp.re(mp.fsum(terms))))

    def hinf(self):
        def loss(w):
            with mp.workdps(60):
                s = mp.expj(w) if self.discrete else mp.mpc(0, w)
                return -float(abs(mp.fsum(r / (s - p) for p, r in self.modes)))

        rates = np.array([complex(mp.log(pole) if self.discrete else pole) for pole in self.poles])
        span = np.geomspace(abs(rates).min() / 30, np.pi if self.discrete else 3 * abs(rates).max(), 60)
        grid = np.unique([0, *span, *abs(rates.imag)])
        values = np.array([loss(w) for w in grid])
        peaks = [k for k in range(len(grid)) if values[k] <= values[max(k - 1, 0) : k + 2].min()]
        brackets = [(grid[max(k - 1, 0)], grid[min(k + 1, len(grid) - 1)]) for k in peaks]
        found = [minimize_scalar(loss, bounds=ends, options={"xatol": 1e-16}).fun for ends in brackets]
        return -min(*found, values.min())


def companion_plant(denominator, gain, dt):
    n = len(denominator) - 1
    return cd.Plant(companion(denominator), np.eye(n, 1), gain * np.eye(1, n, n - 1), dt=dt)


def with_poles(rates, dt):
    poles = np.exp(np.multiply(rates, dt)) if dt else np.array(rates)
    return companion_plant(np.poly(poles).real, abs(np.prod(bool(dt) - poles)), dt)


@pytest.mark.parametrize(("denominator", "gain", "dt", "h2"), RESONANCES)
def test_h2_norm_of_fast_sampled_resonances(denominator, gain, dt, h2):
    for plant in (companion_plant(denominator, gain, dt), control.tf(gain, denominator, dt)):
        assert cd.H2Norm(plant).value() == pytest.approx(h2, rel=1e-10)


@pytest.mark.parametrize(
    ("rates", "dt"),
    [
        ([-0.01 + 0.46j, -0.01 - 0.46j, -2.3], 7e-4),
        ([-0.02 + 0.39j, -0.02 - 0.39j, -0.1 + 0.38j, -0.1 - 0.38j], 0.035),
        ([-1.7e-5 + 1.4e-4j, -1.7e-5 - 1.4e-4j, -6.7e5], 0),
    ],
)
@pytest.mark.parametrize("units", [1e-12, 1e6, 1e12, 1e18])
@pytest.mark.parametrize("gain", [0, -0.002])
def test_norms_do_not_depend_on_the_units_of_the_output(rates, dt, units, gain):
    plant = with_poles(rates, dt)
    exact = Exact(plant.A, plant.B, plant.C, bool(dt), gain)
    values = cd.analyze(cd.Plant(plant.A, plant.B, units * plant.C, dt=dt), gain / units)
    assert values["h2"] == pytest.approx(units * exact.h2(), rel=1e-8, abs=0)
    assert values["hinf"] == pytest.approx(units * exact.hinf(), rel=1e-8, abs=0)


@pytest.mark.parametrize("dt", [0, 0.1])
def test_a_chain_of_integrators_in_any_states_is_no_cause_for_a_warning(dt):
    Q = np.linalg.qr(np.random.default_rng(2).normal(size=(4, 4)))[0]
    system = control.ss(Q @ np.diag([1, 7, 1], 1) @ Q.T, Q[:, -1:], Q.T, 0)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        plant = cd.Plant.from_system(system.sample(dt) if dt else system)
        assert well_conditioned(plant) is plant


def test_h2_gradient_of_a_stiff_system_of_high_gain():
    plant, units = with_poles([-1.7e-5 + 1.4e-4j, -1.7e-5 - 1.4e-4j, -6.7e5], 0), 1e18
    reading = H2(False, 3).read(np.block([[plant.A, plant.B], [units * plant.C, 0]]), np.inf)
    value, gradient = reading.certify(np.inf), reading.gradient()
    assert gradient[:3, 3] @ plant.B[:, 0] == pytest.approx(value, rel=1e-6)  # the norm is linear in B
    assert gradient[3, :3] @ plant.C[0] * units == pytest.approx(value, rel=1e-6)
    assert np.vdot(gradient[:3, :3], plant.A) == pytest.approx(-value / 2, rel=1e-6)


@pytest.mark.parametrize(
    ("rates", "dt"),
    [
        ([-0.1 + 1j, -0.1 - 1j, -2], 1e-4),
        ([-0.05 + 1j, -0.05 - 1j, -0.3 + 3j, -0.3 - 3j, -0.5], 5e-3),
        ([-0.2 + 2j, -0.2 - 2j, -1, -3, -400, -900], 4e-3),
        ([-1e-5 + 1e-4j, -1e-5 - 1e-4j, -0.3, -2e3, -1e5 + 1e6j, -1e5 - 1e6j], 0),
    ],
)
@pytest.mark.parametrize("gain", [0, -0.02])
def test_measures_are_those_of_the_stored_numbers(rates, dt, gain):
    plant = with_poles(rates, dt)
    exact, values = Exact(plant.A, plant.B, plant.C, bool(dt), gain), cd.analyze(plant, gain)
    spectral = values["spectral-radius" if dt else "spectral-abscissa"]
    assert spectral - bool(dt) == pytest.approx(exact.spectral() - bool(dt), rel=1e-8, abs=0)
    assert values["h2"] == pytest.approx(exact.h2(), rel=1e-8)
    assert values["hinf"] == pytest.approx(exact.hinf(), rel=1e-8)


def test_measures_that_depend_on_the_states_keep_them():
    plant = with_poles([-1, -2, -3], 1e-3)  # with real poles, the worst perturbation moves one to the right

    def distance(z):
        with mp.workdps(40):
            return float(min(mp.svd_r(mp.mpf(z) * mp.eye(3) - mp.matrix(plant.A.tolist()), compute_uv=False)))

    assert well_conditioned(plant) is not plant
    assert cd.StabilityRadius(plant).value() == pytest.approx(distance(1), rel=1e-8, abs=0)
    radius = brentq(lambda z: distance(z) - 1e-6, 1, 2, xtol=1e-14)
    assert cd.PseudospectralRadius(plant, eps=1e-6).value() == pytest.approx(radius, rel=1e-9)


def test_fast_sampled_controller_is_as_accurate_as_a_plant():
    denominator, gain, dt, h2 = RESONANCES[1]
    # z is u a step later, and y is w, so the loop is the controller itself.
    plant = cd.Plant(0, 1, 0, B1=0, C1=1, D21=1, dt=dt)
    assert cd.H2Norm(plant).value(control.tf(gain, denominator, dt)) == pytest.approx(h2, rel=1e-10)


def test_design_on_a_fast_sampled_transfer_function_is_that_on_its_state_space():
    system = control.ss(control.tf(9, np.polymul([1, 0.2, 1], [1, 1.2, 9]))).sample(0.004)
    fraction = control.tf(system)
    given, converted = (
        cd.design(cd.H2Norm(each), starts=1, restarts=0, workers=1) for each in (system, fraction)
    )
    assert converted.stable
    assert converted.objective == pytest.approx(given.objective, rel=1e-3)


@pytest.mark.parametrize("dt", np.geomspace(2e-3, 2e-2, 8))
def test_rounding_does_not_make_an_integrator_stable(dt):
    plant = companion_plant(np.poly(np.exp(dt * np.array([0, -1, -2, -3]))), dt**4, dt)
    assert cd.HinfNorm(plant).value() == cd.H2Norm(plant).value() == np.inf


def test_warning_comes_once_and_only_where_the_coefficients_say_little():
    rates = [-0.05 + 1j, -0.05 - 1j, -0.3 + 3j, -0.3 - 3j, -0.5]
    rough, sound = with_poles(rates, 4e-3), with_poles(rates, 3e-2)
    with pytest.warns(AccuracyWarning, match=r"uncertain by up to \d.*state space"):
        value = cd.HinfNorm(rough).value()
    assert value != pytest.approx(cd.HinfNorm(sound).value(), rel=1e-4)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        cd.H2Norm(rough).value()
        cd.H2Norm(with_poles(rates, 3e-2)).value()


@pytest.mark.parametrize("rates", [[-1, -2, -3], [-1, -2, -3, -1e5]])
@pytest.mark.parametrize("dt", [5e-6, 1e-6])
def test_stable_poles_that_rounding_may_put_on_the_circle_give_a_warning(rates, dt):
    with pytest.warns(AccuracyWarning, match="perhaps its stability"):
        cd.HinfNorm(with_poles(rates, dt)).value()


@pytest.mark.parametrize("dt", [3e-6, 1e-6])
def test_a_pole_halfway_to_the_circle_does_not_make_another_marginal(dt):
    assert cd.HinfNorm(with_poles([-1, -2], dt)).value() == pytest.approx(1, rel=1e-3)


@pytest.mark.parametrize("rates", [[0, 0, -1], [0, 0, 0, -1], [0, 0, 1j, -1j, -1], [1j, -1j, 2j, -2j, -1]])
def test_sampled_integrators_and_undamped_poles_give_no_warning(rates):
    plant = companion_plant(np.poly(np.exp(np.multiply(rates, 0.02))).real, 1e-6, 0.02)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert cd.HinfNorm(plant).value() == np.inf


def test_ordinary_plants_keep_their_states():
    rng = np.random.default_rng(0)
    dense = cd.Plant(rng.normal(size=(8, 8)), rng.normal(size=8), rng.normal(size=8), dt=0)
    for plant in (
        dense,
        dense.sample(1e-4),
        with_poles([-1, -1, -1], 0),
        companion_plant([1, 0, 0, 0], 1, 0),
    ):
        assert well_conditioned(plant) is plant


def test_accurate_product_keeps_what_cancels():
    rng = np.random.default_rng(0)
    left = rng.normal(size=(6, 6))
    right = np.linalg.inv(left)
    exact = np.vectorize(Fraction)(left) @ np.vectorize(Fraction)(right)
    np.testing.assert_allclose(accurate_product(left, right), exact.astype(float), rtol=1e-13)
