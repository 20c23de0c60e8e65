import numpy as np
from scipy.linalg import solve_continuous_lyapunov, solve_discrete_lyapunov

import ctrldesign as cd

from ..rows import GoalRow

Q, R = 2.0, 0.3


def cost(loop):
    """The trace of the plant's block in the solution of the loop's Lyapunov equation."""
    G, K, n = loop.G, loop.K, loop.G.nstates
    u = np.hstack([-K.D @ G.C, K.C])
    A = (
        np.block([[G.A, np.zeros((n, K.nstates))], [-K.B @ G.C, K.A]])
        + np.pad(G.B, ((0, K.nstates), (0, 0))) @ u
    )
    weight = Q * np.diag(np.arange(len(A)) < n) + R * u.T @ u
    P = solve_discrete_lyapunov(A.T, weight) if loop.dt else solve_continuous_lyapunov(A.T, -weight)
    return np.trace(P[:n, :n])


REFUSED = dict.fromkeys(["delayed", "delayed-box", "sparse"], "QuadraticCost")
ROWS = [
    GoalRow("quadratic-cost", lambda placed: cd.QuadraticCost(placed.whole, Q, R), cost, refused_by=REFUSED)
]
