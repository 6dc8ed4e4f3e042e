"""Whether new recordings are new to a fitted model, and like those that it knows."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from scipy.sparse import issparse
from sklearn.base import BaseEstimator
from sklearn.frozen import FrozenEstimator

from .._core import Batch, Item
from .._core._chains import learns_nothing, takes_sound
from .._core._fingerprint import Fingerprint, are_known, remember
from .._core._input import is_item
from .._notices import warn
from ..recording import Recording
from ._study import thawed_parts

_MOST_NAMED = 10


def remember_training(model: Any, X: Any) -> None:
    """Let a fitted model carry the fingerprints of ``X``, unless a step of it does."""
    if isinstance(model, FrozenEstimator) or _training_audio(model, frozen=False):
        return
    if found := remember(Batch(list(_sounds_in(X, _rate_of_arrays(model))))):
        model.training_audio_ = found


def warn_of_overlap(model: Any, X: Any, patient: Iterable[Any]) -> None:
    """Warn of audio that the model was fitted on, and of other sample rates."""
    for message in doubts_about_audio(model, X, patient):
        warn(message)


def warn_if_frozen_on(estimators: list[Any], X: Any, patient: Iterable[Any]) -> None:
    """Do the same for each frozen part that has learned from sound."""
    parts = (part for estimator in estimators for part in thawed_parts(estimator))
    frozen = {id(p): p.estimator for p in parts if isinstance(p, FrozenEstimator)}
    for part in frozen.values():
        has_heard = any(map(takes_sound, thawed_parts(part)))
        if has_heard and not learns_nothing(part):
            warn_of_overlap(part, X, patient)


def doubts_about_audio(model: Any, X: Any, patient: Iterable[Any]) -> Iterator[str]:
    """Say what speaks against ``X`` as new recordings of the kind that a model knows.

    ``patient`` names each row of ``X``. Bare arrays count if the model has their rate.
    """
    if issparse(X):
        return
    rows = X.to_numpy(dtype=object) if hasattr(X, "columns") else X
    rate = _rate_of_arrays(model)
    sounds = [
        (who, sound)
        for who, row in zip(patient, rows, strict=True)
        for sound in remember(Batch(list(_sounds_in(row, rate))))
    ]
    if not sounds:
        return
    if not (known := _training_audio(model)):
        yield (
            "The model has no record of its training audio, so reused audio and the "
            "sample rates cannot be checked."
        )
        return
    owners, new = zip(*sounds, strict=True)
    repeats = zip(owners, are_known(new, known), strict=True)
    if reused := list(dict.fromkeys(str(who) for who, is_known in repeats if is_known)):
        more = ", ..." if len(reused) > _MOST_NAMED else ""
        yield (
            f"The audio of {len(reused)} of {len(set(owners))} patients was in the "
            f"training study, so the result is no external validation: patient "
            f"{', '.join(reused[:_MOST_NAMED])}{more}."
        )
    yield from doubts_about_rates(model, [sound.sample_rate for sound in new])


def doubts_about_rates(model: Any, sample_rates: Iterable[float]) -> Iterator[str]:
    """Say so if the model is known not to have been fitted at these sample rates."""
    known = {sound.sample_rate for sound in _training_audio(model)}
    if known and (others := set(sample_rates) - known):
        yield (
            f"The sample rates differ: the model was fitted on {_hertz(known)}, but "
            f"there are recordings at {_hertz(others)}. That suggests another "
            "stethoscope, on which its cut-off may not hold."
        )


def _hertz(rates: set[float]) -> str:
    return " and ".join(f"{rate:g}" for rate in sorted(rates)) + " Hz"


def _training_audio(part: Any, *, frozen: bool = True) -> list[Fingerprint]:
    """Find the fingerprints in all fitted steps of a model, at any depth."""
    if isinstance(part, BaseEstimator):
        is_skipped = isinstance(part, FrozenEstimator) and not frozen
        part = [] if is_skipped else list(vars(part).values())
    if isinstance(part, list | tuple):
        found = (one for inner in part for one in _training_audio(inner, frozen=frozen))
        return list(dict.fromkeys(found))
    return [part] if isinstance(part, Fingerprint) else []


def _rate_of_arrays(model: Any) -> float | None:
    rates = (part.sample_rate for part in thawed_parts(model) if takes_sound(part))
    return next(filter(None, rates), None)


def _sounds_in(cell: Any, sample_rate: float | None) -> Iterator[Item]:
    """Yield the sounds in any nesting of lists, arrays and frames."""
    if hasattr(cell, "to_numpy"):
        cell = cell.to_numpy()
    is_numbers = isinstance(cell, np.ndarray) and cell.dtype.kind not in "OU"
    if is_item(cell):
        with suppress(OSError):  # Text can be too long for a path.
            if isinstance(cell, Recording) or Path(cell).is_file():
                yield cell
    elif is_numbers and (cell.ndim < 2 or sample_rate is None):
        if sample_rate is not None:
            with suppress(ValueError):  # The step that measures it reports its faults.
                yield Recording(cell, sample_rate)
    elif isinstance(cell, Iterable) and not issparse(cell):
        for inner in cell:
            yield from _sounds_in(inner, sample_rate)
