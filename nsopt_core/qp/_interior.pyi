from nsopt_core.arrays import Array

class Iterate:
    combination: Array
    drift: Array
    def __init__(
        self, rows: Array, m: int, cost: Array, lengths: Array, weights: Array, slacks: Array
    ) -> None: ...
    def advance(self) -> float: ...
