import runpy
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import linprog, rosen, rosen_der

import nsopt_core as ns
from nsopt_core.functions import FunctionProblem
from nsopt_core.metrics.symmetric import SymmetricBFGS
from nsopt_core.solvers.nonopt.bundle import Bundle
from nsopt_core.solvers.nonopt.model import Model
from nsopt_core.testproblems import NAMES, problem

OPTIONS = [
    {},
    {"direction": "gradient-combination"},
    {"direction": "gradient"},
    {"update": "dfp"},
    {"memory": 5},
    {"memory": 5, "rescale": True},
    {"memory": 5, "update": "dfp"},
    {"line_search": "backtracking"},
    {"termination": "min-norm"},
    {"damping": (1e-2, 1e2)},
    {"trust_radius": 0.3},
    {"trust_radius": 0.3, "memory": 5, "direction": "gradient"},
    {"aggregation": True, "inner_iterations": 5},
    {"aggregation": True, "direction": "gradient-combination"},
    {"try_gradient_step": False, "try_shortened_step": False},
    {"qp": "ipm", "inexact": 1.0},
    {"inexact": 1.0},
    {"initial_step": 0.1},
    {"initial_step": 4.0, "line_search": "backtracking"},
    {"envelope": 1.0},
    {"max_points": 8, "inner_iterations": 1},
]


def kinked_rosenbrock(x):
    side = np.sign(x[0] ** 2 - x[1])
    return 8 * abs(x[0] ** 2 - x[1]) + (1 - x[0]) ** 2, [16 * side * x[0] - 2 * (1 - x[0]), -8 * side]


@pytest.mark.parametrize("options", OPTIONS, ids=str)
def test_every_strategy_reaches_the_linear_programs_value(options):
    rng = np.random.default_rng(0)
    A, b = rng.standard_normal((20, 4)), rng.standard_normal(20)
    planes = np.column_stack([np.vstack([A, -A]), -np.ones(40)])
    least = linprog(np.eye(5)[4], planes, np.append(b, -b), bounds=(None, None)).fun

    def largest_residual(x):
        residuals = A @ x - b
        i = np.abs(residuals).argmax()
        return abs(residuals[i]), np.sign(residuals[i]) * A[i]

    result = ns.minimize(largest_residual, np.ones(4), ns.NonOpt(**options))
    assert result.success and result.fun == pytest.approx(least, abs=1e-4)
    assert (np.diff(result.history.objective) <= 0).all()


@pytest.mark.parametrize("name", [name for name in NAMES if problem(name, 50).least is not None])
def test_reaches_the_known_least_values(name):
    example = problem(name, 50)
    result = ns.minimize(example.fun, example.x0, "nonopt")
    assert result.success and result.fun - example.least < 1e-3 * (1 + abs(example.least))


def test_accuracy_certifies_what_speed_only_approaches():
    example = problem("ChainedLQ", 10)
    speed, accuracy = (
        ns.minimize(example.fun, example.x0, ns.NonOpt(preset=p)) for p in ("speed", "accuracy")
    )
    assert accuracy.status == "converged" and accuracy.stationarity <= 1e-4
    assert accuracy.fun == pytest.approx(example.least, abs=1e-9) and speed.nit <= accuracy.nit


def on_a_kink(x):
    """At (0, 1) a step against this gradient ascends."""
    return 3 * abs(x[0]) + abs(x[1]), [np.copysign(3, x[0]), np.sign(x[1])]


@pytest.mark.parametrize("direction", ["cutting-plane", "gradient-combination", "gradient"])
def test_goes_on_where_the_gradient_step_ascends(direction):
    assert ns.minimize(on_a_kink, [0, 1], ns.NonOpt(direction=direction)).fun < 1e-6


@pytest.mark.parametrize("size", [1e-9, 1, 1e6])
def test_the_objectives_units_do_not_matter(size):
    result = ns.minimize(lambda x: tuple(size * np.array(v) for v in kinked_rosenbrock(x)), [-1, 2], "nonopt")
    assert result.fun < 1e-4 * size


@pytest.mark.parametrize(
    ("fun", "x0", "solution"),
    [
        (lambda x: (rosen(x), rosen_der(x)), [100, -100], [1, 1]),
        (lambda x: (np.cosh(x).sum(), np.sinh(x)), [60, 1], [0, 0]),
        (lambda x: (((x * x - 1) ** 2).sum(), 4 * x * (x * x - 1)), [1e-12, 2e-12], [1, 1]),
    ],
)
def test_a_steep_or_flat_start_does_not_end_the_run_early(fun, x0, solution):
    np.testing.assert_allclose(np.abs(ns.minimize(fun, x0, "nonopt").x), solution, atol=1e-4)


@pytest.mark.parametrize("direction", ["cutting-plane", "gradient-combination", "gradient"])
def test_infinite_values_shorten_the_step(direction):
    def barrier(x):
        return (np.inf, x) if x.min() <= 0 else ((30 * x - np.log(x)).sum(), 30 - 1 / x)

    result = ns.minimize(barrier, [5, 1, 0.01], ns.NonOpt(direction=direction))
    np.testing.assert_allclose(result.x, 1 / 30, atol=1e-5)


def test_constraints_and_bounds_come_through_the_penalty():
    def largest(x):
        return max(2**0.5 * x[0], 2 * x[1]) - 1, [2**0.5, 0] if 2**0.5 * x[0] > 2 * x[1] else [0, 2]

    result = ns.minimize(kinked_rosenbrock, [2, -1], "nonopt", ineq=largest)
    np.testing.assert_allclose(result.x, [0.5**0.5, 0.5], atol=1e-5)
    result = ns.minimize(kinked_rosenbrock, [2, -1], "nonopt", bounds=(-1, 0.5))
    np.testing.assert_allclose(result.x, [0.5, 0.25], atol=1e-5)


def test_unbounded_and_stationary_starts_are_told():
    assert ns.minimize(lambda x: (x[0] ** 2 + x[1], [2 * x[0], 1]), [1, 1], "nonopt").status == "unbounded"
    result = ns.minimize(lambda x: (x @ x, 2 * x), [0.0], "nonopt")
    assert (result.status, result.nfev) == ("converged", 1)


def test_the_seed_decides_the_samples():
    def evaluated(seed):
        points, method = [], ns.NonOpt(direction="gradient-combination")
        ns.minimize(lambda x: points.append(list(x)) or on_a_kink(x), [0, 1], method, max_iter=1, seed=seed)
        return points

    assert evaluated(1) == evaluated(1) != evaluated(2)


@pytest.mark.parametrize("radius", [np.inf, 0.01])
def test_the_model_is_the_papers_subproblem_after_updates_and_pruning(radius):
    rng, evaluate = np.random.default_rng(0), FunctionProblem(problem("ChainedCB3_1", 6).fun).evaluate
    points = [evaluate(x) for x in 1.2 + 0.1 * rng.standard_normal((12, 6))]
    bundle = Bundle(points[0], 0.5, SymmetricBFGS(6), 7)
    for point in points[1:]:
        s, y = point.x - bundle.x[0], 0.5 * point.g - bundle.gradients[0]
        bundle.update_metric(s, y, 1.0, bundle.move_to(point), rescale=False)
        bundle.prune(5)
    last, kept = points[-1], points[-6:]
    G = 0.5 * np.array([p.g for p in kept]).T
    b = [min(0.5 * (p.f - last.f + p.g @ (last.x - p.x)), -0.1 * np.sum((last.x - p.x) ** 2)) for p in kept]
    expected = ns.solve_qp(G, b, bundle.metric.apply(np.eye(6)), radius).d
    model = Model(bundle, bundle.near(10.0), cutting=True)
    np.testing.assert_allclose(model.minimize(radius, "das", 0).step, expected, atol=1e-10)
    model.aggregate()
    assert len(model) == 2
    np.testing.assert_allclose(model.minimize(radius, "ipm", 0).step, expected, atol=1e-7)


def test_a_large_problem_takes_limited_memory_and_refuses_dense():
    example = problem("ChainedCB3_2", 50_000)
    tracemalloc.start()
    result = ns.minimize(example.fun, example.x0, "nonopt", max_iter=25)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.fun < 1.001 * example.least and peak < 200e6
    with pytest.raises(ValueError, match="memory=20"):
        ns.minimize(example.fun, example.x0, ns.NonOpt(memory="dense"))


@pytest.mark.parametrize(
    "options",
    [
        {"direction": "newton"},
        {"preset": "fast"},
        {"memory": 0},
        {"damping": (2, 3)},
        {"damping": 1},
        {"patience": 0},
        {"tolerance": 0},
        {"curvature": 1},
        {"trust_radius": -1},
        {"aggregation": "no"},
    ],
    ids=str,
)
def test_an_option_out_of_range_is_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        ns.NonOpt(**options)


@pytest.fixture(scope="module")
def denoising():
    return runpy.run_path(str(Path(__file__).parents[3] / "examples" / "denoise.py"))


@pytest.mark.parametrize("name", ["absolute", "logarithmic", "fractional", "hard"])
def test_the_denoising_objective_is_the_papers(denoising, name):
    _, weight, beta = denoising["REGULARIZERS"][name]
    phi = {
        "absolute": lambda t: beta * t,
        "logarithmic": lambda t: beta * np.log1p(beta * t),
        "fractional": lambda t: beta * t / (1 + beta * t),
        "hard": lambda t: beta / 2 - np.maximum(0, beta - t) ** 2 / (2 * beta),
    }[name]
    noisy, X = 255 * np.random.default_rng(0).random((2, 130, 110))  # more than one strip
    roughness = phi(abs(X[1:, :-1] - X[:-1, :-1])) + phi(abs(X[:-1, 1:] - X[:-1, :-1]))
    fun = denoising["objective"](noisy, name)
    assert fun(X.ravel())[0] == pytest.approx(((X - noisy) ** 2).sum() + weight * roughness.sum(), rel=1e-11)
    assert ns.check_derivatives(fun, X.ravel(), max_variables=40)


def test_denoising_removes_most_of_the_error(denoising):
    clean = denoising["generated_picture"](18, 24)
    noisy = denoising["with_salt_and_pepper"](clean, 0.05)
    picture, _ = denoising["denoise"](noisy, "absolute")
    assert ((picture - clean) ** 2).sum() < 0.5 * ((noisy - clean) ** 2).sum()


@pytest.mark.parametrize("value_unit", [1.0, 1e-6])
@pytest.mark.parametrize("name", ["ChainedLQ", "ChainedCB3_1", "BrownFunction_2"])
def test_tiny_variables_are_resolved(name, value_unit):
    example = problem(name, 20)

    def fun(x):
        value, gradient = example.fun(x / 1e-6)
        return value_unit * value, value_unit * gradient / 1e-6

    result = ns.minimize(fun, 1e-6 * example.x0, "nonopt")
    assert result.fun / value_unit == pytest.approx(example.least, abs=1e-3)
    assert result.history.objective[-1] == pytest.approx(result.fun, abs=1e-3 * value_unit)


def test_the_line_search_starts_at_the_initial_step():
    seen = []
    solver = ns.NonOpt(direction="gradient", initial_step=0.25)
    ns.minimize(lambda x: seen.append(x[0]) or (x @ x, 2 * x), [3.0], solver, max_iter=1)
    assert seen[1] == 3 - 0.25 * 6


def test_the_envelope_reaches_the_point_set(monkeypatch):
    farthest, near = [], Bundle.near

    def watched(bundle, radius):
        slots = near(bundle, radius)
        farthest.append(np.linalg.norm(bundle.x[: bundle._count] - bundle.x[0], axis=1).max() / radius)
        return slots

    monkeypatch.setattr(Bundle, "near", watched)
    example = problem("ChainedLQ", 10)
    for envelope in (3, 100):
        farthest.clear()
        ns.minimize(example.fun, example.x0, ns.NonOpt(envelope=envelope), verify=False)
        assert envelope / 10 < max(farthest) <= envelope


@pytest.mark.parametrize(("envelope", "kept"), [(2.0, 1), (10.0, 2)])
def test_points_beyond_the_envelope_are_dropped(envelope, kept):
    parabola = FunctionProblem(lambda x: (x @ x, 2 * x))
    bundle = Bundle(parabola.evaluate(np.zeros(1)), 1.0, SymmetricBFGS(1), 3, envelope)
    bundle.add(parabola.evaluate(np.full(1, 5.0)))
    assert len(bundle.near(1.0)) == 1 and len(bundle.near(6.0)) == kept
