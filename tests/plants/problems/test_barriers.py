"""Each barrier's derivatives against finite differences, through every kind of variables."""

from dataclasses import replace

import numpy as np
import pytest

import ctrldesign as cd
from plants.controllers.feedthrough import variables_for
from plants.controllers.parameterization import Sizing
from plants.controllers.registry import as_structure
from plants.measures.barriers.poles import spectral_barrier
from plants.measures.barriers.smooth import FrobeniusBarrier
from plants.measures.spectral import Spectral
from plants.models.scaling import natural_scales
from plants.problems.barrier_problem import TermBarriers
from plants.problems.problem import constraint_term, objective_term
from plants.problems.terms import Block, Frobenius, Masked, Term


def random_plant(discrete, through=False, w=2, z=3, states=4):
    rng = np.random.default_rng(w)
    sizes = {"B": (states, 2), "C": (3, states), "B1": (states, w), "C1": (z, states), "D12": (z, 2)}
    matrices = {name: rng.normal(size=size) for name, size in sizes.items()}
    if discrete:
        matrices |= {"D11": rng.normal(size=(z, w)), "D21": rng.normal(size=(3, w))}
    A = rng.normal(size=(states, states))
    A = 0.7 * A / np.abs(np.linalg.eigvals(A)).max() - (not discrete) * np.eye(states)
    return cd.Plant(A, D=through * rng.normal(size=(3, 2)), dt=float(discrete), **matrices)


def variables_of(plant, order=0, structure=None):
    scales = natural_scales([plant], bool(plant.dt))
    return variables_for(as_structure(structure), Sizing(scales, plant.dt, order), [plant])


def near_centre(variables):
    return variables.centre + 0.03 * variables.sizes * np.random.default_rng(0).normal(
        size=len(variables.sizes)
    )


def check(problem, x, exact=True):
    problem.choose_pieces(x)
    least = problem.at(x).least
    u = np.append(x, least + 0.2 * abs(least))

    def differences(function):
        steps = 1e-6 * np.eye(len(u))
        return np.array([(function(u + step) - function(u - step)) / 2e-6 for step in steps])

    def close(found, expected):
        assert np.abs(found - expected).max() <= 2e-5 * np.abs(expected).max()

    gradient, hessian = problem.at(x).derivatives(u[-1])
    close(gradient, differences(lambda u: problem.at(u[:-1]).at_level(u[-1])[0]))
    second = differences(lambda u: problem.at(u[:-1]).derivatives(u[-1])[0])
    close(np.array(problem.at(x).at_level(u[-1])[1:]), np.array([gradient[-1], second[-1, -1]]))
    if exact:
        close(hessian, second)
    return hessian, second


@pytest.mark.parametrize("discrete", [False, True])
@pytest.mark.parametrize(("order", "through"), [(0, False), (2, True)])
@pytest.mark.parametrize("goal", [cd.HinfNorm, cd.H2Norm, cd.StabilityRadius])
def test_norms(goal, discrete, order, through):
    plant = random_plant(discrete, through)
    variables = variables_of(plant, order, cd.Structure(lower=-np.inf))  # the entries themselves
    check(TermBarriers(variables, [objective_term(1.5 * goal(plant), order)]), near_centre(variables))


@pytest.mark.parametrize(("w", "z"), [(1, 1), (3, 2), (5, 4), (14, 15)])
def test_peak_gain_of_every_shape(w, z):
    plant = random_plant(True, w=w, z=z)
    variables = variables_of(plant)
    check(TermBarriers(variables, [objective_term(cd.HinfNorm(plant), 0)]), near_centre(variables))


@pytest.mark.parametrize("discrete", [False, True])
@pytest.mark.parametrize("through", [False, True])
def test_pseudospectral(discrete, through):
    """The outermost point is on the real axis here, so the pieces stay where they are."""
    plant = random_plant(discrete, through)
    plant = replace(plant, A=0.5 * np.abs(plant.A) - (not discrete) * 2 * np.eye(4))
    goal = (cd.PseudospectralRadius if discrete else cd.PseudospectralAbscissa)(plant, 0.05)
    variables = variables_of(plant, 0, cd.Structure())
    check(TermBarriers(variables, [objective_term(goal, 0)]), near_centre(variables))


@pytest.mark.parametrize("discrete", [False, True])
@pytest.mark.parametrize(("order", "through"), [(0, False), (1, True)])
def test_poles(discrete, order, through):
    plant = random_plant(discrete, through)
    variables = variables_of(plant, order, cd.Structure(lower=-np.inf))  # the entries themselves
    term = objective_term(2 * (cd.SpectralRadius if discrete else cd.SpectralAbscissa)(plant), order)
    hessian, _ = check(TermBarriers(variables, [term]), near_centre(variables), exact=False)
    values = np.linalg.eigvalsh(hessian[:-1, :-1])
    assert values[0] > -1e-10 * values[-1]


@pytest.mark.parametrize("goal", [cd.Damping, cd.NaturalFrequency])
@pytest.mark.parametrize(
    "A", [[[-0.5]], np.diag([-0.5, -0.3, 0.8]), [[-0.4, 0, 0], [0, 0.5, 0.4], [0, -0.4, 0.5]]]
)
def test_sampled_poles_on_the_negative_axis(goal, A):
    rng = np.random.default_rng(0)
    plant = cd.Plant(A, rng.normal(size=(len(A), 2)), rng.normal(size=(2, len(A))), dt=0.1)
    variables = variables_of(plant, 0, cd.Structure())
    check(TermBarriers(variables, [objective_term(goal(plant), 0)]), near_centre(variables), exact=False)


@pytest.mark.parametrize("goal", [cd.Damping, cd.NaturalFrequency])
def test_no_jump_where_sampled_poles_meet_on_the_negative_axis(goal):
    plant = cd.Plant([[-0.5, 1], [0, -0.5]], [0, 1], [1, 0], dt=1)
    problem = TermBarriers(variables_of(plant), [objective_term(goal(plant), 0)])
    real, pair = (problem.at(np.array([x])).at_level(6.0) for x in (1e-12, -1e-12))
    assert real == pytest.approx(pair, rel=1e-4)


def test_the_poles_barrier_is_the_sum_of_squared_traces():
    plant = random_plant(True)
    point = TermBarriers(variables_of(plant), [objective_term(cd.SpectralRadius(plant), 0)]).at(np.zeros(6))
    traces = [np.trace(np.linalg.matrix_power(plant.A / 0.9, k)) ** 2 / k for k in range(1, 200)]
    assert point.at_level(0.9)[0] == pytest.approx(sum(traces))
    assert point.at_level(0.69)[0] == np.inf


@pytest.mark.parametrize("discrete", [False, True])
@pytest.mark.parametrize(("order", "structure"), [(4, cd.PID("pd")), (1, None)])
def test_curved_variables_with_constraints_and_a_penalty(discrete, order, structure):
    plant = random_plant(discrete, through=True)
    variables = variables_of(plant, order, structure)
    order, x = variables.order, near_centre(variables)
    objectives = [objective_term(goal, order) for goal in (cd.HinfNorm(plant), 2 * cd.StabilityRadius(plant))]
    counted = np.random.default_rng(0).random(variables.gain(x).shape) < 0.6
    size = np.linalg.norm(variables.gain(x)[counted])
    constraints = [
        constraint_term(cd.HinfNorm(plant) <= 200, order),
        Term(Masked(counted), Frobenius(), 1.0, 1.5 * size, lambda: FrobeniusBarrier(counted)),
    ]
    check(TermBarriers(variables, objectives, constraints, Term(Masked(~counted), Frobenius(), 0.3)), x)


def test_the_controllers_own_poles():
    variables = variables_of(random_plant(False), 2)
    own = Block(slice(2, None), slice(3, None))
    term = Term(own, Spectral(False), barrier=lambda: spectral_barrier(False))
    check(TermBarriers(variables, [term]), near_centre(variables), exact=False)
