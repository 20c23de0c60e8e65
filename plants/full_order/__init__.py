"""A goal as the Riccati equations see it, and the least norm that they give it."""

from plants.full_order.bound import full_order_bound, quick_bound
from plants.full_order.generalised import weighted_plant

__all__ = ["full_order_bound", "quick_bound", "weighted_plant"]
