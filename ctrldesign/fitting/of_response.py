"""The fit of a frequency response: its model, its findings and its report."""

from typing import TYPE_CHECKING

import numpy as np

from ctrldesign.fitting.fitted import Fit
from ctrldesign.text import counted, frequency_unit, roughly, table, time_unit
from plants.findings import Finding
from plants.fitting.response import fit_response
from plants.measured.model import Measured
from plants.messages import Argument, Message
from plants.models.plant import Plant

if TYPE_CHECKING:
    from matplotlib.figure import Figure

POOR = 0.1  # a relative rms error that makes a fit poor; it is about 1 dB, or 6 degrees


class ResponseFit(Fit):
    """A rational model with delays."""

    def __init__(self, data: Measured, order: int | None) -> None:
        self.data = data
        self._fit = fit = fit_response(
            data.omega,
            data.response,
            data.dt,
            order=order,
            unstable_poles=data.unstable_poles,
            integrators=data.integrators or 0,
        )
        self.order, self.error = fit.system.states, fit.error
        self.delay = fit.delays if np.ptp(fit.delays) else float(fit.delays[0, 0])
        self._rational = Plant(
            *fit.system,
            dt=data.dt,
            name=data.name,
            input_names=data.input_names,
            output_names=data.output_names,
        )
        self.findings = [self._poor_fit(order)] if self.error > POOR else []

    def summary(self) -> str:
        data, unit = self.data, frequency_unit(self.data.dt)
        delays = "; ".join(" ".join(f"{each:.4g}" for each in row) for row in np.atleast_2d(self.delay))
        poles = np.linalg.eigvals(self._fit.system.A).astype(complex)
        if data.dt:
            poles = np.log(poles[poles != 0]) / data.dt
        rows = [
            (
                f"{abs(pole):.5g}",
                f"{abs(pole) / 2 / np.pi:.5g}",
                f"{-pole.real / abs(pole):.3g}" if pole.imag else kind,
            )
            for pole in sorted(poles[poles.imag >= 0], key=abs)
            for kind in ["integrator" if not pole else "real" if pole.real < 0 else "real, unstable"]
        ]
        return (
            f"A model with {counted(self.order, 'pole')} and "
            f"{f'a delay of {delays} {time_unit(data.dt)}' if self._fit.delays.any() else 'no delay'}.\n"
            f"It is fitted to {len(data.omega):,} frequencies from {roughly(data.omega[0], 3)} to "
            f"{roughly(data.omega[-1], 3)} {unit}. The relative rms error is {100 * self.error:.2g}%.\n\n"
            + table(
                [(f"Pole ({unit})", "(cycles)" if data.dt is True else "(Hz)", "Damping"), *rows], ">>>", "  "
            )
        )

    def numbers(self) -> dict[str, object]:
        return {"delay": np.asarray(self.delay).tolist(), "noise": self._fit.noise}

    def figure(self, pyplot: bool) -> "Figure":
        from ctrldesign.plots.fits import draw_response_fit

        return draw_response_fit(self.data, self.model, f"fit of order {self.order}", pyplot)

    def _poor_fit(self, order: int | None) -> Finding:
        advice: str = Message(
            "state the plant's ", Argument("unstable_poles"), ", or try a higher ", Argument("order")
        )
        if self.error < 1.5 * self._fit.noise:
            advice = "measure again with less noise, or leave out the frequencies at which the data are noise"
        elif order is not None:
            advice = Message("leave ", Argument("order"), " out, or raise it")
        return Finding(
            "poor-fit",
            f"The fit is poor: its relative rms error is {self.error:.0%}, where the data's scatter explains "
            f"{self._fit.noise:.0%}.",
            {"error": self.error, "noise": self._fit.noise},
            advice,
        )
