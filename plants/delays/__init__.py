"""Plants with time delays.

A delay is held as one more state, whose row of the state equation gives not its derivative but its value that much
later. Every interconnection of dense plants then holds for these too, and only the numerics differ: `exact` has the
characteristic roots, the norms and the step response, and `pade` the rational stand-in on which a design searches.
"""
