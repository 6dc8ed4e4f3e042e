"""What the tests and the docstring examples share."""

from importlib.util import find_spec

import pytest

from sklearn_crackles._base._cache import SIZE_VARIABLE
from sklearn_crackles._base._stores import IN_MEMORY

_NEED_TORCH = ["_network", "_training", "_weights"]

# Without the extra deep, keep doctest from importing the modules that need it.
if not (find_spec("torch") and find_spec("skorch")):
    collect_ignore = [f"sklearn_crackles/deep/{name}.py" for name in _NEED_TORCH]


@pytest.fixture(autouse=True)
def _empty_cache() -> None:
    """Let no test see the results of another."""
    IN_MEMORY.clear()


@pytest.fixture
def no_cache(monkeypatch: pytest.MonkeyPatch) -> None:
    """Compute everything afresh, for a test that counts calls or compares two runs."""
    monkeypatch.setenv(SIZE_VARIABLE, "0")
