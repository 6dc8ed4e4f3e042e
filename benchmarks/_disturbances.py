"""Simulated disturbances, in widely varied forms, to add to real recordings."""

import functools
import io
import subprocess
from collections.abc import Callable

import numpy as np
import soundfile
from numpy.random import Generator
from scipy import signal

from sklearn_crackles.datasets import CRACKLE_CASES
from sklearn_crackles.datasets._crackles import band_limited_crackle
from sklearn_crackles.dsp._filters import butterworth, resample

from ._breathing import lung_level

_VOICES = ("en-us", "en-gb+m3", "de+m1", "en-us+f2", "es+f4", "fr+m7", "it+f1")
_PHRASES = (
    "Breathe in deeply, and out again.",
    "Ninety-nine, ninety-nine.",
    "Does it hurt when I press here?",
    "We are nearly done, please sit still.",
    "Okay.",
)


def _mains(
    x: np.ndarray, rate: float, rng: Generator, n_harmonics: int, slope: float
) -> np.ndarray:
    """Sum harmonics of a frequency that is off, wanders, and may swell."""
    time = np.arange(x.size) / rate

    def wave() -> np.ndarray:
        return np.sin(2 * np.pi * (rng.uniform(0.02, 0.2) * time + rng.random()))

    frequency = rng.choice([50, 60]) + rng.uniform(-0.3, 0.3)
    frequency = frequency + rng.choice([0, 0.05, 0.3]) * wave()
    phase = 2 * np.pi * np.cumsum(frequency) / rate
    orders = np.arange(
        1, min(n_harmonics, 1950 // frequency.max()) + 1, rng.choice([1, 1, 2])
    )
    scatter = 2 * np.pi * (n_harmonics < 15)
    hum = sum(np.cos(k * phase + scatter * rng.random()) / k**slope for k in orders)
    hum = hum * (1 + rng.choice([0, 0.3]) * wave())
    return lung_level(x, rate) * hum / hum.std()


def hum(x: np.ndarray, rate: float, level: float, rng: Generator) -> np.ndarray:
    """Add mains hum with a few harmonics."""
    return x + level * _mains(x, rate, rng, rng.integers(3, 15), rng.uniform(0.5, 1.5))


def buzz(x: np.ndarray, rate: float, level: float, rng: Generator) -> np.ndarray:
    """Add mains buzz: many harmonics in phase, so a train of pulses."""
    return x + level * _mains(x, rate, rng, rng.integers(15, 40), rng.uniform(0, 1))


def dropouts(x: np.ndarray, rate: float, level: float, rng: Generator) -> np.ndarray:
    """Lose ``level`` stretches a second, of one sample to 40 ms: zero, held or cut."""
    size = max(round(np.exp(rng.uniform(np.log(1e-4), np.log(0.12 / level))) * rate), 1)
    size = min(size, round(0.04 * rate))
    way = rng.choice(["zero", "zero", "held", "cut"])
    step = rate / level
    starts = np.arange(step / 2, x.size - step, step)
    starts += rng.choice([0, step / 3]) * rng.random(starts.size)
    lost = starts.astype(int)[:, np.newaxis] + np.arange(size)
    if way == "cut":
        return np.delete(x, lost)
    x = x.copy()
    x[lost] = 0 if way == "zero" else x[lost[:, :1] - 1]
    return x


def _add(
    x: np.ndarray, rate: float, level: float, rng: Generator, sound: np.ndarray
) -> np.ndarray:
    """Add a sound somewhere, raw, muffled by the chest, or coloured by the device."""
    way = rng.choice(["raw", "muffled", "coloured"])
    if way == "muffled":
        sound = butterworth(sound, rate, high=rng.uniform(400, 1000), order=2)
    elif way == "coloured":
        frequency, power = signal.welch(
            x, rate, nperseg=int(rate / 16), average="median"
        )
        gain = np.sqrt(np.minimum(power, np.interp(150, frequency, power)))
        taps = signal.firwin2(int(rate / 32) * 2 + 1, frequency, gain, fs=rate)
        sound = signal.fftconvolve(sound, taps, "same")
    sound = sound[: x.size // 3]
    is_active = np.abs(signal.hilbert(sound)) > 0.02 * np.abs(sound).max()
    scale = (
        level
        * lung_level(x, rate)
        / lung_level(sound, rate)
        * np.sqrt(is_active.mean())
    )
    first = rng.integers(x.size - sound.size)
    return x + np.pad(scale * sound, (first, x.size - sound.size - first))


def handling(x: np.ndarray, rate: float, level: float, rng: Generator) -> np.ndarray:
    """Add one or two bouts of rubbing: slips, rough noise, and mostly a low swell."""
    for _ in range(rng.integers(1, 3)):
        size = round(rng.uniform(0.4, 2) * rate)
        slips = (rng.random(size) < rng.uniform(20, 200) / rate) * rng.standard_t(
            4, size
        )
        ring = np.arange(round(0.02 * rate)) / rate
        ring = np.exp(-ring / rng.uniform(0.001, 0.004)) * np.sin(
            2 * np.pi * rng.uniform(150, 700) * ring
        )
        slips = np.convolve(slips, ring, "same")
        rough, noise, swell = (
            butterworth(rng.normal(size=size), rate, high=top, order=order)
            for top, order in [
                (rng.uniform(10, 60), 2),
                (rng.uniform(300, 1500), 1),
                (50, 2),
            ]
        )
        parts = [slips, noise * rough**2, swell]
        weights = [rng.choice([0, 1, 1]), rng.uniform(0.3, 1), rng.choice([0, 3, 10])]
        sound = sum(
            w * part / part.std() for w, part in zip(weights, parts, strict=True)
        )
        x = _add(x, rate, level, rng, sound * signal.windows.tukey(size, 0.3))
    return x


def cough(x: np.ndarray, rate: float, level: float, rng: Generator) -> np.ndarray:
    """Add a fit of one to four coughs, whose tails may be voiced."""
    coughs = []
    for _ in range(rng.integers(1, 5)):
        time = np.arange(round(rng.uniform(0.25, 0.5) * rate)) / rate
        noise = rng.normal(size=time.size)
        noise = butterworth(noise, rate, high=rng.uniform(400, 1800), order=1)
        voice = signal.sawtooth(
            2 * np.pi * rng.uniform(120, 300) * time * (1 - time / 2)
        )
        sound = noise / noise.std() + rng.choice([0, 2]) * voice * (time > 0.15)
        attack = 1 - np.exp(-time / rng.uniform(0.001, 0.02))
        sound *= attack * np.exp(-time / rng.uniform(0.05, 0.15))
        coughs += [sound, np.zeros(round(rng.uniform(0.05, 0.3) * rate))]
    return _add(x, rate, level, rng, np.concatenate(coughs))


@functools.cache
def _spoken(phrase: str, voice: str, pitch: int) -> tuple[np.ndarray, int]:
    command = ["espeak-ng", "--stdout", "-v", voice, "-p", str(pitch), phrase]
    wave = subprocess.run(command, capture_output=True, check=True).stdout
    return soundfile.read(io.BytesIO(wave))


def speech(x: np.ndarray, rate: float, level: float, rng: Generator) -> np.ndarray:
    """Add a phrase from the synthesiser espeak-ng."""
    sound, own_rate = _spoken(*map(rng.choice, (_PHRASES, _VOICES, (30, 50, 70))))
    return _add(x, rate, level, rng, resample(sound, own_rate, rate))


def beep(x: np.ndarray, rate: float, level: float, rng: Generator) -> np.ndarray:
    """Add an alarm of a few beeps, or a monitor that beeps throughout."""
    time = np.arange(x.size) / rate
    pitch = np.exp(rng.uniform(np.log(400), np.log(min(3000, 0.45 * rate))))
    orders = [k for k in range(1, rng.choice([2, 6])) if k * pitch < rate / 2]
    tone = sum(np.sin(2 * np.pi * k * pitch * time) / k for k in orders)
    length = rng.uniform(0.06, 0.3)
    period, count = (2 * length, 5) if rng.random() < 0.5 else (rng.uniform(0.8, 2), 99)
    since = time - rng.uniform(0, 3)
    ramp = np.minimum(since % period, length - since % period) / rng.choice(
        [1e-9, 0.005]
    )
    tone *= ramp.clip(0, 1) * (since > 0) * (since < count * period)
    return x + level * lung_level(x, rate) * np.sqrt(2) * tone


def clipping(x: np.ndarray, rate: float, level: float, rng: Generator) -> np.ndarray:
    """Clip ``level`` percent of the samples: the loudest, or those of a swell."""
    if rng.random() < 0.5:
        return x.clip(*np.percentile(x, [level / 2, 100 - level / 2]))
    limit, size = np.abs(x).max(), round(0.03 * level * x.size)
    first = rng.integers(x.size - size)
    gain = 1 + 3 * limit / x.std() * signal.windows.tukey(size, 0.2)
    gain = np.pad(gain, (first, x.size - size - first), constant_values=1)
    return (gain * x).clip(-limit, limit)


def silence(x: np.ndarray, rate: float, level: float, rng: Generator) -> np.ndarray:
    """Put in ``level`` seconds of zeros or of faint hiss, at an end or within."""
    hiss = (
        rng.choice([0, 1e-3])
        * lung_level(x, rate)
        * rng.normal(size=round(level * rate))
    )
    return np.insert(x, rng.choice([0, x.size, rng.integers(x.size)]), hiss)


def hiss(x: np.ndarray, rate: float, level: float, rng: Generator) -> np.ndarray:
    """Add steady white noise up to 2,000 Hz, which cannot be repaired."""
    sound = butterworth(rng.normal(size=x.size), rate, high=2000)
    return x + level * lung_level(x, rate) * sound / sound.std()


def phone(x: np.ndarray, rate: float, level: float, rng: Generator) -> np.ndarray:
    """Add the buzz of a GSM phone: 217 pulses a second, with each 26th left out."""
    frame = np.arange(4 * x.size) / (4 * rate) * 26 / 0.12 + rng.uniform(0, 26)
    sound = resample(1.0 * ((frame % 1 < 1 / 8) & (frame % 26 < 25)), 4 * rate, rate)
    return x + level * lung_level(x, rate) * (sound - sound.mean()) / sound.std()


#: Each kind, and its three levels. Those of added sound are multiples of the RMS that
#: the recording has between 100 and 1,000 Hz.
DISTURBANCES: dict[str, tuple[Callable[..., np.ndarray], tuple[float, ...]]] = {
    "hum": (hum, (0.3, 2, 10)),
    "buzz": (buzz, (0.1, 0.5, 3)),
    "dropouts": (dropouts, (1, 4, 12)),
    "handling": (handling, (1.5, 4, 12)),
    "cough": (cough, (3, 10, 30)),
    "speech": (speech, (1, 3, 10)),
    "beep": (beep, (0.5, 2, 10)),
    "clipping": (clipping, (0.3, 1, 5)),
    "silence": (silence, (0.5, 3, 15)),
}


def _in_breaths(
    x: np.ndarray, rate: float, rng: Generator, make: Callable[[float], np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """Add a sound once, or every few seconds. ``make`` gets the RMS of its place."""
    duration, x, spans = x.size / rate, x.copy(), []
    period = rng.choice([duration, rng.uniform(2, 5)])
    for start in np.arange(
        rng.uniform(1, min(period, duration - 2)), duration - 1.5, period
    ):
        first = round(start * rate)
        sound = make(lung_level(x[first : first + round(rate / 2)], rate))
        x[first : first + sound.size] += sound
        spans.append([start, start + sound.size / rate])
    return x, np.array(spans)


def dense_crackles(
    x: np.ndarray, rate: float, rng: Generator
) -> tuple[np.ndarray, ...]:
    """Add 15 to 45 fine crackles in half a second, peaking at 4 to 10 times the RMS."""
    count, height = rng.integers(15, 46), rng.uniform(4, 10)
    fine = [shape for name, shape in CRACKLE_CASES.items() if "fine" in name]

    def make(level: float) -> np.ndarray:
        sound = np.zeros(round(0.52 * rate))
        for onset in rng.uniform(0, 0.5, count):
            shape = band_limited_crackle(*fine[rng.integers(len(fine))], rate)
            shape = (
                shape
                * rng.choice([-1, 1])
                * rng.uniform(0.6, 1.2)
                / np.abs(shape).max()
            )
            place = sound[round(onset * rate) :][: shape.size]
            place += shape[: place.size]
        return height * level * sound

    return _in_breaths(x, rate, rng, make)


def _musical(
    x: np.ndarray, rate: float, rng: Generator, length: float, pitch: float
) -> tuple[np.ndarray, ...]:
    time = np.arange(round(length * rate)) / rate
    glide = rng.uniform(-0.2, 0.2) * time / length + 0.01 * np.sin(30 * time)
    phase = 2 * np.pi * pitch * np.cumsum(1 + glide) / rate
    tone = sum(np.sin(k * phase) / k**2 for k in range(1, rng.integers(2, 5)))
    tone *= rng.uniform(1, 8) * signal.windows.tukey(time.size, rng.uniform(0.3, 1))
    return _in_breaths(x, rate, rng, lambda level: level * tone)


def wheezes(x: np.ndarray, rate: float, rng: Generator) -> tuple[np.ndarray, ...]:
    """Add a long, gliding tone with up to two overtones."""
    return _musical(x, rate, rng, rng.uniform(0.3, 1.2), rng.uniform(120, 600))


def squawks(x: np.ndarray, rate: float, rng: Generator) -> tuple[np.ndarray, ...]:
    """Add a short one."""
    return _musical(x, rate, rng, rng.uniform(0.05, 0.2), rng.uniform(200, 600))


#: What must not be marked. Each gives the new sound, and the spans that it added.
LUNG_SOUNDS = {
    "dense fine crackles": dense_crackles,
    "wheezes": wheezes,
    "squawks": squawks,
}
