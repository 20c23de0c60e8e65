"""The plants that a command or a spec names, where a log stands for the model that is fitted to it."""

from pathlib import Path

from ctrldesign.cli.flags import with_flags
from ctrldesign.cli.output import note
from plants.errors import InputError
from plants.fitting.step_test import StepTest
from plants.io import read_plant
from plants.models.model import Model

_ELSEWHERE = (
    " The commands tune and fit take those, and so does a plant's table in a spec. For this command, fit --out "
    "saves the model."
)


def read_model(source: str | Path, **options: object) -> Model:
    """The plant, for a command that has no options for the columns of a log."""
    try:
        plant = read_plant(source, **options)
    except InputError as error:
        asks_for_columns = any(argument.name == "output" for argument in error.message.arguments)
        raise InputError(error.message, _ELSEWHERE * asks_for_columns) from None
    return fitted_model(plant) if isinstance(plant, StepTest) else plant


def fitted_model(data: Model | StepTest, order: int | None = None, integrating: bool | None = None) -> Model:
    """The model that `fit` makes of a measurement. Its report goes to standard error."""
    from ctrldesign.fitting import fit

    fitted = fit(data, order, integrating=integrating)
    note(f"Note: {data.name} is fitted. {fitted.report(with_flags)}")
    return fitted.model
