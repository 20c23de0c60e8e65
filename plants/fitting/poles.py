"""The poles of a rational model, and the functions that they span."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from nsopt_core.arrays import Array
from plants.lti.system import Realization
from plants.measures.resolvent import Complex


@dataclass(frozen=True)
class Poles:
    """Stable poles, unstable poles and integrators.

    `stable` holds the coefficients (a, b) of each factor s^2 + a s + b, and then that of s + a if the count is odd.
    `unstable` holds those of the mirror images. Positive coefficients thus keep each pole on its side of the axis.

    The basis is the orthonormal one of Deschrijver, Haegeman and Dhaene (2007). Unlike partial fractions, it stays
    well conditioned where poles coincide.
    """

    stable: Array
    unstable: Array
    integrators: int

    @classmethod
    def at(cls, roots: Complex, unstable: int, integrators: int, span: tuple[float, float]) -> "Poles":
        """These roots, reflected so that the `unstable` rightmost alone are unstable, with moduli inside `span`."""
        roots = np.where(roots == 0, -span[0], roots)
        roots = roots * np.clip(abs(roots), *span) / abs(roots)
        roots = roots[np.lexsort((abs(roots.imag), -np.sign(roots.real) / abs(roots)))]
        return cls(_coefficients(roots[unstable:]), _coefficients(roots[:unstable]), integrators)

    @property
    def coefficients(self) -> Array:
        return np.concatenate([self.stable, self.unstable])

    @property
    def resonances(self) -> tuple[Array, Array]:
        """The half-power width and the natural frequency of each stable factor of second order."""
        widths, squares = _pairs(self.stable).T
        return widths, np.sqrt(squares)

    def with_coefficients(self, values: Array) -> "Poles":
        return replace(self, stable=values[: len(self.stable)], unstable=values[len(self.stable) :])

    def basis(self, s: Complex) -> Complex:
        """A column for each state: (s I - A)^-1 B of the `chains`."""
        powers = [s**-power for power in range(1, self.integrators + 1)]
        return np.column_stack([*_basis(self.stable, s), *_basis(self.unstable, -s), *powers])

    def chains(self) -> list[tuple[Array, Array]]:
        """(A, B) of the stable poles, of the unstable poles and of the integrators."""
        A, B = _chain(self.unstable)
        count = self.integrators
        return [_chain(self.stable), (-A, -B), (np.eye(count, k=-1), np.eye(count, 1))]

    def systems(self, numerators: Array) -> list[Realization]:
        """The three parts of the model with these coefficients of the basis, of shape (outputs, inputs, states)."""
        outputs, inputs, _ = numerators.shape
        if outputs < inputs:
            return [part.T for part in self.systems(numerators.transpose(1, 0, 2))]
        ends = np.cumsum([0, len(self.stable), len(self.unstable), self.integrators])
        copies = np.eye(inputs)
        return [
            Realization.strictly_proper(
                np.kron(copies, A).astype(float),
                np.kron(copies, B).astype(float),
                numerators[:, :, start:end].reshape(outputs, -1),
            )
            for (A, B), (start, end) in zip(self.chains(), pairwise(ends), strict=True)
        ]

    def sensitivities(self, s: Complex) -> Complex:
        """The derivative of the denominator's logarithm by the logarithm of each coefficient, as columns."""
        columns = []
        for coefficients, x in ((self.stable, s), (self.unstable, -s)):
            for a, b in _pairs(coefficients):
                columns += [a * x / (x * x + a * x + b), b / (x * x + a * x + b)]
            if len(coefficients) % 2:
                columns.append(coefficients[-1] / (x + coefficients[-1]))
        return np.array(columns, dtype=complex).reshape(-1, len(s)).T


def _pairs(coefficients: Array) -> Array:
    return coefficients[: len(coefficients) // 2 * 2].reshape(-1, 2)


def _coefficients(roots: Complex) -> Array:
    """The factors with these roots, reflected to the left. A complex root without its conjugate becomes real."""
    paired = (roots.imag != 0) & np.isin(roots.conj(), roots)
    upper, real = roots[paired & (roots.imag > 0)], np.sort(abs(roots[~paired]))
    factors = [(max(2 * abs(root.real), 1e-6 * abs(root)), abs(root) ** 2) for root in upper]
    factors += [(first + second, first * second) for first, second in _pairs(real)]
    return np.concatenate(
        [np.ravel(sorted(factors, key=lambda factor: factor[1])), real[len(real) // 2 * 2 :]]
    )


def _basis(coefficients: Array, s: Complex) -> list[Complex]:
    columns, all_pass = [], np.ones_like(s)
    for a, b in _pairs(coefficients):
        factor = s * s + a * s + b
        columns += [all_pass * np.sqrt(2 * a * b) / factor, all_pass * np.sqrt(2 * a) * s / factor]
        all_pass = all_pass * (factor - 2 * a * s) / factor
    if len(coefficients) % 2:
        columns.append(all_pass * np.sqrt(2 * coefficients[-1]) / (s + coefficients[-1]))
    return columns


def _chain(coefficients: Array) -> tuple[Array, Array]:
    """All-pass sections in series, whose states are the columns of `_basis`. A + A' = -B B'."""
    count = len(coefficients)
    rotation, B = np.zeros((count, count)), np.zeros((count, 1))
    for index, (a, b) in enumerate(_pairs(coefficients)):
        rotation[2 * index, 2 * index + 1], B[2 * index + 1] = np.sqrt(b), np.sqrt(2 * a)
    if count % 2:
        B[-1] = np.sqrt(2 * coefficients[-1])
    return rotation - rotation.T - np.tril(B @ B.T, -1) - np.diag(B[:, 0] ** 2 / 2), B
