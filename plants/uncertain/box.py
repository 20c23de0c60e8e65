"""Named parameters with their ranges, and their map from the unit cube."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np

from nsopt_core.arrays import Array
from plants.checks import within_limit
from plants.errors import InputError
from plants.ranges import Range

Parameters: TypeAlias = dict[str, float]

GEOMETRIC_RATIO = 20  # a range whose ends differ by more than this factor is searched on a logarithmic scale

MAX_PARAMETERS = 100  # the samples of a search grow with their number, and so does the cost of each slope


def describe(parameters: Mapping[str, float], digits: int = 6) -> str:
    return ", ".join(f"{name} = {value:.{digits}g}" for name, value in parameters.items())


@dataclass(frozen=True, eq=False)
class Box:
    ranges: Mapping[str, Range]

    def __post_init__(self) -> None:
        within_limit(
            "There are {} uncertain parameters", len(self), MAX_PARAMETERS, "Vary only those that matter."
        )

    @classmethod
    def joint(cls, boxes: Iterable["Box"]) -> "Box":
        """Of several families in one goal. Parameters of the same name are the same parameter."""
        ranges: dict[str, Range] = {}
        for box in boxes:
            for name, span in box.ranges.items():
                if ranges.setdefault(name, span) != span:
                    raise InputError(
                        f"The parameter {name} has two ranges, {tuple(ranges[name])} and {tuple(span)}. Give it one, "
                        "or use two names if the parameters are independent."
                    )
        return cls(ranges)

    def __len__(self) -> int:
        return len(self.ranges)

    def __str__(self) -> str:
        return ", ".join(f"{name} from {span.low:g} to {span.high:g}" for name, span in self.ranges.items())

    @property
    def nominal(self) -> Parameters:
        return {name: span.nominal for name, span in self.ranges.items()}

    def at(self, x: Array) -> Parameters:
        """The parameters at a point of the unit cube. Its faces give the ranges' ends exactly."""
        values = {}
        for (name, (low, _, high)), share, ratio in zip(
            self.ranges.items(), x.tolist(), self._ratios, strict=True
        ):
            value = low * ratio**share if ratio else low + share * (high - low)
            values[name] = high if share == 1 else min(max(value, low), high)
        return values

    def place(self, parameters: Mapping[str, float]) -> Array:
        """The point of the unit cube that is nearest to these parameters."""
        shares = []
        for (name, (low, _, high)), ratio in zip(self.ranges.items(), self._ratios, strict=True):
            value = min(max(parameters[name], low), high)
            shares.append(
                np.log(value / low) / np.log(ratio) if ratio else (value - low) / (high - low or 1.0)
            )
        return np.clip(shares, 0.0, 1.0)

    def along(self, values: Mapping[str, Sequence[float]]) -> list[Parameters]:
        """The nominal point with one parameter moved to each of its `values`, as far as its range allows."""
        points = [
            self.nominal | {name: min(max(value, span.low), span.high)}
            for name, span in self.ranges.items()
            for value in values.get(name, ())
        ]
        return [point for k, point in enumerate(points) if point not in (self.nominal, *points[:k])]

    def grown(self, factor: float) -> "Box":
        """With each end this many times as far from the nominal point."""
        return Box(
            {
                name: Range(nominal + factor * (low - nominal), nominal, nominal + factor * (high - nominal))
                for name, (low, nominal, high) in self.ranges.items()
            }
        )

    def growth_to(self, parameters: Mapping[str, float]) -> float:
        """The least factor by which the box must grow to hold these parameters."""
        return max(
            (parameters[name] - nominal) / ((high if parameters[name] > nominal else low) - nominal)
            if parameters[name] != nominal
            else 0.0
            for name, (low, nominal, high) in self.ranges.items()
        )

    @cached_property
    def _ratios(self) -> list[float]:
        """high / low on a logarithmic scale, and 0 on a linear one."""
        ratios = [high / low if low else 0.0 for low, _, high in self.ranges.values()]
        return [
            ratio if ratio > GEOMETRIC_RATIO or 0 < ratio < 1 / GEOMETRIC_RATIO else 0.0 for ratio in ratios
        ]
