"""The two questions about a model with uncertainty: its worst case and its stability margin, found and proved."""
