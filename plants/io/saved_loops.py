"""A loop, a channel or a diagram as entries of result.json."""

from collections.abc import Sequence
from typing import Any

from plants.checks import real_array
from plants.closed_loops.approximated import ApproximatedModel
from plants.controllers.blocks import Blocks, TunedBlock
from plants.controllers.controller import Controller
from plants.controllers.registry import structure_from_dict, structure_to_dict
from plants.io.saved_models import model_from_dict, model_to_dict
from plants.io.saved_weights import weight_from_dict, weight_to_dict
from plants.loops.channel import Channel, Part
from plants.loops.diagram import Diagram
from plants.loops.loop import Loop
from plants.loops.subjects import Wired
from plants.loops.wiring import Path, Wiring

NAMES = ("control_names", "measurement_names")


def wiring_to_dict(wiring: Wiring, controller: Controller, *, designed: bool = False) -> dict[str, Any]:
    """`designed` says that the controller is a design's, so that a diagram's models keep what its figures need."""
    models = wiring.models
    if designed and wiring.blocks:
        models = tuple(
            each.as_saved_in(wiring, controller) if isinstance(each, ApproximatedModel) else each
            for each in models
        )
    entry: dict[str, Any] = {"name": wiring.name, "signals": wiring.signals}
    entry |= {key: getattr(wiring, key) for key in NAMES}
    entry |= {key: getattr(wiring, key).tolist() for key in ("driven", "joined", "read")}
    entry["models"] = [model_to_dict(model, controller) for model in models]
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
        {"cut": path.cut, "right": weight_to_dict(right)}
        | {key: getattr(path, key).tolist() for key in ("into", "out_of", "direct")}
        for path, right in subject.parts
    ]
    return entry | {"label": subject.label, "left": weight_to_dict(subject.left), "parts": parts}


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
            weight_from_dict(part["right"]),
        )
        for part in entry["parts"]
    ]
    return Channel(weight_from_dict(entry["left"]), tuple(parts), str(entry["label"]))


def _block_to_dict(block: TunedBlock) -> dict[str, Any]:
    entry = {key: getattr(block, key) for key in ("name", "order", "inputs", "outputs")}
    return entry | {"structure": structure_to_dict(block.structure)}


def _block_from_dict(entry: dict[str, Any]) -> TunedBlock:
    inputs, outputs = (tuple(map(str, entry[key])) for key in ("inputs", "outputs"))
    structure = structure_from_dict(entry["structure"])
    return TunedBlock(str(entry["name"]), structure, int(entry["order"]), inputs, outputs)
