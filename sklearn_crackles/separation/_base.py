"""What the separators share: the result, the outer loop and the estimator."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .._core import SoundStep
from .._core._steps import fill_docstring
from .._typing import FloatArray, Signals
from .._validation import check_number, check_option
from ..dsp._filters import unit_peak
from ..dsp._jit import kernel
from ..dsp._peeling import STOPPING_RULES, StoppingRule
from ..recording import Recording

_SHARED_PARAMETERS = {
    "beta2": """\
beta2 : float, default=0.1
    The sound that is left over is separated again, until its energy changes by less
    than this. With ``stopping="absolute"``, only values below about 1e-3 matter.""",
    "beta3": """\
beta3 : float, default=0.01
    Peaks of the fractal dimension are collected until the energy of what remains
    changes by less than this. A lower value keeps more sound as crackles. With
    ``stopping="absolute"``, only values below about 1e-7 matter.""",
    "loop": """\
stopping : {"absolute", "relative"}, default="absolute"
    How a change in energy is compared with a ``beta`` parameter. ``"absolute"`` is
    the published rule, on a signal scaled to a peak of 1. ``"relative"`` first
    divides the change by the energy at the start of its loop. The useful range of
    every ``beta`` is then 1e-3 to 0.5.
max_iterations : int, default=100
    The most passes of each loop. Reaching it gives a ``ConvergenceWarning``.""",
    "output": """\
output : {"crackles", "breath"}, default="crackles"
    The part that ``transform`` returns.""",
}


@dataclass(frozen=True, eq=False)
class Separation:
    """One sound split into two parts that add up to it.

    Attributes
    ----------
    crackles : ndarray of shape (n_samples,)
        The non-stationary part.
    breath : ndarray of shape (n_samples,)
        The rest, with any DC offset.
    sample_rate : float
        Their rate, in hertz.
    n_iter : int
        How many times the sound was separated (K in Pal 2021). It is 0 for silence.
    n_inner_iter : tuple of int
        For each of those passes, how often IEM-FD subtracted the envelopes' mean (Q),
        or how many intrinsic mode functions EMD-FD used. It is 0 for other methods.
    n_peel_iter : tuple of int
        For each pass, the most iterations that were needed to collect the peaks of a
        fractal dimension (L). It is 0 for methods that use no fractal dimension.
    """

    crackles: FloatArray
    breath: FloatArray
    sample_rate: float
    n_iter: int = 0
    n_inner_iter: tuple[int, ...] = ()
    n_peel_iter: tuple[int, ...] = ()


class Pass(NamedTuple):
    """What one pass of a method takes out of the sound."""

    crackles: FloatArray
    n_inner_iter: int = 0
    n_peel_iter: int = 0


@kernel
def mean_square(x: FloatArray) -> float:
    """Return the energy that the stopping rules compare."""
    total = 0.0  # np.dot would start BLAS threads beside the user's jobs.
    for i in range(x.size):
        total += x[i] * x[i]
    return total / x.size


def separate_repeatedly(
    x: FloatArray,
    sample_rate: float,
    extract: Callable[[FloatArray], Pass],
    rule: StoppingRule | None = None,
) -> Separation:
    """Extract crackles from what is left, until the rule is met; with none, once.

    ``extract`` sees the sound scaled to a peak of 1, so the gain does not matter.
    """
    x = np.asarray(x, dtype=np.float64)
    rest, peak = unit_peak(x)
    if peak == 0:
        return Separation(rest, x.copy(), sample_rate)
    crackles = np.zeros(x.size)
    counts, energies = [], [mean_square(rest)]
    while True:
        part, *iterations = extract(rest)
        counts.append(iterations)
        crackles += part
        rest -= part
        energies.append(mean_square(rest))
        if rule is None or rule.is_met(energies):
            break
    crackles *= peak
    inner, peel = zip(*counts, strict=True)
    return Separation(crackles, x - crackles, sample_rate, len(counts), inner, peel)


class BaseSeparator(SoundStep):
    """A step that splits sound into crackles and breath."""

    _uncached_parameters = ("output",)
    output: str

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        for marker, text in _SHARED_PARAMETERS.items():
            fill_docstring(cls, marker, text)

    @abstractmethod
    def _separate(self, recording: Recording) -> Separation:
        """Split one recording."""

    def separate(self, X: Signals) -> list[Separation]:
        """Split each recording into both parts.

        Artefacts and digital silence are not separated. They go to ``breath`` whole.

        Parameters
        ----------
        X : sequence of Recording, path or 1-D array, or 2-D array-like
            The sounds, of any lengths and rates.

        Returns
        -------
        list of Separation
            For each recording, ``crackles``, ``breath`` and the iteration counts.
        """
        return self._map(self._both_parts, X)

    def _both_parts(self, recording: Recording) -> Separation:
        clear = self._clear(recording)
        parts = self._cached(self._separate, clear.sound)
        if clear.sound is recording:
            return parts
        crackles = clear.spread(parts.crackles)
        return replace(parts, crackles=crackles, breath=recording.samples - crackles)

    def _crackle_part(self, recording: Recording) -> FloatArray:
        return self._separate(recording).crackles

    def _transform_one(self, recording: Recording) -> Recording:
        clear = self._clear(recording)
        part = clear.spread(self._cached(self._crackle_part, clear.sound))
        if self.output == "breath":
            part = recording.samples - part
        return recording._with_samples(part, source=recording._unseparated)

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_option("output", self.output, ("crackles", "breath"))


class IterativeSeparator(BaseSeparator):
    """A separator with the thesis's outer loop."""

    beta2: float
    stopping: str
    max_iterations: int

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_number("beta2", self.beta2)
        check_option("stopping", self.stopping, STOPPING_RULES)
        check_number("max_iterations", self.max_iterations, integer=True)


class FractalSeparator(IterativeSeparator):
    """An iterative separator that finds crackles by their fractal dimension."""

    beta3: float
    window_length: float

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_number("beta3", self.beta3)
        check_number("window_length", self.window_length, 1e-4, 1, closed="left")
