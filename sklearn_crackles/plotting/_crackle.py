"""One crackle, enlarged."""

from __future__ import annotations

from typing import Any, Self

import numpy as np

from .._core import load
from .._core._chains import run_to_last_step
from ..detection import BaseDetector, HEEDetector
from ..dsp._filters import butterworth, upsample
from ..dsp._presenting import RUMBLE
from ..events import CrackleEvents
from ..recording import Recording
from ._common import COARSE, FINE, SOUND, legend_above, make_axes, steps_up_to

# Seconds on either side that let the filters settle.
_MARGIN = 0.1
# Share of the 2CD by which a detector's own filter may move a zero crossing.
_TOLERANCE = 0.04


class CrackleDisplay:
    """One crackle above 75 Hz, with its IDW and 2CD.

    The initial deflection width (IDW) runs to the first zero crossing, and the
    two-cycle duration (2CD) to the fourth. A crackle's faint tail merges into the
    breath sound, so the detectors count its third and fourth deflections as at most
    1.3 times as wide as the one before. Where the 2CD therefore ends before the
    fourth crossing, the legend says "capped".

    Parameters
    ----------
    recording : Recording
        The sound in which the crackles were found.
    crackles : CrackleEvents
        Its crackles.
    index : int, default=0
        Which of them to show.

    Attributes
    ----------
    ax_ : matplotlib Axes
        The plot.
    figure_ : matplotlib Figure
        Its figure.
    """

    def __init__(
        self, recording: Recording, crackles: CrackleEvents, *, index: int = 0
    ) -> None:
        self.recording = recording
        self.crackles = crackles
        self.index = index

    @classmethod
    def from_estimator(
        cls, estimator: Any, recording: Any, *, index: int = 0, ax: Any = None
    ) -> Self:
        """Find the crackles of one recording and draw one of them.

        Parameters
        ----------
        estimator : detector, Pipeline or fitted search
            A crackle detector, or a model with one, such as ``make_ipf_pipeline()``.
        recording : Recording, path or 1-D array
            The sound.
        index : int, default=0
            Which crackle to show, in order of time.
        ax : matplotlib Axes, default=None
            Where to draw; None makes a figure.

        Returns
        -------
        CrackleDisplay
            The drawn display.
        """
        steps, (item,) = steps_up_to(BaseDetector, estimator, [recording])
        detector, X = run_to_last_step(steps, [load(item)], "detect")
        sound = X[0]
        if isinstance(detector, HEEDetector) and sound._is_whitened:
            sound = sound.original  # HEE measures the widths before whitening.
        return cls(sound, detector.detect(X)[0], index=index).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw on an Axes, or on a new figure, and return this display."""
        if not -len(self.crackles) <= self.index < len(self.crackles):
            raise ValueError(
                f"{self.recording.name or 'The recording'} has {len(self.crackles)} "
                f"crackles, so none with index={self.index}."
            )
        self.figure_, self.ax_ = make_axes(ax, 1, (6, 4))
        crackle = self.crackles[self.index]
        start, idw, two_cycles = (
            crackle.deflection_start[0],
            crackle.idw[0],
            crackle.two_cycle_duration[0],
        )
        time, sound = self._surroundings(start)
        span = max(np.nan_to_num(two_cycles), 0.005)
        shown = (-0.6 * span <= time) & (time <= 2 * span)
        self.ax_.plot(1000 * time[shown], sound[shown], color=SOUND)
        self.ax_.axhline(0, color=SOUND, linewidth=0.5)
        is_capped = _fourth_crossing(time, sound, idw) > (1 + _TOLERANCE) * two_cycles
        for name, width, color, note in [
            ("2CD", two_cycles, (COARSE, 0.15), " (capped)" * bool(is_capped)),
            ("IDW", idw, (FINE, 0.35), ""),
        ]:
            if not np.isnan(width):
                label = f"{name} {1000 * width:.1f} ms{note}"
                self.ax_.axvspan(0, 1000 * width, facecolor=color, label=label)
        legend_above(self.ax_, 2)
        kind = f"{crackle.kind[0]} crackle".removeprefix("unknown ").capitalize()
        self.ax_.set_title(f"{kind} at {start:.3f} s", pad=24)
        self.ax_.set(xlabel="Time from its start (ms)", ylabel="Sound (arb. units)")
        return self

    def _surroundings(self, start: float) -> tuple[np.ndarray, np.ndarray]:
        rate = self.recording.sample_rate
        first = max(int((start - _MARGIN) * rate), 0)
        sound = self.recording.samples[first : int((start + _MARGIN) * rate)]
        if self.recording.source is None:  # A separated part has no rumble left.
            sound = butterworth(sound, rate, low=RUMBLE, order=2)
        dense, dense_rate = upsample(sound, rate)
        return first / rate + np.arange(dense.size) / dense_rate - start, dense


def _fourth_crossing(time: np.ndarray, sound: np.ndarray, idw: float) -> float:
    """Count on from the crossing that ends the IDW; infinity if there are too few."""
    crossings = time[np.flatnonzero(np.diff(sound > 0))]
    crossings = np.r_[crossings[crossings > 0], np.full(4, np.inf)]
    return crossings[np.abs(crossings - idw).argmin() + 3]
