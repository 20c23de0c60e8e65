"""The fit of a step test: its model, its findings and its report."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from ctrldesign.fitting.fitted import Fit
from ctrldesign.text import roughly
from plants.findings import Finding
from plants.fitting.process import ProcessFit, fit_process
from plants.fitting.step_test import StepTest
from plants.lti.system import Realization
from plants.messages import Argument, Message
from plants.models.plant import Plant

if TYPE_CHECKING:
    from matplotlib.figure import Figure

POOR = 0.1  # of the output's standard deviation: an error beyond the noise that makes a fit poor
DROWNED = 0.5  # likewise for the whole error
SETTLING = 3  # time constants, after which 5% of a step is left


class StepFit(Fit):
    """A first-order, second-order or integrating model with a delay."""

    delay: float

    def __init__(self, test: StepTest, order: int | None, integrating: bool | None) -> None:
        self.data, self._fit = test, fit_process(test, order, integrating)
        fit = self._fit
        self.gain, self.time_constants, self.delay, self.error = (
            fit.gain,
            fit.time_constants,
            fit.delay,
            fit.error,
        )
        self.initial_output, self.input_before = fit.initial_output, fit.input_before
        self.integrating, self.order = bool(fit.integrators), len(fit.lags) + fit.integrators
        self._rational = Plant(
            *_realization(fit),
            dt=0,
            name=test.name,
            input_names=[test.input_name],
            output_names=[test.output_name],
        )
        self.findings = list(self._findings(is_form_given=order is not None or integrating is not None))

    @property
    def formula(self) -> str:
        """The transfer function, as the command line and a spec take it."""
        fit = self._fit
        factors = ["s"] * fit.integrators + [f"({lag:.5g}*s + 1)" for lag in sorted(fit.lags, reverse=True)]
        if fit.oscillates:
            period, damping = fit.lags
            factors = [f"({period**2:.5g}*s^2 + {2 * damping * period:.5g}*s + 1)"]
        denominator = factors[0] if len(factors) == 1 else f"({'*'.join(factors)})"
        return f"{fit.gain:.5g}{f'*exp(-{fit.delay:.5g}*s)' if fit.delay else ''}/{denominator}"

    def summary(self) -> str:
        test = self.data
        return (
            f"{test.output_name}/{test.input_name} = {self.formula}\n"
            f"It is fitted to {len(test.time):,} samples over {roughly(np.ptp(test.time), 4)} s. The rms error is "
            f"{self.error:.3g}, which is {100 * self.error / np.ptp(test.y):.2g}% of the output's range."
        )

    def numbers(self) -> dict[str, object]:
        lags = [[lag.real, lag.imag] if lag.imag else lag for lag in self.time_constants]
        names = ("formula", "gain", "delay", "integrating", "initial_output", "input_before")
        return {name: getattr(self, name) for name in names} | {"time_constants": lags}

    def figure(self, pyplot: bool) -> "Figure":
        from ctrldesign.plots.fits import draw_step_fit

        return draw_step_fit(self.data, self.input_before, self._fit.residuals, self.formula, pyplot)

    def _findings(self, is_form_given: bool) -> Iterator[Finding]:
        test, fit = self.data, self._fit
        if test.input_before is None and fit.input_before != test.u[0]:
            yield Finding(
                "step-not-logged",
                f"The log begins with {test.input_name} at {test.u[0]:g} and has no row before that step, so the step "
                "is taken to be from 0, at the first row. If it was not, the gain is wrong.",
                {"input_before": 0.0},
                Message("give the earlier input as ", Argument("input_before")),
            )
        spread, noise = float(test.y.std()), float(np.diff(fit.residuals).std() / np.sqrt(2))
        if self.error > min(np.hypot(POOR * spread, 1.5 * noise), DROWNED * spread):
            other_forms = Message("leave out ", Argument("order"), " and ", Argument("integrating"))
            yield Finding(
                "poor-fit",
                f"The fit is poor: its rms error is {self.error / spread:.0%} of the output's standard deviation. The "
                "plant may be nonlinear or of another form, or may have been disturbed or not at rest.",
                {"error": self.error, "share": self.error / spread},
                other_forms if is_form_given else "look at the fit's figure, and repeat the test from rest",
            )
        lags = [1 / (1 / lag).real for lag in self.time_constants]
        logged = float(test.time[-1] - fit.changes[0][0])
        needed = self.delay + (SETTLING * lags[0] + sum(lags[1:]) * (not fit.oscillates) if lags else 0)
        if logged < needed and self.integrating:
            yield Finding(
                "not-settled",
                f"The test ended before the output's slope settled: it lasts {roughly(logged)} s from the first step, "
                f"and the model needs {roughly(needed)} s to come within 5%. The gain and the time constant are "
                "uncertain, and the plant may be unstable.",
                {"logged": logged, "needed": needed},
                "log for longer",
            )
        elif logged < needed:
            yield Finding(
                "not-settled",
                f"The test ended before the plant settled: it lasts {roughly(logged)} s from the first step, and the "
                f"model needs {roughly(needed)} s to come within 5%. The gain and the time constant are uncertain.",
                {"logged": logged, "needed": needed},
                Message(
                    "log for longer, or for a plant that never settles, fit with ",
                    Argument("integrating", True),
                ),
            )


def _realization(fit: ProcessFit) -> Realization:
    if fit.oscillates:
        period, damping = fit.lags
        A, B = np.array([[0, 1], [-1, -2 * damping]]) / period, np.array([[0], [1 / period]])
        return Realization.strictly_proper(A, B, np.array([[fit.gain, 0]]))
    system = Realization.static(np.array([[fit.gain]]))
    for pole, rate in [(0.0, 1.0)] * fit.integrators + [(-1 / lag, 1 / lag) for lag in fit.lags]:
        system = system @ Realization.strictly_proper(np.array([[pole]]), np.array([[rate]]), np.eye(1))
    return system
