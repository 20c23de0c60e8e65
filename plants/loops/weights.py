"""Weights: rational matrices that may be improper, and may have poles on the stability boundary."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag, matrix_balance, svdvals

from nsopt_core.arrays import ROUNDING, Array
from plants.checks import SampleTime, compatible_times, describe_time, real_array
from plants.controllers.formula.definition import Definition
from plants.controllers.formula.structure import Formula
from plants.controllers.settings import OperatingPoint
from plants.errors import InputError
from plants.loops.limits import check_channel_size
from plants.lti.foreign import System, is_system, time_base
from plants.lti.interpolated import InterpolatedResponse
from plants.lti.modes import nearest_on_boundary, split
from plants.lti.realization import realize
from plants.lti.stacks import block_diagonal
from plants.lti.system import Realization
from plants.lti.transfer import rational_response
from plants.measures.resolvent import Complex
from plants.measures.stability import boundary, stability_indices
from plants.models.model import Model

WeightLike: TypeAlias = "ArrayLike | System | Formula | Model | Weight"

CANCELLED_RTOL = 1e-13  # a coefficient or a mode this small beside its terms is their rounding


@dataclass(frozen=True, eq=False)
class Weight:
    """C (s I - A)^-1 B + P[0] + P[1] s + P[2] s^2 + ..., or the same in z. A constant has no time base.

    If it varies with the operating point, `schedule` says how, and the matrices are those at one point.
    """

    A: Array
    B: Array
    C: Array
    P: Array
    dt: SampleTime = None
    schedule: "Schedule | None" = None

    def __post_init__(self) -> None:
        check_channel_size(*self.shape, len(self.A), self.degree)

    @classmethod
    def constant(cls, gain: Array) -> "Weight":
        rows, columns = gain.shape
        return cls(np.zeros((0, 0)), np.zeros((0, columns)), np.zeros((rows, 0)), gain[None])

    @classmethod
    def fraction(cls, numerator: ArrayLike, denominator: ArrayLike, dt: SampleTime) -> "Weight":
        """A scalar weight, from its polynomials with the highest power first."""
        top, bottom = (np.trim_zeros(np.array(part, dtype=float), "f") for part in (numerator, denominator))
        quotient = np.zeros(max(len(top) - len(bottom) + 1, 0))
        for k in range(len(quotient)):  # numpy.polydiv would drop a remainder's small coefficients
            quotient[k] = top[k] / bottom[0]
            top[k : k + len(bottom)] -= quotient[k] * bottom
        A, B, C, _ = realize([[top[len(quotient) :]]], [[bottom]])
        P = quotient[::-1].reshape(-1, 1, 1) if len(quotient) else np.zeros((1, 1, 1))
        return cls(A, B, C, P, dt if len(A) or len(P) > 1 else None)

    def at(self, point: OperatingPoint) -> "Weight":
        """The weight at an operating point."""
        return self if self.schedule is None else self.schedule.at(point)

    @property
    def shape(self) -> tuple[int, int]:
        return self.P.shape[1], self.P.shape[2]

    @property
    def degree(self) -> int:
        """The power of s or z with which it grows; 0 if it is proper."""
        return len(self.P) - 1

    @property
    def is_constant(self) -> bool:
        return not len(self.A) and not self.degree

    @property
    def is_identity(self) -> bool:
        return self.is_constant and not self.schedule and np.array_equal(self.P[0], np.eye(self.shape[0]))

    @property
    def T(self) -> "Weight":
        return Weight(self.A.T, self.C.T, self.B.T, self.P.transpose(0, 2, 1), self.dt)

    @property
    def measurements(self) -> list[InterpolatedResponse]:
        """The samples of its factors that were measured. Its matrices then only resemble it."""
        return self.schedule.measurements if self.schedule else []

    def response(self, points: complex | Complex) -> Complex:
        """The weight's matrix at a value of s or z, or with a leading axis at several."""
        if self.schedule and self.measurements:
            return self.schedule.response(points)
        at = np.asarray(points, dtype=complex)[..., None, None]
        value = self.C @ np.linalg.solve(at * np.eye(len(self.A)) - self.A, self.B + 0 * at)
        return np.asarray(
            value + sum(at**k * coefficient for k, coefficient in enumerate(self.P)), dtype=complex
        )

    def responses(self, points: Complex, at: Mapping[str, Array]) -> Complex:
        """As `response`, for a large array of points, and arrays of operating points that broadcast with it."""
        if self.schedule is not None:
            return self.schedule.responses(points, at)
        proper = rational_response(Realization(self.A, self.B, self.C, self.P[0]))
        value = proper(points.ravel()).reshape(*points.shape, *self.shape)
        return value + sum(points[..., None, None] ** k * self.P[k] for k in range(1, len(self.P)))

    def __matmul__(self, other: "Weight") -> "Weight":
        dt = shared_time([self, other])
        C, from_left = _times_polynomial(self.P, other)
        B, from_right = _times_polynomial(other.T.P, self.T)
        P = np.zeros((self.degree + other.degree + 1, self.shape[0], other.shape[1]))
        for k, coefficient in enumerate(self.P):
            P[k : k + len(other.P)] += coefficient @ other.P
        P[: self.degree] += from_left
        P[: other.degree] += from_right.transpose(0, 2, 1)
        A = np.block([[self.A, self.B @ other.C], [np.zeros((len(other.A), len(self.A))), other.A]])
        degree = int(np.flatnonzero(P.any(axis=(1, 2))).max(initial=0))
        schedule = Combined.of("product", [self, other])
        return Weight(A, np.vstack([B.T, other.B]), np.hstack([self.C, C]), P[: degree + 1], dt, schedule)

    def repeated(self, count: int) -> "Weight":
        """The diagonal weight that applies this scalar to each of `count` signals."""
        return diagonal([self] * count)

    def inverse(self) -> "Weight":
        if self.shape[0] != self.shape[1]:
            raise InputError(
                f"Only a square weight can divide, and this is {self.shape[0]} x {self.shape[1]}."
            )
        if self.degree or np.linalg.matrix_rank(self.P[0]) < self.shape[0]:
            raise InputError(
                "This weight cannot divide, as its gain at infinite frequency is singular. "
                "Multiply by its inverse, written as a transfer function."
            )
        D = np.linalg.inv(self.P[0])
        return Weight(self.A - self.B @ D @ self.C, self.B @ D, -D @ self.C, D[None], self.dt)

    @cached_property
    def modes(self) -> tuple[Realization, Realization]:
        """The weight's stable modes, and its modes on the boundary. An unstable mode raises `InputError`."""
        A, scaling = matrix_balance(self.A, permute=False) if len(self.A) else (self.A, self.A)
        whole = Realization.strictly_proper(A, self.B / scaling.diagonal()[:, None], self.C @ scaling)
        discrete = bool(self.dt)
        poles = np.linalg.eigvals(A)
        marginal = np.array([_on_boundary(A, pole, discrete) for pole in poles], dtype=bool)
        stable, rest = split(
            whole, poles, ~marginal & (stability_indices(poles, discrete) < boundary(discrete))
        )
        rest = _minimal(rest, whole)
        for pole in np.linalg.eigvals(rest.A):
            if not marginal[np.argmin(np.abs(poles - pole))]:
                mirror = "1 / z" if discrete else "-s"
                raise InputError(
                    f"The weight has an unstable pole at {np.real_if_close(pole):.4g}. Write {mirror} in that "
                    "factor: its size is then the same at every frequency."
                )
        return stable, rest


class Schedule(ABC):
    """How a weight is made, where its matrices do not tell all: it follows the operating point, or was measured."""

    @property
    def measurements(self) -> list[InterpolatedResponse]:
        """See `Weight.measurements`."""
        return []

    def response(self, points: complex | Complex) -> Complex:
        """See `Weight.response`, which asks only a schedule that has measurements."""
        raise NotImplementedError

    @abstractmethod
    def at(self, point: OperatingPoint) -> Weight:
        """The weight at this point, with this as its schedule."""

    @abstractmethod
    def responses(self, points: Complex, at: Mapping[str, Array]) -> Complex:
        """See `Weight.responses`."""

    @property
    @abstractmethod
    def definitions(self) -> list[Definition]:
        """The formulas that read the operating point."""


@dataclass(frozen=True)
class Combined(Schedule):
    """The product of two weights, or several along a diagonal, of which one at least is scheduled."""

    operation: str
    parts: tuple[Weight, ...]

    @classmethod
    def of(cls, operation: str, parts: Sequence[Weight]) -> "Combined | None":
        return cls(operation, tuple(parts)) if any(part.schedule for part in parts) else None

    def at(self, point: OperatingPoint) -> Weight:
        parts = [part.at(point) for part in self.parts]
        return parts[0] @ parts[1] if self.operation == "product" else diagonal(parts)

    def responses(self, points: Complex, at: Mapping[str, Array]) -> Complex:
        parts = [part.responses(points, at) for part in self.parts]
        return parts[0] @ parts[1] if self.operation == "product" else block_diagonal(parts)

    @property
    def measurements(self) -> list[InterpolatedResponse]:
        return [each for part in self.parts for each in part.measurements]

    def response(self, points: complex | Complex) -> Complex:
        parts = [part.response(points) for part in self.parts]
        return parts[0] @ parts[1] if self.operation == "product" else block_diagonal(parts)

    @property
    def definitions(self) -> list[Definition]:
        return [each for part in self.parts if part.schedule for each in part.schedule.definitions]


def as_weight(value: WeightLike, inverted: bool = False) -> Weight:
    """The weight for a number, a matrix or a system, or its inverse. A flat list is the diagonal of a matrix."""
    if isinstance(value, Model) and value.data:
        raise InputError(
            "Measured data weight only a channel, as in data * loop.S. Here, give a transfer function."
        )
    if isinstance(value, Formula):
        raise InputError(
            "A Formula weights a channel, as in formula * loop.S. Here, give a transfer function."
        )
    if is_system(value):
        return _from_system(value, inverted)
    if not isinstance(value, Weight):
        gain = real_array("The weight", value)
        if not gain.size:
            raise InputError("The weight is empty.")
        check_channel_size(len(np.atleast_1d(gain)), 0)
        value = Weight.constant(gain if gain.ndim == 2 else np.diag(gain.ravel()))
    if inverted and not value.P.any() and value.is_constant:
        raise InputError("A channel cannot be divided by zero.")
    return value.inverse() if inverted else value


def diagonal(weights: Sequence[Weight]) -> Weight:
    degree = max(weight.degree for weight in weights)
    check_channel_size(*np.sum([(*weight.shape, len(weight.A)) for weight in weights], axis=0))
    padded = [np.pad(weight.P, ((0, degree - weight.degree), (0, 0), (0, 0))) for weight in weights]
    A, B, C = (block_diag(*(getattr(weight, name) for weight in weights)) for name in "ABC")
    P = np.array([block_diag(*coefficients) for coefficients in zip(*padded, strict=True)])
    return Weight(A, B, C, P, shared_time(weights), Combined.of("diagonal", weights))


def shared_time(weights: Sequence[Weight]) -> SampleTime:
    dt: SampleTime = None
    for weight in weights:
        if not compatible_times(dt, weight.dt):
            raise InputError(
                f"The time bases are mixed: one weight is in {describe_time(dt)}, and another in "
                f"{describe_time(weight.dt)}."
            )
        dt = weight.dt if dt is None or (dt is True and weight.dt) else dt
    return dt


def _from_system(system: System, inverted: bool) -> Weight:
    import control

    dt = time_base(system)
    if isinstance(system, control.FrequencyResponseData | control.NonlinearIOSystem) and not hasattr(
        system, "A"
    ):
        raise InputError(
            f"A weight is a transfer function or a state-space system, not {type(system).__name__}."
        )
    if isinstance(system, control.TransferFunction):
        numerators, denominators = system.num, system.den
    elif not hasattr(system, "A"):
        fraction = system.to_tf()
        numerators = [[row] for row in np.atleast_2d(fraction.num)]
        denominators = [[fraction.den]] * len(numerators)
    else:
        A, B, C, D = (real_array(f"The weight's {name}", getattr(system, name)) for name in "ABCD")
        weight = Weight(A, B, C, D[None], dt if len(A) else None)
        if not inverted or weight.shape != (1, 1) or D.any():
            return weight.inverse() if inverted else weight
        numerators, denominators = [[_numerator(weight)]], [[np.poly(A)]]
    return from_fractions(numerators, denominators, dt, inverted)


def from_fractions(
    numerators: Sequence[Sequence[Array]],
    denominators: Sequence[Sequence[Array]],
    dt: SampleTime,
    inverted: bool,
) -> Weight:
    rows, columns = len(numerators), len(numerators[0])
    entries = {
        (i, j): tuple(real_array("The weight", part[i][j]) for part in (numerators, denominators))
        for i, j in np.ndindex(rows, columns)
        if np.any(numerators[i][j])
    }
    if not entries:
        return as_weight(np.zeros((rows, columns)), inverted)
    if inverted and rows == columns and list(entries) == [(i, i) for i in range(rows)]:
        entries, inverted = {place: pair[::-1] for place, pair in entries.items()}, False
    degrees = np.array([(len(top) - 1, len(bottom) - 1) for top, bottom in entries.values()])
    check_channel_size(rows, columns, degrees[:, 1].sum(), (degrees[:, 0] - degrees[:, 1]).max())
    into, out_of = (
        np.eye(count)[list(at)] for count, at in zip((rows, columns), zip(*entries, strict=True), strict=True)
    )
    each = diagonal([Weight.fraction(top, bottom, dt) for top, bottom in entries.values()])
    weight = Weight.constant(into.T) @ each @ Weight.constant(out_of)
    return weight.inverse() if inverted else weight


def _numerator(weight: Weight) -> Array:
    """The numerator of a strictly proper scalar, from its Markov parameters, so that leading zeros are exact."""
    A, b, c = weight.A, weight.B[:, 0], weight.C[0]
    markov = np.zeros(len(A) + 1)
    for k in range(1, len(markov)):
        markov[k], noise = c @ b, CANCELLED_RTOL * np.abs(c) @ np.abs(b)
        markov[k] *= abs(markov[k]) > noise
        b = A @ b
    return np.convolve(np.poly(A), markov)[: len(markov)]


def _times_polynomial(P: Array, weight: Weight) -> tuple[Array, Array]:
    """P(s) C (s I - A)^-1 B as G (s I - A)^-1 B plus a polynomial: G, and the coefficients. By Horner's rule."""
    G, coefficients = P[-1] @ weight.C, np.zeros((len(P) - 1, P.shape[1], weight.shape[1]))
    for k in reversed(range(len(P) - 1)):
        coefficients[k] = G @ weight.B
        G = G @ weight.A + P[k] @ weight.C
    return G, coefficients


def _on_boundary(A: Array, pole: complex, discrete: bool) -> bool:
    """Whether the pole is on the boundary up to rounding.

    Rounding scatters a multiple pole, but then every point on the way back is a pole up to rounding too.
    """
    between = pole + 0.63 * (nearest_on_boundary(pole, discrete) - pole)
    return bool(svdvals(A - between * np.eye(len(A)))[-1] <= 10 * ROUNDING * np.linalg.norm(A))


def _minimal(modes: Realization, whole: Realization) -> Realization:
    """The modes without those that cancel within the weight, by Ho and Kalman's factorisation of the Hankel matrix."""
    A, B, C, D = modes
    if not len(A):
        return modes
    step = A / (np.linalg.norm(A, 2) or 1.0)
    powers = [np.linalg.matrix_power(step, k) for k in range(len(A))]
    # Each input and output has a unit of its own, so each is measured against its part of the whole weight.
    outputs, inputs = (np.linalg.norm(matrix, axis=1) for matrix in (whole.C, whole.B.T))
    rows, columns = C / np.where(outputs, outputs, 1)[:, None], B / np.where(inputs, inputs, 1)
    seen = np.vstack([rows @ power for power in powers])
    reached = np.hstack([power @ columns for power in powers])
    U, values, Vt = np.linalg.svd(seen @ reached)
    rank = int(np.sum(values > CANCELLED_RTOL))
    if rank >= len(A):
        return modes
    roots = np.sqrt(values[:rank])
    left, right = (U[:, :rank] / roots).T @ seen, reached @ Vt[:rank].T / roots
    return Realization(left @ A @ right, left @ B, C @ right, D)
