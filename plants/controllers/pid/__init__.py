"""P, PI, PD and PID controllers: the structure, its settings, and its starts from a frequency response."""

from plants.controllers.pid.settings import PIDGains, PIDSettings, pid_gains
from plants.controllers.pid.structure import PID, TERMS, PIDVariables

__all__ = ["PID", "TERMS", "PIDGains", "PIDSettings", "PIDVariables", "pid_gains"]
