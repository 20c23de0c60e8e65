"""Finding the plant among a file's variables."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from nsopt_core.arrays import Array
from plants.checks import SampleTime, compatible_times, describe_time, sample_time
from plants.errors import InputError
from plants.io.assembly.picking import ROLES, Names, Pick
from plants.io.assembly.state_space import fold_descriptor, refuse_delays, time_base, unpack
from plants.io.documents.json_file import check_format_number
from plants.io.folder import read_variables
from plants.io.reporting import PathName, listed, option, prefixed, quoted, reading
from plants.io.variables import (
    UNNAMED,
    Located,
    Matrices,
    Unreadable,
    Workspace,
    attempt,
    bare,
    check_matrix,
    is_numeric,
    matrix,
    same_numbers,
    shape_of,
    structs,
)
from plants.models.plant import MATRICES, Plant

_LOOSE = "."  # what picks the variables outside every struct
_MEASUREMENT = ("C", "D", "D21")
_PERFORMANCE = ("B1", "C1", "D11", "D12", "D21")


def load(
    path: PathName,
    *,
    dt: SampleTime = None,
    pick: str | Mapping[str, str | None] | None = None,
    state_feedback: bool = False,
) -> Plant:
    """Read a plant from a file, or from a folder with a file a matrix.

    Parameters
    ----------
    path : str or path
        A .mat, .m, Octave text, .json, .toml, .npz, .xlsx or .csv file, or a folder.
    dt : float or True, optional
        States the time base: 0 for continuous time, the sample time or True for discrete time.
        Contradicting the file is an error.
    pick : str or mapping, optional
        Which plant, where the file holds several (``"sys2"``); which variables, where it names them
        otherwise (``"A=Af,B=Bf,C=Cf"`` or ``{"A": "Af", ...}``); or both (``"sys2,A=Af"``).
        ``"E="`` leaves out a variable that only happens to be called E.
    state_feedback : bool
        Measure every state: C = I and D = D21 = 0, whatever the file holds for them.

    Returns
    -------
    Plant
        Named after the file, or after the plant that was picked.

    Raises
    ------
    InputError
        If the file cannot be read, or can be read in more than one way.

    Examples
    --------
    >>> from pathlib import Path
    >>> import ctrldesign as cd
    >>> _ = Path("cart.m").write_text("m = 2; A = [0 1; 0 0]; B = [0; 1/m]; C = [1 0];")
    >>> cd.load("cart.m", dt=0)
    Plant('cart', 2 states, 1 inputs, 1 outputs, continuous time)
    """
    with reading(path) as file:
        choice, dt = Pick.parse(pick), sample_time(dt)
        variables = read_variables(file)
        if "format" in variables and "controller" in variables:
            check_format_number(variables)
        plant = _find_plant(variables, choice, state_feedback).with_dt(dt)
        stem = Path(os.path.abspath(file)).name if file.is_dir() else file.stem
        return replace(plant, name=stem if choice.plant in (None, _LOOSE) else choice.plant)


def plant_to_dict(plant: Plant) -> dict[str, Any]:
    """The plant as a JSON object."""
    names = MATRICES if plant.has_performance_channel else "ABCD"
    document: dict[str, Any] = {} if plant.name is None else {"name": plant.name}
    document |= {name: getattr(plant, name).tolist() for name in names} | {"dt": plant.dt}
    for key in ("input_names", "output_names"):
        if getattr(plant, key) is not None:
            document[key] = list(getattr(plant, key))
    return document


def plant_from_dict(document: Any, name: str | None = None) -> Plant:
    """The plant in a JSON object or TOML table. `name` serves where the document gives none."""
    if isinstance(document, Mapping) and isinstance(document.get("name"), str):
        name = document["name"]
    with prefixed(name or ""):
        if not isinstance(document, Mapping):
            raise InputError(f"A plant needs the keys A, B and C, but this is {quoted(document)}.")
        names = Names(document)
        keys = names.assign({})
        for role in "" if "ABCD" in keys else "ABC":
            if role not in keys:
                raise InputError(f"{role} is missing. It holds {names.inventory()}.")
        return replace(_assemble(names, keys, state_feedback=False, has_flat_arrays=True), name=name)


def _find_plant(variables: Mapping[str, Any], pick: Pick, state_feedback: bool) -> Plant:
    workspace = isinstance(variables, Workspace)
    scopes = {name or _LOOSE: Names(struct) for name, struct in structs(variables.get(UNNAMED, variables))}
    scopes.setdefault(_LOOSE, Names(variables))

    def build(name: str) -> Plant:
        with prefixed("" if name == _LOOSE else name):
            names = scopes[name]
            keys = _keys(names, pick.names, state_feedback, workspace)
            plant = _assemble(
                names, keys, state_feedback, has_flat_arrays=not isinstance(variables, Matrices)
            )
        outer = scopes[_LOOSE]
        if name != _LOOSE and not names.has("dt", pick.names) and not outer.has("A", {}):
            for key in outer.assign(pick.names, ("dt",)).values():  # One dt for all the plants in a file.
                plant = plant.with_dt(time_base(key, outer.variables[key]))
        return plant

    candidates = _candidates(scopes, pick, workspace)
    if len(candidates) > 1 and _LOOSE in candidates and _are_ingredients(scopes, candidates, pick):
        candidates.remove(_LOOSE)
    if len(candidates) == 1:
        return build(candidates[0])
    # A workspace often holds A, B, C, D and the ss object made of them, which are one plant.
    plant = None
    for name in candidates:
        other = attempt(build, name)
        if isinstance(other, Unreadable) or (plant and not _same_matrices(plant, other)):
            break
        if plant and not compatible_times(plant.dt, other.dt):
            raise InputError(
                f"It holds the same matrices in {describe_time(plant.dt)} ({_shown(candidates[0])}) and in "
                f"{describe_time(other.dt)} ({name}). Choose with {option(name)}."
            )
        plant = other.with_dt(plant.dt if plant else None)
    else:
        assert plant is not None
        return plant
    raise InputError(
        f"It holds several plants: {listed(map(_shown, candidates))}. "
        f"Choose one with {option(candidates[-1])}."
    )


def _shown(name: str) -> str:
    return f"{name} (the loose variables)" if name == _LOOSE else name


def _are_ingredients(scopes: dict[str, Names], candidates: list[str], pick: Pick) -> bool:
    """Whether the loose A and B only served to build a system that has more: its C, or a delay."""
    loose = scopes[_LOOSE]
    for names in (scopes[name] for name in candidates if name != _LOOSE):
        pairs = [
            [bare(scope.variables.get(scope.find(role) or "")) for scope in (loose, names)] for role in "AB"
        ]
        if not pick.names and all(same_numbers(*pair) for pair in pairs):
            completes = names.has("C", {}) and not loose.has("C", {})
            if completes or attempt(refuse_delays, names):
                return True
    return False


def _candidates(scopes: dict[str, Names], pick: Pick, workspace: bool) -> list[str]:
    """The structs that may be the plant; failing that, the one about which an error can say most."""
    with_a = [name for name, names in scopes.items() if names.has("A", pick.names) or "ABCD" in names]
    whole = [name for name in with_a if scopes[name].has("B", pick.names) or "ABCD" in scopes[name]]
    if pick.plant is not None:
        if chosen := Names(scopes).find(pick.plant):
            return [chosen]
        if key := scopes[_LOOSE].find(pick.plant):
            matrix(key, scopes[_LOOSE].variables[key])  # If it could not be read, this says why.
        holds = listed(whole) if set(whole) - {_LOOSE} else scopes[_LOOSE].inventory()
        raise InputError(f"It has no plant called {quoted(pick.plant)}. It holds {holds}.")
    if _LOOSE in whole and not workspace:
        return [_LOOSE]
    if "format" in scopes[_LOOSE]:
        whole = [name for name in whole if name != "controller"]
    # Scalars a and b beside a model are coefficients, not a second plant.
    whole = [
        name for name in whole if _matrix_count(scopes[name]) or scopes[name].has("C", pick.names)
    ] or whole
    return whole or with_a[:1] or [max(scopes, key=lambda name: _matrix_count(scopes[name]))]


def _matrix_count(names: Names) -> int:
    return sum(
        is_numeric(value) and max(shape_of(value), default=1) > 1 for value in names.variables.values()
    )


def _same_matrices(first: Plant, second: Plant) -> bool:
    return all(np.array_equal(getattr(first, name), getattr(second, name)) for name in MATRICES)


def _keys(names: Names, picked: Mapping[str, str], state_feedback: bool, workspace: bool) -> dict[str, str]:
    """The variable for each role, with nothing missing and nothing in doubt."""
    unused: tuple[str, ...] = _MEASUREMENT if state_feedback else ()
    if "A" in picked and "A1" in names:  # B1 and C1 then belong to A1, and are no performance channel.
        unused += tuple(role for role in _PERFORMANCE if role not in picked)
    keys = names.assign(picked, tuple(role for role in ROLES if role not in unused))
    if "ABCD" in keys and "A" not in keys:
        return keys
    if "A" not in keys or "B" not in keys:
        unread = [
            (key, value) for key, value in names.variables.items() if isinstance(bare(value), Unreadable)
        ]
        if unread and not _matrix_count(names):
            matrix(*unread[0])
        if UNNAMED in names.variables:
            raise InputError(
                f"It holds {names.inventory()}, but a plant needs A, B and C. Give the folder that has "
                "a file for each, or put each under its name."
            )
        raise InputError(
            f"{'B' if 'A' in keys else 'A'} is missing. It holds {names.inventory()}. "
            f"Say which is which with {option(names.suggestion())}."
        )
    if workspace:
        keys = _without_namesakes(names, keys, picked)
    if "C" not in keys and not state_feedback:
        matrix(keys["A"], names.variables[keys["A"]])
        raise InputError(
            f"C is missing. It holds {names.inventory()}. For state feedback (C = I) use --state-feedback "
            f"(state_feedback=True); if C has another name, {option('C=NAME')}."
        )
    return keys


def _without_namesakes(names: Names, keys: dict[str, str], picked: Mapping[str, str]) -> dict[str, str]:
    """Drop, or ask about, the variables of a workspace that may only happen to have a role's name."""
    values = names.variables
    if "A" not in picked and "B1" in keys and "A1" in values:
        raise InputError(
            f"B1 may be the disturbance input of A, or belong to a second plant A1. Choose a plant with "
            f"{option('A=A')} or A=A1, and add B1=B1,C1=C1 for a performance channel."
        )
    discrete_twin = "Ad" in values and "Bd" in values and not {"A", "dt"} & set(picked)
    if discrete_twin and "dt" in keys and time_base(keys["dt"], values[keys["dt"]]):
        raise InputError(
            f"{keys['dt']} may be the sample time of Ad and Bd, not of A and B. Take those with "
            f"{option('A=Ad')}; or A and B without it (dt=), or with it (A=A)."
        )
    if not keys["A"].startswith("A") or max(shape_of(values[keys["A"]]), default=1) == 1:
        return keys
    # Beside a capital A, a scalar such as c, d or e is likely a physical constant.
    scalars = {key for key, value in values.items() if is_numeric(value) and set(shape_of(value)) <= {1}}
    doubtful = {
        role: key
        for role, key in keys.items()
        if role in (*MATRICES, "E") and role not in picked and key.islower() and key in scalars
    }
    for role, key in doubtful.items():
        if role.startswith("D") and scalars - set(keys.values()) and matrix(key, values[key]).any():
            raise InputError(
                f"The scalar {key} may be the plant's {role}, or just a constant. Take it with "
                f"{option(f'{role}={key}')}, or leave it out with --pick {role}=."
            )
    return {role: key for role, key in keys.items() if role not in doubtful or role[0] == "D" or role == "B"}


def _assemble(names: Names, keys: dict[str, str], state_feedback: bool, has_flat_arrays: bool) -> Plant:
    values = {role: names.variables[key] for role, key in keys.items()}
    refuse_delays(names)
    packed = "A" not in keys
    roles = (*MATRICES, "E", *(("ABCD", "nx") if packed else ()))
    given = [role for role in roles if values.get(role) is not None]
    for role in given:
        if refusal := attempt(check_matrix, keys[role], values[role]):
            raise InputError(refusal.reason + (_without(role, keys[role]) if role in ("D", "E") else ""))
    blocks = {role: matrix(keys[role], values[role]) for role in given}
    if "ABCD" in blocks:
        blocks |= unpack(blocks.pop("ABCD"), blocks.pop("nx", None))
    E = blocks.pop("E", np.empty(0))
    if not has_flat_arrays and "A" in blocks:
        states = len(np.atleast_2d(blocks["A"]))
        blocks = {
            role: block.ravel() if _is_flat(role, block, states) else block for role, block in blocks.items()
        }
    signals = {key: _signal_names(names, key) for key in ("input_names", "output_names")}
    if state_feedback and "A" in blocks:
        blocks = {role: block for role, block in blocks.items() if role not in _MEASUREMENT}
        blocks["C"], signals["output_names"] = np.eye(len(np.atleast_2d(blocks["A"]))), None
    dt = time_base(keys["dt"], values["dt"]) if "dt" in keys else None
    arguments: dict[str, Any] = dict.fromkeys("ABC") | blocks | signals
    try:
        plant = Plant(**arguments, dt=dt)
    except InputError as error:
        raise _traced(error, keys, values) from None
    return _explicit(plant, E, keys["E"]) if E.size else plant


def _is_flat(role: str, block: Array, states: int) -> bool:
    """Whether a row or column may have been a flat array before it was saved."""
    if role == "A" or block.ndim < 2:
        return False
    return len(block) == 1 if role.startswith("D") else 1 in block.shape and states in (1, block.size)


def _signal_names(names: Names, what: str) -> list[str] | None:
    key = names.find(what)
    value = bare(names.variables[key]) if key else None
    if value is not None and not (isinstance(value, list) and all(isinstance(name, str) for name in value)):
        raise InputError(f"{key} must be a list of names.")
    return value


def _explicit(plant: Plant, E: Array, key: str) -> Plant:
    try:
        folded: dict[str, Any] = fold_descriptor(E, {"A": plant.A, "B": plant.B, "B1": plant.B1})
    except InputError as error:
        raise InputError(f"{error}{_without('E', key)}") from None
    return replace(plant, **folded)


def _without(role: str, key: str) -> str:
    return f" If {key} is something else, leave it out with {option(f'{role}=')}."


def _traced(error: InputError, keys: dict[str, str], values: dict[str, Any]) -> InputError:
    """An error of `Plant`, which begins with a matrix's role, with its name and place in the file."""
    role, _, rest = str(error).partition(" ")
    if role not in keys:
        present = [other for other in _PERFORMANCE if other in keys]
        without = option(",".join(f"{other}=" for other in present))
        return InputError(f"{error} To do without it, use {without}.") if role in ("B1", "C1") else error
    place = f"{values[role].place}: " if isinstance(values[role], Located) else ""
    alias = "" if keys[role].upper() == role else f" ({keys[role]})"
    return InputError(f"{place}{role}{alias} {rest}")
