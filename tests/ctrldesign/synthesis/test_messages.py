"""Failure explains itself, and bad input is refused by name."""

import control
import numpy as np
import pytest

import ctrldesign as cd

PLANT = cd.Plant([[0.5, 1], [0, 1.1]], [0, 1], [1, 0], dt=0.1, name="cart")
UNSTATED = cd.Plant(0.5, 1, 1)


def test_none_found_suggests_the_next_order_and_that_works():
    double_integrator = control.tf(1, [1, 0, 0])
    result = cd.design(double_integrator)
    assert not result.stable
    assert "No static gain that stabilises this plant was found" in result.message
    assert "does not prove" in result.message and "Try order=1" in result.message
    assert cd.design(cd.Stabilize(double_integrator), order=1).stable


def test_unstable_loop_has_an_infinite_norm():
    result = cd.design(cd.HinfNorm(control.tf(1, [1, 0, -1])), starts=2, restarts=0)
    assert result.objective == np.inf and not result.stable and "more `starts`" in result.message


@pytest.mark.parametrize("seed", range(5))
def test_hidden_unstable_pair_is_named_in_any_coordinates(seed):
    rng = np.random.default_rng(seed)
    A, B, T = rng.normal(size=(6, 6)), rng.normal(size=(6, 2)), rng.normal(size=(6, 6))
    A[4:], B[4:] = np.hstack([np.zeros((2, 4)), [[0.3, 2], [-2, 0.3]]]), 0
    plant = cd.Plant(T @ A @ np.linalg.inv(T), T @ B, rng.normal(size=(3, 6)), dt=0, name="rig")
    result = cd.design(cd.HinfNorm(plant), order=2)
    assert result.runs == 0 and "order" not in result.message
    assert (
        result.message
        == "The mode at 0.30 +/- 2.00i cannot be reached from any input, so no controller can stabilise rig."
    )


def test_weakly_reached_mode_is_not_called_unreachable():
    assert cd.design(cd.Stabilize(cd.Plant(np.diag([1, -1]), [1e-7, 1], np.eye(2), dt=0))).stable


def test_fixed_mode_proves_a_design_optimal_or_a_bound_impossible():
    plant = cd.Plant(np.diag([0.6, 2]), [0, 1], [1, 1], dt=True)
    result = cd.design(plant)
    assert result.objective == pytest.approx(0.6) and "No controller can do better" in result.message
    result = cd.design(cd.H2Norm(plant), cd.SpectralRadius(plant) <= 0.5)
    assert not result.feasible and result.runs == 0 and "mode at 0.60" in result.message


def test_conflicting_constraints_give_the_least_violation():
    bounds = [cd.SpectralRadius(cd.Plant(a, 1, 1, name=f"a={a}")) <= 0.2 for a in (0, 0.6)]
    result = cd.design(UNSTATED, bounds)
    assert result.stable and not result.feasible and -0.4 - 1e-6 <= result.gain.item() <= -0.2 + 1e-6
    assert "against a bound of 0.2" in result.message


def test_h2_feedthrough_that_cannot_be_cancelled_is_explained():
    result = cd.design(cd.H2Norm(cd.Plant(-1, 1, 1, 0, B1=1, C1=1, D11=1, dt=0)))
    assert result.objective == np.inf and result.runs == 0 and "feedthrough" in result.message


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: cd.design([]), "nothing to design"),
        (lambda: cd.design(cd.Plant(1e300, 1, 1, dt=0)), "A has an entry above"),
        (lambda: cd.design("plant.mat"), "load\\(path\\)"),
        (lambda: cd.design(UNSTATED), "dt=True or dt=0"),
        (lambda: cd.SpectralAbscissa(PLANT), "cart is in discrete time.*SpectralRadius"),
        (lambda: cd.PseudospectralRadius(UNSTATED.with_dt(0), 0.1), "PseudospectralAbscissa"),
        (lambda: cd.PseudospectralRadius(PLANT, 0), "eps must be positive"),
        (lambda: cd.design([PLANT, UNSTATED.with_dt(0.2)]), "sample times are mixed: cart"),
        (lambda: cd.design([cd.SpectralRadius(UNSTATED), cd.HinfNorm(UNSTATED)]), "states no dt"),
        (lambda: cd.design([PLANT, cd.Plant(1, [1, 1], 1, name="wide")]), "wide: its B makes the gain 2 x 1"),
        (lambda: cd.design(cd.SpectralRadius(PLANT) <= 1), "subject_to"),
        (lambda: cd.design(PLANT, cd.HinfNorm(PLANT)), "needs a bound"),
        (lambda: cd.StabilityRadius(PLANT) <= 1, "bound it with >="),
        (lambda: cd.HinfNorm(PLANT) >= 1, "bound it with <="),
        (lambda: cd.HinfNorm(PLANT) <= np.nan, "finite"),
        (lambda: -1 * cd.HinfNorm(PLANT), "positive"),
        (lambda: cd.design(PLANT, order=-1), "order must be"),
        (lambda: cd.design(PLANT, order=10**6), "limit"),
        (lambda: cd.design(PLANT, starts=0), "starts must be"),
        (lambda: cd.design(PLANT, max_time=-1), "max_time"),
        (lambda: cd.design(PLANT, solver="newton"), "Choose from bfgs-sqp"),
        (lambda: cd.design(PLANT, initial=[[1, 2]]), "needs 1 x 1"),
        (lambda: cd.design(PLANT, order=1, initial=control.drss(2, dt=0.1)), "above the order 1"),
        (lambda: cd.design(PLANT, structure="pdq"), "p, i, pi, pd, pid"),
        (lambda: cd.design(PLANT, structure="pi", order=2), "has order 1"),
        (lambda: cd.design(PLANT, structure="pi", stable_controller=True), "never stable"),
        (lambda: cd.design(PLANT, structure=[[True, False]]), "is 1 x 2, but it must be 1 x 1"),
        (lambda: cd.design(PLANT, structure=[[0.5]]), "Values go in fixed"),
        (lambda: cd.design(PLANT, structure=cd.Structure(lower=1, upper=0)), "cross in row 1, column 1"),
    ],
)
def test_bad_input(call, words):
    with pytest.raises(cd.InputError, match=words):
        call()


def test_h2_feedthrough_that_only_an_infinite_gain_cancels_is_explained():
    for order in (0, 1):
        assert "feedthrough" in cd.design(cd.H2Norm(cd.Plant(2, 1, 1, 1, dt=0)), order=order).message


def test_h2_feedthrough_that_fixes_the_whole_gain_is_explained():
    plant = cd.Plant(1, 1, 1, B1=[1, 0], C1=[1, 0], D12=[0, 1], D21=[0, 1], dt=0)
    message = cd.design(cd.H2Norm(plant)).message
    assert "fixes every entry" in message and "Try order=1" in message


def test_optimality_is_not_claimed_from_a_nearby_fixed_mode():
    plant = cd.Plant(np.diag([-1, -0.99]), [0, 1], [1, 1], dt=0).sample(1e-5)
    assert "can do better" not in cd.design(plant, max_gain=1e-3).message
    assert "the mode at 0.9999900" in cd.design(plant).message


def test_initial_controller_that_does_not_fit_is_mentioned(helicopter):
    for initial, mentioned in (([1, 5], True), ([1, 0], False)):
        result = cd.design(helicopter, structure=[True, False], initial=initial, starts=1, restarts=0)
        assert ("did not have the form" in result.message) == mentioned


def test_zero_that_cancels_the_integrator_is_named():
    s = control.tf("s")
    system = control.ss(s * (s + 0.5) / ((s + 1) * (s + 3) * (s + 0.3)))
    for plant in (cd.Plant.from_system(system), cd.Plant.from_system(system).sample(0.1)):
        result = cd.design(plant, structure="pi")
        assert not result.stable and "cancels the integrator" in result.message


def test_bound_below_eps_is_impossible():
    assert "it is at least 1.5" in cd.design(PLANT, cd.PseudospectralRadius(PLANT, 1.5) <= 1).message


def test_decentralised_blocks_must_add_up():
    with pytest.raises(cd.InputError, match="must be"):
        cd.design(PLANT, structure=cd.Structure.decentralized([(1, 1), (1, 1)]))
