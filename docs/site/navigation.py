"""The sidebar is the index page: each of its headings, with the pages that are linked under it."""

import re

from sphinx.application import Sphinx

PAGE = re.compile(r"\]\(([\w-]+)\.md\)")


def add_contents(app: Sphinx, page: str, source: list[str]) -> None:
    if page != "index":
        return
    for section in source[0].split("\n## ")[1:]:
        caption, pages = section.partition("\n")[0], "\n".join(PAGE.findall(section))
        source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{pages}\n```\n"


def setup(app: Sphinx) -> None:
    app.connect("source-read", add_contents)
