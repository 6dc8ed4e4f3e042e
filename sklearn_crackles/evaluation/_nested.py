"""Nested cross-validation in which the patient is the unit."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from joblib import effective_n_jobs, parallel_config
from numpy.typing import ArrayLike
from sklearn.base import is_classifier
from sklearn.utils import check_random_state, indexable

from .._core._map import in_parallel, with_progress
from .._core._store import holding
from .._notices import muted, warn
from .._typing import BoolArray, FloatArray
from .._validation import check_number
from ._candidates import Candidate, prepare_candidates, with_params
from ._exclusion import exclude
from ._precomputed import take_rows
from ._provenance import remember_training, warn_if_frozen_on
from ._ranking import fold_auc, instability
from ._result import NestedResult
from ._scoring import Verdicts, warn_of_blanks, warn_of_no_scores
from ._search import chance_note, expand_grid
from ._study import Split, Study, inner_splits, outer_splits, splits_among

if TYPE_CHECKING:
    import pandas as pd

_N_REPEATS = 10


def nested_cross_validate(
    estimator: Any,
    X: Any,
    y: ArrayLike,
    *,
    groups: ArrayLike | None = None,
    param_grid: Mapping[str, Sequence] | Sequence[Mapping] | None = None,
    pos_label: Any = None,
    cv: Any = 5,
    n_repeats: int = _N_REPEATS,
    inner_cv: Any = 3,
    confidence: float = 0.95,
    n_jobs: int | None = None,
    random_state: Any = 0,
    verbose: int = False,
) -> NestedResult:
    """Estimate how well a model, tuned or not, would do on new patients.

    Patients are split into stratified folds, several times over. For each fold, the
    parameters are chosen by AUC in an inner cross-validation of the other patients,
    and the winner scores the held-out ones. The AUC compares only patients who were
    scored by the same fitted model. Steps of this package that learn nothing measure
    each recording once for each setting, not once for each fold. A patient whose
    measure is NaN under every setting is excluded, with a warning.

    Parameters
    ----------
    estimator : classifier
        Usually a Pipeline, but any that ``cross_val_score`` takes. One that gives only
        labels, such as a hard vote, is ranked by those, with a warning.
    X : sequence or array-like
        Patients from ``group_by_patient``, a table with a row for each patient, or
        recordings (which need ``groups``).
    y : array-like of shape (n_rows,)
        Two labels; a patient must have only one.
    groups : array-like of shape (n_rows,), default=None
        The patient of each row. A patient's score is the mean of their rows' scores,
        and rows that are NaN are skipped. The model's own threshold turns that score
        into a label. ``groups`` is also passed to each step whose ``fit`` accepts it.
    param_grid : dict or list of dict, default=None
        The values to search, as in ``GridSearchCV``. The end of a name, such as
        ``"m_f"`` or ``"detect__m_f"``, is enough if only one parameter ends that way.
        The result gives the full names. If the grid replaces a step by
        ``"passthrough"``, that step's parameters are not varied for that choice. If
        several settings tie, the first is chosen. You get a warning if the search is
        not clearly better than chance.
    pos_label : int, float, bool or str, default=None
        The label of the disease. By default that of the classifier, or the greater of
        two numbers, or the other name when one reads like "non-IPF" or "control".
    cv : int, splitter or iterable of splits, default=5
        Outer folds; each class needs at least this many patients. A splitter is
        given one row for each patient, in order of first appearance.
    n_repeats : int, default=10
        How often to repeat the cross-validation with new folds, if ``cv`` is a number.
        If this is a multiple of ``cv``, each patient with the disease shares a test
        fold equally often with each patient without it.
    inner_cv : int or splitter, default=3
        Inner folds.
    confidence : float, default=0.95
        Level of the intervals.
    n_jobs : int, default=None
        Recordings, and then folds, to work on at once.
    random_state : int, RandomState or None, default=0
        Seed of the splits.
    verbose : bool or int, default=False
        Whether to show progress bars.

    Returns
    -------
    NestedResult
        AUC, sensitivity and specificity with intervals, the chosen parameters, the
        out-of-fold predictions and a model fitted on everyone.

    Examples
    --------
    >>> from sklearn_crackles import NOCBCThresholdClassifier, nested_cross_validate
    >>> from sklearn_crackles.datasets import load_nocbc_cohort
    >>> cohort = load_nocbc_cohort()
    >>> model = NOCBCThresholdClassifier(threshold=18.62)
    >>> print(nested_cross_validate(model, cohort.data, cohort.target))
    AUC         0.85  (95% CI 0.70 to 0.92)
    Sensitivity 0.92  (95% CI 0.74 to 0.98)  22 of 24
    Specificity 0.58  (95% CI 0.39 to 0.76)  14 of 24
    """
    import pandas as pd

    _check_arguments(estimator, cv, n_repeats, inner_cv, confidence)
    (X,) = indexable(X)
    study = Study.of(estimator, X, y, groups, pos_label)
    seed = random_state
    if not isinstance(seed, Integral):
        seed = check_random_state(seed).randint(2**31 - 1)
    grid = expand_grid(estimator, param_grid)

    def inner(splits: list[Split]) -> list[list[Split]]:
        return [
            inner_splits(study, split.train, inner_cv, seed) if len(grid) > 1 else []
            for split in splits
        ]

    splits = outer_splits(study, cv, n_repeats, seed)
    searches = inner(splits)  # Too few patients are refused before the slow work.
    estimators = [study.name_disease(with_params(estimator, one)) for one in grid]
    warn_if_frozen_on(estimators, X, study.patients[study.patient_of_row])

    rows: dict[Any, Any] = {}  # Each recording's results, however small the store is.
    with holding(rows), parallel_config(n_jobs=n_jobs):
        progress = "Measuring" if verbose else None
        candidates = prepare_candidates(estimators, X, study, progress)
    with holding(rows):
        study, kept = exclude(study, _unmeasured_by_all(candidates))
    if study.excluded:
        X = take_rows(X, kept)
        splits = splits_among(splits, candidates[0].study.patient_of_row[kept])
        if isinstance(cv, Integral):  # Stratify those who are left.
            splits = outer_splits(study, cv, n_repeats, seed)
        searches = inner(splits)
        with holding(rows), muted():
            candidates = prepare_candidates(estimators, X, study, None)
    folds = _run_folds(candidates, splits, searches, rows, n_jobs, verbose)
    aucs = np.array([fold.aucs for fold in folds])
    best = int(np.nanmean(aucs, axis=0).argmax())
    warn_of_blanks(study.patient_of_row, candidates[best].blank)
    with holding(rows):
        model = candidates[best].fit_whole(estimators[best], X)
        remember_training(model, X)
    warn_of_no_scores(model)

    held_out = _held_out(study, splits, folds)
    train_share = np.mean([split.train.size for split in splits]) / study.labels.size
    scores = np.array([fold.scores_of_everyone for fold in folds])
    result = NestedResult(
        predictions=_one_row_each(study, held_out),
        pos_label=study.pos_label,
        chosen_params=[grid[fold.winner] for fold in folds],
        grid=pd.DataFrame(
            {
                "params": grid,
                "mean_test_score": np.nanmean(aucs, axis=0),
                "std_test_score": np.nanstd(aucs, axis=0),
            }
        ),
        best_params=grid[best],
        best_estimator=model,
        confidence=confidence,
        held_out=held_out,
        excluded=study.excluded,
        instability=instability(scores, 1 - train_share),
        settings={
            "cv": _describe(cv),
            "n_repeats": splits[-1].repeat + 1,
            "inner_cv": _describe(inner_cv),
            "random_state": int(seed),
        },
    )
    if note := chance_note(result):
        warn(note)
    return result


def _unmeasured_by_all(candidates: list[Candidate]) -> BoolArray:
    rows = candidates[0].unmeasured()
    for candidate in candidates[1:]:
        if rows.any():
            rows &= candidate.unmeasured()
    return rows


class _Fold(NamedTuple):
    """Each candidate's held-out AUC, and the answers of the one that was chosen."""

    aucs: list[float]
    winner: int
    held_out: Verdicts
    scores_of_everyone: FloatArray


def _run_folds(
    candidates: list[Candidate],
    splits: list[Split],
    searches: list[list[Split]],
    rows: dict[Any, Any],
    n_jobs: int | None,
    verbose: int,
) -> list[_Fold]:
    jobs = [(candidates, *fold, rows) for fold in zip(splits, searches, strict=True)]
    # The folds of a batch share one copy of the candidates and of the rows.
    batch_size = -(-len(jobs) // (2 * effective_n_jobs(n_jobs)))
    folds = in_parallel(_run_fold, jobs, n_jobs, batch_size=batch_size)
    title = "Cross-validating" if verbose else None
    return list(with_progress(folds, title, len(jobs), "fold"))


def _run_fold(
    candidates: list[Candidate], outer: Split, search: list[Split], rows: dict[Any, Any]
) -> _Fold:
    # The fit on all patients repeats whatever there is to warn of.
    with muted(), holding(rows):
        inner = [[one.auc(s.train, s.test) for s in search] for one in candidates]
        winner = int(np.nanmean(inner, axis=1).argmax()) if search else 0
        best, study = candidates[winner], candidates[winner].study
        model = best.fit(outer.train)
        scorer = best.scorer(model, outer.train, outer.test)
        own = fold_auc(scorer.scores(), study.is_case[scorer.patients])
        aucs = [
            own if c is best else c.auc(outer.train, outer.test) for c in candidates
        ]
        order = scorer.patients.searchsorted(outer.test)
        verdicts = Verdicts._make(kind[order] for kind in scorer.verdicts())
        scores = best.scorer(model, outer.train, np.arange(study.labels.size)).scores()
    return _Fold(aucs, winner, verdicts, scores)


def _held_out(study: Study, splits: list[Split], folds: list[_Fold]) -> pd.DataFrame:
    sizes = [split.test.size for split in splits]
    patients = np.concatenate([split.test for split in splits])
    by_kind = zip(*(fold.held_out for fold in folds), strict=True)
    table = Verdicts(*map(np.concatenate, by_kind)).to_frame(study, patients)
    table.insert(2, "fold", np.repeat([split.fold for split in splits], sizes))
    return table.assign(repeat=np.repeat([split.repeat for split in splits], sizes))


def _one_row_each(study: Study, held_out: pd.DataFrame) -> pd.DataFrame:
    """Sum up each patient's repeats."""
    summary = (
        held_out.assign(votes=held_out["predicted"] == study.pos_label)
        .groupby("patient", sort=False)
        .agg(
            {"fold": "first", "score": "median", "votes": "mean", "probability": "mean"}
        )
        .reindex(study.patients)
    )
    score, votes, probability = summary[["score", "votes", "probability"]].to_numpy().T
    is_called = np.where(votes == 0.5, score > 0, votes > 0.5)
    table = Verdicts(score, is_called, probability).to_frame(study)
    table.insert(2, "fold", summary["fold"].fillna(-1).to_numpy(dtype=np.intp))
    if (is_unseen := np.isnan(votes)).any():
        warn(f"cv never holds out {is_unseen.sum()} patients; they have no prediction.")
        table["predicted"] = table["predicted"].mask(is_unseen)
    return table


def _check_arguments(
    estimator: Any, cv: Any, n_repeats: int, inner_cv: Any, confidence: float
) -> None:
    if not is_classifier(estimator):
        raise ValueError(f"estimator must end in a classifier; got {estimator!r}.")
    if isinstance(cv, str) or not (hasattr(cv, "split") or hasattr(cv, "__iter__")):
        check_number("cv", cv, 1, integer=True)
    elif n_repeats not in (1, _N_REPEATS):
        warn("n_repeats is ignored, because cv makes its own splits.")
    if isinstance(inner_cv, str) or not hasattr(inner_cv, "split"):
        check_number("inner_cv", inner_cv, 1, integer=True)
    check_number("n_repeats", n_repeats, integer=True)
    check_number("confidence", confidence, 0, 1)


def _describe(cv: Any) -> int | str:
    if isinstance(cv, Integral):
        return int(cv)
    return " ".join(repr(cv).split()) if hasattr(cv, "split") else "given splits"
