"""Score the detectors and the sound classifier on public data.

The recordings are read from ``$SKLEARN_CRACKLES_DATA``. All but the published detectors
need the weights that ``python -m training --held-out`` makes.
"""

import argparse
from collections.abc import Iterator
from itertools import permutations

import numpy as np
from sklearn.base import clone

from sklearn_crackles import make_sound_classifier
from sklearn_crackles.datasets import load_icbhi, load_sprsound
from training.corpus import fold_of
from training.held_out import FOLDS

from . import _real_detectors
from ._sound_table import SoundTable
from ._tables import auc_with_interval, print_table


def classifier() -> None:
    """Score ``make_sound_classifier`` within each set, and from one to the other."""
    print_table(
        "Crackles against the rest",
        ["Trained on", "Tested on", "AUC"],
        _classifier_rows(),
    )


def _classifier_rows() -> Iterator[list[str]]:
    sets = {"SPRSound": load_sprsound(), "ICBHI": load_icbhi()}
    tables = {name: SoundTable(data.data) for name, data in sets.items()}
    model = make_sound_classifier()[1:]
    for name, data in sets.items():
        y, fold = data.crackles, np.array([fold_of(one) for one in data.patient])
        score = np.empty(y.size)
        for k in np.unique(fold).tolist():
            X, test = tables[name](FOLDS[k]), fold == k
            score[test] = (
                clone(model).fit(X[~test], y[~test]).decision_function(X[test])
            )
        yield [name, "its other patients", auc_with_interval(y, score, data.patient)]
    for train, test in permutations(sets):
        fitted = clone(model).fit(tables[train](test), sets[train].crackles)
        score = fitted.decision_function(tables[test](test))
        data = sets[test]
        yield [train, test, auc_with_interval(data.crackles, score, data.patient)]


if __name__ == "__main__":
    parts = {
        "adaptive": _real_detectors.adaptive,
        "published": _real_detectors.published,
        "classifier": classifier,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts)
    only = parser.parse_args().only
    for name in [only] if only else parts:
        parts[name]()
