"""Random QPs with a known solution: section 6.1 of the NonOpt paper."""

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..options import check_choice, check_count

# kind: the share of the solution's entries that lie on the trust region's boundary
KINDS = {"zero": 0.0, "half": 0.5, "full": 1.0}


class RandomQP(NamedTuple):
    """The data of `solve_qp`, for W = I and radius 1, and the solution.

    Parameters
    ----------
    G : ndarray, shape (n, m)
        The planes' gradients.
    b : ndarray, shape (m,)
        Their offsets.
    d : ndarray, shape (n,)
        The solution.

    Examples
    --------
    >>> from nsopt_core.testproblems.quadratic import random_qp
    >>> G, b, d = random_qp(2, 3, "zero")
    >>> G.shape, d.tolist()
    ((2, 3), [0.0, 0.0])
    """

    G: Array
    b: Array
    d: Array


def random_qp(n: int, m: int, kind: str, seed: int = 0) -> RandomQP:
    """A QP of `m` >= `n` columns, of which the first `n` are active.

    Parameters
    ----------
    n, m : int
        The numbers of variables and of columns.
    kind : "zero", "half" or "full"
        How many of the solution's entries lie on the trust region's boundary.
    seed : int
        Of the random data.

    Returns
    -------
    RandomQP
        The data and the solution.

    Examples
    --------
    >>> from nsopt_core.testproblems.quadratic import random_qp
    >>> random_qp(4, 6, "half").d.tolist()
    [1.0, 1.0, 0.0, 0.0]
    """
    check_choice("kind", kind, KINDS)
    check_count("n", n, 1)
    check_count("m", m, n)
    rng = np.random.default_rng(seed)
    d = (np.arange(n) < int(KINDS[kind] * n)).astype(float)
    active, omega = rng.standard_normal((n, n - 1)), rng.random(n - 1)
    active = np.column_stack([active, -2 * d - active @ omega]) * (omega.sum() + 1)
    G = np.column_stack([active, rng.standard_normal((n, m - n))])
    # G omega = -2 d and gamma = d, so the step is d. The active planes meet at height 5, above the others.
    slack = np.concatenate([np.zeros(n), rng.random(m - n)])
    return RandomQP(G, 5 - d @ G - slack, d)
