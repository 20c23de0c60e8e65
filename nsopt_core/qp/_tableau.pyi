from nsopt_core.arrays import Array

class Tableau:
    weights: Array
    combination: Array
    steps: int
    def __init__(self, columns: Array, offsets: Array, axes: Array | None, radius: float) -> None: ...
    def solve(self, max_steps: int = -1) -> int: ...
