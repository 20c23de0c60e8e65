import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.contour import ContourSet
from matplotlib.figure import Figure

import ctrldesign as cd
from ctrldesign.plots.kinds import KINDS

ONCE = {"starts": 1, "restarts": 0, "max_iter": 20}
GRCAR = np.eye(12) - np.eye(12, k=-1) + sum(np.eye(12, k=k) for k in (1, 2, 3))


@pytest.fixture
def ax():
    return Figure().add_subplot()


@pytest.fixture(autouse=True)
def _closed():
    yield
    plt.close("all")


def plant_of(A, dt, **more):
    ones = np.ones(len(np.atleast_2d(A)))
    return cd.Plant(A, ones, ones, dt=dt, **more)


def test_the_spectrum_is_that_of_positive_feedback(ax):
    assert cd.plots.spectrum(cd.Plant(0.5, 1, 1, dt=True), -0.75, ax=ax) is ax
    assert ax.lines[-1].get_xydata().tolist() == [[-0.25, 0]]
    assert [circle.radius for circle in ax.patches] == [1, 0.25]
    assert not plt.get_fignums()


def test_poles_that_crowd_round_one_get_an_inset(ax):
    cd.plots.spectrum(plant_of(np.diag([0.99, 0.98, 0.2]), True), ax=ax)
    assert ax.child_axes[0].get_xlim() == pytest.approx((0.975, 1.025))


@pytest.mark.parametrize(
    ("A", "dt"),
    [(0.3 * GRCAR, True), (GRCAR - 2 * np.eye(12), 0), (np.zeros((2, 2)), 0), (np.diag([-0.1, -1e4]), 0)],
)
def test_the_boundary_lies_where_the_svd_says_and_reaches_the_measure(ax, A, dt):
    cd.plots.pseudospectrum(plant_of(A, dt), eps=0.05, ax=ax)
    (boundary,) = (each for each in ax.collections if isinstance(each, ContourSet) and not each.filled)
    z = np.vstack(boundary.allsegs[0]) @ [1, 1j]
    least = np.linalg.svd(z[:, None, None] * np.eye(len(A)) - A, compute_uv=False)[:, -1]
    np.testing.assert_allclose(least, 0.05, rtol=0.02)
    goal = (cd.PseudospectralRadius if dt else cd.PseudospectralAbscissa)(plant_of(A, dt), eps=0.05)
    assert (np.abs(z) if dt else z.real).max() == pytest.approx(goal.value(), abs=2e-3)
    assert all(np.allclose(piece[0], piece[-1]) for piece in boundary.allsegs[0]), "the window cuts it"


def test_the_peak_is_marked(ax):
    cd.plots.singular_values(cd.Plant([[0, 1], [-1, -0.2]], [0, 1], [1, 0], dt=0), -3, ax=ax)
    (peak,) = (line.get_xydata()[0] for line in ax.lines if line.get_marker() == "o")
    assert peak == pytest.approx([np.sqrt(4 - 0.02), 1 / (0.2 * np.sqrt(4 - 0.01))], rel=1e-4)


def test_the_step_response_is_the_closed_loops(ax):
    plant = cd.Plant(1, 1, 1, dt=0)
    t, y = cd.plots.step_response(plant, -3, ax=ax).lines[0].get_data()
    np.testing.assert_allclose(y, (1 - np.exp(-2 * t)) / 2, atol=1e-12)
    with pytest.raises(cd.InputError, match="0 to 0"):
        cd.plots.step_response(plant, input=1)


@pytest.mark.parametrize(
    "plant", [cd.Plant(0, 0, 0, dt=0), cd.Plant(0, 1, 1, dt=True), cd.Plant(1e8, 1, 0, dt=0.1)]
)
@pytest.mark.filterwarnings("error")
def test_degenerate_plants_are_drawn_without_a_warning(plant):
    axes = Figure().subplots(1, 4)
    for draw, ax in zip(
        (cd.plots.spectrum, cd.plots.singular_values, cd.plots.step_response), axes, strict=False
    ):
        assert draw(plant, 0.0, ax=ax).lines
    assert cd.plots.pseudospectrum(plant, eps=0.1, ax=axes[3]).lines


def test_a_design_shows_its_objective_and_leaves_the_users_style_alone():
    style = dict(matplotlib.rcParams)
    result = cd.design(cd.HinfNorm(plant_of(np.diag([0.5, 1.1]), True)), **ONCE)
    assert f"peak {result.objective:.4g}" in result.plot().axes[0].get_title()
    assert [len(result.plot(kind, eps=0.1).axes) for kind in KINDS if kind != "schedule"] == [2, 2, 1, 1, 1]
    drawn = result.plot("history").axes[0].lines[0].get_ydata()
    assert np.nanmin(drawn) == pytest.approx(result.objective, rel=1e-3)
    assert dict(matplotlib.rcParams) == style
    for kind, word in (
        ("nichols", "singular-values"),
        ("pseudospectra", "eps"),
        ("schedule", "not scheduled"),
    ):
        with pytest.raises(cd.InputError, match=word):
            result.plot(kind)


def test_of_a_hundred_plants_those_that_decide_are_shown():
    plants = [plant_of(A, None, name=f"p{k}") for k, A in enumerate(np.linspace(0.2, 1.4, 100))]
    figure = cd.design([cd.SpectralRadius(plant) for plant in plants], **ONCE).plot()
    names = {ax.get_title().split("\n")[0] for ax in figure.axes[::2]}
    assert len(names) == 12
    assert {"p0", "p99"} <= names
    assert "12 of 100" in figure.get_suptitle()


@pytest.mark.parametrize("name", [None, "rotor"])
def test_a_lone_plant_has_a_title_only_if_it_has_a_name(name):
    assert cd.design(plant_of(1.1, True, name=name), **ONCE).plot().get_suptitle() == (name or "")


def test_only_a_small_island_gets_an_inset():
    def insets(poles):
        plant = cd.Plant(np.diag(poles), np.ones(len(poles)), np.ones(len(poles)), dt=1)
        return len(cd.plots.pseudospectrum(plant, eps=0.02).child_axes)

    assert insets([0.9, 0.1]) == 1 and insets(np.linspace(0.3, 0.9, 25)) == 0
