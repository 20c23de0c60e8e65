from nsopt_core.arrays import Array
from plants.measures.kernels._curve import Curve

class Pseudospectrum(Curve):
    def __init__(self, matrix: Array, discrete: bool, eps: float) -> None: ...
