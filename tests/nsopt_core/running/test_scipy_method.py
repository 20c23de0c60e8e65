import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import (
    Bounds,
    LinearConstraint,
    NonlinearConstraint,
    OptimizeResult,
    OptimizeWarning,
    minimize,
)

import nsopt_core as ns
from nsopt_core.solvers import solver_for

# Example 16.4 of Nocedal and Wright, which SciPy's manual uses too: A x + b >= 0, solved by (1.4, 1.7).
A = np.array([[1.0, -2.0], [-1.0, -2.0], [-1.0, 2.0]])
b = np.array([2.0, 6.0, 2.0])
CENTRE = np.array([1.0, 2.5])


def value(x, centre=CENTRE):
    return (x - centre) @ (x - centre)


def gradient(x, centre=CENTRE):
    return 2 * (x - centre)


def both(x, centre=CENTRE):
    return value(x, centre), gradient(x, centre)


@pytest.mark.parametrize("name", ns.METHODS)
def test_every_solver_is_a_method_with_constraints_and_bounds(name):
    result = minimize(
        both,
        [2, 0],
        jac=True,
        method=solver_for(name),
        constraints={"type": "ineq", "fun": lambda x: A @ x + b, "jac": lambda x: A},
        bounds=[(0, 1.2), (0, None)],
        tol=1e-8,
    )
    assert isinstance(result, OptimizeResult)
    assert result.x == pytest.approx([1.2, 1.6], abs=1e-2)
    assert result.maxcv <= 1e-8


@pytest.mark.parametrize(
    "constraints",
    [
        [{"type": "ineq", "fun": lambda x, i: A[i] @ x + b[i], "args": (i,)} for i in range(3)],
        LinearConstraint(A, lb=-b),
        LinearConstraint(sparse.csr_array(-A), ub=b),
        NonlinearConstraint(lambda x: A @ x, -b, 100.0),
        NonlinearConstraint(lambda x: A @ x, -b, [-2, np.inf, np.inf], jac=lambda x: sparse.csr_array(A)),
        ({"type": "eq", "fun": lambda x: x[0] - 2 * x[1] + 2, "jac": lambda x: [1, -2]},),
    ],
)
@pytest.mark.parametrize(("fun", "jac"), [(both, True), (value, gradient), (value, None)])
def test_every_way_to_state_a_problem_gives_its_solution(fun, jac, constraints):
    result = minimize(fun, [2, 0], args=(CENTRE,), jac=jac, method=ns.BFGSSQP(), constraints=constraints)
    assert (result.success, result.status) == (True, 0)
    assert result.x == pytest.approx([1.4, 1.7], abs=1e-5)
    assert result.fun == pytest.approx(0.8, abs=1e-6)
    assert result.jac == pytest.approx([0.8, -1.6], abs=1e-4)


def test_differences_stay_within_the_bounds_and_are_counted():
    seen = []

    def fun(x):
        seen.append(x)
        return (x - 5) @ (x - 5)

    result = minimize(fun, [0, 0, 0], method=ns.SQPGS(samples=0), bounds=Bounds([0, 2, 0], [1, 2, 9]))
    assert result.x == pytest.approx([1, 2, 5], abs=1e-6)
    assert (np.min(seen, axis=0) >= [0, 2, 0]).all()
    assert (np.max(seen, axis=0) <= [1, 2, 9]).all()
    assert result.nfev == len(seen)


def kinked(x):
    return abs(x[0] - x[1] ** 2) + (x[1] - 1) ** 2, np.sign(x[0] - x[1] ** 2) * np.array([1, -2 * x[1]]) + [
        0,
        2 * (x[1] - 1),
    ]


def test_options_reach_the_run_and_the_solver():
    def run(**arguments):
        return minimize(kinked, [3, -2], jac=True, method=ns.SQPGS(), **arguments)

    limited = run(options={"maxiter": 3.0, "samples": 20, "disp": False})
    assert (limited.nit, limited.success, limited.status) == (3, False, 1)
    assert limited.nfev > 60
    assert run(tol=1e-2).nit < run(tol=1e-6).nit
    with pytest.warns(OptimizeWarning, match="Unknown solver options: ftol"):
        run(options={"ftol": 1, "maxiter": 1})
    with pytest.raises(ValueError, match="rho0"):
        run(options={"rho0": -1})


def test_both_kinds_of_callback():
    points, values = [], []
    result = minimize(
        kinked, [3, -2], jac=True, method=ns.BFGSSQP(), callback=lambda x: points.append(x) or True
    )
    assert result.success
    assert len(points) == result.nit

    def stop_at_two(intermediate_result):
        values.append(intermediate_result.fun)
        if len(values) == 2:
            raise StopIteration

    result = minimize(kinked, [3, -2], jac=True, method=ns.BFGSSQP(), callback=stop_at_two)
    assert (result.nit, result.status) == (2, 99)
    assert values == [kinked(x)[0] for x in points[:2]]


def test_an_infeasible_problem_reports_its_largest_violation():
    constraint = NonlinearConstraint(lambda x: x**2, -np.inf, [-1, -2], jac=lambda x: np.diag(2 * x))
    result = minimize(both, [1, 1], jac=True, method=ns.BFGSSQP(), constraints=constraint)
    assert (result.success, result.status) == (False, 4)
    assert result.maxcv == pytest.approx(2)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"bounds": [(0, 1)] * 3}, "bounds on 3 variables"),
        ({"bounds": (0, 1)}, "pair a variable"),
        ({"constraints": {"type": "geq", "fun": value}}, "'eq' or 'ineq'"),
        ({"constraints": [value]}, r"constraints\[0\] must be a dict"),
        ({"constraints": LinearConstraint(A.T, 0)}, "3 columns"),
        ({"constraints": LinearConstraint(A, 1, 0)}, "lb is above"),
        ({"constraints": NonlinearConstraint(A.dot, [0, 0], 1)}, "3 values"),
        ({"constraints": NonlinearConstraint(A.dot, 0, 1, jac=lambda x: A.T)}, r"must be \(3, 2\)"),
        ({"jac": None}, "jac=True"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        minimize(both, [0, 0], method=ns.BFGSSQP(), **({"jac": True} | arguments))
