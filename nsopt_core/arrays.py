"""The array types that every package uses, and their precision."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]
ROUNDING = float(np.finfo(float).eps)
