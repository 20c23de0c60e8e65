"""The structures that come with the library: how users abbreviate them, and how saved ones are found again."""

from collections.abc import Mapping
from typing import Any, TypeAlias

from numpy.typing import ArrayLike

import plants.controllers.formula.structure  # noqa: F401 - importing a structure lets a saved one be found
from plants.controllers.parameterization import Parameterization, structure_class
from plants.controllers.pid import PID
from plants.controllers.structure import Structure

StructureLike: TypeAlias = Parameterization | str | ArrayLike | None


def as_structure(value: StructureLike) -> Parameterization:
    """A structure as it is, or from a PID's terms, from a mask of the free entries, or from None for all free."""
    if isinstance(value, Parameterization):
        return value
    return PID(value) if isinstance(value, str) else Structure(value)


def structure_to_dict(structure: Parameterization) -> dict[str, Any] | None:
    """The entry in result.json. It is null for a free controller, and names no kind for a PID or for matrices."""
    entry = structure.to_dict()
    if entry["kind"] in (PID.kind, Structure.kind):
        del entry["kind"]
    return entry or None


def structure_from_dict(entry: Mapping[str, Any] | None) -> Parameterization:
    """The structure that `structure_to_dict` saved."""
    entry = entry or {}
    return structure_class(entry.get("kind", (PID if "terms" in entry else Structure).kind)).from_dict(entry)
