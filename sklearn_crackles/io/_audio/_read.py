"""Reading one channel of a sound file, in little more memory than the result."""

from __future__ import annotations

import mmap
import os
import tempfile
from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from ... import _limits
from ..._notices import GeneralWarning, collect, warn
from ..._typing import FloatArray, PathLike
from ..._validation import check_number
from ...events import BreathCycles, CrackleEvents
from ...recording import Recording
from ._channels import ChannelMeter
from ._decoders import full_scale, open_sound
from ._path import marked_recording, with_marks


def read_recording(
    path: PathLike,
    *,
    channel: int | None = None,
    cycles: BreathCycles | ArrayLike | None = None,
    crackles: CrackleEvents | ArrayLike | None = None,
    artefacts: ArrayLike | None = None,
    marks: PathLike | None = None,
    crackle_marks: PathLike | None = None,
) -> Recording:
    """Read a sound file as one channel.

    WAV, FLAC, AIFF, CAF, W64, AU, Ogg, MP3, AAC, m4a, 3gp, WebM, AMR and WMA are told
    by their content, whatever the file's name. A file that is cut short, joined from
    several, or over the limits on size, is refused. Bad frames of a compressed file
    are read as silence, with a warning.

    Parameters
    ----------
    path : str or path-like
        The file.
    channel : int, default=None
        The channel to take, counted from 0. It is needed only if two channels hold
        different sound between 100 and 2,000 Hz. If the channels differ only in gain,
        sign, faint noise or a delay of up to 5 ms, the first is read.
    cycles : BreathCycles or array-like of shape (n_cycles, 2), default=None
        Marked breaths, in seconds.
    crackles : CrackleEvents or array-like of shape (n_crackles,), default=None
        Marked crackles, or their onsets in seconds.
    artefacts : array-like of shape (n_artefacts, 2), default=None
        Start and end of the stretches to leave out of counts, in seconds.
    marks, crackle_marks : str or path-like, default=None
        Label files to read the breaths and the crackles from, as in a study table.
        Regions labelled "artefact" or "noise" in either become ``artefacts``. If a file
        was exported by this package, only your corrections to it change a count.

    Returns
    -------
    Recording
        The sound with full scale at 1, named after ``path``.
    """
    given = {"cycles": cycles, "crackles": crackles, "artefacts": artefacts}
    path = with_marks(path, marks, crackle_marks, channel=channel, **given)
    sound = _Channel(path, path.channel)
    with collect():  # The first pass has given the warnings.
        samples = sound.samples()
    return marked_recording(path, samples, sound.sample_rate)


class _Channel:
    """One channel of a file. A first pass checks the file and chooses the channel.

    A short file is kept from that pass, and a long one is decoded again.
    """

    def __init__(self, path: PathLike, channel: int | None) -> None:
        check_number("channel", channel, closed="left", integer=True, optional=True)
        self.name = name = os.fspath(path)
        self.size = 0
        self._kept: list[np.ndarray] = []
        with open_sound(name) as stream:
            self.sample_rate, n_channels = stream.sample_rate, stream.n_channels
            if (channel or 0) >= n_channels:
                raise ValueError(
                    f"{name}: there is no channel {channel}; the file has "
                    f"{n_channels}, counted from 0."
                )
            must_choose = channel is None and n_channels > 1
            meter = ChannelMeter(self.sample_rate, n_channels) if must_choose else None
            for block in stream.blocks:
                if meter:
                    meter.add(self._checked(full_scale(block)))
                self.size += len(block)
                self._kept.append(block)
                if self.size * n_channels > _limits.LONG_SOUND:
                    self._kept.clear()
        self._index = channel or 0
        if meter:
            again = map(full_scale, self._blocks())
            self._index = meter.choose(name, stream.is_lossy, again)
        if stream.is_lossy:
            warn(
                "Sound in a lossy codec, such as MP3, AAC, Opus or AMR, was read. Such "
                "a codec smears crackles: record to WAV or FLAC if you can, and do "
                "not compare counts across codecs.",
                GeneralWarning,
            )

    def samples(self) -> FloatArray:
        """Return the sound as a read-only array."""
        parts = (block[:, self._index] for block in self._blocks())
        if self.size <= _limits.LONG_SOUND:
            samples = full_scale(np.concatenate([*parts] or [np.empty(0)]))
        else:
            # In a file, the system can drop the sound from memory when it needs room.
            with tempfile.TemporaryFile() as file:
                file.writelines(full_scale(part).data for part in parts)
                file.flush()
                mapped = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
            samples = np.frombuffer(memoryview(mapped))
        if samples.size != self.size:
            raise ValueError(f"{self.name}: the file changed while it was read.")
        samples.flags.writeable = False
        return samples

    def _checked(self, block: FloatArray) -> FloatArray:
        if not (is_finite := np.isfinite(block)).all():
            sample, channel = np.argwhere(~is_finite)[0]
            raise ValueError(
                f"{self.name}: the sound contains "
                f"{'NaN' if np.isnan(block[sample, channel]) else 'infinity'}, first "
                f"at sample {self.size + sample}."
            )
        return block

    def _blocks(self) -> Iterator[np.ndarray]:
        """Give all channels again, as the file holds them."""
        if self._kept:
            yield from self._kept
            return
        with open_sound(self.name) as stream:
            yield from stream.blocks
