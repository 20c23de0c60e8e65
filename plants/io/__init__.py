"""Plants and controllers in files.

A reader, one a format, turns a file into named variables (`variables.py`); `formats.py` chooses the reader.
`assembly/` makes a plant or a controller of the variables, alike for every format.
"""

from nsopt_core.moved import keep_importable
from plants.io.assembly.controller_files import (
    controller_from_dict,
    controller_to_dict,
    load_controller,
    save_controller,
)
from plants.io.assembly.plant_files import is_typed_plant, load, plant_from_dict, plant_to_dict, read_plant
from plants.io.atomic import write_atomically
from plants.io.documents.json_file import RESULT_FORMAT, check_format, read_json
from plants.io.documents.toml_file import read_toml

__all__ = [
    "RESULT_FORMAT",
    "check_format",
    "controller_from_dict",
    "controller_to_dict",
    "is_typed_plant",
    "load",
    "load_controller",
    "plant_from_dict",
    "plant_to_dict",
    "read_json",
    "read_plant",
    "read_toml",
    "save_controller",
    "write_atomically",
]

_FORMER_MODULES = {
    "arrays": ("matrix_market", "npy", "npz"),
    "assembly": ("controller_files", "picking", "plant_files", "state_space"),
    "documents": ("brackets", "json_file", "toml_file"),
    "matlab": ("mat", "mat_hdf5", "mat_survey", "mat_values", "octave_text"),
    "tables": ("cells", "delimited", "xlsx"),
}
keep_importable(
    __name__,
    {name: f"{folder}.{name}" for folder, names in _FORMER_MODULES.items() for name in names}
    | {"lti": "matlab.objects"},
)
