"""The pseudospectral radius (discrete time) and the pseudospectral abscissa (continuous time).

Each is the modulus or real part r of the outermost point z at which sigma_min(z I - M) = eps. With the singular
vectors u and v there, the gradient in M is Re(conj(u) v') over the derivative of sigma_min in r. It is computed by
`Pseudospectrum.gradient`, in `kernels/_pseudospectrum.pyx`.
"""

from nsopt_core.arrays import Array
from plants.measures.kernels._pseudospectrum import Pseudospectrum
from plants.measures.level_sets import LevelSetMeasure


class Pseudospectral(LevelSetMeasure):
    def __init__(self, discrete: bool, eps: float) -> None:
        super().__init__(discrete)
        self._eps = eps

    def curve(self, matrix: Array) -> Pseudospectrum:
        return Pseudospectrum(matrix, self.discrete, self._eps)
