"""`fit`: a model from a measurement, with its report and its figure."""

from ctrldesign.fitting.entry import fit
from plants.fitting.step_test import StepTest

__all__ = ["StepTest", "fit"]
