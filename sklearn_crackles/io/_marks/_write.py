"""Writing label tracks, and never over a user's edits."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._edits import corrections
from ..._notices import warn
from ..._typing import FloatArray, PathLike
from ...events import BreathCycles, CrackleEvents
from .._output import write_text
from ._record import (
    Record,
    checksum,
    digest_of_cycles,
    digest_of_spans,
    is_export,
    is_untouched,
)


def write_labels(
    path: PathLike,
    *,
    crackles: CrackleEvents | None = None,
    cycles: BreathCycles | None = None,
    artefacts: ArrayLike | None = None,
    overwrite: bool = False,
) -> None:
    """Write results as a label track that Audacity imports and this package reads.

    What comes from a detector's ``detect`` is also listed in last labels named
    "proposed", by which your corrections are later told from its proposals.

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
    overwrite : bool, default=False
        Whether to replace a file that may hold edits. Otherwise an export that was
        changed is kept, with a warning, and a detector's crackles replace no file but
        an unchanged export.
    """
    found: Any = artefacts
    spans = getattr(found, "intervals", found)
    record = Record(
        cycles=_digest(cycles, digest_of_cycles),
        artefacts=_digest(found, lambda one: digest_of_spans(one.intervals)),
        crackles=proposal_of(crackles),
    )
    text = track_text(crackles, cycles, spans, getattr(found, "kind", None), record)
    may_hold_edits = not overwrite and is_protected(path, text)
    if may_hold_edits and (record.crackles is not None or is_export(path)):
        warn(f"{path} may hold edits, so it was kept. Pass overwrite=True.")
        return
    write_text(path, text)


def proposal_of(events: Any) -> Any:
    """Return what a detector proposed in place of some events, if that is known."""
    proposed = getattr(events, "_proposed", None)
    return proposed if isinstance(proposed, type(events)) else None


def is_protected(path: PathLike, text: str) -> bool:
    """Tell whether writing a text could destroy something that a user did."""
    if not Path(path).is_file() or Path(path).read_bytes() == text.encode():
        return False
    return not is_untouched(path)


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
    lines = [f"{start:.6f}\t{end:.6f}\t{text}" for start, end, text in labels]
    if record != Record():
        if not _holds_edits(crackles, cycles, spans, record):
            record = record._replace(checksum=checksum(lines))
        last = max((end for _, end, _ in labels), default=0)
        lines += [f"{last:.6f}\t{last:.6f}\t{text}" for text in record.texts()]
    return "".join(f"{line}\n" for line in lines)


def _digest(events: Any, function: Any) -> str | None:
    proposed = proposal_of(events)
    return None if proposed is None else function(proposed)


def _holds_edits(
    crackles: CrackleEvents | None,
    cycles: BreathCycles | None,
    spans: FloatArray,
    record: Record,
) -> bool:
    if crackles is not None and (
        record.crackles is None or any(map(len, corrections(crackles, record.crackles)))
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
    for k, (start, end) in enumerate(spans):
        kind = "" if kinds is None else kinds[k]
        yield start, end, f"artefact: {kind}" if kind else "artefact"
