"""The compiled parts of the measures. Each one's value, climb and gradient is in the file of its name."""
