import warnings
from contextlib import nullcontext

import control
import mpmath as mp
import numpy as np
import pytest
from scipy import signal
from scipy.linalg import block_diag

import ctrldesign as cd
from plants.errors import AccuracyWarning
from plants.lti.realization import realize

KINDS = ("plain", "stiff", "fast", "integrators", "fast integrators", "repeated", "decoupled", "units")


def random_system(kind, seed):
    """A minimal system, and the points at which to compare it."""
    rng = np.random.default_rng([KINDS.index(kind), seed])
    outputs, inputs = rng.integers(2, 4, 2)
    modes = []
    for _ in range(rng.integers(2, 4)):
        rate = 10 ** (rng.uniform(-3, 5) if kind == "stiff" else rng.uniform(-0.7, 0.7))
        damping = 10 ** rng.uniform(-2, -0.1) * rng.choice([1, 1, 1, -1])
        shape = [[-np.sign(damping)]] if rng.random() < 0.5 else [[-damping, 1], [-1, -damping]]
        modes.append(rate * np.array(shape))
    if "integrators" in kind:
        modes[0] = np.eye(rng.integers(1, 3), k=1)
    if kind == "repeated":
        modes[0] = np.kron(np.eye(2), modes[0]) + np.kron([[0, seed % 2], [0, 0]], np.eye(len(modes[0])))
    A = block_diag(*modes)
    B, C = rng.normal(size=(len(A), inputs)), rng.normal(size=(outputs, len(A)))
    if kind == "decoupled":
        B[: len(modes[0]), 0] = C[0, len(modes[0]) :] = 0
    if kind == "units":
        B, C = B * 10 ** rng.uniform(-4, 4, inputs), C * 10 ** rng.uniform(-4, 4, (outputs, 1))
    if kind == "stiff":
        return control.ss(A, B * abs(A).max(1)[:, None], C, 0), 1j * np.geomspace(1e-3, 1e5, 25)
    Q = np.linalg.qr(rng.normal(size=A.shape))[0]
    system, points = control.ss(Q @ A @ Q.T, Q @ B, C @ Q.T, 0), 1j * np.geomspace(0.1, 10, 15)
    if "fast" in kind:
        period = 10 ** rng.uniform(-9 / len(A), -1)
        return system.sample(period), np.exp(points * period)
    return system, points


def rounded_transfer_function(system):
    """Each coefficient correctly rounded, by the Faddeev-LeVerrier recurrence."""
    with mp.workdps(80):
        A, B, C = (np.vectorize(mp.mpf)(matrix) for matrix in (system.A, system.B, system.C))
        identity = adjugate = np.eye(len(A), dtype=object)
        numerator, denominator = [], [1]
        for k in range(1, len(A) + 1):
            numerator.append(C @ adjugate @ B)
            denominator.append(-np.trace(A @ adjugate) / k)
            adjugate = A @ adjugate + identity * denominator[-1]
    numerators = np.array(numerator, dtype=float).transpose(1, 2, 0).tolist()
    denominators = [[[float(each) for each in denominator]] * system.ninputs] * system.noutputs
    return control.tf(numerators, denominators, system.dt)


def response(plant, points):
    return control.ss(plant.A, plant.B, plant.C, plant.D, plant.dt)(points, squeeze=False)


@pytest.mark.filterwarnings("ignore:.*rounding of its coefficients")
@pytest.mark.parametrize("convert", [rounded_transfer_function, control.tf])
@pytest.mark.parametrize("kind", KINDS)
def test_random_transfer_matrices_get_their_states_back(kind, convert):
    for seed in range(4):
        system, points = random_system(kind, seed)
        fraction, truth = convert(system), system(points)
        plant = cd.Plant.from_system(fraction)
        assert plant.states == system.nstates, seed
        peaks = abs(truth).max(axis=None if kind == "decoupled" else 2, keepdims=True)
        lost_in_conversion = (abs(fraction(points) - truth) / peaks).max()
        assert (abs(response(plant, points) - truth) / peaks).max() <= 1e-9 + 100 * lost_in_conversion, seed


def test_sampled_helicopter_is_stabilised_as_a_transfer_function():
    A = [
        [-0.0366, 0.0271, 0.0188, -0.4555],
        [0.0482, -1.01, 0.0024, -4.0208],
        [0.1002, 0.3681, -0.707, 1.42],
        [0, 0, 1, 0],
    ]
    B = [[0.4422, 0.1761], [3.5446, -7.5922], [-5.52, 4.49], [0, 0]]
    system = control.ss(A, B, np.eye(2, 4), 0).sample(0.05)
    columns = [signal.ss2tf(system.A, system.B, system.C, system.D, j) for j in range(2)]
    without_slycot = control.tf(
        [[top[i] for top, _ in columns] for i in range(2)], [[columns[0][1]] * 2] * 2, 0.05
    )
    for fraction in (control.tf(system), without_slycot):
        result = cd.design(fraction, starts=1, restarts=0, max_iter=30, workers=1)
        assert result.plants[0].states == 4
        assert result.stable
        assert abs(control.feedback(system, result.controller, sign=1).poles()).max() < 1


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(4))
def test_poles_that_are_closer_to_each_other_than_to_the_boundary(seed):
    rng = np.random.default_rng(seed)
    A = np.eye(4) + 0.1 * rng.normal(size=(4, 4))
    system = control.ss(A, 0.01 * rng.normal(size=(4, 2)), rng.normal(size=(2, 4)), 0).sample(0.05)
    plant, points = cd.Plant.from_system(control.tf(system)), np.exp(0.05j * np.geomspace(0.1, 30, 9))
    assert plant.states == 4
    assert abs(response(plant, points) - system(points)).max() < 1e-6 * abs(system(points)).max()


def test_stiff_matrix_loses_no_pole():
    s = control.tf("s")
    stiff = 1 / ((1e-6 * s + 1) ** 2 * (400 * s + 1))
    system = control.combine_tf([[1 / (900 * s + 1), 1 / (1800 * s + 1)], [stiff, 1 / (1300 * s + 1)]])
    assert cd.Plant.from_system(system).states == 6
    assert cd.HinfNorm(system).value() == pytest.approx(2, rel=1e-9)


@pytest.mark.parametrize(
    ("numerators", "denominators", "poles"),
    [
        ([[[1], [2]], [[3], [6]]], [[[1, 0], [1, 0]], [[1, 0], [1, 0]]], [0]),
        ([[[1], [2]], [[3], [4]]], [[[1, 0], [1, 0]], [[1, 0], [1, 0]]], [0, 0]),
        ([[[1], [1]]], [[[1, 1], [1, 1.00001]]], [-1.00001, -1]),
        ([[[1], [1e-14]], [[1], [1]]], [[[1, 1], [1, -1]], [[1, 1], [1, 2]]], [-2, -1, 1]),
        ([[[1], [1]]], [[[1, 0, 1], [1, 1, 1, 1]]], [-1, 0, 0]),
        ([[[1, -1]]], [[[1, 0, -1]]], [-1, 1]),
    ],
)
def test_poles_are_kept_as_often_as_they_must_be(numerators, denominators, poles):
    with warnings.catch_warnings():
        warnings.simplefilter("error", AccuracyWarning)
        A = realize(numerators, denominators)[0]
    assert np.sort(np.linalg.eigvals(A).real) == pytest.approx(poles, abs=1e-12)


def test_shared_integrator_and_delays_in_discrete_time():
    lag = np.poly([1, 0.9, 0, 0, 0])
    system = control.tf([[[1], [2, 1]]], [[lag, lag[:-1]]], 1)
    plant, points = cd.Plant.from_system(system), np.exp(1j * np.array([0.01, 1, 3]))
    assert plant.states == 5
    np.testing.assert_allclose(response(plant, points), system(points, squeeze=False), rtol=1e-9)
    assert cd.HinfNorm(plant).value() == np.inf


def test_zeros_and_poles_are_not_multiplied_out():
    rates = np.array([-0.1 + 1j, -0.1 - 1j, -0.2 + 3j, -0.2 - 3j, -1, -1, -2])
    poles, zeros = np.exp(1e-4 * rates), np.exp(1e-4 * np.array([-0.3 + 2j, -0.3 - 2j, -5]))
    plant = cd.Plant.from_system(signal.ZerosPolesGain(zeros, poles, 1e-16, dt=1e-4))
    points = np.exp(1e-4j * np.array([0, 1, 3, 30]))
    truth = [1e-16 * np.prod(z - zeros) / np.prod(z - poles) for z in points]
    np.testing.assert_allclose(response(plant, points).ravel(), truth, rtol=1e-9)


@pytest.mark.parametrize(
    ("system", "words"),
    [
        (signal.ZerosPolesGain([], [1j, -1], 1), "conjugate pairs"),
        (signal.ZerosPolesGain([1, 2], [-1], 1), "improper"),
        (control.tf([np.nan], [1, 1]), "NaN"),
    ],
)
def test_unfit_fractions_are_refused(system, words):
    with pytest.raises(cd.InputError, match=words):
        cd.Plant.from_system(system)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("rate", "lag"), [(0.5, 1e-6), (0.01, 1e-6), (1, 1e-8)])
@pytest.mark.parametrize("slow", [[1, 0, 1], [1, 0, -1], [1, 1e-9, 1], [1, 0, 0, 1]])
@pytest.mark.parametrize("other", [[1, 0], [1, 20]])
def test_slow_poles_of_a_stiff_system_are_not_taken_for_integrators(rate, lag, slow, other):
    stiff = np.polymul(slow * rate ** np.arange(len(slow)), [lag, 1])
    system = control.tf([[[1], [2]], [[1], [3]]], [[stiff, stiff], [other, other]])
    plant, points = cd.Plant.from_system(system), 1j * rate * np.array([0.5, 2])
    assert plant.states == len(slow) + 1
    np.testing.assert_allclose(response(plant, points), system(points), rtol=1e-7)


@pytest.mark.parametrize(("last", "is_negligible"), [(1.1e-7, True), (1.1e-5, False)])
def test_integrators_that_a_conversion_has_moved_differently_are_shared(last, is_negligible):
    ends = [[0, 0], [5.4e-6, 0], [4.4e-6, last]]
    denominators = [[[1, 74.25, 2.75e5, 2.64e5, *end]] for end in ends]
    with nullcontext() if is_negligible else pytest.warns(AccuracyWarning, match="taken for integrators"):
        A = realize([[[1, 2, 0, 0]], [[1, 2, 0]], [[1, 2]]], denominators)[0]
    assert len(A) == 5 and np.sort(abs(np.linalg.eigvals(A)))[1] < 1e-7
