"""Systems in series, in parallel, side by side and in feedback.

Transfer functions stay polynomials for as long as they can, since they may be improper on the way.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np

from nsopt_core.arrays import Array
from plants.checks import SampleTime, compatible_times, describe_time
from plants.errors import InputError
from plants.io.limits import check_degree
from plants.io.script.arithmetic import Arithmetic, Index, positions, real, scalar, whole
from plants.io.script.functions import FUNCTIONS
from plants.io.script.systems.model import (
    MOVED,
    SUMMED,
    ScriptModel,
    StateSpace,
    TransferEntry,
    as_model,
    pay_for_ratios,
    ratios,
)

_INTERNAL_DELAY = "A time delay lies within a loop or a sum, which is not evaluated: apply pade to it first"


def binary(work: Arithmetic, operator: str, left: Any, right: Any) -> ScriptModel:
    if operator == "^":
        return power(work, as_model(work, left), whole(real(right)))
    left, right = as_model(work, left), as_model(work, right)
    match operator:
        case "+":
            return add(work, left, right)
        case "-":
            return add(work, left, negative(work, right))
        case "*":
            return multiply(work, left, right)
        case "/":
            return multiply(work, left, inverse(work, right))
        case "\\":
            return multiply(work, inverse(work, left), right)
    raise InputError(f"{operator} of a system is not evaluated")


def negative(work: Arithmetic, model: ScriptModel) -> ScriptModel:
    return multiply(work, as_model(work, scalar(-1)), model)


def add(work: Arithmetic, first: ScriptModel, second: ScriptModel) -> ScriptModel:
    _check_sizes(first.shape == second.shape, first, second)
    dt = _common_time([first, second])
    core: Any
    if isinstance(first.core, StateSpace) or isinstance(second.core, StateSpace):
        a, b = first.state_space(work), second.state_space(work)
        core = StateSpace(_diagonal(work, a.A, b.A), np.vstack([a.B, b.B]), np.hstack([a.C, b.C]), a.D + b.D)
    else:
        pay_for_ratios(work, first.core.size)
        core = first.core + second.core
    if not (first.delays or second.delays):
        return ScriptModel(core, dt)
    delay = _agreed(np.array([first.total_delay, second.total_delay]), np.array([first.paths, second.paths]))
    return ScriptModel(core, dt).with_delay(_kind_of_delay([first, second]), delay)


def multiply(work: Arithmetic, after: ScriptModel, before: ScriptModel) -> ScriptModel:
    """after * before. One with a single input and output acts on each channel of the other."""
    if after.is_siso != before.is_siso:
        single, other = (after, before) if after.is_siso else (before, after)
        copies = append(work, [single] * min(other.shape))
        after, before = (copies, other) if other.shape[0] <= other.shape[1] else (other, copies)
    _check_sizes(after.shape[1] == before.shape[0], after, before)
    dt = _common_time([after, before])
    core: Any
    if isinstance(after.core, StateSpace) or isinstance(before.core, StateSpace):
        a, b = after.state_space(work), before.state_space(work)
        A = _diagonal(work, a.A, b.A)
        A[: len(a.A), len(a.A) :] = work.binary("*", a.B, b.C) if a.B.size and b.C.size else 0
        core = StateSpace(A, np.vstack([a.B @ b.D, b.B]), np.hstack([a.C, a.D @ b.C]), a.D @ b.D)
    else:
        pay_for_ratios(work, after.core.size * before.shape[1])
        core = after.core @ before.core
    if not (after.delays or before.delays):
        return ScriptModel(core, dt)
    work.pay((1, 1), 200 * after.total_delay.size * before.shape[1])
    delay = _agreed(
        after.total_delay.T[:, :, None] + before.total_delay[:, None, :],
        after.paths.T[:, :, None] & before.paths[:, None, :],
    )
    kind = SUMMED if after.delays and before.delays else _kind_of_delay([after, before])
    return ScriptModel(core, dt).with_delay(kind, delay)


def inverse(work: Arithmetic, model: ScriptModel) -> ScriptModel:
    if model.delays:
        raise InputError("A time delay has no inverse")
    if model.is_siso and not isinstance(model.core, StateSpace):
        pay_for_ratios(work, 1)
        return ScriptModel(ratios([[TransferEntry(model.core[0, 0].den, model.core[0, 0].num)]]), model.dt)
    if resolvent := _resolvent(work, model):
        return resolvent
    s = model.state_space(work)
    D = work.inverse(s.D)
    if not len(s.A):
        return replace(as_model(work, D), dt=model.dt)
    return ScriptModel(StateSpace(s.A - work.binary("*", s.B @ D, s.C), s.B @ D, -D @ s.C, D), model.dt)


def _resolvent(work: Arithmetic, model: ScriptModel) -> ScriptModel | None:
    """The inverse of s E - A, as in C * inv(s*eye(n) - A) * B, if the model has that form."""
    if isinstance(model.core, StateSpace) or not model.degree:
        return None
    if any(len(ratio.den) > 1 or len(ratio.num) > 2 for ratio in model.core.flat):
        return None
    pencil = np.array([[np.r_[0, ratio.num][-2:] / ratio.den for ratio in row] for row in model.core])
    B = work.inverse(pencil[..., 0])
    return ScriptModel(StateSpace(work.binary("*", -B, pencil[..., 1]), B, np.eye(len(B)), 0 * B), model.dt)


def power(work: Arithmetic, model: ScriptModel, exponent: int) -> ScriptModel:
    _check_sizes(model.shape[0] == model.shape[1], model, model)
    check_degree(abs(exponent) * (1 if isinstance(model.core, StateSpace) else max(model.degree, 1)))
    if not exponent:
        return replace(as_model(work, np.eye(model.shape[0])), dt=model.dt)
    base = model if exponent > 0 else inverse(work, model)
    return reduce(lambda product, factor: multiply(work, product, factor), [base] * abs(exponent))


def feedback(work: Arithmetic, forward: ScriptModel, back: ScriptModel, sign: float) -> ScriptModel:
    """The closed loop from r to y, where y = forward u and u = r + sign * back y."""
    _check_sizes(forward.shape == back.shape[::-1], forward, back)
    if forward.delays or back.delays:
        raise InputError(_INTERNAL_DELAY)
    dt = _common_time([forward, back])
    if forward.is_siso and not (isinstance(forward.core, StateSpace) or isinstance(back.core, StateSpace)):
        pay_for_ratios(work, 1)
        g, h = forward.core[0, 0], back.core[0, 0]
        den = np.polysub(np.convolve(g.den, h.den), sign * np.convolve(g.num, h.num))
        return ScriptModel(ratios([[TransferEntry(np.convolve(g.num, h.den), den)]]), dt)
    a, b = forward.state_space(work), back.state_space(work)
    A = _diagonal(work, a.A, b.A)
    work.pay(A.shape, A.size * sum(a.shape))
    # u and y from the states of both and r.
    inputs = np.eye(a.shape[1])
    u = work.solve(inputs - sign * b.D @ a.D, np.hstack([sign * b.D @ a.C, sign * b.C, inputs]))
    y = a.D @ u
    y[:, : len(a.A)] += a.C
    rates, states = np.vstack([a.B @ u, b.B @ y]), len(A)
    return ScriptModel(StateSpace(A + rates[:, :states], rates[:, states:], y[:, :states], y[:, states:]), dt)


def append(work: Arithmetic, models: Sequence[ScriptModel]) -> ScriptModel:
    """The systems on a diagonal, each with its own inputs and outputs."""
    delay = _diagonal(work, *(model.total_delay for model in models))
    core: Any
    if any(isinstance(model.core, StateSpace) for model in models):
        parts = [model.state_space(work) for model in models]
        A, B, C, D = (_diagonal(work, *(getattr(part, role) for part in parts)) for role in "ABCD")
        core = StateSpace(A, B, C, D)
    else:
        core, top, left = as_model(work, np.zeros(delay.shape)).core, 0, 0
        for model in models:
            core[top : top + model.shape[0], left : left + model.shape[1]] = model.core
            top, left = top + model.shape[0], left + model.shape[1]
    return ScriptModel(core, _common_time(models)).with_delay(_kind_of_delay(models), delay)


def join(work: Arithmetic, values: list[Any], axis: int) -> ScriptModel:
    """[G1, G2] (axis 1) adds the outputs; [G1; G2] (axis 0) shares the inputs."""
    models = [as_model(work, value) for value in values if isinstance(value, ScriptModel) or real(value).size]
    if len(models) == 1:
        return models[0]
    for model in models:
        _check_sizes(model.shape[1 - axis] == models[0].shape[1 - axis], models[0], model)
    delay = work.join([model.total_delay for model in models], axis)
    core: Any
    if any(isinstance(model.core, StateSpace) for model in models):
        parts = [model.state_space(work) for model in models]
        A, B, C, D = ([getattr(part, role) for part in parts] for role in "ABCD")
        inputs, outputs = (_diagonal(work, *B), np.hstack(C)) if axis else (np.vstack(B), _diagonal(work, *C))
        core = StateSpace(_diagonal(work, *A), inputs, outputs, np.concatenate(D, axis))
    else:
        pay_for_ratios(work, delay.size)
        core = np.concatenate([np.asarray(model.core) for model in models], axis)
    return ScriptModel(core, _common_time(models)).with_delay(_kind_of_delay(models), delay)


def select(work: Arithmetic, model: ScriptModel, indices: list[Index]) -> ScriptModel:
    """model(outputs, inputs)."""
    if len(indices) != 2:
        raise InputError("A system needs two indices, for its outputs and its inputs")
    rows, columns = map(positions, indices, model.shape)
    if not (len(rows) and len(columns)):
        raise InputError("The indices leave a system without inputs or outputs")
    pay_for_ratios(work, len(rows) * len(columns))
    places, core = np.ix_(rows, columns), model.core
    delays = {name: delay[places] for name, delay in model.delays.items() if delay[places].any()}
    if isinstance(core, StateSpace):
        work.pay((len(core.A), len(rows) + len(columns)))
        return ScriptModel(
            replace(core, B=core.B[:, columns], C=core.C[rows], D=core.D[places]), model.dt, delays
        )
    return ScriptModel(core[places], model.dt, delays)


def assign(work: Arithmetic, old: Any, indices: list[Index], value: Any) -> ScriptModel:
    """old(i, j) = value, by which a transfer matrix is built entry by entry."""
    new, models = as_model(work, value), [] if old is None else [as_model(work, old)]
    if len(indices) != 2 or any(isinstance(model.core, StateSpace) for model in (new, *models)):
        raise InputError("Entries are only assigned to a transfer matrix, by two indices")
    if any(name not in (MOVED, SUMMED, "IODelay") for model in models for name in model.delays):
        raise InputError("Assigning to a system with input or output delays is not evaluated")
    # The assignment is made on numbers that stand for the entries, where 0 stands for an entry of zero.
    entries = [
        TransferEntry(0),
        *(ratio for model in (new, *models) for ratio in np.ravel(np.asarray(model.core))),
    ]
    delays = np.concatenate([[0], *(model.total_delay.ravel() for model in (new, *models))])
    labels = np.arange(1, new.total_delay.size + 1, dtype=float).reshape(new.shape)
    before = [np.ones(m.shape).cumsum().reshape(m.shape) + labels.size for m in models]
    chosen = work.assign(before[0] if before else None, indices, labels).astype(int)
    pay_for_ratios(work, 1 + chosen.size // 100)
    result = ScriptModel(ratios([entries])[0][chosen], _common_time([new, *models]))
    return result.with_delay(_kind_of_delay([new, *models]), delays[chosen])


def _common_time(models: Sequence[ScriptModel]) -> SampleTime:
    dt: SampleTime = None
    for model in models:
        if not compatible_times(dt, model.dt):
            raise InputError(f"Systems in {describe_time(dt)} and {describe_time(model.dt)} are connected")
        dt = model.dt if dt is None or (dt is True and model.dt) else dt
    return dt


def _agreed(delays: Array, paths: Any) -> Array:
    """The delay of each entry, which all of its paths (along the first axis) must share."""
    longest = np.where(paths, delays, 0).max(axis=0)
    if (paths & ~np.isclose(delays, longest, rtol=1e-12, atol=0)).any():
        raise InputError(_INTERNAL_DELAY)
    return longest


def _kind_of_delay(models: Sequence[ScriptModel]) -> str:
    return SUMMED if any(len(model.delays) > 1 or SUMMED in model.delays for model in models) else MOVED


def _diagonal(work: Arithmetic, *blocks: Array) -> Array:
    return FUNCTIONS["blkdiag"](work, *blocks)


def _check_sizes(fit: bool, first: ScriptModel, second: ScriptModel) -> None:
    if not fit:
        sizes = (" x ".join(map(str, model.shape)) for model in (first, second))
        raise InputError("A {} and a {} system do not fit together".format(*sizes))
