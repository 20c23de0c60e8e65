"""A linear time-invariant plant with time delays."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from plants.checks import SampleTime, describe_time, frozen, positive_number, sample_time, whole_number
from plants.closed_loops.approximated import ApproximatedModel, ModelGoal, StandIn, approximated, close
from plants.closed_loops.closed_loop import ClosedLoop, Reads, Whole, models_of, replaced
from plants.controllers.controller import Controller
from plants.delays.closed_loop import DelayedClosedLoop
from plants.delays.exact.system import DelaySystem
from plants.delays.form import MAX_ORDER, DelayForm
from plants.delays.pade import pade
from plants.delays.sampled import AllPassStandIn, LongDelayClosedLoop
from plants.delays.stand_in import PadeStandIn
from plants.delays.terms import (
    Delayed,
    Sizes,
    Terms,
    checked_terms,
    sampled,
)
from plants.errors import InputError
from plants.measures.resolvent import Complex
from plants.models.model import Model, Signals
from plants.models.plant import MATRICES, Plant


class DelayPlant(ApproximatedModel):
    """A `Plant` in which any matrix may be a sum of delayed terms, given as ``{delay: matrix}``.

    With ``A={0: A0, 1.5: A1}`` and ``B={0.2: B}`` it is x'(t) = A0 x(t) + A1 x(t - 1.5) + B u(t - 0.2). Every value
    that is reported for it comes from its exact characteristic roots and responses. For a transfer function with
    dead time, see `delayed`.

    Parameters
    ----------
    A, B, C, D, B1, C1, D11, D12, D21 : array_like or dict of array_like
        As for `Plant`.
    dt : float or True
        By default 0, for continuous time. In discrete time each delay must be a multiple of `dt`; if `dt` is True,
        it is a number of samples.
    name, input_names, output_names
        As for `Plant`.

    Attributes
    ----------
    A, B, C, D, B1, C1, D11, D12, D21 : dict
        Each matrix's terms, by their delays.
    delays : tuple of float
        Each delay once, the shortest first.

    Examples
    --------
    >>> import ctrldesign as cd
    >>> plant = cd.DelayPlant(A=0, B={1: 1}, C=1)  # x'(t) = u(t - 1)
    >>> plant
    DelayPlant(1 states, 1 inputs, 1 outputs, delays 1, continuous time)
    >>> round(cd.SpectralAbscissa(plant).value(-1), 6)  # the real part of Lambert's W(-1)
    -0.318132
    """

    kind = "delays"
    answers = frozenset(Reads) - {Reads.STATE_MATRIX}
    refusal = (
        "{goal} cannot be evaluated on {plant}, whose delays give it infinitely many poles and no finite state matrix. "
        "Use SpectralAbscissa, HinfNorm or DiskMargin; or, for the {title} of an approximation, plant.pade(order)."
    )

    def __init__(
        self,
        A: Delayed,
        B: Delayed,
        C: Delayed,
        D: Delayed | None = None,
        *,
        B1: Delayed | None = None,
        C1: Delayed | None = None,
        D11: Delayed | None = None,
        D12: Delayed | None = None,
        D21: Delayed | None = None,
        dt: SampleTime = 0,
        name: str | None = None,
        input_names: Sequence[str] | None = None,
        output_names: Sequence[str] | None = None,
    ) -> None:
        given = dict(zip(MATRICES, (A, B, C, D, B1, C1, D11, D12, D21), strict=True))
        self.name = None if name is None else str(name)
        labels = {"name": self.name, "input_names": input_names, "output_names": output_names}
        try:
            self._form = form = DelayForm(*checked_terms(given), labels | {"dt": sample_time(dt) or 0.0})
        except InputError as error:
            raise error.within(name) from None
        form.marked  # noqa: B018 - checks the names
        self.delays = form.delays
        for matrix in MATRICES:
            blocks = {delay: frozen(form.sizes.blocks(term)[matrix]) for delay, term in form.terms.items()}
            setattr(
                self,
                matrix,
                {delay: each for delay, each in blocks.items() if each.any()} or {0.0: blocks[0.0]},
            )

    def pade(self, order: int) -> Plant:
        """The plant with each delay replaced by its Pade approximant; in discrete time, exactly by states.

        Parameters
        ----------
        order : int
            Of the numerator and the denominator of each approximant.

        Returns
        -------
        Plant

        Examples
        --------
        >>> import ctrldesign as cd
        >>> cd.DelayPlant(A=0, B={1: 1}, C=1).pade(3)
        Plant(4 states, 1 inputs, 1 outputs, continuous time)
        """
        if whole_number("order", order, 1) > MAX_ORDER:
            raise InputError(f"order is {order}, and the limit is {MAX_ORDER}.")
        return (
            self._form.with_samples
            if self.dt
            else self._form.with_filters({delay: pade(delay, order) for delay in self.delays})
        )

    def sample(self, period: float) -> "DelayPlant":
        """The discrete-time plant that a zero-order hold on u and w makes of this continuous one.

        It is exact, also where a delay is no multiple of the period. A must have no delay.

        Parameters
        ----------
        period : float
            The sample time, in the plant's unit of time.

        Returns
        -------
        DelayPlant

        Examples
        --------
        >>> import ctrldesign as cd
        >>> cd.DelayPlant(A=0, B={0.75: 1}, C=1).sample(0.5).B
        {0.5: array([[0.25]]), 1.0: array([[0.25]])}
        """
        period, name = positive_number("The sample time", period), self.name or "The plant"
        if self.dt:
            raise InputError(f"{name} is already in {describe_time(self.dt)}.")
        if any(self.A):  # type: ignore[attr-defined]
            raise InputError(
                f"{name} has a delay in A, so no finite number of states gives its samples. Design in continuous "
                "time, or sample plant.pade(order)."
            )
        with np.errstate(all="ignore"):
            terms = sampled(self._form.terms, self._form.sizes.x, period)
        if not all(np.isfinite(term).all() for term in terms.values()):
            raise InputError(f"{name} overflows in {period:g} s. Sample it faster.")
        return self._with(terms, {"dt": period})

    def with_dt(self, dt: SampleTime) -> Self:
        """As `Plant.with_dt`. Delays in samples become multiples of the sample time."""
        dt, form = self.approximation.with_dt(dt).dt, self._form
        if self.dt is not True or dt is True:
            return self
        terms = {delay * float(dt or 1): term for delay, term in form.terms.items()}
        return self._with(terms, {"dt": dt})  # type: ignore[return-value]

    def with_labels(self, **labels: str | Sequence[str] | None) -> "DelayPlant":
        return self._with(self._form.terms, labels)

    def _with(self, terms: Terms, labels: dict[str, Any]) -> "DelayPlant":
        plant = of_terms(terms, self._form.sizes, self._form.labels | labels)
        return plant.at_operating_point(self.operating_point)

    def __repr__(self) -> str:
        name, delays = (
            f"{self.name!r}, " if self.name else "",
            " ".join(f"{delay:g}" for delay in self.delays),
        )
        return (
            f"DelayPlant({name}{self.states} states, {self.inputs} inputs, {self.outputs} outputs, "
            f"{f'delays {delays}' if delays else 'no delays'}, {describe_time(self.dt)})"
        )

    @property
    def states(self) -> int:
        """The length of x."""
        return self._form.sizes.x

    @property
    def has_performance_channel(self) -> bool:
        return self._form.marked.has_performance_channel

    @property
    def signals(self) -> Signals:
        return self._form.marked.signals

    @property
    def approximation(self) -> Plant:
        """The plant with Pade approximants of a low order. A sampled delay is exact unless it is long."""
        return self._form.nominal

    @property
    def nominal(self) -> Plant:
        """A dense plant that resembles it. In discrete time it is exact."""
        return self._form.with_samples if self.dt else self._form.nominal

    def stand_in(self) -> StandIn:
        if self._form.has_long_samples:
            return AllPassStandIn(self._form)
        return PadeStandIn(self._form, self._form.first_orders)

    def check_goal(self, goal: ModelGoal) -> None:
        if self._form.is_rational:
            return
        super().check_goal(goal)
        channel = goal.channel if goal.reads is Reads.STEP_RESPONSE else None
        if channel and any(weight.degree or weight.modes[1].states for weight in channel.weights):
            raise InputError(
                f"{type(goal).__name__} on {self.name or 'a plant with delays'} needs weights that are proper and "
                f"stable, and those of {channel.label} are not."
            )

    def close(self, whole: Whole, controller: Controller, discrete: bool) -> ClosedLoop:
        others = approximated(models_of(whole))
        if self._form.has_long_samples and all(isinstance(model, DelayPlant) for model in others):
            sampled_forms: dict[Model, DelayForm] = {m: m._form for m in others if isinstance(m, DelayPlant)}
            return LongDelayClosedLoop(whole, controller, sampled_forms)
        if self._form.is_rational:
            return close(replaced(whole, {self: self.nominal}), controller, discrete)
        forms: dict[Model, DelayForm] = {}
        for model in others:
            if not isinstance(model, DelayPlant):
                raise InputError(f"A diagram cannot hold both delays and a {type(model).__name__}.")
            forms[model] = model._form
        return DelayedClosedLoop(whole, controller, forms)

    def to_dict(self, controller: Controller | None = None) -> dict[str, Any]:
        document = {key: value for key, value in self._form.labels.items() if value is not None}
        document |= {key: list(document[key]) for key in ("input_names", "output_names") if key in document}
        for name in MATRICES if self.has_performance_channel else "ABCD":
            terms = getattr(self, name).items()
            document[name] = [{"delay": delay, "matrix": matrix.tolist()} for delay, matrix in terms]
        return document

    @classmethod
    def from_dict(cls, entry: dict[str, Any]) -> Self:
        given: dict[str, Any] = {key: entry.get(key) for key in ("dt", "name", "input_names", "output_names")}
        for name in set(MATRICES) & set(entry):
            given[name] = {term["delay"]: term["matrix"] for term in entry[name]}
        return cls(**given)

    def transfer(self, points: Complex) -> Complex:
        points = np.asarray(points, dtype=complex)
        if self._form.has_long_samples:
            return self._form.sampled_response(points)
        if self.dt:
            return self.approximation.transfer(points)
        return self.memo.get(
            "system", lambda: DelaySystem(self._form.system, self._form.row_delays)
        ).response(points)

    response = transfer


def of_terms(terms: Terms, sizes: Sizes, labels: dict[str, Any]) -> DelayPlant:
    """The plant with these terms of [[A, B1, B], [C1, D11, D12], [C, D21, D]]."""
    blocks = {delay: sizes.blocks(term) for delay, term in terms.items()}
    names = MATRICES if sizes.w and sizes.z else "ABCD"
    matrices: dict[str, Any] = {name: {delay: each[name] for delay, each in blocks.items()} for name in names}
    return DelayPlant(**matrices, **labels)
