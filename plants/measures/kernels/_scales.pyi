import numpy as np
from numpy.typing import NDArray

from nsopt_core.arrays import Array
from plants.measures.resolvent import Complex

class DiagonalScales:
    def __init__(
        self, row_blocks: NDArray[np.intc], column_blocks: NDArray[np.intc], scaled: NDArray[np.uint8]
    ) -> None: ...
    def balanced(self, matrices: Complex, negligible: float) -> Array: ...
    def lower(self, matrices: Complex, points: Array, floor: float, window: float, rtol: float) -> Array: ...
    def centres(
        self,
        matrices: Complex,
        points: Array,
        reserves: Array,
        level: float,
        tolerance: float = ...,
        anchor: Array | None = ...,
        pull: float = ...,
    ) -> tuple[float, float, float]: ...

class Inequality:
    def __init__(self, size: int, height: int, places: NDArray[np.intc], coefficients: Complex) -> None: ...

class MixedScales:
    def __init__(self, main: Inequality, positive: Inequality, identity: Array) -> None: ...
    def lower(self, matrix: Complex, floor: float) -> Array: ...
