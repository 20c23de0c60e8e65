"""Goals that are infinite unless the loop cancels a weight's pole, or has no feedthrough.

`infinite_goals` finds them, `internal_models` gives a free controller the poles and zero entries that make them
finite, and `advice` says what to do where that is not possible.
"""
