"""Everything that is public, for the tests of the reference and of old releases."""

import inspect
from importlib import import_module

MODULES = [
    f"sklearn_crackles{name}"
    for name in (
        "",
        ".datasets",
        ".metrics",
        ".deep",
        ".plotting",
        ".evaluation",
        ".report",
        ".separation",
        ".detection",
        ".breathing",
        ".dsp",
    )
]


def public_objects():
    """Map the shortest import path of everything public to it."""
    found = {}
    for module in map(import_module, MODULES):
        for name in module.__all__:
            member = getattr(module, name)
            is_new = not any(member is other for other in found.values())
            if is_new and not inspect.ismodule(member) and name != "__version__":
                found[f"{module.__name__}.{name}"] = member
    return found
