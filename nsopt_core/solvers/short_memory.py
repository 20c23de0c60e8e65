"""What the methods for many variables have in common: a metric that is too small to learn many kinks."""

from nsopt_core.solvers.base import Solver
from nsopt_core.solvers.nonopt import NonOpt

# Below these sizes the methods keep more by default; above them dense steps cost too much.
LEAST_FOR_DENSE, MOST_FOR_DENSE = 100, 300


class ShortMemorySolver(Solver):
    """Where about n kinks meet, it stops at three digits however often it starts again."""

    def for_restart(self, n: int) -> Solver:
        # BFGS-SQP would scale its first metric by a step across a kink, and crawl.
        return NonOpt(preset="accuracy") if LEAST_FOR_DENSE <= n <= MOST_FOR_DENSE else self
