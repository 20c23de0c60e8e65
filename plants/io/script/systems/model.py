"""A linear system as a script's value. It keeps its delays; what to do with them is decided in `assembly`."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nsopt_core.arrays import Array
from plants.checks import SampleTime, size
from plants.errors import InputError
from plants.io.limits import check_degree, check_total_degree
from plants.io.script.arithmetic import Arithmetic, real
from plants.io.variables import Located, System

# Where MATLAB puts a delay after arithmetic is its own affair, so such delays have keys that no script can set.
MOVED, SUMMED = "moved", "summed"
_PRODUCTS_PER_RATIO = 100_000  # multiplications in BLAS that take as long as one operation on a Ratio


class TransferEntry:
    """One transfer function, highest powers first. As in MATLAB, no pole is cancelled against a zero."""

    def __init__(self, num: ArrayLike, den: ArrayLike = 1.0) -> None:
        self.num, self.den = _trimmed(num), _trimmed(den)
        if not self.den.any():
            raise InputError("A transfer function has a denominator of zero")
        if not self.num.any():
            self.den = np.ones(1)

    def __bool__(self) -> bool:
        return bool(self.num.any())

    def __mul__(self, other: "TransferEntry") -> "TransferEntry":
        return TransferEntry(np.convolve(self.num, other.num), np.convolve(self.den, other.den))

    def __add__(self, other: "TransferEntry") -> "TransferEntry":
        """The sum. Integrators or a denominator that both terms have are kept once: no input could move a copy."""
        if np.array_equal(self.den, other.den):
            return TransferEntry(np.polyadd(self.num, other.num), self.den)
        shared = min(len(den) - 1 - np.flatnonzero(den)[-1] for den in (self.den, other.den))
        own, others = self.den[: len(self.den) - shared], other.den[: len(other.den) - shared]
        num = np.polyadd(np.convolve(self.num, others), np.convolve(other.num, own))
        return TransferEntry(num, np.convolve(self.den, others))


def _trimmed(coefficients: ArrayLike) -> Array:
    polynomial = np.atleast_1d(np.asarray(coefficients, dtype=float))
    if not len(polynomial) or not np.isfinite(polynomial).all():
        raise InputError("A transfer function has no coefficients, or one that is not finite")
    polynomial = polynomial[np.argmax(polynomial != 0) if polynomial.any() else -1 :]
    check_degree(len(polynomial) - 1)
    return polynomial


Ratios = NDArray[Any]  # of Ratio


@dataclass(frozen=True, eq=False)
class StateSpace:
    """A system's matrices.

    `own_basis` tells that the states are the script's own. Otherwise MATLAB's would differ from ours.
    """

    A: Array
    B: Array
    C: Array
    D: Array
    E: Array | None = None
    own_basis: bool = False

    def __post_init__(self) -> None:
        states, (outputs, inputs) = len(self.A), self.D.shape
        shapes = {"A": (states, states), "B": (states, inputs), "C": (outputs, states), "E": (states, states)}
        for role, shape in shapes.items():
            if (block := getattr(self, role)) is not None and block.shape != shape:
                raise InputError(
                    f"{role} is {size(block)} but must be {shape[0]} x {shape[1]}, "
                    f"beside an A of {states} rows and a {size(self.D)} D"
                )

    @property
    def shape(self) -> tuple[int, ...]:
        return self.D.shape


@dataclass(frozen=True, eq=False)
class ScriptModel:
    """A rational part, and delays that add up in each entry: seconds, or samples in discrete time.

    `dt` is None for a static gain, which fits every time base.
    """

    core: StateSpace | Ratios
    dt: SampleTime
    delays: Mapping[str, Array] = field(default_factory=dict)  # each of the model's shape, and not zero
    names: Mapping[str, list[str]] = field(default_factory=dict)  # input_names and output_names, where set

    @property
    def shape(self) -> tuple[int, ...]:
        return self.core.shape

    @property
    def is_siso(self) -> bool:
        return self.shape == (1, 1)

    @property
    def total_delay(self) -> Array:
        return sum(self.delays.values(), np.zeros(self.shape))

    @property
    def paths(self) -> NDArray[np.bool_]:
        """The entries that may differ from zero."""
        if isinstance(self.core, StateSpace):
            return np.outer(self.core.C.any(axis=1), self.core.B.any(axis=0)) | (self.core.D != 0)
        return self.core.astype(bool)

    @property
    def degree(self) -> int:
        if isinstance(self.core, StateSpace):
            return len(self.core.A)
        return sum(max(len(ratio.num), len(ratio.den)) - 1 for ratio in self.core.flat)

    def state_space(self, work: Arithmetic) -> StateSpace:
        """The rational part without a descriptor matrix."""
        core = self.core
        if isinstance(core, StateSpace):
            if core.E is None:
                return core
            return StateSpace(work.solve(core.E, core.A), work.solve(core.E, core.B), core.C, core.D)
        from plants.lti.realization import realize

        check_total_degree(self.degree)
        work.pay((self.degree, self.degree), 100 * self.degree**3 + 20 * _PRODUCTS_PER_RATIO * core.size)
        return StateSpace(*realize(*self._polynomials()))

    @cached_property
    def record(self) -> System:
        """The system as every format gives it."""
        record = System(Ts=np.array([[-1.0 if self.dt is True else self.dt or 0.0]]), **self.names)
        if isinstance(core := self.core, StateSpace):
            basis = None if core.own_basis else id(core)
            blocks = {role: getattr(core, role) for role in "ABCDE"}
            record |= {role: Located(b, None, basis=basis) for role, b in blocks.items() if b is not None}
        else:
            record["num"], record["den"] = self._polynomials()
        for name, delay in self.delays.items():
            key = name if name in ("InputDelay", "OutputDelay") else "IODelay"
            own = {"InputDelay": delay[:1].T, "OutputDelay": delay[:, :1]}.get(key, delay)
            record[key] = record.get(key, 0) + own
        return record

    def with_delay(self, name: str, delay: Array) -> "ScriptModel":
        delays = {**self.delays, name: np.broadcast_to(delay, self.shape)}
        return replace(self, delays={key: each for key, each in delays.items() if each.any()})

    def _polynomials(self) -> tuple[list[list[Array]], list[list[Array]]]:
        assert not isinstance(self.core, StateSpace)
        return [[r.num for r in row] for row in self.core], [[r.den for r in row] for row in self.core]


@dataclass(frozen=True, eq=False)
class ExtractedMatrix:
    """A matrix taken from a system in state space, which remembers the system's sample time and states."""

    role: str
    model: ScriptModel

    @property
    def core(self) -> StateSpace:
        assert isinstance(self.model.core, StateSpace)
        return self.model.core

    @property
    def shape(self) -> tuple[int, ...]:
        return getattr(self.core, self.role).shape

    @property
    def is_known(self) -> bool:
        return self.core.own_basis or self.role == "D"

    def as_array(self) -> Array:
        if not self.is_known:
            raise InputError(
                f"The {self.role} of a converted or connected system depends on the states that MATLAB "
                "chooses: run the file, and save the plant as .mat"
            )
        return getattr(self.core, self.role).view()  # A view is never changed in place.


def pay_for_ratios(work: Arithmetic, count: int) -> None:
    work.pay((1, 1), count * _PRODUCTS_PER_RATIO)


def ratios(rows: list[list[TransferEntry]]) -> Ratios:
    return np.array(rows, dtype=object)


def as_model(work: Arithmetic, value: Any) -> ScriptModel:
    """A system, or a matrix as a static gain."""
    if isinstance(value, ScriptModel):
        return value
    gain = real(value)
    if not gain.size:
        raise InputError("An empty matrix stands where a system belongs")
    pay_for_ratios(work, gain.size)
    return ScriptModel(ratios([[TransferEntry(entry) for entry in row] for row in gain]), None)


def sample_time(value: Any) -> SampleTime:
    """MATLAB's Ts, in which -1 and [] stand for a period that is not known."""
    period = real(value)
    if not period.size or period.item() == -1:
        return True
    if not 0 <= period.item() < np.inf:
        raise InputError("A sample time is negative or not finite")
    return period.item()
