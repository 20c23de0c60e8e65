"""Small plants of each kind, as keyword arguments, and their dense twins."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import sparse

import ctrldesign as cd


def second_difference(n):
    return sparse.diags_array([1.0, -2.0, 1.0], offsets=[-1, 0, 1], shape=(n, n)) * (n + 1) ** 2


def rod(n=80, reaction=0.0, flow=0.0):
    drift = flow * (n + 1) / 2 * sparse.diags_array([1.0, -1.0], offsets=[-1, 1], shape=(n, n))
    B, C = np.zeros((n, 2)), np.zeros((2, n))
    B[n // 4, 0] = B[2 * n // 3, 1] = n
    C[0, n // 3] = C[1, 3 * n // 4] = 1
    return {"A": second_difference(n) + drift + reaction * sparse.eye_array(n), "B": B, "C": C, "dt": 0}


def with_pair(plant, pole, coupling=0.0):
    A = sparse.block_diag([plant["A"], [[pole.real, pole.imag], [-pole.imag, pole.real]]])
    more = np.array([[0, 0], [coupling, coupling]])
    return plant | {"A": A, "B": np.vstack([plant["B"], more]), "C": np.hstack([plant["C"], -more.T])}


def string(n=40):
    stiffness, identity, zero = second_difference(n), sparse.eye_array(n), np.zeros((n, 2))
    A = sparse.block_array([[None, identity], [stiffness, 1e-4 * stiffness - 0.01 * identity]])
    ports = rod(n)
    return {"A": A, "B": np.vstack([zero, ports["B"]]), "C": np.hstack([zero.T, ports["C"]]), "dt": 0}


def network(n=110, algebraic=30):
    """E is singular, and the algebraic states give a feedthrough."""
    rng = np.random.default_rng(0)
    A = sparse.random_array((n, n), density=4 / n, rng=rng, data_sampler=rng.standard_normal)
    E = sparse.diags_array(
        rng.permutation(np.append(rng.uniform(0.1, 10, n - algebraic), np.zeros(algebraic)))
    )
    B, C = 0.3 * rng.normal(size=(2, n, 2))
    return {"A": A - 3 * sparse.eye_array(n), "E": E, "B": B, "C": C.T, "dt": 0}


def trapezoidal(plant, step):
    identity, half = sparse.eye_array(len(plant["B"])), step / 2 * plant["A"]
    return plant | {"E": identity - half, "A": identity + half, "B": step * plant["B"], "dt": step}


def dense(plant):
    given = {key: value.toarray() if sparse.issparse(value) else value for key, value in plant.items()}
    if "E" not in given:
        return cd.Plant(**given)
    A, B, C, E = (given[key] for key in "ABCE")
    own = E.any(axis=1)
    whole, states = np.block([[A, B], [C, np.zeros((2, 2))]]), own.sum()
    kept, gone = np.flatnonzero(np.append(own, [True, True])), np.flatnonzero(~own)
    rest = np.linalg.solve(whole[np.ix_(gone, gone)], whole[np.ix_(gone, kept)])
    top, bottom = np.vsplit(whole[np.ix_(kept, kept)] - whole[np.ix_(kept, gone)] @ rest, [states])
    top = np.linalg.solve(E[own][:, own], top)
    return cd.Plant(*np.hsplit(top, [states]), *np.hsplit(bottom, [states]), dt=given["dt"])


@pytest.fixture(scope="session")
def make():
    return SimpleNamespace(
        rod=rod,
        with_pair=with_pair,
        string=string,
        network=network,
        trapezoidal=trapezoidal,
        both=lambda plant: (cd.SparsePlant(**plant), dense(plant)),
    )
