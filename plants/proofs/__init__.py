"""Proofs over a box of real parameters, for plants that are written as text.

`fractional` pulls the parameters out of a formula, `branching` covers the box with cells in which the mixed bound on
mu holds at every frequency, and `bounds` turns that into a bound on a goal or on the stability margin.
"""
