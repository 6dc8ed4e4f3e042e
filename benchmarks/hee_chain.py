"""Score the chains of filter, separator and detector beside the networks.

The recordings are read from ``$SKLEARN_CRACKLES_DATA``, and the networks' rows need the
weights of ``python -m training --held-out``. Artefacts are not looked for.
"""

import time
import warnings
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from joblib import Parallel, delayed
from sklearn.base import clone
from sklearn.model_selection import ParameterGrid, StratifiedGroupKFold
from sklearn.pipeline import make_pipeline

from sklearn_crackles import (
    BreathCycleDetector,
    CrackleEvents,
    HEEDetector,
    IEMFDSeparator,
    LungSoundFilter,
    WaveformDetector,
)
from sklearn_crackles._core._clear import ClearPart
from sklearn_crackles._core._store import IN_MEMORY
from sklearn_crackles.datasets import make_ipf_cohort
from sklearn_crackles.detection._adaptive import network_candidates
from sklearn_crackles.evaluation._ranking import fold_auc
from sklearn_crackles.pipelines import make_counter, search_grid
from training.corpus import Case, real_cases
from training.held_out import FOLDS, ensemble_without

from ._tables import auc_with_interval, print_table

_GRID = {name.split("__")[-1]: own for name, own in search_grid("hee").items()}
_CONTRASTS = (9, 6, 14)
_SETS = ("SPRSound", "ICBHI", "ICBHI, stethoscopes", "ICBHI, microphone", "KAUH")
_HEE, _NETWORKS = "Whitening, IEM-FD, HEE", "Networks, expected count"


class Measured(NamedTuple):
    """One recording's crackles: a second in each stretch, and in its breaths."""

    stretches: np.ndarray
    rate: float
    per_breath: float


def main() -> None:
    """Print the tables."""
    cases = real_cases()
    ensembles = [ensemble_without(part) for part in FOLDS]
    measured = Parallel(-1)(
        delayed(_measure_all)(case, ensembles[case.fold]) for case in cases
    )
    print_table(
        "AUC of crackles a second in each stretch",
        ["Chain", "Parameters", *_SETS],
        _stretch_rows(cases, measured),
    )
    print_table(
        "AUC of whole recordings, at the defaults",
        ["Chain", "Measure", *_SETS],
        _recording_rows(cases, measured),
    )
    print_table("CPU time of a 20 s file", ["Rate", "As published", "New"], _times())


def _measure_all(case: Case, ensemble: Any) -> dict[str, list[Measured]]:
    """Measure a recording with every setting of every chain, the default first."""
    warnings.simplefilter("ignore", UserWarning)
    chain, X = make_counter("hee", artefacts=False), [case.sound]
    white, found = chain["filter"].transform(X), defaultdict(list)

    def hee(sound: Any) -> list[CrackleEvents]:
        detectors = (HEEDetector(m_f, reference="background") for m_f in _GRID["m_f"])
        return [one._candidates(sound[0], needs_shapes=False) for one in detectors]

    for setting in ParameterGrid({k: v for k, v in _GRID.items() if k != "m_f"}):
        found[_HEE] += hee(
            clone(chain["separate"]).set_params(**setting).transform(white)
        )
    found["Whitening, HEE"] = hee(white)
    for name, whiten in [("Filter", False), ("Whitening", True)]:
        part = IEMFDSeparator().transform(LungSoundFilter(whiten=whiten).transform(X))
        found[f"{name}, IEM-FD, ten rules"] = [
            WaveformDetector(min_contrast=contrast).detect(part)[0]
            for contrast in _CONTRASTS
        ]
    clear = ClearPart(case.sound)
    candidates = network_candidates(
        clear.sound.samples, clear.sound.sample_rate, ensemble
    )
    found[_NETWORKS] = [clear.place(candidates)]
    (cycles,) = BreathCycleDetector().detect(X)

    def measure(events: CrackleEvents) -> Measured:
        totals = np.append(0, np.nan_to_num(events.score, nan=1).cumsum())

        def count(start: np.ndarray, end: np.ndarray) -> np.ndarray:
            first, stop = np.searchsorted(events.onset, [start, end])
            return totals[stop] - totals[first]

        stretches = count(*case.spans.T) / np.diff(case.spans)[:, 0]
        if len(cycles) == 0:
            return Measured(stretches, np.nan, np.nan)
        start, turn = cycles.start, cycles.inspiration_end
        rate = np.median(count(start, turn) / (turn - start))
        return Measured(stretches, rate, count(start, cycles.end).mean())

    return {name: list(map(measure, own)) for name, own in found.items()}


def _members(cases: list[Case], name: str) -> list[int]:
    def sets_of(case: Case) -> tuple[str, str]:
        device = "microphone" if "AKGC417L" in str(case.sound.name) else "stethoscopes"
        return case.source, f"{case.source}, {device}"

    return [k for k, case in enumerate(cases) if name in sets_of(case)]


def _stretch_rows(cases: list[Case], measured: list[dict]) -> Iterator[list[str]]:
    for chain in measured[0]:
        default, searched = [], []
        for name in _SETS:
            own = _members(cases, name)
            label = np.concatenate([cases[k].has_crackles for k in own])
            patient = np.array([cases[k].patient for k in own for _ in cases[k].spans])
            scores = np.hstack([[m.stretches for m in measured[k][chain]] for k in own])
            default.append(auc_with_interval(label, scores[0], patient))
            searched.append(f"{_nested_auc(label, scores, patient):.3f}")
        yield [chain, "default", *default]
        if chain != _NETWORKS:
            yield [chain, "searched", *searched]


def _nested_auc(label: np.ndarray, scores: np.ndarray, patient: np.ndarray) -> float:
    """Score each fold with the setting that is best in the other patients."""
    aucs, n_pairs = [], []
    for seed in range(10):
        splitter = StratifiedGroupKFold(3, shuffle=True, random_state=seed)
        for train, test in splitter.split(label, label, patient):
            best = np.argmax([fold_auc(one[train], label[train]) for one in scores])
            aucs.append(np.nan_to_num(fold_auc(scores[best, test], label[test])))
            n_pairs.append(label[test].sum() * (~label[test]).sum())
    return float(np.average(aucs, weights=n_pairs))


def _recording_rows(cases: list[Case], measured: list[dict]) -> Iterator[list[str]]:
    for chain in (_HEE, _NETWORKS):
        for measure in ("rate", "per_breath"):
            values = np.array([getattr(one[chain][0], measure) for one in measured])
            cells = []
            for name in _SETS:
                own = [k for k in _members(cases, name) if not np.isnan(values[k])]
                label = [cases[k].has_crackles.any() for k in own]
                patient = [cases[k].patient for k in own]
                cells.append(auc_with_interval(label, values[own], patient))
            yield [chain, measure, *cells]


def _times() -> Iterator[list[str]]:
    old = make_pipeline(
        LungSoundFilter(), IEMFDSeparator(), HEEDetector(reference="peak")
    )
    new = clone(old).set_params(
        lungsoundfilter__whiten=True,
        heedetector__reference="background",
        heedetector__m_f=9,
    )
    for rate in (4000, 8000, 44_100):
        cohort = make_ipf_cohort(
            10, n_sites=1, duration=20, sample_rate=rate, random_state=0
        )
        seconds = np.empty((10, 2))
        for row, sound in zip(seconds, cohort.data, strict=True):
            for k, chain in enumerate([old, new]):
                IN_MEMORY.clear()
                start = time.process_time()
                chain.transform([replace(sound, cycles=None, inspiration_end=None)])
                row[k] = time.process_time() - start
        yield [f"{rate} Hz", *(f"{1000 * one:.0f} ms" for one in np.median(seconds, 0))]


if __name__ == "__main__":
    main()
