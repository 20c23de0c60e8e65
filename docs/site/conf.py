"""The manual as a site: `make docs`. The pages stay plain Markdown, and the files beside this one add the rest."""

import sys
from pathlib import Path

import ctrldesign

sys.path.insert(0, str(Path(__file__).parent))

project, release = "ctrldesign", ctrldesign.__version__
extensions = [
    *("myst_parser", "sphinx_copybutton", "sphinx_design"),
    *("sphinx.ext.autodoc", "sphinx.ext.autosummary", "sphinx.ext.napoleon"),
    *("gallery", "navigation", "reference"),
]
exclude_patterns = ["site"]

myst_heading_anchors = 3
smartquotes = False  # which would turn --order into a dash, and curl the quotes of "pi"
default_role = "literal"  # the docstrings put names in single backquotes, as Markdown does
autosummary_generate = False
autodoc_typehints = "none"  # the Parameters sections have them in words
autodoc_member_order = "bysource"
napoleon_use_param = napoleon_use_rtype = False  # or the words of a shape would be taken for classes
napoleon_custom_sections = [("Attributes", "params_style")]
copybutton_exclude = ".gp, .go"  # prompts and output

html_theme, html_title = "furo", "ctrldesign"
html_static_path, html_css_files = ["static"], ["manual.css"]
html_show_copyright = html_copy_source = False
