"""Weights fitted without some patients, for the benchmarks to score those."""

from pathlib import Path

from sklearn_crackles.detection._learned._candidates import Scorer
from sklearn_crackles.detection._learned._network import Ensemble
from sklearn_crackles.dsp._networks import Weights, read_weights

from .breath_clips import Source
from .corpus import N_FOLDS, REAL_SETS, fold_of
from .fit_scorer import learn_scorer

FOLDER = Path(__file__).parents[1] / "build" / "held_out"
#: What the crackle networks can be without: a fold's patients, or one whole set.
FOLDS = tuple(f"fold{k}" for k in range(N_FOLDS))
PARTS = (*FOLDS, *REAL_SETS)
#: The same for the breath network: two folds at a time, or the ``OTHER_DEVICES``.
BREATH_PARTS = ("third0", "third1", "third2", "devices")
OTHER_DEVICES = ("AKGC417L", "LittC2SE", "TR", "KAUH")


def touches(part: str, origins: list[tuple[str, int]]) -> bool:
    """Tell whether any of some recordings, given by set and fold, is in a part."""
    return any(part in (source, FOLDS[fold]) for source, fold in origins)


def third_of(patient: object) -> str:
    """Name the one of ``BREATH_PARTS`` that holds a patient."""
    return BREATH_PARTS[fold_of(patient) // 2]


def sources_without(part: str, sources: list[Source]) -> list[Source]:
    """Drop every recording of the patients in one of ``BREATH_PARTS``."""
    left_out = {
        (one.set, one.patient)
        for one in sources
        if part == third_of(one.patient)
        or (part == "devices" and one.device in OTHER_DEVICES)
    }
    return [one for one in sources if (one.set, one.patient) not in left_out]


def weights_without(part: str) -> Weights:
    """Read the weights of the network that never saw a part."""
    path = FOLDER / f"{part}.npz"
    if not path.exists():
        raise FileNotFoundError(f"{path}: run `python -m training --held-out` first.")
    return read_weights(path)


def ensemble_without(part: str) -> Ensemble:
    """Join the crackle networks and the linear scorer that never saw a part."""
    return Ensemble(weights_without(part), scorer_without(part))


def scorer_without(part: str) -> Scorer:
    """Fit the linear scorer without a part."""
    if part in FOLDS:
        return learn_scorer((FOLDS.index(part),))
    return learn_scorer(sets=tuple(name for name in REAL_SETS if name != part))
