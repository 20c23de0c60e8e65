"""`fit`."""

from ctrldesign.fitting.fitted import Fit
from ctrldesign.fitting.of_log import StepFit
from ctrldesign.fitting.of_response import ResponseFit
from plants.checks import whole_number
from plants.errors import InputError
from plants.fitting.step_test import StepTest
from plants.lti.foreign import System, is_frd
from plants.measured.model import Measured
from plants.messages import Argument
from plants.models.model import Model
from plants.models.plant import as_model


def fit(data: StepTest | Model | System, order: int | None = None, *, integrating: bool | None = None) -> Fit:
    """A model with a delay, fitted to a step test or to a measured frequency response.

    A step test gives a model of first or second order, or an integrating one. A response gives a rational model of any
    order. That is stable, apart from the integrators and unstable poles that the `Measured` was given.

    Parameters
    ----------
    data : StepTest, Measured or control.frd
    order : int, optional
        The number of poles, with any integrator: 1 or 2 for a step test. By default it is the lowest that fits well.
    integrating : bool, optional
        Whether the model of a step test has an integrator. By default it may have one, unless `order` is given.

    Returns
    -------
    Fit
        Its `model` is a plant, `error` is the rms error, and `plot()` draws the model over the data. Its `findings`
        tell of a poor fit. The fit of a step test also has `gain`, `time_constants` and `delay`.

    Examples
    --------
    >>> import numpy as np, ctrldesign as cd
    >>> time = np.arange(100.0)
    >>> test = cd.StepTest(time, time >= 10, 20 + 3 * (1 - np.exp(-np.maximum(time - 14, 0) / 15)))
    >>> fitted = cd.fit(test)
    >>> print(f"{fitted.gain:.3f} {fitted.time_constants[0]:.3f} {fitted.delay:.3f}")
    3.000 15.000 4.000
    >>> omega = np.geomspace(0.1, 100, 200)
    >>> fitted = cd.fit(cd.Measured(np.exp(-0.2j * omega) / (1 + 1j * omega) ** 3, omega))
    >>> fitted.order, round(fitted.delay, 4)
    (3, 0.2)
    """
    order = None if order is None else whole_number("order", order, 1)
    if integrating not in (None, True, False):
        raise InputError(f"integrating must be True or False, not {integrating!r}.")
    if isinstance(data, StepTest):
        if order is not None and order > 2:
            raise InputError(
                "A step test gives a model of first or second order. Try ", Argument("order", 2), "."
            )
        return StepFit(data, order, integrating)
    if integrating is not None:
        raise InputError(
            *(Argument("integrating"), " is for a step test. A measured response states its "),
            *(Argument("integrators"), " itself."),
        )
    return ResponseFit(_measured(data), order)


def _measured(data: object) -> Measured:
    if isinstance(model := as_model(data) if is_frd(data) else data, Measured):
        return model
    raise InputError(
        f"A fit needs a step test or a measured frequency response, and this is a {type(data).__name__}."
    )
