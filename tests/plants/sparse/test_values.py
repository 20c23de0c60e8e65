"""A sparse plant's values against its dense twin's, and against closed forms."""

import pickle
import tracemalloc

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import sparse

import ctrldesign as cd
from plants.sparse.algebra.factors import MOST_KEPT, ShiftedFactors
from plants.sparse.algebra.pencil import Pencil
from plants.sparse.poles import search

KINDS = {
    "heat": lambda make: make.rod(reaction=5),
    "far from normal": lambda make: make.rod(flow=20),
    "resonance": lambda make: make.with_pair(make.rod(), -0.3 + 300j, coupling=0.5),
    "structure": lambda make: make.string(),
    "singular E": lambda make: make.network(),
    "discrete": lambda make: make.trapezoidal(make.rod(reaction=5), 0.01),
}
GAIN = np.array([[-0.02, 0.001], [0.002, -0.01]])


@pytest.mark.parametrize("kind", KINDS)
def test_goals_agree(make, kind):
    large, twin = make.both(KINDS[kind](make))
    lag = cd.Controller(0.5 * np.eye(2) - (not twin.dt) * np.eye(2), np.eye(2), GAIN, GAIN / 10, dt=twin.dt)
    for goal in (cd.SpectralRadius if twin.dt else cd.SpectralAbscissa, cd.HinfNorm, cd.H2Norm):
        for law in (None, lag, -1000 * GAIN):
            found, expected = goal(large).assess(law), goal(twin).assess(law)
            assert (found.stable, found.note) == (expected.stable, "")
            assert found.value == pytest.approx(expected.value, rel=1e-6)


def test_channels_of_a_loop_agree(make):
    loops = [cd.Loop(plant) for plant in make.both(KINDS["resonance"](make))]
    for goal in (lambda loop: cd.HinfNorm(cd.stack(loop.S, loop.KS)), cd.DiskMargin, cd.SpectralAbscissa):
        found, expected = (goal(loop).value(0.2 * np.eye(2)) for loop in loops)
        assert found == pytest.approx(expected, rel=1e-6) and 0 < abs(expected) < np.inf


@pytest.mark.parametrize(
    "channel", [{"D21": np.eye(2), "C1": np.eye(1, 80, 9)}, {"D12": [1, 2], "B1": np.ones(80), "D11": 0}]
)
def test_w_may_be_noise_alone_and_z_effort_alone(make, channel):
    large, twin = make.both(make.rod() | channel)
    assert cd.HinfNorm(large).value(GAIN) == pytest.approx(cd.HinfNorm(twin).value(GAIN), rel=1e-6)


@pytest.mark.parametrize("disturbances", [1, 80])
def test_w_and_z_as_long_as_the_state(make, disturbances):
    wide = {"B1": np.eye(80, disturbances), "C1": np.eye(82, 80), "D12": np.eye(82, 2, -80)}
    large, twin = make.both(make.rod() | wide)
    assert cd.HinfNorm(large).value(100 * GAIN) == pytest.approx(
        cd.HinfNorm(twin).value(100 * GAIN), rel=1e-6
    )
    steps = [cd.plots.step_response(each, GAIN) for each in (large, make.both(make.rod())[1])]
    assert steps[0].get_title() == "step in u[0]"
    assert steps[0].get_ylim() == pytest.approx(steps[1].get_ylim(), rel=0.02)
    plt.close("all")
    if disturbances > 1:
        with pytest.raises(cd.InputError, match=r"H2Norm is not supported.*w has 80 entries"):
            cd.H2Norm(large)
    else:
        assert cd.H2Norm(large).value(GAIN) == pytest.approx(cd.H2Norm(twin).value(GAIN), rel=1e-6)


@pytest.mark.parametrize("pole", [1e-2 + 3e6j, 1e-6 + 50j, 50j, 1e5 + 1e5j])
def test_a_pair_that_no_input_reaches_is_found_at_any_frequency(make, pole):
    plant = cd.SparsePlant(**make.with_pair(make.rod(2000), pole))
    assert not cd.HinfNorm(plant).assess(GAIN).stable
    found = cd.SpectralAbscissa(plant).assess(GAIN)
    assert not found.stable and found.value == pytest.approx(pole.real, rel=1e-3, abs=1e-9)


@pytest.mark.parametrize("outputs", [1, 2])
def test_the_listed_poles_have_a_resonance_that_is_not_outermost(make, outputs):
    given = make.with_pair(make.rod(150, reaction=12), -0.3 + 9000j, coupling=1.0)
    plant, twin = make.both(given | {"C": given["C"][:outputs]})
    found, every = (cd.analyze(each, GAIN[:, :outputs]).poles for each in (plant, twin))
    assert np.sort_complex(found[:3]) == pytest.approx(np.sort_complex(every[:3]))
    nearest = np.abs(found[:, None] - every).argmin(axis=1)
    assert found == pytest.approx(every[nearest], rel=1e-6) and len(set(nearest)) == len(found)


def test_no_dense_matrix_of_the_states(make):
    n, given = 10_000, make.rod(10_000, reaction=5)
    tracemalloc.start()
    abscissa = cd.SpectralAbscissa(cd.SparsePlant(**given)).value()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert abscissa == pytest.approx(5 - (2 * (n + 1) * np.sin(np.pi / (2 * n + 2))) ** 2, rel=1e-7)
    assert peak < n * n


def test_a_search_that_cannot_end_says_how_far_it_got(make, monkeypatch):
    for name, value in {"MAX_VECTORS": 40, "SWEEP_VECTORS": 40, "MAX_SWEEPS": 1}.items():
        monkeypatch.setattr(search, name, value)
    plant = cd.SparsePlant(**make.string())
    assert "Stability is not certain" in str(cd.analyze(plant))
    result = cd.design(cd.Stabilize(plant), workers=1)
    assert any("not certain" in each and "rad/s" in each for each in result.warnings)


def test_a_singular_block_of_e_and_pickling():
    # Two nodes joined by a capacitor: v = x1 - x2 has v' = u / 2 - v / 2.
    plant = cd.SparsePlant(-np.eye(2), [1, 0], [1, -1], E=[[1, -1], [-1, 1]], dt=0)
    assert cd.SpectralAbscissa(pickle.loads(pickle.dumps(plant))).value(-1) == pytest.approx(-1)


def test_singular_blocks_of_several_shapes(make):
    given, rng = make.network(), np.random.default_rng(1)
    left, right = (
        sparse.block_diag([rng.normal(size=(k, k)) + 3 * np.eye(k) for k in (1, 2, 3, 5) * 10]) for _ in "lr"
    )
    mixed = {name: left @ given[name] @ right for name in "AE"}
    plant = cd.SparsePlant(**mixed, B=left @ given["B"], C=given["C"] @ right, dt=0)
    for goal in (cd.SpectralAbscissa, cd.HinfNorm):
        assert goal(plant).value(GAIN) == pytest.approx(goal(make.both(given)[1]).value(GAIN), rel=1e-6)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(
    ("last_of_e", "last_of_a", "message"),
    [([[0, 1], [0, 0]], 1, "index above 1"), ([[1, 0], [0, 0]], 0, "singular for every s")],
)
def test_other_coordinates_hide_no_defect(seed, last_of_e, last_of_a, message):
    n = 3 + 15 * seed
    left, right = np.random.default_rng(seed).normal(size=(2, n, n))
    A, E = -np.eye(n), np.eye(n)
    E[-2:, -2:], A[-1, -1] = last_of_e, last_of_a
    with pytest.raises(cd.InputError, match=message):
        cd.SparsePlant(left @ A @ right, np.ones(n), np.ones(n), E=left @ E @ right)


@pytest.mark.parametrize("algebraic", [0.0, 0.4])
def test_the_order_of_the_equations_does_not_fill_the_factors(make, algebraic):
    rng, line = np.random.default_rng(0), make.rod(20)["A"]
    A, E = (
        sparse.kronsum(line, line).tocsr(),
        sparse.diags_array(1.0 * (rng.random(400) >= algebraic)).tocsr(),
    )
    pencils = [Pencil(A[order], E[order]) for order in (np.arange(400), rng.permutation(400))]
    assert pencils[1]._factors.at(1.0).bytes == pencils[0]._factors.at(1.0).bytes


def test_a_long_search_keeps_few_factorisations_and_the_real_ones(make):
    factors = ShiftedFactors(make.rod()["A"].tocsr(), sparse.eye_array(80, format="csr"))
    real, first = factors.at(1.0), factors.at(1j)
    later = [factors.at(k * 1j) for k in range(2, MOST_KEPT + 2)]
    assert factors.at(1.0) is real and factors.at((MOST_KEPT + 1) * 1j) is later[-1]
    assert factors.at(1j) is not first


def test_a_plant_makes_no_huge_matrix_dense():
    with pytest.raises(cd.InputError, match=r"8,000 GB.*SparsePlant"):
        cd.Plant(sparse.eye_array(10**6), 1, 1)


@pytest.mark.parametrize(
    ("changed", "message"),
    [
        ({"A": [[0, 1], [1, 0]], "E": [[1, 0], [0, 0]]}, "index above 1"),
        ({"A": [[1, 0], [0, 0]], "E": [[1, 0], [0, 0]]}, "singular for every s"),
        ({"E": np.zeros((2, 2))}, "no dynamics"),
        ({"A": sparse.coo_array((10**9, 10**9))}, "the limit is 5,000,000"),
        ({"A": sparse.coo_array((10**6, 10**6))}, "claims 1,000,000 states but has only 0"),
        ({"A": sparse.csr_array([[np.nan, 0], [0, 1]])}, "NaN or infinite entry in row 1"),
        ({"B": np.ones((3, 2))}, "is it transposed"),
        ({"D11": 1}, "B1 is missing"),
        ({"C": np.ones((101, 2))}, "101 outputs"),
    ],
)
def test_refused(changed, message):
    with pytest.raises(cd.InputError, match=message):
        cd.SparsePlant(**{"A": -np.eye(2), "B": [1, 1], "C": [1, 1]} | changed)


@pytest.mark.parametrize("goal", [cd.Damping, cd.NaturalFrequency, cd.StabilityRadius])
def test_goals_are_refused_by_name(goal):
    with pytest.raises(cd.InputError, match=f"{goal.__name__} is not supported"):
        goal(cd.SparsePlant(-1, 1, 1, dt=0))


def test_power_grid(data):
    plant = cd.load(data / "sparse" / "bips98_606.mat", sparse=True, dt=0)
    assert cd.SpectralAbscissa(plant).value() == pytest.approx(0.00294466, abs=1e-8)


@pytest.mark.parametrize("mass", [1e-7, 1e-10, 1e-13, 1e-17, 1e-25, 1e-40])
@pytest.mark.parametrize("dt", [0, True])
def test_an_unstable_pole_is_found_however_fast_it_is(mass, dt):
    slow = np.linspace(-0.9, 0.9, 99) if dt else -np.arange(1.0, 100)
    B, C, E = np.ones((100, 1)), np.ones((1, 100)), sparse.diags_array(np.append(np.ones(99), mass))
    goal = cd.SpectralRadius if dt else cd.SpectralAbscissa
    found = goal(cd.SparsePlant(sparse.diags_array(np.append(slow, 1)), B, C, E=E, dt=dt)).assess()
    assert not found.stable and found.value == pytest.approx(1 / mass, rel=1e-6)
    if not dt and mass > 1e-20:
        stable = cd.SparsePlant(sparse.diags_array(np.append(slow, -1)), B, C, E=E, dt=0)
        assert goal(stable).assess()[:2] == (pytest.approx(-1), True)


def test_a_huge_gain_makes_a_fast_unstable_pole():
    plant = cd.SparsePlant(
        sparse.diags_array(-np.arange(1.0, 101)), np.ones((100, 1)), np.ones((1, 100)), dt=0
    )
    assert cd.SpectralAbscissa(plant).assess(1e15)[:2] == (pytest.approx(1e17), False)
