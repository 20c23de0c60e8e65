"""The status is true of the point that is returned, on a sample of the benchmarks' battery."""

import runpy
from pathlib import Path

import numpy as np
import pytest
import scipy.optimize

import nsopt_core as ns
from nsopt_core.solvers.base import Solver
from nsopt_core.testproblems import problem

CASES = runpy.run_path(Path(__file__).parents[3] / "benchmarks" / "battery_problems.py")["CASES"]
SOLVERS = ["bfgs-sqp", "sqp-gs", "sfpp", "nonopt", "nqn", "smdb"]


class Idle(Solver):
    """Takes no step, and claims whatever it is told to."""

    name, handles_constraints, handles_bounds = "idle", True, True
    claim = ns.Status.CONVERGED

    def solve(self, run):
        return self.claim


class Despairing(Idle):
    claim = ns.Status.INFEASIBLE


def outcome(name, method):
    case = CASES[name]
    result = ns.minimize(method=method, **case.arguments())
    return case.judge(result.fun, result.feasible, "success" if result.success else result.status)


@pytest.mark.parametrize(
    "name", ["HS37", "Largest deviation, n = 5", "Rosenbrock on a steep circle", "Wedge"]
)
@pytest.mark.parametrize("method", SOLVERS)
def test_every_solver_gets_past_its_own_false_stop(method, name):
    assert outcome(name, method) == "solved"


@pytest.mark.parametrize("method", ["bfgs-sqp", "nonopt", "nqn"])
def test_hock_schittkowski_106(method):
    assert outcome("HS106", method) == "solved"


@pytest.mark.parametrize("method", ["sfpp", "smdb"])
def test_hock_schittkowski_106_is_not_called_infeasible(method):
    result = ns.minimize(method=method, max_iter=1500, **CASES["HS106"].arguments())
    assert result.feasible and (not result.success or result.fun == pytest.approx(7049.25, rel=1e-4))


@pytest.mark.parametrize("name", list(CASES)[::5])
def test_the_default_on_a_sample_of_the_battery(name):
    assert outcome(name, "bfgs-sqp") == "solved"


@pytest.mark.parametrize("name", ["HS43", "HS71", "HS77", "HS100", "HS106", "Wong1", "Maxquad", "Wedge"])
def test_a_method_is_not_taken_at_its_word(name):
    assert outcome(name, Idle()) != "false"


@pytest.mark.parametrize("name", ["HS8", "HS10", "HS61", "At the sphere's centre", "Tied violations"])
def test_nor_is_its_word_that_there_is_no_feasible_point(name):
    assert ns.minimize(method=Despairing(), **CASES[name].arguments()).feasible


@pytest.mark.parametrize("scale", [1e-9, 1.0, 1e9])
@pytest.mark.parametrize("n", [3, 400])
def test_a_minimiser_at_a_kink_and_on_bounds_is_confirmed(n, scale):
    def fun(x):
        return scale * (abs(x[0] - 1) + x[1:].sum()), scale * np.append(
            np.copysign(1, x[0] - 1), np.ones(n - 1)
        )

    result = ns.minimize(fun, np.eye(n)[0], Idle(), bounds=(0, 2))
    assert result.success and result.fun == 0 and result.nfev < 10


def test_a_saddle_that_symmetry_leads_to_is_left():
    assert outcome("HS33", "bfgs-sqp") == "solved"
    result = ns.minimize(
        lambda x: (abs(x[0]) + (x[1] ** 2 - 1) ** 2, [np.copysign(1, x[0]), 4 * x[1] * (x[1] ** 2 - 1)]),
        [1, 0],
    )
    assert result.success and result.fun < 1e-6


def test_a_wrong_gradient_is_a_failure_that_says_what_to_try():
    def fun(x):
        return x @ x, -2 * x

    result = ns.minimize(fun, [1.0, 2.0])
    assert (result.status, result.success) == ("unconfirmed", False) and "check_derivatives" in result.message
    assert scipy.optimize.minimize(fun, [1.0, 2.0], jac=True, method=ns.BFGSSQP()).status == 7


def test_many_tied_pieces_do_not_pass_for_a_minimiser():
    example = problem("Test29_2", 400)
    result = ns.minimize(example.fun, np.ones(400), Idle())
    assert result.status == "unconfirmed"


def test_a_long_sum_does_not_dwarf_what_is_left_to_gain():
    class OneLeap(Idle):
        def solve(self, run):
            run.advance(run.evaluate(run.start.x / 100))
            return self.claim

    def fun(x):
        return 1e6 + np.abs(x - 0.9).sum(), np.sign(x - 0.9)

    result = ns.minimize(fun, np.full(20_000, 100.0), OneLeap())
    assert not result.success or result.fun - 1e6 < 1e-4 * 20_000


def test_the_evidence_keeps_to_the_bounds_and_the_budget():
    arguments, seen = CASES["HS37"].arguments(), []
    fun = arguments.pop("fun")
    nfev = ns.minimize(lambda x: seen.append(x) or fun(x), **arguments).nfev
    assert nfev == len(seen) and np.min(seen) >= 0 and np.max(seen) <= 42
    short = ns.minimize(fun, max_eval=nfev - 1, **arguments)
    assert (short.status, short.nfev) == ("max_eval", nfev - 1)


def test_without_verification_nothing_is_spent_and_convergence_elsewhere_is_not_claimed():
    assert ns.minimize(method=Idle(), verify=False, **CASES["HS43"].arguments()).nfev == 1
    result = ns.minimize(verify=False, **CASES["HS37"].arguments())
    assert (result.fun, result.status) == (-1000, "stalled")


def test_a_violation_within_the_tolerance_buys_nothing_at_a_cusp():
    def fun(x):  # Hock and Schittkowski's problem 13
        return (x[0] - 2) ** 2 + x[1] ** 2, 2 * (x - [2, 0])

    def cusp(x):
        return x[1] - (1 - x[0]) ** 3, [3 * (1 - x[0]) ** 2, 1]

    result = ns.minimize(fun, [-2, -2], ineq=cusp, bounds=(0, None))
    assert result.success and result.fun == pytest.approx(1, abs=1e-4)
    assert ns.minimize(fun, [-2, -2], ineq=cusp, bounds=(0, None), violation_tol=1e-6).fun < 0.999


def test_a_distant_feasible_set_is_not_called_empty():
    def far(x):
        return 1 - x[0] * x[1] / 1e14, -x[::-1] / 1e14

    result = ns.minimize(lambda x: (x.sum(), np.ones(2)), [0, 0], ineq=far, bounds=(0, None))
    assert result.success and result.fun == pytest.approx(2e7, rel=1e-4)


@pytest.mark.parametrize("method", ["bfgs-sqp", "nqn"])
def test_an_edge_of_the_domain_is_a_bound_only_if_it_is_one_variables(method):
    def distance(target, is_inside):
        return lambda x: ((x - target) @ (x - target) if is_inside(x) else np.inf, 2 * (x - target))

    result = ns.minimize(distance([-1, -2, 3], lambda x: min(x) >= 0), [1, 1, 1], method)
    assert result.success and result.fun == pytest.approx(5, rel=1e-5)
    result = ns.minimize(distance([0, 0], lambda x: x[0] + 2 * x[1] >= 1), [3, 1], method)
    assert not result.success or result.fun == pytest.approx(0.2, rel=1e-4)


@pytest.mark.parametrize("method", ["bfgs-sqp", "sfpp", "nqn"])
def test_an_overflow_to_minus_infinity_is_no_edge_to_rest_on(method):
    def falling(x):
        return -np.log1p(np.exp(x[0])), -1 / (1 + np.exp(-x))

    assert not ns.minimize(falling, [1.0], method).success


@pytest.mark.parametrize("name", ["ChainedLQ", "ChainedMifflin_2"])
def test_a_good_minimiser_of_a_long_sum_is_a_success(name):
    example = problem(name, 400)
    result = ns.minimize(example.fun, example.x0, "nonopt")
    assert result.success and result.fun == pytest.approx(example.least, rel=1e-3)


@pytest.mark.parametrize("method", [ns.NonOpt(), ns.NQN(memory=5, patience=10, least_progress=1e-4)])
def test_a_fit_with_as_many_kinks_as_variables_is_taken_on_until_it_is_confirmed(method):
    rng, n = np.random.default_rng(1), 102
    A, b = rng.normal(size=(130, n)), rng.normal(size=130)
    least = -scipy.optimize.linprog(b, A_eq=A.T, b_eq=np.zeros(n), bounds=(-1, 1)).fun  # the dual
    result = ns.minimize(lambda x: (np.abs(A @ x - b).sum(), np.sign(A @ x - b) @ A), np.zeros(n), method)
    assert result.success and result.fun == pytest.approx(least, rel=5e-4)


@pytest.mark.parametrize("distance", [1e12, 1e18])
@pytest.mark.parametrize("method", SOLVERS)
def test_a_variable_that_must_move_very_far_is_not_overlooked(method, distance):
    def fun(x):
        errors = x / [1, distance] - 1
        return np.abs(errors).sum(), np.sign(errors) / [1, distance]

    result = ns.minimize(fun, [0.3, 0.0], method)
    assert result.success and result.fun < 1e-4


@pytest.mark.parametrize("start", [(1, 1, 1, 1), (0, 0, 0, 0)], ids=["valley", "saddle"])
@pytest.mark.parametrize("method", ["bfgs-sqp", "nonopt", "sfpp"])
def test_a_curved_valley_is_followed_to_its_end(method, start):
    """Oettershagen's fifth problem, on 21 points: Luksan and Vlcek's OET5, whose least value is 0.0026359735."""
    t = np.linspace(0.25, 1, 21)

    def fun(x):
        quadratic = np.polyval(x[:3], t)
        errors = np.sqrt(t) - x[3] + quadratic**2
        k = np.abs(errors).argmax()
        return abs(errors[k]), np.sign(errors[k]) * np.append(
            2 * quadratic[k] * t[k] ** np.arange(2, -1, -1), -1
        )

    result = ns.minimize(fun, start, method)
    assert result.success and result.fun == pytest.approx(0.0026359735, abs=1e-5)
