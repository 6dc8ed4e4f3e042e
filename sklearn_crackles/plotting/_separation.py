"""A separation in three panels."""

from __future__ import annotations

from typing import Any, Self

from .._core import load
from .._core._chains import run_to_last_step
from ..separation._base import BaseSeparator, Separation
from ._common import COARSE, FINE, SOUND, draw_sound, make_axes, plain, steps_up_to


class SeparationDisplay:
    """A sound above its crackle part and its breath part, on one scale.

    Parameters
    ----------
    separation : Separation
        From a separator's ``separate``.
    name : str, default=None
        The title.

    Attributes
    ----------
    ax_ : ndarray of 3 matplotlib Axes
        The panels.
    figure_ : matplotlib Figure
        Their figure.
    """

    def __init__(self, separation: Separation, *, name: str | None = None) -> None:
        self.separation = separation
        self.name = name

    @classmethod
    def from_estimator(cls, estimator: Any, recording: Any, *, ax: Any = None) -> Self:
        """Separate one recording and draw it.

        Parameters
        ----------
        estimator : separator, Pipeline or fitted search
            A separator, or a model with one, such as ``make_ipf_pipeline("hee")``.
        recording : Recording, path or 1-D array
            The sound.
        ax : sequence of 3 matplotlib Axes, default=None
            Where to draw; None makes a figure.

        Returns
        -------
        SeparationDisplay
            The drawn display.
        """
        steps, (item,) = steps_up_to(BaseSeparator, estimator, [recording])
        separator, X = run_to_last_step(steps, [sound := load(item)], "separate")
        return cls(separator.separate(X)[0], name=sound.name).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw on three Axes, or on a new figure, and return this display."""
        self.figure_, self.ax_ = make_axes(ax, 3, (10, 5.5))
        parts = self.separation
        panels = [
            ("Sound", parts.crackles + parts.breath, SOUND),
            ("Crackle part", parts.crackles, FINE),
            ("Breath part", parts.breath, COARSE),
        ]
        for panel, (label, samples, color) in zip(self.ax_, panels, strict=True):
            draw_sound(panel, samples, parts.sample_rate, color)
            panel.set_ylabel(f"{label}\n(arb. units)")
        lows, highs = zip(*(panel.get_ylim() for panel in self.ax_), strict=True)
        for panel in self.ax_:
            panel.set_ylim(min(lows), max(highs))
        self.ax_[0].set_title(plain(self.name or ""))
        self.ax_[-1].set_xlabel("Time (s)")
        return self
