"""A formula as a product of its factors, each a polynomial in s or z whose coefficients are static formulas."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import reduce
from itertools import combinations, zip_longest

from plants.expressions.tree import (
    MINUS_ONE,
    ONE,
    ZERO,
    Delay,
    Name,
    Node,
    Number,
    Place,
    Power,
    Product,
    Sum,
    add,
    error_at,
    multiply,
    power,
    walk,
)


@dataclass(frozen=True)
class Polynomial:
    """Its coefficients, from the constant term upward."""

    coefficients: tuple[Node, ...]
    place: Place | None = field(default=None, compare=False)

    @property
    def degree(self) -> int:
        return len(self.coefficients) - 1


VARIABLE = Polynomial((ZERO, ONE))
INTEGRATORS = {"s": VARIABLE, "z": Polynomial((MINUS_ONE, ONE))}


@dataclass(frozen=True)
class Factored:
    """gain * numerators * sums / denominators * exp(-delay s) * signal.

    The `sums` are those that are no polynomials, such as 1 + wi/s or r - y, each as its terms.
    """

    gain: Node = ONE
    numerators: tuple[Polynomial, ...] = ()
    denominators: tuple[Polynomial, ...] = ()
    sums: tuple[tuple["Factored", ...], ...] = ()
    delay: Node = ZERO
    signal: str | None = None
    place: Place | None = field(default=None, compare=False)

    def __mul__(self, other: "Factored") -> "Factored":
        """A factor that stands above and below the line is cancelled."""
        above = Counter(self.numerators + other.numerators)
        below = Counter(self.denominators + other.denominators)
        return Factored(
            multiply(self.gain, other.gain),
            tuple((above - below).elements()),
            tuple((below - above).elements()),
            self.sums + other.sums,
            add(self.delay, other.delay),
            self.signal or other.signal,
            self.place or other.place,
        )

    @property
    def growth(self) -> int:
        """The power of s or z with which it grows at high frequencies. It is proper if that is at most 0."""
        polynomials = sum(each.degree for each in self.numerators) - sum(
            each.degree for each in self.denominators
        )
        return polynomials + sum(max(term.growth for term in terms) for terms in self.sums)

    @property
    def has_signal(self) -> bool:
        return self.signal is not None or any(term.has_signal for terms in self.sums for term in terms)

    @property
    def has_delay(self) -> bool:
        return self.delay != ZERO or any(term.has_delay for terms in self.sums for term in terms)

    def poles_at(self, factor: Polynomial) -> int:
        """How often it divides by this factor, less how often it multiplies by it."""
        own = self.denominators.count(factor) - self.numerators.count(factor)
        return own + sum(max(term.poles_at(factor) for term in terms) for terms in self.sums)


def factored(node: Node, signals: frozenset[str] = frozenset()) -> Factored:
    """The formula's factors. It must be linear in the `signals`; see `checks.check_linear`."""
    if node.is_static and signals.isdisjoint(node.names):
        return Factored(node, place=node.place)
    match node:
        case Name(name) if name in signals:
            return Factored(signal=name, place=node.place)
        case Name():
            return Factored(numerators=(replace(VARIABLE, place=node.place),), place=node.place)
        case Delay(time):
            return Factored(delay=time, place=node.place)
        case Product(factors):
            return replace(_product(factored(factor, signals) for factor in factors), place=node.place)
        case Power(base, exponent):
            inner = factored(base, signals)
            return _product([inner if exponent > 0 else _inverse(inner, node.place)] * int(abs(exponent)))
    assert isinstance(node, Sum)
    terms = [factored(term, signals) for term in node.terms]
    whole = _sum(terms, node.place)
    is_in_shifts = all(set(each.denominators) <= {VARIABLE} and not each.sums for each in terms)
    if "z" in node.names and is_in_shifts and not whole.has_signal:
        return as_fraction(whole)  # a polynomial in 1/z, whose shifts cancel those of its denominator
    return whole


def cancelled_factors(root: Node) -> list[Polynomial]:
    """The factors that a product has both above and below its line, and which `factored` therefore leaves out."""
    found: list[Polynomial] = []
    for node in walk(root):
        parts = [factored(child) for child in node.children] if isinstance(node, Product) else []
        above = Counter(each for part in parts for each in part.numerators)
        found += (above & Counter(each for part in parts for each in part.denominators)).elements()
    return found


def _product(factors: Iterable[Factored]) -> Factored:
    return reduce(Factored.__mul__, factors)


def _sum(terms: list[Factored], place: Place | None) -> Factored:
    if terms[0].delay != ZERO and len({term.delay for term in terms}) == 1:
        return Factored(delay=terms[0].delay) * _sum([replace(term, delay=ZERO) for term in terms], place)
    if any(term.denominators or term.sums or term.signal or term.delay != ZERO for term in terms):
        return Factored(sums=(tuple(terms),), place=place)
    columns = zip_longest(*map(multiplied_out, terms), fillvalue=ZERO)
    leading = max(terms, key=lambda term: term.growth)  # which an error on the polynomial is about
    return _polynomial([add(*column) for column in columns], leading.place or place)


def multiplied_out(term: Factored) -> list[Node]:
    """The coefficients of its gain times its numerators, from the constant term upward."""
    result = [term.gain]
    for factor in term.numerators:
        products: list[list[Node]] = [[] for _ in range(len(result) + factor.degree)]
        for i, first in enumerate(result):
            for j, second in enumerate(factor.coefficients):
                products[i + j].append(multiply(first, second))
        result = [add(*each) for each in products]
    return result


def _polynomial(coefficients: list[Node], place: Place | None) -> Factored:
    """With its powers of the variable, and a leading number, set apart: equal poles then have equal factors."""
    present = [k for k, coefficient in enumerate(coefficients) if coefficient != ZERO]
    if not present:
        return Factored(ZERO, place=place)
    powers, kept = (replace(VARIABLE, place=place),) * present[0], coefficients[present[0] : present[-1] + 1]
    if len(kept) == 1:
        return Factored(kept[0], powers, place=place)
    gain = kept[-1] if isinstance(kept[-1], Number) else ONE
    scaled = (ONE if each == gain else multiply(power(gain, -1), each) for each in kept)
    return Factored(gain, (*powers, Polynomial(tuple(scaled), place)), place=place)


def _inverse(whole: Factored, place: Place | None) -> Factored:
    if whole.has_delay:
        raise error_at(
            place, "A delay cannot stand below the line. For a delay within the dynamics, use a DelayPlant."
        )
    fraction = as_fraction(whole)
    if fraction.gain == ZERO:
        raise error_at(place, "The formula divides by zero.")
    return Factored(power(fraction.gain, -1, place), fraction.denominators, fraction.numerators, place=place)


def as_fraction(whole: Factored) -> Factored:
    """With each of its sums brought over the least common denominator, which leaves only those with delays."""
    result = replace(whole, sums=())
    for terms in whole.sums:
        fractions = [as_fraction(term) for term in terms]
        common = tuple(reduce(Counter.__or__, (Counter(each.denominators) for each in fractions)).elements())
        result *= _sum([each * Factored(numerators=common) for each in fractions], whole.place)
        result *= Factored(denominators=common)
    return result


def corner_frequencies(roots: Iterable[Node]) -> frozenset[str]:
    """The names w for which two terms of a sum have the ratio (s / w)^n, as in 1 + s/w and s^2 + w^2."""
    found = set()
    for node in walk(*roots):
        terms = [powers for term in node.children if (powers := _powers(term)) is not None]
        for first, second in combinations(terms if isinstance(node, Sum) else [], 2):
            ratio = {
                name: first[name] - second[name] for name in {*first, *second} if first[name] != second[name]
            }
            if len(ratio) == 2 and "s" in ratio and not sum(ratio.values()):
                found |= ratio.keys() - {"s"}
    return frozenset(found)


def _powers(term: Node) -> Counter[str] | None:
    """The power of each name in a term that has no other factor than its sign."""
    powers: Counter[str] = Counter()
    for factor in term.factors if isinstance(term, Product) else [term]:
        match factor:
            case Name(name):
                powers[name] += 1
            case Power(Name(name), exponent) if exponent % 1 == 0:
                powers[name] += int(exponent)
            case _ if factor not in (ONE, MINUS_ONE):
                return None
    return powers
