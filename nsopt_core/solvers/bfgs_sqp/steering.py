"""The steering rule: Procedure 1 of Curtis, Mitchell and Overton (2017)."""

from dataclasses import dataclass

from nsopt_core.qp.penalty_model import PenaltyModel, Step


@dataclass(frozen=True, kw_only=True)
class Steering:
    """Lowers the penalty parameter until a step promises progress towards feasibility."""

    required_share: float  # c_v
    shrink: float  # c_mu
    max_reductions: int
    min_mu: float

    def step(self, model: PenaltyModel, mu: float) -> Step:
        """The search direction, with the mu that gave it."""
        step = model.minimize(mu)
        violation = model.point.violation
        if not violation or model.violation_reduction(step) >= self.required_share * violation:
            return step
        attainable = model.violation_reduction(model.minimize(0.0))
        for _ in range(self.max_reductions):
            if model.violation_reduction(step) >= self.required_share * attainable:
                break
            if step.mu < self.min_mu:
                break
            step = model.minimize(step.mu * self.shrink)
        return step
