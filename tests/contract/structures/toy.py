"""A structure that the product has never seen: the lag k / (T s + 1), tuned in k and log T.

Its gain is nonlinear in its variables, and k is divided by the operating point's "load".
"""

import numpy as np

from plants.controllers.parameterization import Parameterization
from plants.controllers.settings import NOMINAL, Settings, saved_parameters
from plants.controllers.variables import Variables

from ..rows import StructureRow


def lag(k, T, dt, load):
    """[[D, C], [B, A]], by Euler's rule if it is sampled."""
    rate = (dt or 1) / T
    return np.array([[0, k / load], [rate, bool(dt) - rate]])


class Lag(Parameterization):
    kind = "toy-lag"

    def __init__(self, least, most):
        self.least, self.most = least, most

    def order(self, shape):
        return 1

    def variables(self, sizing):
        return LagVariables(self, sizing)


class LagVariables(Variables):
    order, scheduled_on, sizes = 1, ("load",), np.ones(2)

    def __init__(self, structure, sizing):
        self.lower, self.upper = np.array([[structure.least, np.log(0.2)], [structure.most, np.log(2)]])
        self.centre = (self.lower + self.upper) / 2
        self.dt, self.load = sizing.dt, sizing.nominal.get("load", 1)

    def gain(self, x, at=NOMINAL):
        return lag(x[0], np.exp(x[1]), self.dt, at.get("load", self.load))

    def jacobian(self, x, at=NOMINAL):
        rate = (self.dt or 1) / np.exp(x[1])
        return np.array([[[0, 1 / at.get("load", self.load)], [0, 0]], [[0, 0], [-rate, rate]]])

    def locate(self, controller):
        given = controller.parameters
        return np.array([given["k"], np.log(given["T"])]) if given else self.centre

    def describe(self, x):
        return LagSettings({"k": x[0], "T": np.exp(x[1])}, self.dt)


class LagSettings(Settings):
    kind = "toy-lag"

    def __init__(self, parameters, dt):
        super().__init__(parameters, "Lag")
        self.dt = dt

    def gain_at(self, point):
        return lag(**self.parameters, dt=self.dt, load=point["load"]) if "load" in point else None

    def to_dict(self):
        return super().to_dict() | {"dt": self.dt}

    @classmethod
    def from_dict(cls, entry):
        return cls(saved_parameters(entry), entry["dt"])


def is_a_lag(K):
    return K.nstates == 1 and K.D == 0 and 0.5 - 1e-9 <= K.dcgain() <= 2 + 1e-9


ROWS = [StructureRow("toy", lambda sign: {"structure": Lag(*sorted([sign * 0.5, sign * 2.0]))}, is_a_lag)]
