"""Fixed-order and structured controller design by nonsmooth optimization."""

import lazy_loader

from nsopt_core.moved import keep_importable

__version__ = "0.1.0"

# The public names are listed in __init__.pyi and imported on first use, so that start-up stays short.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

keep_importable(
    __name__, {"report": "results.report", "result_file": "result", "workers": "parallel.workers"}
)
