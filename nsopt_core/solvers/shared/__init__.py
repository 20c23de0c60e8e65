"""The parts that several solvers use."""
