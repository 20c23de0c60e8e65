from nsopt_core.arrays import Array
from nsopt_core.barrier.problem import BarrierPoint, LeastSquares

Room = tuple[Array, Array] | None

def centre(point: BarrierPoint, unit: float, mu: float, gap: float) -> tuple[float, float, float] | None: ...

class StepModel:
    finite: bool
    def step(self, damping: float, share: float) -> tuple[Array, float]: ...
    def corrected(self, step: Array, fall: float) -> Array | None: ...

class NewtonModel(StepModel):
    def __init__(
        self,
        gradient: Array,
        hessian: Array,
        rate: float,
        logarithmic: bool,
        mu: float,
        units: Array,
        room: Room,
    ) -> None: ...

class GaussNewtonModel(StepModel):
    def __init__(self, squares: LeastSquares, rate: float, mu: float, units: Array, room: Room) -> None: ...
