"""A large plant with sparse matrices."""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import sparray, spmatrix

from plants.checks import SampleTime, describe_time
from plants.closed_loops.approximated import ApproximatedModel, ModelGoal, approximated, close
from plants.closed_loops.closed_loop import ClosedLoop, Reads, Whole, models_of, replaced
from plants.controllers.controller import Controller
from plants.errors import InputError
from plants.loops.wiring import Wiring
from plants.measures.resolvent import Complex
from plants.measures.stability import boundary
from plants.models.model import Model, Signals
from plants.models.plant import Plant
from plants.sparse.algebra.factors import Sparse
from plants.sparse.algebra.system import SparseSystem
from plants.sparse.checks import fit_together
from plants.sparse.closed_loop import SparseClosedLoop
from plants.sparse.full_model import FullModel
from plants.sparse.matrices import WIDE, without_performance
from plants.sparse.saved import SavedSparsePlant
from plants.sparse.stand_in import TruncatedStandIn

MatrixLike: TypeAlias = sparray | spmatrix | ArrayLike

POLES_SAVED = 100


class SparsePlant(ApproximatedModel):
    """A plant of up to millions of states, with the control law u = +K y::

        E x' = A  x + B1  w + B   u      (x' is the derivative, or the next state)
        z    = C1 x + D11 w + D12 u
        y    = C  x + D21 w + D   u

    It goes wherever a `Plant` does. A design searches on a reduced model, but every value that it reports, and
    whether the loop is stable, comes from this one. Goals that need all the poles, or the pseudospectra, are refused.

    Parameters
    ----------
    A, B, C, D, B1, C1, D11, D12, D21 : scipy.sparse matrix or array_like
        As for `Plant`. w and z may be as long as the state; u and y have at most 100 entries each.
    E : scipy.sparse matrix or array_like, optional
        By default the identity. It may be singular, if the algebraic equations determine the algebraic states
        (index 1).
    dt, name, input_names, output_names
        As for `Plant`.

    Examples
    --------
    A rod that heats itself, cooled near one end from a sensor near the middle:

    >>> import numpy as np, scipy.sparse, ctrldesign as cd
    >>> n = 2000
    >>> A = scipy.sparse.diags_array([n**2, 12.0 - 2 * n**2, n**2], offsets=[-1, 0, 1], shape=(n, n))
    >>> rod = cd.SparsePlant(A, n * np.eye(1, n, 600).T, np.eye(1, n, 800), dt=0)
    >>> round(cd.SpectralAbscissa(rod).value(), 2), round(cd.SpectralAbscissa(rod).value(-5), 2)
    (2.14, -4.19)
    """

    kind = SavedSparsePlant.kind
    is_large = True
    answers = frozenset(Reads) - {Reads.STATE_MATRIX}
    refusal = (
        "{goal} is not supported on {plant}, which is sparse: the {title} needs {reads}. Use SpectralAbscissa, "
        "SpectralRadius, HinfNorm, H2Norm or DiskMargin."
    )

    A: Sparse
    B: Sparse
    C: Sparse
    D: Sparse
    E: Sparse
    B1: Sparse
    C1: Sparse
    D11: Sparse
    D12: Sparse
    D21: Sparse

    def __init__(
        self,
        A: MatrixLike,
        B: MatrixLike,
        C: MatrixLike,
        D: MatrixLike | None = None,
        *,
        E: MatrixLike | None = None,
        B1: MatrixLike | None = None,
        C1: MatrixLike | None = None,
        D11: MatrixLike | None = None,
        D12: MatrixLike | None = None,
        D21: MatrixLike | None = None,
        dt: SampleTime = None,
        name: str | None = None,
        input_names: Sequence[str] | None = None,
        output_names: Sequence[str] | None = None,
    ) -> None:
        given = {
            "A": A,
            "B": B,
            "C": C,
            "D": D,
            "E": E,
            "B1": B1,
            "C1": C1,
            "D11": D11,
            "D12": D12,
            "D21": D21,
        }
        try:
            matrices = fit_together(given)
            outputs, inputs = matrices["D"].shape
            outline = Plant(0, np.zeros((1, inputs)), np.zeros((outputs, 1)), dt=dt)
            outline = replace(outline, input_names=input_names, output_names=output_names)  # type: ignore[arg-type]
            self._system = SparseSystem(matrices)
        except InputError as error:
            raise error.within(name) from None
        vars(self).update(matrices)
        self._outline = replace(outline, name=name)  # a one-state plant with its signals, which checks them
        self.name = self._outline.name
        self._full: dict[bool, FullModel] = {}  # by whether it is in discrete time, which need not be stated

    def with_dt(self, dt: SampleTime) -> Self:
        """The same matrices with their time base stated. Contradicting the plant's own is an error.

        Parameters
        ----------
        dt : float, True or None
            As for `Plant`.

        Returns
        -------
        SparsePlant

        Examples
        --------
        >>> import ctrldesign as cd
        >>> cd.SparsePlant(0.5, 1, 1).with_dt(0.1).dt
        0.1
        """
        outline = self._outline.with_dt(dt)
        return self if outline is self._outline else self._like(outline)

    def with_labels(self, **labels: str | Sequence[str] | None) -> Self:
        return self._like(replace(self._outline, **labels))  # type: ignore[arg-type]

    def _like(self, outline: Plant) -> Self:
        """A copy with the labels of `outline`, which shares all that has been computed."""
        changed, full = copy(self), self._in_time(bool(outline.dt))
        changed._outline, changed.name = outline, outline.name
        changed._full = {full.discrete: replace(full, labels=_labels(outline))}
        return changed

    def __repr__(self) -> str:
        name = f"{self.name!r}, " if self.name else ""
        return (
            f"SparsePlant({name}{self.states:,} states, {self.inputs} inputs, {self.outputs} outputs, "
            f"{describe_time(self.dt)})"
        )

    @property
    def states(self) -> int:
        """The length of x."""
        return int(self.A.shape[0])

    @property
    def has_performance_channel(self) -> bool:
        """Whether the plant has w and z."""
        return self._system.errors > 0

    @property
    def signals(self) -> Signals:
        return self._outline.signals

    @property
    def approximation(self) -> Plant:
        """A balanced truncation, of about 50 states at most."""
        return self._in_time(bool(self.dt)).nominal

    @property
    def projection(self) -> Plant:
        """A dense plant of some hundred states at most, whose response from u to y is this one's to about 8 digits.

        That is not so if this one has more lightly damped modes than that.
        """
        return self._in_time(bool(self.dt)).projected

    @property
    def reduces_well(self) -> bool:
        """Whether `projection` matches it at every frequency, and far fewer states nearly do."""
        return self._in_time(bool(self.dt)).reduces_well

    @property
    def for_step_plots(self) -> Model:
        return without_performance(self.projection) if self._has_long_signals else self

    @property
    def _has_long_signals(self) -> bool:
        return max(self.D11.shape) > WIDE

    def check_goal(self, goal: ModelGoal) -> None:
        super().check_goal(goal)
        if not goal.reads_performance_channel:
            return
        system, remedy = self._system, ""
        if system.wide_feedthrough:
            remedy = f", and a feedthrough (D11) joins them. Make it zero, or keep at most {WIDE} of either"
        elif system.is_wide and goal.reads is not Reads.RESPONSE:
            remedy = f", which would take a solve for each. Keep at most {WIDE} of either, or use HinfNorm"
        elif goal.reads is Reads.STEP_RESPONSE and self._has_long_signals:
            remedy = f". Keep at most {WIDE} of each"
        if remedy:
            raise InputError(
                f"{type(goal).__name__} is not supported on {self.name or 'a sparse plant'}: w has "
                f"{system.disturbances:,} entries and z has {system.errors:,}{remedy}."
            )

    def stand_in(self) -> TruncatedStandIn:
        full = self._in_time(bool(self.dt))
        return TruncatedStandIn(full, full.projection, boundary(full.discrete))

    def close(self, whole: Whole, controller: Controller, discrete: bool) -> ClosedLoop:
        full: dict[Model, FullModel] = {}
        for model in approximated(models_of(whole)):
            if not isinstance(model, SparsePlant):
                raise InputError(f"A diagram cannot hold both a sparse plant and a {type(model).__name__}.")
            full[model] = model._in_time(discrete)
        if small := {model: each.projected for model, each in full.items() if each.is_small}:
            return close(replaced(whole, small), controller, discrete)
        return SparseClosedLoop(whole, controller, discrete, full)

    def to_dict(self, controller: Controller) -> dict[str, Any]:
        return self._saved(controller).to_dict()

    def as_saved_in(self, diagram: Wiring, controller: Controller) -> SavedSparsePlant:
        poles = close(diagram, controller, bool(controller.dt)).poles()[:POLES_SAVED]
        return replace(self._saved(controller), diagram_loops=[(controller.augmented, poles)])

    def _saved(self, controller: Controller) -> SavedSparsePlant:
        full, laws = self._in_time(bool(self.dt)), [Controller.static(np.zeros((self.inputs, self.outputs)))]
        if controller.D.shape == laws[0].D.shape:  # around a `Loop`, the law u = +K y has the other sign
            laws += filter(full.has_met, [controller, -controller])
        loops = [(law.augmented, self.poles(law)[:POLES_SAVED]) for law in laws]
        return SavedSparsePlant(self.approximation, self.states, loops, self._has_long_signals)

    @classmethod
    def from_dict(cls, entry: dict[str, Any]) -> SavedSparsePlant:
        return SavedSparsePlant.from_dict(entry)

    def transfer(self, points: Complex) -> Complex:
        return self._in_time(bool(self.dt)).projected.transfer(np.asarray(points, dtype=complex))

    response = transfer

    def control_response(self, points: Complex) -> Complex:
        return self._in_time(bool(self.dt)).projected.control_response(np.asarray(points, dtype=complex))

    def _in_time(self, discrete: bool) -> FullModel:
        if discrete not in self._full:
            outline = self._outline.with_dt(True) if discrete else self._outline
            self._full[discrete] = FullModel(self._system, _labels(outline))
        return self._full[discrete]


def _labels(outline: Plant) -> dict[str, Any]:
    return {key: getattr(outline, key) for key in ("dt", "name", "input_names", "output_names")}
