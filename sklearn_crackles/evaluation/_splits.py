"""Splits of patient numbers, never of rows."""

from collections.abc import Iterator
from itertools import islice
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
from sklearn.model_selection import StratifiedKFold, check_cv

from .._typing import BoolArray, IntArray
from ._study import Study


class Split(NamedTuple):
    """The patients to fit on and to score, and the split's place among the repeats."""

    train: IntArray
    test: IntArray
    repeat: int = 0
    fold: int = 0


def outer_splits(study: Study, cv: Any, n_repeats: int, seed: int) -> list[Split]:
    """Return repeated stratified folds, or else the splits of a splitter."""
    if isinstance(cv, Integral):
        _require_patients(study.labels, int(cv))
        repeats = islice(_rotating_folds(study.is_case, int(cv), seed), n_repeats)
        return [
            Split(np.flatnonzero(folds != k), np.flatnonzero(folds == k), repeat, k)
            for repeat, folds in enumerate(repeats)
            for k in range(int(cv))
        ]
    splits, repeat = [], 0
    tested: list[IntArray] = []
    for train, test in _split_with(cv, study, np.arange(len(study.patients))):
        if any(np.intersect1d(test, earlier).size for earlier in tested):
            repeat, tested = repeat + 1, []
        splits.append(Split(train, test, repeat, len(tested)))
        tested.append(test)
    return splits


def inner_splits(study: Study, patients: IntArray, cv: Any, seed: int) -> list[Split]:
    """Split the training patients of one outer fold."""
    if isinstance(cv, Integral):
        _require_patients(study.labels[patients], int(cv), " in a training set")
        cv = StratifiedKFold(cv, shuffle=True, random_state=seed)
    return [Split(*split) for split in _split_with(cv, study, patients)]


def _rotating_folds(is_case: BoolArray, n_folds: int, seed: int) -> Iterator[IntArray]:
    """Yield each patient's fold, for one repeat after another.

    Between shuffles the cases move on by one fold at a time, so that in ``n_folds``
    repeats every case is held out exactly once with every control. Shuffling anew
    for each repeat would leave it to the seed which pairs the AUC compares.
    """
    rng = np.random.RandomState(seed)
    splitter = StratifiedKFold(n_folds, shuffle=True, random_state=rng)
    while True:
        folds = np.empty(is_case.size, dtype=np.intp)
        for k, (_, test) in enumerate(splitter.split(is_case, is_case)):
            folds[test] = k
        for shift in range(n_folds):
            yield (folds + shift * is_case) % n_folds


def _split_with(
    cv: Any, study: Study, patients: IntArray
) -> list[tuple[IntArray, IntArray]]:
    splitter, everyone = check_cv(cv), np.arange(patients.size)
    # scikit-learn's splitters warn of groups that they do not use.
    ignores_groups = hasattr(splitter, "get_metadata_routing") and not (
        splitter.get_metadata_routing().consumes("split", ["groups"])
    )
    groups = None if ignores_groups else study.patients[patients]
    splits = []
    for parts in splitter.split(everyone[:, None], study.labels[patients], groups):
        try:
            train, test = (patients[part] for part in parts)
        except IndexError:
            raise ValueError(
                f"The splits must number the {patients.size} patients, in order of "
                "first appearance, and not the rows of X."
            ) from None
        if np.intersect1d(train, test).size:
            raise ValueError("A split has a patient on both sides.")
        if np.unique(study.is_case[train]).size < 2:
            raise ValueError("A split leaves only one class to train on.")
        splits.append((train, test))
    if not any(np.unique(study.is_case[test]).size == 2 for _, test in splits):
        raise ValueError(
            "No split holds out patients of both classes together, so no AUC can be "
            "found under one model. Use stratified folds in place of leave-one-out."
        )
    return splits


def _require_patients(labels: np.ndarray, n_folds: int, where: str = "") -> None:
    names, counts = np.unique(labels, return_counts=True)
    if counts.min() < n_folds:
        raise ValueError(
            f"Too few patients: {names.tolist()[counts.argmin()]!r} has "
            f"{counts.min()}{where}, and {n_folds} folds need {n_folds} in each class."
        )
