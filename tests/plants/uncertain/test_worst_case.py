import math

import control
import numpy as np
import pytest
from scipy.linalg import block_diag

import ctrldesign as cd


def oscillator(rate, frequency):
    return [[rate, frequency], [-frequency, rate]]


def test_an_unstable_island(island):
    worst = cd.worst_case(cd.SpectralAbscissa(island))
    assert worst.value == pytest.approx(8.3335e-6, rel=1e-4)
    assert not worst.stable and "not a proof" in str(worst)
    norm = cd.worst_case(cd.HinfNorm(island))
    assert norm.value == math.inf
    assert math.dist(norm.parameters.values(), (0.5, 0.5)) < 0.01
    assert cd.StabilityRadius(island).value() == 0


@pytest.mark.parametrize("dt", [0, 0.1])
def test_an_island_behind_a_slow_pole_and_a_light_mode(dt):
    def plant(a, b, c):
        rate = 1e-4 - (a - 0.71) ** 2 - 2 * (b - 0.23) ** 2 - (c - 0.6) ** 2
        A = block_diag(-1e-4, oscillator(rate, 3 + a), oscillator(-1e-3, 10))
        continuous = cd.Plant(A, np.ones(5), np.ones(5), dt=0)
        return continuous.sample(dt) if dt else continuous

    worst = cd.worst_case(cd.Uncertain(plant, a=(0, 1), b=(0, 1), c=(0, 1)))
    assert (math.log(worst.value) / dt if dt else worst.value) == pytest.approx(1e-4, rel=1e-3)


def test_a_resonance_behind_a_larger_gain():
    def plant(a, b):
        rate = -1e-4 - (a - 0.8) ** 2 - (b - 0.35) ** 2
        return cd.Plant(block_diag(-1e-5, oscillator(rate, 5)), [1e-5, 0, 1e-3], [1, 1, 0], dt=0)

    worst = cd.worst_case(cd.HinfNorm(cd.Uncertain(plant, a=(0, 1), b=(0, 1))))
    assert worst.value == pytest.approx(1e-3 / 2e-4, rel=1e-3)


def test_norms_inside_the_box_agree_with_their_closed_forms():
    family = cd.Uncertain(lambda p, g: cd.Plant(-1 - (p - 0.3) ** 2, g, 1, dt=0), p=(0, 1), g=(1, 2))
    for goal, expected in ((cd.HinfNorm, 2), (cd.H2Norm, math.sqrt(2)), (cd.StabilityRadius, 1)):
        worst = cd.worst_case(3 * goal(family))
        assert worst.value == pytest.approx(expected)
        assert worst.value == goal(family.at(**worst.parameters)).value()


def test_a_range_of_many_decades():
    def plant(k):
        return cd.Plant(-1 + 0.9 * np.exp(-(np.log(k / 3e-3) ** 2)) + 0.5 * k / 1e3, 1, 1, dt=0)

    assert cd.worst_case(cd.Uncertain(plant, k=(1e-4, 1, 1e3))).parameters["k"] == pytest.approx(
        3e-3, rel=1e-2
    )


def test_a_seed_gives_the_same_again(island):
    first, second = (cd.worst_case(island, seed=3) for _ in range(2))
    assert first == second


def test_transfer_functions_that_lose_states_at_special_values():
    gain = cd.Uncertain(lambda k: control.tf(k, [1, 1, 0]), k=(0, 1))
    worst = cd.worst_case(gain, -1)
    assert (worst.value, worst.parameters, worst.stable) == (0, {"k": 0}, False)
    lag = cd.Uncertain(lambda tau: control.tf(1, [tau, 1]), tau=(0, 2))
    assert cd.worst_case(lag).value == pytest.approx(-0.5)
    pair = cd.Uncertain(lambda a, b: control.tf([[[1], [1]]], [[[1, a], [1, b]]]), a=(1, 3), b=(1, 3))
    assert pair.states == 1 and pair.at(a=1).states == 2


def test_a_plant_without_parameters_is_named():
    with pytest.raises(cd.InputError, match="needs uncertain parameters"):
        cd.worst_case(cd.HinfNorm(cd.Plant(-1, 1, 1, dt=0)))
