"""Whether a recording is fit to count crackles in."""

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import ndimage, signal

from ._core import Batch, check_recordings
from ._core._clear import clear_duration, left_out
from ._core._tables import index_of
from ._typing import BoolArray, FloatArray, Signals
from .artefacts import ArtefactDetector
from .artefacts._samples import runs_at_extremes
from .breathing._learned import SURE_BREATHING, hear_breathing
from .breathing._loudness import band_loudness, rhythm
from .dsp._envelopes import ANALYSIS_RATE, analysis_sound
from .dsp._filters import butterworth, resample
from .dsp._spans import touches
from .events import breathing_rate
from .recording import Recording

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["quality_report"]

FLAGS = (
    "too_quiet",
    "clipped",
    "no_breathing",
    "handling_noise",
    "implausible_rate",
    "unclear_breaths",
    "steady_noise",
)
# The columns of version 0.1.0 keep their places.
_FIRST_COLUMNS = [*FLAGS[:4], "ok", "level", "clipped_share", "rhythm", "burst_share"]

_MIN_LEVEL = -75.0
_MAX_CLIPPED = 0.001
_MAX_BURSTS = 0.2
_MAX_STRAY = 0.25
# Decibels by which a burst tops the quiet moments of the frames around it.
_BURST, _AROUND_BURST = 9, 11
_NOISES = ("handling", "cough", "speech")
_MIN_RATE, _MAX_RATE = 6, 60
_MIN_CLARITY = 0.55
# In decibels. Hiss 10 dB under the lung sound mostly leaves less than this.
_MIN_BREATH_TO_NOISE = 9.0
# Seconds in which a rhythm can be judged.
_SHORTEST_FOR_RHYTHM = 8
_FRAME = ANALYSIS_RATE // 20
# Frames in a bout of rubbing: five seconds.
_BOUT = 100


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
        A row for each recording, under the index of ``X``. It has the recording's
        ``name``, the seven flags below, and the measures from which they come. ``ok``
        is True if no flag is raised and nothing needs repair.

        - ``too_quiet``: ``level`` is under -75 dB. It is the upper quartile of the RMS
          between 200 and 1,000 Hz, relative to full scale, so it depends on the gain.
          Full scale is taken to be 1, or 32,768 if any sample exceeds 2.
        - ``clipped``: ``clipped_share`` is over 0.001. It is the share of the samples
          that lie in flat runs at the sound's highest or lowest value.
        - ``no_breathing``: ``BreathCycleDetector()`` finds no breath. A clip of under
          8 s is not flagged if part of a breath can be heard.
        - ``handling_noise``: ``burst_share`` is over 0.2, or ``stray_share`` is over
          0.25. ``burst_share`` is the share of the whole recording that
          ``ArtefactDetector`` calls handling, cough or speech. ``stray_share`` looks
          only at the worst 5 s. It is the share of those 5 s that such noise fills, or
          that short loud sounds outside inspiration fill, whichever is greater. Those
          short sounds may be crackles, so the detectors still count them. Stretches
          that you marked as artefacts count towards neither share. Both shares are 0
          if you corrected the artefacts of an exported label file, or gave an empty
          list of artefacts.
        - ``implausible_rate``: ``breathing_rate`` is under 6 or over 60 breaths a
          minute, although infants can really breathe faster. The rate comes from the
          marked breaths if there are any, and is NaN if there is no breath.
        - ``unclear_breaths``: no breaths are marked, and ``breath_clarity`` is under
          0.55. It is the mean probability that the breath detector gives to the phase
          that it chose.
        - ``steady_noise``: ``breath_to_noise`` is under 9 dB, so hiss or a phone's buzz
          may hide crackles. It says how much louder the breath sound is in the loudest
          5% of the time than the sound is in the quietest 10%, from 400 to 1,500 Hz.

        ``rhythm`` says how regularly the loudness repeats, as its autocorrelation at
        the best length of breath. It raises no flag, and is NaN for under 8 s of sound.

        Five columns say what ``ArtefactDetector`` would do. ``usable_share`` is the
        share of the time outside artefacts and digital silence. ``hum_removed`` and
        ``dropouts_mended`` say which repairs are needed, and come with the
        ``hum_frequency`` in hertz and ``n_dropouts``. The level and the breaths are
        measured after these repairs, in the usable sound. Give this function the sound
        as it was recorded, without any filter.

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
    batch = Batch(items, n_jobs=n_jobs, prefer="threads", progress=progress)
    report = pd.DataFrame(batch.map(assess), index=index_of(X))
    report = report[[*_FIRST_COLUMNS, *report.columns.drop(_FIRST_COLUMNS)]]
    report.insert(0, "name", batch.names)
    return report


def assess(recording: Recording) -> dict[str, Any]:
    """Return one row of :func:`quality_report`, less the name."""
    x, rate = recording.original.samples, recording.original.sample_rate
    low, high = x.min(), x.max()
    step, own_spans = ArtefactDetector(), recording.artefacts
    found, repaired = step._examined(recording)
    recording = step._marked(recording, found)
    gaps = left_out(recording)
    sound = x if repaired is None else repaired
    sound = sound if rate == ANALYSIS_RATE else resample(sound, rate, ANALYSIS_RATE)
    levels = _frame_levels(sound, full_scale=32_768 if max(-low, high) > 2 else 1)
    time = (np.arange(levels.size) + 0.5) * _FRAME / ANALYSIS_RATE
    is_clear = ~touches(gaps, time, time)
    # What a user has marked needs no second listen.
    is_noise = touches(found.intervals[np.isin(found.kind, _NOISES)], time, time)
    if not np.array_equal(np.asarray(recording.artefacts), found.intervals):
        is_noise &= is_clear
    breathing = hear_breathing(sound, ANALYSIS_RATE, gaps=gaps)
    inspirations = breathing.cycles.start, breathing.cycles.inspiration_end
    is_burst = levels > ndimage.percentile_filter(levels, 20, _AROUND_BURST) + _BURST
    is_burst &= ~touches(np.column_stack(inspirations), time, time)
    # Whoever corrected an export's spans, or says that there are none, has listened.
    is_export = getattr(recording.crackles, "_proposed", None) is not None
    if own_spans is not None and (is_export or len(own_spans) == 0):
        is_noise[:] = is_burst[:] = False
    strays = signal.convolve([is_noise, is_burst & is_clear], np.ones((1, _BOUT)))
    marked = recording._edits.breaths
    cycles = breathing.cycles if marked is None else marked

    measures = {
        "level": float(
            np.quantile(levels[is_clear] if is_clear.any() else levels, 0.75)
        ),
        "clipped_share": _clipped_share(x, low, high),
        "rhythm": rhythm(band_loudness(analysis_sound(sound, ANALYSIS_RATE)))
        if recording.duration >= _SHORTEST_FOR_RHYTHM
        else np.nan,
        "burst_share": float(is_noise.mean()),
        "breathing_rate": breathing_rate(cycles),
        "breath_clarity": breathing.clarity,
        "stray_share": float(strays.max().round() / _BOUT),
        "usable_share": clear_duration(recording) / recording.duration
        if low < high
        else 0.0,
        "hum_removed": not np.isnan(found.hum_frequency),
        "dropouts_mended": found.n_dropouts > 0,
        "hum_frequency": found.hum_frequency,
        "n_dropouts": found.n_dropouts,
        "breath_to_noise": _breath_to_noise(sound, is_clear),
    }
    may_be_one_breath = clear_duration(recording) < _SHORTEST_FOR_RHYTHM
    is_breathing = len(breathing.cycles) > 0 or (
        may_be_one_breath and breathing.presence > SURE_BREATHING
    )
    flags = {
        "too_quiet": measures["level"] < _MIN_LEVEL,
        "clipped": measures["clipped_share"] > _MAX_CLIPPED,
        "no_breathing": not is_breathing,
        "handling_noise": measures["burst_share"] > _MAX_BURSTS
        or measures["stray_share"] > _MAX_STRAY,
        "implausible_rate": len(cycles) > 0
        and not _MIN_RATE <= measures["breathing_rate"] <= _MAX_RATE,
        "unclear_breaths": is_breathing
        and marked is None
        and breathing.clarity < _MIN_CLARITY,
    }
    # A bare detector, or a stored model, counts what is not repaired.
    needs_repair = measures["hum_removed"] or measures["dropouts_mended"]
    is_noisy = measures["breath_to_noise"] < _MIN_BREATH_TO_NOISE
    is_ok = not (any(flags.values()) or needs_repair or is_noisy)
    return flags | {"ok": is_ok} | measures | {"steady_noise": is_noisy}


def _breath_to_noise(sound: FloatArray, is_clear: BoolArray) -> float:
    """Return the decibels by which the breath tops steady noise where crackles lie."""
    if sound.size < 2 * _FRAME or not is_clear.any():
        return np.nan
    band = butterworth(sound, ANALYSIS_RATE, low=400, high=1500, order=4)
    power = band[: is_clear.size * _FRAME].reshape(-1, _FRAME)[is_clear] ** 2
    # A frame's median hardly hears crackles. For noise, it is 0.455 of the mean.
    breath = np.quantile(np.median(power, axis=1), 0.95) / 0.455
    noise = np.quantile(power.mean(axis=1), 0.1)
    return float(10 * np.log10(breath / noise)) if breath and noise else np.nan


def _frame_levels(sound: FloatArray, full_scale: float) -> FloatArray:
    """Return the level of each 50 ms in decibels, above the heart's band."""
    band = butterworth(sound, ANALYSIS_RATE, low=200, high=1000, order=4)
    frame = min(_FRAME, band.size)
    frames = band[: band.size // frame * frame].reshape(-1, frame)
    power = np.einsum("ij,ij->i", frames, frames) / frame / full_scale**2
    return 10 * np.log10(power + 1e-16)


def _clipped_share(x: FloatArray, low: float, high: float) -> float:
    """Return the share of samples in flat runs at a sound's extremes.

    Only runs count, since every sound touches its own extremes once.
    """
    lengths = np.diff(runs_at_extremes(x, low, high))
    return float(lengths[lengths > 1].sum() / x.size)
