"""Large sparse plants.

`algebra` has the matrices, their factorisations and the closed loop as an operator; `poles` finds the outermost poles
and excludes any beyond them; `reduction` has the projection that gives the frequency response, and the small plants
cut from it on which a design searches.
"""
