"""What ``AdaptiveDetector(adaptation=)`` gains on patients that its fit did not see.

The recordings are read from ``$SKLEARN_CRACKLES_DATA``. The part ``labels`` needs the
weights that ``python -m training --held-out`` makes.
"""

import argparse
import os
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import compress
from typing import NamedTuple
from unittest import mock

import numpy as np
from sklearn.metrics import roc_auc_score

import sklearn_crackles as skc
from sklearn_crackles import AdaptiveDetector, Recording
from sklearn_crackles._core import Batch
from sklearn_crackles._core._store import SIZE_VARIABLE
from sklearn_crackles.datasets import load_icbhi, load_kauh, load_sprsound
from sklearn_crackles.datasets._crackles import band_limited_crackle
from sklearn_crackles.detection import _adaptive
from sklearn_crackles.dsp._filters import butterworth
from sklearn_crackles.metrics import MatchScores, event_scores
from sklearn_crackles.pipelines import search_grid
from training.corpus import data_folder, fold_of
from training.held_out import FOLDS, ensemble_without

from ._tables import print_table

_MEASURES = ("expected_crackles_per_second", "inspiratory_crackle_rate")
_FITS = [(10, 1), (20, 1), (40, 1), (40, 3)]  # Patients, and the strength.
_N_DRAWS, _N_SHUFFLES = 40, 60

# What was found in each real sound, by the name of the recording that stands in for it.
_EVIDENCE: dict[str | None, object] = {}

_RATE = 4000
_TIME = np.arange(80) / _RATE


class Labelled(NamedTuple):
    """Sounds as weights that never saw their patient describe them."""

    stand_ins: np.ndarray
    crackles: np.ndarray
    patient: np.ndarray


def labels() -> None:
    """Print the AUC for crackles, and its gain from the labels of some patients."""
    headings = [f"{n} patients, strength {strength}" for n, strength in _FITS]
    sets = list(_labelled_sets())
    with mock.patch.object(
        AdaptiveDetector, "_evidence", lambda _, stand_in: _EVIDENCE[stand_in.name]
    ):
        rows = [row for name, data in sets for row in _gain_rows(name, data)]
    print_table(
        f"AUC in the other patients: mean gain (SD) over {_N_DRAWS} draws",
        ["Sound", "Measure", "Unadapted", *headings],
        rows,
    )


def _labelled_sets() -> Iterator[tuple[str, Labelled]]:
    def own_fold(patient: object) -> str:
        return FOLDS[fold_of(patient)]

    bell = load_kauh(data_folder() / "extra" / "kauh_bell", filters="B")
    for name, data in [("KAUH", load_kauh()), ("KAUH, bell filter", bell)]:
        yield name, _describe(data, range(len(data.data)), lambda patient: "KAUH")
    data = load_sprsound(unit="recordings")
    rows = [row for row, spans in enumerate(data.spans) if len(spans)]
    yield "SPRSound", _describe(data, rows, own_fold)
    data = load_icbhi(unit="recordings")
    rows = np.flatnonzero(data.device != "AKGC417L").tolist()
    yield "ICBHI's stethoscopes", _describe(data, rows, own_fold)


def _describe(
    data: dict, rows: Sequence[int], part_of: Callable[[object], str]
) -> Labelled:
    stand_ins = np.empty(len(rows), dtype=object)
    for place, row in enumerate(rows):
        sound, ensemble = (
            data["data"][row],
            ensemble_without(part_of(data["patient"][row])),
        )
        if isinstance(sound, Recording):
            sound = replace(sound, cycles=None)
        with (
            mock.patch.dict(os.environ, {SIZE_VARIABLE: "0"}),
            mock.patch.object(_adaptive, "shipped_ensemble", return_value=ensemble),
        ):
            (evidence,) = Batch([sound]).map(AdaptiveDetector()._evidence)
        stand_ins[place] = Recording(np.zeros(1), 1, name=str(len(_EVIDENCE)))
        _EVIDENCE[stand_ins[place].name] = evidence
    return Labelled(stand_ins, data["crackles"][rows], data["patient"][rows])


def _gain_rows(name: str, data: Labelled) -> Iterator[list[str]]:
    stand_ins, crackles, patient = data
    # Only a detector that adapts counts from the evidence, and not from the sound.
    unadapted = AdaptiveDetector(adaptation=1, measures=_MEASURES)
    unadapted.correction_ = None
    plain = unadapted.transform(stand_ins)
    columns = [[f"{auc:.3f}" for auc in _aucs(crackles, plain)]]
    for n_patients, strength in _FITS:
        if n_patients > np.unique(patient).size - 20:
            columns.append(["", ""])
            continue
        detector = AdaptiveDetector(
            adaptation=strength, pos_label=1, measures=_MEASURES
        )
        gains = []
        for seen in _draws(data, n_patients):
            detector.fit(stand_ins[seen], crackles[seen], patient[seen])
            adapted, truth = detector.transform(stand_ins[~seen]), crackles[~seen]
            gains.append(_aucs(truth, adapted) - _aucs(truth, plain[~seen]))
        columns.append([f"{g.mean():+.3f} ({g.std():.2f})" for g in np.array(gains).T])
    yield from ([name, *row] for row in zip(_MEASURES, *columns, strict=True))


def _draws(data: Labelled, n_patients: int) -> Iterator[np.ndarray]:
    """Mask the rows of some patients, of whom as large a share crackle as of all."""
    rng = np.random.default_rng(0)
    cases = np.unique(data.patient[data.crackles])
    others = np.setdiff1d(data.patient, cases)
    n_cases = round(n_patients * cases.size / (cases.size + others.size))
    for _ in range(_N_DRAWS):
        drawn = (
            rng.permutation(cases)[:n_cases],
            rng.permutation(others)[n_cases - n_patients :],
        )
        yield np.isin(data.patient, np.concatenate(drawn))


def _aucs(truth: np.ndarray, table: np.ndarray) -> np.ndarray:
    pairs = zip(table.T, ~np.isnan(table.T), strict=True)
    return np.array([roc_auc_score(truth[known], one[known]) for one, known in pairs])


def shuffled() -> None:
    """Print the AUC of a nested search for labels that mean nothing."""
    patients = [[path] for path in load_kauh().data[:60]]
    model = skc.make_ipf_pipeline(features="rate", pos_label=1)
    adapting = skc.make_ipf_pipeline(features="rate", pos_label=1)[0]
    adapting.set_params(transformer__detect__adaptation=1)
    rng, aucs = np.random.default_rng(0), []
    for _ in range(_N_SHUFFLES):
        y = rng.permutation(60) % 2
        result = skc.nested_cross_validate(
            model,
            patients,
            y,
            param_grid=search_grid("adaptive", adapt=True),
            cv=3,
            n_repeats=1,
            inner_cv=2,
        )
        table = np.hstack(
            [adapting.fit_transform(patients, y), adapting.transform(patients)]
        )
        aucs.append([result.auc, *_aucs(y, table)])
    means, errors = np.mean(aucs, axis=0), np.std(aucs, axis=0) / _N_SHUFFLES**0.5
    print_table(
        f"60 KAUH patients, {_N_SHUFFLES} shuffles: mean AUC (standard error)",
        ["Nested search", "fit_transform", "fit, then transform on the same patients"],
        [[f"{m:.3f} ({e:.3f})" for m, e in zip(means, errors, strict=True)]],
    )


def marks() -> None:
    """Print the errors on simulated crackles and decoys, added to real breathing."""
    kauh, rows = load_kauh(), []
    healthy = list(map(skc.read_recording, compress(kauh.data, kauh.diagnosis == "n")))
    textbook = band_limited_crackle(0.0007, 0.005, _RATE)
    for name, crackle, decoy in [
        ("Ringing at 700 Hz, among clicks", _ringing(700), np.array([1, -0.8, 0.2])),
        ("Ringing at 180 Hz, among textbook crackles", _ringing(180), textbook),
        ("Rising tone, among knocks", _rising_tone(), np.exp(-_TIME / 0.001)),
    ]:
        rng = np.random.default_rng(0)
        sounds = [_with_events(sound, crackle, decoy, rng) for sound in healthy]
        row = [name, _errors(AdaptiveDetector(), sounds[10:])]
        for n_marked in (3, 10):
            fitted = AdaptiveDetector(adaptation=1).fit(sounds[:n_marked])
            row.append(_errors(fitted, sounds[10:]))
        rows.append(row)
    print_table(
        f"Simulated crackles, missed + false, in {len(healthy) - 10} other adults",
        ["Added", "Unadapted", "3 marked", "10 marked"],
        rows,
    )


def _ringing(pitch: float) -> np.ndarray:
    envelope = np.exp(-_TIME / 0.005) * (1 - np.exp(-_TIME / 0.0005))
    return np.sin(2 * np.pi * pitch * _TIME) * envelope


def _rising_tone() -> np.ndarray:
    return np.sin(2 * np.pi * (250 + 25_000 * _TIME) * _TIME) * np.hanning(_TIME.size)


def _with_events(
    sound: Recording, crackle: np.ndarray, decoy: np.ndarray, rng: np.random.Generator
) -> Recording:
    """Add 10 to 29 of each, at 4 to 8 times the RMS; mark crackles to within 2 ms."""
    x, lung_band = sound.samples.copy(), butterworth(sound.samples, _RATE, low=75)
    n_crackles, n_decoys = rng.integers(10, 30, 2)
    starts = rng.permutation(np.arange(400, x.size - 400, 240))[: n_crackles + n_decoys]
    starts += rng.integers(80, size=starts.size)
    for number, start in enumerate(starts):
        shape = crackle if number < n_crackles else decoy
        peak = rng.uniform(4, 8) * lung_band[start - 200 : start + 200].std()
        x[start : start + shape.size] += (
            rng.choice([-1, 1]) * peak * shape / np.abs(shape).max()
        )
    onsets = starts[:n_crackles] / _RATE + rng.uniform(-0.002, 0.002, n_crackles)
    return Recording(x, _RATE, crackles=onsets)


def _errors(detector: AdaptiveDetector, sounds: list[Recording]) -> str:
    pairs = zip(sounds, detector.detect(sounds), strict=True)
    total = MatchScores.pooled(
        event_scores(one.crackles, found) for one, found in pairs
    )
    return f"{total.n_marked - total.n_matched} + {total.n_detected - total.n_matched}"


if __name__ == "__main__":
    parts = {part.__name__: part for part in (labels, shuffled, marks)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts)
    only = parser.parse_args().only
    warnings.simplefilter("ignore", UserWarning)  # Of missing breaths, and of chance.
    for name in [only] if only else parts:
        parts[name]()
