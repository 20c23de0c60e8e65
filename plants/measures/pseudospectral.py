"""The pseudospectral radius (discrete time) and the pseudospectral abscissa (continuous time)."""

from nsopt_core.arrays import Array
from plants.measures.kernels._pseudospectrum import Pseudospectrum
from plants.measures.level_sets import LevelSetMeasure


class Pseudospectral(LevelSetMeasure):
    def __init__(self, discrete: bool, eps: float) -> None:
        super().__init__(discrete)
        self._eps = eps

    def curve(self, matrix: Array) -> Pseudospectrum:
        return Pseudospectrum(matrix, self.discrete, self._eps)
