"""Runs, budgets, reproducibility, units and degenerate plants."""

from dataclasses import replace

import numpy as np
import pytest

import ctrldesign as cd
import nsopt_core as ns
from ctrldesign.parallel.workers import WorkerLost, Workers
from ctrldesign.synthesis import limits
from plants.families import spectral_radius_problem
from plants.measures.spectral import Spectral
from plants.models.scaling import natural_scales
from plants.problems.problem import DesignProblem


def test_one_start_is_the_papers_run_in_natural_units(draw):
    plant, solver = draw(0, dt=True), ns.BFGSSQP(mu0=16)
    result = cd.design(cd.SpectralRadius(plant), solver=solver, starts=1, restarts=0, max_iter=15)
    scales = natural_scales([plant], True)
    natural = cd.Plant(plant.A, plant.B * scales.inputs, scales.outputs[:, None] * plant.C, dt=True)
    problem = DesignProblem([cd.SpectralRadius(natural, weight=1 / min(scales.frequency, 1))])
    run = ns.minimize(problem, np.zeros(4), solver, max_iter=15)
    assert result.runs == 1
    np.testing.assert_allclose(
        result.history.objective, run.history.objective * min(scales.frequency, 1), rtol=1e-7
    )
    np.testing.assert_allclose((result.gain / scales.gain).ravel(), run.x, rtol=1e-6)


def test_runs_are_counted_reported_and_never_make_it_worse(draw):
    goal, reports = cd.SpectralRadius(draw(0, states=8, dt=True)), []
    single = cd.design(goal, starts=1, restarts=0, max_iter=40)
    result = cd.design(
        goal, starts=3, restarts=3, max_iter=40, progress=lambda *report: reports.append(report)
    )
    assert result.runs == 6 and result.objective <= single.objective
    assert [report[:2] for report in reports] == [(done, 6) for done in range(1, 7)]
    assert reports[-1][2] == pytest.approx(result.objective)


@pytest.mark.parametrize("seed", range(4))
def test_reported_values_are_those_of_the_gain(seed):
    problem = spectral_radius_problem(seed)
    result = cd.design(
        problem.objectives, problem.constraints, solver="bfgs-sqp", starts=1, restarts=1, max_iter=150
    )

    def radius(plant):
        return np.abs(np.linalg.eigvals(plant.A + plant.B @ (result.gain @ plant.C))).max()

    assert result.objective == pytest.approx(max(radius(goal.plant) for goal in problem.objectives), rel=1e-7)
    assert result.feasible and all(radius(bound.goal.plant) <= 1 for bound in problem.constraints)
    assert result.stable == (result.objective < 1)


@pytest.mark.parametrize(("goal", "order"), [(cd.SpectralAbscissa, 0), (cd.HinfNorm, 1)])
def test_result_does_not_depend_on_the_workers(draw, monkeypatch, goal, order):
    monkeypatch.setattr(limits, "MIN_PARALLEL_SECONDS", 0.0)
    goal = goal(draw(4, shift=0.1))
    one, two = (cd.design(goal, order=order, max_iter=25, seed=3, workers=count) for count in (1, 2))
    np.testing.assert_array_equal(one.matrices.augmented, two.matrices.augmented)
    assert (one.runs, one.evaluations, one.message) == (two.runs, two.evaluations, two.message)


def test_time_limit_returns_the_best_so_far(helicopter):
    result = cd.design(helicopter, initial=[0.5, 3], max_time=0)
    assert result.gain.tolist() == [[0.5], [3]] and result.runs == 1 and "time limit" in result.message


@pytest.mark.parametrize("readings", [40, 900])
def test_ctrl_c_returns_the_best_so_far(draw, monkeypatch, readings):
    goal, read, seen = cd.SpectralRadius(draw(0, states=14, dt=True)), Spectral.read, []

    def interrupted(self, matrix, ceiling):
        seen.append(read(self, matrix, ceiling))
        if len(seen) == readings:
            raise KeyboardInterrupt
        return seen[-1]

    monkeypatch.setattr(Spectral, "read", interrupted)
    result = cd.design(goal, workers=1)
    assert "interrupted" in result.message and len(seen) < readings + 20
    assert result.objective == pytest.approx(min(reading.value for reading in seen[:readings]), rel=0.02)


def test_stabilize_stops_as_soon_as_it_can(helicopter):
    result = cd.design(cd.Stabilize(helicopter, margin=0.01))
    assert result.stable and result.runs == 1 and result.objective <= -0.01
    assert (result.history.objective[:-1] > -0.01).all()
    assert not cd.design(cd.Stabilize(cd.Plant(-1, 1, 1))).gain.any()
    assert -5 < cd.design(cd.Stabilize(cd.Plant(1, 1, 1))).gain < -1


def test_a_run_gets_away_from_a_jordan_block():
    plant = cd.Plant([[0, 1], [0, 0]], [0, 1], np.eye(2), dt=0).sample(0.1)
    assert cd.design(plant, starts=1, restarts=0).stable


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("goal", "dt"), [(cd.SpectralRadius, 0.5), (cd.HinfNorm, 0), (cd.H2Norm, 0)])
def test_badly_scaled_plant_designs_as_well_as_its_twin(draw, goal, dt, seed):
    plant = draw(seed, states=6, shift=-0.1)
    plant = plant.sample(dt) if dt else plant
    x, u, y = np.logspace(-4, 4, 6)[:, None], np.array([1e-6, 1e4]), np.array([[1e5], [1e-3]])
    scaled = cd.Plant(
        x * plant.A / x.T,
        x * plant.B * u,
        y * plant.C / x.T,
        B1=x * plant.B1,
        C1=1e6 * plant.C1 / x.T,
        D12=1e6 * plant.D12 * u,
        dt=dt,
    )
    twin, result = (cd.design(goal(each), workers=1) for each in (plant, scaled))
    assert result.stable and goal(plant).value(u[:, None] * result.gain * y.T) <= 1.01 * twin.objective


@pytest.mark.parametrize("time_unit", [1e-6, 1e7])
def test_time_unit_does_not_matter(draw, time_unit):
    plant = draw(1, inputs=1)
    fast = replace(plant, A=time_unit * plant.A, B=time_unit * plant.B)
    assert cd.design(fast).objective / time_unit == pytest.approx(cd.design(plant).objective, rel=1e-3)


@pytest.mark.parametrize("goal", [cd.SpectralRadius, cd.HinfNorm, cd.H2Norm, cd.StabilityRadius])
@pytest.mark.parametrize(("B", "C"), [([0, 0], [1, 1]), ([1, 1], [0, 0])])
def test_zero_b_or_c(goal, B, C):
    stable = goal(cd.Plant(np.diag([0.5, 0.2]), B, C, dt=True))
    assert cd.design(stable).objective == stable.value()
    result = cd.design(goal(cd.Plant(np.diag([1.2, 0.2]), B, C, dt=True)))
    cause = "seen at any output" if any(B) else "reached from any input"
    assert not result.stable and f"The mode at 1.20 cannot be {cause}, so no controller can" in result.message


def test_more_inputs_than_states():
    assert cd.design(cd.Plant(2, [1, -2, 3], [1, 4], dt=True)).objective <= 1e-8


def test_overflowing_gains(helicopter):
    assert cd.SpectralAbscissa(helicopter).value([1e308, 1e308]) == np.inf
    assert cd.HinfNorm(helicopter).value([1e308, 1e308]) == np.inf
    assert cd.PseudospectralAbscissa(helicopter, 0.1).value([1e200, 0]) == np.inf
    assert cd.SpectralRadius(cd.Plant(0.5, 1, 1, 2)).value(0.5) == np.inf  # I - D K is singular
    assert cd.design(helicopter, initial=[1e300, -1e300], starts=3, restarts=0).stable


def test_losing_the_workers_keeps_the_best_so_far(draw, monkeypatch):
    goal = cd.SpectralRadius(draw(0, states=8, dt=True))
    first = cd.design(goal, starts=1, restarts=0)

    def dying(self, fn, items):
        if len(items) > 1:
            raise WorkerLost
        return enumerate(map(fn, items))

    monkeypatch.setattr(Workers, "imap", dying)
    result = cd.design(goal)
    assert result.objective == first.objective and "Workers kept dying" in result.message


def test_feedforward_from_an_output_that_no_input_reaches():
    """y1 is a disturbance, and the gain -1 on it cancels it. Rounding must not pass for its response to u."""
    Q = np.linalg.qr(np.random.default_rng(0).normal(size=(2, 2)))[0]
    plant = cd.Plant(Q @ [[-1, 0], [1, -2]] @ Q.T, Q[:, 1], Q.T, B1=Q[:, 0], C1=Q[:, 1], dt=0)
    assert cd.design(cd.HinfNorm(plant), starts=1, restarts=0).objective < 1e-6


def test_restarts_search_on_where_the_starts_disagree(data):
    goal = cd.HinfNorm(cd.load(data / "compleib" / "HE5.json"))
    assert cd.design(goal, workers=1).objective < 8.91  # the first paths end at 13.07


@pytest.mark.parametrize("goal", [cd.HinfNorm, cd.SpectralAbscissa])
@pytest.mark.parametrize("more", [{"starts": 8}, {"restarts": 8}, {"starts": 8, "restarts": 8}])
def test_a_larger_budget_only_adds_runs_to_the_same_ones(draw, goal, more, monkeypatch):
    monkeypatch.setattr(limits, "MAX_RUNS", 4)

    def bests(**options):
        found = []
        plant = draw(3, shift=0.1)
        cd.design(goal(plant), max_iter=6, workers=1, progress=lambda *now: found.append(now[2]), **options)
        return found

    default, longer = bests(), bests(**more)
    assert len(longer) > len(default)
    np.testing.assert_array_equal(longer[: len(default)], default)
