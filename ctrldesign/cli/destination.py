"""Where a design goes: checked before the search; and after it saved, printed and drawn."""

from dataclasses import replace
from pathlib import Path

from typer import Exit

from ctrldesign.cli.code_files import CodeFiles
from ctrldesign.cli.flags import with_flags
from ctrldesign.cli.options import FigureFormat
from ctrldesign.cli.output import UNMET, note, progress_bar, say, say_json
from ctrldesign.cli.signals import uninterrupted
from ctrldesign.folders import keep_earlier, prepare_file
from ctrldesign.parallel.interrupts import result_is_safe
from ctrldesign.plots.kinds import KINDS, LOOP_KINDS
from ctrldesign.result import Design
from ctrldesign.results.json_file import RESULT_NAME, result_text, summary
from plants.errors import InputError
from plants.io import save_controller, write_atomically


class Destination:
    """A folder for the result and its figures, and files for the controller alone."""

    def __init__(self, folder: Path | None, controllers: list[Path]) -> None:
        self.folder = folder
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
        names = [f"{kind}.{suffix}" for kind in KINDS + LOOP_KINDS for suffix in FigureFormat]
        figures = [self._result.with_name(name) for name in names] if self._result else []
        self.earlier = keep_earlier(self.files + figures)
        if self._result:
            write_atomically(self._result, result_text(design))
        for path in self._controllers:
            save_controller(design, path)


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
    code: CodeFiles | None = None,
) -> None:
    """Saves before it prints, and prints even if it cannot save: neither failure loses the controller."""
    result = in_flags(result)
    try:
        with uninterrupted():
            destination.save(result)
    finally:
        if as_json:
            say_json(summary(result))
        else:
            say(str(result))
        for shelf in destination.earlier:
            (note if as_json else say)(f"The earlier result was moved to {shelf}.")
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
        from ctrldesign.plots.figures import save_figures

        with progress_bar("Drawing"):
            names = [path.name for path in save_figures(result, destination.folder, figures)]
        if not as_json:
            say(f"Drew {', '.join(names)} in {destination.folder}.")
    if not (result.feasible and result.stable and exported):
        raise Exit(UNMET)
