"""Terms that read a table of the plant's frequency response in the place of its states."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from plants.closed_loops.closed_loop import models_of
from plants.goals import Goal, TransferGoal
from plants.loops.data_tables import counted_band, data_table
from plants.loops.loop import Loop
from plants.loops.subjects import control_channel
from plants.loops.tables import can_tabulate, channel_table
from plants.lti.tabulation import Tabulation, open_loop_poles, poles_of, tabulation_for
from plants.measures.barriers.tabulated import TableBarrier
from plants.measures.resolvent import Complex
from plants.measures.tabulated import ResponseTable
from plants.models.model import Model
from plants.models.plant import Plant, per_plant
from plants.problems.terms import Block, Term

TABLE_RTOL = 4e-6  # a peak errs by the plant's 1e-6 or less, times the loop's sensitivity
PLANTS_ON_A_GRID = (
    8  # they share the controller's response, but each one's resonances add frequencies for all
)
LEAST_FREQUENCIES = 200  # that a table has
LEAST_ADVANTAGE = 3.0  # of tables over states, which are exact


def use_table(term: Term, table: ResponseTable, share: float = 1.0) -> None:
    """Makes the term of a peak read this table, and lowers its limit by a share of what the table may err by."""
    term.matrix, term.measure, term.barrier = Block(), table, partial(TableBarrier, table)
    term.limit *= 1 - share * TABLE_RTOL


def peak_tables(goals: Sequence[Goal], order: int, discrete: bool) -> dict[Goal, ResponseTable]:
    """Tables for those goals that are peaks: always of measured data, and of a dense plant if that is quicker."""
    tables = {goal: table for goal in filter(reads_data, goals) if (table := _table_of_data(goal))}
    by_plant: dict[Plant, list[TransferGoal]] = {}
    for goal in dict.fromkeys(goals):
        if isinstance(goal, TransferGoal) and not reads_data(goal) and _has_table(goal):
            by_plant.setdefault(goal.plant, []).append(goal)
    groups = list(by_plant.values())
    for first in range(0, len(groups), PLANTS_ON_A_GRID):
        shared = [goal for group in groups[first : first + PLANTS_ON_A_GRID] for goal in group]
        if _are_quicker(shared, order, LEAST_FREQUENCIES):
            tables |= _on_one_grid(shared, order, discrete)
    return tables


def reads_data(goal: Goal) -> bool:
    """Whether its plant or one of its weights was measured, so that their states only resemble them."""
    has_weight = goal.channel is not None and goal.channel.has_measured_weight
    return has_weight or any(model.data for model in models_of(goal.whole))


def is_searched_on_data(goal: Goal) -> bool:
    """Whether the search reads a goal that `reads_data` from tables of the data, and not from a fit."""
    peak = goal.below(1.0).goal if goal.is_searched_by_levels else goal
    if not (isinstance(peak, TransferGoal) and peak.is_peak):
        return False
    return peak.peak_channel is None or can_tabulate(peak.peak_channel)


def _table_of_data(goal: Goal) -> ResponseTable | None:
    if not (isinstance(goal, TransferGoal) and goal.is_peak and goal.frequencies):
        return None
    channel, dt = goal.peak_channel, goal.plant.dt or goal.discrete
    if channel is None:
        channel = control_channel(Loop.around(goal.plant, sign=1.0).wiring)
        channel = channel.integrated if goal.frequencies == (0, 0) else channel
    low, high = (edge / float(dt or 1) for edge in goal.frequencies)
    band = counted_band(channel, (low, high), guarded=True)
    return data_table(channel, band, dt) if can_tabulate(channel) else None


def _has_table(goal: TransferGoal) -> bool:
    """A table shows stability only where the loop's gain falls off, or the Nyquist frequency ends it."""
    if not goal.is_peak or (goal.plant.D.any() and not goal.discrete):
        return False
    return goal.frequencies != (0, 0) if goal.peak_channel is None else can_tabulate(goal.peak_channel)


def _are_quicker(goals: Sequence[TransferGoal], order: int, frequencies: int) -> bool:
    """By rough costs of a trial, in microseconds. They do not depend on the machine, so that no result does."""
    plant, by_states, by_tables = goals[0].plant, 0.0, 0.0
    for goal in goals:
        loop = goal.loop(order)
        z, w = goal.peak_channel.shape if goal.peak_channel else _own_shape(goal.plant)
        by_states += 25 + 0.6 * loop.states**2 + 0.004 * loop.states**3
        by_tables += 10 + 0.006 * frequencies * (z + plant.outputs) * (w + plant.inputs) * min(z, w)
    return LEAST_ADVANTAGE * (by_tables + 0.002 * frequencies * order * (order + plant.outputs)) < by_states


def _on_one_grid(goals: Sequence[TransferGoal], order: int, discrete: bool) -> dict[Goal, ResponseTable]:
    weights = [weight for goal in goals if goal.peak_channel for weight in goal.peak_channel.weights]
    poles = [*map(_poles, dict.fromkeys(_cut_plant(goal) for goal in goals))]
    tabulation = tabulation_for([*poles, *(poles_of(weight.A) for weight in weights)], discrete)
    if tabulation is None or not _are_quicker(goals, order, len(tabulation.grid.frequencies)):
        return {}
    models = dict.fromkeys(model for goal in goals for model in models_of(goal.whole))
    responses = {model: model.control_response(tabulation.points) for model in models}
    return {goal: _table(goal, tabulation, responses) for goal in goals}


def _table(goal: TransferGoal, tabulation: Tabulation, responses: dict[Model, Complex]) -> ResponseTable:
    plant, channel, band = goal.plant, goal.peak_channel, goal.frequencies
    assert band is not None
    grid, degree, resolved = tabulation
    poles = open_loop_poles(_poles(_cut_plant(goal)), grid)
    if channel is not None:
        return channel_table(
            channel, [responses[model] for model in channel.wiring.models], tabulation, poles, band
        )
    whole = (
        plant.transfer(tabulation.points)
        if plant.has_performance_channel
        else np.tile(responses[plant], (2, 2))
    )
    controls = plant.inputs, plant.outputs
    return ResponseTable(grid, whole, controls, poles, band=band, degree=degree, resolved=resolved)


def _own_shape(plant: Plant) -> tuple[int, ...]:
    return (plant.D11 if plant.has_performance_channel else plant.D).shape


def _cut_plant(goal: TransferGoal) -> Plant:
    """The plant that the controller sees, with the goal's signals cut."""
    return goal.cut_paths[0].plant if goal.cut_paths else goal.plant


@per_plant
def _poles(plant: Plant) -> Complex:
    return poles_of(plant.A)
