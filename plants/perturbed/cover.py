"""`cover`: the perturbed model that contains some given plants."""

import math
from collections.abc import Sequence
from typing import Literal, TypeAlias

import numpy as np

from nsopt_core.arrays import Array
from plants.checks import SampleTime, compatible_times, describe_time, whole_number, within_limit
from plants.closed_loops.approximated import approximated
from plants.errors import InputError
from plants.frequency.transfer import corners_of
from plants.loops.weights import Weight
from plants.lti.foreign import System, is_system
from plants.lti.grids import frequency_grid, frequency_span
from plants.lti.peaks import highest_peak
from plants.lti.stacks import largest_gain
from plants.lti.transfer import on_boundary
from plants.measures.resolvent import Complex
from plants.models.model import Model
from plants.models.plant import as_model
from plants.mu.gain_fit import fit_envelope
from plants.perturbed.model import Perturbed, perturbed

Form: TypeAlias = Literal["input", "output", "additive"]

MAX_ORDER = 12
FITTED_MARGIN = 30.0  # the weight is fitted up to this far beyond the plants' poles and zeros, ...
CHECKED_MARGIN = 1e5  # ... and must hold up to this far
FITTED_PER_DECADE, CHECKED_PER_DECADE = 20, 100
SMALLEST_SHARE = 1e-3  # of the largest error; the weight does not follow the error below this
CLEARANCE = (
    1.001  # the weight is this far above the highest error, so that rounding leaves every plant inside
)
RESIDUAL_RTOL = 1e-6  # a share of a plant's difference that the perturbation cannot make
GROWTH = 3.0  # an error that grows this much over the last decade that is checked has no bound


def cover(
    plants: "Sequence[Model | System]",
    order: int = 2,
    *,
    nominal: "Model | System | None" = None,
    at: Form | None = None,
    name: str | None = None,
) -> Perturbed:
    """The perturbed model whose weight is just large enough for it to contain all these plants.

    At every frequency, each plant's response is that of the model with some perturbation of norm at most 1. The weight
    is a stable scalar, as low on a Bode plot as its order allows. A controller that is robustly stable for the model
    stabilises all the plants, which must have equally many unstable poles. Measured plants are
    covered in the band that they share.

    Parameters
    ----------
    plants : list of Plant, system, plant with delays or measured response
    order : int
        The number of the weight's poles, and of its zeros.
    nominal : Plant or system, optional
        By default it is the one of `plants` from which the others differ least.
    at : "input", "output" or "additive", optional
        The kind of perturbation, as in `perturbed`. By default it is at the input, unless the plants have more
        outputs than inputs.
    name : str, optional
        Shown in reports, figures and errors.

    Returns
    -------
    Perturbed
        Its `weights` hold the weight, and `nominal` is the nominal plant.

    Examples
    --------
    >>> import control, ctrldesign as cd
    >>> s = control.tf("s")
    >>> G = cd.cover([k / (s + 1) for k in (0.8, 1.0, 1.2)], order=0)
    >>> round(float(G.weights["input"].dcgain()), 3)
    0.2
    """
    within_limit("The weight has order {}", whole_number("order", order, 0), MAX_ORDER, "Use a lower one.")
    if at not in (None, "input", "output", "additive"):
        raise InputError(f'The perturbation is at "input", "output" or "additive", not at {at!r}.')
    if is_system(plants) or not isinstance(plants, Sequence) or len(plants) < 1 + (nominal is None):
        raise InputError("cover takes a list of at least two plants, or of one beside the nominal plant.")
    members = [as_model(each) for each in plants]
    candidates = members if nominal is None else [as_model(nominal)]
    everyone = list(dict.fromkeys(members + candidates))
    dt = _shared_time(everyone)
    form = at or ("output" if everyone[0].outputs > everyone[0].inputs else "input")
    fitted, checked, is_whole = _frequencies(everyone, dt)

    def responses(frequencies: Array, models: list[Model]) -> Complex:
        return np.array([model.control_response(on_boundary(frequencies, dt)) for model in models])

    def errors(frequencies: Array, centre: Model) -> Array:
        return _errors(responses(frequencies, members), responses(frequencies, [centre])[0], form)

    with np.errstate(all="ignore"):
        known = responses(fitted, members)
        centre = min(candidates, key=lambda each: _height(_errors(known, responses(fitted, [each])[0], form)))
        everywhere = errors(checked, centre)
        _check_bounded(checked, everywhere, form, is_whole)
        sizes = errors(fitted, centre)
        if not is_whole:  # noise puts peaks between the fitted frequencies
            sizes = np.maximum.reduceat(
                everywhere, np.searchsorted(checked, np.sqrt(fitted * np.append(0, fitted[:-1])))
            )
        sizes[0] = max(sizes[0], everywhere[checked <= fitted[0]].max())
        sizes[-1] = max(sizes[-1], everywhere[checked >= fitted[-1]].max())
        shape = fit_envelope(fitted, np.maximum(sizes, SMALLEST_SHARE * sizes.max()), order, dt)
        gain = highest_peak(
            lambda w: errors(w, centre) / np.abs(shape.at(on_boundary(w, dt))[:, 0, 0]),
            checked,
            candidates=12,
        ).value
    A, B, C, D = shape
    weight = Weight(A, B, CLEARANCE * gain * C, CLEARANCE * gain * D[None], dt if order else None)
    return perturbed(centre.with_dt(dt), **{form: weight}, name=name)  # type: ignore[arg-type]


def _shared_time(models: list[Model]) -> SampleTime:
    """The plants' time base. It also checks that one perturbed model can hold them all."""
    first, dt = models[0], next((model.dt for model in models if model.dt is not None), 0.0)
    for k, model in enumerate(models):
        label = model.name or f"Plant {k + 1}"
        if any(each.is_ensemble for each in approximated([model])):
            raise InputError(f"{label} is a set of plants. Give some of its members, such as family.at(k=2).")
        if (model.outputs, model.inputs) != (first.outputs, first.inputs):
            raise InputError(
                f"{label} is {model.outputs} x {model.inputs}, but the first is {first.outputs} x {first.inputs}."
            )
        if not compatible_times(model.dt, dt):
            raise InputError(
                f"{label} is in {describe_time(model.dt)}, but another is in {describe_time(dt)}."
            )
    counts = [_unstable_poles(model, dt) for model in models]
    if len(set(counts)) > 1:
        raise InputError(
            f"The plants have from {min(counts)} to {max(counts)} unstable poles, and no stable perturbation changes "
            "that number. Give them to design as a list, or write them as an Uncertain."
        )
    return dt


def _unstable_poles(model: Model, dt: SampleTime) -> int:
    if model.data is not None:
        return model.data.unstable_poles
    poles = corners_of(model, dt).poles
    return int(np.count_nonzero(poles.real > 1e-9 * np.abs(poles)))


def _frequencies(models: list[Model], dt: SampleTime) -> tuple[Array, Array, bool]:
    """The frequencies at which the weight is fitted, those at which it must hold, and whether those are all.

    Measured plants are known only in the band that they all share.
    """
    if measured := [model.measured_response()[0] for model in models if model.data is not None]:
        low, high = max(each[0] for each in measured), min(each[-1] for each in measured)
        if not low < high:
            raise InputError("The measured plants have no band of frequencies in common.")
        fitted, every = frequency_grid(low, high, per_decade=CHECKED_PER_DECADE), np.concatenate(measured)
        return fitted, np.union1d(fitted, every[(low <= every) & (every <= high)]), False
    corners = [corners_of(model, dt) for model in models]
    roots = np.concatenate([np.append(each.poles, each.zeros) for each in corners])
    fitted, checked = (
        frequency_grid(*frequency_span(roots, dt, margin=margin), roots, per_decade=count)
        for margin, count in ((FITTED_MARGIN, FITTED_PER_DECADE), (CHECKED_MARGIN, CHECKED_PER_DECADE))
    )
    return fitted, np.union1d(fitted, checked), True


def _errors(responses: Complex, nominal: Complex, form: Form) -> Array:
    """At each frequency, the size of the least perturbation that gives every plant; infinite if none does."""
    differences = responses - nominal
    if form == "output":
        differences, nominal = differences.mT, nominal.mT
    if form == "additive":
        return np.max([largest_gain(np.nan_to_num(each)) for each in differences], axis=0)
    # The rows' units must not decide which of the nominal plant's directions count as lost.
    units = np.maximum(np.linalg.norm(np.nan_to_num(nominal), axis=2, keepdims=True), 1e-300)
    differences, nominal = np.nan_to_num(differences / units), np.nan_to_num(nominal / units)
    deltas = np.linalg.pinv(nominal) @ differences
    missed = np.linalg.norm(nominal @ deltas - differences, axis=(2, 3))
    sizes = np.array([largest_gain(each) for each in deltas])
    return np.asarray(np.where(missed <= RESIDUAL_RTOL * (1 + sizes), sizes, math.inf).max(axis=0))


def _height(errors: Array) -> float:
    """The mean logarithm of the errors, without the valleys that a weight would not follow."""
    return float(np.log(np.maximum(errors, SMALLEST_SHARE * min(errors.max(), 1.0))).mean())


def _check_bounded(frequencies: Array, errors: Array, form: Form, is_whole: bool) -> None:
    """Refuses errors that no weight covers. `is_whole` says that the frequencies reach far beyond every pole."""
    if not errors.max() > 0:
        raise InputError("The plants do not differ from the nominal one, so there is nothing to cover.")
    first, last = frequencies < 10 * frequencies[0], frequencies > frequencies[-1] / 10
    grows = is_whole and max(errors[0], errors[-1]) > GROWTH * errors[~first & ~last].max()
    if grows or errors.max() == math.inf:
        others = " or ".join(f'at="{each}"' for each in ("input", "output", "additive") if each != form)
        raise InputError(
            f"No {form} perturbation of bounded size turns the nominal plant into the others, near "
            f"{frequencies[errors.argmax()]:.3g} rad/s. Give a nominal plant that rolls off no faster than they do "
            f"and has as many integrators, or try {others}."
        )
