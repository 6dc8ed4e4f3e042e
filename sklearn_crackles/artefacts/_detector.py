"""The estimator that repairs a sound and marks its spoiled stretches."""

from dataclasses import replace

import numpy as np

from .._core import SoundStep
from .._notices import warn
from .._typing import FloatArray, Memory, Signals
from ..recording import Recording
from ._examination import Artefacts, examine


class ArtefactDetector(SoundStep):
    """Remove hum, fill dropouts, and mark noisy stretches to be left out.

    Put it first, before any filter. It subtracts mains hum and buzz near 50 or 60 Hz,
    even if they drift, and redraws dropouts of under 50 ms. It marks handling, coughs,
    speech, beeps, clipping and silence as ``artefacts``, which later steps skip. A
    recording that needs no repair keeps its samples exactly.

    If you have marked a recording's ``artefacts`` yourself, even as an empty list, the
    step adds none. Nor does it if you marked all the crackles by hand. It still repairs
    hum and dropouts in such a recording.

    A sound is taken for noise only if it is louder than the level that most of the
    recording's breaths reach. The step therefore misses faint rubbing, noise that
    occurs in most breaths, and noise in a clip of a single breath.

    Parameters
    ----------
    %(common)s

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_crackles import ArtefactDetector, Recording
    >>> time = np.arange(40_000) / 4000
    >>> sound = np.random.default_rng(0).normal(size=time.size)
    >>> sound += np.sin(2 * np.pi * 50 * time)
    >>> sound += 20 * np.sin(2 * np.pi * 900 * time) * (abs(time - 5) < 0.2)
    >>> (found,) = ArtefactDetector().detect([Recording(sound, 4000)])
    >>> found.kind.tolist(), found.intervals.round(1), round(found.hum_frequency)
    (['beep'], array([[4.8, 5.2]]), 50)
    """

    def __init__(
        self,
        *,
        sample_rate: float | None = None,
        n_jobs: int | None = None,
        memory: Memory = None,
        verbose: int = False,
    ) -> None:
        super().__init__(
            sample_rate=sample_rate, n_jobs=n_jobs, memory=memory, verbose=verbose
        )

    def detect(self, X: Signals) -> list[Artefacts]:
        """Find the spoiled stretches of each recording, ignoring any marks on it.

        Parameters
        ----------
        X : sequence of Recording, path or 1-D array, or 2-D array-like
            The sounds, of any lengths and rates.

        Returns
        -------
        list of Artefacts
            For each recording, the ``start`` and ``end`` of each stretch in seconds,
            and its ``kind``. ``hum_frequency`` and ``n_dropouts`` say what
            ``transform`` would repair.
        """
        return self._map(self._find, X)

    def _transform_one(self, recording: Recording) -> Recording:
        if recording.artefacts is None or len(recording.artefacts) == 0:
            found, repaired = self._examined(recording)
        else:
            found, repaired = self._examined_outside_spans(recording)
        if repaired is not None and recording.source is None:
            recording = recording._with_samples(repaired)
        elif repaired is not None:
            warn(
                "its hum or dropouts cannot be repaired after a separator or "
                "whitening. Put ArtefactDetector first."
            )
        return self._marked(recording, found)

    def _marked(self, recording: Recording, found: Artefacts) -> Recording:
        if recording.artefacts is not None or recording._edits.is_hand_made:
            return recording
        if np.ptp(recording.original.samples) == 0:
            return recording  # Sheer silence counts 0, with or without this step.
        return replace(recording, artefacts=found.intervals, artefact_kinds=found.kind)

    def _find(self, recording: Recording) -> Artefacts:
        return self._examined(recording)[0]._as_proposal()

    def _examined(self, recording: Recording) -> tuple[Artefacts, FloatArray | None]:
        return self._cached(examine, recording.original)

    def _examined_outside_spans(
        self, recording: Recording
    ) -> tuple[Artefacts, FloatArray | None]:
        """Examine a sound whose marked spans are silenced, lest they cause a repair."""
        x, rate = recording.original.samples, recording.original.sample_rate
        is_marked = np.zeros(x.size, dtype=bool)
        for first, stop in np.round(np.asarray(recording.artefacts) * rate).astype(int):
            is_marked[first:stop] = True
        found, repaired = self._examined(Recording(np.where(is_marked, 0, x), rate))
        if not np.isnan(found.hum_frequency):
            # A hum runs on through the spans. Cut into pieces, half of it would stay.
            return self._examined(recording)
        return found, None if repaired is None else np.where(is_marked, x, repaired)
