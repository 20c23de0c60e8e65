"""Runs each example, and makes a page of its figures, its output and its source."""

import ast
import os
import re
import subprocess
import sys
from itertools import takewhile
from pathlib import Path

from sphinx.application import Sphinx
from sphinx.errors import ExtensionError
from sphinx.util.logging import getLogger

EXAMPLES = Path(__file__).parents[2] / "examples"
FOLDER = "generated/examples"
LINK = re.compile(r"\]\(\.\./examples/([\w/]+\.(?:py|toml))\)")


def examples() -> list[Path]:
    paths = (path for path in EXAMPLES.rglob("*") if path.parent.name != "data")
    return sorted(path for path in paths if path.suffix in (".py", ".toml"))


def name_of(example: Path) -> str:
    return example.relative_to(EXAMPLES).as_posix()


def slug(name: str) -> str:
    return re.sub(r"\W", "-", name)


def figures(app: Sphinx, example: Path) -> list[str]:
    """As paths from the site's root. The search's history says least about a design, and goes last."""
    found = Path(app.srcdir, FOLDER, slug(name_of(example))).rglob("*.png")
    ordered = sorted(found, key=lambda path: (path.stem.startswith("histor"), path))
    return [f"/{path.relative_to(app.srcdir).as_posix()}" for path in ordered]


def summary(example: Path) -> str:
    """The first paragraph of a script's docstring, or of a spec's comment."""
    text = example.read_text(encoding="utf-8")
    if example.suffix == ".py":
        return (ast.get_docstring(ast.parse(text)) or "").partition("\n\n")[0].replace("\n", " ")
    lines = takewhile(lambda line: line.startswith("# "), text.splitlines())
    return " ".join(line[2:] for line in lines).partition(":")[0].removesuffix(".") + "."


def output(example: Path, folder: Path) -> str:
    """What it prints when it is run in that folder. A run is kept until the example changes."""
    kept = folder / "output.txt"
    if not kept.exists() or kept.stat().st_mtime < example.stat().st_mtime:
        getLogger(__name__).info("running examples/%s", name_of(example))
        folder.mkdir(parents=True, exist_ok=True)
        spec = ["-m", "ctrldesign", "design", example, "--out", "out"]
        done = subprocess.run(
            [sys.executable, *([example] if example.suffix == ".py" else spec)],
            cwd=folder,
            env=os.environ | {"MPLBACKEND": "Agg", "PYTHONUTF8": "1"},
            capture_output=True,
            encoding="utf-8",
        )
        if done.returncode:
            raise ExtensionError(f"examples/{name_of(example)} failed:\n{done.stdout}{done.stderr}")
        kept.write_text(done.stdout, encoding="utf-8")
    return kept.read_text(encoding="utf-8")


def write_pages(app: Sphinx) -> None:
    for example in examples():
        name = name_of(example)
        folder = Path(app.srcdir, FOLDER, slug(name))
        printed, language = output(example, folder), "python" if example.suffix == ".py" else "toml"
        parts = [
            f"# {name}",
            summary(example),
            *(f"![{Path(figure).stem}]({figure})" for figure in figures(app, example)),
            f"## Source\n\n````{language}\n{example.read_text(encoding='utf-8')}````",
            f"## Output\n\n````text\n{printed}````\n",
        ]
        folder.with_suffix(".md").write_text("\n\n".join(parts), encoding="utf-8")


def add_cards(app: Sphinx, page: str, source: list[str]) -> None:
    """Links to an example's file lead to its page, and examples.md gets a card for each."""
    source[0] = LINK.sub(lambda link: f"](/{FOLDER}/{slug(link[1])}.md)", source[0])
    source[0] = source[0].replace("](../examples)", "](examples.md)")
    if page != "examples":
        return
    cards, pages = "", ""
    for example in sorted(examples(), key=lambda example: not figures(app, example)):
        target = f"/{FOLDER}/{slug(name_of(example))}"
        picture = "".join(f":img-top: {figure}\n" for figure in figures(app, example)[:1])
        options = f":link: {target}\n:link-type: doc\n{picture}"
        cards += f"```{{grid-item-card}} {name_of(example)}\n{options}\n{summary(example)}\n```\n"
        pages += f"{target}\n"
    source[0] += (
        f"\n````{{grid}} 1 2 2 3\n:gutter: 3\n\n{cards}````\n\n```{{toctree}}\n:hidden:\n\n{pages}```\n"
    )


def setup(app: Sphinx) -> None:
    app.connect("builder-inited", write_pages)
    app.connect("source-read", add_cards)
