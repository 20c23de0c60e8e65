import control
import numpy as np

import ctrldesign as cd

from ..reference import lags
from ..rows import ModelRow

NEED_A_MODEL = [
    *("spectral", "pseudospectral", "stability-radius", "damping", "natural-frequency", "quadratic-cost"),
    *("h2", "step-peak", "overshoot", "spectra"),
]
REFUSALS = dict.fromkeys(NEED_A_MODEL, r"measured frequency response.*cd\.fit")


def measured(dt=0):
    plant = lags().sample(dt) if dt else lags()
    omega = np.geomspace(1e-3, np.pi / dt if dt else 1e3, 1200)
    return control.frd(
        plant(np.exp(1j * omega * dt) if dt else 1j * omega), omega, dt, inputs="u", outputs="y"
    )


ROWS = [
    ModelRow(
        "measured",
        lambda: [cd.Measured.from_frd(measured())],
        lambda: [lags()],
        tolerance=5e-4,
        refuses=REFUSALS,
    ),
    ModelRow(
        "sampled-frd",
        lambda: [measured(0.1)],
        lambda: [lags().sample(0.1)],
        dt=0.1,
        tolerance=5e-4,
        refuses=REFUSALS,
        share=3,
    ),
]
