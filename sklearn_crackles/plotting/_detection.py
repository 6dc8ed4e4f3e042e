"""A recording with its crackles and breaths."""

from typing import Any, Self

import numpy as np

from .._base._stateless import run_to_last_step
from ..deep._spectrogram import spectrogram_levels
from ..dsp._filters import butterworth
from ..events import BreathCycles, CrackleEvents
from ..recording import Recording
from ._common import (
    COARSE,
    EXPIRATION,
    FINE,
    INSPIRATION,
    SOUND,
    draw_sound,
    make_axes,
    one_recording,
    plain,
)

_HIGH_PASS = 75
_BAND = (0, 1800)


class DetectionDisplay:
    """A waveform and a spectrogram, with crackles and breath phases.

    The waveform is shown above 75 Hz, since rumble would hide the crackles.

    Parameters
    ----------
    recording : Recording
        The sound.
    crackles : CrackleEvents, default=None
        Marked above the waveform and the spectrogram.
    cycles : BreathCycles, default=None
        Shaded behind the waveform.

    Attributes
    ----------
    ax_ : ndarray of 2 matplotlib Axes
        The waveform and the spectrogram.
    figure_ : matplotlib Figure
        Their figure.
    """

    def __init__(
        self,
        recording: Recording,
        *,
        crackles: CrackleEvents | None = None,
        cycles: BreathCycles | None = None,
    ) -> None:
        self.recording = recording
        self.crackles = crackles
        self.cycles = cycles

    @classmethod
    def from_estimator(cls, estimator: Any, recording: Any, *, ax: Any = None) -> Self:
        """Find the crackles and breaths of one recording and draw them.

        Parameters
        ----------
        estimator : detector or Pipeline
            A crackle detector, or steps that end in one.
        recording : Recording, path or 1-D array
            The sound.
        ax : sequence of 2 matplotlib Axes, default=None
            Where to draw; None makes a figure.

        Returns
        -------
        DetectionDisplay
            The drawn display.
        """
        sound = one_recording(recording, estimator)
        detector, X = run_to_last_step(estimator, [sound], "detect")
        return cls(
            sound, crackles=detector.detect(X)[0], cycles=detector._cycles(X[0])
        ).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw on two Axes, or on a new figure, and return this display."""
        self.figure_, self.ax_ = make_axes(ax, 2, (10, 5))
        above, below = self.ax_
        x, rate = self.recording.samples, self.recording.sample_rate
        draw_sound(above, butterworth(x, rate, low=_HIGH_PASS, order=3), rate)
        above.margins(y=0.15)
        levels = spectrogram_levels(
            x,
            rate,
            size=800,
            window_length=0.025,
            frequency_range=_BAND,
            dynamic_range=70,
        )
        below.imshow(
            levels,
            extent=(0, self.recording.duration, *_BAND),
            aspect="auto",
            cmap="Greys",
            vmin=0,
            vmax=1,
        )
        if self.cycles is not None:
            _shade_phases(above, self.cycles)
        if self.crackles is not None:
            _mark_crackles(self.ax_, self.crackles)
        if above.get_legend_handles_labels()[0]:
            above.legend(
                loc="lower left",
                bbox_to_anchor=(0, 1),
                ncols=5,
                frameon=False,
                borderaxespad=0,
            )
        above.set_title(plain(self.recording.name or ""), loc="left", pad=24)
        above.set_ylabel(f"Sound above {_HIGH_PASS} Hz")
        below.set(xlabel="Time (s)", ylabel="Frequency (Hz)")
        return self


def _shade_phases(ax: Any, cycles: BreathCycles) -> None:
    known = ~np.isnan(cycles.inspiration_end)
    for label, color, start, end, shown in [
        ("inspiration", INSPIRATION, cycles.start, cycles.inspiration_end, known),
        ("expiration", EXPIRATION, cycles.inspiration_end, cycles.end, known),
        ("breath", INSPIRATION, cycles.start, cycles.end, ~known),
    ]:
        if shown.any():
            ax.broken_barh(
                list(zip(start[shown], (end - start)[shown], strict=True)),
                (0, 1),
                transform=ax.get_xaxis_transform(),
                facecolor=(color, 0.18),
                edgecolor="white",
                label=label,
            )


def _mark_crackles(axes: Any, crackles: CrackleEvents) -> None:
    for kind, color, marker in [
        ("fine", FINE, "v"),
        ("coarse", COARSE, "D"),
        ("unknown", SOUND, "o"),
    ]:
        if (onset := crackles.onset[crackles.kind == kind]).size:
            label = f"{onset.size} {kind} crackle{'s' * (onset.size > 1)}".replace(
                "unknown ", ""
            )
            for ax in axes:
                ax.plot(
                    onset,
                    np.full(onset.size, 0.96 if kind == "fine" else 0.9),
                    marker,
                    color=color,
                    markersize=4,
                    transform=ax.get_xaxis_transform(),
                    label=label,
                )
