"""Classify breath cycles with VGG16 and with make_sound_classifier, split by patient.

VGG16 is trained from scratch, at an eighth of its width on 64-pixel images. The
other needs the weights that ``python -m training --held-out`` makes.
"""

import argparse
import time
from collections.abc import Iterator

import numpy as np
from sklearn.base import clone
from sklearn.dummy import DummyClassifier
from sklearn.metrics import make_scorer
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.pipeline import make_pipeline
from sklearn.utils import Bunch

from sklearn_crackles import RecordingSet, make_sound_classifier
from sklearn_crackles.datasets import load_icbhi, load_sprsound
from sklearn_crackles.deep import SpectrogramImage, VGG16Classifier
from sklearn_crackles.metrics import icbhi_score
from training.corpus import N_FOLDS, UNSEEN_FOLDS, fold_of
from training.held_out import FOLDS

from ._sound_table import SoundTable
from ._tables import auc_with_interval, print_table, with_interval


def small_vgg16() -> VGG16Classifier:
    """Make the network that two cores can train."""
    return VGG16Classifier(weights=None, width=0.125, random_state=0)


def searched_classifier() -> GridSearchCV:
    """Choose the shrinking and the decision rule on other training patients."""
    grid = {"weigh__power": [6, 2, 0], "classify__class_weight": ["auto", "balanced"]}
    return GridSearchCV(
        make_sound_classifier()[1:],
        grid,
        scoring=make_scorer(icbhi_score),
        cv=GroupKFold(4),
    )


def icbhi_rows(
    data: Bunch, splits: list[tuple[np.ndarray, str | None]]
) -> Iterator[list[object]]:
    """Train on all but each test set in turn, and score the pooled predictions.

    A split is the mask of its test rows, and the part that the scorers must not know.
    """
    table, images = SoundTable(data.data), SpectrogramImage(64).transform(data.data)
    tested = np.any([test for test, _ in splits], axis=0)
    two_classes = np.where(data.target == "normal", "normal", "abnormal")
    for name, model in [
        ('Always "normal"', DummyClassifier(strategy="constant", constant="normal")),
        ("`make_sound_classifier()`", make_sound_classifier()[1:]),
        ("The same, with a search inside each fold", searched_classifier()),
        ("VGG16 from scratch", small_vgg16()),
    ]:
        is_network = isinstance(model, VGG16Classifier)
        takes_groups = is_network or isinstance(model, GridSearchCV)
        for y in (data.target, two_classes):
            predicted = np.empty_like(y)
            for test, part in splits:
                X = images if is_network else table(part)
                groups = {"groups": data.patient[~test]} if takes_groups else {}
                predicted[test] = (
                    clone(model).fit(X[~test], y[~test], **groups).predict(X[test])
                )
            yield [
                name,
                np.unique(y).size,
                *_scores(y[tested], predicted[tested], data.patient[tested]),
            ]


def _scores(y: np.ndarray, predicted: np.ndarray, patient: np.ndarray) -> list[str]:
    right, normal = y == predicted, y == "normal"
    shares = [right.mean(), right[~normal].mean(), right[normal].mean()]

    def score(rows: np.ndarray) -> float:
        both = 0 < normal[rows].sum() < rows.size
        return 100 * icbhi_score(y[rows], predicted[rows]) if both else np.nan

    return [
        *(f"{100 * share:.1f}" for share in shares),
        with_interval(score, patient, ".1f"),
    ]


def sprsound() -> None:
    """Train on two thirds of SPRSound's patients, and find crackles in the others."""
    data = load_sprsound()
    test = np.isin([fold_of(patient) for patient in data.patient], UNSEEN_FOLDS)
    sounds = RecordingSet(data.data)
    start = time.perf_counter()
    model = make_pipeline(SpectrogramImage(size=64), small_vgg16())
    model.fit(
        sounds[~test], data.crackles[~test], vgg16classifier__groups=data.patient[~test]
    )
    seconds = time.perf_counter() - start
    auc = auc_with_interval(
        data.crackles[test], model.predict_proba(sounds[test])[:, 1], data.patient[test]
    )
    print(
        f"\nSPRSound: {(~test).sum()} stretches trained in {seconds:.0f} s;",
        f"crackle AUC {auc}",
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "folder", nargs="?", help="ICBHI (default: $SKLEARN_CRACKLES_DATA/icbhi)"
    )
    parser.add_argument(
        "--official", action="store_true", help="use the official split of the full set"
    )
    parser.add_argument(
        "--sprsound", action="store_true", help="find crackles in SPRSound instead"
    )
    args = parser.parse_args()
    if args.sprsound:
        sprsound()
        parser.exit()
    icbhi = load_icbhi(args.folder, target_rate=4000)
    if not args.official:
        fold = np.array([fold_of(patient) for patient in icbhi.patient])
        title = f"{N_FOLDS} folds by patient"
        tests = [(fold == k, FOLDS[k]) for k in np.unique(fold).tolist()]
    elif set(icbhi.split) == {"train", "test"}:
        title = "The official split, which has patients 156 and 218 on both sides"
        # The shipped scorers learned from the official training set only.
        tests = [(icbhi.split == "test", None)]
    else:
        parser.error("--official needs the full set with its train_test list")
    headings = [
        "Model",
        "Classes",
        "Accuracy",
        "Sensitivity",
        "Specificity",
        "ICBHI score",
    ]
    print_table(title, headings, icbhi_rows(icbhi, tests))
