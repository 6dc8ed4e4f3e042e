"""Finding the sound files that the user means, and names for what each gives."""

import os
from collections import Counter
from contextlib import suppress
from pathlib import Path

from ..io._integrity import looks_like_sound

# The last three cannot be read, but should be reported and not passed over.
_SUFFIXES = {
    ".wav",
    ".wave",
    ".flac",
    ".aif",
    ".aiff",
    ".aifc",
    ".ogg",
    ".oga",
    ".opus",
    ".mp3",
    ".m4a",
    ".aac",
    ".wma",
}


def sound_files(path: Path) -> list[Path]:
    """List the sound at any depth in a folder, less hidden files; or give a file."""
    if not path.is_dir():
        return [path]
    found, seen = [], set()
    # A folder that cannot be listed is kept, so that it is reported like a bad file.
    walk = os.walk(
        path, followlinks=True, onerror=lambda e: found.append(Path(e.filename))
    )
    for folder, folders, names in walk:
        seen.add(Path(folder).resolve())
        folders[:] = [
            name
            for name in folders
            if name[0] != "." and Path(folder, name).resolve() not in seen
        ]
        found += filter(
            _is_sound, (Path(folder, name) for name in names if name[0] != ".")
        )
    return sorted(found)


def output_stems(paths: list[Path]) -> list[Path]:
    """Name each file by its place under the folder that holds them all.

    The suffix is dropped, unless two files differ in nothing else.
    """
    full = [Path(os.path.normpath(path.absolute())) for path in paths]
    root = os.path.commonpath([path.parent for path in full])
    names = [path.relative_to(root) for path in full]
    uses = Counter(str(name.with_suffix("")).casefold() for name in names)
    return [
        name if uses[str(name.with_suffix("")).casefold()] > 1 else name.with_suffix("")
        for name in names
    ]


def _is_sound(path: Path) -> bool:
    if path.suffix.lower() in _SUFFIXES:
        return True
    with suppress(OSError):
        return path.is_file() and looks_like_sound(path)
    return False
