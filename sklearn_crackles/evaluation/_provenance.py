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
from .._core._fingerprint import Fingerprint, are_known, remember
from .._core._input import is_item
from .._notices import warn
from ..recording import Recording

_MOST_NAMED = 10


def remember_training(model: Any, X: Any) -> None:
    """Let a fitted model carry the fingerprints of ``X``, unless a step of it does."""
    if isinstance(model, FrozenEstimator) or _training_audio(model):
        return
    if found := remember(Batch(list(_sounds_in(X)))):
        model.training_audio_ = found


def warn_of_overlap(model: Any, X: Any, patient: Iterable[Any]) -> None:
    """Warn of audio that the model was fitted on, and of other sample rates."""
    for message in doubts_about_audio(model, X, patient):
        warn(message)


def warn_if_frozen_on(estimator: Any, X: Any, patient: Iterable[Any]) -> None:
    """Do the same for the frozen steps of an unfitted estimator, if it has any."""
    if _training_audio(estimator):
        warn_of_overlap(estimator, X, patient)


def doubts_about_audio(model: Any, X: Any, patient: Iterable[Any]) -> Iterator[str]:
    """Say what speaks against ``X`` as new recordings of the kind that a model knows.

    ``patient`` names each row of ``X``. Only Recordings and files are looked at.
    """
    if issparse(X):
        return
    rows = X.to_numpy(dtype=object) if hasattr(X, "columns") else X
    sounds = [
        (who, sound)
        for who, row in zip(patient, rows, strict=True)
        for sound in remember(Batch(list(_sounds_in(row))))
    ]
    if not sounds:
        return
    if not (known := _training_audio(model)):
        yield (
            "The model has no record of its training audio (release 0.1.0 kept none), "
            "so reused audio and the sample rates cannot be checked."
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


def _training_audio(part: Any) -> list[Fingerprint]:
    """Find the fingerprints in any fitted step of a model, at any depth."""
    if isinstance(part, BaseEstimator):
        own = vars(part)
        return own.get("training_audio_") or _training_audio(list(own.values()))
    if isinstance(part, list | tuple):
        return [sound for inner in part for sound in _training_audio(inner)]
    return []


def _sounds_in(cell: Any) -> Iterator[Item]:
    """Yield the recordings and files in any nesting of lists, arrays and frames."""
    if is_item(cell):
        with suppress(OSError):  # Text can be too long for a path.
            if isinstance(cell, Recording) or Path(cell).is_file():
                yield cell
        return
    if hasattr(cell, "to_numpy"):
        cell = cell.to_numpy()
    is_numbers = isinstance(cell, np.ndarray) and cell.dtype.kind not in "OU"
    if isinstance(cell, Iterable) and not (is_numbers or issparse(cell)):
        for inner in cell:
            yield from _sounds_in(inner)
