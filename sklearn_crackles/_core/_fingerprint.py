"""Knowing a recording again by its sound, whatever its name, format or gain.

A fingerprint is a set of landmarks, each the gaps between a few successive peaks of
loudness. Those survive resampling and cutting, and no sound can be made of them.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from .._notices import muted
from ..dsp._filters import butterworth, resample
from ..recording import Recording
from ._map import Batch

# Stored models hold landmarks, so none of these may ever change.
_RATE = 2000
_BAND = (100, 400)
_LONGEST = 120  # seconds
_SMOOTHING, _NEIGHBOURHOOD, _GAP_UNIT = 21, 161, 6  # samples
_N_GAPS = 6

# Two sounds are the same if they share so many landmarks, and such a share of them.
_MIN_SHARED, _MIN_SHARE = 3, 0.05


@dataclass(frozen=True, eq=False)
class Fingerprint:
    """What a fitted model remembers of one recording."""

    sample_rate: float
    landmarks: np.ndarray


def fingerprint(recording: Recording) -> Fingerprint:
    """Return the fingerprint of the sound as it was recorded."""
    x, rate = recording.original.samples, recording.original.sample_rate
    sound = resample(x[: round(_LONGEST * rate)], rate, _RATE)
    power = butterworth(sound, _RATE, low=_BAND[0], high=_BAND[1], order=2) ** 2
    for _ in range(3):
        power = uniform_filter1d(power, _SMOOTHING)
    is_peak = power == maximum_filter1d(power, _NEIGHBOURHOOD)
    peaks = np.flatnonzero(is_peak & (power > 1e-10 * power.max()))
    gaps = np.minimum(np.diff(peaks) // _GAP_UNIT, 255)
    if gaps.size < _N_GAPS:
        return Fingerprint(rate, np.empty(0, np.int64))
    digits = 256 ** np.arange(_N_GAPS, dtype=np.int64)
    return Fingerprint(rate, np.unique(sliding_window_view(gaps, _N_GAPS) @ digits))


def remember(batch: Batch) -> list[Fingerprint]:
    """Return the fingerprints to keep in a model, as ``training_audio_``."""
    quiet = replace(batch, prefer="threads", progress=None)
    with muted():  # The step that measures a file reports its faults.
        found = quiet.map(fingerprint, on_error=lambda _: None)
    return [one for one in found if one is not None]


def are_known(new: Iterable[Fingerprint], known: Iterable[Fingerprint]) -> list[bool]:
    """Tell of each new recording whether it repeats a known one, or a part of it."""
    sets = [one.landmarks for one in known]
    sizes = np.array([own.size for own in sets], dtype=np.intp)
    landmarks = np.concatenate([np.empty(0, np.int64), *sets])
    order = np.argsort(landmarks)
    landmarks, owner = landmarks[order], np.repeat(np.arange(len(sets)), sizes)[order]

    def is_known(own: np.ndarray) -> bool:
        first = np.searchsorted(landmarks, own, "left")
        last = np.searchsorted(landmarks, own, "right")
        hits = [owner[start:stop] for start, stop in zip(first, last, strict=True)]
        shared = np.bincount(np.concatenate([owner[:0], *hits]), minlength=len(sets))
        needed = np.maximum(_MIN_SHARED, _MIN_SHARE * np.minimum(sizes, own.size))
        return bool((shared >= needed).any())

    return [is_known(one.landmarks) for one in new]
