"""What a design asks of a closed loop: a measure of it, to minimise or to bound."""

from plants.goals.base import Bound, Goal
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
from plants.models.plant import as_plant

__all__ = [
    "GOALS",
    "STABILITY_MARGIN",
    "Bound",
    "Goal",
    "H2Norm",
    "HinfNorm",
    "PseudospectralAbscissa",
    "PseudospectralGoal",
    "PseudospectralRadius",
    "SpectralAbscissa",
    "SpectralGoal",
    "SpectralRadius",
    "StabilityRadius",
    "Stabilize",
    "as_plant",
    "default_goal",
    "keep_stable",
    "spectral_goal",
]

GOALS: dict[str, type[Goal]] = {
    "spectral-radius": SpectralRadius,
    "pseudospectral-radius": PseudospectralRadius,
    "spectral-abscissa": SpectralAbscissa,
    "pseudospectral-abscissa": PseudospectralAbscissa,
    "hinf": HinfNorm,
    "h2": H2Norm,
    "stability-radius": StabilityRadius,
    "stabilize": Stabilize,
}
