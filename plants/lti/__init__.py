"""Linear time-invariant systems: one (A, B, C, D) record, and the numerical work that is done on it."""
