"""One mono sound, and a sequence of them."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ._edits import Edits, MarkOrigin, resolve_edits
from ._player import sound_html
from ._typing import FloatArray
from ._validation import check_number
from .events import BreathCycles, CrackleEvents

__all__ = ["Recording", "RecordingSet"]

# Marks are rounded by the tools that make them, so may end just after the sound.
_MARK_TOLERANCE = 0.05


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Recording:
    """One mono sound with its sample rate. Immutable.

    Parameters
    ----------
    samples : array-like of shape (n_samples,)
        The sound, at any gain. Stored as read-only float64.
    sample_rate : float
        Samples per second, in hertz.
    cycles : array-like of shape (n_cycles, 2), default=None
        Start and end of each marked breath, in seconds.
    name : str, default=None
        What errors and warnings call this recording.
    inspiration_end : array-like of shape (n_cycles,), default=None
        When inspiration ends in each marked breath, in seconds; NaN if unknown.
    source : Recording, default=None
        The sound that this one was separated from. Separators set it. If that sound had
        been whitened, its own ``source`` is the sound before whitening.
    crackles : CrackleEvents or array-like of shape (n_crackles,), default=None
        Marked crackles, or their onsets in seconds. A detector's ``transform`` counts
        these instead of its own, so an empty list says that there are none. If the
        crackles come from a detector or from an exported label file, only your
        corrections are used. A crackle that you deleted is not counted, one that you
        added counts as 1, and the detector judges the rest anew.
    artefacts : array-like of shape (n_artefacts, 2), default=None
        Start and end of each span to leave out, in seconds. Separators and detectors
        do not hear it, and its time is not counted. ``ArtefactDetector`` adds no span
        to a recording that has some, or an empty list.
    artefact_kinds : array-like of str of shape (n_artefacts,), default=None
        A word for each span, such as ``"cough"``; None if unknown.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_crackles import Recording
    >>> Recording(np.zeros(8000), 4000, cycles=[[0.1, 1.9]], name="left base")
    Recording(name='left base', duration=2 s, sample_rate=4000 Hz, 1 marked cycles)
    """

    samples: FloatArray
    sample_rate: float
    _: KW_ONLY
    cycles: FloatArray | None = None
    name: str | None = None
    inspiration_end: FloatArray | None = None
    source: Recording | None = None
    crackles: CrackleEvents | None = None
    artefacts: FloatArray | None = None
    artefact_kinds: np.ndarray | None = None
    _origin: MarkOrigin | None = None

    def __init__(
        self,
        samples: ArrayLike,
        sample_rate: float,
        *,
        cycles: ArrayLike | None = None,
        name: str | None = None,
        inspiration_end: ArrayLike | None = None,
        source: Recording | None = None,
        crackles: CrackleEvents | ArrayLike | None = None,
        artefacts: ArrayLike | None = None,
        artefact_kinds: ArrayLike | None = None,
        _origin: MarkOrigin | None = None,
    ) -> None:
        try:
            check_number("sample_rate", sample_rate)
            sound = _check_samples(samples)
            duration = sound.size / sample_rate
            marks, ends = _check_cycles(cycles, inspiration_end, duration)
            events = _check_crackles(crackles, duration)
            left_out, kinds = _check_artefacts(artefacts, artefact_kinds, duration)
        except ValueError as error:
            raise ValueError(f"{name or 'Recording'}: {error}") from None
        rate = float(sample_rate)
        self.__dict__.update(
            samples=sound,
            sample_rate=int(rate) if rate.is_integer() else rate,
            cycles=marks,
            name=None if name is None else str(name),
            inspiration_end=ends,
            source=source,
            crackles=events,
            artefacts=left_out,
            artefact_kinds=kinds,
            _origin=_origin,
        )

    @property
    def duration(self) -> float:
        """Length in seconds."""
        return self.samples.size / self.sample_rate

    @property
    def original(self) -> Recording:
        """The sound before any whitening or separation."""
        return self if self.source is None else self.source.original

    @cached_property
    def _edits(self) -> Edits:
        """Those of the marked breaths and crackles that a user made or changed."""
        breaths = None
        if self.cycles is not None:
            start, end = self.cycles.T
            breaths = BreathCycles(start, self.inspiration_end, end)
        return resolve_edits(breaths, self.crackles, self._origin)

    @property
    def _is_whitened(self) -> bool:
        return self._unseparated.source is not None

    @property
    def _unseparated(self) -> Recording:
        """The sound that went into the separator, if there was one."""
        return self if self.source is None else self.source

    def _with_breaths(self, breaths: BreathCycles) -> Recording:
        """Copy with other breaths, which later steps then use as they are."""
        marks = breaths.intervals, breaths.inspiration_end
        return replace(self, cycles=marks[0], inspiration_end=marks[1], _origin=None)

    def _with_samples(self, samples: FloatArray, **changes: Any) -> Recording:
        """Copy with new samples, taking over the array to spare a copy of it."""
        samples.flags.writeable = False
        return replace(self, samples=samples, **changes)

    def __len__(self) -> int:
        return self.samples.size

    def __array__(
        self, dtype: DTypeLike | None = None, copy: bool | None = None
    ) -> np.ndarray:
        return (np.array if copy else np.asarray)(self.samples, dtype=dtype)

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_edits"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        for key, value in state.items():
            if isinstance(value, np.ndarray):
                # Dask may deliver it unaligned, and NumPy then rounds sums differently.
                # joblib delivers a large one as a memmap, whose file it later deletes.
                plain = type(value) is np.ndarray and value.flags.aligned
                aligned = value if plain else np.array(value)
                aligned.flags.writeable = False
                state[key] = aligned.view()
        self.__dict__.update(state)

    def __repr__(self) -> str:
        name = "" if self.name is None else f"name={self.name!r}, "
        marks = "".join(
            f", {len(marked)} marked {kind}"
            for kind in ("cycles", "crackles", "artefacts")
            if (marked := getattr(self, kind)) is not None
        )
        return (
            f"Recording({name}duration={self.duration:.4g} s, "
            f"sample_rate={self.sample_rate:g} Hz{marks})"
        )

    def _repr_html_(self) -> str:
        """Show a small waveform and a player in a notebook."""
        return sound_html(repr(self), self.samples, self.sample_rate)


class RecordingSet(Sequence[Recording]):
    """A sequence of recordings: what a step that returns sound returns.

    When all lengths agree it also has ``shape`` and converts to a 2-D array.

    Parameters
    ----------
    recordings : iterable of Recording
        The members, of any lengths and rates.
    """

    dtype = np.dtype(np.float64)
    #: The pandas index of the rows that these sounds came from, if they had one.
    _index: Any = None

    def __init__(self, recordings: Iterable[Recording]) -> None:
        self._recordings = tuple(recordings)
        for position, member in enumerate(self._recordings):
            if not isinstance(member, Recording):
                raise TypeError(
                    f"A RecordingSet holds Recordings; item {position} is a "
                    f"{type(member).__name__}."
                )

    @property
    def shape(self) -> tuple[int, int]:
        """Number of recordings and their common number of samples."""
        lengths = {len(recording) for recording in self}
        if len(lengths) > 1:
            # With no shape, scikit-learn indexes the set as the list that it is.
            raise AttributeError("Recordings of different lengths have no shape.")
        return len(self), max(lengths, default=0)

    def __array__(
        self, dtype: DTypeLike | None = None, copy: bool | None = None
    ) -> np.ndarray:
        if not hasattr(self, "shape"):
            raise ValueError(
                "Recordings of different lengths make no array. Put a detector or a "
                "FeatureExtractor before the step that needs a table."
            )
        rows = [recording.samples for recording in self]
        return np.array(rows, dtype=dtype).reshape(self.shape)

    def __len__(self) -> int:
        return len(self._recordings)

    def __iter__(self) -> Iterator[Recording]:
        return iter(self._recordings)

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, tuple):
            if len(key) != 2 or key[1] is not Ellipsis:
                return np.asarray(self)[key]
            key = key[0]  # scikit-learn selects rows as X[rows, ...]
        if isinstance(key, int | np.integer):
            return self._recordings[key]
        rows = np.arange(len(self))[key]
        subset = RecordingSet(self._recordings[row] for row in rows)
        subset._index = None if self._index is None else self._index[rows]
        return subset

    def __repr__(self) -> str:
        seconds = sum(recording.duration for recording in self)
        return f"RecordingSet({len(self)} recordings, {seconds:.4g} s)"


def _frozen(values: np.ndarray) -> FloatArray:
    """Return float64 values that nobody can change, copying only if needed.

    The result is a view of read-only memory, whose flag NumPy refuses to clear.
    """
    owner = values if values.base is None else values.base
    is_frozen = (
        values.dtype == np.float64
        and values.flags.c_contiguous
        and type(owner) in (np.ndarray, memoryview)
        and memoryview(owner).readonly  # type: ignore[arg-type]
        and owner.nbytes == values.nbytes
    )
    if not is_frozen:
        values = np.array(values, dtype=np.float64)
        values.flags.writeable = False
    return values.view() if values.base is None else values


def _check_samples(samples: ArrayLike) -> FloatArray:
    if np.ma.is_masked(samples):
        raise ValueError("some samples are masked; fill or cut them first.")
    sound = np.asarray(samples)
    if sound.dtype.kind == "c":
        raise ValueError("Complex data not supported; samples must be real.")
    if sound.dtype.kind not in "biufO":
        raise ValueError(f"samples must be numbers; got dtype {sound.dtype}.")
    if sound.ndim != 1:
        raise ValueError(f"samples must be 1-D (one channel); got shape {sound.shape}.")
    if sound.size == 0:
        raise ValueError("the recording is empty.")
    sound = _frozen(sound)
    if not (np.isfinite(sound.min()) and np.isfinite(sound.max())):
        first = np.flatnonzero(~np.isfinite(sound))[0]
        kind = "NaN" if np.isnan(sound[first]) else "infinity"
        raise ValueError(f"the sound contains {kind}, first at sample {first}.")
    return sound


def _check_spans(
    name: str, spans: ArrayLike, duration: float, *, loose: bool = False
) -> FloatArray:
    """Check starts and ends. Loose spans may be points, or run on past the sound."""
    marks = np.asarray(spans, dtype=np.float64)
    if marks.size == 0:
        marks = marks.reshape(0, 2)
    if marks.ndim != 2 or marks.shape[1] != 2:
        raise ValueError(f"{name} must have shape (n, 2); got {marks.shape}.")
    start, end = marks.T
    forwards, last = (start <= end, start) if loose else (start < end, end)
    valid = (start >= 0) & forwards & (last <= duration + _MARK_TOLERANCE)
    if not valid.all():
        raise ValueError(
            f"{name} must run forwards, in seconds, within the sound's "
            f"{duration:.4g} s; got {marks[~valid][0].tolist()}."
        )
    return marks


def _check_cycles(
    cycles: ArrayLike | None, inspiration_end: ArrayLike | None, duration: float
) -> tuple[FloatArray | None, FloatArray | None]:
    if cycles is None:
        return None, None
    marks = _check_spans("cycles", cycles, duration)
    start, end = marks.T
    order = np.argsort(start, kind="stable")
    if inspiration_end is None:
        return _frozen(marks[order]), None
    ends = np.asarray(inspiration_end, dtype=np.float64)
    if ends.shape != start.shape or ((ends < start) | (ends > end)).any():
        raise ValueError("inspiration_end must hold one time inside each cycle.")
    return _frozen(marks[order]), _frozen(ends[order])


def _check_artefacts(
    artefacts: ArrayLike | None, kinds: ArrayLike | None, duration: float
) -> tuple[FloatArray | None, np.ndarray | None]:
    if artefacts is None:
        return None, None
    spans = _check_spans("artefacts", artefacts, duration, loose=True)
    order = np.argsort(spans[:, 0], kind="stable")
    spans = _frozen(spans[order].clip(max=duration))
    if kinds is None:
        return spans, None
    words = np.asarray(kinds, dtype=str)
    if words.shape != order.shape:
        if not words.flags.writeable:
            # ``replace(recording, artefacts=...)`` brought the old spans' kinds.
            return spans, None
        raise ValueError(
            f"artefact_kinds must hold one word for each of the {order.size} "
            f"artefacts; got shape {words.shape}."
        )
    words = words[order]
    words.flags.writeable = False
    return spans, words


def _check_crackles(
    crackles: CrackleEvents | ArrayLike | None, duration: float
) -> CrackleEvents | None:
    if crackles is None:
        return None
    if not isinstance(crackles, CrackleEvents):
        onset = np.asarray(crackles)
        if onset.ndim != 1 or onset.dtype.kind not in "iuf":
            raise ValueError(
                "crackles must be CrackleEvents, as read_crackles gives, or a list of "
                f"onsets in seconds; got {onset.dtype} of shape {onset.shape}."
            )
        crackles = CrackleEvents(onset, onset)
    valid = (crackles.onset >= 0) & (crackles.onset <= duration + _MARK_TOLERANCE)
    if not valid.all():
        raise ValueError(
            f"crackles must start, in seconds, within the sound's {duration:.4g} s; "
            f"got {crackles.onset[~valid][0]:g}."
        )
    ordered = crackles[np.argsort(crackles.onset, kind="stable")]
    for column in ordered._columns().values():
        column.flags.writeable = False
    return ordered
