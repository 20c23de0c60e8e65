"""Loops and block diagrams, and their closed-loop transfer functions.

Each is a description: the models, a static `Wiring` of their signals, and the weights apart. The dense plants that a
design works on are derived from it, so the same description serves with other models in their place.
"""
