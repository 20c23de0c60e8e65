"""NonOpt's options and their checks, apart from the algorithm whose parts read them."""

from dataclasses import dataclass

from nsopt_core.metrics import check_memory
from nsopt_core.options import check_choice, check_count, check_number
from nsopt_core.qp.solve import QP_METHODS

PRESETS = {"speed": (1e-5, 10), "accuracy": (1e-8, 20)}  # Delta f and n_f of sections 6.2 and 6.3


@dataclass(frozen=True, kw_only=True)
class Options:
    """The fields of `NonOpt`, which describes them."""

    direction: str = "cutting-plane"
    preset: str = "speed"
    least_progress: float | None = None
    patience: int | None = None
    tolerance: float = 1e-4
    termination: str = "basic"
    update: str = "bfgs"
    memory: int | str | None = None
    rescale: bool = False
    damping: tuple[float, float] = (1e-8, 1e8)
    line_search: str = "wolfe"
    sufficient_decrease: float = 1e-10
    curvature: float = 0.9
    initial_step: float = 1.0
    envelope: float = 100.0
    trust_radius: float | None = None
    max_points: int | None = None
    inner_iterations: int = 2
    samples: int = 10
    try_gradient_step: bool = True
    try_shortened_step: bool = True
    aggregation: bool = False
    qp: str = "auto"
    inexact: float = 0.0

    def __post_init__(self) -> None:
        check_choice("direction", self.direction, ("cutting-plane", "gradient-combination", "gradient"))
        check_choice("preset", self.preset, PRESETS)
        check_choice("termination", self.termination, ("basic", "min-norm"))
        check_choice("update", self.update, ("bfgs", "dfp"))
        check_choice("line_search", self.line_search, ("wolfe", "backtracking"))
        check_choice("qp", self.qp, QP_METHODS)
        for name in ("rescale", "try_gradient_step", "try_shortened_step", "aggregation"):
            check_choice(name, getattr(self, name), (True, False))
        check_number("tolerance", self.tolerance, 0)
        check_number("sufficient_decrease", self.sufficient_decrease, 0, 1)
        check_number("curvature", self.curvature, self.sufficient_decrease, 1)
        check_number("initial_step", self.initial_step, 0)
        check_number("envelope", self.envelope, 1, ends="[]")
        check_number("inexact", self.inexact, 0, ends="[)")
        check_count("inner_iterations", self.inner_iterations, 1)
        check_count("samples", self.samples, 1)
        if not isinstance(self.damping, tuple | list) or len(self.damping) != 2:
            raise ValueError(f"damping must be a pair (eta, psi), not {self.damping!r}.")
        object.__setattr__(self, "damping", tuple(self.damping))  # a list could change, and has no hash
        check_number("damping[0]", self.damping[0], 0, 1)
        check_number("damping[1]", self.damping[1], 1, 1e100)
        if self.least_progress is not None:
            check_number("least_progress", self.least_progress, 0, ends="[)")
        if self.trust_radius is not None:
            check_number("trust_radius", self.trust_radius, 0)
        for name in ("patience", "max_points"):
            if getattr(self, name) is not None:
                check_count(name, getattr(self, name), 1)
        check_memory(self.memory)
