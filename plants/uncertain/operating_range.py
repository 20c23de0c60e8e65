"""Where the operating point of a design's plants may be: in a family's range, or at the points of a list."""

from collections.abc import Iterable
from typing import NamedTuple

from plants.closed_loops.approximated import ModelGoal
from plants.closed_loops.closed_loop import models_of
from plants.uncertain.joint import box_of


class OperatingRange(NamedTuple):
    """The least and the greatest value of one quantity."""

    low: float
    high: float
    is_covered: bool  # one family spans it all, so that the goals hold between the points too


def operating_ranges(goals: Iterable[ModelGoal]) -> dict[str, OperatingRange]:
    """The range of each quantity that any of the goals' plants has."""
    spans: dict[str, list[tuple[float, float]]] = {}
    for goal in goals:
        point = {
            name: value for model in models_of(goal.whole) for name, value in model.operating_point.items()
        }
        box = box_of(goal).ranges
        for name, value in point.items():
            spans.setdefault(name, []).append(box[name][::2] if name in box else (value, value))
    ranges = {}
    for name, each in spans.items():
        low, high = min(span[0] for span in each), max(span[1] for span in each)
        ranges[name] = OperatingRange(low, high, low < high and (low, high) in each)
    return ranges
