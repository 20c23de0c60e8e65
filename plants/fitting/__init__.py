"""Models fitted to measurements: a rational model to a frequency response, and a process model to a log."""
