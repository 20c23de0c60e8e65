"""The tables of an analysis: its measures and its poles."""

import math
from collections.abc import Mapping

import numpy as np

from ctrldesign.text import number, number_beside, table
from plants.checks import SampleTime
from plants.closed_loops.closed_loop import Reads
from plants.goals import Goal
from plants.lti.responses import continuous_poles
from plants.measures.resolvent import Complex
from plants.messages import Argument, Message
from plants.models.plant import Plant, dense
from plants.models.scaling import onto_boundary
from plants.uncertain.box import Parameters, describe

POLES_SHOWN = 10


def measures_table(values: Mapping[Goal, float], places: Mapping[str, Parameters], stable: bool) -> str:
    """A row for each goal. `places` has the worst parameters of each, by the goal's name."""
    rows = []
    for goal, value in values.items():
        remarks = [f"eps = {goal.options['eps']:g}"] if "eps" in goal.options else []
        if goal.reads is Reads.OUTERMOST_POLE:
            value = onto_boundary(value, dense(goal.plant), goal.discrete)
        if goal.measures_channel and not math.isnan(value):
            remarks.append("from w to z" if goal.plant.has_performance_channel else "from u to y")
            if value == math.inf and stable and goal.reads is Reads.H2_NORM:
                remarks[-1] += "; finite only without a feedthrough"
        if place := places.get(goal.name):
            remarks.append(f"at {describe(place, 4)}")
        remark = "not computed" if math.isnan(value) else ", ".join(remarks)
        rows.append([goal.title, number_beside(value, float(goal.discrete)), remark])
    text = table(rows, "<><", "  ")
    if any(map(math.isnan, values.values())):
        return Message(text, "\n  Those are slow at this size: ask with ", Argument("every_measure", True))
    return text


def poles_table(poles: Complex, plant: Plant, dt: SampleTime, heading: str, all_known: bool) -> str:
    """The outermost poles, with their damping and frequency. `plant` tells on which scale a pole is on the boundary."""
    upper = np.array(
        [complex(onto_boundary(pole.real, plant, bool(dt)), pole.imag) for pole in poles[poles.imag >= 0]],
        complex,
    )[:POLES_SHOWN]
    rows = [[heading, "damping", "rad/sample" if dt is True else "rad/s"]]
    for pole, rate in zip(upper, continuous_poles(upper, dt), strict=True):
        place = number(pole.real) + (f" +/- {number(pole.imag)}j" if pole.imag else "")
        cells = [number(-rate.real / abs(rate), 3), number(abs(rate), 4)] if pole and rate else "--"
        rows.append([place, *cells])
    rest = len(poles) - sum(1 + bool(pole.imag) for pole in upper) if all_known else "others"
    return table(rows, "<>>", "  ") + (f"\n  and {rest} further inside" if rest else "")
