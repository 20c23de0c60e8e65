"""Numbers as they are printed: what only rounding has moved from zero, or from the boundary, is put back."""

from dataclasses import replace

import numpy as np

from ctrldesign.results.record import DesignRecord
from nsopt_core.arrays import Array
from plants.models.plant import dense
from plants.models.scaling import natural_scales

ENTRY_RTOL = 1e-13  # of an entry's natural size


def without_noise(design: DesignRecord) -> DesignRecord:
    K = design.matrices
    scales = natural_scales([dense(design.plants[0])], bool(K.dt))
    A, B, C = (_cleaned(block, np.abs(block).max(initial=0.0) / 100) for block in (K.A, K.B, K.C))
    return replace(design, matrices=replace(K, A=A, B=B, C=C, D=_cleaned_gain(K.D, scales.gain)))


def _cleaned_gain(values: Array, natural: Array) -> Array:
    """A stiff plant's natural sizes can be far above those of any controller that is designed for it."""
    return _cleaned(values, np.minimum(natural, 1.0))


def _cleaned(values: Array, sizes: Array | float) -> Array:
    return np.where(np.abs(values) < ENTRY_RTOL * sizes, 0.0, values)
