"""`tune`: a P, PI or PID from the plant alone, as a shorthand for a design."""

from ctrldesign.tuning.entry import tune

__all__ = ["tune"]
