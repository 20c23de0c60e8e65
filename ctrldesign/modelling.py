"""The names of `plants` that users need. The lazy loader can only export from within the package."""

from plants.controllers.controller import Controller
from plants.controllers.pid import PID
from plants.controllers.structure import Structure
from plants.errors import InputError
from plants.families import ControlProblem
from plants.goals import (
    H2Norm,
    HinfNorm,
    PseudospectralAbscissa,
    PseudospectralRadius,
    SpectralAbscissa,
    SpectralRadius,
    StabilityRadius,
    Stabilize,
)
from plants.io import load, load_controller, save_controller
from plants.models.plant import Plant

__all__ = [
    "PID",
    "ControlProblem",
    "Controller",
    "H2Norm",
    "HinfNorm",
    "InputError",
    "Plant",
    "PseudospectralAbscissa",
    "PseudospectralRadius",
    "SpectralAbscissa",
    "SpectralRadius",
    "StabilityRadius",
    "Stabilize",
    "Structure",
    "load",
    "load_controller",
    "save_controller",
]
