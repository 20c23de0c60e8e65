"""Numbers as they are printed: what only rounding has moved from zero, or from the boundary, is put back."""

from dataclasses import replace

import numpy as np

from ctrldesign.results.record import DesignRecord
from nsopt_core.arrays import Array
from plants.models.plant import dense
from plants.models.scaling import natural_scales, scales_at, time_scales

ENTRY_RTOL = 1e-13  # of an entry's natural size


def without_noise(design: DesignRecord) -> DesignRecord:
    K, plants = design.matrices, [dense(design.plants[0])]
    scales = natural_scales(plants, bool(K.dt))
    B, C = (np.abs(block).max(initial=0.0) for block in (K.B / scales.outputs, K.C.T / scales.inputs))
    # A stiff plant's natural sizes can be far above a controller's, and integrators alone have none.
    gains = [scales_at(plants, bool(K.dt), frequency).gain for frequency in time_scales(plants, bool(K.dt))]
    cleaned = replace(
        K,
        A=_cleaned(K.A, np.abs(K.A).max(initial=0.0) / 100),
        B=_cleaned(K.B, B * scales.outputs / 100),
        C=_cleaned(K.C, C * scales.inputs[:, None] / 100),
        D=_cleaned(K.D, np.min(gains, axis=0) if gains else 0.0),
    )
    return replace(design, matrices=cleaned)


def _cleaned(values: Array, sizes: Array | float) -> Array:
    return np.where(np.abs(values) < ENTRY_RTOL * sizes, 0.0, values)
