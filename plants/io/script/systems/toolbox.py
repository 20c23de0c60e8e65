"""The functions of the Control System Toolbox. They are added as in `script/functions.py`."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from nsopt_core.arrays import Array
from plants.checks import SampleTime
from plants.errors import InputError
from plants.io.limits import check_degree
from plants.io.numerics import from_roots
from plants.io.script.arithmetic import Arithmetic, numeric, real, scalar, whole
from plants.io.script.functions import (
    FUNCTIONS,
    SEVERAL_RESULTS,
    characteristic_polynomial,
    function,
    vector,
)
from plants.io.script.systems import connections, sampling
from plants.io.script.systems.model import (
    MOVED,
    SUMMED,
    ExtractedMatrix,
    ScriptModel,
    StateSpace,
    TransferEntry,
    as_model,
    pay_for_ratios,
    ratios,
    sample_time,
)
from plants.io.script.systems.properties import named_pairs, property_name, with_properties, with_signal_names
from plants.io.script.values import Cells, known

OF_SYSTEMS: dict[str, Callable[..., Any]] = {}  # what a function of matrices does when it is given a system

_toolbox = partial(function, takes=known)
_constructor = partial(function, takes=lambda value: value)  # Its labels need not be known.
_COMMON_ROOT_RTOL, _DISTINCT_ROOT_RTOL = 1e-10, 1e-3  # Between them, minreal's own tolerance would decide.
_INTEGRATOR_RTOL = 1e-12


@_constructor("ss")
def _ss(work: Arithmetic, first: Any, *rest: Any) -> ScriptModel:
    if not rest:
        model = as_model(work, known(first))
        return model if isinstance(model.core, StateSpace) else replace(model, core=model.state_space(work))
    if len(rest) == 2:  # as Octave allows
        rest = (*rest, scalar(0))
    return _from_matrices([first, *rest], "ABCD")


@_constructor("dss")
def _dss(_: Arithmetic, *arguments: Any) -> ScriptModel:
    return _from_matrices(list(arguments), "ABCDE")


def _from_matrices(arguments: list[Any], roles: str) -> ScriptModel:
    given = [known(value) for value in arguments[: len(roles)]]
    if len(given) < len(roles):
        raise InputError(f"A system is only built from the matrices {', '.join(roles)}")
    if any(getattr(value, "dtype", None) == np.bool_ for value in given):  # Octave would keep it logical.
        raise InputError("A matrix of the system is logical: put double(...) around it")
    # The matrices of one system fit together in any coordinates.
    parts = [value for value, role in zip(given, "ABC", strict=False) if getattr(value, "role", "") == role]
    together = len(parts) == 3 and roles == "ABCD" and all(part.core is parts[0].core for part in parts)
    A, B, C = (getattr(parts[0].core, role) for role in "ABC") if together else map(real, given[:3])
    D, E = real(given[3]), real(given[4]) if roles == "ABCDE" else np.empty(0)
    if not A.size:
        A, B, C = np.zeros((0, 0)), np.zeros((0, D.shape[1])), np.zeros((len(D), 0))
    elif D.size <= 1 and not D.any():
        C = C if C.size else np.zeros((0, len(A)))  # as in ss(A, B, [], []), for lqr or c2d
        D = np.broadcast_to(0.0, (len(C), B.shape[1]))
    core = StateSpace(A, B, C, D, E if E.size else None, not together or parts[0].core.own_basis)
    return _finished(core, arguments[len(roles) :])


def _finished(core: Any, rest: list[Any]) -> ScriptModel:
    """The system with the sample time and the properties that follow a constructor's data."""
    model = ScriptModel(core, 0.0)
    if len(rest) % 2:
        model = replace(model, dt=sample_time(known(rest[0])))
    elif not model.degree:
        model = replace(model, dt=None)
    pairs = rest[len(rest) % 2 :]
    return with_signal_names(with_properties(model, pairs), pairs)


@_constructor("tf")
def _tf(work: Arithmetic, first: Any, *rest: Any) -> ScriptModel:
    if not rest or isinstance(first, str):
        return _variable_or_converted(work, known(first), *rest)
    options = list(rest[1:])
    variables = [
        known(v) for name, v in named_pairs(options[len(options) % 2 :]) if property_name(name) == "Variable"
    ]
    ascending = any(isinstance(variable, str) and variable.endswith("^-1") for variable in variables)

    def entry(num: Any, den: Any) -> TransferEntry:
        num, den = real(num), real(den)
        if len(num) > 1 or len(den) > 1:
            raise InputError("The coefficients of a transfer function must be rows")
        length = max(num.size, den.size) if ascending else 0
        return TransferEntry(*(np.pad(part.ravel(), (0, max(length - part.size, 0))) for part in (num, den)))

    return _finished(_each_entry(work, entry, known(first), known(rest[0])), options)


@_toolbox("filt")
def _filt(work: Arithmetic, num: Any, den: Any, period: Any = None) -> ScriptModel:
    return _tf(work, num, den, scalar(-1) if period is None else period, "Variable", "z^-1")


@_constructor("zpk")
def _zpk(work: Arithmetic, first: Any, *rest: Any) -> ScriptModel:
    if len(rest) < 2:
        return _variable_or_converted(work, known(first), *rest)

    def entry(zeros: Any, poles: Any, gain: Array) -> TransferEntry:
        zeros, poles = vector(numeric(zeros)), vector(numeric(poles))
        pay_for_ratios(work, len(zeros) + len(poles))
        return TransferEntry(gain.item() * from_roots(zeros), from_roots(poles))

    gains = real(known(rest[1]))
    pay_for_ratios(work, gains.size)
    cells = Cells([[scalar(gain) for gain in row] for row in gains])
    return _finished(_each_entry(work, entry, known(first), known(rest[0]), cells), list(rest[2:]))


def _each_entry(work: Arithmetic, entry: Callable[..., TransferEntry], first: Any, *others: Any) -> Any:
    """A transfer matrix from cell arrays. An argument that is none, as a common denominator, serves all."""
    first = first.rows if isinstance(first, Cells) else [[first]]
    grids = [
        other.rows if isinstance(other, Cells) else [[other] * len(first[0])] * len(first) for other in others
    ]
    pay_for_ratios(work, len(first) * len(first[0]))
    return ratios(
        [[entry(*cells) for cells in zip(*rows, strict=True)] for rows in zip(first, *grids, strict=True)]
    )


def _variable_or_converted(work: Arithmetic, first: Any, period: Any = None) -> ScriptModel:
    """tf('s'), tf('z', Ts) or tf(sys). Matrices stay matrices, which are more accurate than polynomials."""
    if not isinstance(first, str):
        if period is not None:
            raise TypeError
        model = as_model(work, first)
        if isinstance(model.core, StateSpace):
            return replace(model, core=replace(model.core, own_basis=False))
        return model
    dt: SampleTime = first in ("z", "q") if period is None else sample_time(known(period))
    if first not in (("z", "q") if dt else ("s", "p")):
        raise InputError("The variable of a transfer function is 's', or 'z' with a sample time")
    return ScriptModel(ratios([[TransferEntry([1, 0])]]), dt or 0.0)


@function("pid")
def _pid(_: Arithmetic, *gains: Array) -> ScriptModel:
    kp, ki, kd, time_constant = [gain.item() for gain in gains] + [0.0] * (4 - len(gains))
    return ScriptModel(
        ratios(
            [[TransferEntry(kp) + TransferEntry(ki, [1, 0]) + TransferEntry([kd, 0], [time_constant, 1])]]
        ),
        0.0,
    )


@_toolbox("series")
def _series(work: Arithmetic, first: Any, second: Any) -> ScriptModel:
    return connections.binary(work, "*", second, first)


@_toolbox("parallel")
def _parallel(work: Arithmetic, first: Any, second: Any) -> ScriptModel:
    return connections.binary(work, "+", first, second)


@_toolbox("feedback")
def _feedback(work: Arithmetic, forward: Any, back: Any, sign: Any = None) -> ScriptModel:
    sign = -1.0 if sign is None else real(sign).item()
    if abs(sign) != 1:
        raise ValueError
    return connections.feedback(work, as_model(work, forward), as_model(work, back), sign)


def _of_coefficients(connect: Callable[..., ScriptModel], work: Arithmetic, *arguments: Array) -> list[Array]:
    """The older form [num, den] = series(num1, den1, num2, den2), whose num is as long as its den."""
    first, second = (_tf(work, *arguments[start : start + 2]) for start in (0, 2))
    if len(arguments) < 4 or not isinstance(
        core := connect(work, first, second, *arguments[4:]).core, np.ndarray
    ):
        raise TypeError
    length = max(len(core[0, 0].num), len(core[0, 0].den))
    return [np.pad(part, (length - len(part), 0))[None] for part in (core[0, 0].num, core[0, 0].den)]


function("series", table=SEVERAL_RESULTS)(partial(_of_coefficients, _series))
function("parallel", table=SEVERAL_RESULTS)(partial(_of_coefficients, _parallel))
function("feedback", table=SEVERAL_RESULTS)(partial(_of_coefficients, _feedback))


@_toolbox("append")
@_toolbox("blkdiag", table=OF_SYSTEMS)
def _append(work: Arithmetic, *values: Any) -> ScriptModel:
    return connections.append(work, [as_model(work, value) for value in values])


_toolbox("inv", table=OF_SYSTEMS)(connections.inverse)


@_toolbox("exp", table=OF_SYSTEMS)
def _delay(work: Arithmetic, exponent: ScriptModel) -> ScriptModel:
    if exponent.is_siso and not (exponent.dt or exponent.delays or isinstance(exponent.core, StateSpace)):
        ratio = exponent.core[0, 0]
        delay = -ratio.num[0] / ratio.den[0]
        if not ratio or ((len(ratio.num), len(ratio.den)) == (2, 1) and not ratio.num[1] and delay > 0):
            return replace(as_model(work, scalar(1)), dt=0.0).with_delay(MOVED, scalar(delay))
    raise InputError("exp of a system is only a delay, exp(-T*s) with T >= 0")


@_toolbox("dcgain")
def _dcgain(work: Arithmetic, model: Any) -> Array:
    model = as_model(work, model)
    s = model.state_space(work)
    if not len(s.A):
        return s.D.copy()
    shifted = bool(model.dt) * np.eye(len(s.A)) - s.A
    work.pay(shifted.shape, 30 * len(shifted) ** 3)
    if np.abs(np.linalg.eigvals(shifted)).min() <= _INTEGRATOR_RTOL * max(np.abs(s.A.diagonal()).max(), 1):
        raise InputError("dcgain of a system with an integrator is not evaluated")
    return s.D + s.C @ work.solve(shifted, s.B)


@_toolbox("minreal")
def _minreal(work: Arithmetic, model: Any) -> ScriptModel:
    if not isinstance(model, ScriptModel) or isinstance(model.core, StateSpace):
        raise InputError("minreal of a state-space system is not evaluated")
    pay_for_ratios(work, model.core.size + model.degree**2)
    return replace(model, core=ratios([[_cancelled(ratio) for ratio in row] for row in model.core]))


def _cancelled(ratio: TransferEntry) -> TransferEntry:
    zeros, poles = [], list(np.roots(ratio.den))
    for zero in np.roots(ratio.num):
        distances = np.abs(np.array(poles) - zero)
        if poles and distances.min() <= _COMMON_ROOT_RTOL * abs(zero):
            poles.pop(int(distances.argmin()))
        elif poles and distances.min() <= _DISTINCT_ROOT_RTOL * max(abs(zero), 1e-3):
            raise InputError("minreal meets a zero so near a pole that rounding decides whether they cancel")
        else:
            zeros.append(zero)
    if len(poles) == len(ratio.den) - 1:
        return ratio
    return TransferEntry(ratio.num[0] / ratio.den[0] * from_roots(zeros), from_roots(poles))


@_toolbox("c2d")
def _c2d(work: Arithmetic, model: Any, period: Any, method: Any = "zoh") -> ScriptModel:
    dt = sample_time(period)
    if not isinstance(model, ScriptModel) or model.dt or dt is True or not dt:
        raise InputError("c2d needs a continuous system and a positive sample time")
    if not isinstance(method, str) or method.lower() not in ("zoh", "z", "tustin", "t"):
        raise InputError("c2d is only evaluated for the methods 'zoh' and 'tustin'")
    sample = sampling.zero_order_hold if method.lower().startswith("z") else sampling.tustin
    return replace(sample(work, model, dt), names=model.names)


@function("c2d", table=SEVERAL_RESULTS)
def _c2d_of_matrices(work: Arithmetic, A: Array, B: Array, period: Array) -> list[ExtractedMatrix]:
    core = StateSpace(A, B, np.zeros((0, len(A))), np.zeros((0, B.shape[1])), own_basis=True)
    sampled = _c2d(work, ScriptModel(core, 0.0), period)
    return [ExtractedMatrix(role, sampled) for role in "AB"]


def _pade_ratio(delay: float, order: int) -> TransferEntry:
    """The diagonal Pade approximant of exp(-delay s), with a monic denominator."""
    check_degree(order)
    if delay < 0 or order < 0:
        raise ValueError
    if not delay:
        return TransferEntry(1)
    factors = [(order + k) * (order - k + 1) / (k * delay) for k in range(1, order + 1)]
    den = np.cumprod([1.0, *factors])
    return TransferEntry(den * (-1.0) ** np.arange(order, -1, -1), den)


@function("pade", table=SEVERAL_RESULTS)
def _pade_coefficients(_: Arithmetic, delay: Array, order: Array | None = None) -> list[Array]:
    ratio = _pade_ratio(delay.item(), 1 if order is None else whole(order))
    return [ratio.num[None], ratio.den[None]]


@_toolbox("pade")
def _pade(work: Arithmetic, model: Any, order: Any = None) -> ScriptModel:
    if not isinstance(model, ScriptModel) or model.dt:
        raise InputError("pade needs a continuous system, or two results as in [num, den] = pade(T, n)")
    if SUMMED in model.delays:
        raise InputError("pade of several delays in series is not evaluated: apply it to each of them")
    count = 1 if order is None else whole(real(order))
    return _without_delays(work, model, lambda delay: _pade_ratio(delay, count))


@_toolbox("absorbDelay")
def _absorb_delay(work: Arithmetic, model: Any) -> ScriptModel:
    def shift(samples: float) -> TransferEntry:
        check_degree(math.ceil(samples))
        return TransferEntry(1, np.eye(1, whole(scalar(samples)) + 1)[0])

    if not isinstance(model, ScriptModel) or not model.dt:
        raise InputError("absorbDelay needs a discrete system: use pade for a continuous one")
    return _without_delays(work, model, shift)


def _without_delays(
    work: Arithmetic, model: ScriptModel, replacement: Callable[[float], TransferEntry]
) -> ScriptModel:
    def on_channels(delays: Array) -> ScriptModel:
        return connections.append(
            work, [ScriptModel(ratios([[replacement(each)]]), model.dt) for each in delays]
        )

    result = replace(model, delays={})
    for name, delay in model.delays.items():
        if not isinstance(result.core, StateSpace):
            pay_for_ratios(work, delay.size)
            result = replace(
                result, core=result.core * ratios([list(map(replacement, row)) for row in delay])
            )
        elif name != "OutputDelay" and (delay == delay[:1]).all():
            result = connections.multiply(work, result, on_channels(delay[0]))
        elif (delay == delay[:, :1]).all():
            result = connections.multiply(work, on_channels(delay[:, 0]), result)
        else:
            raise InputError("Delays that differ from entry to entry are only replaced in a transfer matrix")
    return result


@_toolbox("ssdata", table=SEVERAL_RESULTS)
def _ssdata(work: Arithmetic, model: Any) -> list[Any]:
    model = as_model(work, model)
    model = replace(model, core=model.state_space(work))
    return [*(ExtractedMatrix(role, model) for role in "ABCD"), model.record["Ts"].copy()]


@function("tf2ss", table=SEVERAL_RESULTS)
def _tf2ss(work: Arithmetic, num: Array, den: Array) -> list[Array]:
    """The controller form that MATLAB documents. `num` has a row for each output."""
    bottom = TransferEntry(1, vector(den)).den
    order = len(bottom) - 1
    work.pay((order + len(num), order + 1))
    top = np.pad(num, ((0, 0), (max(order + 1 - num.shape[1], 0), 0))) / bottom[0]
    if not order or top[:, : -order - 1].any():
        raise InputError("tf2ss needs a proper transfer function with at least one pole")
    top, bottom = top[:, -order - 1 :], bottom / bottom[0]
    A = np.eye(order, k=-1)
    A[0] = -bottom[1:]
    return [A, np.eye(order, 1), top[:, 1:] - top[:, :1] * bottom[1:], top[:, :1]]


@function("ss2tf", table=SEVERAL_RESULTS)
def _ss2tf(
    work: Arithmetic, A: Array, B: Array, C: Array, D: Array, column: Array | None = None
) -> list[Array]:
    """The num and den of one input.

    They follow from det(sI - A + b c) = det(sI - A) (1 + c (sI - A)^-1 b), with b c scaled to the size of A.
    """
    s = _from_matrices([A, B, C, D], "ABCD").state_space(work)
    if column is None and s.shape[1] > 1:
        raise InputError("ss2tf needs the number of the input")
    index = 0 if column is None else range(s.shape[1]).index(whole(column) - 1)
    den, rows = characteristic_polynomial(work, A), []
    for c, d in zip(s.C, s.D[:, index], strict=True):
        change = np.outer(s.B[:, index], c)
        scale = (np.abs(A).max() or 1.0) / (np.abs(change).max() or 1.0)
        rows.append((characteristic_polynomial(work, A - scale * change) - den) / scale + d * den)
    return [np.vstack(rows), den]


@function("zp2tf", takes=numeric, table=SEVERAL_RESULTS)
def _zp2tf(work: Arithmetic, zeros: Array, poles: Array, gain: Array) -> list[Array]:
    if zeros.size and zeros.shape[1] != 1:  # In MATLAB, each column is an output.
        raise InputError("zp2tf is only evaluated for one column of zeros")
    pay_for_ratios(work, zeros.size + poles.size)
    num, den = real(gain).item() * from_roots(zeros), from_roots(vector(poles))
    return [np.pad(num, (len(den) - len(num), 0))[None], den[None]]


def call(work: Arithmetic, name: str, arguments: list[Any]) -> Any:
    of_system = name in OF_SYSTEMS and any(isinstance(value, ScriptModel) for value in arguments)
    return (OF_SYSTEMS if of_system else FUNCTIONS)[name](work, *arguments)
