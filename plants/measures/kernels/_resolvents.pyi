from nsopt_core.arrays import Array
from plants.measures.resolvent import Complex

def resolvent_factors(
    matrix: Array, points: Complex, directions: Complex, eps: float
) -> tuple[Array, float, float, Complex, Complex, Complex, Complex]: ...
