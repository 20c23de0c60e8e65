"""Every goal's gradient, through every kind of variables, against central differences."""

import control
import numpy as np
import pytest

from plants import Plant
from plants.controllers.controller import Controller
from plants.controllers.parameterization import Sizing
from plants.controllers.pid import PID
from plants.controllers.variables import Entries, LoopShifted, ScaledVariables
from plants.goals import GOALS, HinfNorm, SpectralAbscissa, SpectralRadius
from plants.models.scaling import natural_scales
from plants.problems.problem import DesignProblem, TermProblem, constraint_term, objective_term
from plants.problems.terms import Block, Frobenius, Term

# The goals that are finite on any stable plant. The others are tested on loops and perturbed models.
GOALS = {name: kind for name, kind in GOALS.items() if name not in ("integrated-error", "bandwidth", "mu")}
CASES = [(name, True) for name in GOALS if "abscissa" not in name]
CASES += [(name, False) for name in GOALS if "spectral-radius" not in name]


def stable_plant(rng, discrete, inputs=2, outputs=3, states=5, through=0.3):
    A = rng.normal(size=(states, states))
    poles = np.linalg.eigvals(A)
    A = 0.7 * A / np.abs(poles).max() if discrete else A - (poles.real.max() + 1) * np.eye(states)
    shapes = {"B": (states, inputs), "C": (outputs, states), "B1": (states, 2), "C1": (4, states)}
    blocks = {name: rng.normal(size=shape) for name, shape in shapes.items()}
    blocks |= {"D": through * rng.normal(size=(outputs, inputs)), "D12": rng.normal(size=(4, inputs))}
    return Plant(A, **blocks, D21=discrete * rng.normal(size=(outputs, 2)), dt=0.1 * discrete)


def entries(shape, order):
    shape = (shape[0] + order, shape[1] + order)
    return Entries(np.full(shape, -np.inf), np.full(shape, np.inf), np.ones(shape), np.zeros(shape), order)


def assert_gradients_match(problem, x, step=1e-6):
    def values(x):
        point = problem.evaluate(x)
        return np.append(point.f, point.c)

    differences = np.transpose([(values(x + h) - values(x - h)) / (2 * step) for h in step * np.eye(len(x))])
    gradients = problem.evaluate(x).gradients
    assert np.abs(gradients[0]).max() > 1e-4
    np.testing.assert_allclose(gradients, differences, rtol=1e-5, atol=1e-5 * np.abs(gradients).max())


@pytest.mark.parametrize("order", [0, 2])
@pytest.mark.parametrize(("name", "discrete"), CASES)
def test_goals(name, discrete, order):
    # The plants of seeds 1 and 2 do not overshoot, so that value and its gradient are zero.
    for seed in (0, 4, 5, 6) if name == "overshoot" else range(4):
        rng = np.random.default_rng(seed)
        arguments = [np.eye(5), np.eye(2)] if name == "quadratic-cost" else [0.05] * ("pseudo" in name)
        goal = 1.7 * GOALS[name](stable_plant(rng, discrete), *arguments)
        K = 0.01 * rng.normal(size=(2 + order, 3 + order))
        K[2:, 3:] += np.diag([0.3, -0.2] if discrete else [-3, -4])[:order, :order]
        K[2:, :3] *= 30
        problem = TermProblem(entries((2, 3), order), [objective_term(goal, order)])
        assert_gradients_match(problem, K.ravel())
        value = goal.value(Controller.from_augmented(K, order, goal.plant.dt))
        assert problem.evaluate(K.ravel()).f == pytest.approx(1.7 * goal.from_cost(value), rel=1e-9)


@pytest.mark.parametrize(("seed", "discrete"), [(1, False), (2, True)])
def test_a_response_without_overshoot_has_a_zero_gradient(seed, discrete):
    plant = stable_plant(np.random.default_rng(seed), discrete)
    system = control.ss(plant.A, plant.B1, plant.C1, plant.D11, plant.dt)
    steps = control.step_response(system, np.arange(0, 30, 0.1)).outputs
    assert all((steps[i, i] / system.dcgain()[i, i]).max() < 1 + 1e-12 for i in range(2))
    point = DesignProblem([GOALS["overshoot"](plant)]).evaluate(np.zeros(6))
    assert point.f == 0 and not point.gradients.any()


def test_several_objectives_constraints_and_a_penalty():
    rng = np.random.default_rng(0)
    plants = [stable_plant(rng, True, states=states) for states in (3, 5, 6, 4)]
    objectives = [objective_term(SpectralRadius(plant), 0) for plant in plants[:2]]
    bounds = [SpectralRadius(plants[2]) <= 0.5, HinfNorm(plants[3]) <= 100]
    penalty = Term(Block(), Frobenius(), 0.3)
    problem = TermProblem(entries((2, 3), 0), objectives, [constraint_term(b, 0) for b in bounds], penalty)
    assert_gradients_match(problem, 0.01 * rng.normal(size=6))


def test_loop_shift_and_units():
    rng = np.random.default_rng(0)
    plant = stable_plant(rng, False)
    variables = ScaledVariables(LoopShifted(entries((2, 3), 1), plant.D), rng.uniform(0.2, 5, 12))
    x = 0.1 * rng.normal(size=12)
    assert_gradients_match(TermProblem(variables, [objective_term(SpectralAbscissa(plant), 1)]), x)
    np.testing.assert_allclose(variables.locate(Controller.from_augmented(variables.gain(x), 1, 0)), x)


@pytest.mark.parametrize("terms", ["p", "pi", "pd", "pid"])
@pytest.mark.parametrize("shape", [(1, 1), (2, 3), (3, 2)])
@pytest.mark.parametrize("discrete", [True, False])
def test_pid(terms, shape, discrete):
    rng = np.random.default_rng(0)
    plant = stable_plant(rng, discrete, *shape)
    variables = PID(terms).variables(Sizing(natural_scales([plant], discrete), plant.dt, 0))
    x = variables.centre + 0.5 * variables.sizes * rng.normal(size=len(variables.sizes))
    goal = (SpectralRadius if discrete else SpectralAbscissa)(plant)
    assert_gradients_match(TermProblem(variables, [objective_term(goal, variables.order)]), x)

    K, (kp, ki, kd, tf) = (
        Controller.from_augmented(variables.gain(x), variables.order, plant.dt),
        variables.gains(x),
    )
    s = 0.3 + 0.8j
    integral, derivative = (
        (0.1 / (s - 1), (s - 1) / ((tf + 0.1) * s - tf)) if discrete else (1 / s, s / (tf * s + 1))
    )
    response = K.C @ np.linalg.solve(s * np.eye(K.order) - K.A, K.B) + K.D
    np.testing.assert_allclose(response, kp + ki * integral + kd * derivative)
    np.testing.assert_allclose(variables.locate(K), x)


@pytest.mark.parametrize("n", [2, 40])
def test_gradient_is_finite_at_a_jordan_block(n):
    plant = Plant(np.eye(n, k=1), np.eye(n)[-1], np.eye(n)[0])
    for goal in (SpectralRadius(plant), SpectralAbscissa(plant)):
        point = DesignProblem([goal]).evaluate(np.zeros(1))
        assert point.f == 0 and np.isfinite(point.gradients).all()


def test_a_cut_off_rejects_only_what_is_above_it():
    rng = np.random.default_rng(3)
    plants = [stable_plant(rng, True) for _ in range(4)]
    problem = DesignProblem(
        [HinfNorm(plants[0]), HinfNorm(plants[1])], [SpectralRadius(p) <= 0.7 for p in plants[2:]]
    )
    for x in 0.01 * rng.normal(size=(20, 6)):
        penalty = problem.evaluate(x).penalty(0.25)
        assert problem.evaluate(x, 0.25, penalty * (1 + 1e-8)).penalty(0.25) == pytest.approx(penalty)
        assert problem.evaluate(x, 0.25, penalty * (1 - 1e-8)).f == np.inf
