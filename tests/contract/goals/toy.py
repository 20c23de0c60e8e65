"""A goal that the product does not know: the offset that a load leaves. This file is all that it takes."""

import math

import control
import numpy as np

from plants.closed_loops import matrices
from plants.closed_loops.closed_loop import Reads
from plants.goals import TransferGoal

from ..rows import GoalRow


class Offset(TransferGoal):
    name, title = "offset", "offset"
    reads, repels_instability, frequencies = Reads.STEADY_STATE, False, matrices.ZERO_FREQUENCY

    def evaluate(self, loop):
        return (
            np.linalg.norm(loop.final_values(self.channel), 2) if loop.is_stable(self.channel) else math.inf
        )

    def measure(self, order):
        return matrices.steady_measure(matrices.weighted(self.loop(order), self.frequencies), self.discrete)


ROWS = [
    GoalRow(
        "toy",
        lambda placed: Offset(placed.load),
        lambda loop: abs(loop.GS.dcgain()),
        controller=lambda dt: control.ss([], [], [], 0.7, dt),
        structures=("bounded-gain",),
        refused_by={"perturbed": "Offset is not supported"},
    )
]
