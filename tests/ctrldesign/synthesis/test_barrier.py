"""The barrier's path on every kind of request, held to closed forms, exact arithmetic and the papers' solver."""

import control
import mpmath
import numpy as np
import pytest

import ctrldesign as cd
from ctrldesign.synthesis.run.monitor import RunMonitor
from plants.families import spectral_radius_problem

ONE_RUN = {"starts": 1, "restarts": 0, "workers": 1}


def true_radius(plant, gain):
    with mpmath.workdps(40):
        A, B, K, C = (mpmath.matrix(np.asarray(each, float)) for each in (plant.A, plant.B, gain, plant.C))
        return float(max(map(abs, mpmath.eig(A + B * K * C, left=False, right=False))))


def stackable(seed, states=12):
    """Its gain has more entries than it has poles, so the least radius is zero but for rounding."""
    rng = np.random.default_rng(seed)
    return cd.Plant(
        *(rng.normal(size=shape) for shape in [(states, states), (states, 4), (4, states)]), dt=True
    )


@pytest.mark.parametrize("seed", range(3))
def test_stacked_poles_are_reported_truly_and_stand_float32(seed):
    plant = stackable(seed)
    result, paper = (cd.design(plant, solver=name, **ONE_RUN) for name in ("auto", "bfgs-sqp"))
    assert result.objective == pytest.approx(true_radius(plant, result.gain), rel=0.02, abs=0.01)
    assert result.stable and true_radius(plant, result.gain.astype(np.float32)) < 1
    assert result.objective < 0.5 * paper.objective


@pytest.mark.parametrize("seed", range(2))
def test_single_precision_beats_rounding_afterwards(seed):
    plant = stackable(seed)
    single, double = (cd.design(plant, precision=each, **ONE_RUN) for each in ("single", "double"))
    np.testing.assert_array_equal(single.gain, single.gain.astype(np.float32))
    assert single.objective == pytest.approx(true_radius(plant, single.gain), rel=0.02, abs=0.01)
    assert single.objective <= 1.001 * true_radius(plant, double.gain.astype(np.float32))


@pytest.mark.parametrize("solver", ["auto", "barrier", "bfgs-sqp"])
@pytest.mark.parametrize("form", [{"order": 1}, {"structure": cd.Structure(lower=-0.3, upper=0.1)}])
def test_single_precision_keeps_the_constraints(draw, solver, form):
    plant = draw(0, shift=0.1)
    goal, bound = cd.HinfNorm(plant), cd.SpectralAbscissa(plant) <= -0.15
    result = cd.design(goal, bound, solver=solver, precision="single", max_iter=60, **form, **ONE_RUN)
    K = result.matrices.augmented
    np.testing.assert_array_equal(K, K.astype(np.float32))
    assert result.feasible and bound.goal.value(result) <= -0.15 and result.objective == goal.value(result)
    assert "order" in form or -0.3 <= K.min() <= K.max() <= 0.1


def test_a_feedthrough_that_float32_cannot_cancel_is_named(draw):
    plain = draw(0, shift=0.5)
    channel = {"B1": plain.B[:, :1], "C1": plain.C[:1], "D12": [[0.7, 0.3]], "D21": [[0.9], [0.2]]}
    goal = cd.H2Norm(cd.Plant(plain.A, plain.B, plain.C, dt=0, **channel))
    single, double = (cd.design(goal, precision=each, max_gain=1, **ONE_RUN) for each in ("single", "double"))
    assert "feedthrough" in single.message and "float32" not in " ".join([double.message, *double.warnings])
    assert "feedthrough" not in cd.design(cd.H2Norm(plain), precision="single", **ONE_RUN).message


def test_precision_is_checked(helicopter):
    with pytest.raises(cd.InputError, match='"double" or "single"'):
        cd.design(helicopter, precision="half")


def test_several_plants_with_constraints():
    problem = spectral_radius_problem(0)
    result = cd.design(problem.objectives, problem.constraints, solver="barrier", **ONE_RUN)
    paper = cd.design(problem.objectives, problem.constraints, solver="bfgs-sqp", **ONE_RUN)
    assert result.solver == "barrier" and result.feasible and result.objective < paper.objective
    for bound in problem.constraints:
        plant = bound.goal.plant
        assert np.abs(np.linalg.eigvals(plant.A + plant.B @ result.gain @ plant.C)).max() <= 1


@pytest.mark.parametrize("dt", [0, 0.3])
def test_state_feedback_from_an_unstable_start_is_the_lq_regulator(draw, dt):
    drawn = draw(2, states=4, shift=-0.3)
    plant = cd.Plant(drawn.A, drawn.B, np.eye(4), B1=drawn.B1, C1=drawn.C1, D12=drawn.D12, dt=0)
    plant = plant.sample(dt) if dt else plant
    gain = (control.dlqr if dt else control.lqr)(plant.A, plant.B, np.eye(4), np.eye(2))[0]
    result = cd.design(cd.H2Norm(plant), solver="barrier", **ONE_RUN)
    np.testing.assert_allclose(result.gain, -gain, atol=2e-3 * np.abs(gain).max())


REQUESTS = {
    "weights": lambda p, q: ([cd.HinfNorm(p), 2 * cd.H2Norm(q)], (), {}),
    "infeasible start": lambda p, q: (cd.H2Norm(p), cd.SpectralAbscissa(p) <= -0.2, {}),
    "mask": lambda p, q: (cd.HinfNorm(p), (), {"structure": [[True, False], [True, True]]}),
    "bounds": lambda p, q: (cd.HinfNorm(p), (), {"structure": cd.Structure(lower=-0.05, upper=0.05)}),
    "max_gain": lambda p, q: (cd.HinfNorm(p), (), {"max_gain": 0.1}),
    "penalty": lambda p, q: (cd.HinfNorm(p), (), {"gain_penalty": 1.0}),
    "D22": lambda p, q: (
        cd.HinfNorm(cd.Plant(p.A, p.B, p.C, 0.3 * np.eye(2), B1=p.B1, C1=p.C1, D12=p.D12)),
        (),
        {},
    ),
    "discrete": lambda p, q: (cd.HinfNorm(p.sample(0.2)), (), {}),
    "stability radius": lambda p, q: (cd.StabilityRadius(p), (), {"max_gain": 1}),
    "pseudospectral": lambda p, q: (cd.PseudospectralAbscissa(p, 0.05), (), {"max_gain": 1}),
}


@pytest.mark.parametrize("kind", REQUESTS)
def test_the_path_alone_does_as_well_as_the_papers_solver(draw, kind):
    goals, bounds, options = REQUESTS[kind](draw(0, shift=0.1), draw(0, shift=0.2))
    path, paper = (
        cd.design(goals, bounds, solver=name, **options, **ONE_RUN) for name in ("barrier", "bfgs-sqp")
    )
    assert path.feasible and path.stable
    if kind == "D22":  # the solver may end at another minimum, where the loop is all but ill posed
        assert path.objective == pytest.approx(2.512, rel=2e-3) and path.objective <= 1.002 * paper.objective
    else:
        assert path.objective == pytest.approx(paper.objective, rel=2e-3)


def test_a_stable_controller(draw):
    goal = cd.HinfNorm(draw(3, states=4, inputs=1, outputs=1, shift=0.1))
    result = cd.design(goal, order=1, solver="barrier", stable_controller=True, **ONE_RUN)
    assert result.feasible and result.matrices.A[0, 0] < 0 and result.objective < goal.value()


def test_a_higher_order_is_never_worse(draw):
    goal = cd.HinfNorm(draw(5, states=6, inputs=1, outputs=1, shift=0.02))
    values = [cd.design(goal, order=order, max_iter=30, workers=1).objective for order in range(3)]
    assert values[0] > values[2] and np.all(np.diff(values) <= 1e-9)


def test_a_stable_controller_climbs_from_the_best_static_gain(draw, capfd):
    goal = cd.HinfNorm(draw(5, states=6, inputs=1, outputs=1, shift=0.02))
    static = cd.design(goal, max_iter=30, workers=1)
    result = cd.design(goal, order=1, stable_controller=True, max_iter=30, workers=1)
    assert result.feasible and result.objective <= static.objective + 1e-9
    assert capfd.readouterr() == ("", "")  # LAPACK complains of an empty matrix


def test_ctrl_c_on_the_path_returns_its_best_point(draw, monkeypatch):
    goal, record = cd.HinfNorm(draw(0, shift=0.1)), RunMonitor.record

    def interrupted(monitor, *arguments):
        if monitor.path_steps == 4:
            raise KeyboardInterrupt
        record(monitor, *arguments)

    monkeypatch.setattr(RunMonitor, "record", interrupted)
    result = cd.design(goal, workers=1)
    assert result.runs == 1 and "nterrupted" in result.message
    assert (
        result.objective == pytest.approx(result.history.objective.min()) and result.objective < goal.value()
    )


def test_compare_runs_the_path_beside_the_papers_solvers():
    summary = cd.compare(
        "spectral-radius", 2, ["bfgs-sqp", "barrier"], states=6, plants=2, workers=1
    ).summary()
    assert summary["solvers"]["barrier"]["feasible"] == summary["solvers"]["barrier"]["best"]["inf"] == 1
