"""What the toy structure shows beyond the contract: a gain for each operating point, and a goal's own variables."""

from dataclasses import dataclass, replace

import control
import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import ctrldesign as cd
from plants.controllers.closed_loop import SystemMatrix
from plants.controllers.parameterization import Sizing
from plants.controllers.settings import NOMINAL
from plants.controllers.variables import Variables
from plants.models.scaling import natural_scales
from plants.problems.barrier_problem import TermBarriers
from plants.problems.problem import TermProblem, constraint_term, objective_term

from .structures.toy import Lag

s = control.tf("s")
G = 1 / (s + 1) ** 2


def at_load(load):
    plant = cd.Plant.from_system(load * G)
    return replace(plant, operating_point={"load": load}, input_names=["u"], output_names=["y"])


def in_a_loop(plant):
    return cd.Loop(plant), {"structure": Lag(0.1, 20)}


def in_a_diagram(plant):
    blocks = [
        cd.Tunable("K", Lag(0.1, 20), inputs="e", outputs="u"),
        control.summing_junction(["r", "-y"], "e"),
    ]
    return cd.Diagram([plant, *blocks]).loop("y"), {}


@pytest.mark.parametrize("solver", ["barrier", "bfgs-sqp"])
@pytest.mark.parametrize("place", [in_a_loop, in_a_diagram])
def test_each_plant_gets_the_gain_of_its_operating_point(place, solver, tmp_path):
    """The schedule cancels the load, so three plants allow just what one does."""

    def design(*loads):
        loops, options = zip(*(place(at_load(load)) for load in loads), strict=True)
        goals = [cd.HinfNorm(loop.S, band=(0, 0.1)) for loop in loops]
        bounds = [cd.HinfNorm(loop.S) <= 1.5 for loop in loops]
        return cd.design(goals, bounds, **options[0], solver=solver, starts=1, restarts=0, workers=1)

    result = design(2, 0.1, 30)
    assert result.feasible and result.objective == pytest.approx(design(1).objective, rel=1e-4)
    result.save(tmp_path / "result.json")
    for each in (result, cd.load_result(tmp_path / "result.json")):
        k, T = each.parameters.values()
        assert each.controller(1j) == pytest.approx(k / 2 / (T * 1j + 1))
        assert each.matrices.at({"load": 30}).response(1j).item() == pytest.approx(k / 30 / (T * 1j + 1))
        assert "Lag, continuous time" in str(each)
    for outcome in result.constraints[:3]:
        assert outcome.after == pytest.approx(1.5, rel=1e-4)


def test_the_derivatives_in_the_variables_add_up_over_the_operating_points():
    loops = [cd.Loop(at_load(load)) for load in (1, 3)]
    variables = Lag(0.1, 20).variables(Sizing(natural_scales([at_load(1)], False), 0, 1))
    objectives = [objective_term(cd.H2Norm(loop.GS), 1) for loop in loops]
    constraints = [constraint_term(cd.H2Norm(loops[1].T) <= 5, 1)]
    barriers, u = TermBarriers(variables, objectives, constraints), np.array([1.2, -0.5, 4.0])

    def differences(function):
        return np.array([(function(u + step) - function(u - step)) / 2e-6 for step in 1e-6 * np.eye(3)])

    gradient, hessian = barriers.at(u[:2]).derivatives(u[2])
    assert gradient == pytest.approx(differences(lambda u: barriers.at(u[:2]).at_level(u[2])[0]), rel=1e-5)
    assert hessian == pytest.approx(differences(lambda u: barriers.at(u[:2]).derivatives(u[2])[0]), rel=1e-4)
    problem = TermProblem(variables, objectives, constraints)
    slopes = differences(lambda u: np.append(problem.evaluate(u[:2]).f, problem.evaluate(u[:2]).c))
    assert problem.evaluate(u[:2]).gradients == pytest.approx(slopes[:2].T, rel=1e-5)


class Scaling(Variables):
    """The gain diag(d, 1 / d), in log d."""

    order, lower, upper, sizes, centre = 0, np.array([-9.0]), np.array([9.0]), np.ones(1), np.zeros(1)

    def gain(self, x, at=NOMINAL):
        return np.diag(np.exp([x[0], -x[0]]))

    def jacobian(self, x, at=NOMINAL):
        return self.gain(x)[None] * [1, -1]

    def locate(self, controller):
        return self.centre


@dataclass(frozen=True, eq=False, repr=False)
class ScaledNorm(cd.HinfNorm):
    """The least norm of diag(d, 1) M diag(1 / d, 1), for a plant with two w and two z and a static gain."""

    def own_variables(self, order):
        return Scaling()

    def loop(self, order):
        """The first z is measured and comes back through d, and the first w goes out through 1 / d."""
        p, zero = self.plant, np.zeros((1, 1))
        blocks = {
            "B": np.hstack([p.B, zero, p.B1[:, :1]]),
            "C": np.vstack([p.C, p.C1[:1], zero]),
            "B1": p.B1 * [0, 1],
            "C1": p.C1 * [[0], [1]],
            "D12": np.array([[0, 1, 0], [p.D12[1, 0], 0, 0]]),
            "D21": np.array([[0, 0], [0, 0], [1, 0]]),
        }
        return SystemMatrix(cd.Plant(p.A, **blocks, dt=0), order)

    def value(self, K=None):
        gain = self.controller(K).D.item()

        def norm(log_d):
            closed = self.loop(0).close(np.diag([gain, np.exp(log_d), np.exp(-log_d)]))
            return np.linalg.norm(closed[1:, 1:] - closed[1:, :1] @ closed[:1, 1:] / closed[0, 0], 2)

        return minimize_scalar(norm, bounds=(-9, 9), options={"xatol": 1e-9}).fun


@pytest.mark.parametrize("solver", ["barrier", "bfgs-sqp"])
def test_a_goal_brings_variables_of_its_own(solver):
    """M = [1; k] [1, 100] / (s + 1 - k) has rank one, so its least scaled norm is (1 + 100 |k|) / (1 - k)."""
    plant = cd.Plant(-1, 1, 1, B1=[[1, 100]], C1=[[1], [0]], D12=[[0], [1]], dt=0)
    structure = cd.Structure(lower=-3, upper=-0.5)
    result = cd.design(ScaledNorm(plant), structure=structure, solver=solver, starts=1, restarts=0, workers=1)
    assert result.gain.item() == pytest.approx(-0.5, rel=1e-3)
    assert result.history.objective.min() == pytest.approx(51 / 1.5, rel=1e-3)
    assert result.history.objective[0] > 2 * result.objective
