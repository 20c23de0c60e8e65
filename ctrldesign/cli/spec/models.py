"""The plants of a spec. A new kind of model adds its form to `FORMS`."""

from pathlib import Path

from ctrldesign.cli.sources import fitted_model, read_model
from ctrldesign.cli.spec.channels import read_weight
from ctrldesign.cli.spec.forms import READING_KEYS, Form, Table, as_list, as_table, read_form
from ctrldesign.cli.spec.formulas import read_parameters
from plants.errors import InputError
from plants.fitting.step_test import StepTest
from plants.io import is_typed_plant, plant_from_dict, read_plant
from plants.io.reporting import listed, prefixed, quoted
from plants.models.model import Model
from plants.models.plant import MATRICES
from plants.models.plant_checks import checked_operating_point
from plants.perturbed.cover import cover
from plants.perturbed.model import perturbed
from plants.uncertain.family import Uncertain
from plants.uncertain.text import PlantFormula


class Plants:
    """The plants that a spec defines under [plants] or names by their files. Each is read once."""

    def __init__(self, document: Table, folder: Path) -> None:
        self._folder = folder
        self._defaults = {key: document.get(key) for key in READING_KEYS}
        self._definitions = as_table("plants", document.get("plants", {}))
        self._being_read: set[str] = set()
        self._read: dict[str | Path, Model] = {}
        weights = as_table("weights", document.get("weights", {}))
        self.weights = {name: self._with_file_read(name, given) for name, given in weights.items()}

    def _with_file_read(self, name: str, weight: object) -> object:
        """A measured weight is read as a measured plant is. Other weights are left to `read_weight`."""
        if not (isinstance(weight, dict) and "file" in weight):
            return weight
        with prefixed(f"weights.{name}"):
            return read_form(weight, FORMS, self)

    def named(self, given: object) -> list[Model]:
        """The plants for a name or a file, or for a list of those."""
        names = as_list(given)
        if not names or not all(isinstance(name, str | Path) for name in names):
            raise InputError(
                f"A plant is given by its name under [plants] or by its file, not {quoted(given)}."
            )
        return [self._plant(name) for name in names]

    def check_all_used(self) -> None:
        for name in self._definitions:
            if name not in self._read:
                raise InputError(f"No goal uses the plant {quoted(name)}. Name it in one, or remove it.")

    def settings(self, table: Table) -> Table:
        """The table's own `READING_KEYS`, with those at the top of the spec as defaults."""
        return {key: table.get(key, default) for key, default in self._defaults.items()}

    def source(self, name: object) -> str | Path:
        """A typed transfer function as it is, and otherwise the path of the file."""
        return name if isinstance(name, str) and is_typed_plant(name, self._folder) else self.path(name)

    def path(self, name: object) -> Path:
        if not isinstance(name, str | Path):
            raise InputError(f"{quoted(name)} is not the name of a file.")
        if isinstance(name, Path) or name.startswith("~"):  # from the command line, or from the home folder
            return Path(name)
        return self._folder / name

    def _plant(self, name: str | Path) -> Model:
        key = name if name in self._definitions else self.source(name)
        if key in self._read:
            return self._read[key]
        if isinstance(key, str) and key in self._definitions:
            if key in self._being_read:
                raise InputError(f"The plant {quoted(key)} is made from itself.")
            self._being_read.add(key)
            with prefixed(f"plants.{key}"):
                plant = self._defined_by(self._definitions[key]).with_labels(name=key)
        elif isinstance(name, str) and self._definitions and isinstance(key, Path) and not key.exists():
            raise InputError(
                f"{quoted(name)} is neither a file nor one of the plants: {listed(self._definitions)}."
            )
        else:
            plant = self._defined_by(name)
        return self._read.setdefault(key, plant)

    def _defined_by(self, definition: object) -> Model:
        table = as_table(
            "A plant", {"file": definition} if isinstance(definition, str | Path) else definition
        )
        table = dict(table)
        point = checked_operating_point(table.pop("operating_point", None))
        plant, period = read_form(table, FORMS, self), self.settings(table)["sample"]
        is_made_from_others = "perturbed" in table or "cover" in table  # which have been sampled already
        return (plant if period is None or is_made_from_others else plant.sample(period)).at_operating_point(
            point
        )


def _from_file(table: Table, plants: Plants) -> Model:
    settings = {key: value for key, value in plants.settings(table).items() if key != "sample"}
    settings["state_feedback"] = bool(settings["state_feedback"])
    source = plants.source(table["file"])
    if set(table) == {"file"}:
        return read_model(source, **settings)
    plant = read_plant(source, **settings, **{key: table.get(key) for key in LOG_KEYS})
    if isinstance(plant, StepTest) or table.get("fit") or "integrating" in table:
        order = None if isinstance(table.get("fit"), bool) else table.get("fit")
        return fitted_model(plant, order, table.get("integrating"))
    return plant


def _from_formula(table: Table, plants: Plants) -> Model:
    """A transfer function with named parameters. It is a family if any of them has a range."""
    parameters = read_parameters(table)
    if "name" in parameters:
        raise InputError("A parameter cannot be called name. Call it something else.")
    formula = PlantFormula(table["formula"], parameters)
    plant = (
        formula()
        if formula.constants.keys() == parameters.keys()
        else Uncertain(table["formula"], **parameters)
    )
    return plant.with_dt(plants.settings(table)["dt"])


def _from_numbers(table: Table, plants: Plants) -> Model:
    """Matrices, or a transfer function, which is continuous unless it has a sample time."""
    settings, is_transfer = plants.settings(table), "num" in table
    if settings["vary"] is not None:
        raise InputError("vary needs a script, and this plant is numbers. Move it to the script's own table.")
    if settings["state_feedback"] and not is_transfer:
        raise InputError("state_feedback applies to files. Here, write C as the identity matrix.")
    defaults: dict[str, object] = {"den": [1], "dt": 0} if is_transfer else {}
    defaults |= {key: settings[key] for key in ("dt", "nmeas", "ncon") if settings[key] is not None}
    if "Ts" in table:
        defaults.pop("dt", None)
    return plant_from_dict({**defaults, **table}).with_dt(settings["dt"])


def _perturbed(table: Table, plants: Plants) -> Model:
    """Each weight is a number, a matrix, a name under [weights], or a list with a name for each channel."""
    nominal = _only(plants.named(table["perturbed"]), "perturbed")

    def weight(given: object) -> object:
        if isinstance(given, list):
            return [weight(each) for each in given]
        return read_weight(given, plants.weights, nominal.dt or 0) if isinstance(given, str) else given

    options: Table = {key: weight(given) for key, given in table.items() if key in PERTURBATION_KEYS[:3]}
    return perturbed(nominal, **options, diagonal=table.get("diagonal", False), blocks=table.get("blocks"))


def _covering(table: Table, plants: Plants) -> Model:
    nominal = _only(plants.named(table["nominal"]), "nominal") if "nominal" in table else None
    return cover(plants.named(table["cover"]), table.get("order", 2), nominal=nominal, at=table.get("at"))


def _only(plants: list[Model], key: str) -> Model:
    if len(plants) > 1:
        raise InputError(f"{key} names one plant, and not {len(plants)}.")
    return plants[0]


PERTURBATION_KEYS = ("input", "output", "additive", "diagonal", "blocks")
LOG_KEYS = ("input", "output", "time", "input_before")
NUMBER_KEYS = (
    *(key for key in MATRICES if key != "A"),
    *("B2", "C2", "D22", "E", "num", "den", "delay", "InputDelay", "OutputDelay", "IODelay"),
    *("Ts", "dt", "sample", "input_names", "output_names", "nmeas", "ncon", "vary"),
)
FORMS = (
    Form("perturbed", PERTURBATION_KEYS, _perturbed),
    Form("cover", ("order", "nominal", "at"), _covering),
    Form("file", (*READING_KEYS, *LOG_KEYS, "fit", "integrating"), _from_file),
    Form("formula", ("parameters", "dt", "sample"), _from_formula),
    Form("A", NUMBER_KEYS, _from_numbers),
)
