"""Base classes of the steps that work on one recording at a time.

``transform`` checks its input and hands a hook to the map. The hook takes one loaded
recording: ``_row`` gives its numbers, and ``_transform_one`` gives a new sound.
"""

import functools
import inspect
import re
import textwrap
from abc import ABCMeta, abstractmethod
from collections.abc import Callable, Sequence
from copy import deepcopy
from typing import Any, ClassVar, Literal, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils import Tags

from .._typing import FloatArray, Memory, Signals
from .._validation import check_n_jobs, check_number
from ..recording import Recording, RecordingSet
from ._clear import ClearPart
from ._input import check_recordings
from ._introspection import is_ours
from ._keys import key_of, sound_key
from ._map import Batch
from ._store import cache_folder, cached
from ._tables import KeepsIndex, index_of, name_columns, with_index

Result = TypeVar("Result")

_COMMON_PARAMETERS = """\
sample_rate : float, default=None
    Rate of bare arrays in ``X``, in hertz. None assumes 44,100 and warns.
    Recordings and files bring their own.
n_jobs : int, default=None
    Recordings to process at once; -1 uses all cores.
memory : str, path-like or joblib.Memory, default=None
    Folder in which to keep the result for each recording, for other processes and
    later runs. None reuses results in memory.
verbose : bool or int, default=False
    Whether to show a progress bar."""


def fill_docstring(cls: type, marker: str, text: str) -> None:
    """Put shared parameter descriptions where a docstring has ``%(marker)s``."""
    if cls.__doc__:
        cls.__doc__ = re.sub(
            rf"( *)%\({marker}\)s",
            lambda match: textwrap.indent(text, match[1]),
            cls.__doc__,
        )


@functools.cache
def _parameter_names(kind: Any) -> list[str]:
    """List what ``get_params`` would, without its cost for every recording."""
    parameters = inspect.signature(kind).parameters.values()
    return sorted(one.name for one in parameters if one.kind != one.VAR_KEYWORD)


def note_width(estimator: BaseEstimator, X: Signals) -> None:
    """Record a table's width as scikit-learn expects; it binds no later input."""
    if len(getattr(X, "shape", ())) == 2:
        estimator.n_features_in_ = X.shape[1]
    else:
        vars(estimator).pop("n_features_in_", None)


class RecordingStep(BaseEstimator, metaclass=ABCMeta):
    """A step that treats each recording alone and learns nothing."""

    #: Parameters that do not change what :meth:`_cached` stores.
    _uncached_parameters: ClassVar[tuple[str, ...]] = ()
    #: "threads" suits a step that spends its time in code that releases the GIL.
    _prefer: ClassVar[Literal["processes", "threads"]] = "processes"

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        fill_docstring(cls, "common", _COMMON_PARAMETERS)

    def __init__(
        self,
        *,
        sample_rate: float | None,
        n_jobs: int | None,
        memory: Memory,
        verbose: int,
    ) -> None:
        self.sample_rate = sample_rate
        self.n_jobs = n_jobs
        self.memory = memory
        self.verbose = verbose

    def fit(self, X: Signals, y: Any = None) -> Self:
        """Check the parameters and the input. Nothing is learned.

        Parameters
        ----------
        X : sequence of Recording, path or 1-D array, or 2-D array-like
            The sounds, of any lengths and rates.
        y : None
            Ignored.

        Returns
        -------
        self : object
            This estimator.
        """
        self._check_parameters()
        check_recordings(X, self.sample_rate)
        note_width(self, X)
        return self

    def _check_parameters(self) -> None:
        """Raise ValueError for a bad parameter. Subclasses extend this."""
        check_number("sample_rate", self.sample_rate, optional=True)
        check_n_jobs(self.n_jobs)
        cache_folder(self.memory)

    def _returns_sound(self) -> bool:
        """Tell whether ``transform`` gives recordings."""
        return False

    def _needs_only_4_khz(self) -> bool:
        """Tell whether the method starts by resampling to the analysis rate."""
        return False

    def _batch(self, X: Signals) -> Batch:
        """Check the parameters and the input."""
        self._check_parameters()
        return Batch(
            check_recordings(X, self.sample_rate),
            n_jobs=self.n_jobs,
            prefer=self._prefer,
            progress=type(self).__name__ if self.verbose else None,
        )

    def _map(self, task: Callable[[Recording], Result], X: Signals) -> list[Result]:
        """Apply a task to each recording, and return results that a user may change."""
        return [deepcopy(result) for result in self._batch(X).map(task)]

    def _sounds(self, X: Signals) -> RecordingSet:
        """Return the new sound of each recording, under the index of ``X``."""
        sounds = RecordingSet(self._batch(X).map(self._transform_one))
        return with_index(sounds, index_of(X))

    def _transform_one(self, recording: Recording) -> Recording:
        """Return the new sound, with the marks of the old."""
        raise NotImplementedError

    def _clear(self, recording: Recording) -> ClearPart:
        """Cut the artefacts and the digital silence out of a recording."""
        return ClearPart(recording, only_4_khz=self._needs_only_4_khz())

    def _cached(
        self, method: Callable[..., Result], sound: Recording, **arguments: Any
    ) -> Result:
        """Call a costly method through the store, so that other settings share it.

        The method may use the samples, the rate and the source, but no name or mark.
        If it takes ``arguments``, they stand for all the parameters that it uses.
        """
        kind, folder, key = type(self), cache_folder(self.memory), None
        # A user's subclass may depend on anything, so it is stored only on request.
        if is_ours(kind) or folder:
            name = f"{kind.__module__}.{kind.__qualname__}.{method.__name__}"
            key = key_of(name, arguments or self._method_parameters(), sound_key(sound))
        compute = functools.partial(method, sound, **arguments)
        return cached(key, compute, folder)

    def _method_parameters(self) -> dict[str, Any]:
        """Return the parameters of the method itself, which key the cache."""
        ignored = {"sample_rate", "n_jobs", "memory", "verbose"}
        ignored.update(self._uncached_parameters)
        names = _parameter_names(type(self))
        return {name: getattr(self, name) for name in names if name not in ignored}

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.requires_fit = False
        return tags


class SoundStep(TransformerMixin, RecordingStep, auto_wrap_output_keys=None):
    """A step that turns each sound into another sound."""

    def _returns_sound(self) -> bool:
        return True

    def transform(self, X: Signals) -> RecordingSet:
        """Process each recording.

        Parameters
        ----------
        X : sequence of Recording, path or 1-D array, or 2-D array-like
            The sounds, of any lengths and rates.

        Returns
        -------
        RecordingSet
            One sound for each of ``X``, with its name and marks.
        """
        return self._sounds(X)

    def fit_transform(self, X: Signals, y: Any = None) -> RecordingSet:
        """Check the input, then process each recording as :meth:`transform` does."""
        # The inherited method would make a DataFrame of the sound under set_output.
        return self.fit(X, y).transform(X)

    def set_output(self, *, transform: str | None = None) -> Self:
        """Do nothing: sound stays sound when a Pipeline is asked for tables."""
        return self

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Return ``["sound"]``, so that a Pipeline can name its last columns."""
        return np.array(["sound"], dtype=object)


class _Container(KeepsIndex, TransformerMixin, RecordingStep):
    """The part of a TableStep that scikit-learn wraps for ``set_output``.

    Its ``transform`` is given the finished rows.
    """

    def transform(self: Any, X: Any) -> FloatArray:
        return name_columns(np.array(X, dtype=np.float64), self._column_names())


class _TableOrSound:
    """The part that it must not wrap, as it would make a DataFrame of sound."""

    def transform(self: Any, X: Signals) -> Any:
        """Measure each recording.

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
            The columns of :meth:`get_feature_names_out`. A detector with
            ``output="sound"`` gives each sound with its crackles marked.
        """
        if self._returns_sound():
            return self._sounds(X)
        return self._table(self._rows(X), X)

    def fit_transform(self: Any, X: Signals, y: Any = None, **fit_params: Any) -> Any:
        """Check the input, then measure each recording as :meth:`transform` does."""
        return self.fit(X, y, **fit_params).transform(X)


class TableStep(_TableOrSound, _Container):
    """A step that turns each sound into a row of named numbers.

    One that can also pass the sound on overrides ``_returns_sound`` and writes
    ``_transform_one``.
    """

    @abstractmethod
    def _column_names(self) -> Sequence[str]:
        """Return the names of the columns."""

    @abstractmethod
    def _row(self, recording: Recording) -> ArrayLike:
        """Return one value for each column."""

    def _rows(self, X: Signals) -> list[ArrayLike]:
        return self._batch(X).map(self._row)

    def _table(self, rows: Sequence[ArrayLike], X: Signals = None) -> Any:
        """Put rows in the container that ``set_output`` asks for, indexed as ``X``."""
        return with_index(_Container.transform(self, rows), index_of(X))

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Return the names of the columns; ``input_features`` is ignored."""
        self._check_parameters()
        names = ["sound"] if self._returns_sound() else self._column_names()
        return np.array(names, dtype=object)
