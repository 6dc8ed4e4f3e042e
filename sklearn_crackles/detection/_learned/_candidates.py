"""The transients of a sound, the cues that tell a crackle, and their linear scorer.

``python -m training.fit_scorer`` prints the weights; docs/model-card.md names the data.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.signal import find_peaks

from ..._typing import FloatArray, IntArray
from ...dsp._envelopes import (
    BACKGROUND_STEP,
    ENVELOPE_RATE,
    background,
    contrast,
    iter_band_envelopes,
    level_free_whitener,
)

#: Each cue is the logarithm of a ratio, held between these limits so that an odd
#: stethoscope or digital silence cannot let one cue outvote the others.
CUE_LIMITS = {
    "contrast": (1, 4),
    "top_contrast": (0.5, 30),
    "loudness": (0.2, 10),
    "unsteadiness": (1, 3),
    "lead_in": (0.15, 1),
    "ringing": (0.7, 4),
    "rumble_share": (0.03, 1),
    "middle_share": (0.2, 1),
    "high_share": (0.15, 1),
    "company": (1, 12),
}

# In hertz: the band that is searched, then rumble, middle, high and top.
BANDS = [(100, 900), (50, 130), (200, 450), (550, 1000), (1000, 1800)]
MIN_CONTRAST = 2.2
# Stationary noise reaches this contrast about once in ten seconds.
_NOISE_CONTRAST = 2.5
MIN_SEPARATION = 0.0075
_EDGE = 0.01
# A peak under this share of one within 20 ms is that one's echo in the filters.
_MASKED_SHARE = 0.1
# Even a clean crackle has a tail. Under this share of its peak, that is not ringing.
TAIL_SHARE = 0.02
_COMPANY_RADIUS = 0.2

INTERCEPT = -14.74
#: The weight of each cue, and the ratio of which it is the logarithm.
WEIGHTS = {
    "contrast": 5.44,  # The peak to its background.
    "top_contrast": 1.06,  # The same from 1,000 to 1,800 Hz.
    "loudness": 0.64,  # The peak to the recording's loud breathing.
    "unsteadiness": -0.29,  # The background to its quiet moments.
    "lead_in": -1.77,  # The 1.5 to 4.5 ms before, to the peak: low if abrupt.
    "ringing": -2.79,  # The 6 to 20 ms after, to the background: high in rubbing.
    "rumble_share": -0.99,  # 50 to 130 Hz, to the peak: high in a heart sound.
    "middle_share": 2.52,  # 200 to 450 Hz, to the peak.
    "high_share": -0.61,  # 550 to 1,000 Hz, to the peak: high in a click.
    "company": 1.58,  # One plus the clear peaks within 0.2 s: crackles come in runs.
}


class Candidates(NamedTuple):
    """Times in seconds, and a column for each of ``CUE_LIMITS``."""

    time: FloatArray
    cues: FloatArray


def find_candidates(sound: FloatArray) -> Candidates:
    """Find the peaks that stand out from their own 100 ms of whitened sound.

    ``sound`` comes from ``analysis_sound``. ``WEIGHTS`` describes the cues.
    """
    whitener = level_free_whitener(sound)
    # Each envelope of a long sound is large, so only two are held at a time.
    envelopes = iter_band_envelopes(sound, BANDS, whitener=whitener)
    main = next(envelopes)
    base = background(main)
    peaks, _ = find_peaks(
        contrast(main, base),
        height=MIN_CONTRAST,
        distance=MIN_SEPARATION * ENVELOPE_RATE,
    )
    peaks = drop_echoes(main, peaks)
    return Candidates(peaks / ENVELOPE_RATE, measure_cues(peaks, main, base, envelopes))


def around(
    envelope: FloatArray, peaks: IntArray, start_ms: float, end_ms: float
) -> FloatArray:
    """Cut a stretch around each peak, from one envelope or from several."""
    lags = np.arange(*(round(ms * ENVELOPE_RATE / 1000) for ms in (start_ms, end_ms)))
    return np.take(envelope, peaks[:, np.newaxis] + lags, axis=-1, mode="clip")


def height(envelope: FloatArray, peaks: IntArray) -> FloatArray:
    """Return the top of the envelope at each peak."""
    return around(envelope, peaks, -1.5, 2.5).max(axis=-1)


def drop_echoes(main: FloatArray, peaks: IntArray) -> IntArray:
    """Drop the peaks that the filters make: at the ends, and beside a tall peak."""
    edge = _EDGE * ENVELOPE_RATE
    peaks = peaks[(edge <= peaks) & (peaks < main.size - edge)]
    tallest = around(main, peaks, -20, 20).max(axis=1)
    return peaks[height(main, peaks) > _MASKED_SHARE * tallest]


def measure_cues(
    peaks: IntArray, main: FloatArray, base: FloatArray, others: Iterator[FloatArray]
) -> FloatArray:
    """Describe each peak by the envelopes of ``BANDS`` and the first's background."""
    time, at, own = peaks / ENVELOPE_RATE, peaks // BACKGROUND_STEP, height(main, peaks)
    rumble, middle, high = (height(next(others), peaks) for _ in range(3))
    top = next(others)
    ratios = {
        "contrast": own / base[at],
        "top_contrast": height(top, peaks) / background(top)[at],
        "loudness": own / np.quantile(base, 0.8),
        "unsteadiness": base[at] / background(main, percentile=15)[at],
        "lead_in": around(main, peaks, -4.5, -1.5).mean(axis=1) / own,
        "ringing": np.median(around(main, peaks, 6, 20), axis=1)
        / np.maximum(base[at], TAIL_SHARE * own),
        "rumble_share": rumble / own,
        "middle_share": middle / own,
        "high_share": high / own,
        "company": _company(time, own / base[at], main.size / ENVELOPE_RATE),
    }
    cues = [np.clip(ratios[name], *limits) for name, limits in CUE_LIMITS.items()]
    return np.log(np.column_stack(cues))


def _company(time: FloatArray, contrasts: FloatArray, duration: float) -> FloatArray:
    """Return 1 plus the number of other clear peaks nearby: crackles come in runs."""
    is_clear = contrasts > _NOISE_CONTRAST
    start = np.maximum(time - _COMPANY_RADIUS, 0)
    end = np.minimum(time + _COMPANY_RADIUS, duration)
    first, stop = np.searchsorted(time[is_clear], [start, end])
    return 1 + (stop - first - is_clear) * 2 * _COMPANY_RADIUS / (end - start)


class Scorer(NamedTuple):
    """A weight for each of ``CUE_LIMITS``, and an intercept."""

    weights: FloatArray
    intercept: float

    def log_odds(self, cues: FloatArray) -> FloatArray:
        """Give each candidate the logit of its score."""
        return self.intercept + np.einsum("nk,k", cues, self.weights)


SHIPPED = Scorer(np.array([WEIGHTS[name] for name in CUE_LIMITS]), INTERCEPT)
