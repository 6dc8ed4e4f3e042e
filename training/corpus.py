"""Recordings with labelled spans: the public data, and simulated sound."""

import zlib
from dataclasses import dataclass, replace

import numpy as np

from sklearn_crackles import Recording, read_recording
from sklearn_crackles.datasets import (
    CRACKLE_CASES,
    load_icbhi,
    load_kauh,
    load_sprsound,
    make_crackle_signals,
)
from sklearn_crackles.datasets._crackles import band_limited_crackle
from sklearn_crackles.dsp._filters import butterworth

REAL_SETS = ("SPRSound", "ICBHI", "KAUH")
N_FOLDS = 6
#: The patients of these folds were set aside while the methods were designed.
UNSEEN_FOLDS = (0, 1)
TOLERANCE = 0.01


@dataclass
class Case:
    """A recording whose spans (in seconds) each hold crackles or not."""

    source: str
    sound: Recording
    spans: np.ndarray
    has_crackles: np.ndarray
    patient: str
    is_normal: bool = False
    #: The set that crackles were added to.
    added_to: str = "simulated"

    @property
    def origin(self) -> str:
        """The public set that the sound comes from, or "simulated"."""
        return self.source if self.source in REAL_SETS else self.added_to

    @property
    def fold(self) -> int:
        """The patient's fold."""
        return fold_of(self.patient)

    def counts(self, times: np.ndarray) -> np.ndarray:
        """Count the sorted event times inside each span."""
        return np.diff(np.searchsorted(times, self.spans))[:, 0]


def fold_of(patient: object) -> int:
    """Give a patient a fold that does not depend on who else is in the data."""
    return zlib.crc32(str(patient).encode()) % N_FOLDS


def real_cases() -> list[Case]:
    """Load the three public sets from ``$SKLEARN_CRACKLES_DATA``."""
    cases = []
    for source, load in [("SPRSound", load_sprsound), ("ICBHI", load_icbhi)]:
        data = load(unit="recordings")
        for k, sound in enumerate(data.data):
            has_crackles = np.isin(data.span_labels[k], ["crackle", "both"])
            is_normal = source == "SPRSound" and data.annotation[k] == "Normal"
            patient = str(data.patient[k])
            cases.append(
                Case(source, sound, data.spans[k], has_crackles, patient, is_normal)
            )
    kauh = load_kauh()
    for path, label, patient in zip(
        kauh.data, kauh.crackles, kauh.patient, strict=True
    ):
        cases.append(_whole("KAUH", read_recording(path), label, patient))
    return [case for case in cases if len(case.spans)]


def noise_cases(n_cases: int, seed: int) -> list[Case]:
    """Simulate ten seconds each of crackle-free breath noise."""
    noise = make_crackle_signals(
        n_cases, n_crackles=0, n_samples=441_000, random_state=seed
    )
    return [_whole("noise", sound, False, k) for k, sound in enumerate(noise.data)]


def with_added_crackles(
    case: Case, rng: np.random.Generator, *, in_runs: bool = False
) -> Case:
    """Add simulated crackles inside a case's spans; each new span holds one.

    A crackle's peak is five times the RMS of the surrounding 100 ms above 75 Hz, and
    its shape is one of the six cases. With ``in_runs`` they come in bursts, at three
    to ten times the RMS.
    """
    rate, samples = case.sound.sample_rate, case.sound.samples.copy()
    high_passed = butterworth(samples, rate, low=75)
    shapes = [band_limited_crackle(*shape, rate) for shape in CRACKLE_CASES.values()]
    onsets = []
    for start, end in case.spans:
        for first in np.arange(
            start + rng.uniform(0.06, 0.3), end - 0.06, 0.5 + in_runs
        ):
            gaps = rng.uniform(0.015, 0.06, rng.integers(1, 8) if in_runs else 0)
            onsets += [t for t in first + np.cumsum([0, *gaps]) if t < end - 0.06]
    for onset in onsets:
        at, shape = round(onset * rate), shapes[rng.integers(len(shapes))]
        surroundings = high_passed[at - rate // 20 : at + rate // 20]
        peak = (rng.uniform(3, 10) if in_runs else 5) * np.sqrt(
            np.mean(surroundings**2)
        )
        samples[at : at + shape.size] += (
            rng.choice([-1, 1]) * peak * shape / np.abs(shape).max()
        )
    return Case(
        "added",
        replace(case.sound, samples=samples),
        np.add.outer(onsets, [-TOLERANCE, TOLERANCE]).reshape(-1, 2),
        np.ones(len(onsets), dtype=bool),
        case.patient,
        added_to=case.source,
    )


def _whole(source: str, sound: Recording, label: bool, patient: object) -> Case:
    spans = np.array([[0, sound.duration]])
    return Case(source, sound, spans, np.array([label]), str(patient))
