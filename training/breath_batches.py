"""Batches of clips, altered so that the network cannot learn who or what recorded."""

import numpy as np

from sklearn_crackles.breathing._loudness import FRAME_RATE
from sklearn_crackles.breathing._network import (
    N_BANDS,
    STRIDE,
    log_power,
    relative_power,
)

from .breath_clips import CLIP_RATE, Clip
from .breath_simulation import Simulator

# Lengths of a batch's excerpts in frames, from 3.2 to 19 s, and the frames in a batch.
_LENGTHS = (160, 320, 448, 448, 640, 640, 800, 960)
_BATCH_FRAMES = 9600
_BANDS = np.arange(N_BANDS)


class Batches:
    """Draws excerpts of clips, with ``backgrounds`` and noise mixed in."""

    def __init__(self, simulator: Simulator, backgrounds: list[Clip]) -> None:
        self.simulator, self.rng = simulator, simulator.rng
        self.backgrounds = backgrounds

    def draw(
        self, clips: list[Clip], weights: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the inputs, and the true phase, breathing, inspiration and period."""
        n_frames = self.rng.choice(_LENGTHS)
        sizes = np.array([len(clip.power) for clip in clips])
        weights = weights * (sizes / CLIP_RATE >= 0.8 * n_frames / FRAME_RATE)
        chosen = self.rng.choice(
            len(clips), _BATCH_FRAMES // n_frames, p=weights / weights.sum()
        )
        inputs, truths = zip(
            *(self._example(clips[k], n_frames) for k in chosen), strict=True
        )
        return np.array(inputs), np.array(truths, dtype=np.float32)

    def _example(self, clip: Clip, n_frames: int) -> tuple[np.ndarray, np.ndarray]:
        rng = self.rng
        frames = self._frames(clip, n_frames)
        bands = np.clip(_BANDS + rng.integers(-2, 3), 0, N_BANDS - 1)
        power = clip.power[frames][:, bands] ** np.float32(rng.uniform(0.75, 1.25))
        middle = frames[STRIDE // 2 :: STRIDE]
        phase = clip.phase[middle]
        period = STRIDE / FRAME_RATE / np.maximum(np.gradient(phase), 1e-3)
        truth = np.column_stack(
            [phase, clip.breathing[middle], clip.inspiration[middle], period]
        )
        if rng.random() < 0.15:
            self._interrupt(power, truth)
        else:
            if rng.random() < 0.6:
                power += self._gains(-2, 1.5) * self._background(n_frames)
            if rng.random() < 0.4:
                power += self._gains(-2, 1) * self.simulator.noise(n_frames, 2)
        if rng.random() < 0.3:  # A narrow stethoscope, or a low sample rate.
            top = rng.integers(7, N_BANDS)
            power[:, top:] = (
                self.simulator.noise(n_frames, 2)[:, top:] if rng.random() < 0.6 else 1
            )
        if rng.random() < 0.15:
            bottom = rng.integers(1, 4)
            power[:, :bottom] = self.simulator.noise(n_frames, 2)[:, :bottom]
        drift = np.interp(np.arange(n_frames), [0, n_frames], rng.normal(0, 0.3, 2))
        power *= np.exp(drift, dtype=np.float32)[:, np.newaxis]
        return log_power(relative_power(power)), truth

    def _interrupt(self, power: np.ndarray, truth: np.ndarray) -> None:
        """Lift the stethoscope, or hold the breath, for part of an excerpt."""
        size = len(truth)
        first, stop = np.sort(self.rng.integers(-size // 2, 3 * size // 2, 2))
        first, stop = np.clip([first, min(stop, first + 7 * size // 10)], 0, size)
        floor = np.quantile(power[::8], 0.15, axis=0)
        floor *= 10 ** min(self.rng.uniform(-7, 5), 0)
        own = slice(STRIDE * first, STRIDE * stop)
        power[own] = floor * self._background(len(power))[own]
        # A short gap may be the pause of a slow breath.
        is_long = STRIDE * (stop - first) > 3 * FRAME_RATE
        truth[first:stop] = [np.nan, 0 if is_long else np.nan, np.nan, np.nan]

    def _frames(self, clip: Clip, n_frames: int) -> np.ndarray:
        """Choose the frames of an excerpt that is played at a wavering speed."""
        rng = self.rng
        knots = rng.normal(rng.uniform(-0.4, 0.45), 0.1, 2 + n_frames // 128)
        speed = np.exp(
            np.interp(
                np.linspace(0, knots.size - 1, n_frames), range(knots.size), knots
            )
        )
        at = np.cumsum(speed) * CLIP_RATE / FRAME_RATE
        last = len(clip.power) - 1
        at *= min(last / at[-1], 1)
        return (at + rng.random() * (last - at[-1])).astype(np.intp)

    def _background(self, n_frames: int) -> np.ndarray:
        power = self.backgrounds[self.rng.integers(len(self.backgrounds))].power
        first = self.rng.integers(len(power))
        return power[(first + 2 * np.arange(n_frames)) % len(power)]

    def _gains(self, low: float, high: float) -> np.ndarray:
        """Draw a gain for each band, from a logarithm that varies smoothly."""
        knots = self.rng.normal(self.rng.uniform(low, high), 0.7, 3)
        return np.exp(np.interp(_BANDS, [0, 7, 15], knots), dtype=np.float32)
