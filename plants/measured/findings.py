"""What the data of a measured plant cannot tell about its loop.

With M the closed loop from the plant's output to its input, a change D of the plant multiplies the return difference
by det(I - D M), which is 1 - trace(D M) to first order. So the noise matters where its product with M is not small.
"""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from nsopt_core.arrays import Array
from plants.checks import SampleTime
from plants.controllers.controller import Controller
from plants.findings import NOT_CERTAIN, Finding, Severity
from plants.frequency.transfer import response_of
from plants.loops.wiring import Path, Wiring
from plants.lti.peaks import Peak
from plants.lti.responses import continuous_poles
from plants.lti.transfer import on_boundary
from plants.measured.noise import sizes
from plants.measured.record import MeasuredModel
from plants.measures.resolvent import Complex
from plants.messages import Argument, Message

NEAR_END = 2.5  # a crossover within this factor of the band's end is near it
HIGH_AT_END = 0.5  # a loop gain at the band's top from which it may well reach 1 above it
MOST_LEFT_OUT = (
    10.0  # the factor of frequency by which noise may narrow the band before its asymptote is in doubt
)
NOISY_CROSSOVER = 0.15  # the relative error of the loop's gain; it is then wrong by 9 degrees
NOISE_DECIDES = 0.4  # the relative error of the return difference; it is then within 2.5 errors of zero
GAP_DECIDES = (
    0.5  # the same, if the response strays between two samples as far as they do from their neighbours
)
RESONANCE_MATTERS, RESONANCE_DECIDES = 0.01, 0.3  # the loop's gain at the highest sample

FROM_A_FIT = Finding(
    "rate-from-fit",
    "The data tell only whether the loop is stable. The distance of its poles from the boundary is that of a fit.",
    severity=Severity.NOTE,
)


def beyond_the_band(label: str, peak: Peak) -> Finding:
    """The note on a peak that lies where the response was not measured."""
    return Finding(
        "peak-beyond-band",
        f"If the response goes on along its asymptotes, the gain of {label} reaches {peak.value:.4g} at "
        f"{peak.frequency:.3g} rad/s, outside the measured band.",
        {"value": peak.value, "frequency": peak.frequency},
        severity=Severity.NOTE,
    )


def findings_of(wiring: Wiring, controller: Controller, dt: SampleTime, unstable: float) -> Iterator[Finding]:
    """The findings on each measured plant of a loop, in which Nyquist's criterion counts `unstable` poles."""
    for index, model in enumerate(wiring.models):
        if isinstance(model, MeasuredModel):
            yield assumptions(model)
            yield from LoopAroundData(wiring, index, model, controller, dt).findings(unstable)


def assumptions(model: MeasuredModel) -> Finding:
    """The note that gives the band, and the poles that are assumed, with the reasons."""
    data, slopes = model.data, ", ".join(str(round(20 * slope)) for slope in model.asymptote.slopes)
    (low, high), left_out = data.band, int(np.count_nonzero(model.omega)) - len(model.trusted.omega)
    why = "as given" if model.integrators is not None else f"as its gain starts at {slopes} dB a decade"
    told = "as given" if data.unstable_poles else "as none was given"
    without = f", without {_counted(left_out, 'noisy sample')} below that" if left_out else ""
    statement = (
        f"{model.name or 'The plant'} was measured from {low:.4g} to {high:.4g} rad/s{without}. Nyquist's criterion "
        f"assumes {_counted(data.integrators, 'integrator')}, {why}, and "
        f"{_counted(data.unstable_poles, 'unstable pole')}, {told}."
    )
    facts = {"low": low, "high": high, "integrators": data.integrators, "unstable_poles": data.unstable_poles}
    return Finding("measured-band", statement, facts, severity=Severity.NOTE)


class LoopAroundData:
    """The loop, broken at the measured plant that is the wiring's model number `index`."""

    def __init__(
        self, wiring: Wiring, index: int, model: MeasuredModel, controller: Controller, dt: SampleTime
    ) -> None:
        self._wiring, self._model, self._controller, self._dt = wiring, model, controller, dt
        row, column = (
            sum(getattr(each, side) for each in wiring.models[:index]) for side in ("outputs", "inputs")
        )
        into, out_of = (
            wiring.driven[:, row : row + model.outputs],
            wiring.read[column : column + model.inputs],
        )
        self._path = Path(wiring, (), into, out_of, np.asarray(out_of @ into))
        self._doubts: list[str] = []  # each check adds its reasons why the verdict is not certain
        self._low, self._high = model.data.band
        self._reaches_nyquist = bool(dt) and self._high >= 0.95 * math.pi / float(dt or 1)

    def findings(self, unstable: float) -> list[Finding]:
        """Each warning, and then the reasons why the verdict is not certain, as one finding."""
        found = [
            self._near_the_ends(),
            self._in_the_noise(),
            self._sharp_resonance(),
            self._sharp_controller(),
        ]
        self._doubt_the_side()
        found.append(self._not_certain(unstable))
        return [each for each in found if each]

    def _around(self, frequencies: Array) -> Complex:
        """M at each frequency."""
        points = on_boundary(frequencies * (1 - 1e-13), self._dt)
        models = [model.control_response(points) for model in self._wiring.models]
        return np.nan_to_num(self._path.response(models, response_of(self._controller)(points)))

    def _gains(self, frequencies: Array) -> Array:
        """The sizes of the eigenvalues of the loop's gain, the largest first. G M has the eigenvalues -L / (1 + L)."""
        G, M = self._model.data.at(frequencies), self._around(frequencies)
        product = np.nan_to_num(G @ M if G.shape[1] <= G.shape[2] else M @ G)
        values = product[:, 0] if product.shape[1] == 1 else np.linalg.eigvals(product)
        return -np.sort(-np.abs(values) / np.maximum(np.abs(1 + values), 1e-300), axis=1)

    @cached_property
    def _controller_poles(self) -> Complex:
        poles = continuous_poles(np.linalg.eigvals(self._controller.A) + 0j, self._dt)
        return poles[poles.imag > 2 * np.abs(poles.real)]

    @cached_property
    def _grid(self) -> Array:
        return np.union1d(self._model.data.frequencies, self._controller_poles.imag)

    @cached_property
    def _crossovers(self) -> Array:
        """The frequencies, also along the asymptotes, at which a gain of the loop passes 1."""
        grid = self._grid
        above = np.count_nonzero(self._gains(grid) > 1, axis=1)
        passes = np.flatnonzero(np.diff(above))
        return np.sqrt(grid[passes] * grid[passes + 1])

    def _near_the_ends(self) -> Finding | None:
        low, high, crossovers = self._low, self._high, self._crossovers
        at_top = 0.0 if self._reaches_nyquist else float(self._gains(np.array([high]))[0, 0])
        upper = crossovers[crossovers > (math.inf if self._reaches_nyquist else high / NEAR_END)]
        lower = crossovers[crossovers < low * NEAR_END]
        if at_top >= 1 or (upper > high).any():
            self._doubts.append(
                f"the loop's gain reaches 1 above {high:.4g} rad/s, where nothing was measured"
            )
        if (lower < low).any():
            self._doubts.append(f"the loop's gain passes 1 below {low:.4g} rad/s, where nothing was measured")
        if len(upper) or at_top > HIGH_AT_END:
            crossover, advice = (
                float(upper.max(initial=high) if at_top >= 1 else upper.max(initial=0.0)),
                "higher",
            )
        elif len(lower):
            crossover, advice = float(lower[0]), "lower"
        else:
            return None
        if advice == "higher" and (at_top >= 1 or not crossover):
            crossover, fault = high, f"The loop's gain is still {at_top:.2g} at the top of"
        else:
            place = "near the end of" if low <= crossover <= high else "outside"
            fault = f"The crossover at {crossover:.3g} rad/s is {place}"
        return Finding(
            "crossover-near-band-end",
            f"{fault} the band in which {_called(self._model)} was measured, {low:.4g} to {high:.4g} rad/s.",
            {"crossover": crossover, "low": low, "high": high},
            f"measure at {advice} frequencies, or make the loop {'slower' if advice == 'higher' else 'faster'}",
        )

    def _doubt_the_side(self) -> None:
        """Whether the noise, or a gap between two samples, could put the Nyquist curve on the other side of -1."""
        samples, grid = self._model.trusted, self._grid
        grid = grid[(self._low <= grid) & (grid <= self._high)]
        before = np.searchsorted(samples.omega, grid, side="right").clip(1, len(samples.omega) - 1) - 1
        size = sizes(self._model.data.at(grid) / samples.units)[:, None, None]
        effect = size * samples.units * np.abs(self._around(grid).mT)
        # To first order a high gain is no safer than a gain of 1, but a gap must hide far more to bring it to -1.
        gap = GAP_DECIDES * np.hypot(1, np.log(np.maximum(self._gains(grid)[:, -1], 1)) / 2)
        for errors, limit, cause in (
            (samples.noise, NOISE_DECIDES, "the noise could put the Nyquist curve"),
            (samples.departures, gap, "the samples are so far apart that the Nyquist curve could pass"),
        ):
            shares = np.minimum(errors / sizes(samples.balanced)[:, None, None], 1.0)
            changes = sizes(np.maximum(shares[before], shares[before + 1]) * effect) / limit
            if changes.max() > 1:
                self._doubts.append(f"near {grid[changes.argmax()]:.3g} rad/s {cause} on either side of -1")
                return

    def _in_the_noise(self) -> Finding | None:
        samples = self._model.trusted
        inside = self._crossovers[(self._low <= self._crossovers) & (self._crossovers <= self._high)]
        if not len(inside):
            return None
        at = np.searchsorted(samples.omega, inside).clip(max=len(samples.omega) - 1)
        effect = samples.units * np.abs(self._around(samples.omega[at]).mT)
        shares = sizes(samples.noise[at] * effect) / sizes(samples.balanced[at] * effect)
        if not shares.max() > NOISY_CROSSOVER:
            return None
        crossover, share = float(inside[shares.argmax()]), float(shares.max())
        return Finding(
            "crossover-in-noise",
            f"The crossover at {crossover:.3g} rad/s is in the noise: there the response of {_called(self._model)} "
            f"is uncertain by {100 * share:.0f}%.",
            {"crossover": crossover, "relative_error": share},
            "measure there with more excitation or more averages",
        )

    def _sharp_resonance(self) -> Finding | None:
        samples = self._model.trusted
        frequencies = samples.omega[samples.resonances]
        gains = self._gains(frequencies)[:, 0] if len(frequencies) else np.zeros(1)
        if gains.max() < RESONANCE_MATTERS:
            return None
        frequency, gain = float(frequencies[gains.argmax()]), float(gains.max())
        if lost := list(filter(samples.is_lost, samples.resonances[gains > RESONANCE_DECIDES])):
            self._doubts.append(f"the resonance at {samples.omega[lost[0]]:.4g} rad/s has too few samples")
        return Finding(
            "resonance-undersampled",
            f"The resonance of {_called(self._model)} at {frequency:.4g} rad/s has too few samples on it, so its peak "
            f"may be higher than it seems. The loop's gain at the highest sample is {gain:.2g}.",
            {"frequency": frequency, "loop_gain": gain},
            "measure at more frequencies around it",
        )

    def _sharp_controller(self) -> Finding | None:
        omega, poles = self._model.trusted.omega, self._controller_poles
        poles = poles[(self._low < poles.imag) & (poles.imag < self._high)]
        widths, spacings = 2 * np.abs(poles.real), np.diff(omega)[np.searchsorted(omega, poles.imag) - 1]
        if not (widths < spacings).any():
            return None
        k = np.argmin(widths / spacings)
        frequency, width, spacing = float(poles[k].imag), float(widths[k]), float(spacings[k])
        return Finding(
            "controller-sharper-than-grid",
            f"The controller's pole at {frequency:.4g} rad/s is {width:.2g} rad/s wide, but the samples of "
            f"{_called(self._model)} are {spacing:.2g} rad/s apart there. The values near it rest on interpolation.",
            {"frequency": frequency, "width": width, "spacing": spacing},
            "measure at more frequencies around it, or give the pole more damping",
        )

    def _not_certain(self, unstable: float) -> Finding | None:
        doubts, advice, asymptote = self._doubts, Message(), self._model.asymptote
        given = self._model.data.unstable_poles
        least = self._model.evident_unstable_poles
        if unstable < -0.75 and not doubts:
            least = max(least, given + round(-unstable))
        if least > given:
            doubts.append(
                f"the response turns as it only can if the plant has {_counted(least, 'unstable pole')}"
            )
            advice = Message(
                "give the data ", Argument("unstable_poles", least), ", if the plant is unstable"
            )
        elif self._low > MOST_LEFT_OUT * self._model.omega[self._model.omega > 0][0]:
            doubts.append(f"the samples below {self._low:.4g} rad/s are too noisy to show the asymptote")
            advice = Message("measure there with more excitation or more averages")
        elif not asymptote.is_settled or (asymptote.orders.min() < 0 and abs(unstable % 1 - 0.5) < 0.25):
            doubts.append(f"the response has not reached its asymptote at {self._low:.4g} rad/s")
            advice = Message("measure at lower frequencies")
        elif math.isnan(unstable) and not doubts:
            doubts.append(f"the loop's gain does not fall below 1 above {self._high:.4g} rad/s")
        if not doubts:
            return None
        statement = f"Stability is not certain: {'; and '.join(doubts)}."
        return Finding(NOT_CERTAIN, statement, {"low": self._low, "high": self._high}, advice)


def _called(model: MeasuredModel) -> str:
    return model.name or "the plant"


def _counted(count: int, noun: str) -> str:
    return f"{count or 'no'} {noun}{'s' * (count > 1)}"
