"""The peak of the bound, its barrier and its proof, against dense grids and differences."""

import math

import numpy as np
import pytest

from plants.lti.sampling import sampled
from plants.lti.system import Realization
from plants.measures import measure_once
from plants.measures.barriers import OpenPorts
from plants.measures.barriers.peaks import PeakBarrier
from plants.mu.barrier import ScaledGains
from plants.mu.blocks import DeltaBlock
from plants.mu.bound import ScaledBound
from plants.mu.peak import MuPeak
from plants.mu.proof import prove_level, proved_peak

BLOCKS = [DeltaBlock(1, 1), DeltaBlock(1, 1), DeltaBlock(2, 1)]


def random_system(seed, discrete, outputs=3, inputs=4, states=6):
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(states, states))
    A -= (np.linalg.eigvals(A).real.max() + 0.1) * np.eye(states)
    B, C, D = (
        0.1 * rng.normal(size=shape) for shape in [(states, inputs), (outputs, states), (outputs, inputs)]
    )
    return sampled(Realization(A, B, C, D), 0.3, "zoh") if discrete else Realization(A, B, C, D)


def on_a_grid(system, discrete, bound):
    w = np.append(0, np.geomspace(1e-3, math.pi if discrete else 1e3, 4000))
    return bound(system.at(np.exp(1j * w) if discrete else 1j * w), share=1.0).max()


@pytest.mark.parametrize("discrete", [False, True])
@pytest.mark.parametrize("fixed", [0, 2])
@pytest.mark.parametrize("seed", range(3))
def test_the_peak_its_gradient_and_its_proof(seed, fixed, discrete):
    system, bound = random_system(seed, discrete), ScaledBound(BLOCKS, fixed)
    measure, truth = MuPeak(discrete, 6, bound), on_a_grid(system, discrete, bound)
    reading = measure.read(system.matrix, math.inf)
    assert truth * (1 - 1e-8) <= reading.certify(math.inf) <= truth * (1 + 1e-3)
    step = 1e-5 * np.random.default_rng(seed).normal(size=system.matrix.shape)
    change = measure_once(measure, system.matrix + step) - measure_once(measure, system.matrix - step)
    assert np.vdot(reading.gradient(), step) == pytest.approx(change / 2, rel=2e-3)
    assert reading.value <= proved_peak(system, discrete, bound, 1e-6, 0.0).bound <= 1.002 * reading.value
    assert prove_level(system, discrete, bound, 0.9999 * reading.value).unproved


@pytest.mark.parametrize("fixed", [0, 2])
def test_the_barrier_has_exact_derivatives(fixed):
    rng, system = np.random.default_rng(0), random_system(0, False)
    left, right, through = rng.normal(size=(9, 2)), rng.normal(size=(3, 10)), rng.normal(size=(3, 2))
    barrier, bound = PeakBarrier(False, 6), ScaledBound(BLOCKS, fixed)

    def reading(K):
        inverse = np.linalg.inv(np.eye(3) - through @ K)
        after = left @ (np.eye(2) + K @ inverse @ through)
        loop = OpenPorts(
            system.matrix + left @ K @ inverse @ right, after, inverse @ right, inverse @ through
        )
        if not K.any():
            barrier.choose_pieces(loop)
        return ScaledGains(barrier, loop, MuPeak(False, 6, bound), np.array([0.5, -1.0, 0.0]))

    here = reading(np.zeros((2, 3)))
    level = 1.1 * here.least
    gradient, hessian = here.derivatives(level)
    step, values, gradients = 1e-6 * rng.normal(size=7), [], []
    for sign in (1, -1):
        moved = reading(sign * step[:6].reshape(2, 3))
        gradients.append(moved.derivatives(level + sign * step[6])[0])
        values.append(moved.at_level(level + sign * step[6])[0])
    assert gradient @ step == pytest.approx((values[0] - values[1]) / 2, rel=1e-4)
    assert hessian @ step == pytest.approx((gradients[0] - gradients[1]) / 2, rel=2e-2)


def test_the_proof_finds_a_resonance_that_no_grid_would():
    A = np.array([[-1e-3, 0, 0], [0, -1e-3, 7e3], [0, -7e3, -1e-3]])
    B, C = np.array([[1e-3, 0], [0, 0], [0, 4e-3]]), np.array([[1.0, 0, 0], [5, 0, 1]])
    system = Realization.strictly_proper(A, B, C)
    proved = proved_peak(system, False, ScaledBound([DeltaBlock(1, 1)] * 2), 1.0, 0.0)
    assert 2 <= proved.bound <= 2.01
    assert proved.frequency == pytest.approx(7e3, rel=1e-6)


@pytest.mark.parametrize("discrete", [False, True])
def test_a_real_gain_is_proved_up_to_its_margin_where_mu_jumps(discrete):
    """s / (s + 1)^3 is real at one frequency alone, where it is 3/8."""
    A = np.array([[0.0, 1, 0], [0, 0, 1], [-1, -3, -3]])
    system = Realization.strictly_proper(A, np.eye(3)[:, 2:], np.eye(3)[1:2])
    system, bound = sampled(system, 0.1, "tustin") if discrete else system, ScaledBound([DeltaBlock.real()])
    assert not prove_level(system, discrete, bound, 0.3751).unproved
    ((low, high),) = prove_level(system, discrete, bound, 0.3749, splits=5).unproved
    assert low <= (2 * math.atan(0.05 / math.sqrt(3)) if discrete else 1 / math.sqrt(3)) <= high < 1.1 * low


@pytest.mark.parametrize("seed", range(4))
def test_no_real_perturbation_within_a_proved_bound_is_unstable(seed):
    system, rng = random_system(seed, False, 4, 4), np.random.default_rng(seed)
    bound = ScaledBound([DeltaBlock.real(2), DeltaBlock.real(), DeltaBlock.real()])
    level = proved_peak(system, False, bound, 1e-3, 0.0).bound
    assert level <= 1.002 * on_a_grid(system, False, ScaledBound([DeltaBlock(1, 1)] * 4))
    A, B, C, D = system
    for values in np.clip(rng.uniform(-2, 2, (200, 3)), -1, 1) / level:
        delta = np.diag(values[[0, 0, 1, 2]])
        assert np.linalg.eigvals(A + B @ np.linalg.solve(np.eye(4) - delta @ D, delta @ C)).real.max() < 0
