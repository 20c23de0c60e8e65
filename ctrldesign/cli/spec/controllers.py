"""The controller's structure and start in a spec. A new structure adds its form to `FORMS`."""

from pathlib import Path

from ctrldesign.cli.spec.forms import Form, Table, as_list, as_table, check_keys, read_form
from ctrldesign.cli.spec.formulas import FORMULA_KEYS, read_formula
from ctrldesign.cli.spec.models import Plants
from plants.controllers.parameterization import Parameterization
from plants.controllers.pid import PID, TERMS
from plants.controllers.structure import Structure
from plants.errors import InputError
from plants.io import controller_from_dict, load_controller
from plants.io.reporting import prefixed, quoted


def read_structure(given: str | list[list[bool]] | Table) -> Parameterization:
    """A table in one of the `FORMS`, a PID's terms, or a pattern of the free entries."""
    if isinstance(given, str):
        return PID(given) if given.lower() in TERMS else _pattern(given)
    if not isinstance(given, dict):
        return Structure(given)
    with prefixed("structure"):
        return read_form(given, FORMS)


def read_initial(given: object, plants: Plants) -> object:
    """A file or a table of matrices as a controller. A gain, or a formula's parameters, are left for `design`."""
    if isinstance(given, str | Path):
        return load_controller(plants.path(given))
    if not isinstance(given, dict):
        return given
    with prefixed("initial"):
        if "parameters" in given:
            check_keys(given, ("parameters",))
            return as_table("parameters", given["parameters"])
        check_keys(given, (*"ABCD", "dt", "parameters"))
        return controller_from_dict(given)


def _pattern(text: str) -> Structure:
    rows = [row.replace(",", " ").split() for row in text.strip("[] ").split(";")]
    if not rows[0] or any(len(row) != len(rows[0]) or set(row) - {"0", "1"} for row in rows):
        raise InputError(
            f"The structure {quoted(text)} is none of {', '.join(TERMS)}, "
            'nor a pattern of the free entries such as "1 0; 0 1".'
        )
    return Structure([[entry == "1" for entry in row] for row in rows])


def _pid(table: Table) -> PID:
    return PID(table["pid"], **{key: value for key, value in table.items() if key != "pid"})


def _decentralized(table: Table) -> Structure:
    return Structure.decentralized(as_list(table["blocks"]), table.get("lower"), table.get("upper"))


FORMS: tuple[Form[Parameterization], ...] = (
    Form("formula", FORMULA_KEYS, read_formula),
    Form("pid", ("kp", "ki", "kd", "tf", "diagonal"), _pid),
    Form("blocks", ("lower", "upper"), _decentralized),
    Form("free", ("fixed", "lower", "upper"), lambda table: Structure(**table)),
)
