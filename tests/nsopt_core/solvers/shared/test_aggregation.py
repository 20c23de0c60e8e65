import numpy as np
import pytest

from nsopt_core.problem import Point
from nsopt_core.solvers.shared.aggregation import Aggregate, convex_weights


def point(x, f, g):
    return Point(np.array(x, float), f, lambda: np.array([g], float))


@pytest.mark.parametrize("n", [2, 20_000])
def test_each_aggregate_is_the_best_on_a_grid_of_the_three_multipliers(n):
    rng = np.random.default_rng(n)
    metric, own = rng.uniform(0.1, 1, n) / n, rng.normal(size=n)
    aggregate = Aggregate(point(np.zeros(n), 0.0, own), 0)
    grid = np.array([(i, j, 200 - i - j) for i in range(201) for j in range(201 - i)]) / 200
    for _ in range(5):
        gradient, locality = rng.normal(size=n), rng.uniform(0, 0.1)
        rows = np.array([own, gradient, aggregate.gradient])
        values = ((grid @ (rows * metric @ rows.T)) * grid).sum(axis=1)
        values += 2 * grid @ [0, locality, aggregate.locality]
        aggregate.include(gradient, locality, metric)
        reached = aggregate.gradient**2 @ metric + 2 * aggregate.locality
        assert values.min() - 1e-4 <= reached <= values.min() + 1e-12


def test_a_larger_bundle_remembers_a_kink_across_a_serious_step():
    # On |x|, from -2 to 0.25: the next step, -aggregate, goes exactly to the kink.
    start, end = point([-2], 2.0, [-1]), point([0.25], 0.25, [1])
    for extra, expected in ((0, 1.0), (1, 0.25)):
        aggregate = Aggregate(start, extra)
        aggregate.move(start, end, np.ones(1))
        assert aggregate.gradient == pytest.approx([expected])


def test_an_overflow_gives_the_first_subgradient():
    assert convex_weights(np.array([[1.0, 0.0], [0.0, np.inf]]), np.zeros(2)).tolist() == [1, 0]
