"""A PID's gains, and the forms in which they are printed."""

from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import numpy as np

from nsopt_core.arrays import Array
from plants.checks import SampleTime
from plants.controllers.controller import Controller
from plants.controllers.settings import Form, Settings, saved_parameters


class PIDGains(NamedTuple):
    """u = (kp + ki / s + kd s / (tf s + 1)) y. Each gain is inputs x outputs; tf is 0 without a derivative.

    In discrete time the integral is ki dt / (z - 1), and the derivative kd (z - 1) / ((tf + dt) z - tf).
    """

    kp: Array
    ki: Array
    kd: Array
    tf: float


class PIDSettings(Settings):
    """A PID's gains. Its parameters are those of its terms, and a single loop's are plain numbers."""

    kind = "pid"

    def __init__(self, gains: PIDGains, terms: str = "", weights: tuple[float, ...] = ()) -> None:
        """Without `terms`, those with a gain other than zero are taken. `weights` are the set-point weights b and c."""
        self.terms = terms = (
            terms or "".join(term for term in "pid" if getattr(gains, f"k{term}").any()) or "p"
        )
        named = {f"k{term}": getattr(gains, f"k{term}") for term in terms}
        parameters = {name: gain.item() if gain.size == 1 else gain for name, gain in named.items()}
        self.gains, self._used = gains, [name for name, gain in named.items() if gain.any()] or ["kp"]
        title = f"{''.join(name[1] for name in self._used).upper()} controller"
        self.weights, self._named_weights = (
            weights,
            dict(zip("bc"[: 1 + ("d" in terms)], weights, strict=False)),
        )
        super().__init__(parameters | ({"tf": gains.tf} if "d" in terms else {}) | self._named_weights, title)

    def forms(self, dt: SampleTime) -> list[Form]:
        terms = {"kp": "kp", "ki": "ki / s", "kd": "kd s / (tf s + 1)"}
        if dt:
            terms |= {"ki": "ki dt / (z - 1)", "kd": "kd (z - 1) / ((tf + dt) z - tf)"}
        names = self._used + ["tf"] * ("kd" in self._used)
        equation = f"K = {' + '.join(terms[name] for name in self._used)}"
        parallel = Form(equation, {name: getattr(self.gains, name) for name in names})
        forms = [parallel, *self._standard_form(bool(dt)), *(self._sampled_forms(float(dt)) if dt else ())]
        if self.weights:
            errors = {"kp": "(b r - y)", "ki": "(r - y)", "kd": "(c r - y)"}
            law = " + ".join(f"{terms[name]} {errors[name]}" for name in self._used)
            forms.append(Form(f"With the set-point weights, u = {law}", self._named_weights))
        return forms

    def _sampled_forms(self, dt: float) -> list[Form]:
        """The difference equation, and the same controller for MATLAB's `pid` with its default formulas."""
        steps = {
            "ki": ("I", "I[t] = I[t-1] + ki dt e[t-1]"),
            "kd": ("D", "D[t] = (tf D[t-1] + kd (e[t] - e[t-1])) / (tf + dt)"),
        }
        terms = [f"{steps[name][0]}[t]" if name in steps else "kp e[t]" for name in self._used]
        lines = [
            f"For the input e, u[t] = {' + '.join(terms)}",
            *(f"  {steps[name][1]}" for name in self._used if name in steps),
        ]
        forms = [Form(line, {}) for line in lines]
        if self.gains.kp.size > 1:
            return forms
        gains = ", ".join(name if name in self._used else "0" for name in ("kp", "ki", "kd"))
        if "kd" not in self._used:
            return [*forms, Form(f"In MATLAB it is pid({gains}, 0, dt)", {})]
        return [
            *forms,
            Form(f"In MATLAB it is pid({gains}, Tf, dt), where Tf = tf + dt", {"Tf": self.gains.tf + dt}),
        ]

    def _standard_form(self, discrete: bool) -> list[Form]:
        """The same controller as most industrial ones take it, where it has that form."""
        if self.gains.kp.size > 1 or not self.gains.kp.any():
            return []
        kp, ki, kd = (gain.item() for gain in self.gains[:3])
        terms, values = ["1"], {"Kp": kp}
        if ki:
            terms, values["Ti"] = [*terms, "dt / (Ti (z - 1))" if discrete else "1 / (Ti s)"], kp / ki
        if kd:
            derivative = "Td (z - 1) / ((tf + dt) z - tf)" if discrete else "Td s / (tf s + 1)"
            terms, values["Td"] = [*terms, derivative], kd / kp
        return [
            Form(
                f"or K = Kp ({' + '.join(terms)})" if len(terms) > 1 else "or K = Kp",
                values,
                on_one_line=True,
            )
        ]

    @classmethod
    def from_dict(cls, entry: Mapping[str, Any]) -> Self:
        saved = saved_parameters(entry)
        terms = "".join(term for term in "pid" if f"k{term}" in saved)
        zero = np.zeros_like(np.atleast_2d(saved[f"k{terms[:1]}"]))
        kp, ki, kd = (zero + saved.get(f"k{term}", 0.0) for term in "pid")
        weights = (float(saved["b"]), float(saved.get("c", 1.0))) if "b" in saved else ()
        return cls(PIDGains(kp, ki, kd, float(saved.get("tf", 0.0))), terms, weights)


def pid_gains(controller: Controller) -> PIDGains | None:
    """The gains of a controller that was designed as a PID."""
    return controller.settings.gains if isinstance(controller.settings, PIDSettings) else None
