"""Write docs/api.md from the docstrings: ``python -m docs.build_api``."""

import inspect
import re
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path
from typing import Any

from numpydoc.docscrape import NumpyDocString

from sklearn_crackles import HEEDetector
from sklearn_crackles._base import RecordingStep, SoundStep
from sklearn_crackles.detection._base import BaseDetector
from sklearn_crackles.separation._base import BaseSeparator

PAGE = Path(__file__).with_name("api.md")
MODULES = [
    f"sklearn_crackles{name}"
    for name in (
        "",
        ".datasets",
        ".metrics",
        ".deep",
        ".plotting",
        ".evaluation",
        ".separation",
        ".detection",
        ".breathing",
        ".dsp",
    )
]
# What these bases give all their steps is described once.
_SHARED = {
    RecordingStep: ("Every step", ["sample_rate", "n_jobs", "memory", "verbose"]),
    SoundStep: ("Steps that return sound", []),
    BaseSeparator: ("Separators", []),
    BaseDetector: ("Detectors", ["measures", "breath_detector"]),
}
_CONSTANTS = {
    "CRACKLE_CASES": "The IDW and 2CD of the six simulated cases, in seconds, by name."
}


def public_objects() -> dict[str, Any]:
    """Map the shortest import path of everything public to it."""
    found: dict[str, Any] = {}
    for module in map(import_module, MODULES):
        for name in module.__all__:
            member = getattr(module, name)
            is_new = not any(member is other for other in found.values())
            if is_new and not inspect.ismodule(member) and name != "__version__":
                found[f"{module.__name__}.{name}"] = member
    return found


def render() -> str:
    """Return the page."""
    blocks = [
        "# API reference",
        "`python -m docs.build_api` writes this page from the docstrings. What is not "
        "on it is private. Times are in seconds and frequencies in hertz.",
    ]
    members: dict[str, dict[str, Any]] = {}
    for path, member in public_objects().items():
        module, _, name = path.rpartition(".")
        members.setdefault(module, {})[name] = member
    blocks.append(
        "\n".join(
            f"- `{module}`: " + ", ".join(map(_link, own))
            for module, own in members.items()
        )
    )
    blocks += ["## Shared parameters and methods", *_shared()]
    for module, own in members.items():
        blocks.append(f"## {module}")
        for name, member in own.items():
            blocks += [f"### {name}", *_describe(name, member)]
    return "\n\n".join(filter(None, blocks)) + "\n"


def _link(title: str) -> str:
    return f"[{title}](#{title.lower().replace(' ', '-')})"


def _shared() -> Iterator[str]:
    parameters = NumpyDocString(inspect.getdoc(HEEDetector))["Parameters"]
    for base, (title, names) in _SHARED.items():
        yield f"### {title}"
        yield _entries([one for one in parameters if one.name in names])
        yield from _methods(base)


def _describe(name: str, member: Any) -> Iterator[str]:
    if not callable(member):
        yield _CONSTANTS[name]
        return
    bases = [b for b in _SHARED if inspect.isclass(member) and issubclass(member, b)]
    yield f"```text\n{name}{_signature(member)}\n```"
    yield from _sections(member, [one for base in bases for one in _SHARED[base][1]])
    if bases:
        yield f"See also: {', '.join(_link(_SHARED[base][0]) for base in bases)}."
    if inspect.isclass(member):
        yield from _methods(member)


def _methods(kind: type) -> Iterator[str]:
    """Describe the methods that are ours, and not those of a shared base."""
    above = [base for base in _SHARED if base is not kind and issubclass(kind, base)]
    for name, member in inspect.getmembers(kind):
        owner = next((base for base in kind.__mro__ if name in vars(base)), object)
        is_shared = any(issubclass(base, owner) for base in above)
        is_ours = owner.__module__.startswith("sklearn_crackles")
        # scikit-learn adds the set_*_request methods to each class.
        if re.fullmatch(r"_.*|set_.*_request", name) or is_shared or not is_ours:
            continue
        if isinstance(member, property):
            yield f"**`.{name}`**: {_markdown([inspect.getdoc(member)])}"
        elif inspect.isfunction(member) or inspect.ismethod(member):
            summary, *details = _sections(member, [])
            yield f"**`.{name}{_signature(member)}`**: {summary}"
            yield from details


def _signature(function: Any) -> str:
    parameters = [
        parameter.replace(annotation=parameter.empty)
        for parameter in inspect.signature(function).parameters.values()
        if parameter.name != "self"
    ]
    return str(inspect.Signature(parameters))


def _sections(member: Any, hidden: list[str]) -> Iterator[str]:
    doc = NumpyDocString(inspect.getdoc(member))
    yield _markdown(doc["Summary"])
    yield _markdown(doc["Extended Summary"])
    for title in ("Parameters", "Returns", "Attributes"):
        if entries := [one for one in doc[title] if one.name not in hidden]:
            yield f"*{title}*\n{_entries(entries)}"
    if doc["Examples"]:
        yield "\n".join(["```pycon", *doc["Examples"], "```"])


def _entries(entries: list[Any]) -> str:
    lines = []
    for name, kind, text in entries:
        head = f"`{name}` ({kind})" if name else kind
        first, *rest = re.split(r"\n\n|\n(?=- )", _markdown(text))
        lines.append(f"- {head}: {' '.join(first.split())}")
        lines += [f"  {' '.join(item.split())}" for item in rest]
    return "\n".join(lines)


def _markdown(lines: list[str]) -> str:
    text = re.sub(
        r"\.\. math::\s+((?:.+\n?)+?)(?=\n\n|\Z)", r"$$\1$$", "\n".join(lines)
    )
    text = re.sub(r":math:`(.+?)`", r"$\1$", text, flags=re.DOTALL)
    return re.sub(r":(class|func|meth):", "", text).replace("``", "`")


if __name__ == "__main__":
    PAGE.write_text(render(), encoding="utf-8")
