"""Proved bounds over a box: on a goal's worst case, and on the stability margin.

Each first tries a claim within `TOLERANCE` of what the search has found. Where a cell refutes it, the search is asked
again from there; where time runs out, the claim is weakened for the cells that are left. So a bound is always true.
"""

import math
import time
from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np

from plants.closed_loops.closed_loop import EVERY_FREQUENCY, Criterion, Reads, RobustForm
from plants.closed_loops.matrices import per_sample
from plants.lti.system import Realization
from plants.measures.stability import boundary
from plants.mu.blocks import DeltaBlock
from plants.mu.bound import ScaledBound
from plants.mu.proof import Proof
from plants.proofs.branching import Branching, response_at
from plants.proofs.fractional import Cell, NotProvable
from plants.proofs.pulled_out import pulled_out
from plants.uncertain.box import Box, Parameters
from plants.uncertain.closed_loop import BoxClosedLoop
from plants.uncertain.margin_search import MarginSearch

TOLERANCE = 0.009
WEAKENINGS, WEAKER = 8, 3.0  # each multiplies the tolerance by this factor
FIRST_SHARE = 0.6  # of the time, for the first claim; the weaker ones share the rest
FARTHEST = 100.0  # a margin that the search finds to be larger is proved only up to this
MORE_TIME = "More time (max_time) would bring the bound closer."


class Search(Protocol):
    def __call__(self, start: Parameters | None = None) -> float:
        """The worst value found so far; with `start`, after one more search from there."""
        ...


def goal_bound(loop: BoxClosedLoop, goal: Criterion, search: Search, seconds: float) -> Proof:
    """A value than which no plant of the box is worse. `search` gives the goal's value."""
    try:
        if goal.reads is Reads.OUTERMOST_POLE:
            return _outermost_bound(loop, goal, search, seconds)
        if not (forms := goal.robust_forms()):
            raise NotProvable("Only the poles, the H-infinity norm and the disk margin have a proof.")
        proofs = [
            peak_bound(
                loop, form, None, lambda start=None: goal.from_cost(search(start)), seconds / len(forms)
            )
            for form in forms
        ]
    except NotProvable as reason:
        return Proof(None, str(reason))
    cost, remark = max(proofs, key=lambda proof: proof.bound or 0.0)
    return Proof(goal.from_cost(cost or 0.0), remark)


def peak_bound(
    loop: BoxClosedLoop, form: RobustForm, own: ScaledBound | None, search: Search, seconds: float
) -> Proof:
    """A level above the peak of mu of the form's channel, for its own blocks or for those of `own`."""
    if (found := search()) == math.inf:
        return Proof(math.inf)
    box = _cell(loop.box)
    (A, B, C, D), variables = pulled_out(loop, form, box)
    k = len(variables)
    rows, columns = np.subtract(D.shape, k)
    own = own or ScaledBound(
        [DeltaBlock(1, 1)] * rows if form.blocks == "diagonal" else [DeltaBlock(columns, rows)]
    )
    outputs, inputs = k + len(own.row_blocks), k + len(own.column_blocks)
    cells = Branching(variables, own.blocks, loop.discrete, box, per_sample(form.band, loop.dt))
    # A band hides the poles that cross the boundary outside it, so stability then needs a proof of its own.
    stability = Branching(variables, own.blocks[: own.fixed], loop.discrete, box)
    reads, drives = np.add(k, own.fixed_shape)
    without_performance = Realization(A, B[:, :drives], C[:reads], D[:reads, :drives])

    def fails(local: Realization, frequencies: list[float]) -> bool:
        responses = np.array([response_at(local, each, loop.discrete)[k:, k:] for each in frequencies])
        return bool(frequencies) and bool(own(responses).max() >= 1)

    def attempt(level: float, deadline: float) -> Cell | None:
        if form.band != EVERY_FREQUENCY and (stuck := stability.prove(without_performance, deadline, _never)):
            return stuck
        scales = np.append(np.ones(k), np.where(own.column_blocks < own.fixed, 1.0, 1 / level))
        system = Realization(A, B[:, :inputs] * scales, C[:outputs], D[:outputs, :inputs] * scales)
        return cells.prove(system, deadline, fails)

    floor = np.finfo(float).tiny if not found else 0.0
    return _weakening(
        attempt, search, lambda value, excess: (value + floor) * (1 + excess), seconds, math.inf
    )


def _outermost_bound(loop: BoxClosedLoop, goal: Criterion, search: Search, seconds: float) -> Proof:
    """Every pole is inside a level if the loop is stable with its poles shifted, or scaled, by that."""
    box, edge = _cell(loop.box), boundary(loop.discrete)
    pulled = pulled_out(loop, RobustForm(goal.channel, None, worst_case=True), box)
    if pulled.has_delays:
        raise NotProvable(
            "With a delay, stability_margin and the H-infinity norm have a proof, and the abscissa none."
        )
    (A, B, C, D), cells = pulled.system, Branching(pulled.variables, (), loop.discrete, box)
    least = 1e-9 * np.abs(np.linalg.eigvals(A) - edge).max()  # for a value that is on the boundary itself

    def attempt(level: float, deadline: float) -> Cell | None:
        moved = (
            Realization(A / level, B / level, C, D)
            if loop.discrete
            else Realization(A - level * np.eye(len(A)), B, C, D)
        )
        cells.forget_frequencies()  # a pole may cross the new level at another frequency than the old one
        return cells.prove(moved, deadline, _never)

    def claim(value: float, excess: float) -> float:
        return value + excess * max(min(abs(value - edge), abs(value)), least)

    return _weakening(attempt, search, claim, seconds, math.inf)


def margin_bound(loop: BoxClosedLoop, goal: Criterion, margin: MarginSearch, seconds: float) -> Proof:
    """A factor by which the box can grow, as it does in the search for the `margin`, with every loop in it stable."""
    search = margin.improved

    def claim(value: float, excess: float) -> float:
        return min(value / (1 + excess), FARTHEST / (1 + excess - TOLERANCE))

    def grown(factor: float) -> Cell:
        return _cell(margin.grown(factor))

    proofs: list[tuple[Realization, Branching]] = []

    def attempt(factor: float, deadline: float) -> Cell | None:
        if not proofs:
            try:
                system, variables = pulled_out(
                    loop, RobustForm(goal.channel, None, worst_case=True), grown(factor)
                )
            except NotProvable:
                if factor <= 1:
                    raise
                return grown(0.0)  # a delay such as L1 - L2 may pass zero, but not in a smaller box
            proofs.append((system, Branching(variables, (), loop.discrete, grown(factor))))
        system, cells = proofs[0]
        cells.restrict(grown(factor))
        return cells.prove(system, deadline, _never)

    try:
        pulled_out(loop, RobustForm(goal.channel, None, worst_case=True), grown(min(search(), 1.0)))
        return _weakening(attempt, search, claim, seconds, 0.0) if search() else Proof(0.0)
    except NotProvable as reason:
        return Proof(None, str(reason))


def _weakening(
    attempt: Callable[[float, float], Cell | None],
    search: Search,
    claim: Callable[[float, float], float],
    seconds: float,
    trivial: float,
) -> Proof:
    """The first of ever weaker claims that `attempt` proves; `trivial` is the claim that needs no proof."""
    deadline, remark, timed_out = time.time() + FIRST_SHARE * seconds, "", False
    # The cells that are proved stay so, and a claim must therefore be no stronger than any before it.
    weaker, claimed = (max, -math.inf) if trivial == math.inf else (min, math.inf)
    for step in range(1 + WEAKENINGS):
        excess = TOLERANCE * WEAKER**step
        while (value := search()) != trivial:
            claimed = weaker(claimed, claim(value, excess))
            if (stuck := attempt(claimed, deadline)) is None:
                return Proof(claimed, remark)
            timed_out |= time.time() > deadline
            if time.time() > deadline or math.isclose(search(_centre(stuck)), value, rel_tol=TOLERANCE / 10):
                break
        remark = MORE_TIME if timed_out else "A closer bound could not be proved."
        deadline = max(deadline, time.time()) + (1 - FIRST_SHARE) * seconds / WEAKENINGS
    return Proof(trivial, remark if timed_out else "")


def _never(local: Realization, frequencies: Sequence[float]) -> bool:
    return False


def _cell(box: Box) -> Cell:
    return {name: (span.low, span.high) for name, span in box.ranges.items()}


def _centre(cell: Cell) -> Parameters:
    return {name: (low + high) / 2 for name, (low, high) in cell.items()}
