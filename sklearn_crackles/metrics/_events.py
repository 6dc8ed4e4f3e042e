"""Scores of detected crackles and breaths against marked ones."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import maximum_bipartite_matching

from .._typing import FloatArray
from .._validation import check_number
from ..events import BreathCycles, CrackleEvents


class MatchScores(NamedTuple):
    """The outcome of matching detections one to one with marks.

    Attributes
    ----------
    n_marked : int
        Number of marks.
    n_detected : int
        Number of detections.
    n_matched : int
        Number of pairs.
    """

    n_marked: int
    n_detected: int
    n_matched: int

    @property
    def sensitivity(self) -> float:
        """Share of the marks that were found; 1 if there are none."""
        return self.n_matched / self.n_marked if self.n_marked else 1.0

    @property
    def ppv(self) -> float:
        """Share of the detections that are right.

        If nothing was detected, it is 1 if nothing was marked either, and else 0.
        """
        if self.n_detected == 0:
            return float(self.n_marked == 0)
        return self.n_matched / self.n_detected

    @property
    def f1(self) -> float:
        """Harmonic mean of sensitivity and PPV."""
        total = self.n_marked + self.n_detected
        return 2 * self.n_matched / total if total else 1.0

    @classmethod
    def pooled(cls, scores: Iterable[Self]) -> Self:
        """Add up the counts of several recordings."""
        return cls(*np.reshape(list(scores), (-1, 3)).sum(axis=0).astype(int).tolist())


def event_scores(
    marked: CrackleEvents | ArrayLike,
    detected: CrackleEvents | ArrayLike,
    *,
    tolerance: float = 0.01,
) -> MatchScores:
    """Match detected crackles with marked ones by onset, making the most pairs.

    Parameters
    ----------
    marked : CrackleEvents or array-like of shape (n_marked,)
        The true crackles, or their onsets in seconds.
    detected : CrackleEvents or array-like of shape (n_detected,)
        The detections, or their onsets in seconds.
    tolerance : float, default=0.01
        How far apart the onsets of a pair may be, in seconds.

    Returns
    -------
    MatchScores
        With ``sensitivity``, ``ppv`` and ``f1``.

    Examples
    --------
    >>> from sklearn_crackles.metrics import event_scores
    >>> scores = event_scores([0.10, 0.50], [0.101, 0.103, 0.80, 0.90])
    >>> scores.sensitivity, scores.ppv
    (0.5, 0.25)
    """
    check_number("tolerance", tolerance, closed="left")
    true, found = _onsets(marked), _onsets(detected)
    reach = tolerance + 1e-12  # so that 0.11 - 0.10 is within 0.01
    # On a line, giving each mark the earliest free detection is optimal.
    n_matched = candidate = 0
    for onset in true:
        while candidate < len(found) and found[candidate] < onset - reach:
            candidate += 1
        if candidate < len(found) and found[candidate] <= onset + reach:
            n_matched += 1
            candidate += 1
    return MatchScores(len(true), len(found), n_matched)


def cycle_scores(
    marked: BreathCycles | ArrayLike,
    detected: BreathCycles | ArrayLike,
    *,
    min_iou: float = 0.5,
) -> MatchScores:
    """Match detected breath cycles with marked ones by overlap, making the most pairs.

    Parameters
    ----------
    marked : BreathCycles or array-like of shape (n_marked, 2)
        The true cycles, or their starts and ends in seconds.
    detected : BreathCycles or array-like of shape (n_detected, 2)
        The detections, in the same form.
    min_iou : float, default=0.5
        A pair's intersection over union must exceed this.

    Returns
    -------
    MatchScores
        With ``sensitivity``, ``ppv`` and ``f1``.
    """
    check_number("min_iou", min_iou, 0, 1, closed="left")
    true, found = _intervals(marked)[:, np.newaxis], _intervals(detected)
    earlier, later = np.minimum(true, found), np.maximum(true, found)
    intersection = earlier[..., 1] - later[..., 0]
    hull = later[..., 1] - earlier[..., 0]
    partner = maximum_bipartite_matching(csr_matrix(intersection > min_iou * hull))
    return MatchScores(len(true), len(found), int((partner >= 0).sum()))


def _onsets(events: CrackleEvents | ArrayLike) -> list[float]:
    onsets = np.asarray(getattr(events, "onset", events), dtype=np.float64)
    if onsets.ndim != 1 or not np.isfinite(onsets).all():
        raise ValueError(
            f"Onsets must be finite and 1-D, those of one recording; got {events!r}."
        )
    return sorted(onsets.tolist())


def _intervals(cycles: BreathCycles | ArrayLike) -> FloatArray:
    intervals = np.asarray(getattr(cycles, "intervals", cycles), dtype=np.float64)
    if intervals.size == 0:
        return intervals.reshape(0, 2)
    if intervals.shape[1:] != (2,) or not (intervals[:, 0] < intervals[:, 1]).all():
        raise ValueError(
            f"Cycles must be pairs of a start and a later end; got {cycles!r}."
        )
    return intervals
