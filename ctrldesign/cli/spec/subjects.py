"""What a goal in a spec measures: a plant, a loop, a diagram or a channel of one."""

from collections.abc import Sequence
from pathlib import Path

from ctrldesign.cli.spec.channels import read_channel
from ctrldesign.cli.spec.diagrams import read_diagram
from ctrldesign.cli.spec.forms import Form, Table, as_list, as_table
from ctrldesign.cli.spec.models import Plants
from plants.errors import InputError
from plants.io.reporting import listed, quoted
from plants.loops.diagram import Diagram
from plants.loops.loop import Loop
from plants.loops.subjects import SubjectLike
from plants.models.model import Model


class Subjects:
    """Makes each loop and each diagram of a spec once, so that the goals on it share it."""

    def __init__(self, document: Table, folder: Path) -> None:
        self.plants = Plants(document, folder)
        self._definitions = as_table("diagrams", document.get("diagrams", {}))
        self._loops: dict[Model, Loop] = {}
        self._diagrams: dict[str, Diagram] = {}

    def on_plants(self, entry: Table) -> Sequence[SubjectLike]:
        if "plant" not in entry:
            raise InputError('It names no plant. Add plant = "NAME or FILE", or a list of them.')
        return self.plants.named(entry["plant"])

    def on_loops(self, entry: Table) -> Sequence[SubjectLike]:
        loops = [self._loops.setdefault(plant, Loop(plant)) for plant in self.plants.named(entry["loop"])]
        return self._channels(entry, loops)

    def on_diagrams(self, entry: Table) -> Sequence[SubjectLike]:
        diagrams = [self._diagram(name) for name in as_list(entry["diagram"])]
        if "at" in entry:
            return self._channels(entry, [each.loop(entry["at"], entry.get("open", ())) for each in diagrams])
        if "open" in entry and "channel" not in entry:
            raise InputError("open needs a channel, or the signal at which a loop is broken: at = ...")
        return self._channels(entry, diagrams)

    def _channels(self, entry: Table, subjects: Sequence[Loop | Diagram]) -> Sequence[SubjectLike]:
        if "channel" not in entry:
            return subjects
        return [
            read_channel(entry["channel"], each, entry.get("open", ()), self.plants.weights)
            for each in subjects
        ]

    def _diagram(self, name: object) -> Diagram:
        if not isinstance(name, str) or name not in self._definitions:
            known = f" The spec has {listed(self._definitions)}." if self._definitions else ""
            raise InputError(f"There is no [diagrams.NAME] called {quoted(name)}.{known}")
        if name not in self._diagrams:
            self._diagrams[name] = read_diagram(name, self._definitions[name], self.plants)
        return self._diagrams[name]


# Each form's `read` takes the `Subjects` and the goal's table.
FORMS = (
    Form("loop", ("channel",), Subjects.on_loops),
    Form("diagram", ("channel", "at", "open"), Subjects.on_diagrams),
    Form("plant", (), Subjects.on_plants),
)
