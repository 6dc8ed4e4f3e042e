"""Choosing the channel that holds the lung sound."""

from collections.abc import Iterable

import numpy as np
from scipy import signal

from ..._notices import GeneralWarning, warn
from ..._typing import FloatArray, IntArray
from ...dsp._filters import resample

# In hertz. A flow, pressure or ECG signal lies under it.
_LOW, _HIGH = 100, 2000
# Seconds in which the filter rings.
_SETTLING = 0.1
# A channel, or the difference of two, is silent under this share of the loudest.
_SILENT_SHARE, _LOSSY_SILENT_SHARE = 0.001, 0.05
# So is one with only 16-bit dither, if the loudest is well above that.
_DITHER = 1.5 / 32_768
# A channel with less of its level in the band may have only a sensor's noise there.
_LEAST_IN_BAND = 0.01
# Two channels hold one sound if they correlate this well in the band. If they do so
# with the heart and the rumble included, less will do in the band.
_ALIKE, _PARTLY_ALIKE = 0.85, 0.4
# They are compared at this rate, with either up to this many seconds late.
_RATE, _DELAY = 8000, 0.005
# Hiss is under this many times its median power, in each tenth of a second.
_STEADY = 2.0
# Hertz. Crackles lie in these bands, which are too faint to sway a correlation.
_CRACKLE_BANDS = [(400, 800), (800, 1200), (1200, 1600)]
# A band holds more than hiss if this share of its power is unsteady. Another channel
# lacks that sound if it has under this share of it.
_LEAST_UNSTEADY, _LEAST_KEPT = 0.1, 0.25


class ChannelMeter:
    """Compares the channels of a file in the lung band, block by block."""

    def __init__(self, sample_rate: float, n_channels: int) -> None:
        self._sample_rate = sample_rate
        self._sections = _band_pass(sample_rate)
        self._state = np.zeros((len(self._sections), n_channels, 2))
        self._settling = round(_SETTLING * sample_rate)
        self._offset: FloatArray | None = None
        self._products = np.zeros((n_channels, n_channels))
        self._sums = np.zeros((2, n_channels))
        self._count = 0

    def add(self, block: FloatArray) -> None:
        """Take in the next samples, a column for each channel."""
        skip = 0
        if self._offset is None:
            self._offset, skip = block[0], min(self._settling, len(block) // 2)
        rows = np.ascontiguousarray((block - self._offset).T)
        band, self._state = signal.sosfilt(self._sections, rows, zi=self._state)
        band, rows = band[:, skip:], rows[:, skip:]
        self._products += band @ band.T
        self._sums += rows.sum(axis=1), np.square(rows).sum(axis=1)
        self._count += rows.shape[1]

    def choose(self, name: str, is_lossy: bool, blocks: Iterable[FloatArray]) -> int:
        """Return the channel to read, or raise ValueError to ask for one.

        ``blocks`` are those that were added. They are read only for a closer look.
        """
        products, (mean, square) = (
            self._products / self._count,
            self._sums / self._count,
        )
        power = products.diagonal()
        best = int(np.argmax(power))
        levels, overall, differences = np.sqrt(
            np.abs([power, square - mean**2, power + power[best] - 2 * products[best]])
        )
        dither = min(_DITHER, levels[best] / 10)
        floor = max(_SILENT_SHARE * levels[best], dither)
        silence = max(floor, is_lossy * _LOSSY_SILENT_SHARE * levels[best])
        is_other = differences > silence
        is_doubtful = levels[best] < _LEAST_IN_BAND * overall[best]
        is_rival = is_other & (levels > (0 if is_doubtful else silence))
        is_audible = is_other & (overall > max(floor, _DITHER))
        alike = self._alike(best, np.flatnonzero(is_rival | is_audible), blocks)
        is_rival[alike] = is_audible[alike] = False
        if is_rival.any():
            raise ValueError(
                f"{name}: its {len(levels)} channels differ. Choose one, counted "
                "from 0, with read_recording(path, channel=0), --channel, or a "
                "'channel' column in the study table."
            )
        if alike:
            # Not the loudest, which may be the noisiest and differ between files.
            alike.append(best)
            best = min(k for k in alike if overall[k] > 0.1 * overall[alike].max())
            warn(
                "At least one file has the same sound on several channels. In such a "
                "file, the first channel that is not nearly silent is read. To read "
                "another, use channel= or --channel.",
                GeneralWarning,
            )
        if is_audible.any():
            warn(
                f"{name}: channel {best} (counted from 0) was read, as no other holds "
                f"much from {_LOW} to {_HIGH:,} Hz. To avoid this warning, say "
                "which channel to read."
            )
        return best

    def _alike(
        self, best: int, others: IntArray, blocks: Iterable[FloatArray]
    ) -> list[int]:
        """List those of the other channels that hold the best one's sound."""
        n_unlike = np.zeros(others.size)
        for block in blocks if others.size else ():
            x, *rest = (
                resample(column, self._sample_rate, _RATE)
                for column in block.T[[best, *others]]
            )
            for k, y in enumerate(rest):
                pair = (x, y) if best < others[k] else (y, x)
                n_unlike[k] += len(block) * (not _is_same_sound(*pair))
        # The last block may be too short to tell.
        return others[n_unlike < 0.1 * self._count].tolist()


def _is_same_sound(x: FloatArray, y: FloatArray) -> bool:
    """Tell whether two sounds differ only in gain, sign, a tiny delay and noise.

    ``x`` is the earlier channel, which would be read.
    """
    frame = round(_SETTLING * _RATE)
    if x.size < 3 * frame or not (np.ptp(x) and np.ptp(y)):
        return np.ptp(x) == np.ptp(y) == 0
    whole = np.array([x - x.mean(), y - y.mean()])
    # Filtered twice, since a strong mains hum gets through once.
    band = signal.sosfilt(np.tile(_band_pass(_RATE), (2, 1)), whole)[:, frame:]
    if _differ_in_crackles(band, frame):
        return False
    in_band, _ = _best_match(*band)
    if in_band > _ALIKE:
        return True
    overall, lag = _best_match(*whole)
    if overall < _ALIKE:
        return False
    # A heartbeat or a hum that two chest sites share does not make their lungs one.
    # But where the band holds little, each channel's own hiss hides the likeness there.
    shifted = np.roll(whole[1], lag)
    gain = np.sign(whole[0] @ shifted) * whole[0].std() / shifted.std()
    rest = band[0] - gain * np.roll(band[1], lag)
    power = rest[: rest.size // frame * frame].reshape(-1, frame).var(axis=1)
    return in_band > _PARTLY_ALIKE or power.max() < _STEADY * np.median(power)


def _differ_in_crackles(pair: FloatArray, frame: int) -> bool:
    """Tell whether a filter took crackles from one, or hiss hides the first one's."""
    pair = pair[:, : pair.shape[1] // frame * frame] / pair.std(axis=1, keepdims=True)
    for edges in _CRACKLE_BANDS:
        sections = signal.butter(4, edges, "bandpass", fs=_RATE, output="sos")
        power = signal.sosfilt(sections, pair).reshape(2, -1, frame).var(axis=2)[:, 1:]
        hiss = _STEADY * np.median(power, axis=1, keepdims=True)
        total, unsteady = power.sum(axis=1), (power - hiss).clip(min=0).sum(axis=1)
        # The second channel is not read, so its own hiss does no harm.
        is_lost = [total[1], unsteady[0]] < _LEAST_KEPT * unsteady
        if (is_lost & (unsteady > _LEAST_UNSTEADY * total)).any():
            return True
    return False


def _best_match(x: FloatArray, y: FloatArray) -> tuple[float, int]:
    """Return the highest correlation of either sign, and the delay of x that has it."""
    most = round(_DELAY * _RATE)
    products = np.abs(signal.correlate(np.pad(x, most), y, "valid"))
    return products.max() / np.sqrt((x @ x) * (y @ y)), int(products.argmax()) - most


def _band_pass(sample_rate: float) -> FloatArray:
    sections = [
        signal.butter(order, edge, kind, fs=sample_rate, output="sos")
        for order, edge, kind in [(6, _LOW, "highpass"), (2, _HIGH, "lowpass")]
        if edge < sample_rate / 2
    ]
    return np.vstack(sections) if sections else np.array([[1.0, 0, 0, 1, 0, 0]])
