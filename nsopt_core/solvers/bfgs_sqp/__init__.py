"""BFGS-SQP: Curtis, Mitchell and Overton, Optim. Methods Softw. 32 (2017). Equation numbers are theirs."""

from nsopt_core.solvers.bfgs_sqp.method import BFGSSQP

__all__ = ["BFGSSQP"]
