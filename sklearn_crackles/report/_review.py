"""A static page on which to see and hear each recording."""

import base64
import hashlib
import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._player import wav_bytes
from .._version import __version__
from ..dsp._presenting import RUMBLE, audible
from ..dsp._spans import touches
from ..events import BreathCycles, CrackleEvents
from ..io._output import atomic_file, write_text
from ..plotting import DetectionDisplay
from ..plotting._common import counted, words_of
from ..quality import FLAGS
from ..recording import Recording

# In pixels. A long recording gets a wider picture, which scrolls.
_WIDTHS, _PER_SECOND, _HEIGHT = (1200, 6000), 40, 340
_LEFT, _RIGHT, _TOP, _BOTTOM = 70, 15, 28, 44
_DPI = 100
# A recording without one of these measures is doubtful.
_MISSING = {
    "inspiratory_crackle_rate": "no inspiratory rate",
    "crackles_per_breath": "no count per breath",
}


class Entry(NamedTuple):
    """What the page keeps of a recording: neither its sound nor its picture."""

    row: Mapping[str, Any]
    doubts: list[str]
    media: str
    duration: float
    width: int
    #: How many of the crackles lie inside the breaths.
    n_inside: int
    #: The start, end and kind of each artefact.
    left_out: list[tuple[float, float, str]]


@dataclass(frozen=True)
class Review:
    """A folder with ``index.html``, and each recording's picture, sound and zoom.

    Workers call ``add`` while they hold a recording, and ``write`` then joins their
    entries, so memory does not grow with the sound.
    """

    folder: Path

    def paths(self, keys: Iterable[str]) -> list[Path]:
        """List the files that the recordings with these keys will give."""
        media = [_media(key) + end for key in keys for end in (".png", ".wav", ".js")]
        return [self.folder / name for name in ["index.html", *media]]

    def add(
        self,
        key: str,
        recording: Recording,
        crackles: CrackleEvents,
        cycles: BreathCycles,
        row: Mapping[str, Any],
    ) -> Entry:
        """Write the files of one recording, under a key of its own."""
        _, picture, sound, zoom = self.paths([key])
        duration = recording.duration
        width = int(np.clip(_PER_SECOND * duration, *_WIDTHS))
        display = DetectionDisplay(recording, crackles=crackles, cycles=cycles)
        _write_picture(picture, display, width)
        wav = wav_bytes(audible(recording.samples, recording.sample_rate))
        with atomic_file(sound) as file:
            file.write(wav)
        write_text(zoom, _zoom_script(wav, crackles, cycles))
        doubts = [flag.replace("_", " ") for flag in FLAGS if row[flag]]
        doubts += [doubt for name, doubt in _MISSING.items() if np.isnan(row[name])]
        n_inside = touches(cycles.intervals, crackles.onset, crackles.onset).sum()
        spans = () if recording.artefacts is None else recording.artefacts
        kinds = recording.artefact_kinds
        left_out = [
            (start, end, ("" if kinds is None else kinds[k]) or "artefact")
            for k, (start, end) in enumerate(spans)
        ]
        return Entry(row, doubts, _media(key), duration, width, n_inside, left_out)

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
            counted=counted,
            words_of=words_of,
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
    """Name a recording's files by a hash, which is safe in a link and never varies."""
    digest = hashlib.sha256(key.encode(errors="backslashreplace")).hexdigest()
    return f"media/{digest[:16]}"


def _zoom_script(wav: bytes, crackles: CrackleEvents, cycles: BreathCycles) -> str:
    """Wrap the zoom's data in a script: a page on file:// may read no other file."""
    found = {
        "wav": base64.b64encode(wav).decode(),
        "crackles": list(
            zip(crackles.onset, crackles.offset, crackles.kind, strict=True)
        ),
        "breaths": np.c_[cycles.start, cycles.inspiration_end, cycles.end].tolist(),
    }
    return f"document.currentScript.found = {json.dumps(found)};\n"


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
    figure.clear()  # Free the images now, without waiting for the garbage collector.
