"""Designs for models that are not dense plants (`plants.closed_loops.approximated`).

`stand_ins` makes a request on dense plants of one on models, and improves it; `rounds` searches on that, judges
the controller on the models, and goes on until the two agree. `large` sends large dense plants the same way.
"""
