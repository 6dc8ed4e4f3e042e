"""Score the detectors, breaths, sound classifier and quality flags on public data.

The recordings are read from ``$SKLEARN_CRACKLES_DATA``.
"""

import argparse
from collections.abc import Callable, Iterator
from itertools import permutations

import numpy as np
from sklearn.base import clone

from sklearn_crackles import (
    BreathCycleDetector,
    FeatureExtractor,
    make_sound_classifier,
    quality_report,
)
from sklearn_crackles.datasets import load_icbhi, load_sprsound
from sklearn_crackles.metrics import MatchScores, cycle_scores
from sklearn_crackles.quality import FLAGS
from training.corpus import UNSEEN_FOLDS, fold_of
from training.fit_scorer import learn_scorer

from . import _real_detectors
from ._sound_table import SoundTable
from ._tables import auc_with_interval, print_table, with_interval


def breaths() -> None:
    """Score both breath methods against the cycles of ICBHI's whole recordings."""
    data = load_icbhi(unit="recordings")
    whole = np.flatnonzero(~data.reassembled)
    unseen = [k for k in whole if fold_of(data.patient[k]) in UNSEEN_FOLDS]

    def row(method: str, who: str, rows: list[int]) -> list[object]:
        sounds, patient = [data.data[k] for k in rows], data.patient[rows]
        pairs = list(
            zip(sounds, BreathCycleDetector(method).detect(sounds), strict=True)
        )
        scores = [cycle_scores(sound.cycles, found) for sound, found in pairs]
        error = np.array(
            [
                _period(found.intervals) / _period(sound.cycles) - 1
                for sound, found in pairs
            ]
        )
        return [
            f"{method}, {who}",
            len(rows),
            with_interval(
                lambda own: MatchScores.pooled(scores[k] for k in own).f1, patient
            ),
            with_interval(lambda own: np.mean(np.abs(error[own]) <= 0.2), patient),
        ]

    print_table(
        "Breath cycles",
        ["Method", "Recordings", "F1", "Share with the period within 20%"],
        [
            row("published", "all", whole),
            row("adaptive", "all", whole),
            row("adaptive", "the third set aside", unseen),
        ],
    )


def _period(cycles: np.ndarray) -> float:
    return float(np.median(np.diff(cycles))) if len(cycles) else 0.0


def classifier() -> None:
    """Score ``make_sound_classifier`` within each set, and from one to the other."""
    print_table(
        "Crackles against the rest",
        ["Features", "Trained on", "Tested on", "AUC"],
        _classifier_rows(),
    )


def _classifier_rows() -> Iterator[list[str]]:
    sets = {"SPRSound": load_sprsound(), "ICBHI": load_icbhi()}
    learner = make_sound_classifier()[1:]
    ranked = clone(learner).set_params(weigh__power=0)
    for features, model, tables in [
        (
            "**make_sound_classifier()**",
            learner,
            {name: SoundTable(data.data) for name, data in sets.items()},
        ),
        *(
            (
                family,
                ranked,
                {name: _fixed_table(family, data.data) for name, data in sets.items()},
            )
            for family in ("transients", "mfcc")
        ),
    ]:
        for name, data in sets.items():
            y, fold = data.crackles, np.array([fold_of(one) for one in data.patient])
            score = np.empty(y.size)
            for k in np.unique(fold).tolist():
                X, test = tables[name](learn_scorer((k,))), fold == k
                score[test] = (
                    clone(model).fit(X[~test], y[~test]).decision_function(X[test])
                )
            yield [
                features,
                name,
                "its other patients",
                auc_with_interval(y, score, data.patient),
            ]
        for train, test in permutations(sets):
            scorer = learn_scorer(sets=(train,))
            fitted = clone(model).fit(tables[train](scorer), sets[train].crackles)
            score = fitted.decision_function(tables[test](scorer))
            yield [
                features,
                train,
                test,
                auc_with_interval(sets[test].crackles, score, sets[test].patient),
            ]


def _fixed_table(family: str, sounds: list) -> Callable[[object], np.ndarray]:
    table = FeatureExtractor(family, n_jobs=-1).transform(sounds)
    return lambda scorer: table


def quality() -> None:
    """Set the quality flags against SPRSound's "Poor Quality" label."""
    data = load_sprsound(unit="recordings", include_poor_quality=True)
    report = quality_report(data.data, n_jobs=-1)
    report["any flag"] = ~report["ok"]
    poor = data.target == "poor quality"
    unseen = np.isin([fold_of(one) for one in data.patient], UNSEEN_FOLDS)
    groups = {
        "Poor Quality": poor,
        "Others": ~poor,
        "Others with crackles": ~poor & data.crackles,
        "Poor Quality, the third set aside": poor & unseen,
        "Others, the third set aside": ~poor & unseen,
    }
    columns = [*FLAGS, "any flag"]
    print_table(
        "Recordings flagged",
        ["Recordings", "Number", *columns],
        (
            [name, rows.sum(), *report.loc[rows, columns].sum()]
            for name, rows in groups.items()
        ),
    )
    print(
        "\nAUC of a low rhythm:",
        auc_with_interval(poor, -report["rhythm"].fillna(0), data.patient),
    )
    print(
        "AUC of burst_share:",
        auc_with_interval(poor, report["burst_share"], data.patient),
    )


if __name__ == "__main__":
    parts = {
        "detectors": _real_detectors.run,
        "breaths": breaths,
        "classifier": classifier,
        "quality": quality,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts)
    only = parser.parse_args().only
    for name in [only] if only else parts:
        parts[name]()
