"""Imports point down the table of docs/architecture.md."""

import ast
import re
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(
        ".__init__"
    ): path
    for path in (ROOT / "sklearn_crackles").rglob("*.py")
}


def imports(path):
    """Yield each module that a file imports anywhere, also inside a function."""
    package = ".".join(path.relative_to(ROOT).parts[:-1])
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            base = resolve_name("." * node.level + (node.module or ""), package)
            inner = (f"{base}.{alias.name}" for alias in node.names)
            yield from (name if name in MODULES else base for name in inner)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


@pytest.mark.parametrize("depth", [2, None], ids=["folders", "modules"])
def test_there_is_no_import_circle(depth):
    def unit(name):
        return ".".join(name.split(".")[:depth])

    graph = TopologicalSorter()
    for name, path in MODULES.items():
        graph.add(unit(name), *set(map(unit, imports(path))) - {unit(name)})
    graph.prepare()  # It raises CycleError, with the circle.


def test_imports_point_down():
    page = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    rows = re.findall(r"^\| (`.*?) \|", page.split("\n## ")[1], re.M)
    depth = {n: k for k, row in enumerate(rows) for n in re.findall(r"\w+", row)}
    for path in MODULES.values():
        own = path.relative_to(ROOT).parts[1].removesuffix(".py")
        if own.startswith("__"):
            continue
        # Private helpers at the top of the package lie under everything.
        level = depth.get(own, len(rows)) if own.startswith("_") else depth[own]
        for top, _, rest in (name.partition(".") for name in imports(path)):
            if top == "sklearn_crackles":
                assert depth.get(rest.partition(".")[0], len(rows)) >= level, (
                    path,
                    rest,
                )
            assert top != "emd" or path.name == "_emd.py"
