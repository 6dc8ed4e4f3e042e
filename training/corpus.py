"""Recordings with labelled spans: the public data, and simulated sound."""

import os
import re
import zlib
from dataclasses import dataclass, replace
from pathlib import Path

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
#: The test folds of a benchmark that can afford only one split.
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
    is_healthy_adult: bool = False
    is_extra: bool = False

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


def data_folder() -> Path:
    """Return the folder of the public sets."""
    if not (folder := os.environ.get("SKLEARN_CRACKLES_DATA")):
        raise FileNotFoundError(
            "Set SKLEARN_CRACKLES_DATA to the folder that docs/model-card.md describes."
        )
    return Path(folder)


def real_cases(data: Path | None = None, *, kauh_filter: str = "D") -> list[Case]:
    """Load the three public sets, by default from :func:`data_folder`."""
    data = data or data_folder()
    cases = []
    for source, load in [("SPRSound", load_sprsound), ("ICBHI", load_icbhi)]:
        part = load(data / source.lower(), unit="recordings")
        for k, sound in enumerate(part.data):
            has_crackles = np.isin(part.span_labels[k], ["crackle", "both"])
            is_normal = source == "SPRSound" and part.annotation[k] == "Normal"
            patient = str(part.patient[k])
            cases.append(
                Case(source, sound, part.spans[k], has_crackles, patient, is_normal)
            )
    folder = {"D": "kauh", "B": "kauh_bell"}[kauh_filter]
    kauh = load_kauh(data / folder, filters=kauh_filter)
    for k, path in enumerate(kauh.data):
        case = _whole("KAUH", read_recording(path), kauh.crackles[k], kauh.patient[k])
        cases.append(replace(case, is_healthy_adult=kauh.diagnosis[k] == "n"))
    return [case for case in cases if len(case.spans)]


def extra_cases(data: Path | None = None) -> list[Case]:
    """Load the folder ``extra``. Its unlabelled sets are taken as free of crackles."""
    extra = (data or data_folder()) / "extra"
    cases = real_cases(extra, kauh_filter="B")
    for source, patient in [("heart", r"_(\d{3})_"), ("TR", r"^(\w+)_")]:
        cases += [
            _whole(
                source, read_recording(path), False, re.findall(patient, path.name)[0]
            )
            for path in sorted((extra / source.lower()).glob("*.flac"))
        ]
    return [replace(case, is_extra=True) for case in cases]


def with_dense_crackles(case: Case, n_crackles: int, rng: np.random.Generator) -> Case:
    """Add fine crackles, 5 ms apart or more, to half a second that becomes the span.

    Their peaks are five times the RMS that the half second has above 75 Hz.
    """
    rate, samples = case.sound.sample_rate, case.sound.samples.copy()
    start = rng.uniform(1, case.sound.duration - 1.5)
    first = round(start * rate)
    peak = 5 * butterworth(samples, rate, low=75)[first : first + rate // 2].std()
    fine = [shape for name, shape in CRACKLE_CASES.items() if "fine" in name]
    slack = np.sort(rng.uniform(0, 0.5 - 0.005 * n_crackles, n_crackles))
    for onset in start + slack + 0.005 * np.arange(n_crackles):
        shape = band_limited_crackle(*fine[rng.integers(len(fine))], rate)
        at = round(onset * rate)
        samples[at : at + shape.size] += (
            rng.choice([-1, 1]) * peak * shape / np.abs(shape).max()
        )
    return Case(
        f"dense {n_crackles}",
        replace(case.sound, samples=samples),
        np.array([[start - TOLERANCE, start + 0.5 + TOLERANCE]]),
        np.ones(1, dtype=bool),
        case.patient,
        added_to=case.source,
    )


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
