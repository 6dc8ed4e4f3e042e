"""The altered recordings from which the crackle networks learn."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np
from joblib import Parallel, delayed

from sklearn_crackles import Recording
from sklearn_crackles.datasets import make_crackle_signals, make_ipf_cohort
from sklearn_crackles.detection._learned._descriptions import Descriptions, describe
from sklearn_crackles.detection._learned._network import Windows, windows
from sklearn_crackles.dsp._envelopes import ANALYSIS_RATE as RATE
from sklearn_crackles.dsp._filters import butterworth, resample

from .corpus import Case
from .crackle_simulation import (
    PATTERNS,
    add_background,
    add_crackles,
    add_handling,
    log_uniform,
    through_another_device,
)

# Copies of each recording: as labelled, and (if it has none) with crackles added.
_COPIES = {
    "SPRSound": (2, 1),
    "ICBHI": (5, 3),
    "KAUH": (10, 8),
    "heart": (4, 1),
    "TR": (1, 0),
}
# The columns of a candidate's height over its background, and of that background.
_CONTRAST, _BACKGROUND = 14, 80


@dataclass
class Example:
    """The candidates of a sound, with labels for its stretches or for each of them."""

    #: A public set, ``"added"`` for crackles in real sound, or ``"simulated"``.
    kind: str
    found: Descriptions
    #: The recordings in it, as pairs of a set and a fold.
    origins: list[tuple[str, int]] = field(default_factory=list)
    patient: str = ""
    spans: np.ndarray = field(default_factory=lambda: np.empty((0, 2)))
    has_crackles: np.ndarray = field(default_factory=lambda: np.empty(0, dtype=bool))
    #: Of each candidate, where the crackles are known, and how much that counts.
    is_crackle: np.ndarray | None = None
    certainty: np.ndarray | None = None
    pattern: str = ""
    around: Windows = field(init=False)

    def __post_init__(self) -> None:
        # Half the precision and half the memory are enough to learn from.
        self.found = self.found._replace(
            inputs=np.ascontiguousarray(self.found.inputs, dtype=np.float16)
        )
        first, stop, scale = windows(self.found)
        self.around = Windows(first.astype(np.int32), stop.astype(np.int32), scale)


def make_examples(
    cases: list[Case], *, seed: int = 0, n_simulated: int = 600, n_jobs: int = -1
) -> list[Example]:
    """Alter each recording several times, and simulate others."""
    cases = [replace(case, sound=_at_analysis_rate(case.sound)) for case in cases]
    backgrounds = [
        case
        for case in cases
        if case.source in ("ICBHI", "KAUH", "heart") and not case.has_crackles.any()
    ]

    def jobs() -> Iterator[tuple]:
        rng = np.random.default_rng(seed)
        for case in cases:
            # From the same fold, so that leaving a fold out loses no other example.
            near = [other for other in backgrounds if other.fold == case.fold] or [case]
            others = [near[k] for k in rng.integers(len(near), size=3)]
            yield delayed(_copies)(case, others, rng.integers(2**32))
        for number in range(n_simulated):
            yield delayed(_simulated)(number, rng.integers(2**32))

    made = Parallel(n_jobs, max_nbytes=None)(jobs())
    return [one for some in made for one in some if one.found.time.size]


def _at_analysis_rate(sound: Recording) -> Recording:
    return Recording(resample(sound.samples, sound.sample_rate, RATE), RATE)


def _copies(case: Case, backgrounds: list[Case], seed: int) -> list[Example]:
    rng = np.random.default_rng(seed)
    n_labelled, n_added = _COPIES[case.source]
    if case.source == "KAUH" and case.is_extra:  # The bell's version repeats it.
        n_labelled, n_added = 4, 2
    if case.has_crackles.any():
        n_labelled, n_added = n_labelled + 2, 0
    labelled = [_labelled(case, backgrounds, rng) for _ in range(n_labelled)]
    added = [_with_crackles(case, rng) for _ in range(n_added)]
    return [one for one in labelled if len(one.spans)] + added


def _labelled(case: Case, backgrounds: list[Case], rng: np.random.Generator) -> Example:
    length = 14 if case.source in ("KAUH", "TR") else 10
    x, spans, labels = _excerpt(case, length, log_uniform(rng, 0.72, 1.2), rng)
    origins = [(case.source, case.fold)]
    if rng.uniform() < 0.22:
        other = backgrounds[rng.integers(len(backgrounds))]
        x = add_background(x, _excerpt(other, 15, 1, rng)[0], rng)
        origins.append((other.source, other.fold))
    elif rng.uniform() < 0.25:
        x = add_handling(x, rng)
    found = describe(through_another_device(x, rng))
    return Example(case.source, found, origins, case.patient, spans, labels)


def _with_crackles(case: Case, rng: np.random.Generator) -> Example:
    speed = log_uniform(rng, 0.72, 1.2) if rng.uniform() < 0.5 else 1
    x = _excerpt(case, log_uniform(rng, 2, 10), speed, rng)[0]
    pattern = str(rng.choice(PATTERNS, p=[0.5, 0.3, 0.2]))
    x, crackles = add_crackles(x, pattern, rng)
    if rng.uniform() < (0.3 if pattern == "single" else 0.7):
        x = through_another_device(x, rng)
    # The real sound under them may hold a crackle that nobody labelled.
    example = _known("added", x, crackles, elsewhere=0.5)
    example.origins, example.patient = [(case.source, case.fold)], case.patient
    example.pattern = pattern
    return example


def _simulated(number: int, seed: int) -> list[Example]:
    rng = np.random.default_rng(seed)
    if number % 2:
        width = log_uniform(rng, 0.003, 0.012)
        truth = make_crackle_signals(
            1,
            case=(width * rng.uniform(0.12, 0.2), width),
            snr=rng.uniform(-6, 10) if rng.uniform() < 0.6 else rng.uniform(10, 70),
            noise=str(rng.choice(["breath", "white"])),
            n_crackles=int(rng.integers(3, 14)),
            n_samples=int(log_uniform(rng, 0.6, 2) * RATE),
            sample_rate=RATE,
            random_state=seed,
        )
        x, crackles = truth.data[0].samples, np.c_[truth.onsets[0], truth.offsets[0]]
    elif number % 8 == 0:
        cohort = make_ipf_cohort(2, n_sites=1, duration=8, random_state=seed)
        k = rng.integers(2)
        x, crackles = cohort.data[k].samples, np.add.outer(cohort.onsets[k], [0, 0.008])
    else:
        band = {"low": rng.uniform(20, 150), "high": log_uniform(rng, 200, 2500)}
        white = rng.normal(size=int(log_uniform(rng, 1, 8) * RATE))
        x = butterworth(white, RATE, **band, order=int(rng.integers(1, 5)))
        crackles = np.empty((0, 2))
        if number % 8 != 2:
            x, crackles = add_crackles(x, str(rng.choice(PATTERNS)), rng)
    return [_known("simulated", x, crackles, elsewhere=1)]


def _excerpt(
    case: Case, length: float, speed: float, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Cut about a random span, at a new speed. Give the spans that keep their label."""
    x, size = case.sound.samples, int(length * speed * RATE)
    middle = rng.uniform(*case.spans[rng.integers(len(case.spans))]) * RATE
    first = int(np.clip(middle - size / 2, 0, max(x.size - size, 0)))
    x = x[first : first + size]
    spans = np.clip(case.spans - first / RATE, 0, x.size / RATE)
    needed = np.diff(case.spans)[:, 0] * np.where(case.has_crackles, 0.85, 0.3)
    kept = np.diff(spans)[:, 0] >= np.minimum(needed, 0.8 * x.size / RATE)
    return resample(x, RATE * speed, RATE), spans[kept] / speed, case.has_crackles[kept]


def _known(kind: str, x: np.ndarray, crackles: np.ndarray, elsewhere: float) -> Example:
    """Label the tallest candidate in each crackle, so that its ringing is not one."""
    found = describe(x)
    time, height = found.time, found.inputs[:, [_CONTRAST, _BACKGROUND]].sum(axis=1)
    is_crackle = np.zeros(time.size, dtype=np.float32)
    certainty = np.full(time.size, elsewhere, dtype=np.float32)
    for start, end in crackles:
        certainty[(time > start - 0.006) & (time < end + 0.012)] = 1
        latest = start + max(0.0035, 0.55 * (end - start))
        if (own := np.flatnonzero((time > start - 0.001) & (time < latest))).size:
            is_crackle[own[height[own].argmax()]] = 1
    return Example(kind, found, is_crackle=is_crackle, certainty=certainty)
