"""What is kept of one solver's run on one problem."""

import math
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from nsopt_core.arrays import Array
from nsopt_core.result import History

FAILED = "failed"


@dataclass(frozen=True, eq=False, kw_only=True)
class Record:
    """The outcome of one solver's run on one problem.

    Attributes
    ----------
    status : str
        The solver's reason for stopping, or "failed", with the cause in `message`.
    x, objective, violation, feasible
        The best feasible iterate after the start, else the least infeasible. For a control problem `x` is the
        gain, inputs x outputs. Without such an iterate it is None, and the values are infinite.
    history : History or None
        None if the run failed.
    """

    problem: str
    solver: str
    status: str
    message: str = ""
    objective: float = math.inf
    violation: float = math.inf
    feasible: bool = False
    iterations: int = 0
    evaluations: int = 0
    cpu_seconds: float = 0.0
    x: Array | None = field(default=None, repr=False)
    history: History | None = field(default=None, repr=False)

    @property
    def failed(self) -> bool:
        return self.status == FAILED

    def scalars(self) -> dict[str, Any]:
        return {each.name: getattr(self, each.name) for each in fields(self) if each.repr}

    def to_dict(self) -> dict[str, Any]:
        return self.scalars() | {"x": self.x, "history": vars(self.history) if self.history else None}

    @classmethod
    def from_dict(cls, document: dict[str, Any]) -> "Record":
        values = {each.name: document[each.name] for each in fields(cls)}
        values |= {name: float(values[name]) for name in ("objective", "violation")}  # "inf" is a string
        if values["x"] is not None:
            values["x"] = np.array(values["x"], dtype=float)
        if (columns := values["history"]) is not None:
            table = np.array([columns[each.name] for each in fields(History)], dtype=float)
            values["history"] = History(table[0], table[1], table[2].astype(np.int64), table[3])
        return cls(**values)
