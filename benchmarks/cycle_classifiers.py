"""Classify labelled stretches of sound, split by patient.

Pretrained encoders are set against the features of make_sound_classifier, which need
the weights that ``python -m training --held-out`` makes. Every regularisation that is
searched is searched among the training patients alone.
"""

import argparse
import functools
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import make_scorer
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC
from sklearn.utils import Bunch
from sklearn.utils.validation import has_fit_parameter

from sklearn_crackles import Recording, make_sound_classifier, nested_cross_validate
from sklearn_crackles._core import load
from sklearn_crackles._labels import resolve_class_weight
from sklearn_crackles.datasets import load_icbhi, load_kauh, load_sprsound
from sklearn_crackles.deep import PretrainedFeatures, SpectrogramImage, VGG16Classifier
from sklearn_crackles.metrics import icbhi_score
from training.corpus import N_FOLDS, fold_of
from training.held_out import FOLDS

from ._sound_table import SoundTable
from ._tables import auc_with_interval, print_table, with_interval

ENCODERS = {"Whisper": "openai/whisper-tiny", "ResNet": "microsoft/resnet-50"}
#: The default of PretrainedFeatures, and each of its halves.
FEATURES = [list(ENCODERS), *([name] for name in ENCODERS)]
TIMED = [
    *ENCODERS.values(),
    "openai/whisper-base",
    "facebook/dinov2-small",
    "google/vit-base-patch16-224",
]
OURS = "Our features"
MICROPHONE = "AKGC417L"


class Stretches:
    """One set's sounds, its splits, and its tables, each computed once."""

    def __init__(self, data: Bunch, memory: str | None, official: bool = False) -> None:
        self.data, self.memory = data, memory
        self.sounds = [load(item) for item in data.data]
        self._embedded: dict[str, np.ndarray] = {}
        fold = np.array([fold_of(patient) for patient in data.patient])
        #: The mask of each test set, and the part that our scorers must not know.
        self.splits: list[tuple[np.ndarray, str | None]] = [
            (fold == k, FOLDS[k]) for k in np.unique(fold).tolist()
        ]
        if official:  # The shipped scorers learned from the official training set only.
            self.splits = [(data.split == "test", None)]
        self.tested = np.any([test for test, _ in self.splits], axis=0)

    @functools.cached_property
    def ours(self) -> SoundTable:
        """Our features, without what their scorers saw of a part."""
        return SoundTable(self.sounds)

    def embedded(self, name: str) -> np.ndarray:
        """Return the features of one of ``ENCODERS``."""
        if name not in self._embedded:
            step = PretrainedFeatures(ENCODERS[name], memory=self.memory, n_jobs=-1)
            self._embedded[name] = step.transform(self.sounds).astype(np.float32)
        return self._embedded[name]

    def table(self, names: list[str], part: str | None = None) -> np.ndarray:
        """Join some kinds of features."""
        return np.hstack(
            [self.ours(part) if one == OURS else self.embedded(one) for one in names],
            dtype=np.float32,
        )

    def held_out(
        self, model: Any, table: Callable[[Any], np.ndarray], y: np.ndarray, method: str
    ) -> np.ndarray:
        """Train on all but each test set in turn, and give the tested rows' outputs."""
        rows, outputs = [], []
        for test, part in self.splits:
            X = table(part)
            fitted = fit(model, X[~test], y[~test], self.data.patient[~test])
            rows.append(np.flatnonzero(test))
            outputs.append(getattr(fitted, method)(X[test]))
        return np.concatenate(outputs)[np.argsort(np.concatenate(rows))]


def fit(model: Any, X: np.ndarray, y: np.ndarray, patient: np.ndarray) -> Any:
    """Fit a copy, telling it the patients if it splits them."""
    splits = isinstance(model, GridSearchCV) or has_fit_parameter(model, "groups")
    return clone(model).fit(X, y, **({"groups": patient} if splits else {}))


def regression(n_ours: int = 0) -> GridSearchCV:
    """Make a logistic regression for a table whose first columns may be ours."""
    scale = StandardScaler()
    if n_ours:
        ours = make_sound_classifier()[1:-1]
        scale = make_column_transformer((ours, slice(n_ours)), remainder=scale)
        # At C = 0.001, ours are then penalised as in make_sound_classifier.
        scale.set_params(transformer_weights={"pipeline": 10})
    return GridSearchCV(
        make_pipeline(scale, LogisticRegression(class_weight="balanced", tol=1e-3)),
        {"logisticregression__C": [3e-4, 1e-3, 3e-3]},
        scoring="roc_auc",
        cv=GroupKFold(3),
    )


def crackle_rows(sets: dict[str, Stretches]) -> Iterator[list[str]]:
    """Find crackles in other patients of the same set."""
    for names in [
        *FEATURES,
        [OURS],
        [OURS, *ENCODERS],
    ]:
        row = [" + ".join(names)]
        for name, one in sets.items():
            model = regression(one.ours(None).shape[1] if OURS in names else 0)
            if names == [OURS]:
                model = make_sound_classifier()[1:]
            table, y = functools.partial(one.table, names), one.data.crackles
            score = one.held_out(model, table, y, "decision_function")
            row += _aucs(name, one.data, score, one.tested)
        yield row


def nested_rows(kauh: Stretches) -> Iterator[list[str]]:
    """Average over many stratified splits, as one split of few patients is noisy."""
    search = regression()
    for names in FEATURES:
        result = nested_cross_validate(
            search.estimator,
            kauh.table(names),
            kauh.data.crackles,
            param_grid=search.param_grid,
        )
        low, high = result.auc_interval
        yield [" + ".join(names), f"{result.auc:.3f} ({low:.3f}–{high:.3f})"]


def transfer_rows(sets: dict[str, Stretches]) -> Iterator[list[str]]:
    """Train on one whole set, and find crackles in each of the others."""
    for names in FEATURES:
        for source, train in sets.items():
            X, data = train.table(names), train.data
            model = fit(regression(), X, data.crackles, data.patient)
            row = [" + ".join(names), source]
            for name, test in sets.items():
                score = model.decision_function(test.table(names))
                aucs = _aucs(name, test.data, score, np.full(score.size, True))
                row += [""] * len(aucs) if name == source else aucs
            yield row


def _aucs(name: str, data: Bunch, score: np.ndarray, tested: np.ndarray) -> list[str]:
    y, patient, parts = data.crackles[tested], data.patient[tested], [slice(None)]
    if name == "ICBHI":
        is_microphone = data.device[tested] == MICROPHONE
        parts += [~is_microphone, is_microphone]
    return [auc_with_interval(y[rows], score[rows], patient[rows]) for rows in parts]


class WeightedSVC(SVC):
    """An SVM with the class weights of ``make_sound_classifier``."""

    def fit(self, X: np.ndarray, y: np.ndarray) -> "WeightedSVC":
        """Fit with the weights that these labels give."""
        self.class_weight = resolve_class_weight("auto", y)
        return super().fit(X, y)


def class_rows(icbhi: Stretches, with_vgg16: bool) -> Iterator[list[object]]:
    """Tell ICBHI's four classes apart, and then normal from abnormal."""
    search = functools.partial(
        GridSearchCV, scoring=make_scorer(icbhi_score), cv=GroupKFold(4)
    )
    ours = make_sound_classifier()[1:]
    grid = {"weigh__power": [6, 2, 0], "classify__class_weight": ["auto", "balanced"]}
    svm = make_pipeline(StandardScaler(), WeightedSVC())
    models = [
        (f"{' + '.join(names)}, SVM", svm, functools.partial(icbhi.table, names))
        for names in FEATURES
    ]
    models += [
        ("`make_sound_classifier()`", ours, icbhi.ours),
        ("The same, with a search inside each fold", search(ours, grid), icbhi.ours),
    ]
    if with_vgg16:
        images = SpectrogramImage(64).transform(icbhi.sounds)
        vgg16 = VGG16Classifier(weights=None, width=0.125, random_state=0)
        models.append(("VGG16 from scratch", vgg16, lambda part: images))
    target, tested = icbhi.data.target, icbhi.tested
    for y in (target, np.where(target == "normal", "normal", "abnormal")):
        for name, model, table in models:
            predicted = icbhi.held_out(model, table, y, "predict")
            scores = _scores(y[tested], predicted, icbhi.data.patient[tested])
            yield [name, np.unique(y).size, *scores]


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


def speed_rows() -> Iterator[list[object]]:
    """Time one core on a minute of noise at 44.1 kHz, once the model is loaded."""
    import torch

    torch.set_num_threads(1)
    minute = Recording(np.random.default_rng(0).normal(size=60 * 44_100), 44_100)
    for model in TIMED:
        step = PretrainedFeatures(model).fit([minute])
        start = time.process_time()
        row = step.transform([minute])
        yield [f"`{model}`", row.size, f"{time.process_time() - start:.1f}"]


def main() -> None:
    """Print the tables."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "folder", nargs="?", help="ICBHI (default: $SKLEARN_CRACKLES_DATA/icbhi)"
    )
    parser.add_argument("--only", choices=["crackles", "classes", "speed"])
    parser.add_argument("--memory", help="a folder in which to keep encoders' features")
    parser.add_argument(
        "--official", action="store_true", help="use the official split of all ICBHI"
    )
    parser.add_argument(
        "--vgg16", action="store_true", help="also train a small VGG16 (15 minutes)"
    )
    args = parser.parse_args()
    if args.only != "speed":
        data = load_icbhi(args.folder, target_rate=4000)
        if args.official and set(data.split) != {"train", "test"}:
            parser.error("--official needs the full set with its train_test list")
        icbhi = Stretches(data, args.memory, args.official)
    if args.only in (None, "crackles"):
        sets = {
            "SPRSound": Stretches(load_sprsound(), args.memory),
            "KAUH": Stretches(load_kauh(), args.memory),
            "ICBHI": icbhi,
        }
        columns = [*sets, "Its stethoscopes", "Its microphone"]
        title = "Crackle AUC in other patients"
        print_table(title, ["Features", *columns], crackle_rows(sets))
        title = "The same for KAUH, by nested_cross_validate"
        print_table(title, ["Features", "AUC"], nested_rows(sets["KAUH"]))
        title = "Crackle AUC in other sets"
        print_table(title, ["Encoder", "Trained on", *columns], transfer_rows(sets))
    if args.only in (None, "classes"):
        title = f"ICBHI's classes, in {N_FOLDS} folds by patient"
        if args.official:
            title = "The official split, which has patients 156 and 218 on both sides"
        scores = ["Accuracy", "Sensitivity", "Specificity", "ICBHI score"]
        print_table(title, ["Model", "Classes", *scores], class_rows(icbhi, args.vgg16))
    if args.only in (None, "speed"):
        print_table("A minute of sound", ["Model", "Columns", "Seconds"], speed_rows())


if __name__ == "__main__":
    main()
