import numpy as np
import pytest

import ctrldesign as cd


def fraction(numerator, denominator):
    """A strictly proper transfer function as a plant, without python-control's cost."""
    n = len(denominator) - 1
    A = np.eye(n, k=-1)
    A[0] = -np.divide(denominator[1:], denominator[0])
    return cd.Plant(A, np.eye(n)[0], np.pad(numerator, (n - len(numerator), 0)) / denominator[0], dt=0)


@pytest.fixture(name="fraction")
def fraction_fixture():
    return fraction


@pytest.fixture
def island():
    """By Routh's test it is unstable just where (q1 - 0.5)^2 + (q2 - 0.5)^2 <= 0.01^2."""

    def cubic(q1, q2):
        a = 1 + q1 + q2
        return fraction([1], [1, a, a, 0.5001 + 3 * (q1 + q2) + 2 * q1 * q2])

    return cd.Uncertain(cubic, q1=(0, 0.3, 1), q2=(0, 0.4, 1))
