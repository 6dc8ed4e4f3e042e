"""What marked crackles and artefacts mean for a count."""

from dataclasses import replace

import numpy as np

from .._core._clear import left_out, silence_of
from .._typing import BoolArray, FloatArray
from ..dsp._background import Background
from ..dsp._envelopes import ANALYSIS_RATE, analysis_sound
from ..dsp._filters import butterworth
from ..dsp._shape import measure_shapes
from ..dsp._spans import complement, touches
from ..events import CrackleEvents
from ..recording import Recording

# Seconds after a point mark within which its crackle has its largest deflection.
_SHORTEST_SPAN = 0.006


def is_clear(recording: Recording, start: FloatArray, end: FloatArray) -> BoolArray:
    """Tell which spans or instants no artefact or digital silence touches.

    To abut is not to touch.
    """
    spans = silence_of(recording)
    if recording.artefacts is not None:
        spans = np.vstack([spans, recording.artefacts])
    return ~touches(spans, start, end)


def clear_duration(recording: Recording) -> float:
    """Return the seconds outside the artefacts and the digital silence."""
    return float(np.diff(complement(left_out(recording), recording.duration)).sum())


def clear_seconds(
    recording: Recording, start: FloatArray, end: FloatArray
) -> FloatArray:
    """Return the seconds of each span outside artefacts and digital silence."""
    seconds = end - start
    for first, last in left_out(recording):
        seconds -= (np.minimum(end, last) - np.maximum(start, first)).clip(min=0)
    return seconds


def background_of(recording: Recording, cutoff: float | None = 75.0) -> Background:
    """Return the background of the sound before separation, above ``cutoff`` hertz."""
    x, rate = recording._unseparated.samples, recording._unseparated.sample_rate
    if not recording._is_whitened:
        return Background.of(x, rate, cutoff)
    # Whitened sound has no rumble to remove, and needs no higher rate than this.
    step = max(int(rate // ANALYSIS_RATE), 1)
    return Background.of(x[::step], rate / step, None)


def measuring_sound(recording: Recording) -> FloatArray:
    """Return the sound before separation, above 75 Hz and at ``ANALYSIS_RATE``."""
    original = recording.original
    sound = analysis_sound(original.samples, original.sample_rate)
    return butterworth(sound, ANALYSIS_RATE, low=75, order=2)


def with_shapes(crackles: CrackleEvents, recording: Recording) -> CrackleEvents:
    """Measure the crackles that have no 2CD. In flat sound they stay unknown."""
    unmeasured = np.isnan(crackles.two_cycle_duration)
    if not unmeasured.any():
        return crackles
    sound = measuring_sound(recording)
    end = np.fmax(crackles.offset, crackles.onset + _SHORTEST_SPAN)
    shapes = measure_shapes(sound, ANALYSIS_RATE, crackles.onset, end)
    unmeasured &= shapes.two_cycle_duration > 0
    names = ("deflection_start", "idw", "two_cycle_duration", "ldw")
    columns: dict = {
        name: np.where(unmeasured, measured, getattr(crackles, name))
        for name, measured in zip(names, shapes, strict=True)
    }
    return replace(crackles, **columns)
