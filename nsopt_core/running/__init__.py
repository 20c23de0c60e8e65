"""What surrounds any solver: its budget and history, other views of its problem, and the way in from SciPy."""
