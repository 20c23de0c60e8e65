"""The worst perturbation with full blocks: at one frequency by power iteration, and then as a stable system.

The iteration is that of Packard, Fan and Doyle (1988). It starts from the best scales' singular vectors, which for up
to three blocks already attain the upper bound.
"""

import math
from typing import NamedTuple

import numpy as np

from plants.lti.system import Realization, side_by_side
from plants.measures.resolvent import Complex
from plants.mu.bound import ScaledBound

STARTS = 12
MAX_ITERATIONS = 100
TIGHT_RTOL = 1e-7  # an example this near to the upper bound ends the iteration
RESCALINGS = 4  # of a skewed matrix, each at the level that the last example attains
REAL_RTOL = 1e-7  # an entry whose imaginary part is this small needs no phase


class Directions(NamedTuple):
    """A perturbation whose blocks have rank one and norm 1: `outputs` times `inputs` transposed, block by block.

    I - M Delta is singular once the blocks that are not fixed are divided by `value`, a lower bound on mu.
    """

    value: float
    outputs: Complex  # an entry for each column of M
    inputs: Complex  # an entry for each row of M

    def is_real(self, bound: ScaledBound, count: int) -> bool:
        """Whether its first `count` blocks are real, as they must be at either end of the frequencies."""
        entries = np.append(self.outputs[bound.column_blocks < count], self.inputs[bound.row_blocks < count])
        return bool(np.abs(entries.imag).max() <= REAL_RTOL)


def worst_example(matrix: Complex, bound: ScaledBound) -> Directions:
    """The worst perturbation that is found for a matrix whose bound is finite."""
    (level,), points = bound.solve(matrix[None])
    left, right = (each[0] for each in bound.factors(points))
    scaled, shrinks = left[:, None] * matrix * right, bound.column_blocks >= bound.fixed
    best = Directions(
        0.0,
        *(
            _unit_blocks(np.ones(len(each), complex), each)
            for each in (bound.column_blocks, bound.row_blocks)
        ),
    )
    for _ in range(RESCALINGS if bound.fixed else 1):
        if best.value >= level * (1 - TIGHT_RTOL):
            break
        outputs, inputs = _power_iteration(
            scaled * np.where(shrinks, level / (best.value or level), 1.0), bound
        )
        found = _attained(scaled * np.where(shrinks, level, 1.0), bound, outputs, inputs)
        best = max(best, found, key=lambda each: each.value)
    return best


def stable_perturbation(
    example: Directions, bound: ScaledBound, count: int, frequency: float, discrete: bool
) -> Realization:
    """A stable system that has the example's first `count` blocks at this frequency, and norm 1 at every frequency.

    Each entry gets its phase from a first-order all-pass filter (Zhou, Doyle and Glover, 1996, Theorem 9.1).
    """

    def column(entries: Complex) -> Realization:
        A, B, C, D = side_by_side(_all_pass(entry, frequency, discrete) for entry in entries)
        return Realization(A, B.sum(axis=1, keepdims=True), C, D.sum(axis=1, keepdims=True))

    return side_by_side(
        column(example.outputs[bound.column_blocks == k]) @ column(example.inputs[bound.row_blocks == k]).T
        for k in range(count)
    )


def _power_iteration(scaled: Complex, bound: ScaledBound) -> tuple[Complex, Complex]:
    """The factors of the perturbation that gives `scaled` the largest spectral radius, turned so that it is real."""
    rows, columns = bound.row_blocks, bound.column_blocks
    _, values, Vh = np.linalg.svd(scaled if scaled.imag.any() else scaled.real, full_matrices=False)
    rng = np.random.default_rng(0)
    mixtures = (
        rng.normal(size=(STARTS, len(values))) + 1j * rng.normal(size=(STARTS, len(values)))
    ) * values**8
    mixtures[0] = np.arange(len(values)) == 0
    w = b = mixtures @ Vh.conj()
    best = (-1.0, w[0], w[0])
    for _ in range(MAX_ITERATIONS):
        a = b @ scaled.T
        inputs = _unit_blocks(a, rows).conj()
        w = (inputs.conj() * _lengths(w, columns)[:, rows]) @ scaled.conj()
        outputs = _unit_blocks(w, columns)
        b = outputs * _lengths(a, rows)[:, columns]
        w, b = (_unit_blocks(each, 0 * columns) for each in (w, b))
        poles = np.linalg.eigvals(_between_blocks(scaled, bound, outputs, inputs))
        largest = poles[np.arange(STARTS), np.abs(poles).argmax(axis=1)]
        # The first start is real if the matrix is, so it wins a tie.
        k = int(np.argmax(np.abs(largest) * np.where(np.arange(STARTS), 1 - TIGHT_RTOL, 1.0)))
        if abs(largest[k]) > best[0]:
            best = (abs(largest[k]), outputs[k] * np.exp(-1j * np.angle(largest[k])), inputs[k])
        if best[0] >= 1 - TIGHT_RTOL:
            break
    return best[1:]


def _attained(matrix: Complex, bound: ScaledBound, outputs: Complex, inputs: Complex) -> Directions:
    """The example with these directions, whose other blocks are scaled and turned to close the fixed ones' loop."""
    k, small = bound.fixed, _between_blocks(matrix, bound, outputs, inputs)
    closed = small[k:, k:] + small[k:, :k] @ np.linalg.solve(np.eye(k) - small[:k, :k], small[:k, k:])
    pole = max(np.linalg.eigvals(closed), key=abs)
    outputs = outputs * np.where(bound.column_blocks >= k, np.exp(-1j * np.angle(pole)), 1.0)
    # One entry of each block is made real, which saves a state.
    largest = [max(inputs[bound.row_blocks == each], key=abs) for each in range(len(bound.blocks))]
    turns = np.exp(1j * np.angle(largest))
    return Directions(
        float(abs(pole)), outputs * turns[bound.column_blocks], inputs / turns[bound.row_blocks]
    )


def _between_blocks(matrix: Complex, bound: ScaledBound, outputs: Complex, inputs: Complex) -> Complex:
    """A matrix with a row and a column for each block, whose eigenvalues are those of M Delta apart from zeros."""
    members = np.eye(len(bound.blocks))
    weighted = inputs[..., :, None] * matrix * outputs[..., None, :]
    return np.asarray(members[bound.row_blocks].T @ weighted @ members[bound.column_blocks])


def _lengths(vectors: Complex, blocks: np.ndarray) -> np.ndarray:
    """The length of each block's part of each vector."""
    return np.asarray(np.sqrt(np.abs(vectors) ** 2 @ np.eye(blocks[-1] + 1)[blocks]))


def _unit_blocks(vectors: Complex, blocks: np.ndarray) -> Complex:
    """The vectors with each block's part scaled to length 1. A part that is zero is given some direction."""
    vectors = np.where(_lengths(vectors, blocks)[..., blocks] > 1e-150, vectors, 1.0)
    return np.asarray(vectors / _lengths(vectors, blocks)[..., blocks])


def _all_pass(value: complex, frequency: float, discrete: bool) -> Realization:
    """The stable scalar system of constant gain that has this value at this frequency."""
    if abs(value.imag) <= REAL_RTOL:
        return Realization.static(np.array([[value.real]]))
    gain = -math.copysign(abs(value), value.imag)  # what remains is a lag of less than 180 degrees
    corner = (math.tan(frequency / 2) if discrete else frequency) / math.tan(-np.angle(value / gain) / 2)
    if discrete:
        pole = (1 - corner) / (1 + corner)
        entries = [[pole, 1.0], [gain * (1 - pole**2), -gain * pole]]
    else:
        entries = [[-corner, corner], [2 * gain, -gain]]
    return Realization.from_matrix(np.array(entries), 1)
