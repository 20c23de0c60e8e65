"""A file's matrices as a `SparsePlant`. None is made dense."""

from typing import Any

from scipy import sparse

from plants.errors import InputError
from plants.io.assembly.picking import PlantRequest
from plants.io.variables import bare, is_numeric, matrix, shape_of
from plants.messages import Argument
from plants.models.plant import MATRICES
from plants.sparse.checks import MAX_CHANNELS, check_states


def sparse_blocks(keys: dict[str, str], values: dict[str, Any], request: PlantRequest) -> dict[str, Any]:
    """The arguments of `SparsePlant`, which checks them."""
    blocks = {
        role: _stored(keys[role], values[role]) for role in (*MATRICES, "E") if values.get(role) is not None
    }
    blocks = {role: block if shape_of(block) else block.reshape(1, 1) for role, block in blocks.items()}
    states = max(shape_of(blocks["A"]))
    for role, axis in (("B", 0), ("C", 1), ("B1", 0), ("C1", 1)):
        shape = shape_of(blocks.get(role))
        if len(shape) == 1 and states in (1, shape[0]):
            blocks[role] = blocks[role].reshape((-1, states) if axis else (states, -1))
        elif shape in ((1, states), (states, 1)):  # a vector may lie either way
            blocks[role] = blocks[role] if shape[axis] == states else blocks[role].T
    is_measured = "C" in blocks and request.nmeas is not None  # then nmeas tells which rows of C are z
    if request.state_feedback and not is_measured:
        blocks |= _every_state(states)
    if request.nmeas is not None or request.ncon is not None:
        blocks = _split(blocks, request)
    return blocks | _every_state(states) if request.state_feedback and is_measured else blocks


def _every_state(states: int) -> dict[str, Any]:
    if states > MAX_CHANNELS:
        raise InputError(
            Argument("state_feedback", True),
            f" would measure {states:,} states, and a sparse plant may have {MAX_CHANNELS} outputs. Give its "
            "sensors as C.",
        )
    return {"C": sparse.eye_array(states), "D": None, "D21": None}


def _stored(key: str, value: Any) -> Any:
    is_array = is_numeric(value) and hasattr(bare(value), "shape")
    return bare(value) if is_array else matrix(key, value)


def _split(blocks: dict[str, Any], request: PlantRequest) -> dict[str, Any]:
    """The blocks split by channel: y is the last nmeas outputs and u the last ncon inputs."""
    if any(len(shape_of(blocks.get(role))) != 2 for role in "ABC"):
        return blocks  # which SparsePlant refuses
    check_states(sparse.coo_array(blocks["A"]))
    (rows, inputs), (outputs, columns), states = blocks["B"].shape, blocks["C"].shape, blocks["A"].shape[0]
    if rows != states:
        return blocks
    if columns != states:
        raise InputError(f"C has {columns:,} columns, but needs one for each of the {states:,} states.")
    z, w = outputs - (request.nmeas or outputs), inputs - (request.ncon or inputs)
    for role, others, available, side in (("nmeas", z, outputs, "outputs"), ("ncon", w, inputs, "inputs")):
        if others < 0 or (others and "B1" in blocks):
            raise InputError(
                f"{role} is {available - others}, but the plant has {available} {side}. Use {role}={available}."
            )
    B, C = sparse.csc_array(blocks["B"]), sparse.csr_array(blocks["C"])
    D = sparse.csr_array((outputs, inputs))
    if (given := blocks.get("D")) is not None and (given != 0).sum():
        is_flat = 1 in D.shape and shape_of(given) in ((outputs * inputs,), (1, outputs * inputs))
        if shape_of(given) != D.shape and not is_flat:
            raise InputError(
                f"D must be {outputs} x {inputs}: a row for each row of C, a column for each of B."
            )
        D = sparse.csr_array(given.reshape(D.shape))
    parts = {"B": B[:, w:], "C": C[z:], "D": D[z:, w:]}
    if z and w:
        parts |= {"B1": B[:, :w], "C1": C[:z], "D11": D[:z, :w], "D12": D[:z, w:], "D21": D[z:, :w]}
    return blocks | parts
