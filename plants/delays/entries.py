"""Dead time in a rational plant's inputs, outputs or entries."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.linalg import block_diag

from nsopt_core.arrays import Array
from plants.checks import real_array, size
from plants.closed_loops.approximated import ApproximatedModel
from plants.delays.plant import DelayPlant, of_terms
from plants.delays.terms import Sizes, Terms, system_of, term_at, tidied
from plants.errors import InputError
from plants.lti.foreign import System, is_system
from plants.measures.kernels._balance import balance
from plants.measures.stability import boundary, stability_indices
from plants.models.plant import Plant, as_plant

NEGLIGIBLE = 1e-10  # relative; a direction that is reached this weakly belongs to other entries


def delayed(
    G: Plant | System | ArrayLike,
    delay: ArrayLike = 0.0,
    *,
    inputs: ArrayLike = 0.0,
    outputs: ArrayLike = 0.0,
) -> DelayPlant:
    """A plant with dead time: its entry (i, j) is G[i, j] exp(-s (delay[i, j] + outputs[i] + inputs[j])).

    Parameters
    ----------
    G : Plant, a python-control or scipy.signal system, or a gain
    delay : float or array_like, shape (outputs, inputs)
        One delay for all the inputs, or a delay for each entry. In discrete time it is a multiple of `dt`, or a
        number of samples if `dt` is True.
    inputs, outputs : float or array_like
        Further delays, of each input u and of each output y. A plant's w and z are not delayed.

    Returns
    -------
    DelayPlant
        With the time base and the names of `G`. If it states no time base, it is continuous.

    Examples
    --------
    >>> import control, ctrldesign as cd
    >>> s = control.tf("s")
    >>> cd.delayed(1 / (s + 1) ** 3, 15)
    DelayPlant(3 states, 1 inputs, 1 outputs, delays 15, continuous time)
    >>> column = control.tf([[[12.8], [-18.9]], [[6.6], [-19.4]]], [[[16.7, 1], [21, 1]], [[10.9, 1], [14.2, 1]]])
    >>> cd.delayed(column, [[1, 3], [7, 3]]).delays
    (1.0, 3.0, 7.0)
    """
    system, sizes, labels = rational_parts(G)
    shape = (len(system) - sizes.x - sizes.z, system.shape[1] - sizes.x - sizes.w)
    entries = _checked("delay", delay, shape, "one for each entry, outputs x inputs")
    after, before = (
        _checked(name, value, (count,), f"one for each of the {name}")
        for name, value, count in zip(("outputs", "inputs"), (outputs, inputs), shape, strict=True)
    )
    if not np.ptp(entries, axis=0).any():
        before, entries = before + entries[0], np.zeros(shape)
    if sizes.w and entries.any():
        raise InputError(
            "A plant with w and z cannot have a delay for each entry from u to y, which would not tell when z "
            "answers. Give inputs= and outputs=, or write it as a DelayPlant."
        )
    after, before = np.pad(after, (sizes.z, 0)), np.pad(before, (sizes.w, 0))
    return dead_time(system, sizes, entries, after, before, labels)


def dead_time(
    system: Array, sizes: Sizes, entries: Array, after: Array, before: Array, labels: dict[str, Any]
) -> DelayPlant:
    """With delays of the entries from (w, u) to (z, y), `after` each of those outputs and `before` each input."""
    n = sizes.x
    if entries.any():
        entries = entries + after[:, None] + before
        rows = [_one_output(system, n, i) for i in range(len(entries))]
        apart = _as_inputs_and_outputs(
            entries, np.array([row[:, len(row) - 1 :].any(axis=0) for row in rows])
        )
        if apart is None:
            return of_terms(*_entry_by_entry(system, sizes, entries, bool(labels["dt"])), labels)
        after, before = apart
    delays = np.add.outer(np.pad(after, (n, 0)), np.pad(before, (n, 0)))
    return of_terms(_split(system, delays), sizes, labels)


def _split(system: Array, delays: Array) -> Terms:
    terms: Terms = {0.0: np.zeros_like(system)}
    for delay in np.unique(delays):
        term_at(terms, delay)[delays == delay] += system[delays == delay]
    return tidied(terms)


def _as_inputs_and_outputs(entries: Array, acts: NDArray) -> tuple[Array, Array] | None:
    """Delays of the outputs and of the inputs that add up to those of the entries that act. They keep the states."""
    after, before = np.full(len(entries), np.nan), np.full(entries.shape[1], np.nan)
    while np.isnan(after).any():
        known_rows, known_columns = ~np.isnan(after), ~np.isnan(before)
        after[np.argmax(np.isnan(after))] = 0.0
        for _ in range(len(entries)):
            for i, j in np.argwhere(acts):
                before[j] = entries[i, j] - after[i] if np.isnan(before[j]) else before[j]
                after[i] = entries[i, j] - before[j] if np.isnan(after[i]) else after[i]
        rows, columns = ~np.isnan(after) & ~known_rows, ~np.isnan(before) & ~known_columns
        least = after[rows].min()
        after[rows] -= least
        before[columns] += least
    before, tolerance = np.nan_to_num(before), 1e-12 * entries.max()
    if before.min() < -tolerance or (np.abs(after[:, None] + before - entries)[acts] > tolerance).any():
        return None
    return np.where(after > tolerance, after, 0.0), np.where(before > tolerance, before, 0.0)


def _entry_by_entry(system: Array, sizes: Sizes, entries: Array, discrete: bool) -> tuple[Terms, Sizes]:
    """Each output gets states of its own, or each input does, whichever copies fewer unstable poles.

    No controller could move such a copy.
    """
    options = []
    for transposed in (False, True):
        matrix, delays = (system.T, entries.T) if transposed else (system, entries)
        rows = [_one_output(matrix, sizes.x, i) for i in range(len(delays))]
        counts = [len(row) - 1 for row in rows]
        A = block_diag(*(row[:k, :k] for row, k in zip(rows, counts, strict=True)))
        C = block_diag(*(row[k:, :k] for row, k in zip(rows, counts, strict=True)))
        B = np.vstack([row[:k, k:] for row, k in zip(rows, counts, strict=True)])
        whole = np.block([[A, B], [C, matrix[sizes.x :, sizes.x :]]])
        lags = np.pad(np.vstack([np.repeat(delays, counts, axis=0), delays]), ((0, 0), (len(A), 0)))
        poles = np.linalg.eigvals(A)
        unstable = np.sum(
            stability_indices(poles, discrete) >= boundary(discrete) - 1e-7 * np.abs(poles).max(initial=0.0)
        )
        options.append(((unstable, len(A)), (whole.T, lags.T) if transposed else (whole, lags)))
    (_, n), (whole, lags) = min(options, key=lambda option: option[0])
    return _split(whole, lags), sizes._replace(x=n)


def _one_output(system: Array, n: int, output: int) -> Array:
    """[[A, B], [c, d]] of that output, with the states that it sees."""
    row = np.ascontiguousarray(system[[*range(n), n + output]])
    if not n:
        return row
    row = balance(row, n)[0]
    A, c, B = (matrix.T for matrix in _reached(row[:n, :n].T, row[n:, :n].T, row[:n, n:].T))
    B = B * (np.abs(B).max(axis=0, initial=0.0) > NEGLIGIBLE * np.abs(row[:n, n:]).max(axis=0))
    A, B, c = _reached(A, B, c)
    return np.block([[A, B], [c, row[n:, n:]]])


def _reached(A: Array, B: Array, C: Array) -> tuple[Array, Array, Array]:
    """The system on an orthonormal basis of the states that B reaches (the staircase algorithm)."""
    basis, lengths = np.zeros((len(A), 0)), np.linalg.norm(B, axis=0)
    block = B[:, lengths > 0] / lengths[lengths > 0]
    while block.size and basis.shape[1] < len(A):
        scale = np.linalg.norm(block)
        for _ in range(2):
            block = block - basis @ (basis.T @ block)
        directions, values, _ = np.linalg.svd(block, full_matrices=False)
        basis = np.hstack([basis, new := directions[:, values > NEGLIGIBLE * scale]])
        block = A @ new
    return (A, B, C) if basis.shape[1] >= len(A) else (basis.T @ A @ basis, basis.T @ B, C @ basis)


def rational_parts(G: Plant | System | ArrayLike) -> tuple[Array, Sizes, dict[str, Any]]:
    """Its matrix, its sizes, and the other arguments of a `DelayPlant`. Unlike a `Plant`, it may have no states."""
    if isinstance(G, DelayPlant):
        raise InputError(
            "The plant has delays already. Give them all at once: delayed(G, delay, inputs=, outputs=)."
        )
    if isinstance(G, ApproximatedModel) and G.kind == "uncertain":
        raise InputError(
            "The delay of a family belongs in its function: Uncertain(lambda k: delayed(G(k), delay), k=(low, high))."
        )
    if is_system(G):
        from plants.lti.python_control import plant_arguments, state_space

        gain, given = state_space(G), getattr(G, "name", "sys[")  # python-control's stand-in for no name
        name = None if given.startswith("sys[") else given
        if not gain.nstates:
            labels = {"dt": gain.dt, "input_names": gain.input_labels, "output_names": gain.output_labels}
            labels["name"] = name
            return real_array("The gain", gain.D), Sizes(0, 0, 0), labels
        G = Plant(**plant_arguments(gain, None, None)).with_labels(name=name)
    elif isinstance(G, int | float | list | tuple | np.ndarray | np.number):
        matrix = np.atleast_2d(real_array("The gain", G))
        if not matrix.size:
            raise InputError("The gain is empty.")
        return matrix, Sizes(0, 0, 0), {"dt": 0.0}
    if isinstance(G, ApproximatedModel):
        raise InputError(f"delayed takes a dense plant, and not this {type(G).__name__}.")
    plant = as_plant(G)
    return *system_of(plant), {
        key: getattr(plant, key) for key in ("dt", "name", "input_names", "output_names")
    }


def _checked(name: str, value: ArrayLike, shape: tuple[int, ...], needs: str) -> Array:
    delays = real_array(name, value)
    if (delays < 0).any():
        raise InputError(f"{name} has the value {delays.min():g}, but a delay cannot be negative.")
    if delays.size == 1:
        return np.full(shape, delays.item())
    if delays.shape != shape and not (delays.size == np.prod(shape) == max(shape) == max(delays.shape)):
        hint = (
            " For a delay of each input or output, use inputs= or outputs=."
            if delays.ndim < len(shape)
            else ""
        )
        hint = " Is it transposed?" if delays.shape == shape[::-1] else hint
        raise InputError(
            f"{name} is {size(delays)}, but must be a number or {' x '.join(map(str, shape))}: {needs}.{hint}"
        )
    return delays.reshape(shape)
