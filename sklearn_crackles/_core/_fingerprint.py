"""Knowing a recording again by its sound, whatever its name, format or gain.

A fingerprint is a set of landmarks, each the gaps between a few successive peaks of
loudness. Those survive resampling and cutting, and no sound can be made of them.
"""

import functools
import os
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import Any, cast
from weakref import WeakKeyDictionary

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from .._notices import collect
from ..dsp._filters import butterworth, resample
from ..io._audio import sound_size
from ..recording import Recording
from ._identity import file_version
from ._input import Item
from ._loading import Needs, load_for

# Stored models hold landmarks, so none of these may ever change.
_RATE = 2000
_BAND = (100, 400)
_LONGEST = 120  # seconds
_SMOOTHING, _NEIGHBOURHOOD, _GAP_UNIT = 21, 161, 6  # samples
_N_GAPS = 6

# Two sounds are the same if they share so many landmarks, and such a share of them.
_MIN_SHARED, _MIN_SHARE = 3, 0.05

_of_recordings: "WeakKeyDictionary[Recording, Fingerprint]" = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class Fingerprint:
    """What a fitted model remembers of one recording."""

    sample_rate: float
    landmarks: np.ndarray


def fingerprint(item: Item) -> Fingerprint | None:
    """Return the fingerprint of a recording or a file; None if it cannot be read.

    Each is worked out once, though every fit of a search asks for it.
    """
    if isinstance(item, Recording):
        if item not in _of_recordings:
            _of_recordings[item] = _measure(item.original, item.original.sample_rate)
        return _of_recordings[item]
    try:
        version = file_version(item)
        measure = _of_file if version else _of_file.__wrapped__
        return measure(cast(Hashable, item), version)
    except (ValueError, OSError):
        return None  # Whoever uses the file reports it.


def remember(items: Iterable[Item]) -> list[Fingerprint]:
    """Return the fingerprints to keep in a model, as ``training_audio_``."""
    return [found for found in map(fingerprint, items) if found is not None]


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


@functools.lru_cache(maxsize=20_000)
def _of_file(path: Any, version: Hashable) -> Fingerprint:
    with collect():
        recording = load_for(path, Needs(only_4_khz=True, memory=[]), os.fspath(path))
        return _measure(recording, sound_size(path)[1])


def _measure(recording: Recording, stored_rate: float) -> Fingerprint:
    rate = recording.sample_rate
    sound = resample(recording.samples[: round(_LONGEST * rate)], rate, _RATE)
    power = butterworth(sound, _RATE, low=_BAND[0], high=_BAND[1], order=2) ** 2
    for _ in range(3):
        power = uniform_filter1d(power, _SMOOTHING)
    is_peak = power == maximum_filter1d(power, _NEIGHBOURHOOD)
    peaks = np.flatnonzero(is_peak & (power > 1e-10 * power.max()))
    gaps = np.minimum(np.diff(peaks) // _GAP_UNIT, 255)
    if gaps.size < _N_GAPS:
        return Fingerprint(stored_rate, np.empty(0, np.int64))
    digits = 256 ** np.arange(_N_GAPS, dtype=np.int64)
    return Fingerprint(
        stored_rate, np.unique(sliding_window_view(gaps, _N_GAPS) @ digits)
    )
