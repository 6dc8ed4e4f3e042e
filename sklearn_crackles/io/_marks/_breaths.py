"""Making breaths of labels, by their names and by how they follow each other."""

from bisect import bisect_left
from collections import Counter
from collections.abc import Iterable
from itertools import pairwise

import numpy as np

from ..._notices import warn
from ...events import BreathCycles
from ._vocabulary import Kind, Label, topics

# Seconds between which the usual breath of any person lies.
_SHORTEST, _LONGEST = 0.3, 30
# Fewer regions named "no crackles", and no others, are only stretches without crackles.
_FEWEST_DENIALS = 3


def find_breaths(
    name: str, kinds: dict[Label, Kind]
) -> tuple[BreathCycles, list[Label]]:
    """Return the breaths that a file's labels mark, and the labels that were used."""

    def of_kind(wanted: Kind) -> list[Label]:
        """List the regions of a kind, or its points if it has none."""
        labels = [label for label, kind in kinds.items() if kind == wanted]
        return [label for label in labels if label.duration] or labels

    breaths = of_kind("breath")
    inspirations = _apart(of_kind("inspiration"))
    expirations = _apart(of_kind("expiration"))
    if not inspirations:
        breaths = breaths or _with_described(name, of_kind(""), of_kind("sound"))
        if phases := _alternating(name, breaths, expirations):
            breaths, (inspirations, expirations) = [], phases
    if not breaths:
        rows, used = _join_phases(name, inspirations, expirations)
    else:
        rows, used = _divide(breaths, inspirations, expirations)
    cycles = BreathCycles(*np.reshape(rows, (-1, 3)).T)
    _check_lengths(name, cycles, may_be_phases=not inspirations)
    return cycles, used


def _apart(labels: Iterable[Label], taken: Iterable[Label] = ()) -> list[Label]:
    """Add labels to those taken, the longest first, unless they lie on one."""
    kept = sorted(taken)
    for one in sorted(labels, key=lambda one: (-one.duration, one)):
        at = bisect_left(kept, one)
        if all(
            min(one.end, other.end) - max(one.start, other.start) <= one.duration / 4
            for other in kept[max(at - 1, 0) : at + 1]
        ):
            kept.insert(at, one)
    return kept


def _with_described(
    name: str, unnamed: list[Label], sounds: list[Label]
) -> list[Label]:
    """Add the breaths that are named by their sound, as "normal" or "crackles"."""
    if len(unnamed) > 1 and not unnamed[0].duration:
        return unnamed
    plain = [one for one in unnamed if one.duration]
    plain += [one for one in sounds if one.duration and "normal" in topics(one.name)]
    usual = np.median([one.duration for one in plain]) if plain else 0
    # A wheeze that lies in a breath, or is much shorter, is not one itself.
    others = [one for one in sounds if one.duration > usual / 2]
    breaths = _apart(set(others) - set(plain), plain)
    only_denials = all(one.denies_crackles for one in breaths)
    if only_denials and len(breaths) < _FEWEST_DENIALS:
        return unnamed
    if only_denials or not plain:
        warn(f"{name}: regions such as {breaths[0].text!r} were taken for breaths.")
    return breaths or unnamed


def _alternating(
    name: str, labels: list[Label], expirations: list[Label]
) -> tuple[list[Label], list[Label]] | None:
    """Return the inspirations and expirations, if two names take turns."""
    names = {one: one.name or one.text * one.text.isdigit() for one in labels}
    if any(_between(expirations, one.start, one.end - 0.1) for one in labels):
        return None  # They hold the expirations, so they are whole breaths.
    labels = sorted(labels + expirations)
    names |= dict.fromkeys(expirations, "expiration")
    usual = [text for text, _ in Counter(names.values()).most_common(2)]
    pair = [one for one in labels if names[one] in usual]
    changes = [(a, b) for a, b in pairwise(pair) if names[a] != names[b]]
    if (
        len(pair) < max(3, len(labels) / 2)
        or len(changes) < 0.7 * (len(pair) - 1)
        or any(topics(text) - {"breath", "expiration"} for text in usual)
    ):
        return None

    def pause_after(text: str) -> float:
        gaps = [b.start - a.end for a, b in changes if names[a] == text]
        return round(np.median(gaps), 2) if pair[0].duration else 0

    # People pause after breathing out. With no pauses, a track starts with a breath.
    usual.sort(key=lambda t: (t == "expiration", pause_after(t), t != names[pair[0]]))
    first, second = ([one for one in pair if names[one] == text] for text in usual)
    warn(
        f"{name}: {first[0].text!r} and {second[0].text!r} alternate, so they were "
        "taken for inspiration and expiration. Name the phases with phases= or "
        "--phases; or, if each is a whole breath, call them all 'breath'."
    )
    return first, second


def _between(labels: list[Label], start: float, end: float) -> list[Label]:
    """Select the labels that start in a span."""
    first, last = (
        bisect_left(labels, t, key=lambda one: one.start) for t in (start, end)
    )
    return labels[first:last]


def _join_phases(
    name: str, inspirations: list[Label], expirations: list[Label]
) -> tuple[list[tuple[float, float, float]], list[Label]]:
    """End each breath with its expiration, or else where the next one starts."""
    rows, used, alone = [], [], []
    followers = [one.start for one in inspirations[1:]]
    for one, following in zip(inspirations, [*followers, np.inf], strict=False):
        turn, end = one.end if one.duration else np.nan, following
        if after := _between(expirations, one.start, following)[:1]:
            turn = one.end if one.duration else after[0].start
            end = after[0].end if after[0].duration else following
        else:
            alone.append(one)
        if end == np.inf:  # Nothing tells where the last breath ends.
            end = one.end
        if one.start < end:
            rows.append((one.start, turn if turn <= end else np.nan, end))
        if one.start < end or following == np.inf:
            used += [one, *after]
    if 0 < len(alone) <= len(inspirations) / 2:
        warn(
            f"{name}: {len(alone)} inspiration(s) have no expiration, the first at "
            f"{alone[0].start:g} s. Each was taken for a breath."
        )
    return rows, used


def _divide(
    breaths: list[Label], inspirations: list[Label], expirations: list[Label]
) -> tuple[list[tuple[float, float, float]], list[Label]]:
    """Find where inspiration ends in breaths that are marked as such."""
    spans = sorted({(one.start, one.end) for one in breaths})
    if not breaths[0].duration:
        spans = list(pairwise(start for start, _ in spans))
    rows, used = [], list(breaths)
    for start, end in spans:
        # Two labels that were placed by hand do not start at quite the same time.
        slack = min(0.1, (end - start) / 10)
        first = _between(inspirations, start - slack, end - slack)[:1]
        if not first:  # The breath's start may have been moved past its inspiration's.
            at = bisect_left(inspirations, start, key=lambda one: one.start)
            before = inspirations[max(at - 1, 0) : at]
            first = [one for one in before if one.end > start and one not in used]
        earliest = min([start + slack, *(one.end for one in first if one.duration)])
        second = _between(expirations, earliest, end)[:1]
        turns = [one.end for one in first] + [one.start for one in second]
        turn = next((time for time in turns if start < time <= end), np.nan)
        rows.append((start, turn, end))
        used += [] if np.isnan(turn) else first + second
    return rows, used


def _check_lengths(name: str, cycles: BreathCycles, may_be_phases: bool) -> None:
    """Warn of breaths that are unlikely to be breaths."""
    lengths = cycles.end - cycles.start
    if lengths.size and not _SHORTEST <= np.median(lengths) <= _LONGEST:
        warn(
            f"{name}: its breaths last about {np.median(lengths):.3g} s. Check that "
            "these are breaths, and that the times are in seconds."
        )
    overlap = cycles.end[:-1] - cycles.start[1:]
    if (inside := overlap > np.minimum(lengths[:-1], lengths[1:]) / 2).any():
        warn(
            f"{name}: breaths lie on top of each other, first at "
            f"{cycles.start[1:][inside][0]:g} s. Each was counted."
        )
    steps = np.diff(np.log(lengths))
    steps[::2] *= -1
    take_turns = steps.size > 4 and abs(np.sign(steps).sum()) == steps.size
    if may_be_phases and take_turns and abs(np.median(steps)) > 0.2:
        warn(
            f"{name}: each region was taken for a breath, but short and long ones "
            "alternate. If they are phases, label them inspiration and expiration."
        )
