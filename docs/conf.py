"""Settings of the manual: ``python -m sphinx -W docs build/manual``.

The site builds and reads offline, so it uses neither intersphinx nor MathJax.
"""

import os
import re
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx

import sklearn_crackles

ROOT = Path(__file__).parents[1]
DATA_VARIABLE = "SKLEARN_CRACKLES_DATA"
# On the public recordings these take minutes, so they get them only with ``-t slow``.
SLOW_EXAMPLES = {"mendes_feature_subsets.py", "pretrained_encoders.py"}
# The gallery runs each example from its own folder.
DATA = os.environ.get(DATA_VARIABLE) and Path(ROOT, os.environ[DATA_VARIABLE]).resolve()
# Each row of a table in reference.md starts with a public name.
LISTED_NAME = re.compile(r"(?<=^\| )`([\w.]+)`", re.MULTILINE)


def offer_data(_: Any, example: str) -> None:
    """Let an example find the public recordings, unless it would take too long."""
    is_slow = example in SLOW_EXAMPLES and "slow" not in tags  # noqa: F821
    os.environ[DATA_VARIABLE] = "" if is_slow else str(DATA or "")


project = "sklearn_crackles"
author = "the sklearn_crackles developers"
copyright = f"2026, {author}"
release = sklearn_crackles.__version__

extensions = [
    "myst_parser",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx_gallery.gen_gallery",
]
myst_heading_anchors = 4
smartquotes = False  # They would turn the "--" of an option into a dash.
autodoc_typehints = "none"
numpydoc_show_class_members = False
toc_object_entries_show_parents = "hide"

# Sphinx cannot pickle a function of this file, so it builds afresh each time.
suppress_warnings = ["config.cache"]
sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "auto_examples",
    "filename_pattern": r"\.py$",
    "reset_modules": ("matplotlib", offer_data),
    "download_all_examples": False,
    "remove_config_comments": True,
    "write_computation_times": False,
}

html_theme = "pydata_sphinx_theme"
html_title = f"{project} {release}"
html_copy_source = False
html_math_renderer = "mathml"
html_sidebars = {"index": [], "tutorial": [], "glossary": []}
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_theme_options = {
    "header_links_before_dropdown": 6,
    "navbar_align": "left",
    # The examples get none, to leave their code and pictures the room.
    "secondary_sidebar_items": {"*": ["page-toc"], "generated/*": ["page-toc"]},
}


def api_pages() -> dict[str, str]:
    """Return the source of a page for each class and function in reference.md."""
    reference = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
    pages = {}
    for name in LISTED_NAME.findall(reference):
        module, _, title = f"{project}.{name}".rpartition(".")
        member = resolve_name(f"{module}:{title}")
        if isinstance(member, type):
            options = "   :members:\n   :inherited-members: tuple, dict"
            directive = f".. autoclass:: {title}\n{options}"
        elif callable(member):
            directive = f".. autofunction:: {title}"
        else:
            continue
        heading = f"{title}\n{'=' * len(title)}"
        pages[name] = f"{heading}\n\n.. currentmodule:: {module}\n\n{directive}\n"
    return pages


def api_path(name: str) -> str:
    """Return the file of a public name's page, relative to the manual's folder."""
    return f"generated/{project}.{name}.rst"


def write_api_pages(app: Sphinx) -> None:
    """Write those pages, before Sphinx looks for its sources."""
    (app.srcdir / "generated").mkdir(exist_ok=True)
    for name, source in api_pages().items():
        (app.srcdir / api_path(name)).write_text(source, encoding="utf-8")


def link_api_pages(reference: str) -> str:
    """Link each name in the reference to its page, and list the pages in the menu."""
    paths = {name: api_path(name) for name in api_pages()}
    linked = LISTED_NAME.sub(
        lambda name: f"[{name[0]}]({paths[name[1]]})" if name[1] in paths else name[0],
        reference,
    )
    return "\n".join([linked, "```{toctree}", ":hidden:", "", *paths.values(), "```"])


def adapt_page(app: Sphinx, name: str, source: list[str]) -> None:
    """Open with the README, and add the links to the API pages and the gallery."""
    if name == "reference":
        source[0] = link_api_pages(source[0])
    if name == "index":
        app.env.note_dependency(ROOT / "README.md")
        readme = (ROOT / "README.md").read_text(encoding="utf-8")
        source[0] = f"{readme.replace('](docs/', '](')}\n{source[0]}"
    source[0] = re.sub(
        r"\]\((?:\.\./)?examples/(?:(\w+)\.py|README\.rst)?\)",
        lambda link: f"](auto_examples/{link[1] or 'index'}.rst)",
        source[0],
    )


def skip_foreign(app: Sphinx, what: str, name: str, member: Any, *_: Any) -> Any:
    """Leave the methods that come from scikit-learn and Python to their manuals."""
    origin = getattr(member, "__module__", None) or ""
    is_generated = re.fullmatch(r"set_\w+_request", name)
    is_foreign = callable(member) and not origin.startswith(project)
    return True if is_generated or is_foreign else None


def write_mathml(writer: Any, node: nodes.Element) -> None:
    """Write a formula as MathML, which browsers draw without a script."""
    display = "block" if isinstance(node, nodes.math_block) else "inline"
    writer.body.append(convert(node.astext(), display=display))
    raise nodes.SkipNode


def setup(app: Sphinx) -> None:
    """Connect the functions above."""
    app.connect("builder-inited", write_api_pages)
    app.connect("source-read", adapt_page)
    app.connect("autodoc-skip-member", skip_foreign)
    app.add_html_math_renderer("mathml", (write_mathml, None), (write_mathml, None))
