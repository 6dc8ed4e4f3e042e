"""What the detectors share: the way from a recording to its findings and its row."""

from abc import abstractmethod
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from .._core import TableStep
from .._core._clear import ClearPart, as_recorded, silence_of
from .._core._steps import fill_docstring
from .._typing import FloatArray, Memory, Signals
from .._validation import check_number, check_option
from ..breathing import BreathCycleDetector
from ..dsp._background import Background
from ..dsp._envelopes import ANALYSIS_RATE, analysis_sound
from ..dsp._filters import butterworth
from ..dsp._shape import measure_shapes
from ..dsp._spans import touches
from ..events import FINE_LIMIT, BreathCycles, CrackleEvents
from ..recording import Recording
from ._measures import (
    ANY_MEASURE,
    BREATH_MEASURES,
    SHAPE_MEASURES,
    Findings,
    at_least,
    check_measures,
    with_fine_limit,
)

#: Seconds in which no crackle could be told from its surroundings.
SHORTEST_SOUND = 0.01
# Seconds after a point mark within which its crackle has its largest deflection.
_SHORTEST_SPAN = 0.006

_COUNTING_PARAMETERS = """\
measures : str or sequence of str, default=("crackles_per_breath",)
    The columns of ``transform``. Give one or more of these names.

    - ``"inspiratory_crackle_rate"``, which we recommend: the crackles in a second
      of inspiration, as the median over the breaths. It adds up the scores of all
      candidates, and does not grow with slow breathing. If you marked breaths
      without their phases, ``breath_detector`` finds the inspirations in them. If
      there is no inspiration, the rate is NaN, with a warning.
    - ``"crackles_per_breath"``: the mean number of crackles in a full breath.
    - ``"inspiratory_crackles_per_breath"``: the same, counting only those in
      inspiration. It is NaN if the end of inspiration is unknown.
    - ``"crackles_per_second"``: the crackles in a second of usable sound.
    - ``"expected_crackles_per_breath"`` and ``"expected_crackles_per_second"``:
      counts that add up the scores of all candidates, as the rate does. A crackle
      that you marked, or one that has no score, counts as 1.
    - ``"n_crackles"`` and ``"n_breaths"``: the numbers in the whole recording.
    - ``"breathing_rate"``: the breaths in a minute.
    - ``"fine_share"``: the share of the crackles that are fine.
    - ``"median_idw"`` and ``"median_2cd"``: the median initial deflection width and
      two-cycle duration, in seconds. Like the share, they are NaN without crackles.

    ``"all"`` gives eight of these. It leaves out the inspiratory rate, the two
    expected counts and the breathing rate, which you must ask for by name.
breath_detector : BreathCycleDetector, default=None
    Finds the breaths of a recording that has no marked cycles, in the sound as it
    was before separation. None means ``BreathCycleDetector()``.
fine_limit : float, default=0.0075
    A crackle is fine if its 2CD is under this, in seconds. Some authors use 0.010.
output : {"table", "sound"}, default="table"
    With ``"sound"``, ``transform`` returns each recording with its crackles marked,
    for a later step to use. If ``breath_detector`` is given, the breaths are marked
    too. Only the accepted crackles are passed on, and not the other candidates, so an
    expected count in a later step equals the plain count."""


class BaseDetector(TableStep):
    """Base class of the steps that find crackles and count them.

    A subclass writes one method, ``_detect(self, recording)``, which returns the
    :class:`~sklearn_crackles.CrackleEvents` of a sound, in order of time. That sound
    has its artefacts and its digital silence cut out already. The base class moves the
    crackles back to their times, applies the user's corrections, finds the breaths and
    takes the measures.

    Parameters
    ----------
    %(counting)s
    %(common)s
    """

    _uncached_parameters: ClassVar[tuple[str, ...]] = (
        "measures",
        "breath_detector",
        "fine_limit",
        "output",
    )

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        fill_docstring(cls, "counting", _COUNTING_PARAMETERS)

    def __init__(
        self,
        *,
        measures: str | Sequence[str] = ("crackles_per_breath",),
        breath_detector: BreathCycleDetector | None = None,
        fine_limit: float = FINE_LIMIT,
        output: str = "table",
        sample_rate: float | None = None,
        n_jobs: int | None = None,
        memory: Memory = None,
        verbose: int = False,
    ) -> None:
        super().__init__(
            sample_rate=sample_rate, n_jobs=n_jobs, memory=memory, verbose=verbose
        )
        self.measures = measures
        self.breath_detector = breath_detector
        self.fine_limit = fine_limit
        self.output = output

    @abstractmethod
    def _detect(self, recording: Recording) -> CrackleEvents:
        """Find all the candidates in a clear sound."""

    def detect(self, X: Signals) -> list[CrackleEvents]:
        """Find the crackles of each recording, ignoring any crackles marked on it.

        Its artefacts and its digital silence are skipped.

        Parameters
        ----------
        X : sequence of Recording, path or 1-D array, or 2-D array-like
            The sounds, of any lengths and rates.

        Returns
        -------
        list of CrackleEvents
            For each recording, its crackles in order of time.
        """
        return self._map(self._find_crackles, X)

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_measures(self.measures)
        # No crackle lasts so long, so a larger number is meant as milliseconds.
        check_number("fine_limit", self.fine_limit, 0, 0.1)
        check_option("output", self.output, ("table", "sound"))
        if isinstance(self.breath_detector, BreathCycleDetector):
            self.breath_detector._check_parameters()
        elif not (
            self.breath_detector is None or hasattr(self.breath_detector, "detect")
        ):
            raise ValueError(
                "breath_detector must be a BreathCycleDetector or None; got "
                f"{self.breath_detector!r}."
            )

    def _column_names(self) -> list[str]:
        return check_measures(self.measures)

    def _returns_sound(self) -> bool:
        return self.output == "sound"

    def _min_score(self) -> float | None:
        """Return the score at which a candidate is a crackle; None if all are."""
        return None

    def _row(self, recording: Recording) -> list[float]:
        return self._measure(self._findings(recording, self._column_names()))

    def _measure(self, found: Findings) -> list[float]:
        return [ANY_MEASURE[name](found) for name in self._column_names()]

    def _findings(
        self, recording: Recording, measures: Collection[str] = ANY_MEASURE.keys()
    ) -> Findings:
        """Find all that some measures need of a recording."""
        edits, detected = recording._edits, CrackleEvents([], [])
        needs_shapes = not SHAPE_MEASURES.isdisjoint(measures)
        if not edits.is_hand_made:
            detected = self._candidates(recording, needs_shapes=needs_shapes)
        if needs_shapes:
            detected = with_shapes(detected, recording)
            edits = edits._replace(added=with_shapes(edits.added, recording))
        breaths = phased = BreathCycles([], None, [])
        if not BREATH_MEASURES.isdisjoint(measures):
            breaths = phased = breaths_of(recording, self._breath_detector())
        if "inspiratory_crackle_rate" in measures:
            phased = with_phases(breaths, recording, self._breath_detector())
        artefacts = () if recording.artefacts is None else recording.artefacts
        return Findings(
            detected,
            edits,
            breaths,
            inspirations_of(phased),
            np.reshape(artefacts, (-1, 2)),
            silence_of(recording),
            recording.duration,
            self._min_score(),
            self.fine_limit,
        )

    def _candidates(
        self, recording: Recording, *, needs_shapes: bool = True
    ) -> CrackleEvents:
        """Find the candidates outside the artefacts and the digital silence."""
        return self._in_clear_part(self._detect, recording)

    def _in_clear_part(
        self, method: Callable[[Recording], CrackleEvents], recording: Recording
    ) -> CrackleEvents:
        clear = self._clear(recording)
        if clear.sound.duration < SHORTEST_SOUND:
            return CrackleEvents([], [])
        return clear.place(self._cached(method, clear.sound))

    def _breath_detector(self) -> Any:
        if self.breath_detector is None:
            return BreathCycleDetector(memory=self.memory)
        return self.breath_detector

    def _find_crackles(self, recording: Recording) -> CrackleEvents:
        crackles = at_least(self._candidates(recording), self._min_score())
        return with_fine_limit(crackles, self.fine_limit)._as_proposal()

    def _transform_one(self, recording: Recording) -> Recording:
        crackles = self._findings(recording, SHAPE_MEASURES).crackles
        if self.breath_detector is not None and recording._edits.breaths is None:
            breaths = breaths_of(recording, self.breath_detector)
            recording = recording._with_breaths(breaths)
        return replace(recording, crackles=crackles)


fill_docstring(BaseDetector, "counting", _COUNTING_PARAMETERS)


def breaths_of(recording: Recording, detector: Any) -> BreathCycles:
    """Return the user's breaths, or else those that a breath detector finds."""
    if (marked := recording._edits.breaths) is not None:
        return marked
    if type(detector) is BreathCycleDetector:
        return detector._find_breaths(recording)
    return detector.detect([recording])[0]


def with_phases(
    breaths: BreathCycles, recording: Recording, detector: Any
) -> BreathCycles:
    """Return the breaths, or if they lack inspirations, those found within them."""
    if len(breaths) == 0 or not np.isnan(breaths.inspiration_end).all():
        return breaths
    found = breaths_of(replace(recording, cycles=None, inspiration_end=None), detector)
    middle = (found.start + found.inspiration_end) / 2
    return found[touches(breaths.intervals, middle, middle)]


def inspirations_of(breaths: BreathCycles) -> FloatArray:
    """Return the start and end of each known inspiration, in seconds."""
    spans = np.column_stack([breaths.start, breaths.inspiration_end])
    return spans[breaths.inspiration_end > breaths.start]


def events_in_spans(
    x: FloatArray,
    sample_rate: float,
    onset: FloatArray,
    offset: FloatArray,
) -> CrackleEvents:
    """Make an event of each span (in seconds), with its shape measured in ``x``."""
    shapes = measure_shapes(x, sample_rate, onset, offset)
    return CrackleEvents(
        onset,
        offset,
        idw=shapes.idw,
        two_cycle_duration=shapes.two_cycle_duration,
        ldw=shapes.ldw,
        deflection_start=shapes.start,
    )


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
    clear = ClearPart(as_recorded(recording), only_4_khz=True)
    sound = analysis_sound(clear.sound.samples, clear.sound.sample_rate)
    sound = butterworth(sound, ANALYSIS_RATE, low=75, order=2)
    return clear.spread(sound, ANALYSIS_RATE)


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
