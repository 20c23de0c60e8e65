"""A state-space realisation of a formula that follows its factors, and whose entries are formulas again.

It is built from each output backwards. An *injection* says how a signal enters what has been built so far: how much of
it is added to the derivative of each state, and how much to the output. Each kind of factor turns one injection into
the next:

- a gain scales it;
- 1 / d(s) adds the states of an observer form, the first of which drives the old injection;
- s replaces the injection (b, 0) by (A b, C b), since s C (s I - A)^-1 b = C (s I - A)^-1 A b + C b.

Integrators are placed first, and so nearest to the output, and gains last. An integrator's state is therefore its
share of the output, which stays as it is when a gain changes. Terms that divide by the same factor share its states.
"""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

from plants.checks import within_limit
from plants.expressions.factors import INTEGRATORS, Factored, Polynomial, factored
from plants.expressions.tree import (
    MINUS_ONE,
    ONE,
    ZERO,
    Name,
    Node,
    add,
    error_at,
    multiply,
    power,
    substitute,
)

MAX_STATES, MAX_DELAYS = 200, 50
OUTPUT = -1  # in an injection, the key of the output; those of the states count from 0

Matrix: TypeAlias = tuple[tuple[Node, ...], ...]
Injection: TypeAlias = dict[int, Node]
Injections: TypeAlias = dict[tuple[str | None, Node], Injection]  # by signal and delay


@dataclass(frozen=True)
class SymbolicRealization:
    """[[A, B], [C, D]] as static formulas of the parameters.

    Attributes
    ----------
    terms : dict
        The matrix is the sum of these terms, each delayed by its key. That of `ZERO` is always there.
    states : int
    integrators : tuple of int
        The states that are integrators.
    divisors : tuple of Power
        The reciprocals of the denominators' leading coefficients, which the formula itself does not show.
    """

    terms: Mapping[Node, Matrix]
    states: int
    integrators: tuple[int, ...]
    divisors: tuple[Node, ...]

    @property
    def system(self) -> Matrix:
        """The term without a delay, which is all of a rational formula."""
        return self.terms[ZERO]

    @cached_property
    def gain(self) -> Matrix:
        """The same as [[D, C], [B, A]], which is how a controller is laid out."""
        n = self.states
        return tuple((*row[n:], *row[:n]) for row in (*self.system[n:], *self.system[:n]))

    def substituted(self, values: Mapping[str, float]) -> "SymbolicRealization":
        """A rational formula's realisation, with these numbers in the place of their names."""
        system = tuple(tuple(substitute(entry, values) for entry in row) for row in self.system)
        return replace(
            self, terms={ZERO: system}, divisors=tuple(substitute(each, values) for each in self.divisors)
        )

    def transposed(self) -> "SymbolicRealization":
        return replace(self, terms={delay: _transposed(term) for delay, term in self.terms.items()})


def realize(rows: Matrix, signals: Sequence[str] = ()) -> SymbolicRealization:
    """The realisation of a matrix of transfer functions, or of a column of formulas that are linear in `signals`.

    Each output gets states of its own, unless it takes fewer to give each input its own.
    """
    entries = transfer_matrix(rows, signals)
    by_rows = _by_rows([row[0] for row in rows], signals) if signals else _of_entries(entries)
    if len(rows) == 1:
        return by_rows
    by_columns = _of_entries(_transposed(entries))
    if by_rows.integrators and len(by_rows.integrators) <= len(by_columns.integrators):
        return by_rows
    return by_columns.transposed() if by_columns.states < by_rows.states else by_rows


def transfer_matrix(rows: Matrix, signals: Sequence[str]) -> Matrix:
    """The transfer function from each of the signals, if there are any, to each formula of a column."""
    if not signals:
        return rows
    units = [{name: float(name == signal) for name in signals} for signal in signals]
    return tuple(tuple(substitute(row[0], unit) for unit in units) for row in rows)


def _transposed(matrix: Matrix) -> Matrix:
    return tuple(zip(*matrix, strict=True))


def _of_entries(entries: Matrix) -> SymbolicRealization:
    signals = [str(j) for j in range(len(entries[0]))]  # no parameter can have such a name
    return _by_rows([add(*map(multiply, row, map(Name, signals))) for row in entries], signals)


def _by_rows(outputs: Sequence[Node], signals: Sequence[str]) -> SymbolicRealization:
    rows = [_Row(output, frozenset(signals)) for output in outputs]
    n = sum(len(row.columns) for row in rows)
    within_limit("The formula has {} states", n, MAX_STATES, "Give such a system as its matrices.")
    entries: dict[Node, dict[tuple[int, int], Node]] = {ZERO: {}}
    first, integrators = 0, []
    for i, row in enumerate(rows):
        columns: list[tuple[Node, int, Injection]] = [
            (ZERO, first + k, column) for k, column in enumerate(row.columns)
        ]
        columns += [
            (delay, n + signals.index(name), each) for (name, delay), each in row.inputs.items() if name
        ]
        for delay, j, column in columns:
            for k, entry in column.items():
                entries.setdefault(delay, {})[n + i if k == OUTPUT else first + k, j] = entry
        integrators += [first + k for k in row.integrators]
        first += len(row.columns)
    terms = {
        delay: tuple(
            tuple(term.get((i, j), ZERO) for j in range(n + len(signals))) for i in range(n + len(rows))
        )
        for delay, term in entries.items()
    }
    return SymbolicRealization(
        terms, n, tuple(integrators), tuple(each for row in rows for each in row.divisors)
    )


class _Row:
    """The states of one output. `columns` has those of [A; C], and `inputs` those of [B; D]."""

    def __init__(self, output: Node, signals: frozenset[str]) -> None:
        self.columns: list[Injection] = []
        self.integrators: list[int] = []
        self.divisors: list[Node] = []
        self._integrator = INTEGRATORS["z" if "z" in output.names else "s"]
        self._sections: dict[tuple[Polynomial, frozenset[tuple[int, Node]]], Injection] = {}
        whole = factored(output, signals)
        check_proper(whole)
        self._uses = Counter(_denominators(whole))
        self.inputs = self._product(whole, {OUTPUT: ONE})

    def _product(self, whole: Factored, injection: Injection) -> Injections:
        whole = self._with_integrators_outside(whole)
        gain, pending = whole.gain, [Factored(numerators=(each,)) for each in whole.numerators]
        pending += [Factored(denominators=(each,)) for each in whole.denominators]
        pending += [Factored(sums=(each,)) for each in whole.sums]
        current = {(whole.signal, whole.delay): injection}
        while pending:
            room = min(map(self._relative_degree, current.values()), default=0)
            factor = min(pending, key=lambda each: self._turn(each, room))
            pending.remove(factor)
            current = _merged(
                ((signal or own_signal, add(delay, own_delay)), result)
                for (signal, delay), each in current.items()
                for (own_signal, own_delay), result in self._factor(factor, each).items()
            )
            for denominator in factor.denominators:
                self.divisors.append(scale := power(denominator.coefficients[-1], -1, denominator.place))
                gain = multiply(gain, scale)
        return {key: _combination([(gain, each)]) for key, each in current.items()}

    def _turn(self, factor: Factored, room: int) -> tuple[int, ...]:
        """Orders the factors: of those that keep the product proper, the least goes next."""
        return (
            factor.growth > room,
            factor.has_signal or factor.has_delay,  # what followed would be built once for each
            factor.poles_at(self._integrator) <= 0,
            -factor.growth if factor.numerators else 0,  # a numerator joins the denominator before it
            -sum(self._uses[each] for each in factor.denominators),
        )

    def _with_integrators_outside(self, whole: Factored) -> Factored:
        """Takes the integrators out of each sum that cannot be placed first, and would put them behind a filter."""
        if len(whole.sums) + len(whole.denominators) + len(whole.numerators) < 2:
            return whole
        result = replace(whole, sums=())
        for terms in whole.sums:
            factor = Factored(sums=(terms,))
            if factor.growth > 0 or factor.has_signal or self._integrator in whole.numerators:
                common = (self._integrator,) * factor.poles_at(self._integrator)
                raised = tuple(term * Factored(numerators=common) for term in terms)
                factor = Factored(denominators=common, sums=(raised,))
            result *= factor
        return result

    def _factor(self, factor: Factored, injection: Injection) -> Injections:
        if factor.sums:
            return _merged(item for term in factor.sums[0] for item in self._product(term, injection).items())
        if factor.denominators:
            return {(None, ZERO): self._divided(injection, factor.denominators[0])}
        powers = [injection]
        for _ in range(factor.growth):
            powers.append(self._differentiated(powers[-1]))
        return {(None, ZERO): _combination(list(zip(factor.numerators[0].coefficients, powers, strict=True)))}

    def _divided(self, injection: Injection, denominator: Polynomial) -> Injection:
        """The injection behind the monic denominator's observer form, whose states are added unless they exist."""
        key = denominator, frozenset(injection.items())
        if key not in self._sections:
            first, (leading, *lower) = len(self.columns), denominator.coefficients[::-1]
            feedback = {
                first + k: multiply(MINUS_ONE, each, power(leading, -1)) for k, each in enumerate(lower)
            }
            self.columns.append(_combination([(ONE, injection), (ONE, feedback)]))
            self.columns += [{first + k: ONE} for k in range(denominator.degree - 1)]
            self._sections[key] = {len(self.columns) - 1: ONE}
            if denominator == self._integrator:
                self.integrators.append(first)
        return self._sections[key]

    def _differentiated(self, injection: Injection) -> Injection:
        return _combination([(entry, self.columns[k]) for k, entry in injection.items()])

    def _relative_degree(self, injection: Injection) -> int:
        """How often it can be differentiated before it reaches the output."""
        reached, degree = set(injection), 0
        while OUTPUT not in reached and degree <= len(self.columns):
            reached, degree = {i for k in reached for i in self.columns[k]}, degree + 1
        return degree


def _combination(parts: Sequence[tuple[Node, Injection]]) -> Injection:
    keys = dict.fromkeys(k for _, injection in parts for k in injection)
    entries = {k: add(*(multiply(share, each[k]) for share, each in parts if k in each)) for k in keys}
    return {k: entry for k, entry in entries.items() if entry != ZERO}


def _merged(items: Iterator[tuple[tuple[str | None, Node], Injection]]) -> Injections:
    merged: Injections = {}
    for key, injection in items:
        merged[key] = _combination([(ONE, merged[key]), (ONE, injection)]) if key in merged else injection
    within_limit(
        "The formula has {} delays or more", len({key[1] for key in merged}), MAX_DELAYS, "Use fewer."
    )
    return merged


def _denominators(whole: Factored) -> Iterator[Polynomial]:
    yield from dict.fromkeys(whole.denominators)
    for terms in whole.sums:
        for term in terms:
            yield from _denominators(term)


def check_proper(whole: Factored) -> None:
    if (growth := whole.growth) <= 0:
        return
    while not whole.numerators:
        whole = max((term for terms in whole.sums for term in terms), key=lambda term: term.growth)
    raise error_at(
        whole.numerators[-1].place,
        f"The formula is improper: the degree of its numerator is {growth} above that of its denominator, so "
        "its gain grows without bound. Divide this factor by a filter, as in kd*s / (tf*s + 1).",
    )
