"""Plants, controllers and goals, and the optimization problems that they pose."""

import lazy_loader

from nsopt_core.moved import keep_importable

# The public names are listed in __init__.pyi and imported on first use, so that start-up stays short.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

keep_importable(
    __name__,
    {
        "plant": "models.plant",
        "realization": "lti.realization",
        "python_control": "lti.python_control",
        "scaling": "models.scaling",
        "fixed_modes": "models.fixed_modes",
        "controller": "controllers.controller",
        "structure": "controllers.structure",
        "pid": "controllers.pid",
        "variables": "controllers.variables",
        "parameterization": "controllers.parameterization",
        "feedthrough": "controllers.feedthrough",
        "modal": "controllers.modal",
        "observer": "controllers.observer",
        "loop": "controllers.closed_loop",
        "resolvent": "measures.resolvent",
        "responses": "lti.responses",
        "measures.responses": "lti.responses",
        "models.realization": "lti.realization",
        "models.python_control": "lti.python_control",
        "problem": "problems.problem",
        "terms": "problems.terms",
    },
)
