"""What plants and controllers share on the way in: time base, delays, packed and descriptor forms."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from nsopt_core.arrays import Array
from plants.checks import SampleTime, sample_time, size
from plants.errors import InputError
from plants.io.assembly.dead_time import stated_delays
from plants.io.assembly.picking import Names
from plants.io.numerics import solve
from plants.io.reporting import quoted
from plants.io.variables import DELAYS, bare, matrix
from plants.messages import Argument

_TIME_WORDS = {"continuous": 0.0, "false": 0.0, "discrete": True, "true": True, "none": None, "": None}


def time_base(name: str, value: Any) -> SampleTime:
    """A file's dt or Ts in python-control's convention. MATLAB's -1 means discrete, and [] not stated."""
    stated = bare(value)
    if stated is None:
        return None
    if isinstance(stated, str) and stated.strip().lower() in _TIME_WORDS:
        return _TIME_WORDS[stated.strip().lower()]
    entries = matrix(name, value).ravel()
    if not entries.size:
        return None
    if entries.size > 1 or (entries[0] < 0 and entries[0] != -1):
        raise InputError(
            f"{name} is {quoted(entries.squeeze().tolist())}. Use 0 for continuous time, and the sample time "
            "(or -1, if it is not known) for discrete time."
        )
    if np.asarray(stated).dtype == bool:
        return sample_time(bool(entries[0]))
    return True if entries[0] == -1 else sample_time(entries[0])


def refuse_delays(names: Names) -> None:
    """Refuse a controller that has a time delay."""
    for key, _ in stated_delays(names, DELAYS):
        raise InputError(
            f"It has a time delay ({key}), which a controller cannot hold. Replace it first: "
            "in MATLAB or a script, with pade(sys, n), or absorbDelay(sys) in discrete time."
        )


def unpack(packed: Array, nx: Array | None) -> dict[str, Array]:
    """The blocks of Modelica's ABCD = [A B; C D]."""
    packed = np.atleast_2d(packed)
    if nx is None:
        raise InputError(
            "nx is missing. The packed matrix ABCD cannot be split without the number of states."
        )
    if nx.size != 1 or nx.item() % 1 or not 0 <= nx.item() < min(packed.shape):
        raise InputError(
            f"nx is {quoted(nx.squeeze().tolist())}, but for a {size(packed)} ABCD it must be a whole number "
            f"below {min(packed.shape)}."
        )
    n = int(nx.item())
    return {"A": packed[:n, :n], "B": packed[:n, n:], "C": packed[n:, :n], "D": packed[n:, n:]}


def fold_descriptor(E: Array, blocks: Mapping[str, Array]) -> dict[str, Array]:
    """E \\ block for each block of E x' = A x + B u + ..., of which A is one."""
    E, A = np.atleast_2d(E), blocks["A"]
    if E.shape != A.shape:
        raise InputError(
            f"E is {size(E)}, but as the descriptor matrix of E x' = A x + B u it must be {size(A)}."
        )
    folded = solve(E, np.hstack(list(blocks.values())))
    if folded is None:
        raise InputError(
            "E is singular, so E x' = A x + B u has algebraic equations. Read it with ",
            Argument("sparse", True),
            ", or eliminate them first: in MATLAB, save ss(sys, 'explicit') as .mat.",
        )
    parts = np.hsplit(folded, np.cumsum([block.shape[1] for block in blocks.values()])[:-1])
    return {name: matrix(f"E \\ {name}", part) for name, part in zip(blocks, parts, strict=True)}
