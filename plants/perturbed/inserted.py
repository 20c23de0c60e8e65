"""A dense plant with one perturbation put into it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from plants.errors import InputError
from plants.loops.weights import Weight, diagonal
from plants.models.plant import Plant
from plants.perturbed.description import Perturbation


def with_perturbation(plant: Plant, perturbations: Sequence[Perturbation], delta: Weight) -> Plant:
    """`delta` has the blocks of all the perturbations on its diagonal. A scalar stands for each diagonal entry."""
    sizes = np.array([np.sum([block[:2] for block in each.blocks], axis=0) for each in perturbations])
    rows, columns = sizes.sum(axis=0)
    delta = delta.repeated(rows) if delta.shape == (1, 1) and rows == columns else delta
    if delta.shape != (rows, columns):
        raise InputError(
            f"The perturbation is {delta.shape[0]} x {delta.shape[1]}, but Delta is {rows} x {columns}."
        )
    P, (z, w) = plant, plant.D11.shape
    D = np.block([[P.D11, P.D12], [P.D21, P.D]])
    system = Weight(P.A, np.hstack([P.B1, P.B]), np.vstack([P.C1, P.C]), D[None], P.dt)
    if perturbations[0].place == "block":
        return _as_plant(_closed(system, delta), plant)
    u, y = np.eye(w + P.inputs)[w:], np.eye(z + P.outputs)[z:]
    before, after, beside = Weight.constant(np.eye(w + P.inputs)), Weight.constant(np.eye(z + P.outputs)), []
    for (place, weight, _), size, end in zip(perturbations, sizes, sizes.cumsum(axis=0), strict=True):
        own_rows, own_columns = (np.eye(delta.shape[k])[end[k] - size[k] : end[k]] for k in (0, 1))
        driven, read = u if place == "input" else y, y if place == "output" else u
        term = Weight.constant(driven.T) @ weight @ Weight.constant(own_rows) @ delta
        term = term @ Weight.constant(own_columns.T @ read)
        if place == "input":
            before = _sum([before, term])
        elif place == "output":
            after = _sum([after, term])
        else:
            beside.append(term)
    return _as_plant(_sum([after @ system @ before, *beside]), plant)


def _sum(terms: list[Weight]) -> Weight:
    (rows, columns), count = terms[0].shape, len(terms)
    adding, copying = np.tile(np.eye(rows), count), np.tile(np.eye(columns), (count, 1))
    return Weight.constant(adding) @ diagonal(terms) @ Weight.constant(copying)


def _closed(system: Weight, delta: Weight) -> Weight:
    """The system with its first outputs fed back to its first inputs through `delta`."""
    rows, columns = delta.shape
    loop = system @ diagonal([delta, Weight.constant(np.eye(system.shape[1] - rows))])
    n, matrix = len(loop.A), np.block([[loop.A, loop.B], [loop.C, loop.P[0]]])
    inner = np.arange(n, n + columns)
    into, out_of = np.delete(matrix[:, inner], inner, axis=0), np.delete(matrix[inner], inner, axis=1)
    try:
        closed = into @ np.linalg.solve(np.eye(columns) - matrix[np.ix_(inner, inner)], out_of)
    except np.linalg.LinAlgError:
        raise InputError(
            "With this perturbation the plant is not well posed: I - D11 Delta is singular."
        ) from None
    closed += np.delete(np.delete(matrix, inner, axis=0), inner, axis=1)
    return Weight(closed[:n, :n], closed[:n, n:], closed[n:, :n], closed[None, n:, n:], loop.dt)


def _as_plant(system: Weight, like: Plant) -> Plant:
    if system.degree:
        raise InputError(
            "With this perturbation the plant is improper, since a weight grows faster than it rolls off."
        )
    (B1, B), (C1, C) = np.hsplit(system.B, [-like.inputs]), np.vsplit(system.C, [-like.outputs])
    (D11, D12), (D21, D) = (
        np.hsplit(rows, [-like.inputs]) for rows in np.vsplit(system.P[0], [-like.outputs])
    )
    return replace(like, A=system.A, B=B, C=C, D=D, B1=B1, C1=C1, D11=D11, D12=D12, D21=D21)
