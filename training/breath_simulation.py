"""Simulated breathing and noises, made directly as the power of the bands.

The simulated breaths are the only ones in which the end of inspiration is known.
"""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from sklearn_crackles.breathing._network import BAND_CENTRES, N_BANDS, band_power
from sklearn_crackles.dsp._envelopes import ANALYSIS_RATE

from .breath_clips import CLIP_RATE, Clip

_DURATION = 24
_TIME = (np.arange(_DURATION * CLIP_RATE) + 0.5) / CLIP_RATE
_OCTAVES = np.log2(BAND_CENTRES)


class Simulator:
    """Draws clips. Powers are relative to a steady background of 1 in every band."""

    def __init__(self, rng: np.random.Generator) -> None:
        self.rng = rng
        noise = band_power(rng.normal(size=300 * ANALYSIS_RATE), CLIP_RATE)
        self._noise = noise / noise.mean(axis=0)

    def noise(self, n_frames: int, step: int = 1) -> np.ndarray:
        """Return the flicker of steady noise, with a mean of 1."""
        first = self.rng.integers(len(self._noise) - step * n_frames)
        return self._noise[first::step][:n_frames]

    def breathing(self) -> Clip:
        """Draw a breathing chest, which may crackle or wheeze."""
        rng = self.rng
        period = self._between(0.7, 8) if rng.random() < 0.6 else rng.uniform(2, 4.5)
        lengths = period * rng.lognormal(0, rng.uniform(0.01, 0.16), 80)
        bounds = np.cumsum(lengths) - lengths[0] - rng.uniform(0, period)
        phase = np.interp(_TIME, bounds, np.arange(bounds.size))
        breath, within = phase.astype(int), phase % 1

        def per_breath(spread: float) -> np.ndarray:
            return rng.lognormal(0, spread, bounds.size)[breath]

        turn = rng.uniform(0.25, 0.5) * per_breath(0.05)
        inward = within / turn
        # Where expiration is the louder, only the pause after it tells them apart.
        is_forced = rng.random() < 0.22
        softer = self._between(0.3, 3) if is_forced else self._between(0.005, 0.4)
        longest = 0.85 if softer > 1 else 1
        outward = (within - turn) / (1 - turn) / rng.uniform(0.5, longest)
        pitch, width = rng.uniform(7.3, 9.2), self._between(0.5, 4)
        level = self._between(1, 500) * per_breath(rng.uniform(0, 0.7))
        power = 1 + np.outer(level * self._hump(inward, 0.7), _peak(pitch, width))
        power += np.outer(
            softer * level * per_breath(0.3) * self._hump(outward, 0.45),
            _peak(pitch - rng.uniform(-0.1, 0.9), width),
        )
        if rng.random() < 0.4:
            first = rng.uniform(0, 0.6)
            rate = self._between(3, 90) * ((first < inward) & (inward < first + 0.6))
            is_expiring = (outward > 0) & (outward < 1)
            rate = rate * (inward < 1) + self._between(0.05, 4) * is_expiring
            power += self._clicks(rate, level.mean() * self._between(0.5, 30), 8, 9.7)
        if rng.random() < 0.2:
            during = outward if rng.random() < 0.7 else inward
            power += self._wheeze(during, level * per_breath(1.2))
        clip = Clip.unlabelled(self._flickering(power))
        clip.phase, clip.inspiration = phase, (inward < 1).astype(float)
        clip.breathing[:] = 1
        return clip

    def no_breathing(self) -> Clip:
        """Draw steady noise, a heart, handling, or several of them."""
        rng = self.rng
        power = np.ones((_TIME.size, N_BANDS))
        if rng.random() < 0.5:
            power += self._heart()
        if rng.random() < 0.6:
            bouts = gaussian_filter1d(rng.normal(size=_TIME.size), self._between(8, 80))
            during = bouts / bouts.std() > rng.uniform(0.5, 2)
            rate = self._between(5, 80) * during + self._between(0.05, 20)
            power += self._clicks(rate, self._between(3, 1e4), 6, 10)
        if rng.random() < 0.15:  # A hum, or bands that are empty, do not flicker.
            power = power + self._between(1, 1e4) * _peak(rng.uniform(6, 11), 2)
            clip = Clip.unlabelled((power + self.noise(_TIME.size)).astype(np.float32))
        else:
            clip = Clip.unlabelled(self._flickering(power))
        clip.breathing[:] = 0
        return clip

    def _between(self, low: float, high: float) -> float:
        return low * (high / low) ** self.rng.random()

    def _flickering(self, power: np.ndarray) -> np.ndarray:
        return power.astype(np.float32) * self.noise(_TIME.size)

    def _hump(self, position: np.ndarray, lean: float) -> np.ndarray:
        """Return the power of an airflow that lasts from position 0 to 1."""
        leaning = np.clip(position, 0, 1) ** self.rng.uniform(lean, lean + 0.6)
        return np.abs(np.sin(np.pi * leaning)) ** self.rng.uniform(1, 3.5)

    def _clicks(
        self, rate: np.ndarray, level: float, lowest: float, highest: float
    ) -> np.ndarray:
        rng = self.rng
        heights = rng.poisson(rate / CLIP_RATE) * rng.lognormal(0, 1.2, rate.size)
        pitch = rng.uniform(lowest, highest) + rng.normal(0, 0.3, (rate.size, 1))
        power = level * heights[:, np.newaxis] * _peak(pitch, self._between(0.6, 3))
        return gaussian_filter1d(power, 0.5, axis=0)

    def _wheeze(self, position: np.ndarray, level: np.ndarray) -> np.ndarray:
        rng = self.rng
        pitch = rng.uniform(7, 9.5) + rng.normal(0, 0.3) * np.clip(position, 0, 1)
        tones = sum(
            _peak(pitch[:, np.newaxis] + np.log2(k), 0.1) / k**2 for k in (1, 2, 3)
        )
        loudness = self._between(0.3, 20) * level * self._hump(position, 0.7)
        return loudness[:, np.newaxis] * tones

    def _heart(self) -> np.ndarray:
        rng = self.rng
        beat = 60 / self._between(45, 170)
        beats = np.cumsum(beat * rng.lognormal(0, self._between(0.005, 0.1), 120))
        beats -= beats[0] + rng.uniform(0, beat)
        since = _TIME - beats[np.searchsorted(beats, _TIME) - 1] - 0.06
        systole, level = rng.uniform(0.3, 0.38) * beat**0.5, self._between(5, 3000)
        sounds = _peak(0, rng.uniform(0.01, 0.025), since)
        sounds += self._between(0.2, 2) * _peak(systole, rng.uniform(0.01, 0.02), since)
        power = np.outer(level * sounds, _peak(6, self._between(0.5, 1.5)))
        if rng.random() < 0.5:
            murmur = self._between(0.03, 3) * self._hump(since / systole, 0.7)
            spectrum = _peak(rng.uniform(6.5, 8.3), rng.uniform(0.5, 1.2))
            power += np.outer(level * murmur, spectrum)
        return power


def _peak(
    centre: float | np.ndarray, width: float, at: np.ndarray = _OCTAVES
) -> np.ndarray:
    return np.exp(-0.5 * ((at - centre) / width) ** 2)
