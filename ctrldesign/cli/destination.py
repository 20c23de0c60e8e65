"""Where `design` saves: checked before the search, and written after it."""

from pathlib import Path

from ctrldesign.cli.options import FigureFormat
from ctrldesign.folders import keep_earlier, prepare_file
from ctrldesign.plots.kinds import KINDS
from ctrldesign.result import Design
from ctrldesign.results.json_file import RESULT_NAME, result_text
from plants.errors import InputError
from plants.io import save_controller, write_atomically


class Destination:
    """A folder for the result and its figures, and files for the controller alone."""

    def __init__(self, folder: Path | None, controllers: list[Path]) -> None:
        self._result = None if folder is None else folder / RESULT_NAME
        self._controllers = list(dict.fromkeys(controllers))
        self.files = ([self._result] if self._result else []) + self._controllers
        self.earlier: list[Path] = []
        for path in self._controllers:
            if path.suffix.lower() not in (".mat", ".json", ".csv"):
                raise InputError(f"--save-controller {path}: The name must end in .mat, .json or .csv.")
            if self._result and path.resolve() == self._result.resolve():
                raise InputError(f"--save-controller {path}: The result goes there. Choose another name.")
        for path in self.files:
            prepare_file(path)

    def save(self, design: Design) -> None:
        # Figures go with their result, or they would seem to show the new one.
        names = [f"{kind}.{suffix}" for kind in KINDS for suffix in FigureFormat]
        figures = [self._result.with_name(name) for name in names] if self._result else []
        self.earlier = keep_earlier(self.files + figures)
        if self._result:
            write_atomically(self._result, result_text(design))
        for path in self._controllers:
            save_controller(design.matrices, path)
