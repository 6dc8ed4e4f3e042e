"""Without the extra ``deep``, keep doctest from importing the modules that need it."""

from importlib.util import find_spec

_NEED_TORCH = ["_network", "_training", "_weights"]

if not (find_spec("torch") and find_spec("skorch")):
    collect_ignore = [f"sklearn_crackles/deep/{name}.py" for name in _NEED_TORCH]
