"""What the tests and the docstring examples share."""

from collections.abc import Callable
from importlib.util import find_spec

import pytest

from sklearn_crackles import _limits
from sklearn_crackles._core._store import IN_MEMORY, SIZE_VARIABLE

pytest_plugins = ["tests.deep.tiny_models"]

_NEED_TORCH = ["_encoders", "_network", "_training"]

# Without the extra deep, keep doctest from importing the modules that need it.
if not all(map(find_spec, ["torch", "skorch", "transformers"])):
    collect_ignore = [f"sklearn_crackles/deep/{name}.py" for name in _NEED_TORCH]


@pytest.fixture(autouse=True)
def _empty_cache() -> None:
    """Let no test see the results of another."""
    IN_MEMORY.clear()


@pytest.fixture(autouse=True)
def _download_nothing(request: pytest.FixtureRequest) -> None:
    """Give the common tests and the docstring of PretrainedFeatures a tiny model."""
    if "PretrainedFeatures" in request.node.name:
        request.getfixturevalue("hub")


@pytest.fixture
def no_cache(monkeypatch: pytest.MonkeyPatch) -> None:
    """Compute everything afresh, for a test that counts calls or compares two runs."""
    monkeypatch.setenv(SIZE_VARIABLE, "0")


@pytest.fixture
def long_sounds(monkeypatch: pytest.MonkeyPatch) -> Callable[[], None]:
    """Return a function after which any sound of over 1,000 samples counts as long."""

    def start() -> None:
        monkeypatch.setattr(_limits, "LONG_SOUND", 1000)
        IN_MEMORY.clear()

    return start
