"""What a design asks of a closed loop: a measure of it, to minimise or to bound."""

from plants.goals.bandwidth import Bandwidth
from plants.goals.base import GOALS, Bound, Goal
from plants.goals.damping import Damping, NaturalFrequency
from plants.goals.margins import DiskMargin, Margins
from plants.goals.mu import Mu
from plants.goals.norms import H2Norm, HinfNorm, StabilityRadius
from plants.goals.poles import (
    STABILITY_MARGIN,
    PseudospectralAbscissa,
    PseudospectralGoal,
    PseudospectralRadius,
    SpectralAbscissa,
    SpectralGoal,
    SpectralRadius,
    Stabilize,
    default_goal,
    keep_stable,
    spectral_goal,
)
from plants.goals.quadratic_cost import QuadraticCost
from plants.goals.steps import IntegratedError, Overshoot, StepPeak
from plants.goals.transfer import TransferGoal
from plants.models.plant import as_plant

__all__ = [
    "GOALS",
    "STABILITY_MARGIN",
    "Bandwidth",
    "Bound",
    "Damping",
    "DiskMargin",
    "Goal",
    "H2Norm",
    "HinfNorm",
    "IntegratedError",
    "Margins",
    "Mu",
    "NaturalFrequency",
    "Overshoot",
    "PseudospectralAbscissa",
    "PseudospectralGoal",
    "PseudospectralRadius",
    "QuadraticCost",
    "SpectralAbscissa",
    "SpectralGoal",
    "SpectralRadius",
    "StabilityRadius",
    "Stabilize",
    "StepPeak",
    "TransferGoal",
    "as_plant",
    "default_goal",
    "keep_stable",
    "spectral_goal",
]
