"""What the Displays share."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from sklearn.pipeline import Pipeline, make_pipeline

from .._core import check_recordings
from .._core._chains import setting, steps_of
from .._core._input import Item
from .._typing import FloatArray
from ..dsp._presenting import extremes
from ..patients import PatientAverage

# From Okabe and Ito's palette, which colour-blind readers can tell apart.
SOUND, FINE, COARSE = "#444444", "#D55E00", "#0072B2"
INSPIRATION, EXPIRATION = "#009E73", "#E69F00"
PALETTE = (COARSE, FINE, INSPIRATION, "#CC79A7", EXPIRATION, "#56B4E9")

_MOST_POINTS = 8000
#: The words and the unit of each measure, for every plot, page and printout. One that
#: is not listed, such as ``crackles_per_breath``, says both in its name.
MEASURE_WORDS = {
    "inspiratory_crackle_rate": ("inspiratory crackle rate", "crackles/s"),
    "breathing_rate": ("breathing rate", "breaths/min"),
    "n_crackles": ("number of crackles", ""),
    "n_breaths": ("number of breaths", ""),
    "fine_share": ("share of fine crackles", ""),
    "median_idw": ("median IDW", "s"),
    "median_2cd": ("median 2CD", "s"),
    "early_inspiratory_share": ("share in early inspiration", ""),
    "middle_inspiratory_share": ("share in mid-inspiration", ""),
    "late_inspiratory_share": ("share in late inspiration", ""),
    "expiratory_share": ("share in expiration", ""),
    "crackling_start": ("first crackle's place in inspiration", ""),
    "crackling_end": ("last crackle's place in inspiration", ""),
    "median_spacing": ("time between crackles", "s"),
    "repeatability": ("likeness from breath to breath", ""),
    "positive_share": ("share with positive polarity", ""),
    "pitch_spread": ("relative spread of pitch", ""),
    "median_pitch": ("pitch", "Hz"),
    "median_amplitude": ("amplitude over the breath sound's", ""),
    "median_zero_crossings": ("zero crossings of a crackle", ""),
    "median_t2_t1": ("width of 2nd deflection over 1st", ""),
    "median_a2_a1": ("height of 2nd deflection over 1st", ""),
    "median_a3_a1": ("height of 3rd deflection over 1st", ""),
}


def make_axes(ax: Any, n_rows: int, size: tuple[float, float]) -> tuple[Any, Any]:
    """Return the figure, and one Axes or an array of several: the user's, or new."""
    if ax is None:
        import matplotlib.pyplot as plt

        return plt.subplots(n_rows, sharex=True, figsize=size, layout="constrained")
    axes = np.ravel(ax)
    if axes.size != n_rows:
        raise ValueError(f"ax must hold {n_rows} Axes; got {axes.size}.")
    return axes[0].figure, axes if n_rows > 1 else axes[0]


def steps_up_to(kind: type, estimator: Any, X: Any) -> tuple[Pipeline, list[Item]]:
    """Return a model's steps up to the last of a kind, and ``X`` at the model's rate.

    A search gives its best model, and a model of patients its steps for one recording.
    """
    steps = steps_of(getattr(estimator, "best_estimator_", estimator)) or [estimator]
    if isinstance(first := steps[0], PatientAverage):
        steps = steps_of(first._fitted_transformer())
    ends = [k + 1 for k, step in enumerate(steps) if isinstance(step, kind)]
    chain = make_pipeline(*steps[: max(ends, default=None)])
    return chain, check_recordings(X, setting("sample_rate", chain, first))


def plain(text: object) -> str:
    """Keep Matplotlib from reading a name as mathematics."""
    return str(text).encode(errors="backslashreplace").decode().replace("$", r"\$")


def draw_sound(
    ax: Any, x: FloatArray, sample_rate: float, color: str = SOUND, start: float = 0
) -> None:
    """Draw a waveform. A long one becomes its extremes, so that no crackle is lost."""
    block = -(-x.size // _MOST_POINTS)
    ax.plot(
        start + np.arange(0, x.size, block).repeat(2) / sample_rate,
        np.ravel(extremes(x, block), "F"),
        color=color,
        linewidth=0.5,
    )
    ax.set_xlim(start, start + x.size / sample_rate)


def legend_above(ax: Any, n_columns: int) -> None:
    """Put the legend, if anything is labelled, where it covers no data."""
    if ax.get_legend_handles_labels()[0]:
        ax.legend(
            loc="lower left",
            bbox_to_anchor=(0, 1),
            ncols=n_columns,
            frameon=False,
            borderaxespad=0,
            columnspacing=1,
            handletextpad=0.4,
        )


def unit_square(ax: Any, xlabel: str, ylabel: str) -> None:
    """Frame a plot of one share against another, with its diagonal."""
    ax.plot([0, 1], [0, 1], ":", color=SOUND, linewidth=1)
    limits = (-0.02, 1.02)
    ax.set(xlabel=xlabel, ylabel=ylabel, xlim=limits, ylim=limits, aspect="equal")


def counted(number: int, noun: str) -> str:
    """Write a number with its noun: "1 crackle", "2 crackles"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def listed(words: Sequence[str]) -> str:
    """Write a list as in a sentence: "a, b and c"."""
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def words_of(column: str) -> tuple[str, str]:
    """Return what a reader calls a column of measures, and its unit or else ""."""
    return MEASURE_WORDS.get(column, (column.replace("__", ": ").replace("_", " "), ""))


def with_unit(words: str, unit: str) -> str:
    """Write a label: "pitch (Hz)"."""
    return f"{words} ({unit})" if unit else words


def title_of(column: str, *, capital: bool = True) -> str:
    """Return the words and the unit of a column of measures, as one label."""
    title = with_unit(*words_of(column))
    return title[:1].upper() + title[1:] if capital else title
