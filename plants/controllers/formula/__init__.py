"""Controllers that are written as formulas: their parameters, their variables, and the search for their starts."""
