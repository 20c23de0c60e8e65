"""The spectral radius of A + B K C from its characteristic polynomial, which is computed without rounding."""

from fractions import Fraction
from typing import Any

import mpmath
import numpy as np

DIGITS = 120


def spectral_radius(plant: dict[str, Any], gain: np.ndarray) -> float:
    """To 12 digits."""
    rational = np.frompyfunc(Fraction, 1, 1)
    A, B, C, K = (rational(np.array(each, dtype=float)) for each in (*map(plant.get, "ABC"), gain))
    closed = A + B @ K @ C
    scale = max(entry.denominator for entry in closed.flat)
    integers = np.frompyfunc(int, 1, 1)(closed * scale)
    identity = np.eye(len(A), dtype=int).astype(object)
    coefficients, adjugate = [1], identity
    for k in range(1, len(A) + 1):  # Faddeev and LeVerrier
        product = integers @ adjugate
        coefficients.append(-product.trace() // k)
        adjugate = product + coefficients[-1] * identity
    with mpmath.workdps(DIGITS):
        low, high = mpmath.mpf(1e-30), mpmath.mpf(1e30)
        while high > low * (1 + 1e-12):
            radius = mpmath.sqrt(low * high)
            scaled = [each / (radius * scale) ** k for k, each in enumerate(coefficients)]
            low, high = (low, radius) if _roots_inside(scaled) else (radius, high)
        return float(high)


def _roots_inside(coefficients: list[Any]) -> bool:
    """The unit circle, by the test of Schur and Cohn."""
    while len(coefficients) > 1:
        reflection = coefficients[-1] / coefficients[0]
        if abs(reflection) >= 1:
            return False
        coefficients = [
            a - reflection * b for a, b in zip(coefficients[:-1], coefficients[:0:-1], strict=True)
        ]
    return True
