"""A loop, a channel or a diagram as entries of result.json."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from plants.checks import real_array, sample_time
from plants.controllers.blocks import Blocks, TunedBlock
from plants.controllers.controller import Controller
from plants.controllers.formula.definition import Definition
from plants.controllers.registry import structure_from_dict, structure_to_dict
from plants.io.saved_models import model_from_dict, model_to_dict
from plants.loops.channel import Channel, Part
from plants.loops.diagram import Diagram
from plants.loops.formula_weights import FormulaWeight
from plants.loops.loop import Loop
from plants.loops.subjects import Wired
from plants.loops.weights import Combined, Schedule, Weight
from plants.loops.wiring import Path, Wiring

NAMES = ("control_names", "measurement_names")


def wiring_to_dict(wiring: Wiring, controller: Controller) -> dict[str, Any]:
    entry: dict[str, Any] = {"name": wiring.name, "signals": wiring.signals}
    entry |= {key: getattr(wiring, key) for key in NAMES}
    entry |= {key: getattr(wiring, key).tolist() for key in ("driven", "joined", "read")}
    entry["models"] = [model_to_dict(model, controller) for model in wiring.models]
    return entry | {"blocks": wiring.blocks and [_block_to_dict(block) for block in wiring.blocks]}


def wiring_from_dict(entry: dict[str, Any]) -> Wiring:
    controls, measurements = (entry[key] and tuple(map(str, entry[key])) for key in NAMES)
    wiring = Wiring(
        models=tuple(map(model_from_dict, entry["models"])),
        signals=tuple(map(str, entry["signals"])),
        driven=real_array("driven", entry["driven"]),
        joined=real_array("joined", entry["joined"]),
        read=real_array("read", entry["read"]),
        name=entry["name"] and str(entry["name"]),
        control_names=controls,
        measurement_names=measurements,
        blocks=Blocks(tuple(map(_block_from_dict, entry["blocks"]))) if entry["blocks"] else None,
    )
    if wiring.joined.shape != (len(wiring.signals),) * 2:
        raise ValueError("joined needs a row and a column for each of the signals")
    wiring.plant  # noqa: B018 - fails here if the matrices do not fit together
    return wiring


def subject_to_dict(subject: Wired, wirings: Sequence[Wiring]) -> dict[str, Any]:
    entry = {"kind": type(subject).__name__.lower(), "wiring": wirings.index(subject.wiring)}
    if isinstance(subject, Loop):
        return entry | {"outputs": subject.outputs, "inputs": subject.inputs, "cut": subject.cut}
    if isinstance(subject, Diagram):
        return entry
    parts = [
        {"cut": path.cut, "right": _weight_to_dict(right)}
        | {key: getattr(path, key).tolist() for key in ("into", "out_of", "direct")}
        for path, right in subject.parts
    ]
    return entry | {"label": subject.label, "left": _weight_to_dict(subject.left), "parts": parts}


def subject_from_dict(entry: dict[str, Any], wirings: Sequence[Wiring]) -> Wired:
    wiring = wirings[entry["wiring"]]

    def signals(numbers: list[int]) -> tuple[int, ...]:
        return tuple(range(len(wiring.signals))[number] for number in numbers)

    if entry["kind"] == "diagram":
        return Diagram.of(wiring)
    if entry["kind"] == "loop":
        inputs = entry["inputs"] and signals(entry["inputs"])
        return Loop.at(wiring, signals(entry["outputs"]), inputs, signals(entry["cut"]))
    parts = [
        Part(
            Path(
                wiring,
                signals(part["cut"]),
                *(real_array(key, part[key]) for key in ("into", "out_of", "direct")),
            ),
            _weight_from_dict(part["right"]),
        )
        for part in entry["parts"]
    ]
    return Channel(_weight_from_dict(entry["left"]), tuple(parts), str(entry["label"]))


def _weight_to_dict(weight: Weight) -> dict[str, Any]:
    entry = {key: getattr(weight, key).tolist() for key in "ABCP"} | {"dt": weight.dt}
    match weight.schedule:
        case Combined(operation, parts):
            entry["schedule"] = {"operation": operation, "parts": list(map(_weight_to_dict, parts))}
        case FormulaWeight(definition, dt, inverted):
            entry["schedule"] = {"formula": definition.to_dict(), "dt": dt, "inverted": inverted}
    return entry


def _schedule_from_dict(entry: dict[str, Any]) -> Schedule:
    if "formula" in entry:
        definition = Definition.from_dict(entry["formula"])
        return FormulaWeight(definition, sample_time(entry["dt"]), bool(entry["inverted"]))
    return Combined(str(entry["operation"]), tuple(map(_weight_from_dict, entry["parts"])))


def _weight_from_dict(entry: dict[str, Any]) -> Weight:
    P, n = np.array([real_array("P", coefficient) for coefficient in entry["P"]]), len(entry["A"])
    if P.ndim != 3 or not P.size:
        raise ValueError("a weight's P is no list of matrices")
    _, rows, columns = P.shape
    shapes = {"A": (n, n), "B": (n, columns), "C": (rows, n)}
    A, B, C = (real_array(key, entry[key]).reshape(shape) for key, shape in shapes.items())
    schedule = _schedule_from_dict(entry["schedule"]) if "schedule" in entry else None
    return Weight(A, B, C, P, sample_time(entry["dt"]), schedule)


def _block_to_dict(block: TunedBlock) -> dict[str, Any]:
    entry = {key: getattr(block, key) for key in ("name", "order", "inputs", "outputs")}
    return entry | {"structure": structure_to_dict(block.structure)}


def _block_from_dict(entry: dict[str, Any]) -> TunedBlock:
    inputs, outputs = (tuple(map(str, entry[key])) for key in ("inputs", "outputs"))
    structure = structure_from_dict(entry["structure"])
    return TunedBlock(str(entry["name"]), structure, int(entry["order"]), inputs, outputs)
