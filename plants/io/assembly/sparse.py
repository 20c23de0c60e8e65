"""A file's matrices as a `SparsePlant`. None is made dense."""

from typing import Any

from scipy import sparse

from plants.errors import InputError
from plants.io.assembly.picking import Request
from plants.io.variables import bare, is_numeric, matrix, shape_of
from plants.models.plant import MATRICES
from plants.sparse.checks import MAX_CHANNELS, check_states


def sparse_blocks(keys: dict[str, str], values: dict[str, Any], request: Request) -> dict[str, Any]:
    """The arguments of `SparsePlant`, which checks them."""
    blocks = {
        role: _stored(keys[role], values[role]) for role in (*MATRICES, "E") if values.get(role) is not None
    }
    states = max(shape_of(blocks["A"]), default=1)
    for role, axis in (("B", 0), ("C", 1), ("B1", 0), ("C1", 1)):
        if shape_of(blocks.get(role)) in ((1, states), (states, 1)):  # a vector may lie either way
            blocks[role] = blocks[role] if blocks[role].shape[axis] == states else blocks[role].T
    if request.nmeas is not None or request.ncon is not None:
        blocks = _split(blocks, request)
    if request.state_feedback:
        if states > MAX_CHANNELS:
            raise InputError(
                f"state_feedback=True would measure {states:,} states, and a sparse plant may have {MAX_CHANNELS} "
                "outputs. Give its sensors as C."
            )
        blocks |= {"C": sparse.eye_array(states), "D": None, "D21": None}
    return blocks


def _stored(key: str, value: Any) -> Any:
    is_array = is_numeric(value) and hasattr(bare(value), "shape")
    return bare(value) if is_array else matrix(key, value)


def _split(blocks: dict[str, Any], request: Request) -> dict[str, Any]:
    """y is the last nmeas outputs and u the last ncon inputs; the others are z and w."""
    if "C" not in blocks or any(len(shape_of(blocks[role])) != 2 for role in "ABC"):
        return blocks
    check_states(sparse.coo_array(blocks["A"]))
    (rows, inputs), (outputs, columns), states = blocks["B"].shape, blocks["C"].shape, blocks["A"].shape[0]
    if rows != states or columns != states:
        return blocks
    z, w = outputs - (request.nmeas or outputs), inputs - (request.ncon or inputs)
    for role, others, available, side in (("nmeas", z, outputs, "outputs"), ("ncon", w, inputs, "inputs")):
        if others < 0 or (others and "B1" in blocks):
            raise InputError(
                f"{role} is {available - others}, but the plant has {available} {side}. Use {role}={available}."
            )
    B, C = sparse.csc_array(blocks["B"]), sparse.csr_array(blocks["C"])
    D = sparse.csr_array((outputs, inputs))
    if (given := blocks.get("D")) is not None and (given != 0).sum():
        if shape_of(given) != D.shape:
            return blocks
        D = sparse.csr_array(given)
    parts = {"B": B[:, w:], "C": C[z:], "D": D[z:, w:]}
    if z and w:
        parts |= {"B1": B[:, :w], "C1": C[:z], "D11": D[:z, :w], "D12": D[:z, w:], "D21": D[z:, :w]}
    return blocks | parts
