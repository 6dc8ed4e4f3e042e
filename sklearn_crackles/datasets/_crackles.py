"""The test signals of Pal (2021), chapter 3."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import signal
from sklearn.utils import Bunch, check_random_state

from .._core import Item, check_recordings, load
from .._typing import FloatArray
from .._validation import check_number, check_option
from ..dsp._autoregression import whitening_filter
from ..dsp._filters import resample, unit_peak
from ..recording import Recording, RecordingSet

#: IDW and 2CD in seconds: the thesis's A_F, H_F, C_F, A_C, H_C and C_C.
CRACKLE_CASES: dict[str, tuple[float, float]] = {
    "ats_fine": (0.0007, 0.005),
    "hoevers_fine": (0.0005, 0.0033),
    "cohen_fine": (0.0009, 0.006),
    "ats_coarse": (0.0015, 0.010),
    "hoevers_coarse": (0.001, 0.0051),
    "cohen_coarse": (0.00125, 0.0095),
}

_MODEL_RATE = 44_100
_AR_ORDER = 10


def make_crackle(
    idw: float, two_cycle_duration: float, sample_rate: float = 44_100
) -> FloatArray:
    r"""Simulate one crackle (Kiyokawa's model; equations 1 to 3 of Pal 2021).

    .. math:: x(t) = \sin(4 \pi t^\alpha)\,
              \tfrac12 \left(1 + \cos 2\pi(\sqrt t - \tfrac12)\right)

    where :math:`t` runs from 0 to 1 over the 2CD and
    :math:`\alpha = \log 0.25 / \log(\mathrm{IDW} / \mathrm{2CD})`.

    Parameters
    ----------
    idw : float
        Initial deflection width, in seconds.
    two_cycle_duration : float
        2CD, in seconds.
    sample_rate : float, default=44100
        Rate, in hertz.

    Returns
    -------
    ndarray
        The samples of the 2CD, with a peak just under 1.
    """
    check_number("sample_rate", sample_rate)
    check_number("two_cycle_duration", two_cycle_duration, 2 / sample_rate)
    check_number("idw", idw, 0, two_cycle_duration)
    length = two_cycle_duration * sample_rate
    t = np.arange(np.ceil(length)) / length
    alpha = np.log(0.25) / np.log(idw / two_cycle_duration)
    return np.sin(4 * np.pi * t**alpha) * np.sin(np.pi * np.sqrt(t)) ** 2


def make_crackle_signals(
    n_signals: int = 10,
    *,
    case: str | tuple[float, float] = "ats_fine",
    snr: float = 0.0,
    noise: str | Item = "breath",
    waveforms: Sequence[ArrayLike] | None = None,
    n_crackles: int = 10,
    n_samples: int = 32_768,
    sample_rate: float = 44_100,
    random_state: Any = None,
) -> Bunch:
    """Simulate crackles buried in noise, and return them with the truth.

    Parameters
    ----------
    n_signals : int, default=10
        Number of signals.
    case : str or (float, float), default="ats_fine"
        A key of ``CRACKLE_CASES``, or an IDW and a 2CD in seconds.
    snr : float, default=0.0
        Power of the crackles over that of the noise, both over the whole signal,
        in decibels.
    noise : {"breath", "white"}, Recording or path, default="breath"
        ``"breath"`` is white noise through a 4th-order 200 Hz low-pass. A recording
        gives noise from the AR(10) model fitted to it.
    waveforms : sequence of 1-D arrays or Recordings, default=None
        Your own crackles, used in turn instead of ``case``. Arrays are taken to be
        at ``sample_rate``.
    n_crackles : int, default=10
        Crackles in each signal, spread over it with random gaps. 0 gives only noise.
    n_samples : int, default=32768
        Length of each signal.
    sample_rate : float, default=44100
        Rate, in hertz.
    random_state : int, RandomState or None, default=None
        Seed.

    Returns
    -------
    Bunch
        ``data``, a RecordingSet; ``crackles`` and ``noise``, the two parts, of shape
        ``(n_signals, n_samples)``; ``onsets`` and ``offsets`` in seconds, of shape
        ``(n_signals, n_crackles)``.

    Examples
    --------
    >>> from sklearn_crackles.datasets import make_crackle_signals
    >>> simulated = make_crackle_signals(3, case="ats_coarse", random_state=0)
    >>> simulated.data.shape, simulated.onsets.shape
    ((3, 32768), (3, 10))
    """
    check_number("n_signals", n_signals, integer=True)
    check_number("n_crackles", n_crackles, closed="left", integer=True)
    check_number("n_samples", n_samples, integer=True)
    check_number("sample_rate", sample_rate, 400)
    check_number("snr", snr, -np.inf)
    rng = check_random_state(random_state)
    shapes = _shapes(case, waveforms, sample_rate)
    shapes = [shapes[k % len(shapes)] for k in range(n_crackles)]
    lengths = np.array([shape.size for shape in shapes], dtype=np.intp)
    slot = n_samples // max(n_crackles, 1)
    if (lengths > slot).any():
        raise ValueError(
            f"{n_crackles} crackles of up to {lengths.max()} samples do not fit into "
            f"n_samples={n_samples}."
        )
    # The middle half of each slot, so that neighbours stay apart.
    place = rng.uniform(0.25, 0.75, (n_signals, n_crackles)) * (slot - lengths)
    first = slot * np.arange(n_crackles) + place.astype(np.intp)
    crackles = np.zeros((n_signals, n_samples))
    for row, starts in zip(crackles, first, strict=True):
        for start, shape in zip(starts, shapes, strict=True):
            row[start : start + shape.size] = shape

    background = _noise(noise, n_signals, n_samples, sample_rate, rng)
    power = np.mean(crackles[0] ** 2) / 10 ** (snr / 10) if n_crackles else 0.01
    background *= np.sqrt(power / np.mean(background**2, axis=1, keepdims=True))
    return Bunch(
        data=RecordingSet(
            Recording(sound, sample_rate, name=f"simulated signal {k}")
            for k, sound in enumerate(crackles + background)
        ),
        crackles=crackles,
        noise=background,
        onsets=first / sample_rate,
        offsets=(first + lengths) / sample_rate,
    )


def band_limited_crackle(
    idw: float, two_cycle_duration: float, sample_rate: float
) -> FloatArray:
    """Simulate a crackle as a recorder at this rate would take it: without aliasing."""
    if sample_rate >= _MODEL_RATE:
        return make_crackle(idw, two_cycle_duration, sample_rate)
    factor = int(np.ceil(_MODEL_RATE / sample_rate))
    dense = make_crackle(idw, two_cycle_duration, factor * sample_rate)
    return signal.resample_poly(dense, 1, factor)


def _shapes(
    case: str | tuple[float, float],
    waveforms: Sequence[ArrayLike] | None,
    sample_rate: float,
) -> list[FloatArray]:
    if waveforms is None:
        if isinstance(case, str):
            check_option("case", case, CRACKLE_CASES)
            case = CRACKLE_CASES[case]
        return [band_limited_crackle(*case, sample_rate)]
    own = map(load, check_recordings(waveforms, sample_rate))
    return [resample(one.samples, one.sample_rate, sample_rate) for one in own]


def _noise(
    noise: str | Item,
    n_signals: int,
    n_samples: int,
    sample_rate: float,
    rng: np.random.RandomState,
) -> FloatArray:
    if noise == "white":
        return rng.standard_normal((n_signals, n_samples))
    if noise == "breath":
        lead_in = int(0.1 * sample_rate)  # for the filter to settle
        white = rng.standard_normal((n_signals, lead_in + n_samples))
        low_pass = signal.butter(4, 200, fs=sample_rate, output="sos")
        return signal.sosfilt(low_pass, white)[:, lead_in:]
    try:
        model = load(check_recordings([noise], sample_rate)[0])
    except FileNotFoundError as error:
        raise ValueError(
            f"noise must be 'breath', 'white', a Recording or a file. {error}"
        ) from error
    sound, peak = unit_peak(model.samples)
    if peak == 0 or sound.size <= 2 * _AR_ORDER:
        raise ValueError(f"{model.name or 'noise'}: too little sound to fit a model.")
    # Ten poles describe the recording only at its own rate, so resample afterwards.
    poles = whitening_filter(sound, _AR_ORDER)
    size = int((n_samples / sample_rate + 0.5) * model.sample_rate)
    rows = signal.lfilter([1], poles, rng.standard_normal((n_signals, size)))
    return np.array(
        [resample(row, model.sample_rate, sample_rate)[-n_samples:] for row in rows]
    )
