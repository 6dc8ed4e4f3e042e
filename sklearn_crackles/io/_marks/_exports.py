"""The labels of annotation programs that do not write rows of times."""

import csv
import io
import json
import re
from collections.abc import Iterator
from typing import Any

from ..._typing import PathLike
from .._text import parse_number
from ._vocabulary import Label

# The long and the short form of a TextGrid differ only in what this passes over.
_TEXTGRID_TOKEN = re.compile(r'"((?:[^"]|"")*)"|\[\d*\]|!.*|(?<![^\s=])([-+.\d]\S*)')
_LABEL_STUDIO_REGION = re.compile(r'"+labels"+\s*:')


def read_export(path: PathLike, text: str) -> list[tuple[str, Label]] | None:
    """Return a Praat or Label Studio file's labels with their places; else None."""
    head = text[:1000].lstrip()
    if "ooTextFile" in head:
        return list(_textgrid(path, text))
    if _LABEL_STUDIO_REGION.search(text):
        return _label_studio(path, text)
    if re.match(r'<\?xml|<ANNOTATION_DOCUMENT|\[\s*[{\]]|\{\s*"', head):
        raise ValueError(
            f"{path}: XML, such as ELAN's, and JSON other than Label Studio's regions "
            "are not read. Export the labels as tab-delimited text, with a start, an "
            "end and a text on each line."
        )
    return None


def _textgrid(path: PathLike, text: str) -> Iterator[tuple[str, Label]]:
    place = f"{path}, Praat TextGrid"
    tokens = (match for match in _TEXTGRID_TOKEN.finditer(text) if match.lastindex)

    def take(group: int) -> str:
        if (token := next(tokens, None)) is None or token.lastindex != group:
            raise ValueError(f"{place}: cut short or damaged; save it again.")
        return token[group]

    def number() -> float:
        return parse_number(take(2), place)

    take(1)
    if take(1) != "TextGrid":
        raise ValueError(f"{path}: this Praat file is not a TextGrid.")
    for _ in range(int([number(), number(), number()][-1])):
        has_ends, tier = take(1) == "IntervalTier", take(1)
        for item in range(int([number(), number(), number()][-1])):
            start = number()
            label = Label(start, number() if has_ends else start, take(1).strip(), tier)
            if label.text or not has_ends:  # Empty intervals only fill the gaps.
                yield f"{place}, tier {tier!r}, item {item + 1}", label
    if next(tokens, None):
        raise ValueError(f"{place}: holds more than it declares; save it again.")


def _label_studio(path: PathLike, text: str) -> list[tuple[str, Label]]:
    place = f"{path}, Label Studio export"
    try:
        if text.lstrip()[0] in "[{":
            content = json.loads(text)
        else:
            cells = (cell for row in csv.reader(io.StringIO(text)) for cell in row)
            content = [json.loads(c) for c in cells if _LABEL_STUDIO_REGION.search(c)]
        sets = [list(map(_region, one)) for one in _sets_of_regions(content)]
    except (ValueError, KeyError, TypeError, RecursionError, csv.Error) as error:
        raise ValueError(f"{place}: damaged ({error!r}); export it again.") from error
    if len(sets) != 1:
        raise ValueError(
            f"{place}: holds {len(sets)} sets of regions. Export one annotation of one "
            "task to each file, as JSON-MIN."
        )
    # Label Studio writes channel 0 on every region unless the channels are shown apart.
    is_split = any(label.channel for label in sets[0])
    return [(place, one if is_split else one._replace(channel=-1)) for one in sets[0]]


def _region(region: dict[str, Any]) -> Label:
    text, channel = " ".join(region["labels"]), int(region.get("channel") or 0)
    return Label(float(region["start"]), float(region["end"]), text, channel=channel)


def _sets_of_regions(node: Any) -> Iterator[list[dict[str, Any]]]:
    if isinstance(node, dict):
        # Drafts and a model's predictions are not the annotator's last word.
        for key in node.keys() - {"drafts", "prediction", "predictions"}:
            yield from _sets_of_regions(node[key])
    elif isinstance(node, list):
        items = [item.get("value", item) for item in node if isinstance(item, dict)]
        if regions := [item for item in items if "start" in item]:
            yield regions
        else:
            for item in node:
                yield from _sets_of_regions(item)
