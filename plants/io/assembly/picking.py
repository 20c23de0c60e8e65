"""Which variables of a file are which matrices."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from plants.checks import SampleTime
from plants.errors import InputError
from plants.io.reporting import listed, quoted
from plants.io.variables import UNNAMED, Unreadable, Workspace, bare, is_numeric, matrix, shape_of
from plants.messages import Argument, joined
from plants.models.plant import MATRICES

ROLES = (*MATRICES, "E", "dt", "ABCD", "nx", "num", "den", "nmeas", "ncon")
_ALIASES = {"B": "B2", "C": "C2", "D": "D22", "dt": "Ts", "num": "numerator", "den": "denominator"}
_ROLE_OF = {name.lower(): role for role in ROLES for name in (role, _ALIASES.get(role, role))}
RoleJudge = Callable[[str, Mapping[str, str]], bool | None]  # as `Workspace.has_role`


@dataclass(frozen=True)
class Pick:
    """The user's choice: a plant by its name, and a variable for some roles ("" leaves the role out)."""

    plant: str | None
    names: Mapping[str, str]

    @classmethod
    def parse(cls, pick: str | Mapping[str, str | None] | None) -> "Pick":
        if isinstance(pick, Mapping):
            pick = ",".join(f"{role}={name or ''}" for role, name in pick.items())
        if not isinstance(pick, str | None):
            raise InputError(f'pick must be text such as "sys2" or "A=Af,B=Bf", not {quoted(pick)}.')
        plant, names = None, dict[str, str]()
        for part in filter(str.strip, (pick or "").split(",")):
            key, equals, name = (piece.strip() for piece in part.partition("="))
            role = _ROLE_OF.get(key.lower())
            if not equals and plant is None:
                plant = key
            elif not equals:
                raise InputError(Argument("pick"), f" names two plants, {plant} and {key}. Name one.")
            elif role is None:
                raise InputError(Argument("pick"), f" cannot set {quoted(key)}. It sets {', '.join(ROLES)}.")
            elif names.setdefault(role, name) != name:
                raise InputError(Argument("pick"), f" sets {role} twice.")
        return cls(plant, names)

    def advice(self, plant: str | None = None, **names: str) -> Argument:
        """The pick that makes this choice and a further one, since a new pick replaces the old."""
        parts = [plant or self.plant, *(f"{role}={name}" for role, name in {**self.names, **names}.items())]
        return Argument("pick", ",".join(filter(None, parts)))


@dataclass(frozen=True)
class PlantRequest:
    """What the user says about the plant in a file; see `load`."""

    pick: Pick = field(default_factory=lambda: Pick(None, {}))
    dt: SampleTime = None
    state_feedback: bool = False
    nmeas: int | None = None
    ncon: int | None = None
    sparse: bool = False


class Names:
    """The variables of one struct, looked up in any letter case."""

    def __init__(self, variables: Mapping[str, Any], has_role: RoleJudge | None = None) -> None:
        self.variables = variables
        self.has_role = variables.has_role if isinstance(variables, Workspace) else has_role
        self._spellings: dict[str, list[str]] = {}
        for key in variables:
            self._spellings.setdefault(str(key).strip().lower(), []).append(key)

    def __contains__(self, name: str) -> bool:
        return name.lower() in self._spellings

    def find(self, name: str) -> str | None:
        """The variable spelled exactly so, or else the only one that differs from that in case."""
        if name in self.variables:
            return name
        keys = self._spellings.get(name.lower(), [])
        if len(keys) > 1:
            raise InputError(f"Both {keys[0]} and {keys[1]} could be {name}. Rename or remove one.")
        return keys[0] if keys else None

    def has(self, role: str, picked: Mapping[str, str]) -> bool:
        return any(name in self for name in ([picked[role]] if role in picked else _spellings(role, picked)))

    def assign(self, roles: tuple[str, ...], pick: Pick | None = None) -> dict[str, str]:
        """The variable for each of the `roles` that has one."""
        pick = pick or Pick(None, {})
        keys, picked = {}, pick.names
        for role, name in picked.items():
            if name and role in roles:
                key = self.find(name)
                if key is None:
                    raise InputError(f"There is no {name}. It holds {self.inventory()}.")
                keys[role] = key
        for role in roles:
            if role not in picked and (key := self._default(role, pick, set(keys.values()))):
                keys[role] = key
        return keys

    def inventory(self) -> str:
        """The variables with their sizes, matrices first."""
        order = sorted(self.variables, key=lambda key: _is_scalar(self.variables[key]))
        return listed(_described(key, self.variables[key]) for key in order) or "no variables"

    def suggestion(self) -> dict[str, str]:
        """A pick that fits these variables, such as A=Af,B=Bf,C=Cf, or num=num1,den=den1."""
        usable = Names({key: value for key, value in self.variables.items() if is_numeric(value)})
        for key in map(str, usable.variables):
            is_square = len(set(shape_of(usable.variables[key]))) <= 1
            if is_square and _sibling(key, "B") in usable and key.lower() != "a":
                return {role: name for role in "ABC" if (name := usable.find(_sibling(key, role)))}
            if "num" in key and (den := key.replace("num", "den")) in usable.variables:
                return {"num": key, "den": den}
        return dict.fromkeys("ABC", "NAME")

    def _default(self, role: str, pick: Pick, taken: set[str]) -> str | None:
        spellings = _spellings(role, picked := pick.names)
        found = [key for name in spellings if (key := self.find(name)) and key not in taken]
        if found and found[0].lower() == _sibling(picked.get("A", ""), role).lower():
            return found[0]
        if role != "dt":  # B = [...] beside a coefficient b2 is no conflict.
            found = [key for key in found if key in spellings] or found
        if len(found) > 1 and _differ(*((key, self.variables[key]) for key in found[:2])):
            raise InputError(
                f"Both {found[0]} and {found[1]} could be {role}, and they differ. Choose with ",
                joined(" or ", (pick.advice(None, **{role: key}) for key in found[:2])),
                ".",
            )
        return found[0] if found else None


def _spellings(role: str, picked: Mapping[str, str]) -> list[str]:
    """The names that a role may have, best first: once A is Af, a Df is D and must not be overlooked."""
    sibling = _sibling(picked.get("A", ""), role) if role in ("B", "C", "D", "E") else ""
    return [name for name in dict.fromkeys((sibling, role, _ALIASES.get(role))) if name]


def _sibling(name_of_a: str, role: str) -> str:
    """The name for `role` in the pattern of Af, a_lat or sysA, or "" if there is no such pattern."""
    match = re.fullmatch(r"()[Aa](.+)", name_of_a) or re.fullmatch(r"(.+)(?:A|(?<=_)a)()", name_of_a)
    if not match:
        return ""
    return match[1] + (role if name_of_a[len(match[1])] == "A" else role.lower()) + match[2]


def _differ(first: tuple[str, Any], second: tuple[str, Any]) -> bool:
    """Whether two named variables hold different matrices. Sparse matrices are compared as they are stored."""
    one, other = (
        bare(value) if is_numeric(value) and hasattr(bare(value), "shape") else matrix(key, value)
        for key, value in (first, second)
    )
    return bool(one.shape != other.shape or (one != other).sum())


def _is_scalar(value: Any) -> bool:
    return all(length == 1 for length in shape_of(value))


def _described(key: str, value: Any) -> str:
    if isinstance(bare(value), Unreadable):
        return f"{key} (unreadable)"
    if is_numeric(value) and not _is_scalar(value):
        size = " x ".join(map(str, shape_of(value)))
        return f"one unnamed {size} matrix" if key == UNNAMED else f"{key} ({size})"
    return str(key)
