"""The recordings from which the breath network learns, as the power of its bands."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sklearn_crackles import Recording, read_recording
from sklearn_crackles.breathing._bands import band_power, relative_power
from sklearn_crackles.datasets import load_icbhi, load_kauh, load_sprsound
from sklearn_crackles.dsp._envelopes import analysis_sound

#: Twice the network's frame rate, so that a clip can be slowed without repeats.
CLIP_RATE = 100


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
        return cls(relative_power(power)[0], *np.full((3, len(power)), np.nan))

    @property
    def time(self) -> np.ndarray:
        """The middle of each frame, in seconds."""
        return (np.arange(len(self.power)) + 0.5) / CLIP_RATE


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
        mark_cycles(clip, _uncut(sound.cycles, sound.duration))
    elif source.set == "heart":
        clip.breathing[:] = 0
    return clip


def mark_cycles(clip: Clip, cycles: np.ndarray) -> None:
    """Let the phase rise evenly through each cycle."""
    time = clip.time
    for k, (start, end) in enumerate(cycles):
        own = (start <= time) & (time < end)
        clip.phase[own] = k + (time[own] - start) / (end - start)
        clip.breathing[own] = 1


def _uncut(cycles: np.ndarray, duration: float) -> np.ndarray:
    """Give its full length to a marked cycle that an end of the recording cuts off."""
    cycles = cycles.copy()
    if len(cycles) > 2:
        period = np.median(np.diff(cycles[1:-1]))
        if cycles[0, 0] < 0.3:
            cycles[0, 0] = min(cycles[0, 0], cycles[0, 1] - period)
        if cycles[-1, 1] > duration - 0.3:
            cycles[-1, 1] = max(cycles[-1, 1], cycles[-1, 0] + period)
    return cycles
