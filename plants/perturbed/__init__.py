"""Models with unmodelled dynamics: a nominal model, and every stable perturbation Delta of norm at most 1.

`opened.py` pulls Delta out of a loop as extra channels. Each goal then becomes the peak of the bound on mu of those
channels (`scaled_goals.py`), which is a goal on the nominal model, whatever its kind.
"""
