"""A recording with its crackles and breaths."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._core import load
from .._core._chains import run_to_last_step
from .._typing import FloatArray
from .._validation import check_number
from ..detection._base import BaseDetector, breaths_of
from ..dsp._filters import resample, unit_peak
from ..dsp._presenting import RUMBLE, usual_peak, without_rumble
from ..events import BreathCycles, CrackleEvents
from ..recording import Recording
from ._common import (
    COARSE,
    EXPIRATION,
    FINE,
    INSPIRATION,
    SOUND,
    counted,
    draw_sound,
    legend_above,
    make_axes,
    plain,
    steps_up_to,
)

# The spectrogram: its rate and top in hertz, its frame in samples (16 ms).
_RATE, _TOP, _FRAME = 4000, 1800, 64
# The least and the greatest range from white to black, in decibels.
_DECIBELS = (30, 65)
# With more artefacts than this, their names would cover the sound and are left off.
_MOST_NAMED = 25


class DetectionDisplay:
    """A waveform and a spectrogram, with crackles and breath phases.

    Both show the sound above 75 Hz, since rumble would hide the crackles. The scales
    are set by the usual loudness, so a loud knock runs off the scale instead of making
    the rest too small to see. Crackles that are marked on the recording are ticks under
    the waveform, and its artefacts are hatched and named by their kinds. The legend
    counts all that is drawn.

    Parameters
    ----------
    recording : Recording
        The sound.
    crackles : CrackleEvents, default=None
        Drawn above the waveform and the spectrogram.
    cycles : BreathCycles, default=None
        Shaded behind the waveform.
    window : (float, float), default=None
        The start and end of the stretch to show, in seconds. The scales and the
        legend's counts are those of this stretch. None shows everything.

    Attributes
    ----------
    ax_ : ndarray of 2 matplotlib Axes
        The waveform and the spectrogram.
    figure_ : matplotlib Figure
        Their figure.
    """

    window: tuple[float, float] | None = None  # Pickles of 0.1.0 have none.

    def __init__(
        self,
        recording: Recording,
        *,
        crackles: CrackleEvents | None = None,
        cycles: BreathCycles | None = None,
        window: tuple[float, float] | None = None,
    ) -> None:
        self.recording = recording
        self.crackles = crackles
        self.cycles = cycles
        self.window = window

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        recording: Any,
        *,
        window: tuple[float, float] | None = None,
        ax: Any = None,
    ) -> Self:
        """Find the crackles and breaths of one recording and draw them.

        Parameters
        ----------
        estimator : detector, Pipeline or fitted search
            A crackle detector, or a model with one, such as ``make_ipf_pipeline()``.
            The spans that its ``ArtefactDetector`` marks are drawn too.
        recording : Recording, path or 1-D array
            The sound.
        window : (float, float), default=None
            The start and end of the stretch to show, in seconds. The detector still
            hears the whole recording.
        ax : sequence of 2 matplotlib Axes, default=None
            Where to draw; None makes a figure.

        Returns
        -------
        DetectionDisplay
            The drawn display.
        """
        steps, (item,) = steps_up_to(BaseDetector, estimator, [recording])
        detector, X = run_to_last_step(steps, [sound := load(item)], "detect")
        (crackles,) = detector.detect(X)
        cycles = breaths_of(X[0], detector._breath_detector())
        spans, kinds = X[0].artefacts, X[0].artefact_kinds
        sound = replace(sound, artefacts=spans, artefact_kinds=kinds)
        return cls(sound, crackles=crackles, cycles=cycles, window=window).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw on two Axes, or on a new figure, and return this display."""
        start, end = self._limits()
        self.figure_, self.ax_ = make_axes(ax, 2, (10, 5))
        above, below = self.ax_
        rate = self.recording.sample_rate
        first, stop = int(start * rate), int(np.ceil(end * rate))
        sound = without_rumble(self.recording.samples, rate)[first:stop]
        peak = usual_peak(sound, rate)
        # The frame leaves room above and below for the rows of crackles.
        draw_sound(above, np.clip(sound, -peak, peak), rate, start=first / rate)
        above.set_ylim(-1.2 * peak, 1.35 * peak)
        _draw_spectrogram(below, sound, rate, first / rate)
        if self.cycles is not None:
            _shade_phases(above, self.cycles)
        if self.crackles is not None:
            _draw_crackles(self.ax_, _within(self.crackles, start, end))
        _draw_marks(above, self.recording, start, end)
        legend_above(above, 7)
        above.set_title(plain(self.recording.name or ""), loc="left", pad=24)
        above.set(xlim=(start, end), ylabel=f"Sound above {RUMBLE} Hz\n(arb. units)")
        below.set(xlim=(start, end), xlabel="Time (s)", ylabel="Frequency (Hz)")
        return self

    def _limits(self) -> tuple[float, float]:
        duration = self.recording.duration
        if self.window is None:
            return 0, duration
        if np.shape(self.window) != (2,):
            raise ValueError(
                f"window must be a start and an end, in seconds; got {self.window!r}."
            )
        start, end = self.window
        check_number("The start of window", start, 0, duration, closed="left")
        check_number("The end of window", min(end, duration), start)
        return start, min(end, duration)


def _levels(x: FloatArray, sample_rate: float, n_columns: int) -> FloatArray:
    """Return a spectrogram in decibels, of at most so many columns."""
    sound = resample(unit_peak(x)[0], sample_rate, _RATE)
    hop = int(np.clip(sound.size // n_columns, 1, _FRAME // 2))
    frames = sliding_window_view(np.pad(sound, _FRAME // 2, "reflect"), _FRAME)[::hop]
    edges = np.linspace(0, len(frames), min(n_columns, len(frames)) + 1).astype(np.intp)
    taper, n_fft = np.hanning(_FRAME), 4 * _FRAME
    # Each column is the loudest of its frames, so that none misses a crackle.
    columns = [
        np.abs(np.fft.rfft(own * taper, n_fft)).max(axis=0)
        for own in np.split(frames, edges[1:-1])
    ]
    return 20 * np.log10(np.transpose(columns)[: n_fft * _TOP // _RATE + 1] + 1e-10)


def _draw_spectrogram(ax: Any, x: FloatArray, sample_rate: float, start: float) -> None:
    level = _levels(x, sample_rate, n_columns=max(round(2 * ax.bbox.width), 1))
    # Black is the usual loudest level, and white the floor of noise.
    black = max(np.quantile(level.max(axis=0), 0.9), level.max() - _DECIBELS[1], -100)
    white = black - np.clip(black - np.quantile(level, 0.4), *_DECIBELS)
    ax.imshow(
        level,
        extent=(start, start + x.size / sample_rate, 0, _TOP),
        origin="lower",
        aspect="auto",
        interpolation_stage="data",  # Resampling colours takes far more memory.
        cmap="Greys",
        vmin=white,
        vmax=black,
    )


def _within(crackles: CrackleEvents, start: float, end: float) -> CrackleEvents:
    return crackles[(start <= crackles.onset) & (crackles.onset <= end)]


def _shade(ax: Any, start: FloatArray, end: FloatArray, **style: Any) -> None:
    if start.size:
        spans = list(zip(start, end - start, strict=True))
        ax.broken_barh(spans, (0, 1), transform=ax.get_xaxis_transform(), **style)


def _shade_phases(ax: Any, cycles: BreathCycles) -> None:
    known = ~np.isnan(cycles.inspiration_end)
    for label, color, start, end, shown in [
        ("inspiration", INSPIRATION, cycles.start, cycles.inspiration_end, known),
        ("expiration", EXPIRATION, cycles.inspiration_end, cycles.end, known),
        ("breath", INSPIRATION, cycles.start, cycles.end, ~known),
    ]:
        style = {"facecolor": (color, 0.18), "edgecolor": "white", "label": label}
        _shade(ax, start[shown], end[shown], **style)


def _draw_row(ax: Any, onset: FloatArray, height: float, **style: Any) -> None:
    if onset.size:
        heights = np.full(onset.size, height)
        ax.plot(onset, heights, ls="none", transform=ax.get_xaxis_transform(), **style)


def _draw_crackles(axes: Any, crackles: CrackleEvents) -> None:
    for kind, noun, color, marker, height in [
        ("fine", "fine crackle", FINE, "v", 0.955),
        ("coarse", "coarse crackle", COARSE, "D", 0.89),
        ("unknown", "crackle", SOUND, "o", 0.89),
    ]:
        onset = crackles.onset[crackles.kind == kind]
        label = counted(onset.size, noun)
        for ax in axes:
            _draw_row(ax, onset, height, color=color, marker=marker, ms=4, label=label)


def _draw_marks(ax: Any, recording: Recording, start: float, end: float) -> None:
    if recording.crackles is not None:
        onset = _within(recording.crackles, start, end).onset
        label = counted(onset.size, "marked crackle")
        _draw_row(ax, onset, 0.03, color="black", marker="|", ms=8, label=label)
    if recording.artefacts is not None:
        first, last = np.clip(recording.artefacts, start, end).T
        shown = first < last
        style = {"facecolor": ("white", 0.6), "edgecolor": "grey", "hatch": "///"}
        _shade(ax, first[shown], last[shown], lw=0, zorder=3, label="artefact", **style)
        if recording.artefact_kinds is not None and shown.sum() <= _MOST_NAMED:
            middles, kinds = (first + last)[shown] / 2, recording.artefact_kinds[shown]
            _name_spans(ax, middles, kinds)


def _name_spans(ax: Any, middles: FloatArray, kinds: np.ndarray) -> None:
    style = {"rotation": 90, "ha": "center", "size": 8, "zorder": 4, "clip_on": True}
    box = {"facecolor": "white", "edgecolor": "none", "pad": 1}
    for middle, kind in zip(middles, kinds, strict=True):
        ax.text(
            middle,
            0.06,
            plain(kind),
            transform=ax.get_xaxis_transform(),
            bbox=box,
            **style,
        )
