"""Whether a recording is fit to count crackles in."""

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.ndimage import median_filter

from ._base import check_recordings, map_recordings, name_of
from ._typing import FloatArray, Signals
from .breathing._loudness import MIN_DEPTH, band_loudness, depth, rhythm
from .dsp._envelopes import ANALYSIS_RATE, analysis_sound
from .dsp._filters import butterworth, resample
from .dsp._runs import true_runs
from .recording import Recording

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["quality_report"]

FLAGS = ("too_quiet", "clipped", "no_breathing", "handling_noise")

_MIN_LEVEL = -75.0
_MAX_CLIPPED = 0.001
_MIN_RHYTHM = 0.14
_MAX_BURSTS = 0.2
# Seconds in which a rhythm can be judged.
_SHORTEST_FOR_RHYTHM = 8
_FRAME = ANALYSIS_RATE // 20


def quality_report(
    X: Signals,
    *,
    sample_rate: float | None = None,
    n_jobs: int | None = None,
    verbose: int = False,
) -> "pd.DataFrame":
    """Flag recordings that deserve a listen before their counts are trusted.

    Parameters
    ----------
    X : sequence of Recording, path or 1-D array, or 2-D array-like
        The sounds, of any lengths and rates.
    sample_rate : float, default=None
        Rate of bare arrays, in hertz.
    n_jobs : int, default=None
        Recordings to process at once.
    verbose : bool or int, default=False
        Whether to show a progress bar.

    Returns
    -------
    DataFrame
        A row for each recording: its ``name``, four flags, ``ok`` if none is raised,
        and the measure behind each flag.

        - ``too_quiet``: ``level``, the upper quartile of the RMS between 200 and
          1,000 Hz, is under -75 dB. This measures level. Full scale is 1, or 32,768
          if a sample exceeds 2.
        - ``clipped``: ``clipped_share``, the share of samples in flat runs at either
          extreme, is over 0.001.
        - ``no_breathing``: the loudness is steady, or ``rhythm``, its autocorrelation
          at the best breathing period, is under 0.14. Under 8 s, ``rhythm`` is NaN.
        - ``handling_noise``: ``burst_share``, the share of 50 ms frames that are 6 dB
          above their neighbours, is over 0.2. Loud crackles can raise it too.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_crackles import Recording, quality_report
    >>> report = quality_report([Recording(np.zeros(40_000), 4000)])
    >>> report[["too_quiet", "clipped", "no_breathing", "ok"]]
       too_quiet  clipped  no_breathing     ok
    0       True    False          True  False
    """
    import pandas as pd

    items = check_recordings(X, sample_rate)
    progress = "quality_report" if verbose else None
    rows = map_recordings(
        assess, items, n_jobs=n_jobs, prefer="threads", progress=progress
    )
    report = pd.DataFrame(rows)
    report.insert(0, "name", [name_of(item, k) for k, item in enumerate(items)])
    return report


def assess(recording: Recording) -> dict[str, Any]:
    """Return one row of :func:`quality_report`, less the name."""
    x, rate = recording.original.samples, recording.original.sample_rate
    sound = resample(x, rate, ANALYSIS_RATE)
    levels = _frame_levels(sound / (32_768 if np.abs(x).max() > 2 else 1))
    loudness = band_loudness(analysis_sound(sound, ANALYSIS_RATE))
    measures = {
        "level": float(np.quantile(levels, 0.75)),
        "clipped_share": _clipped_share(x),
        "rhythm": rhythm(loudness)
        if recording.duration >= _SHORTEST_FOR_RHYTHM
        else np.nan,
        "burst_share": float(
            np.mean(levels > median_filter(np.pad(levels, 4, "symmetric"), 9)[4:-4] + 6)
        ),
    }
    raised = [
        measures["level"] < _MIN_LEVEL,
        measures["clipped_share"] > _MAX_CLIPPED,
        depth(loudness) < MIN_DEPTH or measures["rhythm"] < _MIN_RHYTHM,
        measures["burst_share"] > _MAX_BURSTS,
    ]
    return dict(zip(FLAGS, raised, strict=True)) | {"ok": not any(raised)} | measures


def _frame_levels(sound: FloatArray) -> FloatArray:
    """Return the level of each 50 ms in decibels, above the heart's band."""
    band = butterworth(sound, ANALYSIS_RATE, low=200, high=1000, order=4)
    frame = min(_FRAME, band.size)
    frames = band[: band.size // frame * frame].reshape(-1, frame)
    return 10 * np.log10(np.mean(frames**2, axis=1) + 1e-16)


def _clipped_share(x: FloatArray) -> float:
    """Count runs only: every sound touches its own extremes once."""
    low, high = x.min(), x.max()
    if low == high:
        return 0.0
    margin = 1e-4 * (high - low)
    runs = [
        np.diff(true_runs(at), axis=0) for at in (x <= low + margin, x >= high - margin)
    ]
    return float(sum(lengths[lengths > 1].sum() for lengths in runs) / x.size)
