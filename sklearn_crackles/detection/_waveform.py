"""The thesis's nine waveform rules."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.signal import find_peaks

from .._typing import BoolArray, FloatArray, IntArray, Memory
from .._validation import check_number
from ..breathing import BreathCycleDetector
from ..dsp._filters import upsample
from ..dsp._spans import deflections
from ..events import FINE_LIMIT, CrackleEvents
from ..recording import Recording
from ._base import BaseDetector, background_of

_N_PEAKS = 6


def detect_waveform(
    x: FloatArray,
    sample_rate: float,
    *,
    max_idw: float = 0.003,
    max_2cd: float = 0.020,
    width_tolerance: float = 0.5,
    min_idw_share: float = 0.125,
    before_ratio: float = 1.2,
    after_ratio: float = 1.0,
    min_contrast: float | None = None,
    source: Recording | None = None,
) -> CrackleEvents:
    """Verify the crackles of one signal; see :class:`WaveformDetector`.

    ``source`` is the sound that ``x`` was separated from. ``min_contrast`` compares
    each crackle with the background of that sound.
    """
    x = np.asarray(x, dtype=np.float64)
    if np.ptp(x) == 0:
        return CrackleEvents([], [])
    # The median of a separated part is 0; otherwise this removes a DC offset.
    sound, rate = upsample(x - np.median(x), sample_rate)
    magnitude = np.abs(sound)
    peaks = find_peaks(magnitude)[0]
    if peaks.size < _N_PEAKS:
        return CrackleEvents([], [])
    start, end, _ = deflections(sound)
    owner = np.searchsorted(start, peaks, side="right") - 1
    owners = sliding_window_view(owner, _N_PEAKS)
    # A potential crackle window: a zero crossing in each of its five valleys.
    first = np.flatnonzero((np.diff(owners) > 0).all(axis=1))

    heights = sliding_window_view(magnitude[peaks], _N_PEAKS)[first]
    widths = (end - start)[owners[first]]
    onset, offset = start[owners[first, 1]], end[owners[first, 4]]
    largest = 1 + heights[:, 1:5].argmax(axis=1)
    ldw = widths[np.arange(first.size), largest]
    idw, slopes = widths[:, 1], heights / widths
    inside, before, after = _window_means(magnitude, peaks, first)
    rules = [
        (slopes[:, 1] > slopes[:, 0]) & (heights[:, 1] > heights.max(axis=1) / 4),
        (widths[:, 2:5] >= (1 - width_tolerance) * widths[:, 1:4]).all(axis=1),
        idw > min_idw_share * ldw,
        heights.argmax(axis=1) == largest,
        inside > before_ratio * before,
        inside > after_ratio * after,
        heights[:, 1] > heights[:, 0],
        offset - onset < max_2cd * rate,
        idw < max_idw * rate,
    ]
    if min_contrast is not None:
        recording = Recording(x, sample_rate, source=source)
        background = background_of(recording).at(onset / rate)
        rules.append(heights.max(axis=1) ** 2 >= min_contrast * background)
    kept = _without_overlap(first, np.logical_and.reduce(rules))
    return CrackleEvents(
        onset[kept] / rate,
        offset[kept] / rate,
        idw=idw[kept] / rate,
        two_cycle_duration=(offset - onset)[kept] / rate,
        ldw=ldw[kept] / rate,
    )


def _window_means(
    magnitude: FloatArray, peaks: IntArray, first: IntArray
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Give the mean of each window, of five valleys before it and of five after."""
    total = np.concatenate([[0], np.cumsum(magnitude)])
    # Valley k is the first lowest sample between peaks k and k + 1.
    between = magnitude[peaks[0] : peaks[-1]]
    lowest = np.minimum.reduceat(between, peaks[:-1] - peaks[0])
    at_lowest = peaks[0] + np.flatnonzero(between == np.repeat(lowest, np.diff(peaks)))
    valleys = at_lowest[np.searchsorted(at_lowest, peaks[:-1])]

    def mean(marks: IntArray, index: IntArray, n_steps: int) -> FloatArray:
        exists = (index >= 0) & (index + n_steps < marks.size)
        low, high = marks[index[exists]], marks[index[exists] + n_steps]
        means = np.zeros(index.size)
        means[exists] = (total[high] - total[low]) / (high - low)
        return means

    return (
        mean(peaks, first, 5),
        mean(valleys, first - 4, 4),
        mean(valleys, first + 4, 4),
    )


def _without_overlap(first: IntArray, passed: BoolArray) -> list[int]:
    """After a crackle, the search goes on from the first peak past its window."""
    kept: list[int] = []
    for window in np.flatnonzero(passed).tolist():
        if not kept or first[window] >= first[kept[-1]] + _N_PEAKS:
            kept.append(window)
    return kept


class WaveformDetector(BaseDetector):
    """Detect crackles by the nine waveform rules of Pal (2021), section 8.3.4.

    It is meant for the crackle part of a separator. A window of six peaks of the
    rectified sound, with a zero crossing between each two, holds a crackle if

    1. its first deflection is sharp: steeper (height over width) than the one
       before, and over a quarter as high as the highest;
    2. its deflections grow wider, within ``width_tolerance``;
    3. IDW exceeds ``min_idw_share`` times LDW;
    4. its largest deflection is the highest of the six peaks;
    5. the window's mean exceeds ``before_ratio`` times the mean before it;
    6. and ``after_ratio`` times the mean after it;
    7. its first deflection is higher than the peak before;
    8. 2CD is under ``max_2cd``; and
    9. IDW is under ``max_idw``.

    None of these asks how loud the crackle is, so ripples of real breath sound pass.
    ``min_contrast`` adds our tenth rule, that a crackle must be much louder than the
    sound around it. IDW is the initial deflection width, LDW the largest deflection
    width, and 2CD the two-cycle duration.

    Parameters
    ----------
    max_idw : float, default=0.003
        Limit on the initial deflection width, in seconds.
    max_2cd : float, default=0.020
        Limit on the two-cycle duration, in seconds.
    width_tolerance : float, default=0.5
        Share by which a deflection may be narrower than the one before. Pal allows
        "±50%"; here there is no limit on how much wider it may be.
    min_idw_share : float, default=0.125
        Least ratio of IDW to the largest deflection width.
    before_ratio : float, default=1.2
        The least ratio of the window's mean amplitude to that of the stretch before it,
        which spans five valleys of the rectified sound.
    after_ratio : float, default=1.0
        The same ratio for the stretch after the window.
    min_contrast : float, default=None
        The crackle's energy, the square of its highest peak, must be at least this
        many times the background, as ``HEEDetector`` defines it. Search 6 to 14.
        None keeps to the published rules.
    %(counting)s
    %(common)s
    """

    _prefer = "threads"

    def __init__(
        self,
        *,
        max_idw: float = 0.003,
        max_2cd: float = 0.020,
        width_tolerance: float = 0.5,
        min_idw_share: float = 0.125,
        before_ratio: float = 1.2,
        after_ratio: float = 1.0,
        min_contrast: float | None = None,
        measures: str | Sequence[str] = ("crackles_per_breath",),
        breath_detector: BreathCycleDetector | None = None,
        fine_limit: float = FINE_LIMIT,
        output: str = "table",
        sample_rate: float | None = None,
        n_jobs: int | None = None,
        memory: Memory = None,
        verbose: int = False,
    ) -> None:
        super().__init__(
            measures=measures,
            breath_detector=breath_detector,
            fine_limit=fine_limit,
            output=output,
            sample_rate=sample_rate,
            n_jobs=n_jobs,
            memory=memory,
            verbose=verbose,
        )
        self.max_idw = max_idw
        self.max_2cd = max_2cd
        self.width_tolerance = width_tolerance
        self.min_idw_share = min_idw_share
        self.before_ratio = before_ratio
        self.after_ratio = after_ratio
        self.min_contrast = min_contrast

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_number("max_idw", self.max_idw, 0, 1)
        check_number("max_2cd", self.max_2cd, 0, 1)
        check_number("width_tolerance", self.width_tolerance, 0, 1, closed="both")
        for name in ("min_idw_share", "before_ratio", "after_ratio"):
            check_number(name, getattr(self, name), closed="left")
        check_number("min_contrast", self.min_contrast, optional=True)

    def _detect(self, recording: Recording) -> CrackleEvents:
        return detect_waveform(
            recording.samples,
            recording.sample_rate,
            source=recording.source,
            **self._method_parameters(),
        )
