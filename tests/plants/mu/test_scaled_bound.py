"""The scaled bound on mu, against SLICOT, closed forms and differences."""

import numpy as np
import pytest
import slycot
from scipy.linalg import block_diag

from plants.mu.blocks import DeltaBlock
from plants.mu.bound import ScaledBound
from plants.mu.example import stable_perturbation, worst_example

SCALAR = DeltaBlock(1, 1)


def random_matrix(rng, rows, columns=None):
    shape = (rows, columns or rows)
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


def bound_of(matrix, blocks, fixed=0):
    return ScaledBound(blocks, fixed)(matrix[None])[0]


def test_a_thousand_matrices_agree_with_slicot_or_are_lower_and_verified():
    rng = np.random.default_rng(0)
    for k in range(1000):
        real = rng.random(rng.integers(1, 6)) < 0.5 * (k % 2)
        sizes = np.where(real, 1, rng.integers(1, 3, len(real)))
        M = random_matrix(rng, sizes.sum())
        M = [M, M.real + 0j, np.triu(M), M * (rng.random(M.shape) < 0.5), np.outer(M[0], M[:, -1])][k % 5]
        blocks = [DeltaBlock.real() if r else DeltaBlock(n, n) for r, n in zip(real, sizes, strict=True)]
        units = np.repeat(10 ** rng.uniform(-6, 6, len(sizes)), sizes)
        ours = bound_of(units[:, None] * M / units, blocks)
        theirs = slycot.ab13md(M, sizes, np.where(real, 1, 2))[0]
        assert ours <= theirs * (1 + 1e-6) + 1e-6 * np.linalg.norm(M), k
        if ours < theirs * (1 - 1e-4):
            level = ours * (1 + 1e-5) + 1e-6
            check_scales(M, blocks, level, ScaledBound(blocks).scales(M, level))


def check_scales(M, blocks, level, scales):
    """The inequality of Fan, Tits and Doyle, with scales that commute with a perturbation of this structure."""
    rng = np.random.default_rng(1)
    delta = block_diag(
        *(
            random_matrix(rng, b.rows, b.columns) if b.kind == "full" else rng.normal() * np.eye(b.rows)
            for b in blocks
        )
    )
    left, right, G = scales
    assert np.allclose(np.linalg.solve(right * level, delta) @ np.linalg.inv(left), delta, atol=1e-6)
    real = block_diag(*(np.full((b.rows, b.columns), b.kind == "real") for b in blocks))
    assert not G[~real].any()
    assert np.allclose(G[real], G.conj().T[real.T])
    N = left @ M @ right
    assert np.linalg.eigvalsh(N.conj().T @ N + 1j * (G @ N - N.conj().T @ G.conj().T)).max() < 1


@pytest.mark.parametrize("seed", range(5))
def test_a_repeated_number_gives_the_eigenvalues(seed):
    rng = np.random.default_rng(seed)
    values, vectors = np.array([0.7, -1.3, 2 + 1j, 3j]), random_matrix(rng, 4)
    M = vectors @ np.diag(values) @ np.linalg.inv(vectors)
    assert bound_of(M, [DeltaBlock.complex(4)]) == pytest.approx(3, rel=1e-6)
    assert bound_of(M, [DeltaBlock.real(4)]) == pytest.approx(1.3, rel=1e-6)
    check_scales(M, [DeltaBlock.real(4)], 1.4, ScaledBound([DeltaBlock.real(4)]).scales(M, 1.4))
    assert ScaledBound([DeltaBlock.real(4)]).scales(M, 1.29) is None


def test_a_matrix_of_rank_one_with_blocks_that_are_not_square():
    rng = np.random.default_rng(2)
    a, b = random_matrix(rng, 5, 1), random_matrix(rng, 1, 4)
    norm = np.linalg.norm
    exact = norm(a[:3]) * norm(b[:, :1]) + norm(a[3:]) * norm(b[:, 1:])
    assert bound_of(a @ b, [DeltaBlock(1, 3), DeltaBlock(3, 2)]) == pytest.approx(exact, rel=1e-9)


def test_the_skewed_bound_is_the_worst_gain():
    M = np.array([[0.6j, 2e5], [3e-5, -1 + 1j]])
    gains = np.abs(M[1, 1] + M[1, 0] * M[0, 1] / (np.exp(1j * np.linspace(0, 2 * np.pi, 100001)) - M[0, 0]))
    assert bound_of(M, [SCALAR] * 2, fixed=1) == pytest.approx(gains.max(), rel=1e-7)
    assert bound_of(2 * M, [SCALAR] * 2, fixed=1) == np.inf


def test_zero_and_infinite_matrices():
    stack = np.array([np.zeros((2, 2)), [[1, np.nan], [0, 1]], [[0, 1e9], [0, 0]], [[2, 1e9], [0, 1]]])
    assert ScaledBound([SCALAR] * 2)(stack) == pytest.approx([0, np.inf, 0, 2], abs=1e-7)


def test_a_share_keeps_the_top_exact_and_the_rest_bounded():
    rng = np.random.default_rng(3)
    stack, bound = np.array([random_matrix(rng, 3) for _ in range(50)]), ScaledBound([SCALAR] * 3)
    exact, rough = bound(stack), bound(stack, share=0.9)
    assert (exact <= rough * (1 + 1e-8)).all()
    assert (rough <= np.maximum(exact, 0.9 * exact.max()) * (1 + 1e-8)).all()


@pytest.mark.parametrize("fixed", [0, 2])
@pytest.mark.parametrize("count", [3, 6])
def test_the_gradient_agrees_with_differences(count, fixed):
    rng = np.random.default_rng(count)
    bound = ScaledBound([SCALAR] * count, fixed)
    for _ in range(10):
        M, step = 0.2 * random_matrix(rng, count), 1e-5 * random_matrix(rng, count)
        after, before = bound(np.array([M + step, M - step]))
        assert (bound.gradient(M) * step).real.sum() == pytest.approx(
            (after - before) / 2, rel=1e-3, abs=1e-8
        )


@pytest.mark.parametrize("discrete", [False, True])
@pytest.mark.parametrize("fixed", [0, 1])
@pytest.mark.parametrize("shapes", [[(1, 1)] * 2, [(1, 2), (1, 1), (3, 2)], [(1, 1)] * 6])
def test_a_stable_perturbation_attains_the_example(shapes, fixed, discrete):
    rng, bound = np.random.default_rng(4), ScaledBound([DeltaBlock(*shape) for shape in shapes], fixed)
    for k in range(6):
        M = 0.3 * random_matrix(rng, len(bound.row_blocks), len(bound.column_blocks))
        M = [M, M.real + 0j, np.triu(M)][k % 3]
        example, upper = worst_example(M, bound), bound(M[None])[0]
        assert upper * (1 - (1e-5 if len(shapes) <= 3 else 0.05)) <= example.value <= upper * (1 + 1e-7)
        delta = stable_perturbation(example, bound, len(shapes), 0.7, discrete)
        poles = np.linalg.eigvals(delta.A)
        assert (np.abs(poles) < 1).all() if discrete else (poles.real < 0).all()
        there, elsewhere = delta.at(np.exp([0.7j, 2j]) if discrete else [0.7j, 2j])
        assert np.linalg.norm(elsewhere, 2) == pytest.approx(1)
        there[bound.column_blocks >= fixed] /= example.value
        assert np.abs(np.linalg.eigvals(M @ there) - 1).min() < 1e-6
