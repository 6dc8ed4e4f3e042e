"""A static page on which to see and hear each recording."""

import hashlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._player import wav_bytes
from .._version import __version__
from ..dsp._presenting import RUMBLE, audible
from ..events import BreathCycles, CrackleEvents
from ..io._output import atomic_file, write_text
from ..plotting import DetectionDisplay
from ..quality import FLAGS
from ..recording import Recording

# In pixels. A long recording gets a wider picture, which scrolls.
_WIDTHS, _PER_SECOND, _HEIGHT = (1200, 6000), 40, 340
_LEFT, _RIGHT, _TOP, _BOTTOM = 70, 15, 28, 44
_DPI = 100


class Entry(NamedTuple):
    """What the page keeps of a recording: neither its sound nor its picture."""

    row: Mapping[str, Any]
    doubts: list[str]
    media: str
    duration: float
    width: int
    #: The start, end and kind of each artefact.
    left_out: list[tuple[float, float, str]]


@dataclass(frozen=True)
class Review:
    """A folder with ``index.html``, and a picture and a sound for each recording.

    Workers call ``add`` while they hold a recording, and ``write`` then joins their
    entries, so memory does not grow with the sound.
    """

    folder: Path

    def paths(self, keys: Iterable[str]) -> list[Path]:
        """List the files that the recordings with these keys will give."""
        media = [f"{_media(key)}.{end}" for key in keys for end in ("png", "wav")]
        return [self.folder / name for name in ["index.html", *media]]

    def add(
        self,
        key: str,
        recording: Recording,
        crackles: CrackleEvents,
        cycles: BreathCycles,
        row: Mapping[str, Any],
    ) -> Entry:
        """Write the picture and the sound of one recording, under a key of its own."""
        _, picture, sound = self.paths([key])
        width = int(np.clip(_PER_SECOND * recording.duration, *_WIDTHS))
        display = DetectionDisplay(recording, crackles=crackles, cycles=cycles)
        _write_picture(picture, display, width)
        with atomic_file(sound) as file:
            file.write(wav_bytes(audible(recording.samples, recording.sample_rate)))
        doubts = [flag.replace("_", " ") for flag in FLAGS if row[flag]]
        if np.isnan(row["crackles_per_breath"]):
            doubts.append("no count per breath")
        spans = () if recording.artefacts is None else recording.artefacts
        kinds = recording.artefact_kinds
        left_out = [
            (start, end, ("" if kinds is None else kinds[k]) or "artefact")
            for k, (start, end) in enumerate(spans)
        ]
        return Entry(row, doubts, _media(key), recording.duration, width, left_out)

    def write(
        self, entries: Sequence[Entry], failures: Sequence[tuple[str, str]] = ()
    ) -> Path:
        """Write the page, doubtful recordings first, and return its path.

        ``failures`` holds the name of each recording that gave no entry, and why.
        """
        import jinja2

        template = jinja2.Template(
            files(__package__).joinpath("review.html").read_text(encoding="utf-8"),
            autoescape=True,
            undefined=jinja2.StrictUndefined,
            trim_blocks=True,
        )
        page = template.render(
            entries=sorted(entries, key=lambda entry: -len(entry.doubts)),
            failures=failures,
            number=lambda value, n=2: "–" if np.isnan(value) else f"{value:.{n}f}",
            left=_LEFT,
            right=_RIGHT,
            height=_HEIGHT,
            rumble=RUMBLE,
            version=__version__,
        )
        (path,) = self.paths([])
        write_text(path, page)
        return path


def _media(key: str) -> str:
    """Give a name that is safe in a link, and that a later run gives to no other."""
    digest = hashlib.sha256(key.encode(errors="backslashreplace")).hexdigest()
    return f"media/{digest[:16]}"


def _write_picture(path: Path, display: DetectionDisplay, width: int) -> None:
    """Draw with fixed margins, from which the page knows where each time lies."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(width / _DPI, _HEIGHT / _DPI))
    figure.set_layout_engine("none")
    margins = {
        "left": _LEFT / width,
        "right": 1 - _RIGHT / width,
        "top": 1 - _TOP / _HEIGHT,
        "bottom": _BOTTOM / _HEIGHT,
        "hspace": 0.06,
    }
    above, _ = display.plot(figure.subplots(2, sharex=True, gridspec_kw=margins)).ax_
    above.set_title("", loc="left")  # The page gives the name, in any script.
    above.set(yticks=[], ylabel="Sound")
    with atomic_file(path) as file:
        # The whole figure, even if the user's settings ask for a tight crop.
        figure.savefig(file, format="png", dpi=_DPI, bbox_inches=figure.bbox_inches)
    figure.clear()  # Or its images would wait for the garbage collector.
