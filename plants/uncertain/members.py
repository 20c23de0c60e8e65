"""The plants that the user's function returns. Each is checked, and kept for the next search."""

from collections import OrderedDict
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from plants.checks import describe_time
from plants.errors import InputError, NoDynamics
from plants.lti.foreign import is_system
from plants.models.model import Model
from plants.models.plant import Plant, as_model, dense
from plants.uncertain.box import Box, Parameters, describe

ENTRIES_KEPT = 4_000_000  # of the plants' A together
FAMILY_RANK = 10  # above that of every kind of model which a family may hold
MOST_KEPT = 2000
GENERIC_STEP = 1e-3  # of the cube, from a point to one nearby that is not special
LIMIT_STEP = 1e-9  # of the cube, from a point to one that stands for it


class Members:
    """The plants of a family. `label` names the function in errors."""

    def __init__(self, function: Callable[..., object], box: Box, label: str) -> None:
        self._function, self._box, self._label = function, box, label
        self._kept: OrderedDict[tuple[float, ...], Model] = OrderedDict()
        self.nominal = self._made(box.nominal)
        self.capacity = min(MOST_KEPT, ENTRIES_KEPT // dense(self.nominal).states ** 2)

    def __call__(self, parameters: Mapping[str, float]) -> Model:
        """The plant at these parameters. Those of other families are passed over."""
        own = {name: parameters[name] for name in self._box.ranges}
        if own == self._box.nominal:
            return self.nominal
        key = tuple(own.values())
        member = self._kept.pop(key, None) or self._checked(self._made(own), own)
        self._kept[key] = member
        if len(self._kept) > self.capacity:
            self._kept.popitem(last=False)
        return member

    def keep(self, plants: Mapping[tuple[float, ...], Model]) -> None:
        """Takes plants that were checked before they were saved."""
        self._kept.update(plants)
        self.capacity = max(self.capacity, len(self._kept))

    def __getstate__(self) -> dict[str, object]:
        return self.__dict__ | {"_kept": OrderedDict()}

    def _made(self, parameters: Parameters) -> Model:
        made, vanishes = self._returned(parameters), False
        if _is_static(made):
            # python-control drops the poles of 0 / (s + 1), and a lag or a pure delay of 0 has none. Take the limit.
            vanishes = not isinstance(made, NoDynamics) and not np.any(made.dcgain())  # type: ignore[attr-defined]
            made = self._returned(self._beside(parameters, LIMIT_STEP))
        try:
            if _is_static(made):
                raise InputError(
                    "It is a gain, with no state and no delay. Put the parameter into a block that has one."
                )
            plant = as_model(made)
        except InputError as error:
            raise InputError(
                f"{self._label} returned no usable plant at {describe(parameters)}: ", error.message
            ) from None
        if vanishes and isinstance(plant, Plant):
            plant = replace(plant, C=0 * plant.C, D=0 * plant.D)
        return plant if plant.rank >= FAMILY_RANK else plant.at_operating_point(parameters)

    def _returned(self, parameters: Parameters) -> object:
        try:
            with np.errstate(all="ignore"):
                return self._function(**parameters)
        except NoDynamics as error:
            return error
        except InputError as error:
            raise InputError(
                f"{self._label} gave no plant at {describe(parameters)}: ", error.message
            ) from None
        except Exception as error:
            cause = f": {error}".rstrip(".: ")
            raise InputError(
                f"{self._label} raised {type(error).__name__} at {describe(parameters)}{cause}. "
                "It must give a plant everywhere in the box, its ends included."
            ) from error

    def _checked(self, member: Model, parameters: Parameters) -> Model:
        sizes, nominal = _sizes(member), _sizes(self.nominal)
        if member.states != self.nominal.states:
            # A transfer function loses states at special values, such as where two lags are equal.
            sizes["states"], nominal["states"] = map(self._generic_states, (parameters, self._box.nominal))
        for what, size in sizes.items():
            if size != nominal[what]:
                raise InputError(
                    f"{self._label} changes its sizes at {describe(parameters)}: the number of {what} is {size} "
                    f"there, but {nominal[what]} at the nominal {describe(self._box.nominal)}. Keep it the same."
                )
        if member.dt != self.nominal.dt:
            raise InputError(
                f"{self._label} changes its time base at {describe(parameters)}: {describe_time(member.dt)}, where "
                f"the nominal plant has {describe_time(self.nominal.dt)}. One controller needs one dt."
            )
        return member

    def _generic_states(self, parameters: Parameters) -> int:
        return max(self._made(each).states for each in (parameters, self._beside(parameters, GENERIC_STEP)))

    def _beside(self, parameters: Parameters, step: float) -> Parameters:
        """The parameters moved a little towards the middle of each range, by shares in no simple ratio."""
        moved = {}
        for i, (name, (low, _, high)) in enumerate(self._box.ranges.items()):
            shift = step * (high - low) / (i + 2) ** 0.3
            moved[name] = parameters[name] + (shift if parameters[name] < low / 2 + high / 2 else -shift)
        return moved


def _is_static(made: object) -> bool:
    if not (is_system(made) and hasattr(made, "ninputs")):
        return isinstance(made, NoDynamics)
    if not hasattr(made, "den"):
        return getattr(made, "nstates", None) == 0 and hasattr(made, "D")
    return all(len(polynomial) == 1 for part in (made.num, made.den) for row in part for polynomial in row)


def _sizes(member: Model) -> dict[str, int]:
    n_z, n_w = dense(member).D11.shape if member.has_performance_channel else (0, 0)
    return {"inputs": member.inputs, "outputs": member.outputs, "inputs w": n_w, "outputs z": n_z}
