import numpy as np
import pytest
from scipy.sparse.csgraph import connected_components, shortest_path

from plants.graphs import closure, components


@pytest.mark.parametrize("size", [1, 2, 7, 33, 64, 70])
@pytest.mark.parametrize("strong", [False, True])
def test_parts_and_chains_are_scipys(size, strong):
    random = np.random.default_rng(size).random((size, size)) < 1.2 / size
    for edges in (random, np.eye(size, k=1, dtype=bool)):
        count, labels = components(edges, strong=strong)
        expected_count, expected = connected_components(edges, connection="strong" if strong else "weak")
        assert count == expected_count and set(labels) == set(range(count))
        assert np.array_equal(labels[:, None] == labels, expected[:, None] == expected)
        assert np.array_equal(closure(edges), np.isfinite(shortest_path(edges, unweighted=True)))
