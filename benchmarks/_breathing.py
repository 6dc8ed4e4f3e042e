"""Undisturbed breathing at any pace and depth, and crackles of several shapes."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator
from scipy import signal

from sklearn_crackles import BreathCycles, Recording
from sklearn_crackles.datasets import CRACKLE_CASES, make_crackle
from sklearn_crackles.dsp._filters import butterworth

# Seconds at each end of a real recording in which the stethoscope is put down or
# lifted, and over which an inserted pause fades in and out.
_HANDLED, _FADE = 1.0, 0.1


def _damped(wave: Callable[[np.ndarray], np.ndarray]) -> Callable[..., np.ndarray]:
    def make(rate: float, rng: Generator) -> np.ndarray:
        pitch = rng.uniform(150, 900)
        cycles = pitch * np.arange(round(4 * rate / pitch)) / rate
        return wave(2 * np.pi * cycles) * np.exp(-cycles / rng.uniform(0.4, 1))

    return make


def _kiyokawa(rate: float, rng: Generator) -> np.ndarray:
    return make_crackle(*rng.choice([*CRACKLE_CASES.values()]), rate)


def _two_cycles(rate: float, rng: Generator) -> np.ndarray:
    size = round(rng.uniform(0.004, 0.012) * rate)
    return np.sin(4 * np.pi * np.arange(size) / size)


#: Each makes one crackle at a sample rate. None passes a recorder's filter, so all
#: but the first start more abruptly than a recorded crackle can.
CRACKLE_SHAPES = {
    "Kiyokawa's": _kiyokawa,
    "damped sine": _damped(np.sin),
    "damped cosine": _damped(np.cos),
    "two even cycles": _two_cycles,
}


def lung_level(x: np.ndarray, rate: float) -> float:
    """Return the RMS between 100 and 1,000 Hz."""
    return butterworth(x, rate, low=100, high=1000, order=4).std()


def with_crackles(
    x: np.ndarray, rate: float, spans: np.ndarray, shape: str, rng: Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Add 3 to 15 crackles late in each span, at 4 to 12 times its RMS.

    Returns the new sound and the crackles' onsets in seconds.
    """
    added, onsets, height = x.copy(), [], rng.uniform(4, 12)
    for first, stop in np.round(spans * rate).astype(int):
        peak = height * lung_level(x[first:stop], rate)
        for at in rng.integers((2 * first + stop) // 3, stop, rng.integers(3, 16)):
            crackle = CRACKLE_SHAPES[shape](rate, rng)[: x.size - at]
            gain = peak * rng.uniform(0.6, 1.2) * rng.choice([-1, 1])
            added[at : at + crackle.size] += gain * crackle / (max(abs(crackle)) or 1)
            onsets.append(at / rate)
    return added, np.sort(onsets)


def simulated_breathing(
    pace: float, contrast: float, rng: Generator, rate: int = 4000
) -> tuple[np.ndarray, np.ndarray]:
    """Simulate 10 to 30 s of breaths of uneven depth, and return their inspirations.

    ``pace`` is in breaths a minute. An inspiration peaks ``contrast`` decibels above
    the pause, on average.
    """
    time = np.arange(rng.choice([10, 15, 20, 30]) * rate) / rate

    def noise(low: float | None, high: float) -> np.ndarray:
        x = butterworth(rng.normal(size=time.size), rate, low=low, high=high, order=1)
        return x / x.std()

    def swell(start: float, length: float) -> np.ndarray:
        phase = np.clip((time - start) / length, 0, 1)
        return np.sin(np.pi * phase).clip(min=0) ** steepness

    period, steepness = 60 / pace, rng.uniform(0.3, 1.5)
    length = min(0.4 * period, rng.uniform(1.2, 2.5))
    expiration = rng.choice([0, 0.3, 0.7])
    starts = np.cumsum(period * rng.uniform(0.9, 1.1, 40)) - rng.uniform(1, 2) * period
    starts = starts[(starts > -period) & (starts < time[-1])]
    flow = sum(
        10 ** (rng.normal(0, 2) / 20)
        * (swell(start, length) + expiration * swell(start + length, 1.2 * length))
        for start in starts
    )
    breath = noise(rng.choice([None, 60, 100, 150]), rng.uniform(300, 900))
    x = breath * (1 + (10 ** (contrast / 20) - 1) * flow)
    x += rng.choice([0, 5]) * noise(10, 40) + rng.choice([0, 0.1]) * noise(None, 1900)
    spans = np.column_stack([starts, starts + length]).clip(0, time[-1])
    return x / np.abs(x).max(), spans[np.diff(spans)[:, 0] > 0.1]


def slowed(
    sound: Recording,
    cycles: BreathCycles,
    pace: float,
    contrast: float | None,
    rng: Generator,
) -> tuple[np.ndarray, np.ndarray] | None:
    """Put a pause after each real breath, for up to 30 s, and return the inspirations.

    The pause is noise with the spectrum of the recording's quiet moments. It is as
    loud as they are, or lies ``contrast`` decibels under the inspirations. Returns
    None if there are not two breaths in a row, away from the ends of the recording.
    """
    x, rate = sound.samples, sound.sample_rate
    cycles = cycles[(cycles.start > _HANDLED) & (cycles.end < sound.duration - 0.2)]
    if len(cycles) < 2 or (cycles.start[1:] > cycles.end[:-1] + _FADE).any():
        return None
    edges = np.c_[cycles.start, cycles.inspiration_end, cycles.end]
    edges, fade = np.round(edges * rate).astype(int), round(_FADE * rate)
    pause = _quiet_noise(x[edges[0, 0] : edges[-1, 2]], rate, 45 * rate, rng)
    if contrast is not None:
        level = np.median([lung_level(x[a:b], rate) for a, b, _ in edges])
        pause *= level / lung_level(pause, rate) / 10 ** (contrast / 20)

    # A breath is cut out a little early, before its inspiration can be heard.
    lengths = np.maximum(edges[:, 2] - edges[:, 0], round(60 / pace * rate))
    places = round(rng.uniform(0.2, 2) * rate) + np.cumsum(lengths) - lengths
    is_kept = places + edges[:, 2] - edges[:, 0] < 30 * rate
    if not is_kept.any():
        return None
    breaths, weight = np.zeros((2, pause.size))
    for place, (first, _, stop) in zip(places[is_kept], edges[is_kept], strict=True):
        own = x[first - 2 * fade : stop - fade] - x.mean()
        ramp = np.minimum(np.arange(own.size), np.arange(own.size)[::-1]) / fade
        at = slice(place - 2 * fade, place - 2 * fade + own.size)
        breaths[at] += own * ramp.clip(max=1)
        weight[at] += ramp.clip(max=1)
    size = min((places + lengths)[is_kept][-1], 30 * rate)
    spans = np.c_[places, places + edges[:, 1] - edges[:, 0]][is_kept] / rate
    return (breaths + (1 - weight) * pause)[:size], spans


def _quiet_noise(x: np.ndarray, rate: float, size: int, rng: Generator) -> np.ndarray:
    frequency, _, power = signal.spectrogram(x, rate, "hann", round(rate / 8))
    loudness = power[(frequency > 100) & (frequency < 1000)].sum(axis=0)
    quiet = power[:, loudness <= np.quantile(loudness, 0.2)].mean(axis=1)
    gain = np.interp(np.fft.rfftfreq(size, 1 / rate), frequency, quiet * rate / 2)
    return np.fft.irfft(np.fft.rfft(rng.normal(size=size)) * np.sqrt(gain), size)
