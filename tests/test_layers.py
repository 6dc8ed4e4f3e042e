"""Imports point down the table of docs/architecture.md."""

import ast
import re
from importlib.util import resolve_name
from pathlib import Path

ROOT = Path(__file__).parents[1]


def imports(path):
    package = ".".join(path.relative_to(ROOT).parts[:-1])
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            yield resolve_name("." * node.level + (node.module or ""), package)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def test_imports_point_down():
    page = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    rows = re.findall(r"^\| (`.*?) \|", page.split("\n## ")[1], re.M)
    depth = {n: k for k, row in enumerate(rows) for n in re.findall(r"\w+", row)}
    for path in (ROOT / "sklearn_crackles").rglob("*.py"):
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
