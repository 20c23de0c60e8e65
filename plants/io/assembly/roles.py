"""The variable for each role in one struct, with nothing missing and nothing in doubt."""

from collections.abc import Mapping

from plants.errors import InputError
from plants.io.assembly.picking import ROLES, Names, Pick, PlantRequest
from plants.io.assembly.state_space import time_base
from plants.io.variables import UNNAMED, System, Unreadable, bare, is_numeric, matrix, shape_of
from plants.messages import Argument, Message
from plants.models.plant import MATRICES

PERFORMANCE = ("B1", "C1", "D11", "D12", "D21")
CHANNELS = ("nmeas", "ncon")
TRANSFER = ("num", "den")
_MEASUREMENT = ("C", "D", "D21")


def has_matrices(names: Names, picked: Mapping[str, str]) -> bool:
    return "ABCD" in names or (names.has("A", picked) and names.has("B", picked))


def is_transfer(names: Names, picked: Mapping[str, str]) -> bool:
    """Whether num and den make the plant. Beside them, scalars a and b are coefficients."""
    if any(map(picked.get, (*TRANSFER, "A"))):
        return not picked.get("A")
    if not all(names.has(role, picked) for role in TRANSFER) or "ABCD" in names:
        return False
    if not has_matrices(names, picked):
        return True
    A = bare(names.variables.get("A", names.variables.get("a")))
    is_scalar = is_numeric(A) and set(shape_of(A)) <= {1}
    return is_scalar and not all(role in names.variables for role in "ABC")


def matrix_count(names: Names) -> int:
    return sum(
        is_numeric(value) and max(shape_of(value), default=1) > 1 for value in names.variables.values()
    )


def find_keys(names: Names, request: PlantRequest, is_workspace: bool) -> dict[str, str]:
    pick = request.pick
    if is_transfer(names, pick.names):
        keys = names.assign((*TRANSFER, "dt"), pick)
        for role in TRANSFER:
            if role not in keys:
                raise InputError(
                    f"{role} is missing. Name it with ", pick.advice(None, **{role: "NAME"}), "."
                )
        return as_used(names, keys, request)
    unused: tuple[str, ...] = (*TRANSFER, *CHANNELS)
    if request.state_feedback and request.nmeas is None:  # With nmeas, C holds z too.
        unused += _MEASUREMENT
    if "A" in pick.names and "A1" in names:  # B1 and C1 then belong to A1, and are no performance channel.
        unused += tuple(role for role in PERFORMANCE if role not in pick.names)
    keys = names.assign(tuple(role for role in ROLES if role not in unused), pick)
    if "ABCD" in keys and "A" not in keys:
        return keys
    if "A" not in keys or "B" not in keys:
        raise _missing(names, "B" if "A" in keys else "A", pick)
    if is_workspace:
        for role in "AB":  # No answer to a question would help.
            if isinstance(bare(names.variables[keys[role]]), Unreadable):
                matrix(keys[role], names.variables[keys[role]])
        has_states = 0 not in shape_of(
            names.variables[keys["A"]]
        )  # A gain's C is empty, and yet it is given.
        if has_states and "C" in keys and 0 in shape_of(names.variables[keys["C"]]):  # ss(A, B, [], [])
            keys = {role: key for role, key in keys.items() if role not in ("C", "D")}
        used = as_used(names, keys, request)
        if keys.get("C") == "C" and "C" not in used and _is_row_for(names, "c", keys["A"]):
            used = as_used(names, keys | {"C": "c"}, request)  # In a circuit, C is taken by a capacitance.
        keys = _without_namesakes(names, used, pick)
    if "C" not in keys and not request.state_feedback:
        for role in "" if request.sparse else "AB":
            matrix(keys[role], names.variables[keys[role]])
        renamed = (
            ""
            if isinstance(names.variables, System)
            else Message("; if C has another name, ", pick.advice(C="NAME"))
        )
        raise InputError(
            f"C is missing. It holds {names.inventory()}. For state feedback (C = I) use ",
            Argument("state_feedback", True),
            renamed,
            ".",
        )
    return keys


def as_used(names: Names, keys: dict[str, str], request: PlantRequest) -> dict[str, str]:
    """The keys without the variables that a script uses as something else. Doubt about one is an error."""
    values, pick = names.variables, request.pick
    if names.has_role is None:
        return keys
    answers = {role: role in pick.names or names.has_role(role, keys) for role in keys}
    for role, key in keys.items():
        if answers[role] is not None:
            continue
        if role == "dt" and request.dt is not None:
            answers[role] = request.dt is True
        elif role == "dt":
            value = bare(values[key])
            taken: str = (
                Message(", or take it with ", pick.advice(dt=key))
                if is_numeric(value)
                else Message(" or ", Argument("dt", "T", python="dt=T"))
            )
            raise InputError(
                f"{values[key].place}: {key} may be the plant's sample time, or something else, such as the step of "
                "a simulation. State the time base with ",
                Argument("dt", 0),
                taken,
                ".",
            )
        else:
            taken = (
                Message(", or take it with ", pick.advice(None, **{role: key}))
                if is_numeric(values[key])
                else ""
            )
            raise InputError(
                f"{values[key].place}: {key} may be the plant's {role}, or something else of that name. Leave it out "
                "with ",
                pick.advice(None, **{role: ""}),
                taken,
                ".",
            )
    return {role: key for role, key in keys.items() if answers[role]}


def _is_row_for(names: Names, key: str, key_of_a: str) -> bool:
    columns, states = (shape_of(names.variables.get(each))[1:] for each in (key, key_of_a))
    return columns == states > (1,)


def _missing(names: Names, role: str, pick: Pick) -> InputError:
    unread = [(key, value) for key, value in names.variables.items() if isinstance(bare(value), Unreadable)]
    if unread and not matrix_count(names):
        matrix(*unread[0])
    if UNNAMED in names.variables:
        return InputError(
            f"It holds {names.inventory()}, but a plant needs A, B and C. Give the folder that has "
            "a file for each, or put each under its name."
        )
    if len(names.variables) < 2:
        return InputError(
            f"{role} is missing. It holds {names.inventory()}, but a plant needs A, B and C, or num and den."
        )
    return InputError(
        f"{role} is missing. It holds {names.inventory()}. Say which is which with ",
        pick.advice(None, **names.suggestion()),
        ".",
    )


def _without_namesakes(names: Names, keys: dict[str, str], pick: Pick) -> dict[str, str]:
    """Drop, or ask about, the variables of a workspace that may only happen to have a role's name."""
    values, picked = names.variables, pick.names
    if "A" not in picked and "B1" in keys and "A1" in values:
        raise InputError(
            "B1 may be the disturbance input of A, or belong to a second plant A1. Choose a plant with ",
            pick.advice(A=keys["A"]),
            " or A=A1, and add B1=B1,C1=C1 for a performance channel.",
        )
    discrete_twin = "Ad" in values and "Bd" in values and not {"A", "dt"} & set(picked)
    if discrete_twin and "dt" in keys and time_base(keys["dt"], values[keys["dt"]]):
        readable = is_numeric(values["Ad"]) and is_numeric(values["Bd"])
        twin = Message(", or Ad and Bd with ", pick.advice(A="Ad")) if readable else ""
        raise InputError(
            f"{keys['dt']} may be the sample time of Ad and Bd, not of A and B. Take A and B without it with ",
            pick.advice(dt=""),
            ", or with it with ",
            pick.advice(dt=keys["dt"]),
            twin,
            ".",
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
                f"The scalar {key} may be the plant's {role}, or just a constant. Take it with ",
                pick.advice(None, **{role: key}),
                ", or leave it out with ",
                pick.advice(None, **{role: ""}),
                ".",
            )
    return {role: key for role, key in keys.items() if role not in doubtful or role[0] == "D" or role == "B"}
