"""What the detectors find in a recording: crackles and breaths."""

from __future__ import annotations

from copy import copy
from dataclasses import dataclass, fields, replace
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from ._typing import BoolArray, FloatArray
from ._validation import check_number

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["BreathCycles", "CrackleEvents"]

# Halfway between the ATS's mean 2CD of fine crackles, 5 ms, and of coarse, 10 ms.
FINE_LIMIT = 0.0075
KINDS = ("fine", "coarse", "unknown")
# A gap under this share of a breath is a pause; a longer one may hide a breath.
_LONGEST_PAUSE = 0.6


@dataclass(frozen=True, eq=False, repr=False)
class _Columns:
    """Equally long arrays, one entry an event."""

    # These notes are no fields, so a selection keeps them and ``replace`` does not.
    #: What a detector proposed, if these events are that or a correction of it.
    _proposed: ClassVar[Any] = None
    #: The signature of the sound that they were exported for, if that is known.
    _signature: ClassVar[str | None] = None

    def _noting(self, **notes: Any) -> Self:
        """Return a copy with some notes or columns set, unchecked."""
        marks = copy(self)
        marks.__dict__.update(notes)
        return marks

    def _correcting(self, proposed: Any) -> Self:
        """Return a copy that stands for a correction of what a detector proposed."""
        return self._noting(_proposed=proposed)

    def _as_proposal(self) -> Self:
        """Return a copy that says that a detector, and no user, chose these events."""
        return self._correcting(replace(self))

    def _store(self, **columns: ArrayLike | None) -> None:
        """Set the fields; a column of None is unknown, so NaN."""
        size = np.size(next(iter(columns.values())))  # type: ignore[arg-type]
        for name, values in columns.items():
            column = np.array(
                np.full(size, np.nan) if values is None else values, dtype=np.float64
            )
            if column.shape != (size,):
                raise ValueError(
                    f"{name} must have shape ({size},); got {column.shape}."
                )
            self.__dict__[name] = column

    def _columns(self) -> dict[str, Any]:
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return {name: one for name, one in values.items() if np.ndim(one) == 1}

    def to_frame(self) -> pd.DataFrame:
        """Return a table with a row for each event, times in seconds."""
        import pandas as pd

        return pd.DataFrame(self._columns())

    def __len__(self) -> int:
        return len(getattr(self, fields(self)[0].name))

    def __getitem__(self, key: Any) -> Self:
        columns = self._columns().items()
        return self._noting(**{name: np.array(c[key], ndmin=1) for name, c in columns})

    def __repr__(self) -> str:
        return f"{type(self).__name__}(n={len(self)})"


@dataclass(frozen=True, eq=False, repr=False, init=False)
class CrackleEvents(_Columns):
    """The crackles of one recording. Index it with a mask or a slice to select.

    Parameters
    ----------
    onset, offset : array-like of shape (n_crackles,)
        Start and end of each crackle, in seconds.
    idw : array-like of shape (n_crackles,), default=None
        Initial deflection width: its start to the first zero crossing, in seconds.
    two_cycle_duration : array-like of shape (n_crackles,), default=None
        2CD: the same start to the fourth zero crossing, in seconds.
    ldw : array-like of shape (n_crackles,), default=None
        Largest deflection width, in seconds.
    score : array-like of shape (n_crackles,), default=None
        The detector's confidence; NaN from a detector that gives none.
    deflection_start : array-like of shape (n_crackles,), default=None
        Where the first deflection starts, from which IDW and 2CD are measured, in
        seconds. It differs from ``onset`` where a detector marks an envelope's edge.
        None means ``onset``.
    marked_kind : array-like of str of shape (n_crackles,), default=None
        ``"fine"`` or ``"coarse"`` where somebody has said so, else ``"unknown"``. It
        overrules the 2CD.
    fine_limit : float, default=0.0075
        The other crackles are fine if their 2CD is under this, in seconds.

    Examples
    --------
    >>> from sklearn_crackles import CrackleEvents
    >>> events = CrackleEvents(
    ...     [0.1, 0.5], [0.105, 0.512], two_cycle_duration=[0.005, 0.012]
    ... )
    >>> events.kind.tolist(), len(events[events.is_fine])
    (['fine', 'coarse'], 1)
    """

    onset: FloatArray
    offset: FloatArray
    idw: FloatArray
    two_cycle_duration: FloatArray
    ldw: FloatArray
    score: FloatArray
    deflection_start: FloatArray
    # These defaults also complete the events that version 0.1.0 pickled.
    marked_kind: np.ndarray | None = None
    fine_limit: float = FINE_LIMIT
    #: A note of the stretches that a user has labelled "no crackles", in seconds.
    _crackle_free: ClassVar[FloatArray] = np.empty((0, 2))

    def __init__(
        self,
        onset: ArrayLike,
        offset: ArrayLike,
        *,
        idw: ArrayLike | None = None,
        two_cycle_duration: ArrayLike | None = None,
        ldw: ArrayLike | None = None,
        score: ArrayLike | None = None,
        deflection_start: ArrayLike | None = None,
        marked_kind: ArrayLike | None = None,
        fine_limit: float = FINE_LIMIT,
    ) -> None:
        self._store(
            onset=onset,
            offset=offset,
            idw=idw,
            two_cycle_duration=two_cycle_duration,
            ldw=ldw,
            score=score,
            deflection_start=onset if deflection_start is None else deflection_start,
        )
        check_number("fine_limit", fine_limit, 0, 1)
        if marked_kind is not None:
            marked_kind = np.array(marked_kind, dtype=str)
            if (
                marked_kind.shape != self.onset.shape
                or not np.isin(marked_kind, KINDS).all()
            ):
                raise ValueError(
                    f"marked_kind must hold one of {KINDS} for each crackle."
                )
        self.__dict__.update(marked_kind=marked_kind, fine_limit=fine_limit)

    @property
    def is_fine(self) -> BoolArray:
        """Whether each crackle is fine, by its mark or else by its 2CD."""
        return self.kind == "fine"

    @property
    def kind(self) -> np.ndarray:
        """``"fine"`` or ``"coarse"``; ``"unknown"`` with neither a mark nor a 2CD."""
        width = self.two_cycle_duration
        measured = np.where(width < self.fine_limit, "fine", "coarse")
        measured = np.where(np.isnan(width), "unknown", measured)
        if self.marked_kind is None:
            return measured
        return np.where(self.marked_kind == "unknown", measured, self.marked_kind)

    def to_frame(self) -> pd.DataFrame:
        """Return a table with a row for each crackle, times in seconds."""
        frame = super().to_frame().drop(columns="marked_kind", errors="ignore")
        return frame.assign(kind=self.kind)


@dataclass(frozen=True, eq=False, repr=False, init=False)
class BreathCycles(_Columns):
    """The full breaths of one recording.

    Parameters
    ----------
    start : array-like of shape (n_cycles,)
        When each inspiration starts, in seconds.
    inspiration_end : array-like of shape (n_cycles,) or None
        When it ends, in seconds; NaN if unknown.
    end : array-like of shape (n_cycles,)
        When the cycle ends, in seconds.
    """

    start: FloatArray
    inspiration_end: FloatArray
    end: FloatArray

    def __init__(
        self, start: ArrayLike, inspiration_end: ArrayLike | None, end: ArrayLike
    ) -> None:
        self._store(start=start, inspiration_end=inspiration_end, end=end)

    @property
    def _is_proposal(self) -> bool:
        """Whether these are all the breaths that a detector proposed."""
        proposed = self._proposed
        return isinstance(proposed, BreathCycles) and len(proposed) == len(self)

    @property
    def intervals(self) -> FloatArray:
        """Start and end as an ``(n, 2)`` array, the form of ``Recording.cycles``."""
        return np.column_stack([self.start, self.end])


def joined(first: CrackleEvents, second: CrackleEvents) -> CrackleEvents:
    """Merge two lists of crackles in order of time, with the first's fine limit."""
    parts = [
        {"marked_kind": np.full(len(one), "unknown")} | one._columns()
        for one in (first, second)
    ]
    columns: dict = {k: np.concatenate([one[k] for one in parts]) for k in parts[0]}
    both = replace(first, **columns)
    return both[np.argsort(both.onset, kind="stable")]


def breathing_rate(cycles: BreathCycles) -> float:
    """Return breaths a minute, counting the pauses between them; NaN for none."""
    if len(cycles) == 0:
        return np.nan
    length = np.mean(cycles.end - cycles.start)
    gaps = cycles.start[1:] - cycles.end[:-1]
    pauses = gaps[gaps < _LONGEST_PAUSE * length]
    return float(60 / (length + (pauses.mean() if pauses.size else 0)))
