"""Cutting recordings into windows or breath cycles, before a pipeline."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import Bunch

from .._core import check_recordings, load, name_of
from .._edits import crackles_within
from .._labels import as_column
from .._typing import FloatArray, Signals
from .._validation import check_number
from ..recording import Recording, RecordingSet


def cut_windows(
    X: Signals,
    y: ArrayLike | None = None,
    patient: ArrayLike | None = None,
    *,
    window_length: float = 2048 / 11_025,
    overlap: float = 0.75,
    sample_rate: float | None = None,
) -> Bunch:
    """Cut recordings into overlapping windows, carrying labels and patients along.

    Only full windows are cut, but a recording shorter than one is kept whole. The
    defaults are the segments of Mendes et al.

    Parameters
    ----------
    X : sequence of Recording, path or 1-D array, or 2-D array-like
        The sounds.
    y : array-like of shape (n_recordings,), default=None
        The label of each recording.
    patient : array-like of shape (n_recordings,), default=None
        Who each recording is of.
    window_length : float, default=2048 / 11025
        Length of a window, in seconds.
    overlap : float, default=0.75
        Share of a window that the next one repeats.
    sample_rate : float, default=None
        Rate of bare arrays, in hertz.

    Returns
    -------
    Bunch
        With one entry for each piece: ``data``, ``target``, ``patient`` (both None if
        not given), ``recording`` (its row in ``X``), ``start`` and ``end`` in seconds.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_crackles import Recording, cut_windows
    >>> X = [Recording(np.zeros(8000), 4000)]
    >>> pieces = cut_windows(X, ["IPF"], [7], window_length=1, overlap=0.5)
    >>> pieces.start, pieces.patient
    (array([0. , 0.5, 1. ]), array([7, 7, 7]))
    """
    check_number("window_length", window_length)
    check_number("overlap", overlap, 0, 1, closed="left")

    def windows(recording: Recording) -> FloatArray:
        size = min(max(round(window_length * recording.sample_rate), 1), len(recording))
        first = np.arange(
            0, len(recording) - size + 1, max(round(size * (1 - overlap)), 1)
        )
        return np.column_stack([first, first + size]) / recording.sample_rate

    return _cut(X, y, patient, sample_rate, windows, is_breath=False)


def cut_cycles(
    X: Signals, y: ArrayLike | None = None, patient: ArrayLike | None = None
) -> Bunch:
    """Cut recordings into their marked cycles, carrying labels and patients along.

    Parameters
    ----------
    X : sequence of Recording
        Sounds with ``cycles``. ``BreathCycleDetector().transform`` marks them.
    y : array-like of shape (n_recordings,), default=None
        The label of each recording.
    patient : array-like of shape (n_recordings,), default=None
        Who each recording is of.

    Returns
    -------
    Bunch
        As from :func:`cut_windows`. Each piece is marked as one breath.
    """
    return _cut(X, y, patient, None, lambda sound: sound.cycles, is_breath=True)


def excerpt(
    recording: Recording, start: float, end: float, *, is_breath: bool = False
) -> Recording:
    """Return the sound between two times in seconds, with its marks and its source."""
    rate = recording.sample_rate
    first = min(round(start * rate), len(recording) - 1)
    samples = recording.samples[first : max(round(end * rate), first + 1)]
    source, crackles = recording.source, recording.crackles
    shift, length = first / rate, samples.size / rate
    cycles, turns = _breaths_within(recording, start, end)
    if is_breath:
        is_own = [] if cycles is None else (cycles == [start, end]).all(axis=1)
        turns = turns[is_own][:1] if turns is not None and np.any(is_own) else None
        cycles = np.array([[shift, np.inf]])
    elif recording._edits.breaths is None:
        cycles = turns = None  # Proposed breaths must not become the piece's own.

    def moved(times: FloatArray | None) -> FloatArray | None:
        return None if times is None else (times - shift).clip(0, length)

    if crackles is not None:
        crackles = crackles_within(crackles, start, end, shift)
    artefacts, kinds = recording.artefacts, recording.artefact_kinds
    if artefacts is not None:
        touch = (artefacts[:, 0] < end) & (artefacts[:, 1] > start)
        artefacts, kinds = artefacts[touch], None if kinds is None else kinds[touch]
    return Recording(
        samples,
        rate,
        cycles=moved(cycles),
        inspiration_end=moved(turns),
        crackles=crackles,
        artefacts=moved(artefacts),
        artefact_kinds=kinds,
        name=f"{recording.name or 'recording'} from {start:.3f} s",
        source=None if source is None else excerpt(source, start, end),
    )


def _breaths_within(
    recording: Recording, start: float, end: float
) -> tuple[FloatArray | None, FloatArray | None]:
    """Return the whole marked breaths of a span, and where their inspirations end."""
    cycles, turns = recording.cycles, recording.inspiration_end
    if cycles is None:
        return None, None
    # Marks fall between samples, and the last may end just after the sound.
    times, slack = cycles.clip(max=recording.duration), 0.5 / recording.sample_rate
    whole = (times[:, 0] >= start - slack) & (times[:, 1] <= end + slack)
    return cycles[whole], None if turns is None else turns[whole]


def _cut(
    X: Signals,
    y: ArrayLike | None,
    patient: ArrayLike | None,
    sample_rate: float | None,
    spans_of: Callable[[Recording], FloatArray | None],
    *,
    is_breath: bool,
) -> Bunch:
    items = check_recordings(X, sample_rate)
    pieces, rows, spans = [], [], []
    for row, item in enumerate(items):
        recording = load(item)
        if (own := spans_of(recording)) is None:
            raise ValueError(
                f"{name_of(item, row)}: no cycles are marked. "
                "BreathCycleDetector().transform(X) marks them."
            )
        pieces += [excerpt(recording, *span, is_breath=is_breath) for span in own]
        rows += [row] * len(own)
        spans += own.tolist()

    def carried(name: str, values: ArrayLike | None) -> Any:
        return None if values is None else as_column(name, values, len(items))[rows]

    start, end = np.reshape(spans, (-1, 2)).T
    return Bunch(
        data=RecordingSet(pieces),
        target=carried("y", y),
        patient=carried("patient", patient),
        recording=np.array(rows, dtype=np.intp),
        start=start,
        end=end,
    )
