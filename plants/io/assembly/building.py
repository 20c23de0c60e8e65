"""The one place where a file's variables become a plant."""

from dataclasses import replace
from typing import Any

import numpy as np

from nsopt_core.arrays import Array
from plants.checks import SampleTime, python_control_names
from plants.errors import InputError, MatrixError
from plants.io.assembly.dead_time import from_terms, has_terms, stated_delays, with_dead_time
from plants.io.assembly.picking import Names, Pick, PlantRequest
from plants.io.assembly.roles import CHANNELS, PERFORMANCE
from plants.io.assembly.state_space import fold_descriptor, time_base, unpack
from plants.io.assembly.time_units import rates_per_second, seconds_per_unit, time_base_in_seconds
from plants.io.assembly.transfer import realized
from plants.io.reporting import quoted
from plants.io.variables import DELAYS, Located, Workspace, attempt, bare, check_matrix, matrix
from plants.messages import Argument, Message
from plants.models.model import Model
from plants.models.plant import MATRICES, Plant

Channels = dict[str, int]  # nmeas and ncon, where they are stated


def build(names: Names, keys: dict[str, str], request: PlantRequest, has_flat_arrays: bool) -> Model:
    """The plant that a struct's variables describe. `keys` name the variable for each role."""
    values = {role: names.variables[key] for role, key in keys.items()}
    is_transfer, owner = "num" in keys, getattr(values.get("A"), "owner", None)
    if "dt" not in keys:  # A may have been changed since ssdata gave it.
        owner = owner or getattr(values.get("B"), "owner", None)
    # Beside the matrices of a workspace, a variable called delay may mean anything.
    delays = stated_delays(
        names, (*DELAYS, *["delay"] * (is_transfer or not isinstance(names.variables, Workspace)))
    )
    for key in (each.key for each in delays if each.key.lower() == "delay"):
        if names.has_role and not names.has_role("delay", keys | {"delay": key}):
            raise InputError(
                f"{key} may be the plant's time delay, or something else. Rename it, or add the line "
                f"plant = tf({keys.get('num')}, {keys.get('den')}, 'InputDelay', {key});"
            )
    dt = time_base(keys["dt"], values["dt"]) if "dt" in keys else None
    if owner:
        delays = stated_delays(Names(owner), DELAYS) or delays
        dt = dt if "dt" in request.pick.names else time_base("Ts", owner["Ts"])
    _check_coordinates(keys, values, request.state_feedback)
    if (unit := seconds_per_unit(names)) != 1:
        if request.sparse or any(map(has_terms, values.values())):
            raise InputError("A sparse plant, or one with delayed terms, must have the TimeUnit seconds.")
        dt = time_base_in_seconds(dt, unit)
        delays = [each.in_seconds(dt, unit) for each in delays]
    delay_dt = request.dt if dt is None else dt  # The time base tells whether delays count samples.
    if any(map(has_terms, values.values())):
        if delays:
            raise InputError(
                f"It has both {delays[0].key} and delayed terms. Give every time delay in the terms."
            )
        return from_terms(values, delay_dt, request, names)
    if request.sparse and "A" in keys and not is_transfer:
        if delays:
            raise InputError(f"It has a time delay ({delays[0].key}), which a sparse plant cannot hold.")
        return _sparse_plant(names, keys, values, request, dt)
    if is_transfer:
        blocks = realized(keys["num"], values["num"], keys["den"], values["den"])
        if not len(blocks["A"]) and delays and request.nmeas is None and request.ncon is None:
            return with_dead_time(blocks["D"], delays, blocks["D"].shape, delay_dt)
        if not len(blocks["A"]):
            raise InputError("The transfer function is a constant, but a plant needs at least one pole.")
    else:
        blocks = _matrices(keys, values, request.pick, has_flat_arrays)
        is_gain = "A" in blocks and not blocks["A"].size and "D" in blocks and blocks["D"].size
        if is_gain and delays and not (request.state_feedback or request.nmeas or request.ncon):
            gain = np.atleast_2d(blocks["D"])
            return with_dead_time(gain, delays, gain.shape, delay_dt)
    blocks = rates_per_second(blocks, dt, unit)
    E = blocks.pop("E", np.empty(0))
    is_measured = "C" in blocks and (request.nmeas is not None or not request.state_feedback)
    if not is_measured and "A" in blocks:
        blocks = {role: block for role, block in blocks.items() if role not in ("D", "D21")}
        blocks["C"] = np.eye(len(np.atleast_2d(blocks["A"])))
    arguments: dict[str, Any] = dict.fromkeys("ABC") | blocks
    try:
        plant = Plant(**arguments, dt=dt)
    except MatrixError as error:
        raise _traced(error, keys, values, request.pick) from None
    if E.size:
        plant = _explicit(plant, E, keys["E"], request.pick)
    whole, plant = plant, _split(plant, request)
    signals = {"input_names": _signal_names(names, "input_names", whole.inputs, plant.inputs)}
    if request.state_feedback:
        measurement: dict[str, Any] = {"C": np.eye(plant.states), "D": None, "D21": None}
        plant = replace(plant, **measurement) if is_measured else plant
    else:
        signals["output_names"] = _signal_names(names, "output_names", whole.outputs, plant.outputs)
    named: dict[str, Any] = {what: given for what, given in signals.items() if given is not None}
    plant = replace(plant, **named) if named else plant
    return with_dead_time(plant, delays, whole.D.shape, delay_dt, request.state_feedback) if delays else plant


def _sparse_plant(
    names: Names, keys: dict[str, str], values: dict[str, Any], request: PlantRequest, dt: SampleTime
) -> Model:
    from plants.io.assembly.sparse import sparse_blocks  # only now: SciPy's sparse solvers are slow to import
    from plants.sparse.plant import SparsePlant

    blocks = sparse_blocks(keys, values, request)
    try:
        plant = SparsePlant(**dict.fromkeys("ABC") | blocks, dt=dt)
    except MatrixError as error:
        raise _traced(error, keys, values, request.pick) from None
    counts = {"input_names": (plant.inputs, plant.B1.shape[1])}
    counts |= {} if request.state_feedback else {"output_names": (plant.outputs, plant.C1.shape[0])}
    labels = {what: _signal_names(names, what, sum(each), each[0]) for what, each in counts.items()}
    return plant.with_labels(**labels)


def stated_channels(names: Names, roles: tuple[str, ...], pick: Pick) -> Channels:
    """The nmeas and ncon among a struct's variables."""
    channels = {}
    for role, key in names.assign(roles, pick).items():
        if names.variables[key] is not None:
            advice = Message(
                " State it with ",
                Argument(role, "N", python=f"{role}=N"),
                ", or leave it out with ",
                pick.advice(None, **{role: ""}),
                ".",
            )
            if refusal := attempt(check_matrix, key, names.variables[key]):
                raise InputError(refusal.reason, advice)
            count = matrix(key, names.variables[key])
            if count.size != 1 or count.item() % 1 or count.item() < 1:
                raise InputError(
                    f"{key} is {quoted(count.squeeze().tolist())}, not a number of signals.", advice
                )
            channels[role] = int(count.item())
    return channels


def _matrices(
    keys: dict[str, str], values: dict[str, Any], pick: Pick, has_flat_arrays: bool
) -> dict[str, Array]:
    roles = (*MATRICES, "E", *(() if "A" in keys else ("ABCD", "nx")))
    given = [role for role in roles if values.get(role) is not None]
    for role in given:
        if refusal := attempt(check_matrix, keys[role], values[role]):
            raise InputError(
                refusal.reason + ("" if role in tuple("ABC") else _without(role, keys[role], pick))
            )
    blocks = {role: matrix(keys[role], values[role]) for role in given}
    if "ABCD" in blocks:
        blocks |= unpack(blocks.pop("ABCD"), blocks.pop("nx", None))
    if has_flat_arrays or "A" not in blocks:
        return blocks
    states = len(np.atleast_2d(blocks["A"]))
    return {role: block.ravel() if _is_flat(role, block, states) else block for role, block in blocks.items()}


def _check_coordinates(keys: dict[str, str], values: dict[str, Any], state_feedback: bool) -> None:
    """Refuse to use states that the reader chose for state feedback, or with a matrix that the user typed."""
    bases = {
        role: getattr(values[role], "basis", None)
        for role in ("A", "B", "C", "B1", "C1", "E")
        if role in keys
    }
    if state_feedback and ("num" in keys or any(bases.values())):
        raise InputError(
            "State feedback needs the plant's own states, which a transfer function or a connection of systems "
            "does not give. Leave out ",
            Argument("state_feedback", True),
            ", or give the matrices A and B.",
        )
    if len(set(bases.values())) > 1:
        chosen = next(role for role, basis in bases.items() if basis)
        other = next(role for role, basis in bases.items() if basis != bases[chosen])
        for role in bases:
            check_matrix(keys[role], values[role])
        raise InputError(
            f"{keys[chosen]} is in the states that MATLAB chooses for a converted system, and {keys[other]} is "
            "not. Run the file, and save the plant as .mat."
        )


def _split(plant: Plant, request: PlantRequest) -> Plant:
    """The plant split by channel: y is its last nmeas outputs and u its last ncon inputs; the others are z and w."""
    channels = {role: count for role in CHANNELS if (count := getattr(request, role)) is not None}
    sizes = {"nmeas": (plant.outputs, "outputs"), "ncon": (plant.inputs, "inputs")}
    for role, count in channels.items():
        available, side = sizes[role]
        if count > available or (count < available and plant.has_performance_channel):
            has = (
                f"B1 and C1 leave {available}"
                if plant.has_performance_channel
                else f"the plant has only {available}"
            )
            raise InputError(f"{role} is {count}, but {has} {side}. Use ", Argument(role, available), ".")
    z, w = (sizes[role][0] - channels.get(role, sizes[role][0]) for role in CHANNELS)
    if not (z or w):
        return plant
    B, C, D = plant.B, plant.C, plant.D
    blocks: dict[str, Any] = {"B": B[:, w:], "C": C[z:], "D": D[z:, w:]}
    if z and w:
        blocks |= {"B1": B[:, :w], "C1": C[:z], "D11": D[:z, :w], "D12": D[:z, w:], "D21": D[z:, :w]}
    return Plant(plant.A, **blocks, dt=plant.dt)


def _is_flat(role: str, block: Array, states: int) -> bool:
    """Whether a row or column may have been a flat array before it was saved."""
    if role in ("A", "E") or block.ndim < 2:
        return False
    return len(block) == 1 if role.startswith("D") else 1 in block.shape and states in (1, block.size)


def _signal_names(names: Names, what: str, before_split: int, count: int) -> list[str] | None:
    key = names.find(what)
    given = bare(names.variables[key]) if key else None
    if given is None:
        return None
    if not (isinstance(given, list) and all(isinstance(name, str) for name in given)):
        raise InputError(f"{key} must be a list of names.")
    own = given[-count:] if len(given) == before_split else given
    return python_control_names(own, "u" if what == "input_names" else "y")


def _explicit(plant: Plant, E: Array, key: str, pick: Pick) -> Plant:
    try:
        folded: dict[str, Any] = fold_descriptor(E, {"A": plant.A, "B": plant.B, "B1": plant.B1})
    except InputError as error:
        raise InputError(error.message, _without("E", key, pick)) from None
    return replace(plant, **folded)


def _without(role: str, key: str, pick: Pick) -> str:
    return Message(f" If {key} is something else, leave it out with ", pick.advice(None, **{role: ""}), ".")


def _traced(error: MatrixError, keys: dict[str, str], values: dict[str, Any], pick: Pick) -> InputError:
    """An error of `Plant`, with the name and place that its matrix has in the file."""
    role = error.matrix
    if role in keys:
        alias = "" if keys[role].upper() == role else f" ({keys[role]})"
        place = values[role].place if isinstance(values[role], Located) else ""
        return InputError(role, alias, error.fault).within(place)
    if role not in ("B1", "C1"):
        return error
    without = pick.advice(None, **{other: "" for other in PERFORMANCE if other in keys})
    return InputError(error.message, " To do without it, use ", without, ".")
