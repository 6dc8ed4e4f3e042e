"""Filling the templates, which hold the report's sentences."""

import base64
import platform
from collections.abc import Mapping
from functools import cache
from importlib import metadata
from typing import Any

import numpy as np

from .._version import __version__
from ..plotting._common import counted, listed, title_of, words_of
from ..plotting._search import _label as axis_label

_LIBRARIES = ("scikit-learn", "numpy", "scipy", "numba", "soundfile", "soxr")


def render(template: str, **context: Any) -> str:
    """Fill one of this package's templates. In an HTML one, all text is escaped."""
    return _environment().get_template(template).render(context)


def parameter_words(path: str) -> str:
    """Name a parameter as the search's plot does: "separator's window length (s)"."""
    step, _, words = axis_label(path).rpartition(": ")
    return f"{step.lower()}'s {words}" if step else words


def _setting_words(params: Mapping[str, Any]) -> str:
    """Write one candidate of a search in words, with the value of each parameter."""
    return ", ".join(f"{parameter_words(k)} = {v}" for k, v in params.items())


@cache
def _environment() -> Any:
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "templates"),
        autoescape=jinja2.select_autoescape(),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "number": _number,
        "p_value": _p_value,
        "ratio": lambda x: _number(
            x, ".2f" if x < 100 else ",.0f" if x < 1e6 else ".2g"
        ),
        "counted": counted,
        "listed": lambda words: listed(list(words)),
        "title_of": title_of,
        "unit_of": lambda column: words_of(column)[1],
        "parameter_words": parameter_words,
        "setting_words": _setting_words,
        "class_name": lambda step: type(step).__name__,
        "data_url": _data_url,
    }
    environment.tests["instance_of"] = lambda step, name: any(
        kind.__name__ == name for kind in type(step).__mro__
    )
    environment.globals["versions"] = {
        "sklearn_crackles": __version__,
        "Python": platform.python_version(),
        **{name: metadata.version(name) for name in _LIBRARIES},
    }
    return environment


def _number(value: float, form: str = ".2f") -> str:
    if np.isnan(value):
        return "undefined"
    return "∞" if np.isinf(value) else format(value, form).replace("-", "−")


def _p_value(p: float, equals: str = "") -> str:
    if np.isnan(p):
        return ""
    return "< 0.001" if p < 0.001 else f"{equals}{p:.3f}"


def _data_url(svg: str) -> str:
    """Embed a picture as an image, in which no script could run."""
    return f"data:image/svg+xml;base64,{base64.b64encode(svg.encode()).decode()}"
