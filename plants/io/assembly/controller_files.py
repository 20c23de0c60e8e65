"""Saving a controller, and finding one among a file's variables."""

import io
import json
import os
import re
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

import numpy as np

import plants.controllers.blocks  # noqa: F401 - it defines the settings of formulas and of diagrams
from plants.checks import SampleTime
from plants.controllers.controller import UNFILTERED, Controller
from plants.controllers.derivative import UnfilteredDerivative, unfiltered_fraction
from plants.controllers.settings import Settings, settings_from_dict
from plants.errors import InputError
from plants.io.assembly.picking import Names
from plants.io.assembly.state_space import fold_descriptor, refuse_delays, time_base
from plants.io.assembly.time_units import rates_per_second, seconds_per_unit, time_base_in_seconds
from plants.io.assembly.transfer import polynomials, realized
from plants.io.atomic import write_atomically
from plants.io.documents.json_file import check_format_number
from plants.io.folder import read_variables
from plants.io.reporting import PathName, listed, prefixed, quoted, reading
from plants.io.variables import System, Unreadable, bare, is_numeric, matrix, structs

CONTROLLER_FORMAT = 2  # Format 1 did not state the control law.
ON_MEASUREMENT, ON_ERROR = "u = +K y", "u = K e"

_EXPLANATIONS = {
    ON_MEASUREMENT: "y is the signal that the controller reads. No minus sign is added to it.",
    ON_ERROR: "e = r - y is the set point less the measurement.",
}
_SPELLINGS = {"u=+Ky": ON_MEASUREMENT, "u=Ky": ON_MEASUREMENT}
_SPELLINGS |= dict.fromkeys(("u=Ke", "u=+Ke", "u=K(r-y)", "u=-Ky"), ON_ERROR)
_PATTERNS = ("{}k", "{}_k")  # Ak, Bk... come before A, B..., which may be the plant's.


@dataclass(frozen=True, eq=False)
class SavedController(Controller):
    """A controller with the law that its file states: "u = +K y", "u = K e", or None if it states none."""

    convention: str | None = None

    def reading(self, measurement: bool) -> Controller:
        plain = Controller(self.A, self.B, self.C, self.D, self.dt, settings=self.settings)
        return -plain if measurement and self.convention == ON_ERROR else plain  # With r = 0, e is -y.


def load_controller(path: PathName) -> SavedController:
    """Read a controller from a result.json, or from any file that `load` reads.

    Parameters
    ----------
    path : str or path
        The file. It may hold a bare matrix, a gain or system called K, Ak to Dk, or A to D.

    Returns
    -------
    Controller
        The matrices as they were saved, and the time base if the file states one. Its ``convention`` is the law
        that the file states, "u = +K y" or "u = K e", or else None. Around a bare plant, a controller for u = K e is
        closed as u = -K y. A PID whose derivative has no filter can be analysed, drawn, and given as ``initial``.

    Examples
    --------
    >>> from pathlib import Path
    >>> import ctrldesign as cd
    >>> _ = Path("gain.m").write_text("K = -[20 3];")
    >>> cd.load_controller("gain.m").D.tolist()
    [[-20.0, -3.0]]
    """
    with reading(path) as file:
        variables = read_variables(file)
        if "format" in variables and ("controller" in variables or not isinstance(variables["format"], str)):
            check_format_number(variables)
        K = _find_controller(variables)
        return SavedController(
            K.A,
            K.B,
            K.C,
            K.D,
            K.dt,
            settings=_schedule(variables) or K.settings,
            convention=_stated_convention(Names(variables)),
        )


def _schedule(variables: Mapping[str, Any]) -> Settings | None:
    """The settings of a scheduled controller, without which its matrices are only those at the nominal point."""
    entry = variables.get("settings")
    if "format" not in variables or not isinstance(entry, Mapping) or "kind" not in entry:
        return None
    try:
        settings = settings_from_dict(entry)
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"Its settings are damaged: {error}") from None
    return settings if settings.scheduled_on else None


class HasController(Protocol):
    """A design: a controller and its law."""

    @property
    def matrices(self) -> Controller: ...

    @property
    def convention(self) -> str: ...


def save_controller(
    controller: Controller | HasController, path: PathName, *, convention: str | None = None
) -> None:
    """Write a controller and its law at full precision, as .mat, .json or .csv.

    Parameters
    ----------
    controller : Design or Controller
        What to save.
    path : str or path
        Its ending chooses the format. A file that is there is replaced, whole or not at all.
    convention : {"u = +K y", "u = K e"}, optional
        The law that the file states. By default it is that of the design or the file that the controller came
        from, and otherwise "u = +K y". The matrices are written as they are.

    Returns
    -------
    None

    Examples
    --------
    >>> import ctrldesign as cd
    >>> cd.save_controller(cd.Controller(0, 1, 0.5, 2, dt=0), "pi.mat", convention="u = K e")
    >>> cd.load_controller("pi.mat").convention
    'u = K e'
    """
    write_atomically(os.path.expanduser(path), controller_file(controller, path, convention))


def controller_file(
    controller: Controller | HasController, path: PathName, convention: str | None = None
) -> bytes:
    """The content that `save_controller` writes to `path`."""
    stated = convention or getattr(controller, "convention", None)
    controller = getattr(controller, "matrices", controller)
    if not isinstance(controller, Controller):
        raise InputError(
            f"Expected a design or a Controller, not {type(controller).__name__}. "
            "Use Controller.static(K, dt) for a gain, and Controller(A, B, C, D, dt) for a system."
        )
    if controller.unfiltered_derivative is not None:
        raise InputError(UNFILTERED)
    law = _known_convention(stated or controller.designed_for or ON_MEASUREMENT)
    writers = {".mat": _as_mat, ".json": _as_json, ".csv": _as_csv}
    suffix = Path(path).suffix.lower()
    if suffix not in writers:
        raise InputError(
            f"{Path(path).name}: A controller is saved as .mat, .json or .csv. Use one of these endings."
        )
    if controller.scheduled_on and suffix != ".json":
        warnings.warn(
            f"{Path(path).name} holds the controller at its nominal operating point only. A .json file keeps its "
            "schedule.",
            stacklevel=3,
        )
    return writers[suffix](controller, law)


def _stated_convention(names: Names) -> str | None:
    """The law that a file states. A variable called convention that is no equation for u is ignored."""
    key = names.find("convention")
    text = bare(names.variables[key]) if key else None
    return _known_convention(text) if isinstance(text, str) and re.match(r"\s*u\s*=", text) else None


def _known_convention(text: object) -> str:
    law = _SPELLINGS.get(re.sub(r"[\s*]", "", str(text)))
    if law is None:
        raise InputError(f'The convention is {quoted(text)}, but must be "{ON_MEASUREMENT}" or "{ON_ERROR}".')
    return law


def controller_to_dict(controller: Controller) -> dict[str, Any]:
    """The controller as a JSON object. A, B and C are [] for a gain."""
    blocks = {name: getattr(controller, name) for name in "ABCD"}
    return {name: block.tolist() if block.size else [] for name, block in blocks.items()} | {
        "dt": controller.dt
    }


def controller_from_dict(document: Any) -> Controller:
    if not isinstance(document, Mapping):
        raise InputError(f"A controller needs the keys A, B, C and D, but this is {quoted(document)}.")
    return _from_blocks(Names(document), "{}")


def _find_controller(variables: Mapping[str, Any]) -> Controller:
    names = Names(variables)
    patterns = [pattern for pattern in _PATTERNS if _has_blocks(names, pattern)]
    key = names.find("controller") or ("K" if "K" in variables else None)
    if key and not isinstance(bare(variables[key]), str):
        if patterns and key == "K":
            raise InputError(
                f"Both K and {patterns[0].format('A')} could be the controller. Save one of them alone."
            )
        return _from_variable(names, key)
    if patterns:
        return _from_blocks(names, patterns[0])
    systems = {
        name: inner for name, struct in structs(variables) if _has_blocks(inner := Names(struct), "{}")
    }
    systems = {name: inner for name, inner in systems.items() if name not in ("s", "z")}  # as in s = tf('s')
    transfer = [name for name, inner in systems.items() if "num" in inner]
    if len(systems) > len(transfer):  # Beside matrices, a transfer function is likely a weight.
        systems = {name: inner for name, inner in systems.items() if name not in transfer}
    if len(systems) == 1:
        name, system = systems.popitem()
        with prefixed(name):
            return _from_blocks(system, "{}")
    times = names.assign(("dt",)).values()
    others = [
        key
        for key, value in variables.items()
        if key not in (*times, "format")
        and (is_numeric(value) or isinstance(bare(value), Unreadable | Mapping | list))
    ]
    if len(others) == 1 and not systems:
        return _from_variable(names, others[0])
    if not systems and {"num", "den"} == set(others):
        return _from_blocks(Names(System(variables)), "{}")
    holds = (
        f"several systems: {listed(name or 'A to D' for name in systems)}" if systems else names.inventory()
    )
    raise InputError(f"It holds {holds}. Call the controller K, or its matrices Ak, Bk, Ck and Dk.")


def _has_blocks(names: Names, pattern: str) -> bool:
    if isinstance(names.variables, System):
        return pattern == "{}"
    present = [pattern.format(role) in names for role in "ABCD"]
    return sum(present) > 1 or present[3]


def _from_variable(names: Names, key: str) -> Controller:
    value = names.variables[key]
    if isinstance(bare(value), Mapping):
        with prefixed(key):
            return _find_controller(bare(value))
    return Controller.static(matrix(key if key.isidentifier() else "The gain", value), _time_base(names))


def _from_blocks(names: Names, pattern: str) -> Controller:
    K, unit = _in_own_time_unit(names, pattern), seconds_per_unit(names)
    blocks, kd = rates_per_second({"A": K.A, "B": K.B}, K.dt, unit), K.unfiltered_derivative
    settings = None if kd is None else UnfilteredDerivative(kd * unit)
    return Controller(blocks["A"], blocks["B"], K.C, K.D, time_base_in_seconds(K.dt, unit), settings=settings)


def _in_own_time_unit(names: Names, pattern: str) -> Controller:
    refuse_delays(names)
    if isinstance(system := names.variables, System) and "num" in system:
        fraction = polynomials("num", system["num"], "den", system["den"])
        if not _time_base(names) and (ideal := unfiltered_fraction(*fraction)):
            return ideal
        blocks = realized("num", system["num"], "den", system["den"])
        return Controller(blocks["A"], blocks["B"], blocks["C"], blocks["D"], _time_base(names))
    keys = {role: names.find(pattern.format(role)) for role in "ABCDE"}
    A, B, C, D, E = (
        np.empty(0) if key is None or names.variables[key] is None else matrix(key, names.variables[key])
        for key in keys.values()
    )
    for role, block in zip("ABC", (A, B, C), strict=True):
        if not block.size and (A.size or B.size or C.size):
            raise InputError(f"{pattern.format(role)} is missing. It holds {names.inventory()}.")
    if A.size:
        order = len(np.atleast_2d(A))
        shape = (max(C.size // order, 1), max(B.size // order, 1))
        if D.size <= 1 and not D.any():
            D = np.zeros(shape)
        elif D.ndim == 1 and min(shape) == 1 and D.size == max(shape):
            D = D.reshape(shape)
    controller = Controller(A, B, C, D, _time_base(names))
    if not E.size:
        return controller
    folded = fold_descriptor(E, {"A": controller.A, "B": controller.B})
    return Controller(folded["A"], folded["B"], controller.C, controller.D, controller.dt)


def _time_base(names: Names) -> SampleTime:
    key = names.assign(("dt",)).get("dt")
    return time_base(key, names.variables[key]) if key else None


def _as_json(controller: Controller, law: str) -> bytes:
    document = {"format": CONTROLLER_FORMAT, "convention": law} | controller_to_dict(controller)
    if controller.settings and controller.scheduled_on:
        document["settings"] = controller.settings.to_dict()
    entries = ",\n".join(
        f'  "{key}": {json.dumps(value, default=np.ndarray.tolist)}' for key, value in document.items()
    )
    return f"{{\n{entries}\n}}\n".encode()


def _as_mat(controller: Controller, law: str) -> bytes:
    """The arguments of MATLAB's ss(A, B, C, D, Ts), the law, and for a gain K as well."""
    from scipy.io import savemat

    variables = {name: getattr(controller, name) for name in "ABCD"} | {"convention": law}
    if controller.dt is not None:
        variables["Ts"] = -1.0 if controller.dt is True else controller.dt
    if not controller.order:
        variables["K"] = controller.D
    stream = io.BytesIO()
    savemat(stream, variables)
    return stream.getvalue()


def _as_csv(controller: Controller, law: str) -> bytes:
    """The law, the names and dt stand in comments, so that to other programs a gain is a plain table."""
    lines = [f"# convention: {law}", f"# {_EXPLANATIONS[law]}"]
    if controller.dt is not None:
        lines.append(f"# dt = {controller.dt!r}")
    for name in "ABCD" if controller.order else "D":
        lines += [f"# {name}", *(",".join(map(repr, row)) for row in getattr(controller, name).tolist())]
    return "".join(f"{line}\n" for line in lines).encode()
