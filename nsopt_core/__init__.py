"""Nonsmooth, nonconvex, constrained optimization."""

import lazy_loader

from nsopt_core.moved import keep_importable

# The public names are listed in __init__.pyi and imported on first use, so that start-up stays short.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

keep_importable(
    __name__,
    {
        "run": "running.run",
        "views": "running.views",
        "scipy_method": "running.scipy_method",
        "solvers.sequential_penalty": "running.sequential_penalty",
        "neighbours": "solvers.bfgs_sqp.stationarity",
        "aggregation": "solvers.shared.aggregation",
        "face": "solvers.shared.face",
        "line_search": "solvers.shared.line_search",
        "progress": "solvers.shared.progress",
        "projected_search": "solvers.shared.projected_search",
        "sampling": "solvers.shared.sampling",
    },
)
