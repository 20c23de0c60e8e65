"""A plant's [[A, B1, B], [C1, D11, D12], [C, D21, D]] as a sum of terms, each with its delay."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from nsopt_core.arrays import ROUNDING, Array
from plants.checks import finite_number, real_array, size
from plants.errors import InputError
from plants.graphs import components
from plants.lti.sampling import zero_order_hold
from plants.models.plant import Plant

LAYOUT = (("A", "B1", "B"), ("C1", "D11", "D12"), ("C", "D21", "D"))
SAME_DELAY_RTOL = 1e-12  # delays that were added up in different orders

Delayed = ArrayLike | Mapping[float, ArrayLike]
Terms = dict[float, Array]  # by delay, the shortest first; that of 0 is always there


class Sizes(NamedTuple):
    x: int
    w: int
    z: int

    def blocks(self, system: Array) -> dict[str, Array]:
        x = self.x
        rows = system[:x], system[x : x + self.z], system[x + self.z :]
        return {
            name: block
            for names, row in zip(LAYOUT, rows, strict=True)
            for name, block in zip(
                names, (row[:, :x], row[:, x : x + self.w], row[:, x + self.w :]), strict=True
            )
        }


def system_of(plant: Plant) -> tuple[Array, Sizes]:
    system = np.block([[getattr(plant, name) for name in names] for names in LAYOUT])
    return system, Sizes(plant.states, *plant.D11.shape[::-1])


def checked_delay(what: str, delay: object) -> float:
    if (value := finite_number(what, delay)) < 0:
        raise InputError(f"{what} is {value:g}, but a delay cannot be negative.")
    return value


def checked_terms(given: Mapping[str, Delayed | None]) -> tuple[Terms, Sizes]:
    """The terms and sizes of a plant.

    Each term is checked as that matrix of a `Plant`. A plant of pure delays has an empty A, B and C.
    """
    each = {name: _by_delay(name, value) for name, value in given.items() if value is not None}
    static = "D" in each and not any(
        term.size for name in ("A", "B", "C") for term in each.get(name, {}).values()
    )
    # A scalar 0 tells no shape, so the largest term stands for its matrix.
    typical = {
        name: max(terms.values(), key=lambda term: (term.size, term.any())) for name, terms in each.items()
    }
    if static:  # checked with one state that nothing is linked to
        outputs, inputs = np.atleast_2d(typical["D"]).shape
        each = {name: terms for name, terms in each.items() if name.startswith("D")}
        typical = {name: typical[name] for name in each}
        typical |= {"A": np.zeros((1, 1)), "B": np.zeros((1, inputs)), "C": np.zeros((outputs, 1))}
    whole = Plant(**{"A": None, "B": None, "C": None} | typical)  # type: ignore[arg-type]
    system, sizes = system_of(whole)
    terms: Terms = {0.0: np.zeros_like(system)}
    for name, by_delay in each.items():
        shape = getattr(whole, name).shape
        for delay, term in by_delay.items():
            flat = term.ndim < 2 and min(shape) == 1 and term.size == max(shape)
            if term.size > 1 or term.any():
                if term.shape != shape and not flat:
                    raise InputError(
                        f"The term of {name} with the delay {delay:g} is {size(term)}, but {name} is "
                        f"{shape[0]} x {shape[1]}. All its terms need that size."
                    )
                sizes.blocks(term_at(terms, delay))[name] += term.reshape(shape)
    if static:
        terms, sizes = {delay: term[1:, 1:] for delay, term in terms.items()}, sizes._replace(x=0)
    return tidied(terms), sizes


def _by_delay(name: str, value: Delayed) -> dict[float, Array]:
    if not isinstance(value, Mapping):
        return {0.0: real_array(name, value)}
    if not value:
        raise InputError(f"{name} has no terms. Give it as {{delay: matrix}}.")
    delays = [checked_delay(f"A delay of {name}", delay) for delay in value]
    return {
        delay: real_array(f"The term of {name} with the delay {delay:g}", term)
        for delay, term in zip(delays, value.values(), strict=True)
    }


def term_at(terms: Terms, delay: float) -> Array:
    """The term to add to, which is made if it is missing."""
    known = next((each for each in terms if abs(each - delay) <= SAME_DELAY_RTOL * delay), float(delay))
    return terms.setdefault(known, np.zeros_like(terms[0.0]))


def tidied(terms: Terms) -> Terms:
    return {delay: terms[delay] for delay in sorted(terms) if not delay or terms[delay].any()}


def with_delays_as_states(terms: Terms, n: int) -> tuple[Array, Array]:
    """One matrix, in which as few delayed signals as will do follow the n states; and the delay of each."""
    factors = [(delay, *pair) for delay, term in terms.items() if delay for pair in _rank_one_parts(term)]
    at = [n] * len(factors)
    system = np.insert(np.insert(terms[0.0], at, 0.0, axis=0), at, 0.0, axis=1)
    for k, (_, column, row) in enumerate(factors, start=n):
        system[:, k] += np.insert(column, at, 0.0)
        system[k] += np.insert(row, at, 0.0)
    return system, np.array([delay for delay, _, _ in factors])


def _rank_one_parts(term: Array) -> list[tuple[Array, Array]]:
    """Columns and rows whose outer products add up to the term.

    They are the term's own, and so exact, unless fewer will do.
    """
    rows, columns = term.shape
    links = np.zeros((rows + columns,) * 2, dtype=bool)
    links[:rows, rows:] = term != 0
    count, labels = components(links)
    parts: list[tuple[Array, Array]] = []
    for label in range(count):
        i, j = np.flatnonzero(labels[:rows] == label), np.flatnonzero(labels[rows:] == label)
        if not len(i) or not len(j):
            continue
        block = term[np.ix_(i, j)]
        # In units that even out its rows and columns, so that the rank does not depend on theirs.
        heights = np.abs(block).max(axis=1, keepdims=True)
        widths = np.abs(block / heights).max(axis=0)
        U, values, Vt = np.linalg.svd(block / heights / widths, full_matrices=False)
        rank = int(np.sum(values > 4 * ROUNDING * values[0]))
        if rank < min(block.shape):
            left, right = heights * U[:, :rank] * values[:rank], Vt[:rank] * widths
        else:
            left, right = (block, np.eye(len(j))) if len(j) <= len(i) else (np.eye(len(i)), block)
        parts += zip(left.T @ np.eye(rows)[i], right @ np.eye(columns)[j], strict=True)
    return parts


def sampled(terms: Terms, n: int, period: float) -> Terms:
    """The terms under a zero-order hold. They are exact if no state acts on another after a delay."""
    A, result = terms[0.0][:n, :n], {0.0: np.zeros_like(terms[0.0])}

    def whole_samples(delay: float) -> tuple[int, float]:
        """The samples and the rest, such that delay = samples * period - rest."""
        samples = int(np.ceil(delay / period - 1e-9))
        return samples, max(samples * period - delay, 0.0)

    def integral(time: float) -> Array:
        return zero_order_hold(A, np.eye(n), time)[1]

    def add_state(rows: slice, C: Array, back: int, time: float) -> None:
        """Adds the terms of C x, at this time after the sample that many back."""
        transition, whole = zero_order_hold(A, np.eye(n), time)
        term_at(result, back * period)[rows, :n] += C @ transition
        for delay, term in terms.items():
            samples, rest = whole_samples(delay)
            newer = integral(max(time - (period - rest), 0.0))  # the input changes at period - rest
            term_at(result, (back + samples) * period)[rows, n:] += C @ (whole - newer) @ term[:n, n:]
            if samples and rest > 1e-9 * period:
                term_at(result, (back + samples - 1) * period)[rows, n:] += C @ newer @ term[:n, n:]

    add_state(slice(n), np.eye(n), 0, period)
    for delay, term in terms.items():
        samples, rest = whole_samples(delay)
        term_at(result, samples * period)[n:, n:] += term[n:, n:]
        if term[n:, :n].any():
            add_state(slice(n, None), term[n:, :n], samples, rest)
    return tidied(result)
