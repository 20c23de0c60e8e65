"""A plant, loop or diagram with a controller in it, and the questions that it answers.

Goals, margins, findings and figures all read a `ClosedLoop`, so they cannot disagree. `approximated.close` makes
the one of the right kind. The dense kind is here, and each other kind is beside its model.
"""
