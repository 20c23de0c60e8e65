"""Peaks and stability from a table of the plant's response, held to the state-space measures and to differences."""

import math
import pickle

import control
import numpy as np
import pytest

import ctrldesign as cd
from plants.controllers.closed_loop import SystemMatrix
from plants.controllers.variables import Entries
from plants.loops.tables import channel_table
from plants.lti.system import Realization
from plants.lti.tabulation import Tabulation, open_loop_poles, tabulation_for
from plants.measures import measure_once
from plants.measures.barriers.tabulated import TableBarrier
from plants.measures.hinf import Hinf
from plants.measures.tabulated import Grid, OpenLoopPoles, ResponseTable
from plants.problems.path import path_iterates
from plants.problems.problem import TermProblem
from plants.problems.terms import Block, Term

s = control.tf("s")
SHAPES = [(1, 1, 1, 1), (2, 1, 1, 1), (1, 3, 1, 2), (3, 2, 2, 2), (3, 4, 2, 1)]  # z, w, u, y


def random_loop(rng, shape, order, discrete, size=0.4):
    """A plant that may be unstable, its table, and a gain."""
    (z, w, m, p), n = shape, 4

    def state_matrix(n):
        A = rng.normal(size=(n, n))
        return A / 3 if discrete else A - 1.8 * np.eye(n)

    A, B, C, D = (
        state_matrix(n),
        *(rng.normal(size=each) for each in ((n, w + m), (z + p, n), (z + p, w + m))),
    )
    D[z:, w:] *= discrete
    blocks = {"B1": B[:, :w], "C1": C[:z], "D11": D[:z, :w], "D12": D[:z, w:], "D21": D[z:, :w]}
    plant = cd.Plant(A, B[:, w:], C[z:], D[z:, w:], dt=discrete, **blocks)
    poles = np.linalg.eigvals(A)
    grid, degree, resolved = tabulation = tabulation_for([poles], discrete)
    response = Realization(A, B, C, D).at(tabulation.points)
    table = ResponseTable(
        grid, response, (m, p), open_loop_poles(poles, grid), degree=degree, resolved=resolved
    )
    K = size * rng.normal(size=(m + order, p + order))
    K[m:, p:] = state_matrix(order)
    return plant, table, K


def stable_loop(shape, order, discrete):
    rng = np.random.default_rng(0)
    while True:
        _, table, K = random_loop(rng, shape, order, discrete, 0.2)
        if table.read(K).stable:
            return table, K


def table_of(channel, G, delay=0.0, band=(0, math.inf)):
    tabulation = tabulation_for([G.poles()], False, delay)
    response = (G(tabulation.points) * np.exp(-delay * tabulation.points))[:, None, None]
    return channel_table(channel, [response], tabulation, open_loop_poles(G.poles(), tabulation.grid), band)


def gain_of(controller):
    K = control.ss(controller)
    return np.block([[K.D, K.C], [K.B, K.A]])


@pytest.mark.parametrize("discrete", [False, True])
@pytest.mark.parametrize("shape", SHAPES)
def test_peaks_and_unstable_poles_are_those_of_the_states(shape, discrete):
    rng, stable = np.random.default_rng(1), 0
    for trial in range(40):
        plant, table, K = random_loop(rng, shape, trial % 4, discrete)
        loop, found = SystemMatrix(plant, trial % 4), table.read(K)
        poles = np.linalg.eigvals(loop.close(K)[: loop.states, : loop.states])
        outside = np.count_nonzero(np.abs(poles) > 1 if discrete else poles.real > 0)
        assert found.unstable_poles == pytest.approx(outside, abs=0.01)
        assert found.value == pytest.approx(
            measure_once(Hinf(discrete, loop.states), loop.close(K)), rel=1e-4
        )
        stable += found.stable
    assert 3 < stable < 37


@pytest.mark.parametrize("discrete", [False, True])
@pytest.mark.parametrize("order", [0, 2])
@pytest.mark.parametrize("shape", SHAPES)
def test_derivatives_agree_with_differences(shape, order, discrete):
    table, K = stable_loop(shape, order, discrete)
    direction, step = np.random.default_rng(2).normal(size=K.size + 1), 1e-6
    change = step * direction[:-1].reshape(K.shape)
    slope = (table.read(K + change).value - table.read(K - change).value) / 2
    assert np.vdot(table.read(K).gradient(), change) == pytest.approx(slope, rel=1e-4)

    barrier, level = TableBarrier(table), 1.3 * table.read(K).value
    barrier.choose_pieces(Block().ports(K))
    gradient, hessian = barrier.read(Block().ports(K)).derivatives(level)
    sides = [
        (barrier.read(Block().ports(K + sign * change)), level + sign * step * direction[-1])
        for sign in (1, -1)
    ]
    values = [reading.at_level(at)[0] for reading, at in sides]
    gradients = [reading.derivatives(at)[0] for reading, at in sides]
    assert gradient @ direction == pytest.approx((values[0] - values[1]) / (2 * step), rel=1e-5)
    np.testing.assert_allclose(
        hessian @ direction, (gradients[0] - gradients[1]) / (2 * step), rtol=1e-4, atol=1e-5
    )


@pytest.mark.parametrize("band", [None, (0.3, 0.9), (5.0, math.inf)])
def test_a_weight_that_three_integrators_cancel_keeps_its_digits(band):
    G, K = 1 / s**2 * 400 / (s**2 + 0.2 * s + 400), (0.1 + 0.01 / s + s / (0.2 * s + 1)) / (0.3 * s + 1)
    loop = cd.Loop(G)
    for channel in (loop.GS / s, loop.S / s**3, cd.stack(loop.S, 0.1 * loop.KS)):
        table = table_of(channel, G, band=band or (0, math.inf))
        expected = cd.HinfNorm(channel, band=band).value(K)
        assert expected < math.inf
        assert table.read(gain_of(K)).value == pytest.approx(expected, rel=1e-5)


def test_a_delay_loses_stability_at_its_ultimate_gain():
    table = table_of(cd.Loop(1 / s).S, 1 / s, delay=2.0)
    counts = [table.read(np.array([[k * math.pi / 4]])).unstable_poles for k in (-0.1, 0.9999, 1.0001, 5.001)]
    assert counts == pytest.approx([1, 0, 2, 4], abs=0.01)


def test_a_resonance_of_the_controller_is_found_between_the_frequencies():
    G, frequencies = 1 / (s + 1), np.geomspace(0.01, 100, 200)
    K = 0.5 + 1e-4 * s / (s**2 + 1e-4 * s + 7.3)
    channel = cd.Loop(G).KS
    table = channel_table(
        channel, [G(1j * frequencies)[:, None, None]], Tabulation(Grid(frequencies, False)), OpenLoopPoles()
    )
    assert np.abs(table.response(gain_of(K))).max() < 0.6
    assert table.read(gain_of(K)).value == pytest.approx(cd.HinfNorm(channel).value(K), rel=1e-4)
    assert not table.read(gain_of(0.5 - 1e-3 * s / (s**2 + 1e-4 * s + 7.3))).stable
    assert pickle.loads(pickle.dumps(table)).read(gain_of(K)).value == table.read(gain_of(K)).value


def test_a_loop_whose_gain_is_high_where_the_table_ends_is_not_called_stable():
    G, frequencies = 1 / s**2, np.geomspace(0.01, 1, 100)
    response = G(1j * frequencies)[:, None, None]
    table = channel_table(cd.Loop(G).S, [response], Tabulation(Grid(frequencies, False)), OpenLoopPoles(0, 2))
    assert table.read(gain_of(0.01 * (20 * s + 1) / (s + 1))).stable
    assert math.isnan(table.read(gain_of(100 * (0.2 * s + 1) / (0.01 * s + 1))).unstable_poles)


def table_term(table, weight=1.0, limit=0.0):
    return Term(Block(), table, weight, limit, lambda: TableBarrier(table))


def test_the_path_finds_the_best_pi_for_a_pure_delay():
    """Astrom and Hagglund's optimum for a peak of S of 1.4 is kp = 0.158 and ki = 0.472."""
    loop, G = cd.Loop(1 / (s + 1)), control.tf(1, 1)
    error, peak = table_of(loop.S / s, G, 1.0, band=(0, 0)), table_of(loop.S, G, 1.0)
    lower, upper = (np.array([[bound, bound], [1.0, 0.0]]) for bound in (-np.inf, np.inf))
    variables = Entries(lower, upper, np.ones((2, 2)), np.zeros((2, 2)), 1)
    problem = TermProblem(variables, [table_term(error)], [table_term(peak, 1 / 1.4, 1.4)])
    *_, last = path_iterates(problem, np.array([0.01, 0.01]))
    assert last.x == pytest.approx([0.158, 0.472], abs=1e-3)
    assert last.objective == pytest.approx(1 / last.x[1])
