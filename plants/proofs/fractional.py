"""A matrix of formulas as a linear fractional form, D + C Delta (I - A Delta)^-1 B, with Delta diagonal.

Each entry of Delta is how far one *variable* is from its nominal value, in units of its spread. A variable is a
parameter, or a part of the formula that is not rational, such as sqrt(k), which is then taken to vary on its own.
"""

import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from functools import partial, reduce
from itertools import product
from operator import matmul
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.linalg import block_diag

from nsopt_core.arrays import Array
from plants.expressions.evaluation import Program
from plants.expressions.tree import (
    FUNCTIONS,
    ZERO,
    Call,
    Interpolation,
    Name,
    Node,
    Number,
    Power,
    Product,
    Sum,
    walk,
)
from plants.lti.system import Realization, parallel

Interval: TypeAlias = tuple[float, float]
Cell: TypeAlias = Mapping[str, Interval]  # the range of each parameter
Order: TypeAlias = Callable[[Sequence[Node]], list[Node]]  # puts the factors of a product in their order

MOST_REPEATS = 400  # entries of Delta before any are shared
RANK_RTOL = 1e-11
CHECK_RTOL = 1e-10  # of an entry's size: how near the reduced form must be to the whole one


class NotProvable(Exception):
    """The loop has no linear fractional form that a proof can use. The argument is the sentence that says why."""


class Variable(NamedTuple):
    node: Node
    nominal: float
    spread: float


class FractionalForm(NamedTuple):
    """The matrices of the form, and the variable of each entry of Delta."""

    system: Realization
    variables: tuple[Variable, ...]

    def at(self, deviations: Array) -> Array:
        """The matrix, for these entries of Delta."""
        A, B, C, D = self.system
        return np.asarray(D + (C * deviations) @ np.linalg.solve(np.eye(len(A)) - A * deviations, B))


def fractional_form(
    rows: Sequence[Sequence[Node]], nominal: Mapping[str, float], box: Cell
) -> FractionalForm:
    """The form about the nominal parameters, with each variable repeated as seldom as its terms allow."""
    uses = Counter(name for row in rows for entry in row for name in entry.names)

    def order(factor: Node) -> tuple[int, list[str]]:
        return max(map(uses.__getitem__, factor.names), default=0), sorted(factor.names)

    # The entries of a row can share the factors that stand first in them, and those of a column the last.
    forms = (
        _ordered_form(rows, partial(sorted, key=order, reverse=each), nominal, box) for each in (True, False)
    )
    return min(forms, key=lambda form: len(form.variables))


def _ordered_form(
    rows: Sequence[Sequence[Node]], ordered: Order, nominal: Mapping[str, float], box: Cell
) -> FractionalForm:
    forms: dict[Node, FractionalForm] = {}
    for node in walk(*(entry for row in rows for entry in row)):
        forms[node] = _scalar_form(node, forms, ordered, nominal, box)
    places = np.array(
        [[i, j] for i, row in enumerate(rows) for j, entry in enumerate(row) if entry != ZERO], int
    )
    entries = [forms[rows[i][j]] for i, j in places]
    _check_size(sum(len(each.variables) for each in entries))
    A, B, C, D = (block_diag(*matrices) for matrices in zip(*(each.system for each in entries), strict=True))
    into, out_of = np.eye(len(rows))[places[:, 0]], np.eye(len(rows[0]))[places[:, 1]]
    system = Realization(A, B @ out_of, into.T @ C, into.T @ D @ out_of)
    whole = FractionalForm(system, tuple(variable for each in entries for variable in each.variables))
    return _shared(whole) if whole.variables else whole


def enclosure(node: Node, cell: Cell) -> Interval:
    """An interval that holds every value of a static formula in the cell. It is infinite where there is none."""
    ends: dict[Node, Interval] = {}
    for each in walk(node):
        with np.errstate(all="ignore"):
            low, high = _enclosed(each, [ends[child] for child in each.children], cell)
        ends[each] = (low, high) if low <= high else (-math.inf, math.inf)
    return ends[node]


def _enclosed(node: Node, parts: list[Interval], cell: Cell) -> Interval:
    match node:
        case Number(value):
            return value, value
        case Name(name):
            return cell[name]
        case Sum():
            return sum(low for low, _ in parts), sum(high for _, high in parts)
        case Product():
            values = np.prod(list(product(*parts)), axis=1)
        case Power(_, exponent):
            low, high = parts[0]
            values = np.power([low, high, *([0.0, -0.0] if low <= 0 <= high else [])], exponent)
        case Call(function) if function in ("sin", "cos", "tan"):
            # They are monotonic between the multiples of pi / 2, at which tan has its poles.
            low, high = parts[0]
            turns = np.pi / 2 * (np.ceil(low / (np.pi / 2)) + np.arange(4))
            values = FUNCTIONS[function]([low, high, *turns[turns < high]])
            values = np.append(values, -values.max() if np.abs(values).max() > 1e15 else [])
        case Call(function):
            values = FUNCTIONS[function](parts[0])
        case _:
            values = np.array(parts[1:] if isinstance(node, Interpolation) else [-math.inf, math.inf])
    return float(values.min()), float(values.max())


def _scalar_form(
    node: Node, forms: Mapping[Node, FractionalForm], ordered: Order, nominal: Mapping[str, float], box: Cell
) -> FractionalForm:
    match node:
        case Number(value):
            return FractionalForm(Realization.static(np.full((1, 1), value)), ())
        case Sum(terms):
            parts = [forms[term] for term in terms]
            system = parallel(part.system for part in parts)
        case Product(factors):
            parts = [forms[factor] for factor in ordered(factors)]
            system = reduce(matmul, (part.system for part in parts))
        case Power(base, exponent) if exponent % 1 == 0:
            parts, (A, B, C, D) = [forms[base]] * abs(int(exponent)), forms[base].system
            if exponent < 0 and not D.item():
                raise NotProvable("The plant's formula divides by zero at the nominal parameters.")
            factor = Realization(A - B @ C / D, B / D, -C / D, 1 / D) if exponent < 0 else forms[base].system
            _check_size(len(parts) * len(A))
            system = reduce(matmul, [factor] * len(parts))
        case _:
            value, (low, high) = float(Program([node])(nominal)[0]), enclosure(node, box)
            if not math.isfinite(high - low):
                raise NotProvable("A part of the plant's formula cannot be bounded over the box.")
            spread, one = (high - low) / 2 or abs(value) or 1.0, np.ones((1, 1))
            return FractionalForm(
                Realization(0 * one, one, spread * one, value * one), (Variable(node, value, spread),)
            )
    _check_size(system.states)
    return FractionalForm(system, tuple(variable for part in parts for variable in part.variables))


def _check_size(repeats: int) -> None:
    if repeats > MOST_REPEATS:
        raise NotProvable(
            f"The parameters enter the plant's equations over {MOST_REPEATS} times, too often to prove."
        )


def _shared(form: FractionalForm) -> FractionalForm:
    """The form without the repeats that cannot be reached or seen (D'Andrea and Khatri, 1997), if that is exact."""
    distinct = list(dict.fromkeys(form.variables))
    draws = np.random.default_rng(0).uniform(-0.3, 0.3, (3, len(distinct)))
    trials = [dict(zip(distinct, draw, strict=True)) for draw in draws]

    def values(each: FractionalForm) -> Array:
        return np.array(
            [each.at(np.array([trial[variable] for variable in each.variables])) for trial in trials]
        )

    # The entries have different units, so the ranks are decided with each row and column at the size 1.
    expected = values(form)
    sizes = np.abs(expected - form.system.D).max(axis=0)
    rows = np.where(sizes.any(axis=1), sizes.max(axis=1), 1.0)[:, None]
    columns = np.where(sizes.any(axis=0), (sizes / rows).max(axis=0), 1.0)
    A, B, C, D = form.system
    B, C = B / columns, C / rows
    units = np.sqrt(_first_reached(A, B) / _first_reached(A.T, C.T))
    reduced = form._replace(
        system=Realization(A * units / units[:, None], B / units[:, None], C * units, 0 * D)
    )
    for _ in range(2):
        reduced = _reachable(reduced)
        reduced = reduced._replace(system=reduced.system.T)
    A, B, C, _ = reduced.system
    C = (
        C * sizes.any(axis=1)[:, None]
    )  # the zeros stay exact, since an integrator's cancellation rests on them
    reduced = reduced._replace(system=Realization(A, B * columns * sizes.any(axis=0), C * rows, D))
    allowed = CHECK_RTOL * np.where(sizes > 0, np.abs(expected), 1e-3 * rows * columns)
    return reduced if (np.abs(values(reduced) - expected) <= allowed).all() else form


def _first_reached(A: Array, B: Array) -> Array:
    """How much the inputs move each repeat by the shortest way. Balancing would not do, since A is often nilpotent."""
    sizes = np.abs(B).sum(axis=1)
    for _ in A:
        sizes = np.where(sizes > 0, sizes, np.abs(A) @ sizes)
    return np.where(sizes > 0, sizes, 1.0)


def _reachable(form: FractionalForm) -> FractionalForm:
    """The form on the subspace of each variable's repeats that the inputs reach."""
    A, B, C, D = form.system
    variables, identity = list(dict.fromkeys(form.variables)), np.eye(len(A))
    own = [identity[:, [each == variable for each in form.variables]] for variable in variables]
    bases, scale = (
        [np.zeros((len(A), 0))] * len(own),
        max(np.abs(A).max(initial=0.0), np.abs(B).max(initial=0.0)),
    )
    while True:
        before = np.hstack([np.zeros((len(A), 0)), *bases])
        reached = np.hstack([B, A @ before])
        decomposed = (np.linalg.svd(places.T @ reached, full_matrices=False)[:2] for places in own)
        bases = [
            places @ U[:, values > RANK_RTOL * scale]
            for places, (U, values) in zip(own, decomposed, strict=True)
        ]
        if sum(basis.shape[1] for basis in bases) <= before.shape[1]:
            break
    V = np.hstack([np.zeros((len(A), 0)), *bases])
    repeated = tuple(variable for variable, basis in zip(variables, bases, strict=True) for _ in basis.T)
    return FractionalForm(Realization(V.T @ A @ V, V.T @ B, C @ V, D), repeated)
