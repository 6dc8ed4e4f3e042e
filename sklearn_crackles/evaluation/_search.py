"""The candidates of a parameter grid, and whether a search of them found anything."""

import difflib
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from sklearn.base import clone
from sklearn.model_selection import ParameterGrid

from .._core._chains import recording_steps
from .._core._introspection import is_estimator

CHANCE = 0.5


def expand_grid(estimator: Any, param_grid: Any) -> list[dict[str, Any]]:
    """List the candidates of a grid, or of several, under full parameter names.

    A candidate that swaps a step goes without the parameters that its step lacks.
    """
    candidates = []
    for grid in ParameterGrid(param_grid or {}).param_grid:
        seen = set()
        for whole in ParameterGrid(_spell_out(estimator, grid)):
            params = {name: whole[name] for name in whole if _applies(name, whole)}
            identity = tuple((name, id(value)) for name, value in params.items())
            if len(params) == len(whole) or identity not in seen:
                candidates.append(params)
            seen.add(identity)
    return candidates


def names_ending_in(end: str, names: Collection[str]) -> list[str]:
    """Return the parameter names that ``end`` may stand for; a full name has one."""
    return [end] if end in names else [n for n in names if n.endswith(f"__{end}")]


def chance_note(result: Any) -> str | None:
    """Say so if the search of a ``NestedResult`` is not shown to beat chance."""
    if len(result.grid) < 2:
        return None
    # The best candidate beats chance by luck alone, so the nested interval decides.
    best = result.grid["mean_test_score"].max()
    if min(best, result.auc_interval[0]) > CHANCE:
        return None
    low, high = result.auc_interval
    verb = "may be" if min(best, result.auc) > CHANCE else "did"
    return (
        f"The search {verb} no better than chance: its AUC of {result.auc:.2f} "
        f"({result.confidence:.0%} CI {low:.2f} to {high:.2f}) is not clearly above "
        f"{CHANCE}, so the chosen parameters may mean nothing. "
        + _remedy(result.best_estimator)
    )


def _remedy(model: Any) -> str:
    for step in recording_steps(model):
        if getattr(step, "reference", "background") != "background":
            return (
                f"{type(step).__name__} has its published settings, which fail on real "
                'recordings. Give it reference="background".'
            )
    return (
        "More patients would narrow the interval. If you do not use it yet, try "
        'make_ipf_pipeline(features="rate").'
    )


def _spell_out(estimator: Any, grid: Mapping[str, Sequence]) -> dict[str, list[Any]]:
    """Give each entry of a grid its full name."""
    names, full = list(estimator.get_params()), {}

    def swaps_first(end: str) -> tuple[bool, bool]:
        has_steps = any(map(_parameters_of, grid[end]))
        return not has_steps, not names_ending_in(end, names)

    for end in sorted(grid, key=swaps_first):
        name = _full_name(end, names, estimator, grid[end][0])
        if name in full:
            raise ValueError(f"param_grid names {name!r} twice.")
        full[name] = list(grid[end])
        names = [other for other in names if not other.startswith(f"{name}__")]
        inner = (one for value in full[name] for one in _parameters_of(value))
        names += [f"{name}__{one}" for one in dict.fromkeys(inner)]
    return full


def _full_name(end: str, names: list[str], estimator: Any, value: Any) -> str:
    matches = names_ending_in(end, names)
    if len(matches) > 1:
        raise ValueError(
            f"{end!r} in param_grid fits several parameters: {', '.join(matches)}. "
            "Write more of the one that you mean."
        )
    if matches:
        return matches[0]
    if end not in estimator.get_params():
        try:  # Some estimators, such as skorch's, take names that they do not list.
            clone(estimator).set_params(**{end: value})
            return end
        except (ValueError, AttributeError, TypeError):
            pass
    depth = end.count("__") + 1
    ends = {"__".join(name.split("__")[-depth:]) for name in names}
    close = " or ".join(map(repr, difflib.get_close_matches(end, ends, 2)))
    raise ValueError(
        f"{end!r} in param_grid is not the end of any parameter's name. "
        + (f"Did you mean {close}?" if close else "See estimator.get_params().")
    )


def _applies(name: str, candidate: dict[str, Any]) -> bool:
    """Tell whether a parameter is left once a candidate has swapped its steps."""
    owners = [step for step in candidate if name.startswith(f"{step}__")]
    if not owners:
        return True
    owner = max(owners, key=len)
    own = _parameters_of(candidate[owner])
    return name.removeprefix(f"{owner}__") in own and _applies(owner, candidate)


def _parameters_of(value: Any) -> list[str]:
    return list(value.get_params()) if is_estimator(value) else []
