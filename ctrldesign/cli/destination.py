"""Where a design goes. The files are tested before the search, and after it the design is saved, printed and drawn."""

from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING

from ctrldesign.cli.flags import with_flags
from ctrldesign.cli.options import FigureFormat
from ctrldesign.cli.output import UNMET, note, progress_bar, say, say_json
from ctrldesign.cli.parameters import Exit
from ctrldesign.cli.signals import uninterrupted
from ctrldesign.folders import prepare_file, save_beside, save_together
from ctrldesign.parallel.interrupts import result_is_safe
from ctrldesign.plots.kinds import KINDS, LOOP_KINDS, MU_KINDS
from ctrldesign.result import Design
from plants.errors import InputError
from plants.io.assembly.controller_files import controller_file

if TYPE_CHECKING:  # the export is slow to import, and most commands do without it
    from ctrldesign.cli.code_files import CodeFiles


class Destination:
    """A folder for the result and its figures, and files for the controller alone."""

    def __init__(self, folder: Path | None, controllers: list[Path]) -> None:
        self.folder = folder
        self._result = None
        if folder is not None:  # the saved formats know every kind of model, and are slow to import
            from ctrldesign.results.json_file import RESULT_NAME

            self._result = folder / RESULT_NAME
        self._controllers = list(dict.fromkeys(controllers))
        self.files = ([self._result] if self._result else []) + self._controllers
        self.earlier: list[Path] = []
        self._saved = b""  # The text of the result, by which it is found again.
        for path in self._controllers:
            if path.suffix.lower() not in (".mat", ".json", ".csv"):
                raise InputError(f"--save-controller {path}: The name must end in .mat, .json or .csv.")
            if self._result and path.resolve() == self._result.resolve():
                raise InputError(f"--save-controller {path}: The result goes there. Choose another name.")
        for path in self.files:
            prepare_file(path)

    def save(self, design: Design) -> None:
        """Write the result and the controllers, all or none."""
        contents = {path: controller_file(design, path) for path in self._controllers}
        figures = []
        if self._result:
            from ctrldesign.results.json_file import result_text

            contents[self._result] = self._saved = result_text(design).encode(errors="backslashreplace")
            # Earlier figures go with their result, or they would seem to show the new one.
            names = [f"{kind}.{suffix}" for kind in KINDS + LOOP_KINDS + MU_KINDS for suffix in FigureFormat]
            figures = [self._result.with_name(name) for name in names]
        self.earlier = save_together(contents, keep=self.files + figures)

    def draw(self, design: Design, suffix: str) -> str:
        """Put the figures beside the saved result, even if another run has moved it. Returns what to tell the user."""
        from ctrldesign.plots.figures import save_figures

        assert self._result is not None
        names, folder = [], self.folder
        with TemporaryDirectory() as scratch:
            for path in save_figures(design, Path(scratch), suffix):
                if not (folder := save_beside(self._result, self._saved, {path.name: path.read_bytes()})):
                    return f"Drawing was stopped, since {self._result} has been replaced."
                names.append(path.name)
        moved = "" if folder == self.folder else " Another run has moved this result there."
        return f"Drew {', '.join(names)} in {folder}.{moved}"


def in_flags(result: Design) -> Design:
    """The design, with the arguments in its message and findings spelt as flags."""
    findings = [
        replace(each, statement=with_flags(each.statement), advice=with_flags(each.advice))
        for each in result.findings
    ]
    return replace(result, message=with_flags(result.message), findings=findings)


def deliver(
    result: Design,
    destination: Destination,
    figures: FigureFormat | None,
    as_json: bool,
    code: "CodeFiles | None" = None,
) -> None:
    """Saves before it prints, and prints even if it cannot save: neither failure loses the controller."""
    result = in_flags(result)
    try:
        with uninterrupted():
            destination.save(result)
    finally:
        if as_json:
            from ctrldesign.results.json_file import summary

            say_json(summary(result))
        else:
            say(str(result))
        for archive in destination.earlier:
            (note if as_json else say)(f"The earlier result was moved to {archive}.")
    if not as_json and (destination.files or not code):
        written = ", ".join(map(str, destination.files))
        say(
            f"Wrote {written}." if written else "Nothing was saved. Add --out DIR for the result and figures."
        )
    exported = True
    try:
        if code is not None:
            (note if as_json else say)(code.write(result))
    except InputError as error:  # the design stands, and its figures may show why
        note(f"Error: {with_flags(error.message)}")
        exported = False
    result_is_safe()
    if destination.folder is not None and figures is not None:
        with progress_bar("Drawing"):
            drawn = destination.draw(result, figures)
        if not as_json:
            say(drawn)
    if not (result.feasible and result.stable and exported):
        raise Exit(UNMET)
