"""Several designs that share their arguments, one time limit and one Ctrl-C."""

import inspect
import math
import sys
import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from ctrldesign.result import Design
from ctrldesign.synthesis import design
from nsopt_core.result import Status
from plants.checks import finite_number
from plants.errors import InputError


class Series:
    """Makes the designs of `lowest_order` or `tradeoff`, whose name is `caller`."""

    def __init__(self, caller: str, arguments: Mapping[str, Any]) -> None:
        for name in arguments.keys() - inspect.signature(design).parameters.keys():
            raise TypeError(f"{caller}() got an unexpected keyword argument {name!r}")
        self._arguments = dict(arguments)
        max_time = self._arguments.pop("max_time", None)
        if max_time not in (None, math.inf) and finite_number("max_time", max_time) < 0:
            raise InputError(f"max_time must not be negative, and is {max_time:g}.")
        self._deadline = math.inf if max_time is None else time.time() + max_time
        self.interrupted = False  # by anything but the clock

    @property
    def ended(self) -> bool:
        return self.interrupted or time.time() >= self._deadline

    def design(self, share: float = 1.0, **arguments: Any) -> Design:
        """One design, which may take this share of the time that is left."""
        seconds = 0.0 if self.interrupted else max(share * (self._deadline - time.time()), 0.0)
        result = design(**self._arguments | arguments, max_time=seconds)
        self.interrupted |= result.cut_short not in ("", Status.MAX_TIME)
        return result


def succeeded(result: Design) -> bool:
    return result.stable and result.feasible


def cost(result: Design) -> float:
    """A number to compare designs by. Less is better, and a design that fails is worse than any that does not."""
    if not succeeded(result):
        return math.inf
    maximized = all(outcome.goal and outcome.goal.maximized for outcome in result.objectives)
    return min(-result.objective if maximized else result.objective, sys.float_info.max)


def with_effort_of(result: Design, designs: Sequence[Design]) -> Design:
    """The result, with the runs, evaluations and seconds of all the designs that led to it."""
    return replace(
        result,
        runs=sum(each.runs for each in designs),
        evaluations=sum(each.evaluations for each in designs),
        seconds=sum(each.seconds for each in designs),
    )
