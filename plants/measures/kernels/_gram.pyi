"""Used by the other kernels alone."""
