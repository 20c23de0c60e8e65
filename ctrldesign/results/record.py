"""What a design found, as plain data."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import wraps
from typing import TypeVar

from ctrldesign.results.deferred import deferred
from nsopt_core.arrays import Array
from nsopt_core.result import History
from plants.controllers.blocks import Blocks
from plants.controllers.controller import Controller
from plants.controllers.formula.law import Law, laws_in
from plants.controllers.pid import PIDGains
from plants.controllers.pid.set_point import two_degree_law
from plants.findings import UNCLASSIFIED, Finding
from plants.frequency.margins import LoopMargins
from plants.goals import Goal
from plants.loops.wiring import Wiring
from plants.models.plant import Plant

Record = TypeVar("Record", bound="DesignRecord")


@dataclass(frozen=True, eq=False, kw_only=True)
class Outcome:
    """How one objective or constraint fared.

    Attributes
    ----------
    goal : Goal or None
        None for a constraint on the controller itself.
    title : str
        What was measured.
    before, after : float
        The measure, without its weight, in the open loop (NaN if `goal` is None) and with the controller.
    limit : float or None
        A constraint's bound; None for an objective.
    holds : bool
        The bound is met, with no tolerance. True for an objective.
    active : bool
        The constraint is at its bound, or the objective is the largest.
    stable : bool
        This closed loop is stable.
    note : str
        What qualifies `after`, such as that it comes from a search. Empty for a dense plant.
    parameters : mapping or None
        The uncertain parameters at which `after` is taken.
    """

    goal: Goal | None
    title: str
    before: float
    after: float
    limit: float | None
    holds: bool
    active: bool
    stable: bool
    note: str = ""
    parameters: Mapping[str, float] | None = None

    @property
    def urgency(self) -> tuple[bool, bool, float]:
        """A key that sorts first the outcomes that fail, then the active ones, and then the rest by their slack."""
        sign = -1 if self.goal and self.goal.maximized else 1
        if self.limit is not None:
            slack = sign * (self.limit - self.after)
        else:
            slack = -sign * self.after * (self.goal.weight if self.goal else 1) ** sign
        return self.holds and self.stable, not self.active, math.inf if math.isnan(slack) else slack


@dataclass(frozen=True, eq=False, kw_only=True)
class DesignRecord:
    """A controller for u = +K y, or for a `Loop` u = K e. Every value is recomputed from its matrices.

    Attributes
    ----------
    matrices : Controller
        The controller's A, B, C, D and dt as plain arrays.
    objective : float
        The largest weighted objective, without any penalty on the gain. If the objectives are all
        stability radii, it is the least of those.
    feasible : bool
        Every constraint holds, with no tolerance.
    stable : bool
        Every closed loop is stable.
    message : str
        In plain words, what was found and why the search stopped.
    findings : list of Finding
        What would stop an engineer from installing the controller, each with what would mend it. Empty if it is sound.
    obstacle : str
        What the message blames, if the plant or the request itself stands in the way: "fixed-mode",
        "cancelled-integrator", "impossible-bound", "infinite-goal" or "wrong-sign". Otherwise it is empty.
    cut_short : str
        What ended the search early: "max_time", "interrupted", "worker lost" or "scheduler lost"; else empty.
    margins : dict of LoopMargins
        The gain, phase, delay and disk margins of each loop, by its name in the report.
    objectives, constraints : tuple of Outcome
    pid : PIDGains or None
        The gains, if the structure was a PID.
    pids : dict of PIDGains
        For a `Diagram`, the gains of each tunable block that is a PID, by its name.
    stationarity : float
        From 0 at a stationary point to 1, at the end of the best run. It is the share of the objective that the
        barrier's path leaves to gain, or the solver's next step beside the variables. NaN if no run was made.
    history : History
        The objective and the total violation along the best run.
    solver, seed, runs, evaluations, seconds
        The method's name, and what the whole search took.
    """

    matrices: Controller
    objective: float
    feasible: bool
    stable: bool
    message: str
    obstacle: str = ""
    cut_short: str = ""
    # These two can cost more than a small design, and a sweep of designs never reads them.
    findings: list[Finding] = deferred(list)  # noqa: RUF009
    margins: Mapping[str, LoopMargins] = deferred(dict)
    objectives: tuple[Outcome, ...] = field(repr=False)
    constraints: tuple[Outcome, ...] = field(repr=False)
    pid: PIDGains | None = None
    pids: Mapping[str, PIDGains] = field(default_factory=dict)
    stationarity: float
    history: History = field(repr=False)
    solver: str
    seed: int
    runs: int
    evaluations: int
    seconds: float

    def __post_init__(self) -> None:
        if self.matrices.designed_for != self.convention:
            object.__setattr__(self, "matrices", replace(self.matrices, designed_for=self.convention))

    def __getstate__(self) -> dict[str, object]:
        return {each.name: getattr(self, each.name) for each in fields(self)}

    @property
    def warnings(self) -> list[str]:
        """The sentence of each finding."""
        return [str(finding) for finding in self.findings]

    @property
    def gain(self) -> Array:
        """The controller's D matrix, inputs x outputs."""
        return self.matrices.D.copy()

    @property
    def parameters(self) -> dict[str, float | Array]:
        """The structure's parameters by name, such as a PID's gains. A diagram's are named as "outer.kp"."""
        return dict(self.matrices.parameters)

    @property
    def laws(self) -> dict[str, Law]:
        """Each tuned formula, by the name of its block. One that is the whole controller has the name ""."""
        return laws_in(self.matrices, [block.name for block in self.tuned or ()])

    @property
    def two_degree_law(self) -> Controller | None:
        """After "pi2" or "pid2", the law with the set-point weights: u = +K [r; y]. Otherwise None."""
        return two_degree_law(self.matrices)

    @property
    def plants(self) -> tuple[Plant, ...]:
        """Each plant once, in the order of the goals."""
        return tuple(dict.fromkeys(goal.plant for goal in self.goals))

    @property
    def goals(self) -> list[Goal]:
        """The goals of the objectives, and then of the constraints."""
        return [outcome.goal for outcome in self.objectives + self.constraints if outcome.goal is not None]

    @property
    def wirings(self) -> tuple[Wiring, ...]:
        """The wiring of each loop and diagram, once."""
        return tuple(dict.fromkeys(goal.subject.wiring for goal in self.goals if goal.subject))

    @property
    def tuned(self) -> Blocks | None:
        """A diagram's tunable blocks."""
        return next((wiring.blocks for wiring in self.wirings if wiring.blocks), None)

    @property
    def block_matrices(self) -> dict[str, Controller]:
        """For a `Diagram`, each tunable block as plain arrays, by its name."""
        if self.tuned is None:
            return {}
        return {
            block.name: part for block, part in zip(self.tuned, self.tuned.split(self.matrices), strict=True)
        }

    @property
    def convention(self) -> str:
        """The control law: "u = K e" if every goal is on a `Loop`, and otherwise "u = +K y"."""
        return "u = K e" if self.tuned is None and all(goal.subject for goal in self.goals) else "u = +K y"


def accepting_warnings(kind: type[Record]) -> type[Record]:
    """Lets the constructor, and so `dataclasses.replace`, take `warnings`: sentences in the place of the findings.

    A sentence that one of the given findings has keeps that finding. `warnings` cannot be a field, because `replace`
    would then pass the old sentences along with new findings.
    """
    initialize = kind.__init__

    @wraps(initialize)
    def with_warnings(self: Record, *, warnings: Iterable[str] | None = None, **values: object) -> None:
        initialize(self, **values)  # type: ignore[arg-type]
        if warnings is not None:
            known = {str(finding): finding for finding in self.findings}
            findings = [known.get(sentence) or Finding(UNCLASSIFIED, sentence) for sentence in warnings]
            object.__setattr__(self, "findings", findings)

    kind.__init__ = with_warnings  # type: ignore[assignment, method-assign]
    return kind
