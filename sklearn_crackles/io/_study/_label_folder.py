"""Matching a folder of label files to recordings, by their names."""

import os
import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path

from ..._notices import warn
from ..._typing import PathLike
from .._audio._path import MarkedPath, as_marked, with_label_files
from .._marks import channels_of
from .._marks._record import untouched_export

_ENDING = re.compile(
    r"(([._ -]labels?)?(\.(txt|csv|tsv|xlsx|json|textgrid))+|\.labels?)$", re.IGNORECASE
)
_MOST_NAMED = 5

#: The parts of a path, and the channel that a label file states, if that matters.
Name = tuple[tuple[str, ...], int | None]


def output_stems(paths: Sequence[PathLike]) -> list[Path]:
    """Name each file by its place under the folder that holds them all.

    The suffix is dropped, unless two files differ in nothing else. A file that is
    listed again, for another channel say, gets a number.
    """
    full = list(map(_absolute, paths))
    root = os.path.commonpath([path.parent for path in full])
    names = [path.relative_to(root) for path in full]
    uses = Counter(str(name.with_suffix("")).casefold() for name in names)
    stems, times = [], Counter[Path]()
    for name in names:
        times[name] += 1
        if uses[str(name.with_suffix("")).casefold()] == 1:
            stems.append(name.with_suffix(""))
        else:
            stems.append(name if times[name] == 1 else Path(f"{name}.{times[name]}"))
    return stems


def with_label_folder(
    sounds: Sequence[PathLike],
    folder: PathLike | None,
    phases: Sequence[str] | None = None,
    tables: Sequence[PathLike] = (),
) -> list[PathLike]:
    """Give each sound that has no label file the one of its name in a folder.

    Every other file there is reported, except the sounds themselves and ``tables``.
    """
    if folder is None:
        return list(sounds)
    root = Path(folder).expanduser()
    files = _files_in(root, {Path(one).resolve() for one in (*tables, *sounds)})
    marked = list(sounds)
    for row, (file, *others) in _match(list(map(as_marked, sounds)), root, files):
        sound = as_marked(sounds[row])
        if sound.marks_file or sound.crackle_marks_file:
            continue
        marked[row], _ = with_label_files(
            sound, file.absolute(), file.absolute(), phases, may_omit_crackles=True
        )
        if others:
            warn(
                f"{sound} was given {_described([file])}, and not {_described(others)}."
            )
    used = {
        Path(file).resolve()
        for sound in map(as_marked, marked)
        for file in (sound.marks_file, sound.crackle_marks_file)
    }
    if unused := [str(file) for file in files if file.resolve() not in used]:
        warn(
            f"{len(unused)} label file(s) were not used: {', '.join(unused)}. To be "
            "used, a file needs an ending such as .labels.txt, and the name and "
            "channel of a recording whose row names no other label file."
        )
    elif not files:
        warn(f"{root} holds no label files.")
    return marked


def some_of(paths: Sequence[PathLike]) -> str:
    """Name the first few files of a list."""
    more = f" and {len(paths) - _MOST_NAMED} more" * (len(paths) > _MOST_NAMED)
    return ", ".join(map(str, paths[:_MOST_NAMED])) + more


def _described(files: list[Path]) -> str:
    return some_of(
        [f"{f}{' (the untouched export)' * bool(untouched_export(f))}" for f in files]
    )


def _files_in(root: Path, excluded: set[Path]) -> list[Path]:
    """List all that is not hidden, with the links to folders, which are not entered."""
    if not root.is_dir():
        raise FileNotFoundError(f"{root} is not a folder of label files.")
    return [
        path
        for path in sorted(root.rglob("*"))
        if not any(
            part.startswith((".", "~$")) for part in path.relative_to(root).parts
        )
        and (path.is_symlink() or not path.is_dir())
        and path.resolve() not in excluded
    ]


def _by_name(
    sounds: list[MarkedPath], root: Path, files: list[Path]
) -> dict[Name, list[Path]]:
    """Index label files. For a sound with a chosen channel, note those they state."""
    chosen = [Path(one) for one in sounds if one.channel is not None]
    whole = {_parts(path)[-1] for path in chosen}
    split = whole | {_parts(path.with_suffix(""))[-1] for path in chosen}
    named: dict[Name, list[Path]] = {}
    for file in files:
        stem, is_label_file = _ENDING.subn("", str(file.relative_to(root)))
        if not is_label_file:
            continue
        name = bare = _parts(Path(stem))
        # The 2 of a.wav.2 is only the place that its row had in the table.
        if (unnumbered := re.sub(r"\.\d+$", "", name[-1])) in whole:
            bare = (*name[:-1], unnumbered)
        channels = channels_of(file) if bare[-1] in split else ()
        for channel in [*channels] or [None]:
            named.setdefault((bare if channels else name, channel), []).append(file)
    return named


def _match(
    sounds: list[MarkedPath], root: Path, files: list[Path]
) -> Iterator[tuple[int, list[Path]]]:
    """Yield each row with the files that fit it, that of the longest name first."""
    named, paths = _by_name(sounds, root, files), list(map(_absolute, sounds))
    claims, fits, times = defaultdict(list), {}, Counter[Path]()
    for row, path in enumerate(paths):
        times[path] += 1
        whole = path if times[path] == 1 else Path(f"{path}.{times[path]}")
        stem, channel = path.with_suffix(""), sounds[row].channel
        stated = [] if channel is None else [(path, channel), (stem, channel)]
        tails = (
            (_parts(spelling)[start:], number)
            for start in range(len(path.parts))
            for spelling, number in [*stated, (whole, None), (stem, None)]
        )
        fits[row] = list(filter(named.__contains__, tails))
        if fits[row]:
            claims[fits[row][0]].append(row)
    stems = output_stems(sounds)
    for name, rows in claims.items():
        own = (
            rows if len(rows) == 1 else [k for k in rows if _parts(stems[k]) == name[0]]
        )
        if len(own) != 1:
            raise ValueError(
                f"{named[name][0]} could belong to any of "
                f"{some_of([sounds[k] for k in rows])}. Give it a name such as "
                f"{stems[rows[0]]}.labels.txt under the folder of labels."
            )
        (row,) = own
        if len(named[name]) > 1:
            raise ValueError(
                f"{_described(named[name])} could each be the labels of {sounds[row]}. "
                "Move all but one away."
            )
        if times[paths[row]] > 1 and name[1] is None:
            warn(
                f"{named[name][0]} does not state its channel, so by the order of the "
                f"rows it was given to channel {sounds[row].channel} of {sounds[row]}."
            )
        unclaimed = [f for one in fits[row] if one not in claims for f in named[one]]
        yield row, named[name] + unclaimed


def _absolute(path: PathLike) -> Path:
    return Path(os.path.normpath(Path(path).absolute()))


def _parts(path: Path) -> tuple[str, ...]:
    return tuple(unicodedata.normalize("NFC", part).casefold() for part in path.parts)
