"""Audacity's label tracks: a start, an end and a text on each line."""

import re
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .._notices import warn
from .._typing import PathLike
from ..events import BreathCycles, CrackleEvents
from ._output import write_text
from ._rows import read_numeric_rows
from ._text import is_number, parse_number

# What a label's text says it is; the first match counts.
_KINDS = {
    "breath": r"^(breath|cycle)",
    "crackle": r"crackle|crepit|^(fine|coarse)$",
    "other": r"wheez|rhonch|stridor|cough|noise|speech|talk|arte?i?fact",
    "inspiration": r"^(i|in|insp\w*|inhal\w*)(\b|\d)",
    "expiration": r"^(e|ex|out|exp\w*|exhal\w*)(\b|\d)",
}


class _Label(NamedTuple):
    start: float
    end: float
    text: str

    @property
    def kind(self) -> str:
        text = self.text.lower()
        return next((k for k, words in _KINDS.items() if re.search(words, text)), "")


def read_cycles(path: PathLike, *, encoding: str | None = None) -> BreathCycles:
    """Read breath cycles from an Audacity label track.

    A region is one breath, and point labels mark where breaths start. If some labels
    are named "breath" or "cycle", only those count. Regions named "inspiration" give
    the phases, and without such breaths each makes one with the "expiration" after it.
    Crackle labels are passed over; any other label that is not used is reported.

    Parameters
    ----------
    path : str or path-like
        The exported track.
    encoding : str, default=None
        Its code page, if it is neither Unicode nor Windows-1252.

    Returns
    -------
    BreathCycles
        To pass to ``read_recording`` as ``cycles``.
    """
    labels = [one for one in _read(path, encoding) if one.kind != "crackle"]
    breaths, inspirations, expirations, unnamed = (
        [one for one in labels if one.kind == kind]
        for kind in ("breath", "inspiration", "expiration", "")
    )
    if inspirations and not breaths:
        breaths, spans = inspirations, _join_phases(inspirations, expirations)
    else:
        breaths = breaths or unnamed
        if regions := [one for one in breaths if one.end > one.start]:
            breaths, spans = regions, [one[:2] for one in regions]
        else:
            spans = list(pairwise(sorted({one.start for one in breaths})))
    _report_unused(path, labels, breaths + inspirations + expirations, "breaths")
    turns = [
        next(
            (one.end for one in inspirations if start <= one.start < one.end <= end),
            np.nan,
        )
        for start, end in spans
    ]
    start, end = np.reshape(spans, (-1, 2)).T
    return BreathCycles(start, turns, end)


def read_crackles(path: PathLike, *, encoding: str | None = None) -> CrackleEvents:
    """Read crackle times from an Audacity label track.

    Each point or region is one crackle. If some labels are named "crackle", "fine" or
    "coarse", only those count. Breath labels are passed over; any other label that is
    not used is reported.

    Parameters
    ----------
    path : str or path-like
        The exported track.
    encoding : str, default=None
        Its code page, if it is neither Unicode nor Windows-1252.

    Returns
    -------
    CrackleEvents
        With ``onset`` and ``offset`` in seconds; the shapes are unknown.
    """
    labels = [
        one for one in _read(path, encoding) if one.kind in ("crackle", "other", "")
    ]
    crackles = [one for one in labels if one.kind == "crackle"]
    crackles = crackles or [one for one in labels if not one.kind]
    _report_unused(path, labels, crackles, "crackles")
    return CrackleEvents([one.start for one in crackles], [one.end for one in crackles])


def write_labels(
    path: PathLike,
    *,
    crackles: CrackleEvents | None = None,
    cycles: BreathCycles | None = None,
) -> None:
    """Write results as a label track that Audacity imports and this package reads.

    Parameters
    ----------
    path : str or path-like
        The text file to write.
    crackles : CrackleEvents, default=None
        Written as "fine crackle", "coarse crackle" or "crackle".
    cycles : BreathCycles, default=None
        Written as "breath", with an "inspiration" where its end is known.
    """
    labels = []
    if cycles is not None:
        for start, turn, end in zip(
            cycles.start, cycles.inspiration_end, cycles.end, strict=True
        ):
            labels.append(_Label(start, end, "breath"))
            if not np.isnan(turn):
                labels.append(_Label(start, turn, "inspiration"))
    if crackles is not None:
        texts = [f"{kind} crackle".removeprefix("unknown ") for kind in crackles.kind]
        labels += map(_Label, crackles.onset, crackles.offset, texts)
    write_text(
        path, "".join(f"{a:.6f}\t{b:.6f}\t{text}\n" for a, b, text in sorted(labels))
    )


def _read(path: PathLike, encoding: str | None) -> list[_Label]:
    labels = []
    for place, (first, *rest) in read_numeric_rows(path, encoding):
        start = end = parse_number(first, place)
        # Audacity takes a time and a text for a point; a faulty time is no text.
        if rest and (is_number(rest[0]) or re.match(r"[+-]?[.,]?\d", rest[0])):
            end = parse_number(rest.pop(0), place)
        if not 0 <= start <= end < np.inf:
            raise ValueError(
                f"{place}: a label cannot run from {start:g} to {end:g} s."
            )
        labels.append(_Label(start, end, " ".join(rest).strip()))
    return sorted(set(labels))


def _join_phases(
    inspirations: list[_Label], expirations: list[_Label]
) -> list[tuple[float, float]]:
    """End each breath with its expiration, or else where the next one starts."""
    starts = [one.start for one in inspirations]
    spans = []
    for start, following in pairwise([*starts, np.inf]):
        ends = [
            one.end
            for one in expirations
            if start < one.start < min(one.end, following)
        ]
        spans.append((start, max(ends, default=following)))
    return [span for span in spans if span[0] < span[1] < np.inf]


def _report_unused(
    path: PathLike, labels: list[_Label], used: list[_Label], what: str
) -> None:
    if unused := sorted(set(labels) - set(used)):
        warn(
            f"{path}: {len(unused)} label(s) were not read as {what}; the first is "
            f"{unused[0].text!r} at {unused[0].start:g} s."
        )
