"""Dense plants that stand for a sparse one."""
