"""The path-following method on problems that have nothing to do with plants."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.optimize import linprog

from nsopt_core.barrier.path import PathFollowing
from nsopt_core.barrier.problem import Certified, LeastSquares


class Minimax:
    """The largest of A x - b, of which only the rows in `known` are seen until others prove to matter."""

    def __init__(self, A, b, unit, bound=np.inf, known=None):
        self.A, self.b, self.unit = A, b, unit
        self.lower, self.upper = np.full(A.shape[1], -bound), np.full(A.shape[1], bound)
        self.known = list(range(len(b)) if known is None else known)

    def choose_pieces(self, x):
        pass

    def step_units(self, x):
        return np.ones(len(x))

    def at(self, x):
        every = self.A @ x - self.b
        values, rows = every[self.known], np.column_stack([self.A[self.known], -np.ones(len(self.known))])

        def at_level(level):
            if level <= values.max():
                return np.inf, 0.0, 0.0
            return (
                -np.log(level - values).sum(),
                -np.sum(1 / (level - values)),
                np.sum((level - values) ** -2),
            )

        def derivatives(level):
            scaled = rows / (level - values)[:, None]
            return scaled.sum(axis=0), scaled.T @ scaled

        def least_squares(level):
            jacobian = rows / (level - values)[:, None]
            return LeastSquares(np.ones(len(values)), jacobian, lambda step: jacobian[:, :-1] @ step)

        def certify(level):
            missed = every.max() > (values.max() + level) / 2
            self.known += [every.argmax()] * bool(missed)
            return Certified(every.max(), True, missed)

        return SimpleNamespace(
            least=values.max(),
            at_level=at_level,
            least_squares=least_squares,
            derivatives=derivatives,
            certify=certify,
        )


@pytest.mark.parametrize("sum_of_squares", [True, False])
@pytest.mark.parametrize(
    "options",
    [{"unit": 1.0}, {"unit": None}, {"unit": 1.0, "bound": 0.5}, {"unit": None, "known": range(0, 400, 25)}],
)
def test_chebyshev_approximation_agrees_with_linear_programming(options, sum_of_squares):
    t = np.linspace(-1, 1, 200)
    basis, target = np.polynomial.chebyshev.chebvander(t, 5), np.abs(t - 0.2)
    problem = Minimax(np.vstack([basis, -basis]), np.append(target, -target), **options)
    problem.sum_of_squares = sum_of_squares
    path = list(PathFollowing(first_mu=1e-3, last_mu=1e-8).follow(problem, np.zeros(6)))
    bounds = [*zip(problem.lower, problem.upper, strict=True), (None, None)]
    best = linprog(np.eye(7)[-1], np.column_stack([problem.A, -np.ones(400)]), problem.b, bounds=bounds)
    assert path[-1].objective == pytest.approx(best.fun, rel=1e-5)
    assert all((np.abs(point.x) <= problem.upper).all() for point in path)
