"""Crackles, rubbing and other stethoscopes, added to sound at the analysis rate."""

import functools

import numpy as np
from scipy import ndimage, signal

from sklearn_crackles.datasets import CRACKLE_CASES
from sklearn_crackles.datasets._crackles import band_limited_crackle
from sklearn_crackles.dsp._envelopes import ANALYSIS_RATE as RATE
from sklearn_crackles.dsp._filters import butterworth

#: Crackles come one by one, in runs of 3 to 9, or in dense runs of 12 to 44.
PATTERNS = ("single", "runs", "dense")


def log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    """Draw a number whose logarithm is uniform."""
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def add_crackles(
    x: np.ndarray, pattern: str, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Return the sound with crackles, and the start and end of each in seconds.

    Their peaks are 3 to 12 times the RMS of the surrounding 100 ms above 75 Hz.
    """
    follows_breath = pattern != "single" and rng.uniform() < 0.7
    onsets = _onsets(x, pattern, follows_breath, rng)
    # A run of damped tones that ignores the breath would be just what rubbing is.
    family = rng.choice(
        ["cases", "widths", "damped"],
        p=[0.25, 0.35, 0.4] if follows_breath else [0.67, 0.33, 0],
    )
    width = log_uniform(
        rng, 0.003, {"single": 0.013, "runs": 0.017}.get(pattern, 0.006)
    )
    pitch = log_uniform(rng, 280 if pattern == "dense" else 110, 700)
    loudness = log_uniform(rng, 4, 9)
    cases = [case for name, case in CRACKLE_CASES.items() if "fine" in name]
    cases = cases if pattern == "dense" else list(CRACKLE_CASES.values())

    x, lung_band, spans = x.copy(), butterworth(x, RATE, low=75), []
    for first in np.round(onsets * RATE).astype(int):
        if family == "cases":
            shape = _textbook(*cases[rng.integers(len(cases))])
        elif family == "widths":
            own = round(width * log_uniform(rng, 0.8, 1.25), 4)
            shape = _textbook(own * rng.integers(10, 23) / 100, own)
        else:
            shape = _damped(pitch * log_uniform(rng, 0.8, 1.25), rng)
        rms = np.sqrt(np.mean(lung_band[max(first - 200, 0) : first + 200] ** 2))
        peak = rng.choice([-1, 1]) * loudness * log_uniform(rng, 0.7, 1.4) * rms
        x[first : first + shape.size] += peak * shape / np.abs(shape).max()
        spans.append([first, first + shape.size])
    return x, np.reshape(spans, (-1, 2)) / RATE


def _onsets(
    x: np.ndarray, pattern: str, follows_breath: bool, rng: np.random.Generator
) -> np.ndarray:
    duration = x.size / RATE
    if pattern == "single":
        onsets = np.cumsum(0.04 + rng.exponential(log_uniform(rng, 0.1, 1), 100))
    else:
        first = rng.uniform(0, min(1.5, duration / 2))
        starts = np.arange(first, duration, rng.uniform(1, 3.5))
        if follows_breath:
            starts = _loud_moments(x, rng) + rng.uniform(-0.4, 0.1)
        sizes, lengths, gap = {
            "runs": ((3, 10), (0.15, 0.6), 0.012),
            "dense": ((12, 45), (0.4, 0.8), 0.005),
        }[pattern]
        onsets = np.empty(0)
        for start in starts:
            n = rng.integers(*sizes)
            slack = np.sort(rng.uniform(0, rng.uniform(*lengths) - n * gap, n))
            onsets = np.append(onsets, start + slack + gap * np.arange(n))
    return onsets[(onsets > 0.02) & (onsets < duration - 0.06)]


def _loud_moments(x: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    frame_rate = 40
    hop = RATE // frame_rate
    band = butterworth(x, RATE, low=150, high=600, order=2)[: x.size // hop * hop]
    level = np.log(np.mean(band.reshape(-1, hop) ** 2, axis=1) + 1e-20)
    level = ndimage.gaussian_filter1d(ndimage.median_filter(level, 7), 6)
    peaks, _ = signal.find_peaks(level, np.median(level), distance=rng.integers(45, 90))
    return peaks / frame_rate


@functools.cache
def _textbook(idw: float, two_cycle_duration: float) -> np.ndarray:
    return band_limited_crackle(idw, two_cycle_duration, RATE)


def _damped(pitch: float, rng: np.random.Generator) -> np.ndarray:
    """Make a tone that swells at once, falls in pitch and dies within a few cycles."""
    length = rng.uniform(2, 4.5) / pitch
    time = np.arange(int(length * RATE) + 1) / RATE
    age = time / length
    tone = np.sin(2 * np.pi * pitch * time * (1.15 - 0.3 * age * rng.uniform()))
    return tone * age**1.3 * np.exp(-8 * age)


def add_handling(x: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Add up to three knocks or stretches of rubbing."""
    x, level = x.copy(), np.median(np.abs(butterworth(x, RATE, low=75, order=2)))
    for _ in range(rng.integers(1, 4)):
        size = min(int(log_uniform(rng, 0.03, 0.8) * RATE), x.size - 1)
        if size < RATE // 10:
            envelope, edge = np.exp(-np.linspace(0, 4, size)), log_uniform(rng, 80, 600)
        else:
            knots = rng.normal(0, 0.8, size // 60)
            grain = np.interp(np.arange(size), np.linspace(0, size, knots.size), knots)
            envelope = np.exp(grain) * np.sqrt(np.hanning(size))
            edge = log_uniform(rng, 100, 900)
        low_pass = signal.butter(2, edge, fs=RATE, output="sos")
        noise = signal.sosfilt(low_pass, envelope * rng.normal(size=size))
        first = rng.integers(x.size - size)
        x[first : first + size] += noise / noise.std() * level * log_uniform(rng, 2, 18)
    return x


def add_background(
    x: np.ndarray, background: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Mix in another recording, 0 to 10 dB softer."""
    background = np.resize(np.append(background, background[::-1]), x.size)
    own, other = (
        np.quantile(np.abs(butterworth(one, RATE, low=150, order=2)), 0.7) + 1e-9
        for one in (x, background)
    )
    return x + background * own / other * log_uniform(rng, 0.3, 1)


def through_another_device(x: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Perhaps cut the lowest or the highest frequencies, and add hiss."""
    if rng.uniform() < 0.2:
        x = butterworth(x, RATE, low=log_uniform(rng, 30, 120), order=2)
    if rng.uniform() < 0.5:
        edge = log_uniform(rng, 400, 1300)
        x = butterworth(x, RATE, high=edge, order=int(rng.integers(1, 4)))
    if rng.uniform() < 0.5:
        level = np.median(np.abs(butterworth(x, RATE, low=200, order=2)))
        x = x + rng.normal(size=x.size) * level * log_uniform(rng, 0.02, 0.4)
    return x
