"""A page for each public name, from its docstring, and the tables that follow reference.md."""

import inspect
import re
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path

from sphinx.application import Sphinx

FOLDER = "generated/reference"
MODULES = ("ctrldesign", "ctrldesign.plots", "nsopt_core", "nsopt_core.profiles", "nsopt_core.testproblems")
# A name's heading is that of the longest of these with which its defining module begins.
HEADINGS = {
    "ctrldesign": "Designs and their results",
    "plants.full_order": "Designs and their results",
    "plants": "Plants, loops and files",
    "plants.goals": "Goals",
    "plants.controllers": "Controllers",
    "ctrldesign.plots": "Figures",
    "nsopt_core": "The optimizer",
    "nsopt_core.profiles": "Profiles",
    "nsopt_core.testproblems": "Test problems",
}


def public() -> Iterator[tuple[str, object]]:
    for module in map(import_module, MODULES):
        for name in sorted(module.__all__, key=lambda name: (name[0].isupper(), name)):
            value = getattr(module, name)
            if inspect.isclass(value) or inspect.isfunction(value):
                yield f"{module.__name__}.{name}", value


def write_pages(app: Sphinx) -> None:
    folder = Path(app.srcdir, FOLDER)
    folder.mkdir(parents=True, exist_ok=True)
    # Where file names ignore case, the pages of Design and design would be one.
    files = {name: name + "-class" * inspect.isclass(value) for name, value in public()}
    app.config.autosummary_filename_map = files
    for name, value in public():
        title, directive = name.rpartition(".")[2], f".. autofunction:: {name}\n"
        if inspect.isclass(value):
            foreign = ", ".join(base.__name__ for base in value.__mro__ if not _is_ours(base))
            # A record that is returned, and not made by hand, needs no signature.
            signature = "()" if "Attributes\n" in (value.__doc__ or "") else ""
            fields = ", ".join(getattr(value, "__dataclass_fields__", ()))  # which the docstring has
            directive = (
                f".. autoclass:: {name}{signature}\n   :members:\n   :inherited-members: {foreign}\n"
                f"   :exclude-members: {fields}\n"
            )
        page = f"{title}\n{'=' * len(title)}\n\n{directive}"
        (folder / f"{files[name]}.rst").write_text(page, encoding="utf-8")


def add_tables(app: Sphinx, page: str, source: list[str]) -> None:
    if page != "reference":
        return
    groups: dict[str, list[str]] = {heading: [] for heading in HEADINGS.values()}
    for name, value in public():
        groups[HEADINGS[max(filter(value.__module__.startswith, HEADINGS), key=len)]].append(name)
    for heading, names in groups.items():
        rows = "".join(f"   {name}\n" for name in names)
        table = f".. autosummary::\n   :nosignatures:\n   :toctree: {FOLDER}\n\n{rows}"
        source[0] += f"\n## {heading}\n\n```{{eval-rst}}\n{table}```\n"


def keep_bars(app: Sphinx, what: str, name: str, value: object, options: object, lines: list[str]) -> None:
    """In the docstrings |x| is a size, which reStructuredText would take for a substitution."""
    in_example = False
    for k, line in enumerate(lines):
        in_example = line.lstrip().startswith(">>>") or (in_example and bool(line))
        if not in_example:
            lines[k] = re.sub(r"(`+).*?\1|\|", lambda found: found[0] if found[1] else r"\|", line)


def _is_ours(kind: type) -> bool:
    return kind.__module__.startswith(("ctrldesign", "plants", "nsopt_core"))


def setup(app: Sphinx) -> None:
    app.connect("builder-inited", write_pages)
    app.connect("source-read", add_tables)
    app.connect("autodoc-process-docstring", keep_bars)
