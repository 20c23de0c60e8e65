"""The names of `plants` that users need. The lazy loader can only export from within the package."""

from plants.controllers.controller import Controller
from plants.controllers.formula.structure import Formula
from plants.controllers.pid import PID
from plants.controllers.structure import Structure
from plants.delays.entries import delayed
from plants.delays.plant import DelayPlant
from plants.errors import InputError
from plants.families import ControlProblem
from plants.findings import Finding
from plants.full_order import full_order_bound
from plants.goals import (
    Bandwidth,
    Damping,
    DiskMargin,
    H2Norm,
    HinfNorm,
    IntegratedError,
    Margins,
    Mu,
    NaturalFrequency,
    Overshoot,
    PseudospectralAbscissa,
    PseudospectralRadius,
    QuadraticCost,
    SpectralAbscissa,
    SpectralRadius,
    StabilityRadius,
    Stabilize,
    StepPeak,
)
from plants.io import load, load_controller, save_controller
from plants.loops.channel import Channel, stack
from plants.loops.diagram import Diagram, Tunable
from plants.loops.loop import Loop
from plants.measured.model import Measured
from plants.models.plant import Plant
from plants.perturbed.cover import cover
from plants.perturbed.model import perturbed
from plants.robustness.margin import stability_margin
from plants.robustness.worst_case import worst_case
from plants.uncertain.family import Uncertain

__all__ = [
    "PID",
    "Bandwidth",
    "Channel",
    "ControlProblem",
    "Controller",
    "Damping",
    "DelayPlant",
    "Diagram",
    "DiskMargin",
    "Finding",
    "Formula",
    "H2Norm",
    "HinfNorm",
    "InputError",
    "IntegratedError",
    "Loop",
    "Margins",
    "Measured",
    "Mu",
    "NaturalFrequency",
    "Overshoot",
    "Plant",
    "PseudospectralAbscissa",
    "PseudospectralRadius",
    "QuadraticCost",
    "SpectralAbscissa",
    "SpectralRadius",
    "StabilityRadius",
    "Stabilize",
    "StepPeak",
    "Structure",
    "Tunable",
    "Uncertain",
    "cover",
    "delayed",
    "full_order_bound",
    "load",
    "load_controller",
    "perturbed",
    "save_controller",
    "stability_margin",
    "stack",
    "worst_case",
]
