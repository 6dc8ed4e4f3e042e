"""What the detectors share."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar

from .._base import TableStep
from .._base._step import fill_docstring
from .._typing import FloatArray, Memory, Signals
from ..breathing import BreathCycleDetector
from ..dsp._shape import measure_shapes
from ..events import BreathCycles, CrackleEvents
from ..recording import Recording
from ._measures import MEASURES, Tally, check_measures

# Seconds in which no crackle could be told from its surroundings.
_SHORTEST_SOUND = 0.01

_COUNTING_PARAMETERS = """\
measures : str or sequence of str, default=("crackles_per_breath",)
    The columns of ``transform``: ``"all"``, or any of ``"crackles_per_breath"``,
    ``"crackles_per_second"``, ``"n_crackles"``, ``"n_breaths"``,
    ``"inspiratory_crackles_per_breath"``, ``"fine_share"``, ``"median_idw"`` and
    ``"median_2cd"`` (in seconds). The last three are NaN without crackles, and the
    inspiratory count is NaN where the end of inspiration is unknown.
breath_detector : BreathCycleDetector, default=None
    Finds the breaths of a recording that has no marked cycles, in the sound as it
    was before separation. None means ``BreathCycleDetector()``."""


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
    """A step that finds crackles and counts them."""

    _uncached_parameters: ClassVar[tuple[str, ...]] = ("measures", "breath_detector")

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        fill_docstring(cls, "counting", _COUNTING_PARAMETERS)

    def __init__(
        self,
        *,
        measures: str | Sequence[str],
        breath_detector: BreathCycleDetector | None,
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

    @abstractmethod
    def _detect(self, recording: Recording) -> CrackleEvents:
        """Find the crackles of one recording."""

    def detect(self, X: Signals) -> list[CrackleEvents]:
        """Find the crackles of each recording.

        Parameters
        ----------
        X : sequence of Recording, path or 1-D array, or 2-D array-like
            The sounds, of any lengths and rates.

        Returns
        -------
        list of CrackleEvents
            For each recording, its crackles in order of time.
        """
        return self._map(self._detect_cached, X)

    def _detect_cached(self, recording: Recording) -> CrackleEvents:
        if recording.duration < _SHORTEST_SOUND:
            return CrackleEvents([], [])
        return self._cached(self._detect, recording)

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_measures(self.measures)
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
        tally = self._tally(recording)
        return [MEASURES[name](tally) for name in self._column_names()]

    def _tally(self, recording: Recording) -> Tally:
        return Tally(
            self._detect_cached(recording),
            recording.duration,
            lambda: self._cycles(recording),
        )

    def _cycles(self, recording: Recording) -> BreathCycles:
        if recording.cycles is not None:
            start, end = recording.cycles.T
            return BreathCycles(start, recording.inspiration_end, end)
        detector = self.breath_detector
        if detector is None:
            detector = BreathCycleDetector(memory=self.memory)
        return detector.detect([recording])[0]
