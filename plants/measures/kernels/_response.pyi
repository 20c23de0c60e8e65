from nsopt_core.arrays import Array
from plants.measures.kernels._curve import Curve

class Response(Curve):
    def __init__(self, system: Array, n: int, discrete: bool) -> None: ...
