"""The block diagrams of a spec. A new kind of block adds its form to `FORMS`."""

import numpy as np

from ctrldesign.cli.spec.controllers import read_structure
from ctrldesign.cli.spec.forms import Form, Table, as_list, check_keys, form_of, read_form
from ctrldesign.cli.spec.models import Plants
from plants.checks import real_array, whole_number
from plants.errors import InputError
from plants.io.reporting import prefixed, quoted
from plants.loops.diagram import Diagram, Tunable
from plants.loops.limits import check_diagram_size
from plants.lti.foreign import System
from plants.models.model import Model


def read_diagram(name: str, given: object, plants: Plants) -> Diagram:
    with prefixed(f"diagrams.{name}"):
        if not isinstance(given, dict) or not isinstance(given.get("blocks"), list):
            raise InputError("It needs blocks = [...], with a table for each block.")
        check_keys(given, ("blocks",))
        return Diagram((_block(block, plants) for block in given["blocks"]), name)


def _block(given: object, plants: Plants) -> Tunable | Model | System:
    if not isinstance(given, dict) or (marker := form_of(given, FORMS).marker) not in given:
        markers = ", ".join(form.marker for form in FORMS)
        raise InputError(f"A block is a table with one of {markers}, not {quoted(given)}.")
    with prefixed(f"{marker} {quoted(given[marker])}"):
        return read_form(given, FORMS, plants)


def _plant(table: Table, plants: Plants) -> Model:
    (plant,) = plants.named([table["plant"]])
    inputs, outputs = _signals(table, "inputs", plant.inputs), _signals(table, "outputs", plant.outputs)
    return plant.with_labels(input_names=tuple(inputs), output_names=tuple(outputs))


def _tunable(table: Table, plants: Plants) -> Tunable:
    structure = read_structure(table["structure"]) if "structure" in table else None
    inputs, outputs = _signals(table, "inputs"), _signals(table, "outputs")
    return Tunable(table["tunable"], structure, inputs=inputs, outputs=outputs, order=table.get("order", 0))


def _sum(table: Table, plants: Plants) -> System:
    import control

    terms, outputs = _signals(table, "sum"), _signals(table, "outputs")
    dimension = whole_number("dimension", table["dimension"], 1) if "dimension" in table else None
    check_diagram_size((len(terms) + 1) * (dimension or 1))
    try:
        return control.summing_junction(terms, outputs, dimension=dimension)
    except (TypeError, ValueError) as error:
        raise InputError(f"Its signals do not fit: {error}") from None


def _gain(table: Table, plants: Plants) -> System:
    import control

    gain = np.atleast_2d(real_array("The gain", table["gain"]))
    check_diagram_size(max(gain.shape))
    inputs, outputs = _signals(table, "inputs", gain.shape[1]), _signals(table, "outputs", len(gain))
    try:
        return control.ss([], [], [], gain, inputs=inputs, outputs=outputs)
    except (TypeError, ValueError) as error:
        raise InputError(f"Its signals do not fit: {error}") from None


def _signals(table: Table, key: str, count: int = 1) -> list[str]:
    """The names under `key`. Where `count` signals have the one name "e", they are "e[0]", "e[1]", ..."""
    names = as_list(table.get(key, []))
    if not names or not all(isinstance(name, str) for name in names):
        raise InputError(f'It needs {key} = "SIGNAL", or a list of signals.')
    return [f"{names[0]}[{k}]" for k in range(count)] if len(names) == 1 < count else names


FORMS: tuple[Form[Tunable | Model | System], ...] = (
    Form("plant", ("inputs", "outputs"), _plant),
    Form("tunable", ("inputs", "outputs", "structure", "order"), _tunable),
    Form("sum", ("outputs", "dimension"), _sum),
    Form("gain", ("inputs", "outputs"), _gain),
)
