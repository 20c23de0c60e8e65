"""The bounds that are tight at a point. Equation numbers are those of Keskar and Waechter (2016)."""

from nsopt_core.arrays import Array, Mask


class Face:
    def __init__(self, x: Array, lower: Array, upper: Array) -> None:
        self._at_lower, self._at_upper = x <= lower, x >= upper

    def binding(self, gradient: Array) -> Mask:
        """The variables that `gradient` does not pull inside: (4)."""
        return (self._at_lower & (gradient >= 0)) | (self._at_upper & (gradient <= 0))

    def leaving(self, step: Array) -> Mask:
        """The variables that `step` takes outside at once, which (3) sets to zero."""
        return (self._at_lower & (step < 0)) | (self._at_upper & (step > 0))
