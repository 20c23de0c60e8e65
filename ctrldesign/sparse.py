"""Apart from `modelling`, so that only those who use it wait for SciPy's sparse solvers to be imported."""

from plants.sparse.plant import SparsePlant

__all__ = ["SparsePlant"]
