"""Scorers that let a search tune a detector or a separator with no classifier."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from .._core._chains import run_to_last_step
from .._typing import Signals
from .._validation import check_number, check_option
from ._events import MatchScores, cycle_scores, event_scores
from ._separation import correlation_index, detectability

Scorer: TypeAlias = Callable[[Any, Signals, Any], float]

_MATCH_METRICS = ("f1", "sensitivity", "ppv")
_SEPARATION_METRICS: dict[str, Callable[[Any, Any], float]] = {
    "correlation": correlation_index,
    "detectability": detectability,
}


def make_event_scorer(metric: str = "f1", *, tolerance: float = 0.01) -> Scorer:
    """Make a scorer of a detector, or a pipeline that ends in one.

    Its ``y`` holds the marked onsets of each recording, in seconds.

    Parameters
    ----------
    metric : {"f1", "sensitivity", "ppv"}, default="f1"
        What to average over the recordings.
    tolerance : float, default=0.01
        How far a detection may be from its mark, in seconds.

    Returns
    -------
    callable
        A value for ``scoring``.

    Examples
    --------
    >>> from sklearn.model_selection import GridSearchCV
    >>> from sklearn_crackles import HEEDetector
    >>> from sklearn_crackles.datasets import make_crackle_signals
    >>> from sklearn_crackles.metrics import make_event_scorer
    >>> simulated = make_crackle_signals(4, snr=5, random_state=0)
    >>> search = GridSearchCV(
    ...     HEEDetector(), {"m_f": [0.002, 0.05]}, scoring=make_event_scorer(), cv=2
    ... )
    >>> search.fit(simulated.data, simulated.onsets).best_params_
    {'m_f': 0.05}
    """
    check_option("metric", metric, _MATCH_METRICS)
    check_number("tolerance", tolerance, closed="left")
    return partial(_score_matches, partial(event_scores, tolerance=tolerance), metric)


def make_cycle_scorer(metric: str = "f1", *, min_iou: float = 0.5) -> Scorer:
    """Make a scorer of a ``BreathCycleDetector``, or a pipeline that ends in one.

    Its ``y`` holds the marked cycles of each recording, as ``(n, 2)`` seconds.

    Parameters
    ----------
    metric : {"f1", "sensitivity", "ppv"}, default="f1"
        What to average over the recordings.
    min_iou : float, default=0.5
        A detection's intersection over union with its mark must exceed this.

    Returns
    -------
    callable
        A value for ``scoring``.
    """
    check_option("metric", metric, _MATCH_METRICS)
    check_number("min_iou", min_iou, 0, 1, closed="left")
    return partial(_score_matches, partial(cycle_scores, min_iou=min_iou), metric)


def make_separation_scorer(metric: str = "correlation") -> Scorer:
    """Make a scorer of a separator, or a pipeline that ends in one.

    Its ``y`` holds the crackles of each recording alone, as samples.

    Parameters
    ----------
    metric : {"correlation", "detectability"}, default="correlation"
        What to average over the recordings.

    Returns
    -------
    callable
        A value for ``scoring``.
    """
    check_option("metric", metric, _SEPARATION_METRICS)
    return partial(_score_separations, _SEPARATION_METRICS[metric])


def _score_matches(
    match: Callable[[Any, Any], MatchScores],
    metric: str,
    estimator: Any,
    X: Signals,
    y: Any,
) -> float:
    pairs = zip(_rows(y), _call_last_step(estimator, "detect", X), strict=True)
    return float(np.mean([getattr(match(*pair), metric) for pair in pairs]))


def _score_separations(
    metric: Callable[[Any, Any], float], estimator: Any, X: Signals, y: Any
) -> float:
    pairs = zip(_rows(y), _call_last_step(estimator, "separate", X), strict=True)
    return float(np.mean([metric(true, parts.crackles) for true, parts in pairs]))


def _rows(y: Any) -> Any:
    return y.to_numpy() if hasattr(y, "columns") else y


def _call_last_step(estimator: Any, method: str, X: Signals) -> Any:
    step, X = run_to_last_step(estimator, X, method)
    return getattr(step, method)(X)
