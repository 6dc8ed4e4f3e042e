"""The estimator over all the features."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._core import TableStep
from .._notices import GeneralWarning, warn
from .._typing import FloatArray, Memory
from .._validation import check_flag, check_number, check_option
from ..detection import AdaptiveDetector
from ..events import CrackleEvents
from ..recording import Recording
from ._acoustic import ACOUSTIC_NAMES, acoustic_features
from ._analysis import MENDES_RATE, Analysis
from ._background import BACKGROUND_FEATURES, background_feature, white_sound
from ._crackles import PROFILE_NAMES, are_detected, as_chosen, crackle_profile
from ._mendes import MENDES_FEATURES, import_arch
from ._mfcc import N_MELS, mfcc_names, mfcc_statistics
from ._transients import (
    NETWORK_NAMES,
    SCORE_NAMES,
    TONALITY_NAMES,
    TRANSIENT_NAMES,
    network_features,
    score_features,
    tonality_features,
    transient_features,
)

# Each family's function, and its columns unless a parameter decides them.
_FAMILIES: dict[str, tuple[Callable[[Analysis], ArrayLike], list[str]]] = {
    **{name: (function, [name]) for name, function in MENDES_FEATURES.items()},
    "mfcc": (mfcc_statistics, []),
    "acoustic": (acoustic_features, ACOUSTIC_NAMES),
    "transients": (transient_features, TRANSIENT_NAMES),
    "tonality": (tonality_features, TONALITY_NAMES),
    "crackle_scores": (score_features, SCORE_NAMES),
    "network_scores": (network_features, NETWORK_NAMES),
}
# This family reads the marks, so it cannot be cached by the sound as the others are.
_PROFILE = "crackle_profile"
_AT_4_KHZ = (_PROFILE, "transients", "tonality", "crackle_scores", "network_scores")
_UNUSED_CRACKLES = (
    "No feature of this FeatureExtractor uses the crackles of the detector before it, "
    'so settings such as m_f do not act on it. Remove output="sound" and write '
    'make_union(detector, extractor), or add the feature "crackle_profile".'
)


class _Feature(NamedTuple):
    columns: list[str]
    #: The name of a family, or a user's function.
    source: Any


class FeatureExtractor(TableStep):
    """Describe each recording, whatever its length, by a row of named features.

    Marked artefacts and digital silence are cut out first, also for your own functions.
    Each built-in feature resamples the sound to a fixed rate, so the recording's own
    sample rate does not matter. The features of Mendes et al. are measured in short
    windows, and as published, the most extreme window gives the value. In real sound
    that window often holds a knock, so use ``reference="background"`` there.

    Parameters
    ----------
    features : str or sequence, default=("teager", "entropy", "higuchi_fd", "mfcc")
        Any of these. With ``reference="peak"``, those marked † measure loudness, and so
        depend on the recorder's gain.

        - ``"crackle_profile"``: 20 columns on the number, timing and shape of the
          crackles marked by hand, or else of those that ``AdaptiveDetector()`` finds,
          with any corrections. To describe another detector's, put it first with
          ``output="sound"``. Without crackles or breaths, the columns that need them
          are NaN, so an imputer should follow.
        - ``"teager"`` †, ``"entropy"``, ``"amplitude"`` † and ``"higuchi_fd"``: Teager
          energy, local entropy, magnitude and Higuchi's dimension of the sound.
        - ``"higuchi_fd_nst"``: the dimension of the WPST-NST crackle part.
        - ``"higuchi_fd_emd"`` and ``"teager_emd"`` †: the dimension and the Teager
          energy of the sound's first intrinsic mode functions.
        - ``"higuchi_fd_garch"``: the dimension of the residuals of a GARCH model, each
          divided by its fitted standard deviation. It needs the extra ``garch``.
        - ``"mfcc"``: mean and standard deviation of MFCCs over 50 to 1,800 Hz.
        - ``"acoustic"``: the 19 features of Pal (2021), Table 19. Its ``rms`` and two
          ``std`` columns measure level. Pal high-passes the sound at 75 Hz first
          (section 8.3.7), so put ``LungSoundFilter()`` before this step.
        - ``"transients"``: how often short peaks occur in each of seven frequency
          bands, how far they stand out from the sound around them (quantiles and
          kurtosis), and their shape and timing.
        - ``"network_scores"``: rates and top values of ``AdaptiveDetector``'s scores,
          whose weights were learned from public recordings.
        - ``"crackle_scores"``: the same for ``AdaptiveDetector(model="linear")``.
        - ``"tonality"``: the height of sustained spectral lines, for wheezes.
        - A function ``f(samples, sample_rate)`` that returns a number, or a pair of a
          name and such a function. For a function that returns several numbers, give
          ``([name_1, name_2], f)``.
    reference : {"peak", "background"}, default="peak"
        How the values of short windows become one number for the recording.

        ``"peak"`` is the published way, at 11,025 Hz. It takes the upper quartile of
        the values in each window, and then the highest of these quartiles. For a
        dimension, it takes the lowest of the lower quartiles.

        ``"background"`` whitens the sound, and compares each moment with the
        surrounding 100 ms, so the gain does not matter. It applies to the MFCCs and to
        the features of Mendes et al., except GARCH. Crackles lower the dimensions and
        raise the other features. Each feature is the median over the marked or detected
        inspirations. If there are none, whole marked breaths are used. If there are
        none of those either, the whole sound counts as one inspiration, with a warning
        if it lasts over 5 s. If a separator comes before this step, put
        ``LungSoundFilter(whiten=True)`` before the separator.
    window_length : float, default=512 / 11025
        The length of the windows that ``reference`` describes, in seconds. With
        ``"peak"``, they overlap by half. With ``"background"``, the window slides, and
        crackles that are closer together than this count as one.
    entropy_window : float, default=131 / 11025
        Window of the local entropy, in seconds.
    n_levels : int, default=6
        Quantisation levels of the entropy.
    fd_window : float, default=101 / 11025
        Window of Higuchi's dimension, in seconds. Silence has a dimension of 1, or of 2
        against the background.
    k_max : int, default=10
        The largest lag of Higuchi's dimension, in steps of 1 / 11,025 s. The paper
        gives no value, so the default is our choice.
    n_mfcc : int, default=13
        Number of cepstral coefficients, up to 24.
    normalize : bool, default=False
        Whether to measure level relative to each recording's peak, so that no
        built-in feature depends on the gain.
    %(common)s

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_crackles import FeatureExtractor, Recording
    >>> features = ["higuchi_fd", ("seconds", lambda x, rate: len(x) / rate)]
    >>> extractor = FeatureExtractor(features).set_output(transform="pandas")
    >>> extractor.transform([Recording(np.ones(400), 4000)])
       higuchi_fd  seconds
    0         1.0      0.1
    """

    _uncached_parameters = ("features", "reference")

    def __init__(
        self,
        features: str | Sequence[Any] = ("teager", "entropy", "higuchi_fd", "mfcc"),
        *,
        reference: str = "peak",
        window_length: float = 512 / MENDES_RATE,
        entropy_window: float = 131 / MENDES_RATE,
        n_levels: int = 6,
        fd_window: float = 101 / MENDES_RATE,
        k_max: int = 10,
        n_mfcc: int = 13,
        normalize: bool = False,
        sample_rate: float | None = None,
        n_jobs: int | None = None,
        memory: Memory = None,
        verbose: int = False,
    ) -> None:
        super().__init__(
            sample_rate=sample_rate, n_jobs=n_jobs, memory=memory, verbose=verbose
        )
        self.features = features
        self.reference = reference
        self.window_length = window_length
        self.entropy_window = entropy_window
        self.n_levels = n_levels
        self.fd_window = fd_window
        self.k_max = k_max
        self.n_mfcc = n_mfcc
        self.normalize = normalize

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_option("reference", self.reference, ("peak", "background"))
        check_number("window_length", self.window_length, 0, 60)
        check_number("entropy_window", self.entropy_window, 0, 10)
        check_number("n_levels", self.n_levels, 1, integer=True)
        check_number("k_max", self.k_max, 1, integer=True)
        shortest = 2 * self.k_max / MENDES_RATE
        check_number("fd_window", self.fd_window, shortest, 10, closed="left")
        check_number("n_mfcc", self.n_mfcc, 1, N_MELS, closed="both", integer=True)
        check_flag("normalize", self.normalize)
        names = self._column_names()
        if not names or len(set(names)) < len(names):
            raise ValueError(f"features must give distinct columns; got {names}.")
        if "higuchi_fd_garch" in self._families():
            if self.reference == "background":
                raise ValueError('"higuchi_fd_garch" needs reference="peak".')
            import_arch()

    def _features(self) -> list[_Feature]:
        entries: Any = self.features
        if isinstance(entries, str) or not isinstance(entries, Sequence | np.ndarray):
            entries = [entries]
        return [self._parse(entry) for entry in entries]

    def _parse(self, entry: Any) -> _Feature:
        if isinstance(entry, str) and entry in (*_FAMILIES, _PROFILE):
            others = {"mfcc": mfcc_names(self.n_mfcc), _PROFILE: PROFILE_NAMES}
            return _Feature(others.get(entry) or _FAMILIES[entry][1], str(entry))
        if callable(entry):
            return _Feature([getattr(entry, "__name__", type(entry).__name__)], entry)
        if isinstance(entry, tuple | list) and len(entry) == 2 and callable(entry[1]):
            return _Feature(np.atleast_1d(entry[0]).astype(str).tolist(), entry[1])
        raise ValueError(
            f"features must be among {[_PROFILE, *_FAMILIES]}, functions, or "
            f"(name, function) pairs; got {entry!r}."
        )

    def _families(self) -> list[str]:
        """List the families that are computed from the sound alone."""
        names = [source for _, source in self._features() if isinstance(source, str)]
        return [name for name in names if name not in (_PROFILE, *self._relative())]

    def _relative(self) -> tuple[str, ...]:
        """List the families that would be measured against the background."""
        return BACKGROUND_FEATURES if self.reference == "background" else ()

    def _needs_only_4_khz(self) -> bool:
        at_4_khz = _AT_4_KHZ + self._relative()
        return all(source in at_4_khz for _, source in self._features())

    def _column_names(self) -> list[str]:
        return [name for feature in self._features() for name in feature.columns]

    def _method_parameters(self) -> dict[str, Any]:
        # A user's function is never cached: an edit to it would go unnoticed.
        return super()._method_parameters() | {"families": sorted(self._families())}

    def _analysis(self, recording: Recording) -> Analysis:
        parameters = super()._method_parameters()
        return Analysis(recording.samples, recording.sample_rate, **parameters)

    def _compute_families(self, recording: Recording) -> dict[str, ArrayLike]:
        analysis = self._analysis(recording)
        return {name: _FAMILIES[name][0](analysis) for name in self._families()}

    def _against_background(
        self, names: list[str], recording: Recording, sound: Recording
    ) -> dict[str, ArrayLike]:
        white = self._cached(white_sound, sound, cutoff=75)  # hertz, as in HEE
        spans, settings = self._inspirations(recording), super()._method_parameters()
        del settings["normalize"]
        return {one: background_feature(one, white, spans, **settings) for one in names}

    def _inspirations(self, recording: Recording) -> FloatArray:
        """Return the inspirations of the detectors' rate, timed in the clear sound."""
        # With an empty list of marks, the detector does not look for crackles.
        marked = replace(recording, crackles=CrackleEvents([], []))
        detector = AdaptiveDetector(memory=self.memory)
        found = detector._findings(marked, ["inspiratory_crackle_rate"])
        spans = found.clear_inspirations
        spans = spans if len(spans) else found.clear_breaths.intervals
        if len(spans) == 0:
            warn(
                "no clear breath is marked or found, so the features are measured "
                "over the whole sound. Mark the breaths if it has any."
            )
        from_start = np.column_stack([np.zeros(spans.size), spans.ravel()])
        return found.clear_seconds(from_start).reshape(-1, 2)

    def _row(self, recording: Recording) -> FloatArray:
        sound, built_in, row = self._clear(recording).sound, {}, []
        if len(sound) == 1 < len(recording):
            warn(
                "it holds only silence or artefacts, so it gets the values of silence."
            )
        if self._families():
            built_in = self._cached(self._compute_families, sound)
        sources = [source for _, source in self._features()]
        if _PROFILE not in sources and are_detected(recording.crackles):
            warn(_UNUSED_CRACKLES, GeneralWarning)
        if names := [name for name in self._relative() if name in sources]:
            built_in = built_in | self._against_background(names, recording, sound)
        for columns, source in self._features():
            if source == _PROFILE:
                chosen = as_chosen(recording)
                found = AdaptiveDetector(memory=self.memory)._findings(chosen)
                values: Any = crackle_profile(found, chosen)
            elif isinstance(source, str):
                values = built_in[source]
            else:
                values = source(sound.samples.copy(), sound.sample_rate)
            if values is None or np.size(values) != len(columns):
                raise ValueError(
                    f"the feature {columns} must return {len(columns)} number(s), one "
                    f"for each name; got {values!r}."
                )
            row.append(np.ravel(values))
        return np.concatenate(row)
