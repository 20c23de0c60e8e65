"""Which entries of a controller may change, and how far."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from numbers import Real
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from nsopt_core.arrays import Array
from plants.checks import size, whole_number, within_limit
from plants.controllers.controller import Controller
from plants.controllers.internal_model import ModelledEntries
from plants.controllers.modal import raised, resting_poles
from plants.controllers.parameterization import Parameterization, Sizing
from plants.controllers.variables import Entries, Variables
from plants.errors import InputError

PerEntry: TypeAlias = ArrayLike | Mapping[str, ArrayLike] | None

MAX_BLOCKS_SIDE = 4_000  # of a decentralised controller's [[D, C], [B, A]]


@dataclass(frozen=True, eq=False)
class Structure(Parameterization):
    """Fixed entries and bounds for a controller's matrices.

    Each argument is a number for all entries, a matrix for the gain, or a dict with some of the keys
    "A", "B", "C" and "D". For a controller with states, a matrix stands for all of [[D, C], [B, A]].

    Parameters
    ----------
    free : array_like or dict, optional
        True where an entry may change. By default all may. Where `fixed` gives a value, it may not.
    fixed : array_like or dict, optional
        Values that entries keep, with NaN for none. An entry that is not free is otherwise zero.
    lower, upper : array_like or dict, optional
        Bounds on the free entries. They hold exactly.

    Examples
    --------
    Only the first output is fed back, with a gain of at most 3 in size:

    >>> import ctrldesign as cd
    >>> plant = cd.Plant([[1, 0], [0, -5]], [1, 1], [[1, 0], [0, 1]], dt=0)
    >>> structure = cd.Structure([[True, False]], lower=-3, upper=3)
    >>> cd.design(plant, structure=structure, workers=1).gain.round(3)
    array([[-3.,  0.]])
    """

    kind = "matrices"
    has_matrices = True

    free: PerEntry = None
    _: KW_ONLY
    fixed: PerEntry = None
    lower: PerEntry = None
    upper: PerEntry = None

    @classmethod
    def decentralized(
        cls, blocks: Sequence[Sequence[int]], lower: PerEntry = None, upper: PerEntry = None
    ) -> "Structure":
        """Independent controllers along the diagonal.

        Parameters
        ----------
        blocks : sequence of tuple
            Each controller's (inputs, outputs) or (inputs, outputs, order).
        lower, upper : array_like or dict, optional
            Bounds on the free entries, as for `Structure`.

        Returns
        -------
        Structure

        Examples
        --------
        >>> import ctrldesign as cd
        >>> cd.Structure.decentralized([(1, 2), (1, 1)]).free["D"].astype(int)
        array([[1, 1, 0],
               [0, 0, 1]])
        """
        if not len(blocks) or not all(hasattr(block, "__len__") and len(block) in (2, 3) for block in blocks):
            raise InputError("Each block must be (inputs, outputs) or (inputs, outputs, order).")
        counts = [[whole_number("A block's size", count, 0) for count in (*block, 0)[:3]] for block in blocks]
        controls, measurements, order = map(sum, zip(*counts, strict=True))
        side = order + max(controls, measurements)
        within_limit("The blocks' gain has {} rows or columns", side, MAX_BLOCKS_SIDE, "Use smaller blocks.")
        inputs, outputs, states = (
            np.repeat(np.arange(len(blocks)), column) for column in np.transpose(counts)
        )
        sides = {"A": (states, states), "B": (states, outputs), "C": (inputs, states), "D": (inputs, outputs)}
        return cls({name: np.equal.outer(*pair) for name, pair in sides.items()}, lower=lower, upper=upper)

    def order(self, shape: tuple[int, int]) -> int | None:
        """The order that its matrices imply for a gain of this shape, if they do.

        Parameters
        ----------
        shape : (int, int)
            The plant's numbers of inputs and outputs.

        Returns
        -------
        int or None

        Examples
        --------
        >>> import ctrldesign as cd
        >>> cd.Structure(fixed={"A": [[0]]}).order((1, 1))
        1
        """
        for given in (self.free, self.fixed, self.lower, self.upper):
            if isinstance(given, Mapping):
                for key, axis in (("A", 0), ("B", 0), ("C", 1)):
                    block = _numbers(key, given.get(key, 0))
                    if block.ndim == 2:
                        return block.shape[axis]
            elif given is not None and (matrix := _numbers("The structure", given)).ndim == 2:
                extra = {matrix.shape[0] - shape[0], matrix.shape[1] - shape[1]}
                if len(extra) == 1 and min(extra) > 0:
                    return extra.pop()
        return None

    def interval(self, shape: tuple[int, int], order: int) -> tuple[Array, Array]:
        """The least and the greatest [[D, C], [B, A]]. They are equal where an entry is fixed.

        Parameters
        ----------
        shape : (int, int)
            The plant's numbers of inputs and outputs.
        order : int
            The controller's number of states.

        Returns
        -------
        lower, upper : ndarray, shape (inputs + order, outputs + order)

        Examples
        --------
        >>> import ctrldesign as cd
        >>> cd.Structure([[True, False]], upper=3).interval((1, 2), 0)
        (array([[-inf,   0.]]), array([[3., 0.]]))
        """
        if self.is_free:
            upper = np.full((shape[0] + order, shape[1] + order), math.inf)
            return -upper, upper
        fixed = _assemble("fixed", self.fixed, shape, order, math.nan)
        free = _assemble("free", self.free, shape, order, math.nan)
        if np.isinf(fixed).any():
            raise InputError("The structure's fixed values must be finite, or NaN for none.")
        if not np.isin(free[~np.isnan(free)], (0, 1)).all():
            raise InputError("The structure's free must hold only True and False. Values go in fixed.")
        # One number for `fixed` fills what `free` leaves out; an entry given by itself is fixed in any case.
        fills = isinstance(self.fixed, Real) and self.free is not None
        free = (free != 0) & (np.isnan(fixed) | fills)
        lower = _assemble("lower", self.lower, shape, order, -math.inf)
        upper = _assemble("upper", self.upper, shape, order, math.inf)
        lower, upper = checked_interval("the controller", lower, upper, free.shape)
        fixed = np.nan_to_num(fixed)
        return np.where(free, lower, fixed), np.where(free, upper, fixed)

    def variables(self, sizing: Sizing) -> Variables:
        scales, order = sizing.scales, sizing.order
        poles = resting_poles(order, scales.frequency, bool(sizing.dt))
        sizes = scales.of_order(order) if sizing.entry_sizes is None else sizing.entry_sizes
        lower, upper = self.interval(sizing.shape, order)
        centre = np.zeros(lower.shape)
        centre[sizing.shape[0] :, sizing.shape[1] :] = np.diag(poles)
        if sizing.internal_model is not None:
            return ModelledEntries(lower, upper, sizes, centre, sizing.internal_model, scales)
        return Entries(lower, upper, sizes, centre, order)

    def title(self, order: int) -> str:
        kind = f"controller of order {order}" if order else "static gain"
        return kind if self.is_free else f"{kind} with this structure"

    @property
    def is_free(self) -> bool:
        return all(given is None for given in (self.free, self.fixed, self.lower, self.upper))

    @property
    def takes_internal_model(self) -> bool:
        """Bounds that hold for all entries alike leave the states' roles open."""
        alike = all(bound is None or isinstance(bound, Real) for bound in (self.lower, self.upper))
        return alike and self.free is None and self.fixed is None

    def has_free_states(self, shape: tuple[int, int], order: int) -> bool:
        lower, upper = self.interval(shape, order)
        restricted = np.isfinite(lower) | np.isfinite(upper)
        return order > 0 and not (restricted[shape[0] :].any() or restricted[:, shape[1] :].any())

    def extended(self, controller: Controller, sizing: Sizing, reached: float, driven: bool) -> Controller:
        return raised(replace(controller, dt=sizing.dt), sizing.order, sizing.scales, reached, driven)

    @classmethod
    def from_dict(cls, entry: Mapping[str, Any]) -> Self:
        return cls(**{name: saved_numbers(value) for name, value in entry.items() if name != "kind"})


def saved_numbers(value: Any) -> Any:
    """Numbers in nested lists and dicts, from strict JSON, which has null for NaN and "inf" for infinity."""
    if isinstance(value, Mapping):
        return {key: saved_numbers(entry) for key, entry in value.items()}
    if isinstance(value, list):
        return [saved_numbers(entry) for entry in value]
    return math.nan if value is None else float(value)


def checked_interval(
    name: str, lower: ArrayLike | None, upper: ArrayLike | None, shape: tuple[int, ...]
) -> tuple[Array, Array]:
    """Bounds as arrays of this shape, with infinities for None."""
    low = _fitted(f"The lower bound on {name}", -math.inf if lower is None else lower, shape)
    high = _fitted(f"The upper bound on {name}", math.inf if upper is None else upper, shape)
    if not (low < math.inf).all() or not (high > -math.inf).all():
        raise InputError(f"A bound on {name} is NaN or on the wrong side. Use -inf and inf for none.")
    if (low > high).any():
        row, column = np.argwhere(low > high)[0]
        raise InputError(
            f"The bounds on {name} cross in row {row + 1}, column {column + 1}: "
            f"lower {low[row, column]:g} is above upper {high[row, column]:g}."
        )
    return low, high


def _assemble(name: str, given: PerEntry, shape: tuple[int, int], order: int, default: float) -> Array:
    """One argument of a `Structure`, as a matrix with the shape of [[D, C], [B, A]]."""
    inputs, outputs = shape
    whole = (inputs + order, outputs + order)
    if not isinstance(given, Mapping):
        hint = ' For the gain alone write {"D": ...}.' if order else ""
        return _fitted(f"The structure's {name}", default if given is None else given, whole, hint)
    matrix = np.full(whole, default)
    top, bottom = matrix[:inputs], matrix[inputs:]
    blocks = {
        "A": bottom[:, outputs:],
        "B": bottom[:, :outputs],
        "C": top[:, outputs:],
        "D": top[:, :outputs],
    }
    for key, value in given.items():
        if key not in blocks:
            raise InputError(f"The structure's {name} has the key {key!r}, but the keys are A, B, C and D.")
        blocks[key][:] = _fitted(f"The structure's {name} for {key}", value, blocks[key].shape)
    return matrix


def _fitted(name: str, value: ArrayLike, shape: tuple[int, ...], hint: str = "") -> Array:
    array = _numbers(name, value)
    if array.ndim == 1 and min(shape) == 1 and array.size == max(shape):
        array = array.reshape(shape)
    if array.shape not in ((), shape):
        raise InputError(f"{name} is {size(array)}, but it must be {shape[0]} x {shape[1]}.{hint}")
    return np.broadcast_to(array, shape)


def _numbers(name: str, value: ArrayLike) -> Array:
    try:
        return np.asarray(value).astype(float, casting="same_kind")
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a real number or a matrix of them.") from None
