"""All that an adapting detector needs of a recording, so that the sound can go.

A search fits and counts thousands of times. It reads each recording once, and the
cache of rows then serves its outline.
"""

from copy import copy
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.special import expit

from .._core import RecordingStep
from .._core._clear import left_out
from .._typing import BoolArray, FloatArray, Signals
from ..events import BreathCycles, CrackleEvents
from ..recording import Recording
from ._adaptation import Correction, Lesson, moments_of
from ._candidates import CUE_LIMITS
from ._corrections import own_marks
from ._marks import clear_duration

# Seconds from a mark within which its candidate starts. People mark a crackle's very
# beginning, and one that swells slowly is found later.
_EARLIEST, _LATEST = -0.01, 0.015
# To be so many seconds further from the mark, a candidate must be e times as loud.
_NEARNESS = 0.005
_LOUDNESS = list(CUE_LIMITS).index("loudness")


class Described(NamedTuple):
    """Every candidate of a sound, with its log odds and a row of inputs."""

    events: CrackleEvents
    log_odds: FloatArray
    inputs: np.ndarray

    def corrected(self, correction: Correction | None) -> CrackleEvents:
        """Return a copy of the candidates, with the scores that a fit gives them."""
        shift = correction.shift(self.inputs) if correction and len(self.inputs) else 0
        return replace(self.events, score=expit(self.log_odds + shift))

    def marked(self, onsets: FloatArray) -> BoolArray:
        """Give each mark to a candidate of its own, which is near it and loud."""
        time, is_marked = self.events.onset, np.zeros(len(self.events), dtype=bool)
        for onset in onsets:
            near = np.arange(*time.searchsorted([onset + _EARLIEST, onset + _LATEST]))
            if (near := near[~is_marked[near]]).size:
                distance = np.abs(time[near] - onset) / _NEARNESS
                best = np.argmin(distance - self.inputs[near, _LOUDNESS])
                is_marked[near[best]] = True
        return is_marked


class Findings(NamedTuple):
    """What was found in a sound before it was dropped."""

    described: Described
    #: The breaths as they are found if none are marked; None if they are not needed.
    cycles: BreathCycles | None
    #: Without its inputs, which only a fit holds in single precision.
    lesson: Lesson


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Outline(Recording):
    """A recording that has its length and its marks, but as a rule a single sample."""

    findings: Findings = None  # type: ignore[assignment]
    #: What to count with. In a cross-fit it differs from one recording to the next.
    correction: Correction | None = None

    def __init__(
        self,
        samples: FloatArray,
        sample_rate: float,
        *,
        findings: Findings,
        correction: Correction | None = None,
        **marks: Any,
    ) -> None:
        super().__init__(samples, sample_rate, **marks)
        self.__dict__.update(findings=findings, correction=correction)

    def with_fields(self, **changes: Any) -> Self:
        """Do what ``replace`` does, without checking the marks again."""
        changed = copy(self)
        changed.__dict__.update(changes)
        return changed

    def lesson(self) -> Lesson:
        """Return the recording as a fit sees it."""
        inputs = self.findings.described.inputs.astype(np.float32)
        return self.findings.lesson._replace(inputs=inputs)


class Outliner(RecordingStep):
    """The part of an adapting detector that learns nothing: from sound to outlines.

    Parameters
    ----------
    detector : AdaptiveDetector
        Finds the candidates and the breaths.
    needs_shapes : bool
        Whether to keep a sound that has marked crackles, to measure them in.
    """

    sample_rate = n_jobs = memory = None
    verbose = False

    def __init__(self, detector: Any, needs_shapes: bool) -> None:
        self.detector = detector
        self.needs_shapes = needs_shapes

    def transform(self, X: Signals) -> list[Outline]:
        """Return the outline of each recording."""
        return self._map(self._outline, X)

    def _needs_only_4_khz(self) -> bool:
        return True

    def _outline(self, recording: Recording) -> Outline:
        own = own_marks(recording)
        described, marks = self.detector._described(own), own.crackles
        lesson = Lesson(
            np.empty(0, dtype=np.float32),
            described.log_odds,
            clear_duration(own),
            None if marks is None else described.marked(marks.onset),
            moments_of(described.inputs),
        )
        cycles = None
        if own.inspiration_end is None or np.isnan(own.inspiration_end).all():
            cycles = self.detector._cycles(replace(own, cycles=None))
        parts = {field.name: getattr(own, field.name) for field in fields(Recording)}
        if marks is None or not self.needs_shapes:
            spans = left_out(own)
            parts.update(samples=np.zeros(1), sample_rate=1 / own.duration, source=None)
            parts.update(artefacts=spans if len(spans) else None, artefact_kinds=None)
        return Outline(**parts, findings=Findings(described, cycles, lesson))
