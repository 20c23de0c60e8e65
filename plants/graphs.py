"""The connections in a graph, given as a square matrix whose entry (i, j) is nonzero if an edge joins j to i.

Most graphs here have a few nodes. For those, importing and calling SciPy's routines costs far more than squaring.
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nsopt_core.arrays import Mask

SMALL = 64  # nodes


def closure(edges: ArrayLike) -> Mask:
    """Whether a chain of any length, or of none, leads from j to i."""
    reaches = np.asarray(edges, dtype=bool)
    if len(reaches) > SMALL:
        from scipy.sparse.csgraph import shortest_path

        return np.isfinite(shortest_path(reaches, unweighted=True))
    chains = reaches + np.eye(len(reaches))
    for _ in range(len(reaches).bit_length()):
        chains = np.minimum(chains.dot(chains), 1.0)
    return chains > 0


def reached_from(sources: Mask, edges: Mask) -> Mask:
    """`closure(edges) @ sources`, at less cost: the nodes to which a chain leads from those in each column."""
    reached, front, weights = sources, sources, edges.astype(np.float32)
    while front.any():
        front = (weights.dot(front) > 0) & ~reached
        reached = reached | front
    return reached


def components(edges: ArrayLike, *, strong: bool = False) -> tuple[int, NDArray[np.intp]]:
    """The number of connected parts, and each node's. In a `strong` part, chains lead both ways between all nodes."""
    joined = np.asarray(edges, dtype=bool)
    if len(joined) > SMALL:
        from scipy.sparse.csgraph import connected_components

        count, labels = connected_components(joined, connection="strong" if strong else "weak")
        return count, labels
    reaches = closure(joined if strong else joined | joined.T)
    firsts = (reaches & reaches.T).argmax(axis=1) if len(joined) else np.empty(0, dtype=np.intp)
    numbers = np.cumsum(firsts == np.arange(len(firsts)))
    return int(numbers.max(initial=0)), numbers[firsts] - 1
