"""Whether a controller's poles can be computed in double precision. Stacked ones move by a root of the rounding."""

import math

import numpy as np

from nsopt_core.arrays import ROUNDING, Array
from plants.measures import measure_once
from plants.measures.spectral import Spectral
from plants.problems.problem import TermProblem

ACCURACY_JITTER_RTOL = 2 * ROUNDING  # a spectral objective counts as true if changes of the gain by this ...
ACCURACY_SAMPLES = 3  # ... in so many draws ...
ACCURACY_RTOL = 0.02  # ... move it by no more than this, or than half of this in the objective's unit


def has_accurate_poles(problem: TermProblem, x: Array) -> bool:
    """Whether the objective's outermost pole stays put under errors like those of computing it."""
    if not any(isinstance(term.measure, Spectral) for term in problem.objectives):
        return True
    pairs = zip(problem.objectives, problem.gains(x), strict=False)
    terms = [(term, K) for term, K in pairs if isinstance(term.measure, Spectral)]
    rng = np.random.default_rng(0)

    def outermost(jitter: float) -> float:
        factors = 1 + jitter * rng.standard_normal(terms[0][1].shape)
        return max(
            term.weight * measure_once(term.measure, term.matrix.close(K * factors)) for term, K in terms
        )

    value, tolerance = outermost(0.0), ACCURACY_RTOL
    others = (outermost(ACCURACY_JITTER_RTOL) for _ in range(ACCURACY_SAMPLES))
    return all(math.isclose(other, value, rel_tol=tolerance, abs_tol=tolerance / 2) for other in others)
