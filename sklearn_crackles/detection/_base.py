"""What the detectors share."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, ClassVar

from .._core import TableStep
from .._core._clear import ClearPart
from .._core._step import fill_docstring
from .._typing import FloatArray, Memory, Signals
from .._validation import check_number, check_option
from ..breathing import BreathCycleDetector
from ..dsp._shape import measure_shapes
from ..events import FINE_LIMIT, BreathCycles, CrackleEvents
from ..recording import Recording
from ._measures import ANY_MEASURE, SHAPE_MEASURES, Tally, check_measures

# Seconds in which no crackle could be told from its surroundings.
_SHORTEST_SOUND = 0.01

_COUNTING_PARAMETERS = """\
measures : str or sequence of str, default=("crackles_per_breath",)
    The columns of ``transform``. ``"all"`` gives the eight ``"crackles_per_breath"``,
    ``"crackles_per_second"``, ``"n_crackles"``, ``"n_breaths"``,
    ``"inspiratory_crackles_per_breath"``, ``"fine_share"``, ``"median_idw"`` and
    ``"median_2cd"`` (in seconds). The last three are NaN without crackles, and the
    inspiratory count is NaN where the end of inspiration is unknown.
    Four more can be named: ``"breathing_rate"``, in breaths a minute, and
    ``"expected_crackles_per_breath"`` and ``"expected_crackles_per_second"``, which
    add up the scores of all candidates. A marked crackle, or one with no score,
    counts 1. ``"inspiratory_crackle_rate"`` is the median over the breaths of the
    expected crackles in a second of inspiration, so it does not grow with slow
    breathing. If marked breaths have no inspirations, those that ``breath_detector``
    finds in them are used; with none at all it is NaN, with a warning.
breath_detector : BreathCycleDetector, default=None
    Finds the breaths of a recording that has no marked cycles, in the sound as it
    was before separation. None means ``BreathCycleDetector()``.
fine_limit : float, default=0.0075
    A crackle is fine if its 2CD is under this, in seconds. Some authors use 0.010.
output : {"table", "sound"}, default="table"
    With ``"sound"``, ``transform`` passes each sound on with its crackles marked, and
    its breaths too if ``breath_detector`` is given. Only the crackles are marked, not
    the other candidates, so an expected count in a later step equals the count."""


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


class BaseDetector(TableStep):
    """A step that finds crackles and counts them.

    A subclass writes ``_detect``. If that also gives doubtful candidates, ``_select``
    picks the crackles among them, and one cache entry serves every selection.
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
        measures: str | Sequence[str],
        breath_detector: BreathCycleDetector | None,
        fine_limit: float = FINE_LIMIT,
        output: str = "table",
        sample_rate: float | None,
        n_jobs: int | None,
        memory: Memory,
        verbose: int,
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
        """Find all the candidates of one recording."""

    def _select(self, candidates: CrackleEvents) -> CrackleEvents:
        """Return the candidates that are crackles."""
        return candidates

    def detect(self, X: Signals) -> list[CrackleEvents]:
        """Find the crackles of each recording, whatever crackles are marked on it.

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

    def _find_crackles(self, recording: Recording) -> CrackleEvents:
        crackles = self._select(self._detect_cached(recording))
        return self._with_fine_limit(crackles)._as_proposal()

    def _with_fine_limit(self, crackles: CrackleEvents) -> CrackleEvents:
        if self.fine_limit == FINE_LIMIT:  # An earlier step's limit then holds.
            return crackles
        return replace(crackles, fine_limit=self.fine_limit)

    def _returns_sound(self) -> bool:
        return self.output == "sound"

    def _transform_one(self, recording: Recording) -> Recording:
        tally = self._tally(recording)
        marks: dict[str, Any] = {"crackles": tally.crackles}
        if self.breath_detector is not None and tally.recording.cycles is None:
            cycles = tally.all_cycles
            marks.update(
                cycles=cycles.intervals, inspiration_end=cycles.inspiration_end
            )
        return replace(tally.recording, **marks)

    def _detect_cached(self, recording: Recording) -> CrackleEvents:
        return self._in_clear_part(self._detect, recording)

    def _in_clear_part(
        self, method: Callable[[Recording], CrackleEvents], recording: Recording
    ) -> CrackleEvents:
        """Call a method through the cache, on all but the artefacts and the silence."""
        clear = ClearPart(recording, only_4_khz=self._needs_only_4_khz())
        if clear.sound.duration < _SHORTEST_SOUND:
            return CrackleEvents([], [])
        return clear.place(self._cached(method, clear.sound))

    def _detect_for_counting(self, recording: Recording) -> CrackleEvents:
        """Find the same candidates, but their shapes may be left unmeasured."""
        return self._detect_cached(recording)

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

    def _row(self, recording: Recording) -> list[float]:
        names = self._column_names()
        tally = Tally(recording, self, only_counts=SHAPE_MEASURES.isdisjoint(names))
        return [ANY_MEASURE[name](tally) for name in names]

    def _tally(self, recording: Recording) -> Tally:
        return Tally(recording, self)

    def _cycles(self, recording: Recording) -> BreathCycles:
        if recording.cycles is not None:
            start, end = recording.cycles.T
            return BreathCycles(start, recording.inspiration_end, end)
        detector = self.breath_detector
        if detector is None:
            detector = BreathCycleDetector(memory=self.memory)
        return detector.detect([recording])[0]
