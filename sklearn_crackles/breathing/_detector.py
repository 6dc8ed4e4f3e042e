"""The estimator over the three ways of finding breaths."""

from .._core import SoundStep
from .._core._clear import as_recorded, left_out, shrunk
from .._typing import FloatArray, Memory, Signals
from .._validation import check_number, check_option
from ..events import BreathCycles
from ..recording import Recording
from ._adaptive import adaptive_cycles
from ._learned import hear_breathing
from ._published import published_cycles


class BreathCycleDetector(SoundStep):
    """Find breath cycles in the sound alone.

    ``transform`` returns the recordings with their breaths marked, and keeps any
    breaths that were marked already. After a separator, it uses the sound as it was
    before separation.

    Parameters
    ----------
    method : {"learned", "adaptive", "published"}, default="learned"
        ``"learned"`` follows the phase of the breath with a small neural network, and
        finds no breaths where it hears no breathing. ``"adaptive"`` aligns the loudness
        of six frequency bands with a typical breath. Both work from about 8 to 90
        breaths a minute. They count a breath at the start or end of the recording if
        four fifths of it were recorded. ``"published"`` follows chapter 9 of Pal
        (2021). It makes an envelope by clipping and low-pass filtering the sound's
        second derivative, and reads the phases from its peaks and valleys. It expects
        each phase to last about a second.
    cutoff : float, default=1.2
        Edge of the published method's low-pass, in hertz. The thesis uses 1.2 for
        patients and 1.0 for healthy people.
    %(common)s
    """

    def __init__(
        self,
        method: str = "learned",
        *,
        cutoff: float = 1.2,
        sample_rate: float | None = None,
        n_jobs: int | None = None,
        memory: Memory = None,
        verbose: int = False,
    ) -> None:
        super().__init__(
            sample_rate=sample_rate, n_jobs=n_jobs, memory=memory, verbose=verbose
        )
        self.method = method
        self.cutoff = cutoff

    def detect(self, X: Signals) -> list[BreathCycles]:
        """Find the full breaths of each recording, ignoring any that are marked.

        Artefacts and digital silence are skipped.

        Parameters
        ----------
        X : sequence of Recording, path or 1-D array, or 2-D array-like
            The sounds, of any lengths and rates.

        Returns
        -------
        list of BreathCycles
            For each recording, ``start``, ``inspiration_end`` and ``end`` in seconds.
        """
        return self._map(self._find_breaths, X)

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_option("method", self.method, ("learned", "adaptive", "published"))
        check_number("cutoff", self.cutoff, 0, 50)

    def _needs_only_4_khz(self) -> bool:
        return self.method != "published"

    def _transform_one(self, recording: Recording) -> Recording:
        if recording._edits.breaths is not None:
            return recording
        return recording._with_breaths(self._find_breaths(recording))

    def _find_breaths(self, recording: Recording) -> BreathCycles:
        sound, gaps = recording.original, left_out(recording)
        if self.method == "learned" and len(gaps):
            return self._cached(_bridge, shrunk(sound, gaps), gaps=gaps)
        # The other methods cannot bridge a gap, so they get the rest spliced together.
        clear = self._clear(as_recorded(recording))
        cycles = self._cached(self._detect, clear.sound)
        if len(gaps) == 0:
            return cycles
        # A breath that ends at a join ends before the gap.
        times = cycles.start, cycles.inspiration_end - 1e-9, cycles.end - 1e-9
        return BreathCycles(*map(clear.time_in_recording, times))

    def _detect(self, recording: Recording) -> BreathCycles:
        if self.method == "learned":
            return hear_breathing(recording.samples, recording.sample_rate).cycles
        if self.method == "adaptive":
            return adaptive_cycles(recording.samples, recording.sample_rate)
        return published_cycles(
            recording.samples, recording.sample_rate, cutoff=self.cutoff
        )


def _bridge(recording: Recording, gaps: FloatArray) -> BreathCycles:
    return hear_breathing(recording.samples, recording.sample_rate, gaps=gaps).cycles
