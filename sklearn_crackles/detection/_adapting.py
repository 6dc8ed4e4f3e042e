"""How the adaptive detector is fitted and cross-fitted."""

from abc import abstractmethod
from collections.abc import Sequence
from copy import copy
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.stats import ranksums
from sklearn.pipeline import make_pipeline
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._core import Item, check_recordings, map_recordings, name_of
from .._core._index import index_of, with_index
from .._core._input import as_rows
from .._core._step import note_width
from .._core._table import rows_of
from .._labels import as_column, disease_label, may_be_recoded, rows_of_patients
from .._notices import warn
from .._typing import BoolArray, IntArray, Signals
from ..events import BreathCycles, CrackleEvents
from ..recording import Recording, RecordingSet
from ._adaptation import Correction, Lesson, learn_correction, log_rates, pooling
from ._measures import SHAPE_MEASURES
from ._outline import Described, Outline, Outliner

if TYPE_CHECKING:
    from ._base import BaseDetector as _Detector
else:
    # scikit-learn would wrap the methods of an estimator, and make DataFrames of sound.
    _Detector = object

#: More recordings than this are counted one at a time, as their outlines would fill
#: the memory.
MOST_OUTLINES = 1500
_N_FOLDS = 5
# Mann and Whitney's z that chance gives once in twenty times.
_CLEARLY = 1.64


class Adapting(_Detector):
    """Mixin for a detector that learns, and is like any other at a strength of 0."""

    # As a splitter does. A search may set a strength after the routes are laid.
    __metadata_request__fit = {"groups": True}  # noqa: RUF012

    adaptation: float
    pos_label: Any

    @abstractmethod
    def _described(self, recording: Recording) -> Described:
        """Describe the candidates outside the artefacts and the digital silence."""

    @abstractmethod
    def _unadapted(self) -> "Adapting":
        """Return a detector with only the parameters that an outline depends on."""

    def fit(self, X: Signals, y: Any = None, groups: ArrayLike | None = None) -> Self:
        """Learn a correction to the scores, if ``adaptation`` is above 0.

        Parameters
        ----------
        X : sequence of Recording, path or 1-D array, or 2-D array-like
            The sounds. Crackles that a user has marked or corrected on one are taken
            as all that it has.
        y : array-like of shape (n_recordings,), default=None
            Two labels, of which one means more crackles.
        groups : array-like of shape (n_recordings,), default=None
            The patient of each recording, who then counts once. None makes each
            recording a patient.

        Returns
        -------
        self : object
            This estimator.
        """
        if self.adaptation == 0:
            self.__dict__.pop("correction_", None)
            self.__dict__.pop("learned_from_", None)
            return super().fit(X, y)
        self._learn(self._outlines_of(X), y, groups, cross_fit=False)
        note_width(self, X)
        return self

    def fit_transform(
        self,
        X: Signals,
        y: Any = None,
        *,
        groups: ArrayLike | None = None,
        **fit_params: Any,
    ) -> Any:
        """Fit, then measure each recording with a fit that did not see its patient.

        A later step would else learn from flattered counts. So above an ``adaptation``
        of 0 this differs from ``fit(X, y).transform(X)``, as in ``TargetEncoder``: the
        patients are split into five folds, and each is measured by a fit to the others.

        Parameters
        ----------
        X : sequence of Recording, path or 1-D array, or 2-D array-like
            The sounds.
        y : array-like of shape (n_recordings,), default=None
            Two labels, as in :meth:`fit`.
        groups : array-like of shape (n_recordings,), default=None
            The patient of each recording. Give it if anybody has several.
        **fit_params : dict
            For the ``fit`` of a subclass.

        Returns
        -------
        ndarray of shape (n_recordings, n_columns) or RecordingSet
            As from :meth:`transform`.
        """
        if self.adaptation == 0:
            return self.fit(X, y, **fit_params).transform(X)
        if fit_params:
            raise TypeError(f"fit_transform cannot cross-fit with {list(fit_params)}.")
        outlines = self._outlines_of(X)
        corrections = self._learn(outlines, y, groups, cross_fit=True)
        note_width(self, X)
        if self._returns_sound():
            output = self._mark(check_recordings(X, self.sample_rate), corrections)
        else:
            output = self._count(outlines, corrections)
        return with_index(output, index_of(X))

    def transform(self, X: Signals) -> Any:
        """Measure each recording, with the correction that ``fit`` has learned, if any.

        Crackles and breaths that were marked by hand are used as they are, and
        artefacts are left out. Of marks that came from a detector, only the user's
        corrections act.

        Parameters
        ----------
        X : sequence of Recording, path or 1-D array, or 2-D array-like
            The sounds, of any lengths and rates.

        Returns
        -------
        ndarray of shape (n_recordings, n_columns) or RecordingSet
            The columns of :meth:`get_feature_names_out`, or with ``output="sound"``
            each sound with its crackles marked.
        """
        if self.adaptation != 0 and not self._returns_sound():
            rows, correction = as_rows(X), self._fitted_correction()
            if 1 < len(rows) <= MOST_OUTLINES or isinstance(rows[0], Outline):
                output = self._count(self._outlines_of(X), [correction] * len(rows))
                return with_index(output, index_of(X))
        return super().transform(X)

    def _fitted_correction(self) -> Correction | None:
        self._check_parameters()
        check_is_fitted(self, "correction_")
        return self.correction_

    def _detect_cached(self, recording: Recording) -> CrackleEvents:
        # Only what no fit has touched is cached.
        if isinstance(recording, Outline):
            return recording.findings.described.corrected(recording.correction)
        if self.adaptation == 0:
            return super()._detect_cached(recording)
        correction = self._fitted_correction()
        return self._described(recording).corrected(correction)

    def _cycles(self, recording: Recording) -> BreathCycles:
        if isinstance(recording, Outline) and recording.cycles is None:
            return recording.findings.cycles  # type: ignore[return-value]
        return super()._cycles(recording)

    def _outlines_of(self, X: Signals) -> list[Outline]:
        self._check_parameters()
        items: list = check_recordings(X, self.sample_rate)
        if isinstance(items[0], Outline):
            return items
        names = [name_of(item, position) for position, item in enumerate(items)]
        progress = type(self).__name__ if self.verbose else None
        return self._outlines([], items, names, self.n_jobs, progress)

    def _outlines(
        self,
        before: Sequence[Any],
        items: Sequence[Item],
        names: Sequence[str],
        n_jobs: int | None,
        progress: str | None,
    ) -> list[Outline]:
        """Outline what some stateless steps make of recordings, through the cache."""
        needs_shapes = not (
            self._returns_sound() or SHAPE_MEASURES.isdisjoint(self._column_names())
        )
        head = make_pipeline(*before, Outliner(self._unadapted(), needs_shapes))
        rows = zip(rows_of(head, items, names, n_jobs, progress), names, strict=True)
        return [outline.with_fields(name=name) for outline, name in rows]

    def _learn(
        self, outlines: list[Outline], y: Any, groups: Any, *, cross_fit: bool
    ) -> list[Correction | None]:
        """Fit; if asked, return for each recording a fit without its patient."""
        patient = _number_patients(groups, len(outlines))
        lessons = [outline.lesson() for outline in outlines]
        is_heard = np.array([one.duration > 0 for one in lessons])
        is_marked = np.array([one.is_crackle is not None for one in lessons]) & is_heard
        is_case, doubt = None, "no labels were given"
        if y is not None:
            labels = as_column("y", y, len(outlines))
            is_case, doubt = _cases(labels, self.pos_label, lessons, patient, is_heard)

        def fit_to(rows: BoolArray) -> Correction | None:
            return learn_correction(
                [lessons[row] for row in np.flatnonzero(rows)],
                patient[rows],
                None if is_case is None else is_case[rows],
                self.adaptation,
            )

        self.correction_ = fit_to(is_heard)
        sources = ("labels",) * (is_case is not None) + ("marks",) * int(any(is_marked))
        self.learned_from_ = sources if self.correction_ else ()
        if not self.learned_from_:
            cause = f"{doubt}, and no crackles are marked or corrected"
            warn(
                "AdaptiveDetector has nothing to learn from, so its scores stay as "
                f"they are: {'it finds no candidates' if sources else cause}."
            )
        elif y is not None and is_case is None:
            warn(f"AdaptiveDetector learns from the marks alone: {doubt}.")
        if not (cross_fit and self.correction_):
            return [None] * len(outlines)
        fold = _folds(patient, is_marked, *([] if is_case is None else [is_case]))
        fits = [fit_to(is_heard & (fold != k)) for k in range(fold.max() + 1)]
        return [fits[k] for k in fold]

    def _count(
        self, outlines: list[Outline], corrections: list[Correction | None]
    ) -> Any:
        """Make the table, in the container that ``set_output`` asks for."""
        counter = copy(self)
        counter.n_jobs, counter.verbose = None, False  # There is little left to do.
        pairs = zip(outlines, corrections, strict=True)
        X = [outline.with_fields(correction=own) for outline, own in pairs]
        return super(Adapting, counter).transform(X)

    def _mark(
        self, items: list[Item], corrections: list[Correction | None]
    ) -> RecordingSet:
        sounds: dict[int, Recording] = {}
        for rows in rows_alike(corrections):
            marker = copy(self)
            marker.correction_ = corrections[rows[0]]
            marked = map_recordings(
                marker._transform_one,
                [items[row] for row in rows],
                n_jobs=self.n_jobs,
                names=[name_of(items[row], row) for row in rows],
            )
            sounds.update(zip(rows, marked, strict=True))
        return RecordingSet(sounds[row] for row in range(len(items)))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.requires_fit = bool(self.adaptation != 0)
        return tags


def rows_alike(*corrections: list[Correction | None]) -> list[list[int]]:
    """Gather the rows that have the same correction in each of some lists."""
    rows: dict[tuple[int, ...], list[int]] = {}
    for row, own in enumerate(zip(*corrections, strict=True)):
        rows.setdefault(tuple(map(id, own)), []).append(row)
    return list(rows.values())


def _number_patients(groups: Any, n_rows: int) -> IntArray:
    patient = np.arange(n_rows)
    if groups is not None:
        rows = rows_of_patients(as_column("groups", groups, n_rows))
        for number, own in enumerate(rows.values()):
            patient[own] = number
    return patient


def _folds(patient: IntArray, *kinds: BoolArray) -> IntArray:
    """Deal the patients out in turn, so that each fold has its share of each kind."""
    order = np.lexsort([np.bincount(patient, kind) > 0 for kind in kinds])
    return (np.argsort(order) % _N_FOLDS)[patient]


def _cases(
    labels: np.ndarray,
    pos_label: Any,
    lessons: list[Lesson],
    patient: IntArray,
    is_heard: BoolArray,
) -> tuple[BoolArray | None, str]:
    """Tell which recordings have the label that means crackles, or else why not."""
    classes = np.unique(labels[is_heard])
    if classes.size > 2:
        return None, f"y has {classes.size} classes, and it needs two"
    if classes.size < 2:
        return None, "y has only one class"
    disease = disease_label(classes, pos_label)
    is_doubtful = pos_label is None and may_be_recoded(classes)
    if disease is None or is_doubtful:
        heard = [lessons[row] for row in np.flatnonzero(is_heard)]
        members, is_second = pooling(patient[is_heard], labels[is_heard] == classes[1])
        rates = log_rates(heard, members)
        z = ranksums(rates[is_second], rates[~is_second]).statistic
        # Chance alone should not overrule the convention that 1 is the disease.
        disease = classes[int(z >= (-_CLEARLY if is_doubtful else 0))]
        if is_doubtful and z < 0:
            warn(
                "Label 0 has more crackles than label 1, as when an ensemble has "
                "recoded them. AdaptiveDetector learns to count more in label "
                f"{disease:.0f}; set its pos_label to say which is the disease."
            )
    return labels == disease, ""
