"""Writing label tracks, and never over a user's edits."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._edits import is_corrected
from ..._notices import warn
from ..._typing import FloatArray, PathLike
from ...events import BreathCycles, CrackleEvents
from ...recording import Recording
from .._output import write_text
from ._record import (
    TITLE,
    Record,
    checksum,
    digest_of_cycles,
    digest_of_spans,
    line_of,
    signature_of,
    untouched_export,
)
from ._vocabulary import Label


def write_labels(
    path: PathLike,
    *,
    crackles: CrackleEvents | None = None,
    cycles: BreathCycles | None = None,
    artefacts: ArrayLike | None = None,
    recording: Recording | None = None,
    overwrite: bool = False,
) -> None:
    """Write results as a label track that Audacity imports and this package reads.

    The results of a detector's ``detect`` are listed a second time at the end of the
    file, in labels named "proposed". When the file is read again, these labels show
    which of the others you have changed, so do not delete them.

    Parameters
    ----------
    path : str or path-like
        The text file to write.
    crackles : CrackleEvents, default=None
        Written as "fine crackle", "coarse crackle" or "crackle".
    cycles : BreathCycles, default=None
        Written as "breath", with an "inspiration" and an "expiration" if known.
    artefacts : array-like of shape (n_artefacts, 2), default=None
        Starts and ends in seconds, written as "artefact"; or a result of
        ``ArtefactDetector.detect``, written with its kinds, as "artefact: cough".
    recording : Recording, default=None
        The sound that the labels describe. The file then says which sound that is, and
        its labels are never applied to another.
    overwrite : bool, default=False
        Whether to replace an existing file that may hold your edits. If False, such a
        file is kept, with a warning, in two cases: if it is an export that was changed,
        or if you write a detector's crackles over anything but an unchanged export.
    """
    found: Any = artefacts
    spans = getattr(found, "intervals", found)
    signature = getattr(crackles or cycles, "_signature", None)
    record = Record(
        cycles=_proposal_of(cycles, digest_of_cycles),
        artefacts=_proposal_of(found, lambda one: digest_of_spans(one.intervals)),
        crackles=_proposal_of(crackles, lambda one: one),
        signature=signature if recording is None else signature_of(recording),
    )
    text = track_text(crackles, cycles, spans, getattr(found, "kind", None), record)
    may_hold_edits = not overwrite and is_protected(path, text)
    if may_hold_edits and (
        record.crackles is not None or TITLE.encode() in Path(path).read_bytes()
    ):
        warn(f"{path} may hold edits, so it was kept. Pass overwrite=True.")
        return
    write_text(path, text)


def is_protected(path: PathLike, text: str) -> bool:
    """Tell whether writing a text could destroy something that a user did."""
    if not Path(path).is_file() or Path(path).read_bytes() == text.encode():
        return False
    if (export := untouched_export(path)) is None:
        return True
    record, lines = export
    # Breaths that are not recorded as a detector's may have been marked by hand.
    lost = set(lines) - set(text.splitlines())
    return record.cycles is None and any(
        x.endswith(("breath", "piration")) for x in lost
    )


def track_text(
    crackles: CrackleEvents | None,
    cycles: BreathCycles | None,
    artefacts: ArrayLike | None,
    artefact_kinds: Sequence[str] | np.ndarray | None,
    record: Record,
) -> str:
    """Return a track. It ends with the record, if that holds anything."""
    spans = np.reshape(() if artefacts is None else artefacts, (-1, 2))
    labels = sorted(_labels(crackles, cycles, spans, artefact_kinds))
    if crackles is not None and len(crackles) == 0 and record.crackles is None:
        labels.insert(0, (0, 0, "no crackles"))
    lines = [line_of(Label(*label)) for label in labels]
    if record != Record():
        if not _holds_edits(crackles, cycles, spans, record):
            record = record._replace(checksum=checksum(lines))
        last = max((end for _, end, _ in labels), default=0)
        lines += [line_of(Label(last, last, text)) for text in record.texts()]
    return "".join(f"{line}\n" for line in lines)


def _proposal_of(events: Any, summarise: Any) -> Any:
    """Sum up what a detector proposed in place of some events, if that is known."""
    proposed = getattr(events, "_proposed", None)
    is_known = events is not None and isinstance(proposed, type(events))
    return summarise(proposed) if is_known else None


def _holds_edits(
    crackles: CrackleEvents | None,
    cycles: BreathCycles | None,
    spans: FloatArray,
    record: Record,
) -> bool:
    if crackles is not None and (
        record.crackles is None or is_corrected(crackles, record.crackles)
    ):
        return True
    if cycles is not None and record.cycles not in (None, digest_of_cycles(cycles)):
        return True
    if record.artefacts is None:
        return len(spans) > 0
    return record.artefacts != digest_of_spans(spans)


def _labels(
    crackles: CrackleEvents | None,
    cycles: BreathCycles | None,
    spans: FloatArray,
    kinds: Sequence[str] | np.ndarray | None,
) -> Iterator[tuple[float, float, str]]:
    if cycles is not None:
        for start, turn, end in zip(
            cycles.start, cycles.inspiration_end, cycles.end, strict=True
        ):
            yield start, end, "breath"
            if not np.isnan(turn):
                yield start, turn, "inspiration"
            if start < turn < end:
                yield turn, end, "expiration"
    if crackles is not None:
        texts = [f"{kind} crackle".removeprefix("unknown ") for kind in crackles.kind]
        yield from zip(crackles.onset, crackles.offset, texts, strict=True)
        for start, end in crackles._crackle_free:
            yield start, start if end == np.inf else end, "no crackles"
    for k, (start, end) in enumerate(spans):
        kind = "" if kinds is None else kinds[k]
        yield start, end, f"artefact: {kind}" if kind else "artefact"
