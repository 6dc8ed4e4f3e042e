"""The features of Mendes et al. and the MFCCs, measured against the background.

As published, the most extreme window of a recording decides, and in real sound that is
a knock. Here the sound is whitened, a local measure says how far each millisecond
stands out from its surroundings, and the feature is that of the median inspiration.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from .._typing import FloatArray
from ..dsp._background import running_background
from ..dsp._emd import crackle_imfs
from ..dsp._entropy import entropy_in_range
from ..dsp._envelopes import ANALYSIS_RATE
from ..dsp._filters import butterworth, resample
from ..dsp._higuchi import higuchi_over_noise
from ..dsp._teager import teager_energy
from ..dsp._whitening import whiten
from ..recording import Recording
from ..separation import wpst_nst
from ._analysis import MENDES_RATE
from ._mfcc import SHORT_FRAME_RATE, short_mel_frames

#: The features that :func:`background_feature` computes.
BACKGROUND_FEATURES = (
    "teager",
    "entropy",
    "amplitude",
    "higuchi_fd",
    "higuchi_fd_nst",
    "higuchi_fd_emd",
    "teager_emd",
    "mfcc",
)

_RATE = 1000  # of the local measures, in hertz
_SMOOTHING = 0.003  # seconds
# In units of the background's amplitude: the span of the entropy's levels, and the mean
# step of the noise that Higuchi's dimension is measured over.
_ENTROPY_RANGE, _NOISE_STEP = 9.0, 2.0


class WhiteSound(NamedTuple):
    """A sound at ``ANALYSIS_RATE``, with a flat spectrum and a background of 1."""

    #: What is measured: a separator's output, or else ``whole`` itself.
    part: FloatArray
    #: The sound before separation, which gives every background.
    whole: FloatArray


def white_sound(sound: Recording, cutoff: float = 75) -> WhiteSound:
    """Do the work that all the features and all their parameters share.

    Parameters
    ----------
    sound : Recording
        A clear sound. If ``LungSoundFilter`` has whitened it, it is taken as it is.
    cutoff : float, default=75
        Edge of the high-pass before the whitening, in hertz.

    Returns
    -------
    WhiteSound
        It and its separator's input, divided by the root of the latter's background.
    """
    whole = sound._unseparated
    sounds = [resample(whole.samples, whole.sample_rate, ANALYSIS_RATE)]
    if not np.array_equal(sound.samples, whole.samples):
        part = resample(sound.samples, sound.sample_rate, ANALYSIS_RATE)
        sounds.append(np.resize(part, sounds[0].size))
    if not sound._is_whitened:
        gain = np.ptp(sounds[0]) or 1
        sounds = whiten(
            [butterworth(s / gain, ANALYSIS_RATE, low=cutoff) for s in sounds]
        )
    return WhiteSound(part=sounds[-1], whole=sounds[0])


def background_feature(
    name: str,
    sound: WhiteSound,
    inspirations: FloatArray,
    *,
    window_length: float,
    entropy_window: float,
    n_levels: int,
    fd_window: float,
    k_max: int,
    n_mfcc: int,
) -> float | FloatArray:
    """Measure how far a sound's transients stand out in its median inspiration.

    Crackles raise the Teager energy, the entropy and the amplitude, and lower the
    dimension. The MFCCs' means and standard deviations are taken in each inspiration.

    Parameters
    ----------
    name : str
        One of ``BACKGROUND_FEATURES``.
    sound : WhiteSound
        From :func:`white_sound`.
    inspirations : ndarray of shape (n_inspirations, 2)
        Their starts and ends in that sound, in seconds. If none holds any sound, the
        whole sound counts as one.
    window_length : float
        A local measure's highest value in a sliding window of so many seconds is
        averaged over each inspiration. Crackles closer than this count as one.
    entropy_window, n_levels, fd_window, k_max, n_mfcc
        As in ``FeatureExtractor``. ``k_max`` is rounded to whole steps at 4 kHz.

    Returns
    -------
    float or ndarray of shape (2 * n_mfcc,)
        Silence gives 0, or a dimension of 2.
    """
    if name == "mfcc":
        return _mfcc(sound, inspirations, n_mfcc)
    if name.endswith("_nst"):
        sound = sound._replace(part=wpst_nst(sound.part, ANALYSIS_RATE).crackles)
    elif name.endswith("_emd"):
        sound = sound._replace(part=sum(crackle_imfs(sound.part), 0 * sound.part))
    pool = partial(_pool, inspirations=inspirations, window_length=window_length)

    if name in ("teager", "teager_emd", "amplitude"):
        part, whole = _of_both(_amplitude if name == "amplitude" else _teager, sound)
        background = running_background(whole)
        return pool(np.log1p(part / background), np.log1p(whole / background))
    if name == "entropy":
        entropy = partial(_entropy, seconds=entropy_window, n_levels=n_levels)
        return pool(*_of_both(entropy, sound))
    part, whole = _of_both(partial(_higuchi, seconds=fd_window, k_max=k_max), sound)
    background = running_background(whole)
    # Each stethoscope's background has a dimension of its own. It is counted as 2.
    return 2 - pool(background - part, background - whole)


def _of_both(
    measure: Callable[[FloatArray], FloatArray], sound: WhiteSound
) -> tuple[FloatArray, FloatArray]:
    whole = measure(sound.whole)
    return whole if sound.part is sound.whole else measure(sound.part), whole


def _sliding(
    measure: Callable[[FloatArray], FloatArray], x: FloatArray, window: int
) -> FloatArray:
    """Apply a measure of full windows to the one centred on each millisecond."""
    padded = np.pad(x, ((window - 1) // 2, window // 2), mode="reflect")
    return measure(padded)[:: ANALYSIS_RATE // _RATE]


def _amplitude(x: FloatArray) -> FloatArray:
    window = round(_SMOOTHING * ANALYSIS_RATE)
    mean = partial(np.convolve, v=np.full(window, 1 / window), mode="valid")
    return _sliding(mean, np.abs(x), window)


def _teager(x: FloatArray) -> FloatArray:
    return _amplitude(teager_energy(np.pad(x, 1, mode="reflect")))


def _entropy(x: FloatArray, seconds: float, n_levels: int) -> FloatArray:
    window = max(round(seconds * ANALYSIS_RATE), 1)
    entropy = partial(entropy_in_range, window=window, n_levels=n_levels)
    return _sliding(entropy, x / _ENTROPY_RANGE + 0.5, window)


def _higuchi(x: FloatArray, seconds: float, k_max: int) -> FloatArray:
    # A crackle lowers the dimension by drowning the hiss, which whitened sound lacks.
    k_max = max(round(k_max * ANALYSIS_RATE / MENDES_RATE), 2)
    window = max(round(seconds * ANALYSIS_RATE), 2 * k_max)
    dimension = partial(
        higuchi_over_noise, window=window, k_max=k_max, noise_step=_NOISE_STEP
    )
    return _sliding(dimension, x, window)


def _pool(
    part: FloatArray, whole: FloatArray, inspirations: FloatArray, window_length: float
) -> float:
    """Average the highest value nearby over each inspiration, and take the median."""
    # A separator's cuts are clicks, so its part may stand out no more than the whole.
    # Its zeros count as ordinary sound, or this would measure how much it kept.
    values = np.minimum(part, whole).clip(min=np.quantile(whole, 0.75))
    highest = ndimage.maximum_filter1d(values, max(round(window_length * _RATE), 1))
    return float(np.median([one.mean() for one in _cut(highest, _RATE, inspirations)]))


def _mfcc(sound: WhiteSound, inspirations: FloatArray, n_mfcc: int) -> FloatArray:
    part, whole = _of_both(short_mel_frames, sound)
    background = running_background(whole.mean(axis=1), SHORT_FRAME_RATE)
    statistics = []
    relative = np.minimum(part, whole) / background[:, np.newaxis]
    for power in _cut(relative, SHORT_FRAME_RATE, inspirations):
        cepstra = fft.dct(np.log1p(power), norm="ortho")[:, :n_mfcc]
        statistics.append(np.append(cepstra.mean(axis=0), cepstra.std(axis=0)))
    return np.median(statistics, axis=0)


def _cut(values: FloatArray, rate: float, spans: FloatArray) -> list[FloatArray]:
    """Return the values in each span that has any, or else all of them as one."""
    edges = np.round(spans * rate).clip(0, len(values))
    return [values[int(a) : int(b)] for a, b in edges if a < b] or [values]
