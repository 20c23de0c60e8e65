"""The H-infinity and H2 norms and the stability radius against Slycot, closed forms and exact arithmetic."""

import json
import math

import mpmath
import numpy as np
import pytest
import slycot
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import solve_continuous_lyapunov

import nsopt_core as ns
from plants import Plant, load
from plants.controllers.closed_loop import close_loop
from plants.goals import H2Norm, HinfNorm, SpectralAbscissa, SpectralRadius, StabilityRadius
from plants.measures import measure_once
from plants.measures.hinf import Hinf
from plants.measures.stability import is_stable
from plants.problems.problem import DesignProblem

BOTH = pytest.mark.parametrize("discrete", [True, False], ids=["discrete", "continuous"])


def slycot_hinf(A, B, C, D, discrete):
    sizes = (len(A), B.shape[1], len(C))
    A, B, C, D = (np.array(matrix) for matrix in (A, B, C, D))
    return slycot.ab13dd("D" if discrete else "C", "I", "S", "D", *sizes, A, np.eye(len(A)), B, C, D, 1e-12)[
        0
    ]


def slycot_h2(A, B, C, D, discrete):
    matrices = (np.array(matrix) for matrix in (A, B, C, D))
    return slycot.ab13bd("D" if discrete else "C", "H", len(A), B.shape[1], len(C), *matrices)


def assert_hinf_agrees(value, A, B, C, D, discrete):
    """Slycot can miss a peak that is near D's level, or lose digits at a sharp one. Then it is too low, and
    the gain at our peak's frequency, refined in extended precision, must show that."""
    theirs = slycot_hinf(A, B, C, D, discrete)
    if value > theirs * (1 + 1e-8):
        measure = Hinf(discrete, len(A))
        measure_once(measure, np.block([[A, B], [C, D]]))
        frequency = measure.followed[0][0][1]
        s, X = np.exp(1j * frequency) if discrete else 1j * frequency, np.zeros(B.shape, np.clongdouble)
        for _ in range(3):
            X += np.linalg.solve(s * np.eye(len(A)) - A, (B + A @ X - s * X).astype(complex))
        theirs = np.linalg.norm((C @ X + D).astype(complex), 2)
    assert value == pytest.approx(theirs, rel=1e-8)


def refined_h2(A, B, C):
    """For a continuous-time system on which Slycot loses digits."""
    P = np.zeros(A.shape, np.longdouble)
    for _ in range(3):
        P -= solve_continuous_lyapunov(A, (A @ P + P @ A.T + B @ B.T).astype(float))
    return math.sqrt(np.trace(C @ P @ C.T))


def made_stable(A, discrete, margin):
    poles = np.linalg.eigvals(A)
    if discrete:
        return A / (np.abs(poles).max() * (1 + margin))
    return A - (poles.real.max() + margin) * np.eye(len(A))


def random_system(seed, discrete):
    rng = np.random.default_rng(seed)
    n, m, p = rng.integers(1, 14), rng.integers(1, 9), rng.integers(1, 9)
    A = made_stable(rng.normal(size=(n, n)), discrete, 10 ** rng.uniform(-3, 0.5))
    D = rng.normal(size=(p, m)) * rng.choice([0, 1, 30])
    return A, rng.normal(size=(n, m)), rng.normal(size=(p, n)), D


@BOTH
def test_random_systems_agree_with_slycot(discrete):
    for seed in range(150):
        A, B, C, D = random_system(seed, discrete)
        assert_hinf_agrees(HinfNorm(Plant(A, B, C, D, dt=discrete)).value(), A, B, C, D, discrete)
        D = D * discrete
        assert H2Norm(Plant(A, B, C, D, dt=discrete)).value() == pytest.approx(
            slycot_h2(A, B, C, D, discrete), rel=1e-8
        ), seed
        identity = np.eye(len(A))
        assert StabilityRadius(Plant(A, B, C, dt=discrete)).value() == pytest.approx(
            1 / slycot_hinf(A, identity, identity, 0 * identity, discrete), rel=1e-8
        ), seed


def test_compleib_agrees_with_slycot(data):
    """An unstable plant has infinite norms, and is then compared with its poles shifted."""
    paths = sorted((data / "compleib").glob("*.json"))
    assert len(paths) > 100
    for path in paths:
        plant = load(path)
        discrete, A = bool(plant.dt), plant.A
        if not is_stable(A, discrete):
            assert HinfNorm(plant).value() == H2Norm(plant).value() == math.inf
            A = made_stable(A, discrete, 0.1)
        system = (A, plant.B1, plant.C1, plant.D11)
        assert_hinf_agrees(HinfNorm(Plant(*system, dt=discrete)).value(), *system, discrete)
        system = (*system[:3], plant.D11 * discrete)
        ours = H2Norm(Plant(*system, dt=discrete)).value()
        if ours != pytest.approx(slycot_h2(*system, discrete), rel=1e-8):
            assert ours == pytest.approx(refined_h2(*system[:3]), rel=1e-10), path.stem


def test_other_tools_test_suites(data):
    paths = sorted((data / "suites").glob("norm_*.json"))
    assert paths
    for path in paths:
        expected = json.loads(path.read_text())["expect"]
        assert HinfNorm(load(path)).value() == pytest.approx(float(expected["hinf"]), rel=1e-8), path.stem
        assert H2Norm(load(path)).value() == pytest.approx(float(expected["h2"]), rel=1e-8), path.stem


@pytest.mark.parametrize("damping", [0.3, 1e-4, 1e-9])
@pytest.mark.parametrize("frequency", [1e-6, 1.0, 1e7])
def test_resonance_has_a_closed_form(damping, frequency):
    plant = Plant([[0, 1], [-(frequency**2), -2 * damping * frequency]], [0, frequency**2], [1, 0], dt=0)
    assert HinfNorm(plant).value() == pytest.approx(0.5 / (damping * math.sqrt(1 - damping**2)), rel=1e-9)
    assert H2Norm(plant).value() == pytest.approx(math.sqrt(frequency / (4 * damping)), rel=1e-9)


def test_lightly_damped_modes_in_mixed_coordinates_agree_with_exact_arithmetic():
    rng = np.random.default_rng(1)
    modes = np.zeros((4, 4))
    modes[:2, :2], modes[2:, 2:] = [[-1e-8, 1], [-1, -1e-8]], [[-1e-2, 300], [-300, -1e-2]]
    T = rng.normal(size=(4, 4))
    A, B, C = T @ modes @ np.linalg.inv(T), rng.normal(size=(4, 1)), rng.normal(size=(1, 4))
    with mpmath.workdps(50):
        poles, vectors = mpmath.eig(mpmath.matrix(A))
        left, right = mpmath.matrix(C) * vectors, vectors**-1 * mpmath.matrix(B)
        terms = [(left[i] * right[i], poles[i]) for i in range(4)]
        h2 = mpmath.sqrt(sum(-r * s / (p + q) for r, p in terms for s, q in terms).real)
        pole = max(poles, key=lambda pole: pole.real)
        offsets = mpmath.linspace(-2e-4 * pole.real, 2e-4 * pole.real, 41)
        hinf = max(abs(sum(r / (1j * (pole.imag + offset) - p) for r, p in terms)) for offset in offsets)
    assert HinfNorm(Plant(A, B, C, dt=0)).value() == pytest.approx(float(hinf), rel=1e-8)
    assert H2Norm(Plant(A, B, C, dt=0)).value() == pytest.approx(float(h2), rel=1e-8)


def test_stiff_system_is_stable_and_measured():
    plant = Plant(np.diag([-1e-8, -1e8]), [1, 1], [1e-8, 1e8], dt=0)
    assert HinfNorm(plant).value() == pytest.approx(2, rel=1e-9)


@pytest.mark.parametrize(
    ("A", "dt"),
    [([[0, 1], [-1, 0]], 0), ([[0, 1], [0, 0]], 0), ([[0.6, 0.8], [-0.8, 0.6]], 1), ([[-1, 0], [0, 0.5]], 1)],
)
def test_poles_on_the_boundary_are_unstable_in_any_coordinates(A, dt):
    for seed in range(20):
        Q = np.linalg.qr(np.random.default_rng(seed).normal(size=(2, 2)))[0] if seed else np.eye(2)
        plant = Plant(Q @ A @ Q.T, [1, 2], [3, 1], dt=dt)
        assert HinfNorm(plant).value() == H2Norm(plant).value() == math.inf
        assert StabilityRadius(plant).value() == 0


def test_special_responses():
    assert HinfNorm(Plant(-1, 0, 1, dt=0)).value() == H2Norm(Plant(-1, 1, 0, dt=0)).value() == 0
    assert HinfNorm(Plant(-1, 1, -2, 1, dt=0)).value() == pytest.approx(1, rel=1e-12)  # all-pass
    assert HinfNorm(Plant(-1, 1, -1, 1, dt=0)).value() == pytest.approx(1, rel=1e-12)  # peak at infinity
    assert H2Norm(Plant(-1, 1, 1, 1, dt=0)).value() == math.inf
    # s (s^2 + 1) / (s + 1)^4 is zero at 0, at infinity and at its poles' frequency.
    A = np.vstack([[-4, -6, -4, -1], np.eye(3, 4)])
    assert HinfNorm(Plant(A, [1, 0, 0, 0], [1, 0, 1, 0], dt=0)).value() == pytest.approx(0.25, rel=1e-10)


@settings(max_examples=60, derandomize=True, deadline=None)
@given(seed=st.integers(0, 10**6), discrete=st.booleans(), decades=st.floats(0, 8))
def test_measures_do_not_depend_on_the_state_coordinates(seed, discrete, decades):
    A, B, C, D = random_system(seed, discrete)
    rng = np.random.default_rng(seed + 1)
    Q, units = np.linalg.qr(rng.normal(size=A.shape))[0], 10 ** rng.uniform(-decades, decades, len(A))
    plant = Plant(A, B, C, D * discrete, dt=discrete)
    rotated = Plant(Q @ A @ Q.T, Q @ B, C @ Q.T, plant.D, dt=discrete)
    scaled = Plant(
        units[:, None] * rotated.A / units,
        units[:, None] * rotated.B,
        rotated.C / units,
        plant.D,
        dt=discrete,
    )
    for goal in (HinfNorm, H2Norm, SpectralRadius if discrete else SpectralAbscissa):
        assert goal(scaled).value() == pytest.approx(goal(plant).value(), rel=1e-8)
    assert StabilityRadius(rotated).value() == pytest.approx(StabilityRadius(plant).value(), rel=1e-8)


@BOTH
@pytest.mark.parametrize("seed", range(6))
def test_hinf_along_real_runs_agrees_with_slycot(discrete, seed):
    """Optimisation flattens the response into many equal peaks."""
    rng = np.random.default_rng(seed)
    shapes = {"B": (7, 2), "C": (3, 7), "B1": (7, 2), "C1": (2, 7), "D12": (2, 2), "D21": (3, 2), "D": (3, 2)}
    blocks = {name: rng.normal(size=shape) for name, shape in shapes.items()}
    plant = Plant(made_stable(rng.normal(size=(7, 7)), discrete, 0.1), **blocks, dt=discrete)
    problem, iterates = DesignProblem([HinfNorm(plant)]), []
    ns.minimize(problem, np.zeros(6), max_iter=80, callback=iterates.append)
    assert len(iterates) > 5
    for iterate in iterates:
        loop = close_loop(plant, problem.controller(iterate.x))
        assert_hinf_agrees(iterate.fun, *loop, discrete)
