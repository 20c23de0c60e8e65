"""The methods, each a file or a folder."""

from importlib import import_module

from nsopt_core.solvers.base import Solver

# Each is imported when first asked for.
_CLASSES = {
    "bfgs-sqp": ("bfgs_sqp", "BFGSSQP"),
    "sqp-gs": ("sqp_gs", "SQPGS"),
    "sfpp": ("sfpp", "SFPP"),
    "nonopt": ("nonopt", "NonOpt"),
    "nqn": ("nqn", "NQN"),
    "smdb": ("smdb", "SMDB"),
}
METHODS = tuple(_CLASSES)


def solver_for(method: str | Solver) -> Solver:
    """`method` itself, or the solver of that name with its default options."""
    if isinstance(method, Solver):
        return method
    if isinstance(method, type) and issubclass(method, Solver):
        raise ValueError(f"The method must be an object, not a class: write {method.__name__}().")
    if not isinstance(method, str) or method.lower() not in _CLASSES:
        raise ValueError(f"Unknown method {method!r}. Choose from {', '.join(METHODS)}.")
    module, name = _CLASSES[method.lower()]
    return getattr(import_module(f"{__name__}.{module}"), name)()
