from nsopt_core.arrays import Array

class GramianPair:
    margin: float
    size: float
    squared: float
    system: Array
    P: Array
    Q: Array
    perturbed: bool
    def __init__(self, system: Array, scales: Array, discrete: bool) -> None: ...
    def sensitivity(self) -> float: ...
    def gradient(self, factor: float) -> Array: ...
    def derivatives(self, left: Array, right: Array, through: Array | None) -> tuple[Array, Array]: ...
