"""The recordings from which the breath network learns, as the power of its bands."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import uniform_filter1d
from scipy.signal import fftconvolve

from sklearn_crackles import Recording, read_recording
from sklearn_crackles.breathing._network import band_power, log_power, relative_power
from sklearn_crackles.datasets import load_icbhi, load_kauh, load_sprsound
from sklearn_crackles.dsp._envelopes import analysis_sound

#: Twice the network's frame rate, so that a clip can be slowed without repeats.
CLIP_RATE = 100
_LONGEST_DELAY = 2 * CLIP_RATE


@dataclass(frozen=True)
class Source:
    """A public recording. Only ICBHI's has its cycles marked."""

    set: str
    patient: str
    device: str
    sound: Recording
    #: Recordings with the same value were made at the same time.
    take: str


@dataclass
class Clip:
    """Relative band powers at ``CLIP_RATE``, and the truth; NaN where unknown."""

    power: np.ndarray
    #: Breaths counted on through the clip, so whole numbers start an inspiration.
    phase: np.ndarray
    breathing: np.ndarray
    inspiration: np.ndarray

    @classmethod
    def unlabelled(cls, power: np.ndarray) -> "Clip":
        """Make a clip of which nothing is known yet."""
        return cls(relative_power(power), *np.full((3, len(power)), np.nan))

    @property
    def time(self) -> np.ndarray:
        """The middle of each frame, in seconds."""
        return (np.arange(len(self.power)) + 0.5) / CLIP_RATE

    def drop_start(self, n_frames: int) -> None:
        """Remove the first frames."""
        for name, values in vars(self).items():
            setattr(self, name, values[n_frames:])


def read_sources(data: Path) -> Iterator[Source]:
    """Read the three public sets and what there is of ``extra``."""
    for folder in filter(Path.exists, [data / "icbhi", data / "extra/icbhi"]):
        icbhi = load_icbhi(folder, unit="recordings")
        for sound, patient, device in zip(
            icbhi.data, icbhi.patient, icbhi.device, strict=True
        ):
            yield Source("ICBHI", str(patient), device, sound, sound.name)
    for folder in filter(Path.exists, [data / "sprsound", data / "extra/sprsound"]):
        children = load_sprsound(folder, unit="recordings")
        for sound, patient in zip(children.data, children.patient, strict=True):
            yield Source("SPRSound", str(patient), "SPRSound", sound, sound.name)
    kauh = load_kauh(data / "kauh")
    for path, patient in zip(kauh.data, kauh.patient, strict=True):
        yield Source("KAUH", str(patient), "KAUH", read_recording(path), str(path))
    for path in sorted(data.glob("extra/tr/*.flac")):
        patient, site = path.stem.split("_")
        yield Source("TR", patient, "TR", read_recording(path), patient + site[1:])
    for path in sorted(data.glob("extra/heart/*.flac")):
        patient = re.findall(r"_(\d{3})_", path.name)[0]
        yield Source("heart", patient, "heart", read_recording(path), path.stem)


def clip_of(source: Source) -> Clip:
    """Compute the bands of a recording, and label what is known of it."""
    sound = source.sound
    clip = Clip.unlabelled(
        band_power(analysis_sound(sound.samples, sound.sample_rate), CLIP_RATE)
    )
    if source.set == "ICBHI":
        mark_cycles(clip, uncut(sound.cycles, sound.duration))
    elif source.set == "heart":
        clip.breathing[:] = 0
    return clip


def delay(first: Clip, second: Clip) -> int | None:
    """Return the frames by which the first of two simultaneous clips lags, if clear.

    The stethoscopes were started by hand. Only sounds far shorter than a breath, such
    as coughs and heartbeats, are compared.
    """
    a, b = (log_power(clip.power) for clip in (first, second))
    a, b = (x - uniform_filter1d(x, 30, axis=0) for x in (a, b))
    match = fftconvolve(a, b[::-1], axes=0).sum(axis=1)
    match = match[len(b) - 1 - _LONGEST_DELAY : len(b) + _LONGEST_DELAY]
    is_clear = match.max() > 3.5 * match.std()
    return int(match.argmax()) - _LONGEST_DELAY if is_clear else None


def without_breathing(clip: Clip, rng: np.random.Generator) -> Clip:
    """Keep only the rubs and clicks of a clip, and shuffle away their rhythm."""
    padded = np.pad(clip.power, ((20, 20), (0, 0)), mode="reflect")
    around = np.sort(sliding_window_view(padded, 41, axis=0)[::5, :, ::4])[..., 3]
    around = np.repeat(uniform_filter1d(around, 3, axis=0), 5, axis=0)
    transients = clip.power / np.maximum(around[: len(clip.power)], 1e-6)
    pieces = np.array_split(transients, 1 + len(transients) // 60)
    order = rng.permutation(len(pieces))
    noise = Clip.unlabelled(np.concatenate([pieces[k] for k in order]))
    noise.breathing[:] = 0
    return noise


def mark_cycles(clip: Clip, cycles: np.ndarray) -> None:
    """Let the phase rise evenly through each cycle."""
    time = clip.time
    for k, (start, end) in enumerate(cycles):
        own = (start <= time) & (time < end)
        clip.phase[own] = k + (time[own] - start) / (end - start)
        clip.breathing[own] = 1


def uncut(cycles: np.ndarray, duration: float) -> np.ndarray:
    """Give its full length to a marked cycle that an end of the recording cuts off."""
    cycles = cycles.copy()
    if len(cycles) > 2:
        period = np.median(np.diff(cycles[1:-1]))
        if cycles[0, 0] < 0.3:
            cycles[0, 0] = min(cycles[0, 0], cycles[0, 1] - period)
        if cycles[-1, 1] > duration - 0.3:
            cycles[-1, 1] = max(cycles[-1, 1], cycles[-1, 0] + period)
    return cycles
