"""A formula in a spec or on the command line, as a controller, a weight or an uncertain plant."""

from collections.abc import Sequence

from ctrldesign.cli.spec.forms import Table, as_table
from plants.controllers.formula.structure import Formula
from plants.errors import InputError
from plants.io.reporting import quoted

FORMULA_KEYS = ("parameters", "scheduled_on")


def read_formula(table: Table, *context: object) -> Formula:
    return Formula(table["formula"], scheduled_on=table.get("scheduled_on"), **read_parameters(table))


def read_parameters(table: Table) -> Table:
    """Each parameter's value or range. A range may also be a text, as on the command line."""
    parameters = as_table("parameters", table.get("parameters", {}))
    if "scheduled_on" in parameters:
        raise InputError("scheduled_on belongs beside the formula, and not among its parameters.")
    return {
        name: _numbers(name, given) if isinstance(given, str) else given for name, given in parameters.items()
    }


def formula_table(
    text: str | None,
    parameters: Sequence[str] | None,
    scheduled_on: Sequence[str] | None,
    structure: str | None,
) -> Table:
    """The keys of a spec's structure that --formula, --parameter and --scheduled-on stand for."""
    if text is not None and structure is not None:
        raise InputError("--formula is the controller's structure. Leave --structure out.")
    ranges = {}
    for given in parameters or ():
        name, equals, span = (part.strip() for part in given.partition("="))
        if not (name and equals):
            raise InputError(f"--parameter takes a name and its range, as wn=1000:4000, not {quoted(given)}.")
        if name in ranges:
            raise InputError(f"--parameter is given twice for {name}.")
        ranges[name] = span
    table = {"formula": text, "parameters": ranges or None, "scheduled_on": scheduled_on or None}
    return {key: value for key, value in table.items() if value is not None}


def with_formula_flags(structure: object, flags: Table) -> Table:
    """A spec's structure under those options. Without --formula they change the spec's own formula."""
    if "formula" in flags:
        return flags
    if not isinstance(structure, dict) or "formula" not in structure:
        raise InputError("--parameter and --scheduled-on belong to a formula. Give it with --formula TEXT.")
    ranges = as_table("parameters", structure.get("parameters", {})) | flags.get("parameters", {})
    return {**structure, **flags, "parameters": ranges}


def _numbers(name: str, text: str) -> float | list[float]:
    try:
        numbers = [float(part) for part in text.split(":")]
    except ValueError:
        raise InputError(
            f"The range of {name} is {quoted(text)}. Write LOW:HIGH, LOW:START:HIGH, or one value to fix it."
        ) from None
    return numbers if len(numbers) > 1 else numbers[0]
